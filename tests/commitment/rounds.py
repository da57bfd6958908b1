"""A day of the reference as gridseam's models."""

import math
from dataclasses import replace

import numpy as np

from gridseam import Consent
from tests.clearing.random_grid import grid_of
from tests.commitment.reference import CHORDS, checked_cost
from tests.support.rounds import areas_of

SHARED, OWN = Consent(form="factored", commit="shared"), Consent(form="factored")


def areas(day, folder, **terms):
    """Its split, network and models."""
    grid, units = grid_of(day.case, folder), day.units
    keys = ("min_up_h", "min_down_h", "initial_h", "initial_mw", "stop_cost")
    columns = {key: np.array([getattr(unit, key) for unit in units], float) for key in keys}
    tiers = np.array([[*unit.start_costs, *[(math.inf, 0.0)] * 2][:3] for unit in units])
    table = replace(
        grid.units,
        committable=np.array([unit.listed for unit in units]),
        status=np.array([1.0 if unit.must_run else math.nan for unit in units]),
        start_cost=tiers[:, 0, 1],
        warm_after_h=tiers[:, 1, 0],
        warm_start_cost=tiers[:, 1, 1],
        cold_after_h=tiers[:, 2, 0],
        cold_start_cost=tiers[:, 2, 1],
        # Equal chords, as in the reference, also for a unit far larger than the load.
        reach_min_mw=np.full(len(units), -np.inf),
        reach_max_mw=np.full(len(units), np.inf),
        **columns,
    )
    split, models = areas_of(replace(grid, units=table), load_scale=day.scales.tolist(), cost_segments=CHORDS)
    terms |= {"periods": len(day.scales), "period_minutes": 60 * day.hours}
    return split, split.network.model_copy(update=terms), models


def schedule(split, dispatches):
    """Status and output, as [period, unit] of the whole case."""
    mw = {name: each.generation_mw for name, each in dispatches.items()}
    on = {name: each.committed or np.ones(np.shape(mw[name])) for name, each in dispatches.items()}
    return split.generation_mw(on) > 0, split.generation_mw(mw)


def cost_of(day, split, dispatches):
    return checked_cost(day, *schedule(split, dispatches))
