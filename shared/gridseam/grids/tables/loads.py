"""Tables of bus loads by period: a row for each bus and period, or a grid of the two."""

from pathlib import Path

import numpy as np

from gridseam.arrays import Floats, Ints
from gridseam.grids.grid import Grid
from gridseam.grids.tables.table import BUS_SPELLINGS, Layout, Table, read_table
from gridseam.network import MAX_PERIODS

_LAYOUT = Layout(
    {
        "period": ("hour", "step", "interval"),
        "bus": BUS_SPELLINGS,
        "load_mw": ("pd", "pd_mw", "p_mw"),
        "load_mvar": ("qd", "qd_mvar", "q_mvar"),
    },
    needs=[["bus", "period"], ["load_mw"]],
    numbered="load_mw",
)


def read_loads(grid: Grid, path: str | Path) -> tuple[Floats, Floats]:
    """Real and reactive loads as [period, bus row]; one row if the table has no periods.

    Buses that the table leaves out keep the case's load. Without a reactive load, a bus keeps the case's
    power factor, or its reactive load if it has no real one.
    """
    table = read_table(path, _LAYOUT)
    rows, periods, buses, real, reactive = (_wide if table.numbered_columns else _long)(table, grid)
    placed = (periods >= 0) & (buses >= 0)
    if not placed.all():
        table.check()
    first = min(int(periods.min()), 1)  # people count from 1, programs from 0
    count = int(periods.max()) - first + 1
    if count > MAX_PERIODS:
        table.fault(rows[periods.argmax()], f"a round has at most {MAX_PERIODS} periods: count them from 1")
        table.check()
    periods = periods - first
    seen = np.zeros((count, len(grid.buses.number)), dtype=bool)
    for row, period, bus in zip(rows.tolist(), periods.tolist(), buses.tolist(), strict=True):
        if seen[period, bus]:
            number = grid.buses.number[bus]
            table.fault(row, f"bus {number} has a second load in period {period + first}: add the two up")
        seen[period, bus] = True
    for bus in np.flatnonzero(seen.any(axis=0) & ~seen.all(axis=0)):
        gaps = np.flatnonzero(~seen[:, bus]) + first
        listed = ", ".join(map(str, gaps[:8])) + (" and more" if len(gaps) > 8 else "")
        table.fault(None, f"bus {grid.buses.number[bus]} has no load in period {listed}: add it")
    table.check()

    case_mw, case_mvar = grid.buses.load_mw, grid.buses.load_mvar
    load_mw = np.tile(case_mw, (count, 1))
    load_mw[periods, buses] = real
    load_mvar = case_mvar * np.divide(load_mw, case_mw, out=np.ones_like(load_mw), where=case_mw != 0)
    given = ~np.isnan(reactive)
    load_mvar[periods[given], buses[given]] = reactive[given]
    return load_mw, load_mvar


# For each load: the table's row, the period, the bus row, MW and Mvar.
_Entries = tuple[Ints, Ints, Ints, Floats, Floats]


def _long(table: Table, grid: Grid) -> _Entries:
    if "bus" not in table:
        table.fault(None, "add a column `bus`; to scale all loads alike, use load_scale instead")
        table.check()
    periods = table.whole_numbers("period") if "period" in table else np.ones(len(table), dtype=np.int64)
    real = table.numbers("load_mw", required=True)
    return np.arange(len(table)), periods, table.bus_rows(grid), real, table.numbers("load_mvar")


def _wide(table: Table, grid: Grid) -> _Entries:
    if sum(name in table for name in _LAYOUT.names) > 1:
        table.fault(None, "numbered columns go with one column `bus` or `period`: remove the others")
        table.check()
    columns = table.numbered_columns
    headings = np.array(columns, dtype=np.int64)
    real = np.concatenate([table.numbers(column, required=True) for column in columns])
    if "bus" in table:
        periods, buses = np.repeat(headings, len(table)), np.tile(table.bus_rows(grid), len(columns))
    else:
        positions = grid.positions(headings)
        for number in headings[positions < 0]:
            table.fault(None, f"bus {number} is not in {grid.name}: correct or remove its column")
        periods, buses = (
            np.tile(table.whole_numbers("period"), len(columns)),
            np.repeat(positions, len(table)),
        )
    return np.tile(np.arange(len(table)), len(columns)), periods, buses, real, np.full(len(real), np.nan)
