"""The linear program that every baseline is given, and HiGHS on it."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridseam import Boundary
from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.lp import Builder, LinearProgram
from gridseam.models.base import Model
from gridseam.offers.tie_limits import build_within_reach


@dataclass(frozen=True, eq=False)
class Problem:
    """A program, to be projected onto these columns and its cost."""

    program: LinearProgram
    columns: Ints

    @classmethod
    def of(cls, model: Model, boundary: Boundary) -> "Problem":
        """The first period, with its exports held to what the ties can carry."""
        builder = Builder()
        placed = model.build_period(builder, boundary, 0)
        return cls(build_within_reach(builder, boundary, [placed]), placed.columns)

    def reduced(self) -> "Problem":
        """The form that the literature projects: shift factors, without the limits that can never bind."""
        p = self.program
        if p.states is None or p.equations is None or not p.states.any():
            return self
        states = p.states
        matrix = p.matrix.toarray() if p.matrix.shape[0] * p.matrix.shape[1] < 30_000 else p.matrix
        equations, others = matrix[p.equations], matrix[~p.equations]
        factors = splu(sparse.csc_array(equations[:, states]))
        # The states are `base + shifts @ the other columns`.
        base = factors.solve(p.row_lower[p.equations])
        shifts = -factors.solve(_dense(equations[:, ~states]))
        rows = np.vstack([shifts, _dense(others[:, ~states]) + others[:, states] @ shifts])
        rows[np.abs(rows) < 1e-11] = 0.0
        constant = np.concatenate([base, others[:, states] @ base])
        low = np.concatenate([p.lower[states], p.row_lower[~p.equations]]) - constant
        high = np.concatenate([p.upper[states], p.row_upper[~p.equations]]) - constant
        lower, upper = p.lower[~states], p.upper[~states]
        keep = _may_bind(rows, low, high, lower, upper)

        # A coordinate that is a state, such as an angle, comes back as a column with its definition.
        back = self.columns[states[self.columns]]
        defined = np.cumsum(states)[back] - 1
        position = np.cumsum(~states) - 1
        position[back] = len(lower) + np.arange(len(back))
        whole = np.block(
            [[rows[keep], np.zeros((keep.sum(), len(back)))], [-rows[defined], np.eye(len(back))]]
        )
        program = LinearProgram(
            np.append(p.cost[~states], np.zeros(len(back))),
            np.append(lower, p.lower[back]),
            np.append(upper, p.upper[back]),
            sparse.csr_array(whole),
            np.append(low[keep], base[defined]),
            np.append(high[keep], base[defined]),
            p.offset,
        )
        return Problem(program, position[self.columns])


def _dense(matrix: sparse.csr_array | Floats) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _may_bind(rows: Floats, low: Floats, high: Floats, lower: Floats, upper: Floats) -> Bools:
    """False for a row that the columns' limits and the power balance imply: a continuous knapsack."""
    keep = np.isfinite(low) | np.isfinite(high)
    equalities = np.flatnonzero(low == high)
    if not len(equalities) or not np.isfinite(upper - lower).all():
        return keep
    at = equalities[np.count_nonzero(rows[equalities], axis=1).argmax()]
    balance, inside = rows[at], rows[at] != 0
    start = np.where(balance > 0, lower, upper)[inside]
    room, needed = (np.abs(balance) * (upper - lower))[inside], low[at] - balance[inside] @ start

    def most(rows: Floats) -> Floats:
        gains = rows[:, inside] / balance[inside]
        order = np.argsort(-gains, axis=1)
        taken = np.clip(needed - np.cumsum(room[order], axis=1) + room[order], 0.0, room[order])
        outside = np.maximum(rows[:, ~inside] * lower[~inside], rows[:, ~inside] * upper[~inside])
        filled = (np.take_along_axis(gains, order, axis=1) * taken).sum(axis=1)
        return np.asarray(rows[:, inside] @ start + filled + outside.sum(axis=1))

    keep[keep] = (most(rows[keep]) > high[keep]) | (-most(-rows[keep]) < low[keep])
    keep[equalities] = True
    return keep


def load_highs(program: LinearProgram, **options: object) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in ({"output_flag": False, "threads": 1} | options).items():
        highs.setOptionValue(name, value)
    matrix, none = program.matrix, np.empty(0, np.int32)
    highs.addCols(len(program.cost), program.cost, program.lower, program.upper, 0, none, none, np.empty(0))
    starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    highs.addRows(
        matrix.shape[0], program.row_lower, program.row_upper, matrix.nnz, starts, indices, matrix.data
    )
    highs.changeObjectiveOffset(program.offset)
    return highs


def run_highs(highs: highspy.Highs) -> None:
    """Solve from the last basis, and once more from none if that fails."""
    for _ in range(2):
        highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            return
        highs.clearSolver()
    raise ArithmeticError(f"HiGHS ended with {highs.modelStatusToString(status)}")


class Oracle:
    """One HiGHS model whose objective changes, so that each solve starts from the last one's basis."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._all = np.arange(len(problem.program.cost), dtype=np.int32)
        # The last basis stays feasible, which suits the primal simplex.
        self._highs = load_highs(problem.program, simplex_strategy=4)

    def lowest(self, direction: Floats) -> Floats:
        """The point `[x..., cost]` that minimises `direction @ point`."""
        program, columns = self._problem.program, self._problem.columns
        objective = direction[-1] * program.cost
        objective[columns] += direction[:-1]
        self._highs.changeColsCost(
            len(objective), self._all, objective * (100 / np.abs(objective).max(initial=1e-30))
        )
        run_highs(self._highs)
        values = np.array(self._highs.getSolution().col_value)
        return np.append(values[columns], program.cost @ values + program.offset)

    def extremes(self) -> Floats:
        """The points at both ends of each axis, the cost's included."""
        axes = np.eye(len(self._problem.columns) + 1)
        return np.array([self.lowest(direction) for direction in (*axes[::-1], *-axes)])
