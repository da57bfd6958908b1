"""The table of the units that may start and stop."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, raise_faults
from gridseam.core.text import listed
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.grid import Grid, Units
from gridseam.grids.series import by_period, holding
from gridseam.grids.tables.table import Layout, Table, read_table
from gridseam.grids.tables.units import UNIT_COLUMNS, units_named

EVERY_UNIT = "all"
"""In place of a table's path."""

# Each is a column of `Units` too.
_COLUMNS = {
    "min_up_h": ("min_up", "min_up_time", "min_up_time_h", "min_up_time_hr", "min_up_hours"),
    "min_down_h": ("min_down", "min_down_time", "min_down_time_h", "min_down_time_hr", "min_down_hours"),
    "initial_h": ("initial_hours",),
    "start_cost": ("startup_cost", "hot_start_cost"),
    "stop_cost": ("shutdown_cost",),
    **dict.fromkeys(("initial_mw", "warm_after_h", "warm_start_cost", "cold_after_h", "cold_start_cost"), ()),
    **dict.fromkeys(("start_max_mw", "stop_max_mw", "start_min_mw", "stop_min_mw"), ()),
    **dict.fromkeys(("ramp_up_mw", "ramp_down_mw"), ()),
}
_SIGNED = ("initial_h", "initial_mw", "start_min_mw", "stop_min_mw")
_LAYOUT = Layout({**UNIT_COLUMNS, **_COLUMNS, "must_run": ()}, needs=[["unit", "name", "bus"]])


def with_commitment(grid: Grid, path: str | Path, limits_follow: bool = False) -> Grid:
    """The grid in which the table's units may start and stop. A blank cell keeps what the case says.

    With `limits_follow`, a later table may widen the units' limits, so the case's do not bound `initial_mw`.
    """
    table = read_table(path, _LAYOUT)
    units, given = units_named(table, grid), {key: table.numbers(key) for key in _COLUMNS}
    given["status"] = np.where(table_flags(table, "must_run"), 1.0, np.nan)
    first: dict[int, int] = {}
    for index, unit in enumerate(units.tolist()):
        if unit >= 0 and (earlier := first.setdefault(unit, index)) != index:
            table.fault(
                index, f"unit {grid.label('units', unit)} is in row {table.row_number(earlier)}: keep one"
            )
    merged = {
        key: np.where(np.isnan(new), getattr(grid.units, key)[units], new) for key, new in given.items()
    }
    _check(table, grid, units, given, merged)
    if not limits_follow:
        _check_initial_mw(table, grid, units, given["initial_mw"])
    table.check()

    def changed(key: str, old: Floats) -> Floats:
        new = np.array(old)
        new[..., units] = np.where(np.isnan(given[key]), new[..., units], given[key])
        return new

    columns = {key: changed(key, getattr(grid.units, key)) for key in given}
    committable = grid.units.committable | np.isin(np.arange(len(grid.units.on)), units)
    grid = replace(grid, units=replace(grid.units, committable=committable, **columns))  # type: ignore[arg-type]
    if table.unread:
        note = f"the commitment table has unknown columns, which were not read: {listed(table.unread)}. "
        note += "Rename one that should count, such as to `must_run` or `initial_h`, and start others with #"
        grid = replace(grid, notes=(*grid.notes, note))
    if grid.series is None:
        return grid
    varying = {
        (name, key): changed(key, values) if name == "units" and key in given else values
        for (name, key), values in grid.series.columns.items()
    }
    return holding(grid, replace(grid.series, columns=varying))


def with_every_unit_committable(grid: Grid) -> Grid:
    """Each unit that costs something merely by being on may stop, at the case's own start and stop costs."""
    table, (low, high) = grid.units, (by_period(grid, "units", key) for key in ("min_mw", "max_mw"))
    idle_cost = np.array([cost is not None and cost.at(0.0) > 0 for cost in table.cost], dtype=bool)
    generates = (low >= 0).all(axis=0) & (high > 0).any(axis=0) & np.isfinite(high).all(axis=0)
    chosen = generates & ((low > 0).any(axis=0) | idle_cost) & table.on & ~table.infeed
    costs = np.stack([table.start_cost, table.stop_cost])
    if len(wrong := np.flatnonzero(chosen & ~(np.isfinite(costs) & (costs >= 0)).all(axis=0))):
        cause = f"unit {listed([grid.label('units', row) for row in wrong])} has no usable start or stop cost"
        raise_faults([Fault(cause, "give numbers of 0 or more in gencost")], grid.name)
    return replace(grid, units=replace(table, committable=table.committable | chosen))


