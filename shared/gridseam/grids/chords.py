"""Curved costs as chords: where they lie, and how far they can be from the curve."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError
from gridseam.grids.costs import Polynomial, is_curved, linearise
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period

# A range is wide if it is this many times what the unit can deliver.
_WIDE = 3.0


def unit_chords(grid: Grid, row: int, segments: int) -> tuple[list[float], list[float], float]:
    """`linearise` for a unit of `Grid.at`. Raises InputError for a cost that no linear program can hold."""
    units = grid.units
    if (cost := units.cost[row]) is None:
        raise InputError("it has no cost: add a gencost table, or a side table of unit costs")
    reach = float(units.reach_min_mw[row]), float(units.reach_max_mw[row])
    fine = reach if math.isfinite(reach[1] - reach[0]) else None
    return linearise(cost, float(units.min_mw[row]), float(units.max_mw[row]), segments, fine)


def chord_error(grid: Grid, output_mw: Floats, segments: int) -> Floats:
    """By unit of `Grid.at`, per hour: the most by which a chord at this output lies above the curve.

    At an optimum, the price that a unit sees lies between the slopes of those chords. At that price the
    curve's own best output lies under them too. So the optimum on the curves is lower by at most the sum.
    """
    errors = np.zeros(len(grid.units.on))
    for row in grid.live_units().tolist():
        cost, near = grid.units.cost[row], 1e-6 * max(1.0, abs(output_mw[row]))
        if isinstance(cost, Polynomial) and is_curved(cost):
            for left, right in pairwise(unit_chords(grid, row, segments)[0]):
                if left - near <= output_mw[row] <= right + near:
                    errors[row] = max(errors[row], cost.sag(left, right))
    return errors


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
        wide = (high - low > _WIDE * (most - least)) & (most > least)
    marked = replace(
        units,
        reach_min_mw=np.where(open_rows, np.where(wide, least, -np.inf), units.reach_min_mw),
        reach_max_mw=np.where(open_rows, np.where(wide, most, np.inf), units.reach_max_mw),
    )
    return replace(grid, units=marked)


def _deliverable_mw(grid: Grid, ties_mw: Mapping[int, float]) -> tuple[Floats, Floats]:
    """The least and most output of each unit that the rest of the grid could balance, in any period."""
    live = grid.units.on & grid.buses.on[grid.positions(grid.units.bus)]
    load = (by_period(grid, "buses", "load_mw") + grid.buses.shunt_mw) * grid.buses.on
    outside = sum(ties_mw.values())
    takes = np.where(live, -by_period(grid, "units", "min_mw").min(axis=0), 0.0).clip(min=0)
    gives = np.where(live, by_period(grid, "units", "max_mw").max(axis=0), 0.0).clip(min=0)
    charge, discharge = (
        by_period(grid, "stores", key).max(axis=0).sum() for key in ("max_charge_mw", "max_discharge_mw")
    )
    drawn = load.clip(min=0).sum(axis=1).max() + outside + charge
    fed = -load.clip(max=0).sum(axis=1).min() + outside + discharge
    return -(fed + _of_others(gives)), drawn + _of_others(takes)


def _of_others(values: Floats) -> Floats:
    """For each row, the sum of all the other rows."""
    unlimited = np.isinf(values)
    finite = np.where(unlimited, 0.0, values)
    return np.where(unlimited.sum() > unlimited, np.inf, finite.sum() - finite)
