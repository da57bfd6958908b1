"""One period of an offer of vertices, seen along its exports."""

import time
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats
from gridseam.core.errors import SolverError
from gridseam.lp import LinearProgram, Solver
from gridseam_pages.shapes.tracing import Traced, trace

_MISS = 1e-6
_BATCH = 30


class VertexSet:
    def __init__(self, vertices: Floats) -> None:
        self._vertices = vertices

    @property
    def widths(self) -> Floats:
        return np.asarray(np.ptp(self._vertices, axis=0))

    @property
    def middle(self) -> Floats:
        return np.asarray(self._vertices.mean(axis=0))

    def seen(
        self, sums: Sequence[Sequence[int]], fixed: Mapping[int, float], budget_s: float
    ) -> Traced | None:
        """Cost over one or two sums of columns, with the `fixed` ones held. None if no point is found."""
        vertices, deadline = self._vertices, time.thread_time() + budget_s
        shown = np.column_stack([vertices[:, list(each)].sum(axis=1) for each in (*sums, [-1])])
        if not fixed:
            return Traced(shown)
        mixes = _Mixes(vertices[:, list(fixed)], np.array(list(fixed.values())), deadline)
        if not mixes.reach_target():
            return None
        return trace(lambda way: mixes.least(shown @ way) @ shown[mixes.members], len(sums), deadline)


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
        try:
            self.least(np.zeros(len(self._columns)))
        except SolverError:
            return False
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
