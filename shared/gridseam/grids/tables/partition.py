"""The `bus,area` table, with or without a header."""

import re
from pathlib import Path

from gridseam.errors import InputError
from gridseam.grids.tables.numbers import is_number
from gridseam.grids.tables.sheets import Row, read_sheet
from gridseam.grids.tables.table import BUS_SPELLINGS, Layout, Table, as_text, is_error

_LAYOUT = Layout(
    {"bus": BUS_SPELLINGS, "area": ("area_id", "area_no", "area_number", "area_name", "bus_area", "zone")},
    needs=[["bus"], ["area"]],
)
_NUMERAL = re.compile(r"\+?(\d{1,15}([.,]0{1,2})?|\d\.\d+[eE]\+?0\d)", re.ASCII)


def read_partition(path: str | Path) -> dict[int, str]:
    """The area of each bus number. Areas are labels: numbers or names."""
    sheet = read_sheet(path, lambda rows: 10 * _LAYOUT.fit(rows) * _has_header(rows) + _pair_score(rows))
    header = _LAYOUT.header(sheet.rows)
    if header is None or not _has_header(sheet.rows):
        first = next(filter(_is_pair, sheet.rows), None)
        if first is None:
            raise InputError(f"{sheet.source} has no rows of a bus number and an area: write bus,area")
        if header is not None and _LAYOUT.meaning(header.filled()[0]) == ("area", 1.0):
            raise InputError(f"{sheet.source}, row {header.number}: name the bus column `bus`")
        names = iter(("bus", "area"))
        # Stand the header above the first row with a bus or an area in it, so that none passes for a title.
        labels = {row.filled()[1] for row in sheet.rows if _is_pair(row)}
        top = next(
            row
            for row in sheet.rows
            if (len(row.cells) > 1 and row.cells[0] != row.filled()[-1] and row.filled()[-1] in labels)
            or _starts_with_number(row)
        )
        header = Row(top.number - 1, [next(names) if cell != "" else "" for cell in first.cells])
    table = Table(sheet, header, _LAYOUT)
    areas: dict[int, str] = {}
    spellings: dict[str, str] = {}
    for index, (bus, text) in enumerate(zip(table.whole_numbers("bus"), table.texts("area"), strict=True)):
        area = f"{float(text.replace(',', '.')):.15g}" if _NUMERAL.fullmatch(text) else " ".join(text.split())
        table.check_letters(index, area)
        if not area or is_error(area):
            table.fault(index, "area has no value: fill it in")
        elif not area.isprintable():
            table.fault(index, f"area {area!r} holds a control character: retype it")
        elif (other := spellings.setdefault(area.casefold(), area)) != area:
            table.fault(index, f"area {area!r} is also spelt {other!r}: use one spelling")
        elif bus >= 0 and areas.setdefault(int(bus), area) != area:
            table.fault(index, f"bus {bus} is in both {areas[int(bus)]!r} and {area!r}: keep one row")
    table.check()
    return areas


def _has_header(rows: list[Row]) -> bool:
    return _LAYOUT.fit(rows) > 1


def _starts_with_number(row: Row) -> bool:
    return is_number(as_text(row.filled()[0]))


def _is_pair(row: Row) -> bool:
    return len(row.filled()) == 2 and _starts_with_number(row)


def _pair_score(rows: list[Row]) -> int:
    """Up to 9, by the share of rows that are a bus and an area, so that a header always outweighs it."""
    pairs = sum(_is_pair(row) and ";" not in as_text(row.filled()[1]) for row in rows)
    return -(-9 * pairs // len(rows)) if rows else 0
