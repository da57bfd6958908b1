"""Solves a program while it holds only the vertices and half-spaces that matter."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.tolerances import MISMATCH_MW
from gridseam.lp import Builder, LazyRows, LinearProgram, Rows, Solution, Solver
from gridseam.lp.lazy import solve_growing, violated
from gridseam.offers.vertices.embed_period import Cuts, Mix

# A set this small goes in whole.
_WHOLE = 150
# A set whose share is 0 has arbitrary duals, so pricing would add its vertices one slow pass at a time.
_WHOLE_IF_SHARED = 5000
_GAIN = 1e-9
# While vertices are missing, a row may be missed at this many times their typical price.
_PENALTY = 1e3
# The interior-point method beats a cold simplex from this many rows of linked periods, and from this many
# columns if there are `_WIDE` to a row, as with hundreds of feeders under a small grid.
_INTERIOR_SIZE, _WIDE = 8000, 100


@dataclass(eq=False)
class Pool:
    """The vertices or half-spaces of one set that are not in the program yet."""

    source: Mix | Cuts
    waiting: Bools
    columns: list[Ints] = field(default_factory=list)  # of the vertices added since the start

    @classmethod
    def of(cls, builder: Builder, source: Mix | Cuts) -> "Pool":
        """Add a first few: the extremes along each axis."""
        whole = _WHOLE_IF_SHARED if isinstance(source, Mix) and source.shared else _WHOLE
        waiting = np.full(len(source.entries), len(source.entries) > whole)
        if waiting.any():
            rows = source.entries
            if isinstance(source, Mix):
                rows = np.column_stack([rows[:, :-1], source.costs])
            else:
                rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
            waiting[rows.argmin(axis=0)] = waiting[rows.argmax(axis=0)] = False
        source.add(builder, np.flatnonzero(~waiting))
        return cls(source, waiting)

    def take(self, scores: Floats, threshold: float) -> Ints:
        """The waiting ones that score best, if above the threshold."""
        chosen = np.flatnonzero((scores > threshold) & self.waiting)
        batch = 8 + self.source.entries.shape[1] // 2
        if len(chosen) > batch:
            chosen = chosen[np.argpartition(-scores[chosen], batch)[:batch]]
        self.waiting[chosen] = False
        return chosen


class PricedProgram:
    """A program with pools. Its `elastic` rows may be missed, at `weights`, to find a first solution."""

    def __init__(
        self,
        program: LinearProgram,
        pools: list[Pool],
        elastic: Ints,
        weights: Floats,
        *,
        presolve: bool,
        linked: bool = False,
        lazy: Sequence[LazyRows] = (),
    ) -> None:
        self._lazy = lazy
        self.solver = Solver(program, presolve=presolve)
        self.costs = program.cost
        self._pools = [pool for pool in pools if pool.waiting.any()]
        self._elastic, self._weights = elastic, np.tile(weights, 2)
        self._rows = len(program.row_lower)
        wide = len(program.cost) >= max(_INTERIOR_SIZE, _WIDE * self._rows)
        self._interior = wide or (linked and self._rows >= _INTERIOR_SIZE)
        self._slacks, self._started = np.empty(0, dtype=np.int64), False
        self.nearest: Solution | None = None
        """After an infeasible solve: the solution that misses the elastic rows least, if there is one."""

    def solve(self) -> Solution:
        """The first call also finds out how near an infeasible program comes."""
        if self._started:
            return self._priced()
        self._started = True
        prices = [np.abs(r.source.costs).max() for r in self._pools if isinstance(r.source, Mix)]
        if prices:
            self._add_slacks(_PENALTY * (1 + float(np.median(prices))))
        if self._interior:
            self.solver.start_from_interior()
        solution = self._priced()
        if solution.status == "unbounded" and not prices:
            return solution
        if solution.status == "optimal" and not solution.values[self._slacks].any():
            self.solver.set_bounds(self._slacks, 0.0, 0.0)
            return solution
        if not prices:
            self._add_slacks(1.0)
        everything = np.arange(len(self.costs))
        self.solver.set_costs(everything, 0.0)
        self.solver.set_costs(self._slacks, self._weights)
        nearest = self._priced(cost_weight=0.0)
        if nearest.status != "optimal":
            return nearest
        misses = nearest.values[self._slacks]
        if misses.max(initial=0.0) > MISMATCH_MW:
            self.nearest = nearest
            return Solution("infeasible", np.nan, nearest.values, nearest.row_duals, nearest.reduced_costs)
        self.solver.set_costs(np.arange(len(self.costs)), self.costs)
        self.solver.set_bounds(self._slacks, 0.0, misses.clip(min=0.0))
        return self._priced()

    def add_rows(self, rows: Rows) -> Ints:
        self._rows += len(rows.lower)
        return self.solver.add_rows(rows.lower, rows.upper, rows.matrix)

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self.solver.set_bounds(columns, lower, upper)

    def misses(self, solution: Solution) -> Floats:
        """What had to be added to each elastic row."""
        over, under = solution.values[self._slacks].reshape(2, -1)
        return np.asarray(over - under)

    def _priced(self, cost_weight: float = 1.0) -> Solution:
        """Solve, and add from the pools, until nothing that waits would change the solution."""

        def grow(solution: Solution) -> bool:
            grown = [self._add_vertices(solution, cost_weight), self._add_cuts(solution)]
            if rows := violated(self._lazy, solution.values):
                self.add_rows(rows)
            return any(grown) or rows is not None

        solution = solve_growing(self.solver.solve, grow)
        if solution.status == "unbounded" and self._add_cuts(None):
            return solve_growing(self.solver.solve, grow)
        return solution

    def _add_slacks(self, penalty: float) -> None:
        count = 2 * len(self._elastic)
        signs = np.repeat([1.0, -1.0], count // 2)
        entries = sparse.csc_array(
            (signs, np.tile(self._elastic, 2), np.arange(count + 1)), (self._rows, count)
        )
        costs = penalty * self._weights
        self._slacks = self.solver.add_columns(costs, np.zeros(count), np.full(count, np.inf), entries)
        self.costs = np.concatenate([self.costs, np.zeros(count)])

    def _add_vertices(self, solution: Solution, cost_weight: float) -> bool:
        blocks, costs, first = [], [], len(self.costs)
        for pool in self._pools:
            if isinstance(mix := pool.source, Mix):
                gains = mix.entries @ solution.row_duals[mix.rows] - cost_weight * mix.costs
                if len(chosen := pool.take(gains, _GAIN)):
                    blocks.append((mix.rows, mix.entries[chosen]))
                    costs.append(mix.costs[chosen])
                    pool.columns.append(first + np.arange(len(chosen)))
                    first += len(chosen)
        if blocks:
            added = np.concatenate(costs)
            self.costs = np.concatenate([self.costs, added])
            limits = np.zeros(len(added)), np.full(len(added), np.inf)
            self.solver.add_columns(cost_weight * added, *limits, _stacked(blocks, self._rows).T)
        return bool(blocks)

    def _add_cuts(self, solution: Solution | None) -> bool:
        """Without a solution to judge them by, add all."""
        blocks, floors = [], []
        for pool in self._pools:
            if isinstance(cuts := pool.source, Cuts):
                if solution is None:
                    chosen = np.flatnonzero(pool.waiting)
                    pool.waiting[:] = False
                else:
                    chosen = pool.take(
                        cuts.floors - cuts.entries @ solution.values[cuts.columns], MISMATCH_MW
                    )
                if len(chosen):
                    blocks.append((cuts.columns, cuts.entries[chosen]))
                    floors.append(cuts.floors[chosen])
        if blocks:
            lower = np.concatenate(floors)
            self.add_rows(Rows(_stacked(blocks, len(self.costs)), lower, np.full(len(lower), np.inf)))
        return bool(blocks)


def _stacked(blocks: list[tuple[Ints, Floats]], width: int) -> sparse.csr_array:
    """Dense blocks of rows, each over its own columns, one under the other."""
    values = np.concatenate([block.ravel() for _, block in blocks])
    indices = np.concatenate([np.tile(at, len(block)) for at, block in blocks])
    lengths = np.repeat([len(at) for at, _ in blocks], [len(block) for _, block in blocks])
    matrix = sparse.csr_array((values, indices, np.append(0, np.cumsum(lengths))), (len(lengths), width))
    matrix.eliminate_zeros()
    return matrix
