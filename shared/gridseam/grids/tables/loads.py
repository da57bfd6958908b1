"""Tables of bus loads by period."""

from pathlib import Path

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.grids.grid import Grid
from gridseam.grids.series import with_series
from gridseam.grids.tables.periods import PERIOD_SPELLINGS, Entries
from gridseam.grids.tables.table import BUS_SPELLINGS, Layout, read_table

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
    from gridseam.grids.ecosystems import is_pypsa, read_snapshot_loads

    read = read_snapshot_loads if is_pypsa(Path(path)) else read_loads
    load_mw, load_mvar = read(grid, Path(path), periods)
    return with_series(grid, buses={"load_mw": load_mw, "load_mvar": load_mvar})


def read_loads(grid: Grid, path: str | Path, periods: int | None = None) -> tuple[Floats, Floats]:
    """Real and reactive loads as [period, bus row]; one row if nothing has periods.

    Buses that the table leaves out keep the case's load. Without a reactive load, a bus keeps the case's
    power factor, or its reactive load if it has no real one.
    """
    table = read_table(path, _LAYOUT.headed_by(grid.names("buses")))
    if "bus" not in table and not table.spread_columns:
        table.fault(None, "add a column `bus`; to scale all loads alike, use load_scale instead")
        table.check()
    columns = ("load_mw", "load_mvar")
    entries = Entries.of(table, grid, "buses", lambda: table.bus_rows(grid), columns, periods, "load")
    case_mw, case_mvar = np.broadcast_arrays(*(entries.periods.column(grid, "buses", key) for key in columns))
    load_mw = entries.written(case_mw.copy(), entries.values[0])
    load_mvar = case_mvar * np.divide(load_mw, case_mw, out=np.ones_like(load_mw), where=case_mw != 0)
    return load_mw, entries.written(load_mvar, entries.values[1])
