"""A result as tables with one figure to a row, and those as CSV files."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from gridseam.core.setpoint import Setpoint
from gridseam.core.text import spreadsheet_text
from gridseam.study.frames import PARTICIPANT_KEYS, row_names
from gridseam.study.result import Benefit, GridTables, ParticipantResult, PeriodBenefits, StudyResult, Window

Row = Sequence[str | float | None]

# A new column goes last, since people read these by position too.
_SUMMARY = (
    *("status", "total_cost", "lower_bound", "gap", "joint_cost", "stand_alone_cost", "saving", "rounds"),
    *("overload_cost", "chord_error", "curtailed_mwh", "shortage_cost"),
)
# The tables by period and row of a grid: what a row is, and the result's key for each column.
GRID_TABLES = {
    "generation": ("unit", {"generation_mw": "generation_mw", "curtailment_mw": "curtailment_mw"}),
    "commitment": ("unit", {"committed": "committed"}),
    "reserves": ("unit", {"reserve_up_mw": "reserve_up_mw", "reserve_down_mw": "reserve_down_mw"}),
    "flows": ("branch", {"flow_mw": "flows_mw"}),
    "storage": ("store", {"discharge_mw": "storage_mw", "stored_mwh": "stored_mwh"}),
    "bus_prices": ("bus", {"price": "bus_prices"}),
    "charging": ("session", {"charging_kw": "charging_kw"}),
    "heat_pumps": ("heat_pump", {"heat_pump_kw": "heat_pump_kw"}),
    "shortage": ("bus", {"shed_mw": "shed_mw"}),
}
_TYPES: dict[type, str] = {
    str: "status role form cannot_stand_alone participant name tie from to time kind outage product "
    "outage_participant",
    int: "rounds uploads upload_bytes vertices bus period periods periods_seen unit store bus_row"
    " session heat_pump committed",
    bool: "exact blurred",
}


def type_of(table: str, column: str) -> type:
    if column == "branch":
        return int if table in GRID_TABLES else str
    return next((kind for kind, columns in _TYPES.items() if column in columns.split()), float)


def tables_of(result: StudyResult) -> Iterator[tuple[str, list[str], Iterable[Row]]]:
    """Each as its name, header and rows. Empty ones too, so that none is left over from an earlier result."""
    benefits, totals = result.benefits or {}, [key for key in Benefit.model_fields if key != "by_period"]
    yield "summary", [*_SUMMARY], [_figures(result, _SUMMARY)]
    yield "benefits", ["participant", *totals], ([n, *_figures(own, totals)] for n, own in benefits.items())
    yield "participants", ["participant", *PARTICIPANT_KEYS], _participants(result)
    columns = ["kind", "name", "energy_mwh", "amount", *["product"] * bool(result.terms.products)]
    yield "settlement", columns, ((*line, None)[: len(columns)] for line in _settlement(result))
    yield "periods", ["period", "time"], enumerate(result.period_labels or (), 1)
    yield "windows", [*Window.model_fields], _windows(result)
    yield "gains", ["participant", "period", *PeriodBenefits.model_fields], _gains(benefits)
    yield "setpoints", ["participant", "bus", "period", "export_mw", "price", "name"], _setpoints(result)
    yield "awards", ["participant", "product", "bus", "period", "amount", "price"], _awards(result)
    yield (
        "needs",
        ["participant", "product", "period", "need_mw", "held_mw", "short_mw", "price"],
        _needs(result),
    )
    yield "ties", ["tie", "from", "to", "period", "flow_mw", "limit_mw", "rent"], _ties(result)
    for name, (kind, keys) in GRID_TABLES.items():
        alone = kind == "bus" and len(result.participants) == 1
        grids = result.participants.items() if alone else result.grids.items()
        header = ["participant", "bus_row" if kind == "bus" else kind, "period", *keys, "name"]
        yield name, header, _cells(grids, kind, *keys.values())
    yield (
        "limits",
        [
            "period",
            "participant",
            "branch",
            "outage_participant",
            "outage",
            "flow_mw",
            "limit_mw",
            "shadow_price",
        ],
        _limits(result),
    )
    yield (
        "overloads",
        ["period", "participant", "branch", "outage_participant", "outage", "mw", "limit_mw"],
        _overloads(result),
    )


def parts_of(result: StudyResult) -> dict[str, StudyResult]:
    """By what the names of their tables begin with."""
    return {"": result} | ({"real_time_": result.real_time} if result.real_time else {})


def write_csv(result: StudyResult, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for prefix, (name, header, rows) in (
        (p, t) for p, part in parts_of(result).items() for t in tables_of(part)
    ):
        # The byte-order mark tells Excel that names are UTF-8.
        with (folder / f"{prefix}{name}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(header)
            writer.writerows([_as_text(cell) for cell in row] for row in rows)


def _as_text(cell: str | float | None) -> str | float | None:
    return spreadsheet_text(cell) if isinstance(cell, str) else cell


def _setpoints(result: StudyResult) -> Iterator[Row]:
    for name, entry in result.participants.items():
        for bus, exports in (entry.exports_mw or {}).items():
            prices, label = (entry.prices or {}).get(bus), result.bus_name(name, bus) or bus
            for t, mw in enumerate(exports):
                yield name, bus, t + 1, mw, prices[t] if prices else None, label


def _awards(result: StudyResult) -> Iterator[Row]:
    for name, entry in result.participants.items():
        for product, _, bus, amounts, prices in Setpoint(exports_mw={}, awards=entry.awards or {}).trades():
            for t, amount in enumerate(amounts):
                yield name, product, bus, t + 1, amount, prices[t] if prices else None


def _needs(result: StudyResult) -> Iterator[Row]:
    for name, entry in result.participants.items():
        for product, needs in (entry.reserve_needs_mw or {}).items():
            short, prices = (
                (table or {}).get(product) for table in (entry.reserve_shortage_mw, entry.reserve_prices)
            )
            for t, figures in enumerate(zip(needs, entry.held_mw(product), strict=True)):
                yield (
                    name,
                    product,
                    t + 1,
                    *figures,
                    short[t] if short else 0.0,
                    prices[t] if prices else None,
                )


def _figures(record: object, keys: Iterable[str]) -> list[Any]:
    return [getattr(record, key) for key in keys]


def _participants(result: StudyResult) -> Iterator[Row]:
    return ([name, *_figures(entry, PARTICIPANT_KEYS)] for name, entry in result.participants.items())


def _windows(result: StudyResult) -> Iterator[Row]:
    return (
        [each.period + 1, *_figures(each, list(Window.model_fields)[1:])] for each in result.windows or ()
    )


def _gains(benefits: dict[str, Benefit]) -> Iterator[Row]:
    for name, own in benefits.items():
        series = _figures(own.by_period, PeriodBenefits.model_fields)
        for period, row in enumerate(zip(*series, strict=True), 1):
            yield [name, period, *map(float, row)]


def _settlement(result: StudyResult) -> Iterator[Row]:
    """The lines of a coordinator's settlement, unrounded. A positive amount is received."""
    hours, entries = result.terms.period_hours, result.participants if result.status == "cleared" else {}
    exported = {name: hours * sum(map(sum, (own.exports_mw or {}).values())) for name, own in entries.items()}
    awarded = {name: _awarded(entry, hours) for name, entry in entries.items()}
    for name, entry in entries.items():
        paid = entry.revenue if entry.payments is None else entry.payments
        yield "energy", name, exported[name], paid if paid is None else paid - sum(awarded[name].values())
    for name, tie in result.ties.items() if entries else ():
        # It is metered at `from`, where a flow the other way arrives less its losses.
        lost_mw = sum(
            mw for mw, flow in zip(tie.losses_mw or (), tie.flow_mw or (), strict=False) if flow < 0
        )
        yield "congestion-rent", name, hours * (sum(tie.flow_mw or ()) + lost_mw), tie.congestion_rent
    yield from (
        ("congestion-rent", n, exported[n], e.congestion_rent) for n, e in entries.items() if e.parent
    )
    if claims := {name: entry.make_whole for name, entry in entries.items() if entry.make_whole}:
        yield from (("make-whole", name, 0.0, claim) for name, claim in claims.items())
        yield "uplift", "uplift", 0.0, -sum(claims.values())
    for product, rents in (result.product_rents or {}).items():
        yield from (("award", n, 0.0, own[product], product) for n, own in awarded.items() if product in own)
        yield "award-rent", product, 0.0, sum(rents), product


