"""The state that a control system reports: by name or in the order of the tables, as JSON or as CSV."""

from collections import Counter
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Field, Tag

from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import MAX_POWER_MW, Record
from gridseam.core.text import listed
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.grids.tables.table import Layout, read_table
from gridseam.models.base import State
from gridseam.models.components.commitment_rules import LONG_H
from gridseam.models.components.storage import with_storage
from gridseam.models.grid_model import GridModel
from gridseam.protocol.message import example
from gridseam_agent.course import HOUR, INSTANT, scheduled_units, state_at
from gridseam_agent.overlay import row_of
from gridseam_agent.records import Measurement
from gridseam_agent.roster import Kind, Roster
from gridseam_agent.store import Store

# A meter shows a little while a unit stands still. Under this share of its minimum, a unit is off.
_STANDSTILL = 0.02
_LAYOUT = Layout(
    {
        "name": ("unit", "store", "id", "tag"),
        "output_mw": ("mw", "p_mw", "power_mw"),
        "stored_mwh": ("mwh", "energy_mwh", "soc_mwh"),
        "hours_on": (),
    },
    needs=[["name"], ["output_mw", "stored_mwh", "hours_on"]],
)

_Number = Annotated[float, Field(ge=-MAX_POWER_MW, le=MAX_POWER_MW)]
_Values = Annotated[
    Annotated[list[_Number], Field(fail_fast=True), Tag("list")]
    | Annotated[dict[str, _Number], Tag("names")],
    Discriminator(lambda value: "names" if isinstance(value, dict) else "list"),
]


class Reported(Record):
    """Each is a list with a number for every row, or an object by name with some of them."""

    model_config = example({"output_mw": {"gas 1": 240.0, "3": 0.0}, "stored_mwh": {"bus 14": 55.0}})

    output_mw: _Values = Field([], description="A unit that has a minimum and stands at 0 MW is off.")
    stored_mwh: _Values = Field([], description="A store also goes by its bus, as `bus 14`.")
    hours_on: _Values = Field([], description="Since a unit started; negative: since it stopped.")

    @classmethod
    def from_csv(cls, data: bytes) -> "Reported":
        with TemporaryDirectory() as folder:
            (path := Path(folder) / "body.csv").write_bytes(data)
            try:
                return cls._from_table(path)
            except InputError as error:
                raise InputError(*str(error).replace(str(path), "the body").splitlines()) from None

    @classmethod
    def _from_table(cls, path: Path) -> "Reported":
        table, found = read_table(path, _LAYOUT), dict[str, Any]()
        for key in cls.model_fields:
            found[key] = {}
            for index, (name, value) in enumerate(zip(table.texts("name"), table.numbers(key), strict=True)):
                if abs(value) > MAX_POWER_MW:
                    table.fault(index, f"{key} {value:g} is beyond {MAX_POWER_MW:g}: check its unit")
                elif not np.isnan(value) and found[key].setdefault(name, value) != value:
                    table.fault(index, f"{name!r} has a second {key}: keep one")
        table.check()
        return cls(**found)


