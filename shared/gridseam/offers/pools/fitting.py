"""Schedules that respect the network: each answers the bus prices that the best mean so far leaves."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats
from gridseam.core.network import Boundary
from gridseam.core.tolerances import FEASIBLE
from gridseam.lp import Builder, Solver
from gridseam.models.base import Model
from gridseam.offers.pools.schedules import Schedules
from gridseam.offers.tie_limits import build_within_reach

# Power that no schedule has costs this many times the dearest price. It is bought only to be of a mean.
_PENALTY = 1e3
_WORTH_ADDING = 1e-4  # of what the fleet's whole range is worth


class Fitting:
    """The model without its devices, whose draws are a mean of the schedules."""

    def __init__(self, bare: Model, boundary: Boundary, schedules: Schedules) -> None:
        self.schedules, builder, fleet = schedules, Builder(), schedules.answers.fleet
        periods = bare.build(builder, boundary)
        self._exports = np.array([placed.columns[: len(boundary.buses)] for placed in periods])
        self._balance = np.array([placed.on_grid.balance[fleet.buses] for placed in periods]).T
        self._misses = builder.columns("power that no schedule has", np.zeros(2 * self._balance.size), np.inf)
        builder.add(self._balance.ravel(), self._misses.reshape(2, -1), [[1.0], [-1.0]])
        self._sum = builder.rows("the weights of the schedules", 1.0, 1.0)
        self._program = build_within_reach(builder, boundary, periods)
        self._solver, self._count = Solver(replace(self._program), devex=True), 0
        self._range_mw = float((fleet.high - fleet.low).sum())
        self.weights, self.objective = np.ones(1), np.inf

    def fit(self, prices: Floats, most: int) -> bool:
        """Add up to so many schedules that pay at these export prices. False: no mean fits the network."""
        solver, schedules = self._solver, self.schedules
        dearest = max(float(np.abs(self._program.cost).max()), float(np.abs(prices).max()), 1.0)
        solver.set_costs(self._exports.ravel(), (self._program.cost[self._exports] - prices[:, None]).ravel())
        solver.set_costs(self._misses, _PENALTY * dearest)
        least_gain = _WORTH_ADDING * self._range_mw * (float(prices.std()) + 1e-3 * dearest)
        for left in range(most, -1, -1):
            self._add_new_schedules()
            if (solution := solver.solve()).status != "optimal":
                return False
            self.weights, self.objective = solution.values[len(self._program.cost) :], solution.objective
            fits = bool(solution.values[self._misses].sum() <= FEASIBLE)
            if not left:
                break
            bus_prices = solution.row_duals[self._balance]
            schedules.add_answer(bus_prices)
            bill = schedules.costs[-1] + float((bus_prices * schedules.draws[-1]).sum())
            if solution.row_duals[self._sum[0]] - bill <= (least_gain if fits else 0.0):
                schedules.drop_last()
                break
        return fits

    def _add_new_schedules(self) -> None:
        draws, costs = self.schedules.draws[self._count :], self.schedules.costs[self._count :]
        if not (count := len(costs)):
            return
        values = np.column_stack([-np.reshape(draws, (count, -1)), np.ones(count)])
        rows = np.append(self._balance.ravel(), self._sum)
        which, at = np.nonzero(np.abs(values) > 1e-9)
        entries = sparse.csc_array(
            (values[which, at], (rows[at], which)), (len(self._program.row_lower), count)
        )
        self._solver.add_columns(np.array(costs), np.zeros(count), np.full(count, np.inf), entries)
        self._count += count
