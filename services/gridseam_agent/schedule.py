"""What is in force from now on, whichever rounds it comes from, under the operator's own names."""

import csv
import io
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Literal

from pydantic import Field

from gridseam.core.network import Bus, Record
from gridseam.core.text import spreadsheet_text
from gridseam.models.base import Dispatch
from gridseam_agent.context import AgentContext
from gridseam_agent.course import HOUR, levels_at
from gridseam_agent.roster import Roster
from gridseam_agent.timeline import followed

_COLUMNS = ("starts_at", "ends_at", "round", "market", "kind", "name", "mw", "on", "stored_mwh", "price")


class UnitOrder(Record):
    output_mw: float
    on: bool | None = Field(None, description="With commitment.")
    reserves_mw: dict[str, float] = Field({}, description="What it holds, by product.")


class StoreOrder(Record):
    discharge_mw: float
    stored_mwh: float = Field(description="At the end of this time.")
    reserves_mw: dict[str, float] = {}


class Interval(Record):
    """A time in which one period of one round is in force, or the fallback."""

    starts_at: datetime
    ends_at: datetime
    mode: Literal["setpoint", "fallback"]
    round: int | None = None
    market: str | None = None
    exports_mw: dict[Bus, float] = {}
    prices: dict[Bus, float] = {}
    units: dict[str, UnitOrder] = Field({}, description="By name, or else by row from 1.")
    stores: dict[str, StoreOrder] = {}
    missed_mw: float = Field(0.0, description="By how much the exports are out of reach. A revision is due.")


def intervals(context: AgentContext, start: datetime, end: datetime) -> list[Interval]:
    found, levels = [], levels_at(context.store, start)
    for begins, ends, layer, period in followed(context.store.verdicts, start, end).stretches(start, end):
        times = {"starts_at": begins, "ends_at": ends}
        if layer is None or (applied := layer.value) is None:
            agreed = context.fallback_at(begins)
            found.append(Interval(**times, mode="fallback", exports_mw=agreed.exports_mw if agreed else {}))
            continue
        given = applied.instruction
        units, stores = named_orders(applied.dispatch, period, applied.roster)
        if levels and stores and (known := levels.roster):
            rates = known.taken(applied.roster, "stores", applied.filling_in(period), 0.0)
            stored = [
                mwh + mw * ((ends - begins) / HOUR) for mwh, mw in zip(levels.stored_mwh, rates, strict=True)
            ]
            levels = levels.model_copy(update={"stored_mwh": stored})
            own = (applied.roster or known).taken(known, "stores", stored, 0.0)
            stores = {
                name: order.model_copy(update={"stored_mwh": round(mwh, 9) + 0.0})
                for (name, order), mwh in zip(stores.items(), own, strict=False)
            }
        found.append(
            Interval(
                **times,
                mode="setpoint",
                round=given.round,
                market=given.market,
                exports_mw=applied.exports_at(begins),
                prices=applied.prices_at(begins),
                units=units,
                stores=stores,
                missed_mw=applied.dispatch.missed_mw[period]
                if applied.dispatch and applied.undeliverable
                else 0,
            )
        )
    return found


def named_orders(
    dispatch: Dispatch | None, period: int, roster: Roster | None
) -> tuple[dict[str, UnitOrder], dict[str, StoreOrder]]:
    """One period of a dispatch by name."""
    if dispatch is None or not dispatch.generation_mw:
        return {}, {}
    outputs, powers = (
        dispatch.generation_mw[period],
        dispatch.storage_mw[period] if dispatch.storage_mw else [],
    )
    roster = roster or Roster(units=[("", "")] * len(outputs), stores=[("", "")] * len(powers))
    on = dispatch.committed[period] if dispatch.committed else None
    units = {
        name: UnitOrder(
            output_mw=mw,
            on=None if on is None else bool(on[row]),
            reserves_mw=_held(dispatch.reserves_mw, period, row),
        )
        for row, (name, mw) in enumerate(zip(roster.shown("units"), outputs, strict=True))
    }
    stores = {
        name: StoreOrder(
            discharge_mw=mw,
            stored_mwh=dispatch.stored_mwh[period][row],
            reserves_mw=_held(dispatch.store_reserves_mw, period, row),
        )
        for row, (name, mw) in enumerate(zip(roster.shown("stores"), powers, strict=False))
    }
    return units, stores


def _held(by_product: dict[str, list[list[float]]], period: int, row: int) -> dict[str, float]:
    return {product: table[period][row] for product, table in by_product.items()}


def as_csv(found: Sequence[Interval]) -> str:
    """One row for each interval and each export, unit and store, and for each reserve that these hold."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for each in found:
        head = (
            each.starts_at.isoformat(),
            each.ends_at.isoformat(),
            each.round,
            spreadsheet_text(each.market or ""),
        )
        writer.writerows(
            (*head, kind, spreadsheet_text(name), *values) for kind, name, *values in _rows(each)
        )
    return text.getvalue()


def _rows(each: Interval) -> Iterator[tuple[str, str, float, int | None, float | None, float | None]]:
    def plain(value: float) -> float:
        return round(value, 6) + 0.0

    for bus, mw in each.exports_mw.items():
        yield (
            "export",
            str(bus),
            plain(mw),
            None,
            None,
            plain(each.prices[bus]) if bus in each.prices else None,
        )
    if each.missed_mw:
        yield "missed", "", plain(each.missed_mw), None, None, None
    for name, unit in each.units.items():
        yield "unit", name, plain(unit.output_mw), None if unit.on is None else int(unit.on), None, None
    for name, store in each.stores.items():
        yield "store", name, plain(store.discharge_mw), None, plain(store.stored_mwh), None
    for kind, orders in (("unit", each.units), ("store", each.stores)):
        for name, held in orders.items():
            for product, mw in held.reserves_mw.items():
                yield f"{kind} reserve {product}", name, plain(mw), None, None, None