def _awarded(entry: ParticipantResult, hours: float) -> dict[str, float]:
    """By reserve or cap: its part of the participant's revenue."""
    found: dict[str, float] = {}
    for trade in Setpoint(exports_mw={}, awards=entry.awards or {}).trades():
        found[trade.product] = found.get(trade.product, 0.0) + hours * sum(trade.income)
    return found


def _ties(result: StudyResult) -> Iterator[Row]:
    for name, tie in result.ties.items():
        for period, row in enumerate(
            zip(tie.flow_mw or (), tie.limits_mw or (), tie.rents or (), strict=True), 1
        ):
            yield name, tie.from_.area, tie.to.area, period, *row


def _limits(result: StudyResult) -> Iterator[Row]:
    for each in result.limits or ():
        lost = (each.outage.participant, each.outage.name) if each.outage else (None, None)
        figures = each.flow_mw, each.limit_mw, each.shadow_price
        yield each.period + 1, each.branch.participant, each.branch.name, *lost, *figures


def _overloads(result: StudyResult) -> Iterator[Row]:
    for each in result.security.overloads if result.security else ():
        branch, outage = each.branch, each.outage
        names = branch.participant, branch.name, outage.participant, outage.name
        yield each.period + 1, *names, each.mw, each.limit_mw


def _cells(grids: Iterable[tuple[str, GridTables]], kind: str, *keys: str) -> Iterator[Row]:
    """The first key gives the rows. Where another's table is absent, it has zeros."""
    for owner, grid in grids:
        first, *others = (getattr(grid, key) for key in keys)
        names = row_names(grid, kind, len(first[0])) if first else ()
        for t, values in enumerate(first or ()):
            for row, (value, name) in enumerate(zip(values, names, strict=True)):
                yield [
                    owner,
                    row + 1,
                    t + 1,
                    value,
                    *(each[t][row] if each else 0.0 for each in others),
                    name,
                ]
