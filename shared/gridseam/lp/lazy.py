"""Rows that join a program only once a solution breaks them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.lp.solver import Solution, Solver


def entries_of(matrix: sparse.csr_array, rows: Ints) -> tuple[Ints, Ints]:
    """The positions of these rows' entries, and how many each row has."""
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    shifts = (matrix.indptr[rows + 1] - lengths.cumsum()).repeat(lengths)
    return np.arange(len(shifts)) + shifts, lengths


class Rows(NamedTuple):
    """`lower <= matrix @ values <= upper`. The matrix may lack the program's last columns."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def stacked(cls, parts: Sequence["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        return RowArrays.joined([*map(RowArrays.of, parts)]).rows(max(part.matrix.shape[1] for part in parts))


class RowArrays(NamedTuple):
    """Rows as plain arrays, which cost much less to make than a sparse matrix."""

    data: Floats
    columns: NDArray[Any]
    lengths: NDArray[Any]  # by row
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, rows: Rows) -> "RowArrays":
        matrix = rows.matrix
        return cls(matrix.data, matrix.indices, np.diff(matrix.indptr), rows.lower, rows.upper)

    @classmethod
    def joined(cls, parts: Sequence["RowArrays"]) -> "RowArrays":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, width: int) -> Rows:
        starts = np.concatenate([[0], self.lengths.cumsum()])
        matrix = sparse.csr_array((self.data, self.columns, starts), (len(self.lower), width))
        return Rows(matrix, self.lower, self.upper)


class LazyRows(Protocol):
    def violated(self, values: Floats) -> Rows | None:
        """Some of the rows that these values break, and that it has not given before."""


def violated(sources: Sequence[LazyRows], values: Floats) -> Rows | None:
    found = [rows for source in sources if (rows := source.violated(values)) is not None]
    return Rows.stacked(found) if found else None


def solve_growing(solve: Callable[[], Solution], grow: Callable[[Solution], bool]) -> Solution:
    """Solve until `grow` finds nothing to add for the optimum. The first program must be bounded."""
    while (solution := solve()).status == "optimal" and grow(solution):
        pass
    return solution


def solve_lazily(solver: Solver, sources: Sequence[LazyRows]) -> Solution:
    def grow(solution: Solution) -> bool:
        if rows := violated(sources, solution.values):
            solver.add_rows(rows.lower, rows.upper, rows.matrix)
        return rows is not None

    return solve_growing(solver.solve, grow)
