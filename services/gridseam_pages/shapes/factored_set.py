"""One period of a factored offer, seen along its exports. The rows between periods are left out."""

import time
from collections.abc import Mapping, Sequence

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import SolverError
from gridseam.lp import Builder, Solver, solve_lazily
from gridseam.offers.offer import AnyOffer
from gridseam_pages.shapes.tracing import Traced, trace

# A setpoint meets the offer's rows only to a solver's tolerance.
_SLACK = 1e-6


class FactoredSet:
    def __init__(self, offer: AnyOffer, period: int) -> None:
        builder = Builder()
        embedded = offer.embed(builder, period=period)
        self._program, self._columns, self._lazy = builder.build(), embedded.periods[0].columns, embedded.lazy
        self._solver = Solver(self._program, presolve=False)
        self._found: list[Floats] = []

    @property
    def widths(self) -> Floats:
        """Between each coordinate's own limits: its true range would take two solves."""
        return np.asarray((self._program.upper - self._program.lower)[self._columns])

    @property
    def middle(self) -> Floats:
        """The mean of the points that have been seen."""
        return np.asarray(np.mean(self._found, axis=0))

    def seen(
        self, sums: Sequence[Sequence[int]], fixed: Mapping[int, float], budget_s: float
    ) -> Traced | None:
        """Cost over one or two sums of columns, with the `fixed` ones held. None if no point is found."""
        program, deadline = self._program, time.thread_time() + budget_s
        shown = np.vstack([np.zeros((len(sums), len(program.cost))), program.cost])
        for row, columns in enumerate(sums):
            shown[row, self._columns[list(columns)]] = 1.0
        offsets = np.append(np.zeros(len(sums)), program.offset)

        def least(direction: Floats) -> Floats:
            costs = direction @ shown
            self._solver.set_costs(np.arange(len(costs)), 1e3 * costs / (np.abs(costs).max() or 1.0))
            solution = solve_lazily(self._solver, self._lazy)
            if solution.status != "optimal":
                raise SolverError(f"the offer is {solution.status} there")
            self._found.append(solution.values[self._columns])
            return np.asarray(shown @ solution.values + offsets)

        held, at = self._columns[list(fixed)], np.array(list(fixed.values()))
        lower, upper = program.lower[held], program.upper[held]
        if (at < lower - _SLACK).any() or (at > upper + _SLACK).any():
            return None
        self._solver.set_bounds(held, at - _SLACK, at + _SLACK)
        traced = trace(least, len(sums), deadline)
        self._solver.set_bounds(held, lower, upper)
        return traced
