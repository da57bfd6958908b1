"""A result as CSV files, one table to a file and one figure to a row."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from gridseam.study.result import Result
from gridseam.text import spreadsheet_text

Row = Sequence[str | float | None]

_SUMMARY = (
    "status",
    "total_cost",
    "lower_bound",
    "gap",
    "joint_cost",
    "stand_alone_cost",
    "saving",
    "rounds",
)
_PARTICIPANT = (
    "role",
    "cost",
    "stand_alone_cost",
    "revenue",
    "uploads",
    "upload_bytes",
    "vertices",
    "exact",
    "form",
)


def write_csv(result: Result, folder: Path) -> None:
    """Write every table, empty ones too, so that none is left over from an earlier result."""
    folder.mkdir(exist_ok=True)
    tables: dict[str, tuple[Row, Iterable[Row]]] = {
        "summary": (_SUMMARY, [[getattr(result, key) for key in _SUMMARY]]),
        "participants": (
            ("participant", *_PARTICIPANT),
            ([name, *(getattr(p, key) for key in _PARTICIPANT)] for name, p in result.participants.items()),
        ),
        "setpoints": (("participant", "bus", "period", "export_mw", "price"), _setpoints(result)),
        "ties": (("tie", "from", "to", "period", "flow_mw", "limit_mw"), _flows(result)),
        "generation": (("participant", "unit", "period", "generation_mw"), _generation(result)),
        "storage": (("participant", "store", "period", "discharge_mw", "stored_mwh"), _storage(result)),
        "bus_prices": (("participant", "bus_row", "period", "price"), _bus_prices(result)),
    }
    for name, (header, rows) in tables.items():
        # The byte-order mark tells Excel that names are UTF-8.
        with (folder / f"{name}.csv").open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(header)
            writer.writerows([_as_text(cell) for cell in row] for row in rows)


def _as_text(cell: str | float | None) -> str | float | None:
    return spreadsheet_text(cell) if isinstance(cell, str) else cell


def _setpoints(result: Result) -> Iterator[Row]:
    for name, entry in result.participants.items():
        for bus, exports in (entry.exports_mw or {}).items():
            prices = (entry.prices or {}).get(bus)
            yield from ((name, bus, t + 1, mw, prices[t] if prices else None) for t, mw in enumerate(exports))


def _flows(result: Result) -> Iterator[Row]:
    for name, tie in result.ties.items():
        for period, mw in enumerate(tie.flow_mw or (), 1):
            yield name, tie.from_.area, tie.to.area, period, mw, tie.limit_mw


def _generation(result: Result) -> Iterator[Row]:
    if result.generation_mw is not None:
        yield from _cells("", result.generation_mw)
        return
    for name, entry in result.participants.items():
        yield from _cells(name, entry.generation_mw or [])


def _storage(result: Result) -> Iterator[Row]:
    for name, entry in result.participants.items():
        yield from _cells(name, entry.storage_mw or [], entry.stored_mwh or [])


def _bus_prices(result: Result) -> Iterator[Row]:
    for name, entry in result.participants.items():
        yield from _cells(name, entry.bus_prices or [])


def _cells(name: str, *tables: list[list[float]]) -> Iterator[Row]:
    for period, rows in enumerate(zip(*tables, strict=True), 1):
        for row, values in enumerate(zip(*rows, strict=True), 1):
            yield [name, row, period, *values]