def measurement_of(
    reported: Reported, model: GridModel, grid: Grid, store: Store, now: datetime
) -> Measurement:
    """`grid` is the model's at this moment. What is not reported stays as it is known."""
    roster, faults = Roster.of(model), list[Fault]()
    named = with_storage(model.grid, model.storage)
    outputs, hours = (
        _by_row(reported, key, "units", named, roster, faults) for key in ("output_mw", "hours_on")
    )
    stored = _by_row(reported, "stored_mwh", "stores", named, roster, faults)
    least, most = named.stores.min_mwh.clip(max=0), by_period(named, "stores", "max_mwh").max(axis=0)
    faults += [
        Fault(
            f"cannot hold {mwh:g} MWh", f"use {least[row]:g} to {most[row]:g}", component="store", ids=(name,)
        )
        for row, mwh in stored.items()
        if not least[row] <= mwh <= most[row]
        for name in [roster.shown("stores")[row]]
    ]
    known = state_at(store, now + INSTANT, roster, model.initial_mwh) or State()
    units, bound = grid.units, np.isfinite(grid.units.ramps_mw(1.0)).any(axis=0) | grid.units.committable
    unknown = [row for row in model.dispatchable_units().tolist() if row not in outputs and bound[row]]
    if outputs and unknown and not known.output_mw:
        names = listed([roster.shown("units")[row] for row in unknown])
        faults.append(Fault(f"no setpoint in force says what units {names} give", "add their outputs"))
    raise_faults(faults)

    before = store.measurement
    off, stops = (before.off_rows(roster), before.stop_rows(roster)) if before else ({}, {})
    scheduled, source = scheduled_units(store, now + INSTANT, roster) or (State(), None)
    for row in np.intersect1d(list(outputs), model.dispatchable_units()).astype(int).tolist():
        if abs(outputs[row]) > max(_STANDSTILL * units.min_mw[row], ROUNDING_MW):
            off.pop(row, None)
        elif units.min_mw[row] > 0:
            outputs[row] = 0.0
            running = scheduled.hours_on or known.output_mw
            # It may have stopped anew if a later round has decided on it since.
            is_new = row not in off or (source and source.span.covers(now) and source.since > off[row])
            if not units.committable[row]:
                off.setdefault(row, now)
            elif is_new and running and running[row] > 0:
                off[row] = now
                stops.pop(row, None)
    stops |= {row: now + HOUR * max(time_h, -LONG_H) for row, time_h in hours.items() if time_h < 0}
    stops = {row: moment for row, moment in stops.items() if row in off}

    def filled(given: dict[int, float], others: Any) -> list[float]:
        return [given.get(row, float(other)) for row, other in enumerate(others)] if given else []

    state = State(
        output_mw=filled(outputs, known.output_mw or units.min_mw.clip(min=0)),
        hours_on=filled(hours, known.hours_on or np.zeros(len(units.on))),
        # Every measurement notes the energy, since the next round goes on from the latest.
        stored_mwh=filled(stored, known.stored_mwh or model.initial_mwh) or known.stored_mwh,
    )
    pairs = enumerate(zip(state.output_mw, scheduled.output_mw, strict=False))
    outputs_at, assumed = None, [row for row, (mw, due) in pairs if row not in outputs and mw == due]
    if before and before.roster == roster and not (outputs or hours):
        state = before.state.model_copy(update={"stored_mwh": state.stored_mwh})
        outputs_at, assumed = before.outputs_at or before.at, before.assumed
    return Measurement(
        state=state,
        at=now,
        outputs_at=outputs_at,
        assumed=assumed,
        roster=roster,
        off=off,
        stops=stops,
    )


def _by_row(
    reported: Reported, key: str, kind: Kind, grid: Grid, roster: Roster, faults: list[Fault]
) -> dict[int, float]:
    given, rows = getattr(reported, key), getattr(roster, kind)
    if isinstance(given, list):
        if given and len(given) != len(rows):
            cause = f"{key} has {len(given)} numbers and the model has {len(rows)} {kind}"
            faults.append(Fault(cause, "give one for each, or give them by name"))
        return dict(enumerate(given)) if len(given) == len(rows) else {}
    found, places = [], {place: row for row, (_, place) in enumerate(rows)}
    for name, value in given.items():
        try:
            found.append((_row(grid, kind, name, places), value))
        except InputError as error:
            faults += error.faults
    faults += [
        Fault(f"{key} names {roster.shown(kind)[row]} {count} times", "give it once")
        for row, count in Counter(row for row, _ in found).items()
        if count > 1
    ]
    return dict(found)


def _row(grid: Grid, kind: Kind, name: str, places: dict[str, int]) -> int:
    """By its name, else by its row from 1, else by its bus."""
    with suppress(InputError):
        return row_of(grid, kind[:-1], name)
    if name.isascii() and name.isdecimal() and 0 < len(name) < 10 and int(name):
        return row_of(grid, kind[:-1], int(name))
    if (place := name.strip().lower()) in places:
        if f"{place} #2" in places:
            raise InputError(Fault(f"several {kind} are at {place}", "give its name or its row"))
        return places[place]
    return row_of(grid, kind[:-1], name)
