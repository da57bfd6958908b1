"""The most that a participant could earn at the prices of its setpoint."""

import numpy as np

from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder, Solver
from gridseam.models.base import PeriodColumns
from gridseam.offers.setpoints import prices_at, values_at
from gridseam.offers.tie_limits import build_within_reach


def gain_by_leaving(
    builder: Builder, periods: list[PeriodColumns], boundary: Boundary, setpoint: Setpoint, cost: float
) -> float | None:
    """Over all periods, for the set in `builder`, which serves the setpoint at `cost`. None: not known.

    Switches may take any value from 0 to 1 here, so no commitment gains more.
    """
    program = build_within_reach(builder, boundary, periods)
    columns = np.concatenate([period.columns for period in periods])
    prices, targets = (
        np.concatenate([read(period.coordinates, setpoint, t) for t, period in enumerate(periods)])
        for read in (prices_at, values_at)
    )
    if np.isnan(prices).any() or np.isnan(targets).any():
        return None
    program.cost[columns] -= prices
    if (solution := Solver(program).solve()).status != "optimal":
        return None
    return max(0.0, cost - boundary.period_hours * (solution.objective + float(prices @ targets)))
