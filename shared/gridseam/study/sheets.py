"""A result as CSV files, one table to a file and one figure to a row."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from gridseam.core.text import spreadsheet_text
from gridseam.study.result import GridTables, StudyResult

Row = Sequence[str | float | None]

# A new column goes last, since people read these by position too.
_SUMMARY = (
    *("status", "total_cost", "lower_bound", "gap", "joint_cost", "stand_alone_cost", "saving", "rounds"),
    *("overload_cost", "chord_error", "curtailed_mwh"),
)
PARTICIPANT_KEYS = (
    *("role", "cost", "stand_alone_cost", "revenue", "uploads", "upload_bytes", "vertices", "exact"),
    *("form", "blurred", "forgone_profit", "curtailed_mwh"),
)


def write_csv(result: StudyResult, folder: Path) -> None:
    """Write every table, empty ones too, so that none is left over from an earlier result."""
    folder.mkdir(exist_ok=True)
    entries = result.participants.items()
    tables: dict[str, tuple[str, Iterable[Row]]] = {
        "summary": (" ".join(_SUMMARY), [[getattr(result, key) for key in _SUMMARY]]),
        "participants": (
            " ".join(("participant", *PARTICIPANT_KEYS)),
            ([name, *(getattr(entry, key) for key in PARTICIPANT_KEYS)] for name, entry in entries),
        ),
        "setpoints": ("participant bus period export_mw price name", _setpoints(result)),
        "ties": ("tie from to period flow_mw limit_mw", _ties(result)),
        "generation": (
            "participant unit period generation_mw curtailment_mw name",
            _cells(result.grids.items(), "unit", "generation_mw", "curtailment_mw"),
        ),
        "flows": (
            "participant branch period flow_mw name",
            _cells(result.grids.items(), "branch", "flows_mw"),
        ),
        "storage": (
            "participant store period discharge_mw stored_mwh name",
            _cells(result.grids.items(), "store", "storage_mw", "stored_mwh"),
        ),
        "bus_prices": (
            "participant bus_row period price name",
            _cells(entries if len(entries) == 1 else result.grids.items(), "bus", "bus_prices"),
        ),
        "overloads": ("period participant branch outage_participant outage mw limit_mw", _overloads(result)),
    }
    for name, (header, rows) in tables.items():
        # The byte-order mark tells Excel that names are UTF-8.
        with (folder / f"{name}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(header.split())
            writer.writerows([_as_text(cell) for cell in row] for row in rows)


def row_names(grid: GridTables, kind: str, count: int) -> Sequence[str | int]:
    """What to call each `unit`, `branch`, `store` or `bus`: its name, or else its number."""
    if kind == "bus":
        return [(grid.bus_names or {}).get(number, number) for number in grid.bus_numbers or ()]
    return getattr(grid, f"{kind}_names") or range(1, count + 1)


def _as_text(cell: str | float | None) -> str | float | None:
    return spreadsheet_text(cell) if isinstance(cell, str) else cell


def _setpoints(result: StudyResult) -> Iterator[Row]:
    for name, entry in result.participants.items():
        for bus, exports in (entry.exports_mw or {}).items():
            prices, label = (entry.prices or {}).get(bus), result.bus_name(name, bus) or bus
            for t, mw in enumerate(exports):
                yield name, bus, t + 1, mw, prices[t] if prices else None, label


def _ties(result: StudyResult) -> Iterator[Row]:
    for name, tie in result.ties.items():
        for period, mw in enumerate(tie.flow_mw or (), 1):
            yield name, tie.from_.area, tie.to.area, period, mw, tie.limit_mw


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
