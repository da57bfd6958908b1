"""Tables of unit limits and of branch ratings, by period."""

from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.grids.costs import Polynomial
from gridseam.grids.grid import Grid
from gridseam.grids.series import RAMPS, with_series
from gridseam.grids.tables.periods import PERIOD_SPELLINGS, Entries, SideTable
from gridseam.grids.tables.table import Layout, Table, by_name, read_table
from gridseam.grids.tables.units import LIMIT_COLUMNS, UNIT_COLUMNS, units_named
from gridseam.grids.times import RoundTimes

_KEYS = ("max_mw", "min_mw")
_UNIT_LIMITS = Layout(
    {"period": PERIOD_SPELLINGS, **UNIT_COLUMNS, **LIMIT_COLUMNS},
    needs=[["unit", "name", "bus", "period"], ["max_mw"]],
    numbered="max_mw",
)
_RATINGS = Layout(
    {
        "period": PERIOD_SPELLINGS,
        "branch": ("line",),
        "name": (),
        "rating_mva": ("rating", "rating_mw", "limit_mw", "rate_a"),
    },
    needs=[["branch", "name", "period"], ["rating_mva"]],
    numbered="rating_mva",
)


def with_unit_limits(grid: Grid, path: str | Path, periods: int | None = None) -> Grid:
    return limit_table(grid, path).over(grid, periods)


def with_ratings(grid: Grid, path: str | Path, periods: int | None = None) -> Grid:
    return rating_table(grid, path).over(grid, periods)


def limit_table(grid: Grid, path: str | Path, zone: tzinfo = UTC) -> SideTable:
    """Other units, and a blank `min_mw`, keep the case's limits.

    A `max_mw` of 0 with no `min_mw` is an outage: the unit's minimum is then 0, and it need not ramp.
    One that is committable is off, and comes back with a start.
    """
    table = read_table(path, _UNIT_LIMITS.headed_by(grid.names("units")))
    entries = Entries.of(table, grid, "units", lambda: units_named(table, grid), _KEYS, zone, "limit")
    # A unit with a minimum that is out for a part of a period cannot run at its mean.
    steady = grid.units.min_mw[np.unique(entries.rows)] > 0

    def apply(grid: Grid, times: RoundTimes | None) -> Grid:
        return _with_limits(grid, entries.sampled(times, lambda lowest: (lowest == 0) & steady))

    return SideTable(entries.periods.axis, apply)


def _with_limits(grid: Grid, entries: Entries) -> Grid:
    table, keys = entries.periods.table, _KEYS
    when, rows, (most, least) = entries.periods, entries.rows, entries.values
    high, low = (
        np.array(each) for each in np.broadcast_arrays(*(when.column(grid, "units", k) for k in keys))
    )
    tripped = (most == 0) & np.isnan(least) & (low[when.of_entry, rows] > 0)
    columns = {
        "max_mw": entries.written(high, most),
        "min_mw": entries.written(low, np.where(tripped, 0.0, least)),
    }

    def unit(entry: int) -> str:
        return f"unit {grid.label('units', rows[entry])}"

    lowest = low.max(axis=0)[rows] if when.count is None else low[when.of_entry, rows]
    entries.fault(
        (lowest > most) & grid.units.on[rows],
        lambda i: (
            f"max_mw {most[i]:g} is below the minimum of {unit(i)}, {lowest[i]:g} MW: give a lower min_mw"
        ),
    )
    producing = np.flatnonzero(~grid.units.on[rows] & (most > 0))
    off = np.isin(np.arange(len(rows)), producing[np.unique(rows[producing], return_index=True)[1]])
    entries.fault(
        off, lambda i: f"{unit(i)} is switched off in {grid.name}: switch it on, or remove its rows"
    )
    table.check()
    if tripped.any() and when.count is not None:
        out = entries.written(np.zeros(high.shape), tripped.astype(float)) > 0
        if (switched := out & grid.units.committable).any():
            columns["status"] = np.where(switched, 0.0, when.column(grid, "units", "status"))
        out[1:] |= out[:-1] & ~grid.units.committable
        for key in RAMPS:
            columns[key] = np.where(out, np.inf, when.column(grid, "units", key))
    idle = (most == 0) & (columns["min_mw"][when.of_entry, rows] == 0)
    costs = when.column(grid, "units", "cost")
    if any(cost and cost.at(0.0) for cost in set(costs[when.of_entry[idle], rows[idle]].tolist())):
        costs[when.span(when.of_entry[idle]), rows[idle]] = Polynomial((0.0,))  # it pays no constant cost
        columns["cost"] = costs
    return with_series(grid, units=columns)


def rating_table(grid: Grid, path: str | Path, zone: tzinfo = UTC) -> SideTable:
    """Other branches keep the case's ratings. A period of several steps takes the lowest."""
    table = read_table(path, _RATINGS.headed_by(grid.names("branches")))
    entries = Entries.of(
        table, grid, "branches", lambda: branches_named(table, grid), ("rating_mva",), zone, "rating"
    )
    none = entries.values[0] <= 0
    entries.fault(none, lambda _: "the rating is not above 0: give MVA, or list it in `planned_outages`")
    table.check()

    def apply(grid: Grid, times: RoundTimes | None) -> Grid:
        taken = entries.sampled(times, lambda lowest: lowest > 0)
        column = taken.periods.column(grid, "branches", "rating_mva")
        return with_series(grid, branches={"rating_mva": taken.written(column, taken.values[0])})

    return SideTable(entries.periods.axis, apply)


def branches_named(table: Table, grid: Grid) -> Ints:
    texts = table.texts("branch" if "branch" in table else "name")
    named = "branch" not in table or by_name(grid, "branches", texts)
    first = {text: index for index, text in reversed(list(enumerate(texts)))}
    rows = {text: table.row_named(i, grid, "branches", text, names_first=named) for text, i in first.items()}
    return np.array([rows[text] for text in texts], dtype=np.int64)
