"""The series of one part of a split grid, as the side tables that give them."""

import csv
import io
from datetime import UTC

import numpy as np

from gridseam.core.timeline import Span
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period

# By a model's key: the grid's table, what a row is called, and the columns.
_TABLES = {
    "loads": ("buses", "bus", ("load_mw", "load_mvar")),
    "unit_limits": ("units", "unit", ("max_mw", "min_mw")),
    "ratings": ("branches", "branch", ("rating_mva",)),
}


def series_tables(grid: Grid, case: Grid) -> dict[str, str]:
    """As CSV, by key. Only the rows that differ at some time from those of `case` are listed."""
    found = {}
    for key, (table, kind, columns) in _TABLES.items():
        own = getattr(case, table)
        values = np.array([by_period(grid, table, column)[:, : len(own.on)] for column in columns])
        still = np.array([getattr(own, column) for column in columns])
        rows = np.flatnonzero((values != still[:, None]).any(axis=(0, 1)) & own.on)
        if len(rows):
            names, cells = (
                (own.number[rows] if table == "buses" else rows + 1).tolist(),
                values.astype(object),
            )
            if table == "units":  # a maximum of 0 with no minimum is an outage
                cells[1, (values == 0).all(axis=0) & (still[1] > 0)] = ""
            writer = csv.writer(text := io.StringIO(), lineterminator="\n")
            writer.writerow(["period", kind, *columns])
            for period, now in zip(_periods(grid), cells[..., rows].transpose(1, 2, 0).tolist(), strict=True):
                writer.writerows([period, name, *figures] for name, figures in zip(names, now, strict=True))
            found[key] = text.getvalue()
    return found


def left_out(grid: Grid) -> list[str]:
    """The series of a grid that no such table holds."""
    written = {(table, column) for table, _, columns in _TABLES.values() for column in columns}
    return [".".join(key) for key in (grid.series.columns if grid.series else ()) if key not in written]


def _periods(grid: Grid) -> list[str] | range:
    series = grid.series
    if series and series.start and series.minutes:
        span = Span(series.start.astimezone(UTC), series.periods, series.minutes)
        return [edge.astimezone(series.start.tzinfo).isoformat() for edge in span.edges[:-1]]
    return range(1, (series.periods if series else 1) + 1)
