"""What a projection asks of a model: its best point in a direction, and the half-space that proves it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import SolverError
from gridseam.lp import LinearProgram, Solution, Solver, explain
from gridseam.projection import simplex
from gridseam.projection.answers import Tables, answer
from gridseam.projection.condense import Condensed

# Above this many entries, a dense pivot costs more than a sparse one.
_MAX_TABLEAU = 400_000
# Directions are solved in runs of fixed length from the same start, so threads do not change the result.
_RUN = 192
# Entries times directions, from which a second thread pays.
_WORTH_THREADS = 1_000_000


@dataclass(frozen=True, eq=False)
class Answers:
    points: Floats  # rows [x..., cost], each on the lower hull
    halfspaces: Floats  # rows [a..., w, b]

    @classmethod
    def joined(cls, *parts: "Answers") -> "Answers":
        return cls(np.vstack([part.points for part in parts]), np.vstack([part.halfspaces for part in parts]))


class Oracle(ABC):
    noise: Floats
    """By coordinate, then the cost: a difference this small may be rounding."""

    effort: float = 1.0
    """About what a direction costs, in microseconds."""

    def solve(self, directions: Floats) -> Answers:
        """Minimise `a @ x + w * cost` for each row `[a..., w]`."""
        none = np.zeros((len(directions), directions.shape[1] - 1))
        return self.probe(directions, none, none)

    @abstractmethod
    def probe(self, directions: Floats, pulls: Floats, targets: Floats) -> Answers:
        """The same, plus `pulls @ |x - target|`. A strong pull gives the cost and prices at the target."""


class CurveOracle(Oracle):
    """A cost curve that is known already."""

    def __init__(self, curve: Floats) -> None:
        self._curve = curve
        self._slopes = np.diff(curve[:, 1]) / np.diff(curve[:, 0])
        self.noise = np.zeros(2)

    def probe(self, directions: Floats, pulls: Floats, targets: Floats) -> Answers:
        (x, cost), (a, w), pull = self._curve.T, directions.T, pulls[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            left, right = (x[np.searchsorted(self._slopes, (side - a) / w)] for side in (-pull, pull))
        at = np.clip(targets[:, 0], left, right)
        tangent = np.append(self._slopes, 0.0)[np.searchsorted(x[1:-1], at)]
        a = np.clip(-w * tangent, a - pull, a + pull)
        a = np.where(at == targets[:, 0], a, directions[:, 0] + pull * np.sign(at - targets[:, 0]))
        points = np.column_stack([at, np.interp(at, x, cost)])
        return Answers(points, np.column_stack([a, w, a * at + w * points[:, 1]]))


class SparseOracle(Oracle):
    """HiGHS on the whole program, warm-started. It raises the error for an infeasible or unbounded one."""

    def __init__(self, program: LinearProgram, coordinates: Ints) -> None:
        self._program, self._coordinates = program, coordinates
        self.noise = np.full(len(coordinates) + 1, 1e-10)
        self.effort = 300.0 + program.matrix.nnz / 4

    @cached_property
    def _solver(self) -> tuple[Solver, Ints, Ints]:
        """With rows x - target - over + under = 0. Also the columns [target, over or under], and the rows."""
        solver, width = Solver(self._program, primal=True), len(self._coordinates)
        count = len(self._program.cost)
        empty = sparse.csc_array((len(self._program.row_lower), 3 * width))
        extra = solver.add_columns(
            np.zeros(3 * width), np.zeros(3 * width), np.full(3 * width, np.inf), empty
        )
        entries = np.repeat([1.0, -1.0, -1.0, 1.0], width)
        at = np.tile(np.arange(width), 4), np.concatenate([self._coordinates, extra])
        matrix = sparse.csr_array((entries, at), (width, count + 3 * width))
        solver.set_bounds(extra[:width], -np.inf, np.inf)
        return solver, extra.reshape(3, width), solver.add_rows(np.zeros(width), np.zeros(width), matrix)

    def probe(self, directions: Floats, pulls: Floats, targets: Floats) -> Answers:
        width = len(self._coordinates)
        points, halfspaces = np.empty((len(directions), width + 1)), np.empty((len(directions), width + 2))
        for n, (direction, pull, target) in enumerate(zip(directions, pulls, targets, strict=True)):
            size = max(np.abs(direction[:-1]).max(initial=0.0), direction[-1] * self._dearest) or 1.0
            # The solver's tolerance on reduced costs is absolute.
            size = max(size, pull.max(initial=0.0) / 1e3) / 1e3
            solution = self._solve(direction / size, pull / size, target)
            normal = direction.copy()
            normal[:-1] -= np.where(pull > 0, size * solution.row_duals[self._solver[2]], 0.0)
            points[n] = self._point(solution)
            halfspaces[n] = [*normal, normal @ points[n]]
            if direction[-1] == 0:
                points[n] = self._cheapest_at(points[n])
        return Answers(points, halfspaces)

    @cached_property
    def _dearest(self) -> float:
        return float(np.abs(self._program.cost).max(initial=0.0))

    def _point(self, solution: Solution) -> Floats:
        values = solution.values[: len(self._program.cost)]
        return np.append(values[self._coordinates], self._program.cost @ values + self._program.offset)

    def _solve(self, direction: Floats, pull: Floats, target: Floats) -> Solution:
        solver, (targets, *misses), _ = self._solver
        costs = direction[-1] * self._program.cost
        np.add.at(costs, self._coordinates, direction[:-1])
        solver.set_costs(np.arange(len(costs)), costs)
        solver.set_costs(np.concatenate(misses), np.tile(pull, 2))
        solver.set_bounds(targets, np.where(pull > 0, target, -np.inf), np.where(pull > 0, target, np.inf))
        solution = solver.solve()
        if solution.status != "optimal":
            raise explain(replace(self._program, cost=costs), solution)
        return solution

    def _cheapest_at(self, point: Floats) -> Floats:
        solver, (targets, *misses), _ = self._solver
        solver.set_costs(np.arange(len(self._program.cost)), self._program.cost)
        solver.set_bounds(targets, point[:-1], point[:-1])
        solver.set_bounds(np.concatenate(misses), 0.0, 0.0)
        try:
            solution = solver.solve()
        except SolverError:
            return point
        finally:
            solver.set_bounds(np.concatenate(misses), 0.0, np.inf)
        if solution.status == "unbounded":
            raise explain(self._program, solution)
        return self._point(solution) if solution.status == "optimal" else point


class DenseOracle(Oracle):
    """The compiled simplex on a condensed program. What it cannot verify goes to the fallback."""

    def __init__(self, form: Condensed, start: simplex.Basis, fallback: Oracle, threads: int) -> None:
        self._costs, self._start, self._fallback, self._threads = form.costs, start, fallback, threads
        self._tables = Tables(form.matrix, form.matrix.T.copy(), form.intercepts, form.origin, form.unit)
        self.noise = 1e-10 * form.unit
        rows, columns = form.matrix.shape
        self.effort = 5.0 + rows * columns * (8 + len(form.own_column) * 3) / 4000

    @classmethod
    def of(cls, form: Condensed, fallback: Oracle, threads: int) -> Oracle:
        """The fallback itself if the form is too large, or no feasible point is found."""
        start = _feasible_start(form) if form.matrix.size <= _MAX_TABLEAU else None
        return fallback if start is None else cls(form, start, fallback, threads)

    def probe(self, directions: Floats, pulls: Floats, targets: Floats) -> Answers:
        count, width = pulls.shape
        questions = np.ascontiguousarray(np.concatenate([directions, pulls, targets], axis=1), np.float64)
        points, halfspaces = np.empty((count, width + 1)), np.empty((count, width + 2))

        def work(first: int) -> int:
            run = slice(first, first + _RUN)
            return answer(
                self._tables, self._costs, self._start, questions[run], points[run], halfspaces[run]
            )

        runs = range(0, count, _RUN)
        threads = min(self._threads, len(runs)) if count * self._tables.matrix.size > _WORTH_THREADS else 1
        if _total(work, runs, threads):
            failed = np.isnan(points[:, -1])
            again = self._fallback.probe(directions[failed], pulls[failed], targets[failed])
            points[failed], halfspaces[failed] = again.points, again.halfspaces
        return Answers(points, halfspaces)


def _total(work: Callable[[int], int], items: range, threads: int) -> int:
    if threads <= 1:
        return sum(map(work, items))
    with ThreadPoolExecutor(threads) as pool:
        return sum(pool.map(lambda first: sum(map(work, items[first::threads])), range(threads)))


def _feasible_start(form: Condensed) -> simplex.Basis | None:
    """Phase one is the same simplex, with each row's distance from its limits as the cost."""
    (rows, columns), (knots, _, first, last) = form.matrix.shape, form.costs
    lower, upper = knots[first], knots[last + 1]
    values = np.clip(0.0, lower[:columns], upper[:columns])
    values = np.concatenate([values, form.matrix @ values])
    low, high, far = lower[columns:], upper[columns:], np.full(rows, np.inf)
    # The simplex takes no segment of zero width, so an equation has two.
    row_knots = np.column_stack([-far, low, np.where(low < high, high, far), far])
    row_slopes = np.column_stack([np.full(rows, -1.0), low == high, np.ones(rows), np.zeros(rows)])
    row_first = 2 * columns + 4 * np.arange(rows)
    distance = simplex.Pieces(
        np.concatenate([np.column_stack([lower, upper])[:columns].ravel(), row_knots.ravel()]),
        np.concatenate([np.zeros(2 * columns), row_slopes.ravel()]),
        np.concatenate([2 * np.arange(columns), row_first]),
        np.concatenate([2 * np.arange(columns), row_first + 2]),
    )
    order = np.arange(rows + columns)
    basis = simplex.Basis(
        form.matrix.copy(), order[columns:].copy(), order[:columns].copy(), values, distance.first.copy()
    )
    scratch = np.zeros(len(values), dtype=bool), np.empty(columns)
    if (
        not simplex.optimise(distance, basis, *scratch)
        or (np.maximum(lower - values, values - upper) > 1e-10).any()
    ):
        return None
    basis.segment[:] = first
    return basis if simplex.optimise(form.costs, basis, *scratch) else None
