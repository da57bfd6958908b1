"""The model's best responses over the whole round: each is a schedule, and proves a half-space."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.lp import LinearProgram, Solver, explain


@dataclass(frozen=True, eq=False)
class Question:
    """Minimise `cost - prices @ x + pulls @ |x - targets|`. Arrays are [period, coordinate]."""

    prices: Floats
    pulls: Floats
    targets: Floats


@dataclass(frozen=True, eq=False)
class Response:
    values: Floats  # by column
    duals: Floats  # by row
    point: Floats  # [period, coordinate]
    prices: Floats  # at which the point is a best response without any pull
    cost: float

    @property
    def vertex(self) -> Floats:
        return np.append(self.point, self.cost)

    @property
    def halfspace(self) -> Floats:
        normal = np.append(-self.prices, 1.0)
        return np.append(normal, normal @ self.vertex)


class Responder:
    def __init__(self, program: LinearProgram, coordinates: Ints, units: Floats) -> None:
        """`coordinates` is [period, coordinate], and `units` turns each into something like MW."""
        self._program, self._coordinates, self._units = program, coordinates, units
        self._solver = solver = Solver(program, devex=True)
        width, count = coordinates.size, len(program.cost)
        # Rows x - over + under - target = 0.
        empty = sparse.csc_array((len(program.row_lower), 3 * width))
        added = solver.add_columns(
            np.zeros(3 * width), np.zeros(3 * width), np.full(3 * width, np.inf), empty
        )
        self._misses, self._targets = added[: 2 * width], added[2 * width :]
        entries = np.concatenate([np.tile(units, len(coordinates)), np.repeat([-1.0, 1.0, -1.0], width)])
        at = np.tile(np.arange(width), 4), np.concatenate([coordinates.ravel(), added])
        matrix = sparse.csr_array((entries, at), (width, count + 3 * width))
        self._rows = solver.add_rows(np.zeros(width), np.zeros(width), matrix)

    def answer(self, question: Question) -> Response:
        """Raises the error for a model that is infeasible or unbounded."""
        program, solver = self._program, self._solver
        costs = program.cost.copy()
        costs[self._coordinates] -= question.prices
        solver.set_costs(np.arange(len(costs)), costs)
        solver.set_costs(self._misses, np.tile((question.pulls / self._units).ravel(), 2))
        targets = (question.targets * self._units).ravel()
        solver.set_bounds(self._targets, targets, targets)
        solution = solver.solve()
        if solution.status != "optimal":
            raise explain(replace(program, cost=costs), solution)
        values = solution.values[: len(costs)]
        pulled = solution.row_duals[self._rows].reshape(self._coordinates.shape) * self._units
        return Response(
            values,
            solution.row_duals[: len(program.row_lower)],
            values[self._coordinates],
            question.prices + pulled,
            float(program.cost @ values + program.offset),
        )
