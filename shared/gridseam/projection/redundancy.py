"""Finds the rows of a dense program that can never bind, and the columns that repeat another."""

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.projection.compiled import compiled

_ROUNDING = 1e-12


@compiled
def may_bind(rows: Floats, low: Floats, high: Floats, least: Floats, most: Floats) -> Bools:
    """False for a row that the columns' limits and the widest equation imply.

    For any m, row @ v = m * side + (row - m * equation) @ v, and the limits bound the last term.
    The best m is found by bisection.
    """
    count, columns = rows.shape
    keep = np.empty(count, dtype=np.bool_)
    balance, widest = 0, 0
    for i in range(count):
        entries = 0
        for j in range(columns if low[i] == high[i] else 0):
            entries += rows[i, j] != 0
        if entries > widest:
            balance, widest = i, entries
    for i in range(count):
        keep[i] = False
        for sign in (1.0, -1.0):
            limit = high[i] if sign > 0 else -low[i]
            implied, left, right, m = limit == np.inf, 0.0, 0.0, 0.0
            uses = widest > 0 and i != balance
            for attempt in range(0 if implied else 14 if uses else 1):
                slope = low[balance] if uses else 0.0
                bound = m * slope
                for j in range(columns):
                    entry = rows[balance, j] if uses else 0.0
                    rate = sign * rows[i, j] - m * entry
                    if rate != 0:
                        value = most[j] if rate > 0 else least[j]
                        bound += rate * value
                        slope -= entry * value if entry != 0 else 0.0
                if bound <= limit + 1e-12 * (1 + abs(limit)) * (bound == 0):
                    implied = True
                    break
                for j in range(columns if uses and attempt == 0 else 0):
                    if rows[balance, j] != 0:
                        ratio = sign * rows[i, j] / rows[balance, j]
                        left, right = min(left, ratio), max(right, ratio)
                left, right = (left, m) if slope > 0 else (m, right)
                m = (left + right) / 2
            keep[i] = keep[i] or not implied
    return keep


@compiled
def first_twins(matrix: Floats, sizes: Floats, alone: Bools) -> Ints:
    """For each column, the first one that is the same but for rounding. Twins have the same `sizes`."""
    twin = np.empty(len(sizes), np.int64)
    for j in range(len(sizes)):
        twin[j] = j
        for k in range(0 if alone[j] else j):
            same = twin[k] == k and not alone[k] and abs(sizes[j] - sizes[k]) <= _ROUNDING * sizes[j]
            for i in range(len(matrix) if same else 0):
                same = same and abs(matrix[i, j] - matrix[i, k]) <= _ROUNDING * abs(matrix[i, j])
            if same:
                twin[j] = k
                break
    return twin
