"""A large fleet dispatched from its pool, without a column for each device."""

import numpy as np

from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch, Model
from gridseam.offers.pinning import Pinned
from gridseam.offers.pools.pooled import Pooling
from gridseam.offers.setpoints import mean_prices

_FORGONE = 1e-3  # of the fleet's bill


def dispatch_by_pool(model: Model, pooling: Pooling, setpoint: Setpoint) -> Dispatch | None:
    """None where each device must be asked: the setpoint is not the best mean of the offered schedules."""
    boundary = pooling.boundary
    if not pooling.is_large or len(boundary.buses) != 1 or boundary.security:
        return None
    if pooling.model.horizon(boundary).commitment:
        return None
    schedules = pooling.offered_schedules()
    pooled = pooling.with_pool(schedules, to_dispatch=True)
    pinned = Pinned(pooled, boundary, setpoint)
    if (solution := pinned.solve()).status != "optimal":
        return None
    if (prices := mean_prices([setpoint], boundary.periods)) is not None:
        bill = float(np.abs(prices) @ np.abs(schedules.draws[0].sum(axis=0)))
        if pinned.forgone(solution, *boundary.export_limits_mw()[0]) > _FORGONE * bill:
            return None
    solution = pinned.priced(solution) if model.has_prices else solution
    cost = solution.objective * boundary.period_hours
    return pooled.read(pinned.program, solution, boundary, pinned.periods, cost)
