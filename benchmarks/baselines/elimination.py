"""Fourier-Motzkin elimination.

Equations are substituted first. Then the variable that makes the fewest new rows goes next, and after each
step a warm-started LP removes every redundant row: without that the rows multiply beyond any memory.
"""

import highspy
import numpy as np
from scipy import sparse

from benchmarks.baselines.problem import Problem, load_highs, run_highs
from gridseam.core.arrays import Floats
from gridseam.lp import LinearProgram

_ZERO = 1e-10


def project(problem: Problem) -> Problem:
    """The projection as inequalities: a program over x and the cost alone."""
    program, width = problem.program, len(problem.columns)
    count = len(program.cost)
    # The cost is the last variable, in a unit that makes its row as large as the others.
    unit = np.abs(program.cost).max() or 1.0
    order = np.append(np.setdiff1d(np.arange(count), problem.columns), problem.columns)
    matrix = np.pad(np.vstack([program.matrix.toarray(), np.eye(count)])[:, order], ((0, 0), (0, 1)))
    low, high = np.append(program.row_lower, program.lower), np.append(program.row_upper, program.upper)
    # A row [a..., b] stands for a @ v <= b, or among the equations for a @ v = b.
    above, below = np.column_stack([matrix, high]), -np.column_stack([matrix, low])
    cost_row = np.append(program.cost[order] / unit, [-1.0, 0.0])
    rows = np.vstack([above[(low < high) & (high < np.inf)], below[(low < high) & (low > -np.inf)], cost_row])
    rows = _normalised(_substituted(rows, above[low == high], count - width))
    rows = _irredundant(rows, 0)
    while (internal := rows.shape[1] - width - 2) > 0:
        ups, downs = (rows[:, :internal] > 0).sum(axis=0), (rows[:, :internal] < 0).sum(axis=0)
        rows = _eliminated(rows, int(np.argmin(ups * downs - ups - downs)))
    result = _as_program(rows, np.append(np.zeros(width), unit), program.offset)
    return Problem(result, np.arange(width))


def _substituted(rows: Floats, equations: Floats, internal: int) -> Floats:
    """Each equation removes an internal variable. One that has none left becomes two inequalities."""
    rows = np.vstack([_normalised(equations), rows])
    for _ in equations:
        equation, rows = rows[0], rows[1:]
        sizes = np.abs(equation[:internal])
        if sizes.max(initial=0.0) > _ZERO:
            pivot = int(sizes.argmax())
            touched = rows[:, pivot] != 0
            rows[touched] -= np.outer(rows[touched, pivot] / equation[pivot], equation)
            rows[:, pivot] = 0.0
        else:
            rows = np.vstack([rows, equation, -equation])
    return rows


def _eliminated(rows: Floats, column: int) -> Floats:
    weights, rest = rows[:, column], np.delete(rows, column, axis=1)
    up, down = weights > 0, weights < 0
    share = (weights[up][:, None] / (weights[up][:, None] - weights[down]))[..., None]
    pairs = (1 - share) * rest[up][:, None] + share * rest[down]
    new = np.unique(_normalised(pairs.reshape(-1, rest.shape[1])).round(12), axis=0)
    # A row that was needed and does not hold the variable is still needed.
    return _irredundant(np.vstack([rest[weights == 0], new]), int((weights == 0).sum()))


def _normalised(rows: Floats) -> Floats:
    sizes = np.abs(rows[:, :-1]).max(axis=1, keepdims=True, initial=0.0)
    rows = rows / np.where(sizes > _ZERO, sizes, np.inf)
    return np.where(np.abs(rows) > _ZERO, rows, 0.0)


def _irredundant(rows: Floats, needed: int) -> Floats:
    """The first `needed` rows, and those of the others that the rest do not imply."""
    keep, columns = np.count_nonzero(rows[:, :-1], axis=1) > 0, np.arange(rows.shape[1] - 1, dtype=np.int32)
    highs = load_highs(_as_program(rows, np.zeros(len(columns))), presolve="off")
    for i in needed + np.flatnonzero(keep[needed:]):
        highs.changeColsCost(len(columns), columns, -rows[i, :-1])
        highs.changeRowBounds(i, -highspy.kHighsInf, rows[i, -1] + 1)
        run_highs(highs)
        keep[i] = -highs.getObjectiveValue() > rows[i, -1] + 1e-9 * (1 + abs(rows[i, -1]))
        highs.changeRowBounds(i, -highspy.kHighsInf, rows[i, -1] if keep[i] else highspy.kHighsInf)
    return np.asarray(rows[keep])


def _as_program(rows: Floats, cost: Floats, offset: float = 0.0) -> LinearProgram:
    free, matrix = np.full(len(cost), np.inf), sparse.csr_array(rows[:, :-1])
    return LinearProgram(cost, -free, free, matrix, np.full(len(rows), -np.inf), rows[:, -1].copy(), offset)
