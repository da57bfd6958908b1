"""The `bus,area` table, with or without a header."""

import re
from pathlib import Path

import numpy as np

from gridseam.core.errors import InputError
from gridseam.grids.grid import Grid
from gridseam.grids.notation import is_number
from gridseam.grids.sheets import Row, read_sheet
from gridseam.grids.tables.table import BUS_SPELLINGS, Layout, Table, as_text, by_name, is_error

_LAYOUT = Layout(
    {"bus": BUS_SPELLINGS, "area": ("area_id", "area_no", "area_number", "area_name", "bus_area", "zone")},
    needs=[["bus"], ["area"]],
)
_NUMERAL = re.compile(r"\+?(\d{1,15}([.,]0{1,2})?|\d\.\d+[eE]\+?0\d)", re.ASCII)


def read_partition(path: str | Path, grid: Grid | None = None) -> dict[int, str]:
    """The area of each bus number. Areas are labels: numbers or names. With the grid, so are buses."""

    def starts_with_bus(row: Row) -> bool:
        text = as_text(row.filled()[0])
        return is_number(text) or bool(grid and grid.names("buses").find(text))

    def is_pair(row: Row) -> bool:
        return len(row.filled()) == 2 and starts_with_bus(row)

    def fit(rows: list[Row]) -> int:
        """Up to 9 by the share of rows that are a bus and an area, so that a header always outweighs it."""
        pairs = sum(is_pair(row) and ";" not in as_text(row.filled()[1]) for row in rows)
        return 10 * _LAYOUT.fit(rows) * _has_header(rows) + (-(-9 * pairs // len(rows)) if rows else 0)

    sheet = read_sheet(path, fit)
    header = _LAYOUT.header(sheet.rows)
    if header is None or not _has_header(sheet.rows):
        first = next(filter(is_pair, sheet.rows), None)
        if first is None:
            raise InputError(f"{sheet.source} has no rows of a bus number and an area: write bus,area")
        if header is not None and _LAYOUT.meaning(header.filled()[0]) == ("area", 1.0):
            raise InputError(f"{sheet.source}, row {header.number}: name the bus column `bus`")
        names = iter(("bus", "area"))
        # Stand the header above the first row with a bus or an area in it, so that none passes for a title.
        labels = {row.filled()[1] for row in sheet.rows if is_pair(row)}
        top = next(
            row
            for row in sheet.rows
            if (len(row.cells) > 1 and row.cells[0] != row.filled()[-1] and row.filled()[-1] in labels)
            or starts_with_bus(row)
        )
        header = Row(top.number - 1, [next(names) if cell != "" else "" for cell in first.cells])
    table = Table(sheet, header, _LAYOUT)
    areas: dict[int, str] = {}
    spellings: dict[str, str] = {}
    if grid and by_name(grid, "buses", table.texts("bus")):
        rows = table.bus_rows(grid)
        buses = np.where(rows < 0, -1, grid.buses.number[rows])
    else:
        buses = table.whole_numbers("bus")
    for index, (bus, text) in enumerate(zip(buses, table.texts("area"), strict=True)):
        area = f"{float(text.replace(',', '.')):.15g}" if _NUMERAL.fullmatch(text) else " ".join(text.split())
        table.check_letters(index, area)
        if not area or is_error(area):
            table.fault(index, "area has no value: fill it in")
        elif not area.isprintable():
            table.fault(index, f"area {area!r} holds a control character: retype it")
        elif (other := spellings.setdefault(area.casefold(), area)) != area:
            table.fault(index, f"area {area!r} is also spelt {other!r}: use one spelling")
        elif bus >= 0 and areas.setdefault(int(bus), area) != area:
            label = grid.bus_label(bus) if grid else bus
            table.fault(index, f"bus {label} is in both {areas[int(bus)]!r} and {area!r}: keep one row")
    table.check()
    return areas


def _has_header(rows: list[Row]) -> bool:
    return _LAYOUT.fit(rows) > 1
