"""Solves a family of periods for its states, so that every limit becomes a row over the inputs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.errors import InputError, SolverError
from gridseam.core.memory import Memory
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

    def dense(self, lines: Ints, below: Floats | None = None) -> Floats:
        require_room(len(lines), self.width)
        first = 0 if below is None else len(below)
        rows = np.empty((first + len(lines), self.width))
        rows[:first] = below
        if len(lines):
            write_lines(self.expressions, lines, rows[first:])
        return rows


def require_room(rows: int, columns: int) -> None:
    if rows * columns > MAX_DENSE_ENTRIES:
        raise InputError(
            f"the factors would be {rows:,} by {columns:,}, over the limit of {MAX_DENSE_ENTRIES:,} numbers: "
            "use the form `vertices`, or split the model"
        )


class _Structure(NamedTuple):
    """All of a family that its responses depend on: no load, limit or cost, but only their kinds."""

    matrix: sparse.csr_array
    coordinates: Ints
    watched: Ints
    states: Bools
    equations: Bools
    fixed: Bools  # by column, in every period
    free: Bools
    costless: Bools
    equal: Bools  # by row

    @classmethod
    def of(cls, family: Family) -> "_Structure":
        return cls(
            *(family.matrix, family.coordinates, family.watched, family.states, family.equations),
            (family.lower == family.upper).all(axis=0),
            np.asarray(~(np.isfinite(family.lower) | np.isfinite(family.upper)).any(axis=0)),
            ~family.cost.any(axis=0) & ~family.linked,
            (family.row_lower == family.row_upper).all(axis=0),
        )

    def key(self) -> tuple[bytes, ...]:
        matrix = self.matrix
        return tuple(each.tobytes() for each in (matrix.data, matrix.indices, matrix.indptr, *self[1:]))


class _Solved(NamedTuple):
    eliminated: Eliminated  # but for its `rest`
    constant: Ints  # the columns that are fixed, and no input or state
    equations: Ints
    factors: Any  # None without states


def eliminate_all(families: Sequence[Family], memory: Memory | None) -> Iterator[Eliminated]:
    """One at a time, as their responses are large. The memory is left with theirs alone."""
    structures = [_Structure.of(family) for family in families]
    keys = [each.key() if memory else () for each in structures]
    if memory:
        memory.keep_only(keys)
    for family, structure, key in zip(families, structures, keys, strict=True):
        solved = (memory and memory.recall(key)) or _solve(structure)
        if memory:
            memory.note(key, solved, solved.eliminated.expressions.responses.nbytes)
        yield _at_rest(family, solved)


def _at_rest(family: Family, solved: _Solved) -> Eliminated:
    rest, rows = np.zeros(family.lower.shape[::-1]), solved.equations
    rest[solved.constant] = family.lower.T[solved.constant]
    if solved.factors is not None:
        sides = family.row_lower.T[rows] - (family.matrix @ rest)[rows]
        rest[solved.eliminated.states] = solved.factors.solve(sides)
    return replace(solved.eliminated, rest=rest)


def _solve(structure: _Structure) -> _Solved:
    matrix, coordinates, fixed = structure.matrix, structure.coordinates, structure.fixed
    is_coordinate = np.zeros(len(fixed), bool)
    is_coordinate[coordinates] = True
    by_column = matrix.tocsc()
    declared = bool((structure.states & ~is_coordinate).any())
    for trusted in (True, False) if declared else (False,):
        states, equations = _square(structure, by_column, is_coordinate, trusted=trusted)
        factors = factorise(_block(by_column, states, equations)) if states.any() else None
        if factors is not None or not states.any():
            break
    else:
        raise SolverError("the model's equations are too close to singular: check for extreme values")

    steps = np.flatnonzero(~(fixed | states | is_coordinate))
    alone = np.zeros(len(fixed), bool)
    alone[structure.watched] = True
    site, leaders = parallel_groups(matrix, steps, alone)
    width = len(leaders) + len(coordinates)
    state, input_ = np.full((2, len(fixed)), -1)
    input_[leaders], input_[coordinates] = np.arange(len(leaders)), np.arange(len(leaders), width)
    input_[states] = -1
    rows, columns = np.flatnonzero(equations), np.flatnonzero(states)
    require_room(len(columns), width)
    expressions = Responses(Sparse.of(matrix), state, input_, np.zeros((len(columns), width)))
    if factors is not None:
        lower, upper = Sparse.of(factors.L.tocsr()), Sparse.of(factors.U.tocsr())
        _respond(expressions, rows, factors.perm_r.astype(np.int64), lower, upper)
        state[states] = factors.perm_c
    left, constant = np.flatnonzero(~equations), np.flatnonzero(fixed & ~states & ~is_coordinate)
    eliminated = Eliminated(expressions, steps, site, len(leaders), np.empty((0, 0)), left, columns, declared)
    return _Solved(eliminated, constant, rows, factors)


def _square(
    structure: _Structure, by_column: sparse.csc_array, is_coordinate: Bools, *, trusted: bool
) -> tuple[Bools, Bools]:
    """The declared states and equations if `trusted`, and those that the other equalities determine."""
    equal, costless, free = structure.equal, structure.costless, structure.free
    states, equations = structure.states & costless & trusted, structure.equations & equal & trusted
    candidates = costless & ~structure.fixed & ~states & ~(is_coordinate & ~free)
    # A costless column in one equality, such as a wind farm, is a step like any other.
    candidates &= free | (np.diff(by_column.indptr) > 1)
    if candidates.any():
        pattern = abs(structure.matrix)
        rows = equal & ~equations & (pattern @ states.astype(float) == 0)
        candidates &= (rows.astype(float) @ pattern.sign() > ~free) & ~is_coordinate
        if candidates.any():
            more_states, more_equations = find_pivots(structure.matrix, rows, candidates, free)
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
    moved = np.zeros(count, np.bool_)  # most rows are still 0 on the way down
    for i in range(count):
        for k in range(matrix.starts[equations[i]], matrix.starts[equations[i] + 1]):
            if input_[matrix.indices[k]] >= 0:
                solved[order[i], input_[matrix.indices[k]]] = -matrix.values[k]
                moved[order[i]] = True
    sizes = np.zeros(width)
    for step in range(2 * count):
        factor, i = (lower, step) if step < count else (upper, 2 * count - 1 - step)
        row, pivot, summed = solved[i], 1.0, False
        for k in range(factor.starts[i], factor.starts[i + 1]):
            if factor.indices[k] == i:
                pivot = factor.values[k]
            elif moved[factor.indices[k]]:
                _add_multiple(row, sizes, -factor.values[k], solved[factor.indices[k]])
                moved[i] = summed = True
        if summed or (moved[i] and pivot != 1.0):
            _settle(row, sizes, 1 / pivot)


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
    """Scale a sum, without what is only rounding. The sizes of its terms go back to 0."""
    for j in range(len(row)):
        row[j] = row[j] * factor if abs(row[j]) > _CANCELLED * sizes[j] else 0.0
        sizes[j] = 0.0


@in_python(_settle)
def _settle_at_once(row: Floats, sizes: Floats, factor: float) -> None:
    row[:] = np.where(abs(row) > _CANCELLED * sizes, row * factor, 0.0)
    sizes[:] = 0.0


@compiled
def _copy(source: Floats, target: Floats) -> None:
    for j in range(len(source)):  # numba's slices take several times as long
        target[j] = source[j]


@in_python(_copy)
def _copy_at_once(source: Floats, target: Floats) -> None:
    target[:] = source


@compiled
def write_line(expressions: Responses, line: int, row: Floats, sizes: Floats) -> None:
    """`sizes` is room to work in, and all 0 before and after."""
    matrix, state, input_, responses = expressions
    if line < 0 and state[-1 - line] >= 0:
        _copy(responses[state[-1 - line]], row)
        return
    row[:] = 0.0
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
    sizes = np.zeros(rows.shape[1])
    for i in range(len(lines)):
        write_line(expressions, lines[i], rows[i], sizes)
