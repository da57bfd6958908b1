"""A linear program with nonlinear terms, and what to do when no optimum is found at the first try."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridseam.ac.interior import BRISK, CAUTIOUS, Pace, minimise
from gridseam.ac.newton import Equations
from gridseam.ac.terms import SquareTerms, Terms
from gridseam.core.arrays import Floats, Ints
from gridseam.lp import LinearProgram

_NEGLIGIBLE = 1e-7  # beyond a limit
_LEAST_DIVISOR = 0.05


@dataclass(frozen=True, eq=False)
class Goal:
    """What to minimise, and within which limits."""

    cost: Floats
    lower: Floats
    upper: Floats

    def pinning(self, columns: Ints | int, values: Floats | float) -> "Goal":
        return self.within(columns, values, values)

    def within(self, columns: Ints | int, low: Floats | float, high: Floats | float) -> "Goal":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns], upper[columns] = low, high
        return Goal(self.cost, lower, upper)

    def part(self, columns: slice) -> "Goal":
        return Goal(self.cost[columns], self.lower[columns], self.upper[columns])


@dataclass(frozen=True, eq=False)
class Point:
    values: Floats
    weights: Floats  # by column: what a unit of the square that it stands for costs there

    def part(self, columns: slice) -> "Point":
        return Point(self.values[columns], self.weights[columns])


class NoOptimumError(Exception):
    """`nearest` solves the equations and breaks the soft limits least. None: the search did not settle."""

    def __init__(self, nearest: Floats | None) -> None:
        self.nearest = nearest


@dataclass(frozen=True, eq=False)
class NonlinearProgram:
    """A linear program with terms subtracted from some of its equations."""

    linear: LinearProgram
    squares: SquareTerms
    others: Sequence[Terms]
    soft_columns: Ints  # their limits, and those of the soft rows, give way while no point is within them
    soft_rows: Ints
    size: float  # about the optimum, where a unit of a column costs about 1

    def __getstate__(self) -> dict[str, object]:
        """Factors cannot be pickled."""
        return {key: value for key, value in vars(self).items() if key != "_equations"}

    def solve(self, goal: Goal, start: Point) -> Point:
        """A local optimum near the start."""
        if found := self._descend(goal, start, BRISK):
            return found
        nearest, breach = self._nearest(goal, start)
        if breach > _NEGLIGIBLE:
            raise NoOptimumError(nearest.values)
        if found := self._descend(goal, nearest, CAUTIOUS, 2 * _NEGLIGIBLE):
            return found
        raise NoOptimumError(None)

    def _descend(self, goal: Goal, start: Point, pace: Pace, leeway: float = 0.0) -> Point | None:
        """The leeway makes room for a point at the very edge of the soft limits."""
        own, ranged, count = self.linear, self._ranged, len(goal.cost)
        lower, upper = np.r_[goal.lower, own.row_lower[ranged]], np.r_[goal.upper, own.row_upper[ranged]]
        soft = np.r_[self.soft_columns, count + np.searchsorted(ranged, self.soft_rows)]
        soft = soft[lower[soft] < upper[soft]]
        lower[soft], upper[soft] = lower[soft] - leeway, upper[soft] + leeway
        sides, duals = own.row_lower.copy(), np.zeros(len(own.row_lower))
        curved = np.hstack([np.stack([each.rows, each.results]) for each in self._equations.curved])
        sides[ranged], duals[curved[0]] = 0.0, -start.weights[curved[1]]
        values = np.r_[start.values, (own.matrix @ start.values)[ranged]]
        cost = np.r_[goal.cost, np.zeros(len(ranged))]
        found = minimise(self._equations, sides, cost, (lower, upper), (values, duals), self.size, pace)
        if found is None:
            return None
        values, weights = found[0][:count], np.zeros(count)
        weights[curved[1]] = np.maximum(-found[1][curved[0]], 0.0)
        for limits in (goal.lower, goal.upper):  # the search stops just short of them
            values = np.where(np.abs(values - limits) < 1e-9, limits, values)
        return Point(values, weights)

    def _nearest(self, goal: Goal, start: Point) -> tuple[Point, float]:
        """The solution of the equations that breaks the soft limits least, and its worst breach."""
        soft, count = self.soft_columns, len(goal.cost)
        lower, upper, divisors = goal.lower.copy(), goal.upper.copy(), self.squares.columns[2]
        lower[soft], upper[soft] = -np.inf, np.inf
        lower[divisors] = np.minimum(goal.lower[divisors], _LEAST_DIVISOR)
        fixed = goal.lower == goal.upper
        lower[fixed] = upper[fixed] = goal.lower[fixed]
        own, bounded = (
            self.linear,
            soft[~fixed[soft] & (np.isfinite(goal.lower) | np.isfinite(goal.upper))[soft]],
        )
        rows = np.r_[self.soft_rows, len(own.row_lower) + np.arange(len(bounded))]
        matrix = sparse.vstack([own.matrix, sparse.eye_array(count, format="csr")[bounded]])
        slacks, zeros = sparse.eye_array(matrix.shape[0], format="csc")[:, rows], np.zeros(2 * len(rows))
        elastic = Goal(np.r_[np.zeros(count), zeros + 1], np.r_[lower, zeros], np.r_[upper, zeros + np.inf])
        linear = LinearProgram(
            elastic.cost,
            elastic.lower,
            elastic.upper,
            sparse.csr_array(sparse.hstack([matrix, slacks, -slacks])),
            np.r_[own.row_lower, goal.lower[bounded]],
            np.r_[own.row_upper, goal.upper[bounded]],
        )
        program = replace(self, linear=linear, size=1.0)
        for pace in (BRISK, CAUTIOUS):
            if found := program._descend(elastic, Point(np.r_[start.values, zeros], 0 * elastic.cost), pace):
                return Point(found.values[:count], start.weights), found.values[count:].max(initial=0.0)
        raise NoOptimumError(None)

    @cached_property
    def _ranged(self) -> Ints:
        """The rows that are no equations. Each gets a column for its value."""
        return np.flatnonzero(self.linear.row_lower < self.linear.row_upper)

    @cached_property
    def _equations(self) -> Equations:
        matrix = self.linear.matrix
        own = sparse.eye_array(matrix.shape[0], format="csc")[:, self._ranged]
        return Equations(sparse.csr_array(sparse.hstack([matrix, -own])), self.squares, self.others)
