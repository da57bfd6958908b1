"""Where the chords of a curved cost lie."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import InputError
from gridseam.grids.costs import linearise
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period

# A range is wide if it is this many times what the unit can deliver. It is wide too if it exceeds that at
# all, while all units together could deliver the second figure times the load and the ties.
_WIDE, _WIDE_FLEET = 5.0, 10.0


def unit_chords(grid: Grid, row: int, segments: int) -> tuple[list[float], list[float], float]:
    """`linearise` for a unit of `Grid.at`. Raises InputError for a cost that no linear program can hold."""
    units = grid.units
    if (cost := units.cost[row]) is None:
        own = "" if grid.phases else "a gencost table, or "
        raise InputError(f"it has no cost: add {own}a row for it in a side table of unit costs")
    reach = float(units.reach_min_mw[row]), float(units.reach_max_mw[row])
    fine = reach if math.isfinite(reach[1] - reach[0]) else None
    return linearise(cost, float(units.min_mw[row]), float(units.max_mw[row]), segments, fine)


def with_reach(grid: Grid, ties_mw: Mapping[int, float] = {}) -> Grid:
    """Mark what each unit with a wide range can deliver, so that its chords are laid there.

    `ties_mw` is what can enter or leave at each boundary bus. A mark stays once it is made: the parts of a
    split grid keep those of the whole. An ordinary range is marked as unlimited.
    """
    units = grid.units
    open_rows = np.isnan(units.reach_max_mw)
    if not open_rows.any():
        return grid
    low, high = by_period(grid, "units", "min_mw").min(axis=0), by_period(grid, "units", "max_mw").max(axis=0)
    least, most = _deliverable_mw(grid, ties_mw)
    least, most = np.clip(least, low, high), np.clip(most, low, high)
    with np.errstate(invalid="ignore"):
        need_mw = by_period(grid, "buses", "load_mw").sum(axis=1).max() + sum(ties_mw.values())
        fleet_mw = np.minimum(most, need_mw)[grid.live_units()].sum()
        factor = 1.0 if fleet_mw > _WIDE_FLEET * need_mw > 0 else _WIDE
        wide = (high - low > factor * (most - least)) & (most > least)
    marked = replace(
        units,
        reach_min_mw=np.where(open_rows, np.where(wide, least, -np.inf), units.reach_min_mw),
        reach_max_mw=np.where(open_rows, np.where(wide, most, np.inf), units.reach_max_mw),
    )
    return replace(grid, units=marked)


def _deliverable_mw(grid: Grid, ties_mw: Mapping[int, float]) -> tuple[Floats, Floats]:
    """The least and most output of each unit, in any period, that its island and its own bus can balance."""
    count, live = len(grid.buses.on), grid.live_branches()

    def most(table: str, key: str, sign: float = 1.0) -> Floats:
        return np.asarray((sign * by_period(grid, table, key)).max(axis=0, initial=0.0))

    def by_bus(numbers: ArrayLike, values: ArrayLike) -> Floats:
        rows = grid.positions(np.asarray(numbers, dtype=np.int64))
        return np.bincount(rows, np.asarray(values), count).astype(float)

    links = np.maximum(most("dc_lines", "max_mw"), most("dc_lines", "min_mw", -1))
    links = np.where([line.on for line in grid.dc_lines], links, 0.0)
    gain = 1 + np.abs(by_period(grid, "dc_lines", "loss_share")).max(axis=0)
    outside = by_bus([*ties_mw], [*ties_mw.values()]) + sum(
        by_bus([getattr(line, end) for line in grid.dc_lines], links * gain) for end in ("from_bus", "to_bus")
    )
    rating = most("branches", "rating_mva")[live]
    carried = by_bus(grid.branches.from_bus[live], rating) + by_bus(grid.branches.to_bus[live], rating)
    load = (by_period(grid, "buses", "load_mw") + grid.buses.shunt_mw) * grid.buses.on
    at, island = grid.positions(grid.units.bus), grid.islands()
    on = grid.units.on & grid.buses.on[at]

    def absorbed(sign: float, unit_key: str, store_key: str) -> Floats:
        stores = by_bus(grid.stores.bus, np.where(grid.stores.on, most("stores", store_key), 0.0))
        fixed = (sign * load).max(axis=0).clip(min=0) + outside + stores
        units = np.where(on, most("units", unit_key, -sign), 0.0)
        in_island = np.bincount(island, fixed)[island[at]] + _of_others(units, island[at])
        return np.asarray(np.minimum(in_island, (fixed + carried)[at] + _of_others(units, at)))

    return -absorbed(-1, "max_mw", "max_discharge_mw"), absorbed(1, "min_mw", "max_charge_mw")


def _of_others(values: Floats, group: Ints) -> Floats:
    """For each row, the sum of the other rows of its group."""
    unlimited = np.isinf(values)
    finite = np.where(unlimited, 0.0, values)
    others = np.bincount(group, finite)[group] - finite
    return np.where(np.bincount(group, unlimited)[group] > unlimited, np.inf, others)