def commitment_text(units: Units) -> str:
    """The table that `with_commitment` reads back to the same units, by their numbers."""
    rows = np.flatnonzero(units.committable)
    columns = {key: getattr(units, key)[rows] for key in _COLUMNS} | {"must_run": units.status[rows]}
    for kind in ("warm", "cold"):
        never = np.isinf(columns[f"{kind}_after_h"])
        columns[f"{kind}_start_cost"] = np.where(never, np.nan, columns[f"{kind}_start_cost"])
    kept = {"unit": rows + 1} | {key: each for key, each in columns.items() if np.isfinite(each).any()}
    cells = zip(*(each.tolist() for each in kept.values()), strict=True)
    lines = [",".join(repr(value) if np.isfinite(value) else "" for value in row) for row in cells]
    return "\n".join([",".join(kept), *lines, ""])


def table_flags(table: Table, column: str) -> list[bool]:
    """A column of yes and no. Blank is no."""
    texts = [text.lower() for text in table.texts(column)]
    yes, no = ("1", "1.0", "yes", "y", "true", "x"), ("", "0", "0.0", "no", "n", "false")
    for index, text in enumerate(texts):
        if text not in yes + no:
            table.fault(index, f"{column} is {text!r}: write yes or no")
    return [text in yes for text in texts]


def _check_initial_mw(table: Table, grid: Grid, units: Ints, initial_mw: Floats) -> None:
    """Between 0 and its minimum, a unit may be on its way up or down."""
    least = by_period(grid, "units", "min_mw")[:, units].min(axis=0, initial=0.0)
    most = by_period(grid, "units", "max_mw")[:, units].max(axis=0, initial=0.0)
    outside = (initial_mw < least - ROUNDING_MW) | (initial_mw > most + ROUNDING_MW)
    for i in np.flatnonzero(outside & (units >= 0)):
        cause = f"initial_mw is {initial_mw[i]:g}, but the unit can only give {least[i]:g} to {most[i]:g} MW"
        table.fault(i, f"{cause}: correct it, or leave it blank")


def _check(table: Table, grid: Grid, units: Ints, given: dict[str, Floats], own: dict[str, Floats]) -> None:
    """`own` is what each unit has once the table is applied."""
    low, high = (by_period(grid, "units", key)[:, units] for key in ("min_mw", "max_mw"))
    warm, cold = np.isfinite(own["warm_after_h"]), np.isfinite(own["cold_after_h"])
    before_cold = np.where(warm, own["warm_start_cost"], own["start_cost"])
    checks = [(own[key] < 0, f"{key} is below 0: use 0 or more") for key in _COLUMNS if key not in _SIGNED]
    checks += [
        (
            ~np.isfinite(own["start_cost"] + own["stop_cost"]),
            "the case has no usable start or stop cost: give both",
        ),
        (
            given["initial_h"] == 0,
            "initial_h is 0: give the hours on, the hours off with a minus, or a blank",
        ),
        (
            (own["initial_h"] < 0) & (np.abs(own["initial_mw"]) > 0),
            "it is off, yet initial_mw is not 0: correct one",
        ),
        (
            ~np.isfinite(high - low).all(axis=0),
            "the unit has no limit, so it cannot be switched: give it one",
        ),
        (
            warm & cold & (own["warm_after_h"] >= own["cold_after_h"]),
            "warm_after_h must be below cold_after_h",
        ),
        (
            (warm & (own["warm_start_cost"] < own["start_cost"]))
            | (cold & (own["cold_start_cost"] < before_cold)),
            "a start costs less after a longer time off: let the costs rise from hot to cold",
        ),
    ]
    checks += [
        (
            np.isnan(given[f"{kind}_after_h"]) != np.isnan(given[f"{kind}_start_cost"]),
            f"{kind}_after_h and {kind}_start_cost go together: give both or neither",
        )
        for kind in ("warm", "cold")
    ]
    checks += [
        (given[f"{edge}_max_mw"] < low.min(axis=0), f"{edge}_max_mw is below its least output: raise it")
        for edge in ("start", "stop")
    ]
    for wrong, message in checks:
        for index in np.flatnonzero(wrong & (units >= 0)):
            table.fault(index, message)
