"""A large fleet dispatched from its pool, without a column for each device."""

import numpy as np

from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch, Model
from gridseam.offers.pinning import Pinned
from gridseam.offers.pools.pooled import Pooling
from gridseam.offers.setpoints import mean_prices

MANY_COLUMNS = 30_000
_FORGONE = 1e-3  # of the fleet's bill


def dispatch_by_pool(model: Model, boundary: Boundary, setpoint: Setpoint) -> Dispatch | None:
    """None where each device must be asked: the setpoint is not the best mean of a cold round's schedules."""
    pooling = Pooling.of(model.grid_model(), boundary)
    if not pooling or pooling.has_units or pooling.fleet.free.sum() < MANY_COLUMNS:
        return None
    if (
        len(boundary.buses) != 1
        or model.nonlinear()
        or boundary.security
        or pooling.model.horizon(boundary).commitment
    ):
        return None
    schedules, fitting = pooling.schedules()
    pooled = pooling.with_pool(schedules, to_dispatch=True)
    pinned = Pinned(pooled, boundary, setpoint)
    if fitting is None or (solution := pinned.solve()).status != "optimal":
        return None
    if (prices := mean_prices([setpoint], boundary.periods)) is not None:
        fitting.fit(prices, 0)
        income = float(prices @ setpoint.exports_mw[boundary.buses[0]])
        bill = float(np.abs(prices) @ np.abs(schedules.draws[0].sum(axis=0)))
        if solution.objective - income - fitting.objective > _FORGONE * bill:
            return None
    solution = pinned.priced(solution) if model.has_prices else solution
    cost = solution.objective * boundary.period_hours
    return pooled.read(pinned.program, solution, boundary, pinned.periods, cost)
