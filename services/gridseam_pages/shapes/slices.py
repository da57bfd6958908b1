"""A slice through the convex hull of many points, traced from inside by linear programs."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam.errors import SolverError
from gridseam.lp import LinearProgram, Solver
from gridseam_pages.shapes.body import Body, body_of

_TOLERANCE = 1e-3
_MISS = 1e-6
_BATCH = 30


@dataclass(frozen=True)
class Slice:
    body: Body
    complete: bool
    """False: time ran out, and the true slice is larger."""


def slice_of(
    vertices: Floats, axes: tuple[int, int], fixed: Mapping[int, float], budget_s: float
) -> Slice | None:
    """Cost over two columns, with the `fixed` ones held and any others free. None if no point is found.

    The budget is in processor time, so that a busy machine draws the same slice.
    """
    deadline = time.thread_time() + budget_s
    shown = vertices[:, [*axes, -1]]
    mixes = _Mixes(vertices[:, list(fixed)], np.array(list(fixed.values())), deadline)
    points: list[Floats] = []
    try:
        if not mixes.reach_target():
            return None
        span = np.ptp(shown, axis=0).clip(min=1e-9)
        directions = np.array([[0, 0, 1], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]) / span
        tried: set[tuple[float, ...]] = set()
        while True:
            known = len(points)
            for direction in directions:
                key = tuple(np.round(direction * span / np.linalg.norm(direction * span), 6))
                if key in tried:
                    continue
                tried.add(key)
                point = mixes.least(shown @ direction) @ shown[mixes.members]
                if not points or (np.array(points) @ direction).min() - point @ direction > _TOLERANCE:
                    points.append(point)
                if time.thread_time() > deadline:
                    return Slice(body_of(np.array(points)), complete=False)
            body = body_of(np.array(points))
            if len(points) == known:
                return Slice(body, complete=True)
            directions = body.supports
    except SolverError:
        return Slice(body_of(np.array(points)), complete=False) if points else None


class _Mixes:
    """The convex combinations of some points that hit a target. Points join the program as they pay."""

    def __init__(self, points: Floats, target: Floats, deadline: float) -> None:
        span = np.ptp(points, axis=0).clip(min=1e-3)
        self._columns = np.column_stack([(points - target) / span, np.ones(len(points))])
        self._deadline = deadline
        rows = self._columns.shape[1]
        sums = np.append(np.zeros(rows - 1), 1.0)
        misses = sparse.csr_array(np.hstack([np.eye(rows), -np.eye(rows)]))
        self._misses = np.arange(2 * rows)
        program = LinearProgram(
            np.ones(2 * rows), np.zeros(2 * rows), np.full(2 * rows, np.inf), misses, sums, sums
        )
        self._solver = Solver(program, primal=True, presolve=False)
        self._values = np.zeros(2 * rows)
        self.members = np.empty(0, dtype=np.int64)

    def reach_target(self) -> bool:
        self.least(np.zeros(len(self._columns)))
        missed = self._values[self._misses].clip(min=0)
        self._solver.set_costs(self._misses, 0.0)
        self._solver.set_bounds(self._misses, 0.0, missed)
        return bool(missed.max() <= _MISS)

    def least(self, costs: Floats) -> Floats:
        """The weight of each of `members` in the cheapest combination, or the best one by the deadline."""
        costs = (costs - costs.min()) / (np.ptp(costs) or 1.0)
        first = len(self._misses)
        if len(self.members):
            self._solver.set_costs(first + np.arange(len(self.members)), costs[self.members])
        while True:
            solution = self._solver.solve()
            if solution.status != "optimal":
                raise SolverError("the slice was lost to rounding")
            self._values = solution.values
            reduced = costs - self._columns @ solution.row_duals
            reduced[self.members] = 0.0
            paying = np.flatnonzero(reduced < -1e-7)
            best = paying[np.argsort(reduced[paying])[:_BATCH]]
            if not len(best) or time.thread_time() > self._deadline:
                return solution.values[first:]
            entries = sparse.csc_array(self._columns[best].T)
            self._solver.add_columns(costs[best], np.zeros(len(best)), np.full(len(best), np.inf), entries)
            self.members = np.append(self.members, best)
