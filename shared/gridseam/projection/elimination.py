"""Solves a family of periods for its states, so that every limit becomes a row over the inputs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.errors import InputError, SolverError
from gridseam.lp.factorisation import factorise
from gridseam.projection.compiled import compiled, in_python
from gridseam.projection.condense import parallel_groups
from gridseam.projection.family import Family
from gridseam.projection.pivots import find_pivots

MAX_DENSE_ENTRIES = 50_000_000
# A sum this much smaller than its terms is their rounding.
_CANCELLED = 4e-15


class Sparse(NamedTuple):
    """Compressed rows, as a kernel takes them."""

    starts: Ints
    indices: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array | sparse.csc_array) -> "Sparse":
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


class Responses(NamedTuple):
    """Every column in terms of the inputs: a state is a row of `responses`, and an input is itself."""

    matrix: Sparse
    state: Ints  # by column: its row of `responses`, or -1
    input: Ints  # by column: its place among the inputs, or -1
    responses: Floats


@dataclass(frozen=True, eq=False)
class Eliminated:
    """The inputs are the sites, and then the coordinates.

    A line is a row of the matrix, by its number, or the column `j`, as `-1 - j`. Its value is a row over
    the inputs plus a constant for each period.
    """

    expressions: Responses
    steps: Ints  # the columns that are chosen
    site: Ints  # by step
    site_count: int
    rest: Floats  # [column, period]: its value while all inputs are 0
    rows: Ints  # those that are left
    states: Ints
    declared: bool  # the model said what its states are, so its units are natural ones

    @property
    def width(self) -> int:
        return int(self.expressions.responses.shape[1])

    def dense(self, lines: Ints) -> Floats:
        require_room(len(lines), self.width)
        rows = np.empty((len(lines), self.width))
        write_lines(self.expressions, lines, rows)
        return rows


def require_room(rows: int, columns: int) -> None:
    if rows * columns > MAX_DENSE_ENTRIES:
        raise InputError(
            f"the factors would be {rows:,} by {columns:,}, over the limit of {MAX_DENSE_ENTRIES:,} numbers: "
            "use the form `vertices`, or split the model"
        )


def eliminate(family: Family) -> Eliminated:
    fixed = (family.lower == family.upper).all(axis=0)
    is_coordinate = np.zeros(len(fixed), bool)
    is_coordinate[family.coordinates] = True
    by_column = family.matrix.tocsc()
    declared = bool((family.states & ~is_coordinate).any())
    for trusted in (True, False) if declared else (False,):
        states, equations = _square(family, by_column, fixed, is_coordinate, trusted=trusted)
        factors = factorise(_block(by_column, states, equations)) if states.any() else None
        if factors is not None or not states.any():
            break
    else:
        raise SolverError("the model's equations are too close to singular: check for extreme values")

    steps = np.flatnonzero(~(fixed | states | is_coordinate))
    alone = np.zeros(len(fixed), bool)
    alone[family.watched] = True
    site, leaders = parallel_groups(family.matrix, steps, alone)
    width = len(leaders) + len(family.coordinates)
    state, input_ = np.full((2, len(fixed)), -1)
    input_[leaders], input_[family.coordinates] = np.arange(len(leaders)), np.arange(len(leaders), width)
    input_[states] = -1
    rest = np.where((fixed & ~states & ~is_coordinate)[:, None], family.lower.T, 0.0)
    require_room(int(states.sum()), width)
    responses = np.zeros((int(states.sum()), width))
    expressions = Responses(Sparse.of(family.matrix), state, input_, responses)
    if factors is not None:
        rows = np.flatnonzero(equations)
        rest[states] = factors.solve(family.row_lower.T[rows] - (family.matrix @ rest)[rows])
        lower, upper = Sparse.of(factors.L.tocsr()), Sparse.of(factors.U.tocsr())
        _respond(expressions, rows, factors.perm_r.astype(np.int64), lower, upper)
        state[states] = factors.perm_c
    left = np.flatnonzero(~equations)
    return Eliminated(expressions, steps, site, len(leaders), rest, left, np.flatnonzero(states), declared)


def _square(
    family: Family, by_column: sparse.csc_array, fixed: Bools, is_coordinate: Bools, *, trusted: bool
) -> tuple[Bools, Bools]:
    """The declared states and equations if `trusted`, and those that the other equalities determine."""
    equal = (family.row_lower == family.row_upper).all(axis=0)
    costless = ~family.cost.any(axis=0) & ~family.linked
    states, equations = family.states & costless & trusted, family.equations & equal & trusted
    free = np.asarray(~(np.isfinite(family.lower) | np.isfinite(family.upper)).any(axis=0))
    candidates = costless & ~fixed & ~states & ~(is_coordinate & ~free)
    # A costless column in one equality, such as a wind farm, is a step like any other.
    candidates &= free | (np.diff(by_column.indptr) > 1)
    if candidates.any():
        pattern = abs(family.matrix)
        rows = equal & ~equations & (pattern @ states.astype(float) == 0)
        candidates &= (rows.astype(float) @ pattern.sign() > ~free) & ~is_coordinate
        if candidates.any():
            more_states, more_equations = find_pivots(family.matrix, rows, candidates, free)
            return states | more_states, equations | more_equations
    return states, equations


def _block(by_column: sparse.csc_array, states: Bools, equations: Bools) -> sparse.csc_array:
    lengths = np.diff(by_column.indptr)
    kept = np.repeat(states, lengths) & equations[by_column.indices]
    starts = np.append(0, np.cumsum(kept))[np.append(by_column.indptr[:-1][states], len(kept))]
    rows = (np.cumsum(equations) - 1)[by_column.indices[kept]]
    return sparse.csc_array((by_column.data[kept], rows, starts), (int(equations.sum()), len(starts) - 1))


@compiled
def _respond(expressions: Responses, equations: Ints, order: Ints, lower: Sparse, upper: Sparse) -> None:
    """Solve `L U responses = -(the inputs' columns)`, for all inputs at once."""
    matrix, _, input_, solved = expressions
    count, width = solved.shape
    for i in range(count):
        for k in range(matrix.starts[equations[i]], matrix.starts[equations[i] + 1]):
            if input_[matrix.indices[k]] >= 0:
                solved[order[i], input_[matrix.indices[k]]] = -matrix.values[k]
    sizes = np.empty(width)
    for step in range(2 * count):
        factor, i = (lower, step) if step < count else (upper, 2 * count - 1 - step)
        row, pivot = solved[i], 1.0
        _clear(sizes)
        for k in range(factor.starts[i], factor.starts[i + 1]):
            if factor.indices[k] == i:
                pivot = factor.values[k]
            else:
                _add_multiple(row, sizes, -factor.values[k], solved[factor.indices[k]])
        _settle(row, sizes, 1 / pivot)


@compiled
def _clear(row: Floats) -> None:
    row[:] = 0.0


@compiled
def _add_multiple(row: Floats, sizes: Floats, factor: float, other: Floats) -> None:
    for j in range(len(row)):
        term = factor * other[j]
        row[j] += term
        sizes[j] += abs(term)


@in_python(_add_multiple)
def _add_multiple_at_once(row: Floats, sizes: Floats, factor: float, other: Floats) -> None:
    terms = factor * other
    row += terms
    sizes += abs(terms)


@compiled
def _settle(row: Floats, sizes: Floats, factor: float) -> None:
    for j in range(len(row)):
        row[j] = row[j] * factor if abs(row[j]) > _CANCELLED * sizes[j] else 0.0


@in_python(_settle)
def _settle_at_once(row: Floats, sizes: Floats, factor: float) -> None:
    row[:] = np.where(abs(row) > _CANCELLED * sizes, row * factor, 0.0)


@compiled
def write_line(expressions: Responses, line: int, row: Floats, sizes: Floats) -> None:
    matrix, state, input_, responses = expressions
    _clear(row)
    _clear(sizes)
    first, stop = (matrix.starts[line], matrix.starts[line + 1]) if line >= 0 else (0, 1)
    for k in range(first, stop):
        column, value = (matrix.indices[k], matrix.values[k]) if line >= 0 else (-1 - line, 1.0)
        if state[column] >= 0:
            _add_multiple(row, sizes, value, responses[state[column]])
        elif input_[column] >= 0:
            row[input_[column]] += value
    _settle(row, sizes, 1.0)


@compiled
def write_lines(expressions: Responses, lines: Ints, rows: Floats) -> None:
    sizes = np.empty(rows.shape[1])
    for i in range(len(lines)):
        write_line(expressions, lines[i], rows[i], sizes)
