"""Tables of bus loads by period."""

from dataclasses import replace
from datetime import UTC, tzinfo
from functools import partial
from pathlib import Path

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, InputError
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period, with_series
from gridseam.grids.tables.periods import PERIOD_SPELLINGS, Entries, SideTable
from gridseam.grids.tables.table import BUS_SPELLINGS, Layout, read_table
from gridseam.grids.times import Axis, RoundTimes

_COLUMNS = ("load_mw", "load_mvar")
_LAYOUT = Layout(
    {
        "period": PERIOD_SPELLINGS,
        "bus": BUS_SPELLINGS,
        "load_mw": ("pd", "pd_mw", "p_mw"),
        "load_mvar": ("qd", "qd_mvar", "q_mvar"),
    },
    needs=[["bus", "period"], ["load_mw"]],
    numbered="load_mw",
)


def with_loads(grid: Grid, path: str | Path, periods: int | None = None) -> Grid:
    """The grid with the loads of a table, or of the saved PyPSA network that it is from."""
    return load_table(grid, path).over(grid, periods)


def read_loads(grid: Grid, path: str | Path, periods: int | None = None) -> tuple[Floats, Floats]:
    """Real and reactive loads as [period, bus row]; one row if nothing has periods."""
    loaded = with_loads(grid, path, periods)
    return np.array(by_period(loaded, "buses", "load_mw")), np.array(by_period(loaded, "buses", "load_mvar"))


def load_table(grid: Grid, path: str | Path, zone: tzinfo = UTC) -> SideTable:
    """Buses that the table leaves out keep the case's load.

    Without a reactive load, a bus keeps the case's power factor, or its reactive load if it has no real one.
    """
    from gridseam.grids.ecosystems import is_pypsa, read_snapshot_loads

    if is_pypsa(Path(path)):
        return SideTable(None, partial(_with_snapshots, read_snapshot_loads(grid, Path(path))))
    table = read_table(path, _LAYOUT.headed_by(grid.names("buses")))
    if "bus" not in table and not table.spread_columns:
        table.fault(None, "add a column `bus`; to scale all loads alike, use load_scale instead")
        table.check()
    entries = Entries.of(table, grid, "buses", lambda: table.bus_rows(grid), _COLUMNS, zone, "load")
    return SideTable(entries.periods.axis, lambda grid, times: _with_entries(grid, entries.sampled(times)))


def _with_entries(grid: Grid, entries: Entries) -> Grid:
    case_mw, case_mvar = np.broadcast_arrays(
        *(entries.periods.column(grid, "buses", key) for key in _COLUMNS)
    )
    load_mw = entries.written(case_mw.copy(), entries.values[0])
    load_mvar = case_mvar * np.divide(load_mw, case_mw, out=np.ones_like(load_mw), where=case_mw != 0)
    return with_series(
        grid, buses={"load_mw": load_mw, "load_mvar": entries.written(load_mvar, entries.values[1])}
    )


def _with_snapshots(loads: tuple[Floats, Floats], grid: Grid, times: RoundTimes | None) -> Grid:
    """A round takes the first snapshots, and a shorter one within it takes its part of those."""
    count = len(loads[0])
    if times and count > 1 and times.around is not None:
        shares = replace(times, first=0).shares(Axis(count), "the network of `loads`")
        loads = shares.mean(loads[0]), shares.mean(loads[1])
    elif times and 1 < count < times.periods:
        cause = f"its series cover {count} periods, and {times.periods} are asked for"
        raise InputError(Fault(cause, "ask for fewer, or extend the series", field="loads"))
    kept = slice(times.periods if times else None)
    return with_series(grid, buses={key: each[kept] for key, each in zip(_COLUMNS, loads, strict=True)})
