"""Finds the states of a program that does not declare them, by sparse Gaussian elimination."""

import heapq

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats

_THRESHOLD = 0.01  # of the column's largest entry, for a stable pivot
_CANCELLED = 1e-9


def find_pivots(matrix: sparse.csr_array, rows: Bools, columns: Bools, free: Bools) -> tuple[Bools, Bools]:
    """Some of these columns, and as many of these rows, that make a regular square.

    `free` columns come first, as nothing is left of them afterwards.
    """
    chosen_columns, chosen_rows = np.zeros_like(columns), np.zeros_like(rows)
    by_row: dict[int, dict[int, float]] = {}
    by_column: dict[int, set[int]] = {int(column): set() for column in np.flatnonzero(columns)}
    for row in np.flatnonzero(rows).tolist():
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        at, values = matrix.indices[span], matrix.data[span]
        scaled: Floats = values / np.abs(values).max(initial=0.0)
        by_row[row] = dict(zip(at[columns[at]].tolist(), scaled[columns[at]].tolist(), strict=True))
        for column in by_row[row]:
            by_column[column].add(row)

    queue = [(not free[column], len(users), column) for column, users in by_column.items()]
    heapq.heapify(queue)
    while queue:
        rank, count, column = heapq.heappop(queue)
        users = by_column[column]
        if len(users) > count:
            heapq.heappush(queue, (rank, len(users), column))
            continue
        largest = max((abs(by_row[row][column]) for row in users), default=0.0)
        if largest < _CANCELLED:
            continue
        stable = (row for row in users if abs(by_row[row][column]) >= _THRESHOLD * largest)
        pivot_row = min(stable, key=lambda row: (len(by_row[row]), row))
        chosen_columns[column] = chosen_rows[pivot_row] = True
        pivot = by_row.pop(pivot_row)
        for other in pivot:
            by_column[other].discard(pivot_row)
        for row in list(users):
            _subtract(by_row[row], by_row[row][column] / pivot[column], pivot, row, by_column)
    return chosen_columns, chosen_rows


def _subtract(
    entries: dict[int, float], factor: float, pivot: dict[int, float], row: int, users: dict[int, set[int]]
) -> None:
    for column, value in pivot.items():
        left = entries.get(column, 0.0) - factor * value
        if abs(left) > _CANCELLED * abs(factor * value):
            entries[column] = left
            users[column].add(row)
        else:
            entries.pop(column, None)
            users[column].discard(row)
