"""Schedules that respect the network: each answers the bus prices that the best mean so far leaves."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats
from gridseam.core.errors import SolverError
from gridseam.core.network import Boundary
from gridseam.core.tolerances import FEASIBLE
from gridseam.lp import Builder, LinearProgram, Solution, Solver
from gridseam.lp.reduced import ReducedSolver
from gridseam.models.base import Model
from gridseam.offers.pools.schedules import Schedules
from gridseam.offers.tie_limits import build_within_reach

# Power that no schedule has costs this many times the dearest price. It is bought only to be of a mean.
_PENALTY = 1e3
_AT_A_TIME = 4


class Fitting:
    """The model without its devices, whose draws are a mean of the schedules."""

    def __init__(self, bare: Model, boundary: Boundary, schedules: Schedules) -> None:
        self.schedules, builder, buses = schedules, Builder(), schedules.answers.buses
        periods = bare.build(builder, boundary)
        self._exports = np.array([placed.columns[: len(boundary.buses)] for placed in periods])
        self._balance = np.array([placed.on_grid.balance[buses] for placed in periods]).T
        self._misses = builder.columns("power that no schedule has", np.zeros(2 * self._balance.size), np.inf)
        builder.add(self._balance.ravel(), self._misses.reshape(2, -1), [[1.0], [-1.0]])
        self._sum = builder.rows("the weights of the schedules", 1.0, 1.0)
        self._program = build_within_reach(builder, boundary, periods)
        self._solver = _reduced(self._program) or Solver(self._program, devex=True)
        self._chosen, self._values = list[int](), np.empty(0)

    @property
    def weights(self) -> Floats:
        """By schedule, in the last mean. Where there was none, the first has it all."""
        chosen, values = self._chosen[: len(self._values)], self._values
        if not len(values):
            chosen, values = [0], np.ones(1)
        return np.bincount(chosen, values, len(self.schedules.costs)).astype(np.float64)

    def fit(self, prices: Floats, most: int, worth: float) -> bool:
        """Add up to so many schedules that pay at these export prices. False: no mean fits the network.

        One must gain the share `worth` of what the fleet's whole range is worth.
        """
        schedules, known = self.schedules, len(self.schedules.costs)
        dearest = max(float(np.abs(self._program.cost).max()), float(np.abs(prices).max()), 1.0)
        costs = self._program.cost[self._exports] - prices[:, None]
        costs = np.r_[costs.ravel(), np.full(len(self._misses), _PENALTY * dearest)]
        least_gain = worth * schedules.answers.range_mw * (float(prices.std()) + 1e-3 * dearest)
        self._choose(schedules.bills(prices), np.inf)
        while (solution := self._solve(costs)).status == "optimal":
            self._values = solution.values[len(self._program.cost) :]
            fits = bool(solution.values[self._misses].sum() <= FEASIBLE)
            bus_prices = solution.row_duals[self._balance]
            enough = solution.row_duals[self._sum[0]] - (least_gain if fits else 0.0)
            if self._choose(schedules.bills(bus_prices), enough):
                continue
            if len(schedules.costs) == known + most:
                return fits
            schedules.add_answers(bus_prices[None])
            if not self._choose(schedules.bills(bus_prices), enough):
                schedules.drop_last()
                return fits
        return False

    def _choose(self, bills: Floats, enough: float) -> bool:
        """Give the solver the cheapest schedules below this bill. They are dense, and few are used."""
        bills[self._chosen] = np.inf
        new = [i for i in np.argsort(bills, kind="stable")[:_AT_A_TIME].tolist() if bills[i] < enough]
        self._add(new)
        self._chosen += new
        return bool(new)

    def _solve(self, costs: Floats) -> Solution:
        """With these costs of exports and misses. Only the whole program may say that there is no optimum."""
        columns = np.r_[self._exports.ravel(), self._misses]
        if isinstance(self._solver, ReducedSolver):
            with suppress(SolverError):
                self._solver.set_costs(columns, costs)
                if (solution := self._solver.solve()).status == "optimal":
                    return solution
            self._solver = Solver(self._program, devex=True)
            self._add(self._chosen)
        self._solver.set_costs(columns, costs)
        return self._solver.solve()

    def _add(self, chosen: list[int]) -> None:
        if not (count := len(chosen)):
            return
        values = np.array([np.append(-self.schedules.draws[i], 1.0) for i in chosen])
        rows = np.append(self._balance.ravel(), self._sum)
        which, at = np.nonzero(np.abs(values) > 1e-9)
        entries = sparse.csc_array(
            (values[which, at], (rows[at], which)), (len(self._program.row_lower), count)
        )
        costs = np.array(self.schedules.costs)[chosen]
        self._solver.add_columns(costs, np.zeros(count), np.full(count, np.inf), entries)


def _reduced(program: LinearProgram) -> ReducedSolver | None:
    """A schedule enters every balance, which fills the simplex's factors. The limits that bind are fewer."""
    states, equations = (np.flatnonzero(np.asarray(marks)) for marks in (program.states, program.equations))
    with suppress(SolverError):
        return ReducedSolver(program, states, equations) if len(states) == len(equations) > 0 else None
    return None
