"""Solves a program's equations for its states, by sparse Gaussian elimination.

On a grid of some hundred buses, SuperLU and its set-up take longer than a whole exact projection.
"""

from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.lp import LinearProgram
from gridseam.projection.compiled import compiled, in_python

# As shares of the largest entry in a column: at the start, and of those that are left.
_LEAST_PIVOT, _THRESHOLD = 1e-12, 0.1
_NOISE = 1e-13
_SOLVED, _SINGULAR, _FULL = range(3)
# The turn of a column that is no state, and of a state that is still to be solved for.
_GIVEN, _OPEN = -1, 2**62


class _Entries(NamedTuple):
    """The equations' entries, and later their factors'. Each links to the next in its row and column."""

    row: Ints
    column: Ints
    value: Floats
    beside: Ints
    below: Ints


def follow(program: LinearProgram, states: Bools, equations: Bools, spread: Floats) -> bool:
    """`spread` has each other column as a row over some inputs, with the constant last. Add the states'.

    False if the equations leave them open, as a loop of branches without reactance does its flows.
    """
    matrix, room, outcome = program.matrix, 3 * program.matrix.nnz, _FULL
    starts, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    values, sides = matrix.data.astype(np.float64), program.row_lower.astype(np.float64)
    heads, pivots = np.empty(len(equations), np.int64), np.empty(np.count_nonzero(states), np.int64)
    while outcome == _FULL:
        row, column, beside, below = np.empty((4, room), np.int64)
        entries, turn = _Entries(row, column, np.empty(room), beside, below), np.where(states, _OPEN, _GIVEN)
        outcome, room = _factorise(starts, indices, values, equations, entries, heads, turn, pivots), 4 * room
    if outcome == _SINGULAR:
        return False
    growth = _substitute(entries, heads, turn, pivots, sides, spread)
    return bool(growth * min(max(np.abs(values).min(), 1e-3), 1.0) <= 1e9)


@compiled
def _factorise(
    starts: Ints,
    indices: Ints,
    values: Floats,
    equations: Bools,
    entries: _Entries,
    heads: Ints,
    turn: Ints,
    pivots: Ints,
) -> int:
    """Short columns first, each by the shortest row whose entry is large enough: that adds few entries."""
    row, column, value, beside, below = entries
    tops, heights, place = np.empty(len(turn), np.int64), np.empty(len(turn), np.int64), np.empty_like(turn)
    sizes, lengths = np.empty(len(turn)), np.empty(len(heads), np.int64)  # a length of -1: the row is used
    for j in range(len(turn)):
        tops[j], heights[j], place[j], sizes[j] = -1, 0, -1, 0.0
    count = 0
    for i in range(len(heads)):
        heads[i], lengths[i] = -1, 0
        for k in range(starts[i], starts[i + 1] if equations[i] else 0):
            j = indices[k]
            row[count], column[count], value[count] = i, j, values[k]
            beside[count], below[count] = heads[i], tops[j]
            heads[i] = tops[j] = count
            count, heights[j], sizes[j] = count + 1, heights[j] + 1, max(sizes[j], abs(values[k]))
            lengths[i] += turn[j] == _OPEN
    chosen, tallest, swept = 0, 1, 0
    for step in range(len(pivots)):
        while turn[chosen] != _OPEN or heights[chosen] > tallest:
            chosen += 1
            if chosen == len(turn):
                tallest += (1 + tallest // 4) * (16 * (step - swept) < len(pivots) - step)
                chosen, swept = 0, step
        largest, pivot, at = 0.0, -1, tops[chosen]
        while at >= 0:
            largest, at = max(largest, abs(value[at]) if lengths[row[at]] >= 0 else 0.0), below[at]
        if not _LEAST_PIVOT * sizes[chosen] < largest < np.inf:
            return _SINGULAR
        at, shortest = tops[chosen], len(turn) + 1
        while at >= 0:
            if 0 <= lengths[row[at]] < shortest and abs(value[at]) >= _THRESHOLD * largest:
                pivot, shortest = at, lengths[row[at]]
            at = below[at]
        pivots[step], turn[chosen], lengths[row[pivot]] = pivot, step, -1
        at = heads[row[pivot]]
        while at >= 0:
            heights[column[at]] -= 1
            at = beside[at]

        target = tops[chosen]
        while target >= 0:
            i = row[target]
            if lengths[i] >= 0:
                if count + shortest > len(value):
                    return _FULL
                value[target] /= value[pivot]
                lengths[i], at = lengths[i] - 1, heads[i]
                while at >= 0:
                    place[column[at]], at = at, beside[at]
                at = heads[row[pivot]]
                while at >= 0:
                    j = column[at]
                    if turn[j] == _OPEN:
                        if place[j] < 0 or row[place[j]] != i:
                            row[count], column[count], value[count] = i, j, 0.0
                            beside[count], below[count] = heads[i], tops[j]
                            heads[i] = tops[j] = place[j] = count
                            count, heights[j], lengths[i] = count + 1, heights[j] + 1, lengths[i] + 1
                        value[place[j]] -= value[target] * value[at]
                    at = beside[at]
            target = below[target]
    return _SOLVED


@compiled
def _substitute(
    entries: _Entries, heads: Ints, turn: Ints, pivots: Ints, sides: Floats, spread: Floats
) -> float:
    """Forwards, then back. Returns by how much the way back made any input's effect grow."""
    row, column, value, beside, _ = entries
    count, width = len(pivots), spread.shape[1]
    sizes = np.zeros((2, width))
    for step in range(2 * count):
        back = step >= count
        pivot = pivots[2 * count - 1 - step if back else step]
        own, at = column[pivot], heads[row[pivot]]
        if not back:
            spread[own, width - 1] = sides[row[pivot]]
        while at >= 0:
            if at != pivot and (turn[column[at]] > turn[own]) == back:
                _subtract(spread, own, value[at], column[at])
            at = beside[at]
        _scale(spread, own, 1 / value[pivot] if back else 1.0, sizes, 1 if back else 0)
    for step in range(count):
        _clean(spread, column[pivots[step]], sizes)
    growth = 0.0
    for j in range(width):
        growth = max(growth, sizes[1, j] / sizes[0, j] if sizes[1, j] > 0 else 0.0)
    return growth


@compiled
def _subtract(table: Floats, target: int, factor: float, source: int) -> None:
    for j in range(table.shape[1]):
        table[target, j] -= factor * table[source, j]


@in_python(_subtract)
def _subtract_at_once(table: Floats, target: int, factor: float, source: int) -> None:
    table[target] -= factor * table[source]


@compiled
def _scale(table: Floats, target: int, factor: float, sizes: Floats, way: int) -> None:
    for j in range(table.shape[1]):
        table[target, j] *= factor
        sizes[way, j] = abs(table[target, j]) if abs(table[target, j]) > sizes[way, j] else sizes[way, j]


@in_python(_scale)
def _scale_at_once(table: Floats, target: int, factor: float, sizes: Floats, way: int) -> None:
    table[target] *= factor
    sizes[way] = np.fmax(sizes[way], abs(table[target]))


@compiled
def _clean(table: Floats, target: int, sizes: Floats) -> None:
    for j in range(table.shape[1]):
        table[target, j] = 0.0 if abs(table[target, j]) < _NOISE * sizes[1, j] else table[target, j]


@in_python(_clean)
def _clean_at_once(table: Floats, target: int, sizes: Floats) -> None:
    table[target, abs(table[target]) < _NOISE * sizes[1]] = 0.0
