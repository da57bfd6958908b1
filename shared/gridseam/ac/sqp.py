"""Sequential quadratic programming, with PIQP for each step. It finds a local optimum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridseam.ac.libraries import require
from gridseam.ac.terms import Squares, Terms
from gridseam.arrays import Floats, Ints
from gridseam.lp import LinearProgram

_MAX_STEPS = 60
_FREE_STEPS = 8  # later ones are damped more and more, so that a search that circles comes to rest
_LEAST_DAMPING = 1e-7
_NEGLIGIBLE = 1e-7  # beyond a limit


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
    """A linear program with terms subtracted from some of its equations. Costs should be of order 1."""

    linear: LinearProgram
    squares: Squares
    others: Sequence[Terms]
    soft_columns: Ints  # their limits, and those of the soft rows, give way while no point is within them
    soft_rows: Ints

    def solve(self, start: Point, accuracy: float) -> Point:
        """A local optimum near the start, with the equations met to this accuracy."""
        if found := self._descend(start, accuracy):
            return found
        elastic, count = self._elastic(), len(start.values)
        slacks = np.zeros(len(elastic.linear.cost) - count)
        nearest = elastic._descend(Point(np.r_[start.values, slacks], np.r_[start.weights, slacks]), accuracy)
        if nearest is None:
            raise NoOptimumError(None)
        feasible = Point(nearest.values[:count], start.weights)
        if nearest.values[count:].max(initial=0.0) > _NEGLIGIBLE:
            raise NoOptimumError(feasible.values)
        for damping in (_LEAST_DAMPING, 1.0):
            if found := self._widened()._descend(feasible, accuracy, damping):
                return found
        return feasible

    def _descend(self, point: Point, accuracy: float, damping: float = _LEAST_DAMPING) -> Point | None:
        values, weights = point.values.clip(self.linear.lower, self.linear.upper), point.weights.copy()
        damped = np.zeros(len(values))
        for terms in (self.squares, *self.others):
            damped[terms.columns] = 1.0
        damped /= max(1.0, damped.sum()) ** 0.5
        matrix, activity = self._linearised(values)
        for count in range(_MAX_STEPS):
            root = self.squares.curvature(values, weights[self.squares.results])
            hessian = root.T @ root + sparse.diags_array(damping * damped)
            if (found := _step(self.linear, values, matrix, activity, hessian)) is None:
                return None
            step, duals = found
            values = (values + step).clip(self.linear.lower, self.linear.upper)
            # A square that pays would make the step's program concave: it is taken as flat.
            weights[self.squares.results] = (-duals[self.squares.rows]).clip(min=0.0)
            matrix, activity = self._linearised(values)
            missed = np.maximum(self.linear.row_lower - activity, activity - self.linear.row_upper)
            if missed.max() < accuracy and (step @ (hessian @ step) < accuracy or count > 2 * _FREE_STEPS):
                return Point(_snapped(values, self.linear), weights)
            if count >= _FREE_STEPS:
                damping = min(max(3 * damping, 1e-4), 1e4)
        return None

    def _linearised(self, values: Floats) -> tuple[sparse.csr_array, Floats]:
        """The slopes of all rows, and their values."""
        activity, parts = self.linear.matrix @ values, []
        for terms in (self.squares, *self.others):
            value, slopes = terms.at(values)
            activity[terms.rows] -= value
            parts.append((slopes.ravel(), np.tile(terms.rows, len(slopes)), terms.columns.ravel()))
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        taken = sparse.csr_array((entries, (rows, columns)), shape=self.linear.matrix.shape)
        return self.linear.matrix - taken, activity

    def _elastic(self) -> "NonlinearProgram":
        """The same equations, with the breach of the soft limits as the only cost."""
        own, soft = self.linear, self.soft_columns
        lower, upper = own.lower.copy(), own.upper.copy()
        lower[soft], upper[soft] = -np.inf, np.inf
        divisors = self.squares.columns[2]
        lower[divisors] = np.minimum(own.lower[divisors], 0.05)
        lower[own.lower == own.upper] = own.lower[own.lower == own.upper]
        upper[own.lower == own.upper] = own.upper[own.lower == own.upper]
        rows = np.r_[self.soft_rows, len(own.row_lower) + np.arange(len(soft))]
        matrix = sparse.vstack([own.matrix, sparse.eye_array(len(lower), format="csr")[soft]])
        slacks = sparse.eye_array(matrix.shape[0], format="csc")[:, rows]
        zeros = np.zeros(2 * len(rows))
        linear = LinearProgram(
            np.r_[0 * own.cost, zeros + 1],
            np.r_[lower, zeros],
            np.r_[upper, zeros + np.inf],
            sparse.csr_array(sparse.hstack([matrix, slacks, -slacks])),
            np.r_[own.row_lower, own.lower[soft]],
            np.r_[own.row_upper, own.upper[soft]],
        )
        return replace(self, linear=linear)

    def _widened(self) -> "NonlinearProgram":
        """With room for a point that is at the very edge of the soft limits."""
        own = self.linear
        columns, rows = np.zeros(len(own.lower)), np.zeros(len(own.row_lower))
        columns[self.soft_columns], rows[self.soft_rows] = 2 * _NEGLIGIBLE, 2 * _NEGLIGIBLE
        columns[own.lower == own.upper] = 0.0
        linear = replace(own, lower=own.lower - columns, upper=own.upper + columns)
        return replace(self, linear=replace(linear, row_upper=own.row_upper + rows))


def _snapped(values: Floats, program: LinearProgram) -> Floats:
    """An interior-point method stops just short of the limits."""
    for limits in (program.lower, program.upper):
        values = np.where(np.abs(values - limits) < 1e-8, limits, values)
    return values


def _step(
    program: LinearProgram,
    values: Floats,
    matrix: sparse.csr_array,
    activity: Floats,
    hessian: sparse.csr_array,
) -> tuple[Floats, Floats] | None:
    """The optimum of the quadratic model, as a change of the values, and the duals of the equations."""
    piqp = require("piqp")
    free, equal = np.flatnonzero(program.lower < program.upper), program.row_lower == program.row_upper
    matrix, low, high = matrix[:, free], program.row_lower - activity, program.row_upper - activity
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
    solver.settings.max_iter = 80
    solver.setup(
        sparse.csc_matrix(hessian[free][:, free]),
        program.cost[free],
        sparse.csc_matrix(matrix[equal]),
        low[equal],
        sparse.csc_matrix(matrix[~equal]),
        low[~equal],
        high[~equal],
        (program.lower - values)[free],
        (program.upper - values)[free],
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    step, duals = np.zeros(len(values)), np.zeros(len(equal))
    step[free], duals[equal] = solver.result.x, solver.result.y
    return step, duals
