"""Rows that join a program only once a solution breaks them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats
from gridseam.lp.solver import Solution, Solver


class Rows(NamedTuple):
    """`lower <= matrix @ values <= upper`. The matrix may lack the program's last columns."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def stacked(cls, parts: Sequence["Rows"]) -> "Rows":
        matrices = [part.matrix for part in parts]
        lengths = np.concatenate([[0], *(np.diff(each.indptr) for each in matrices)])
        data, indices = (np.concatenate([getattr(m, key) for m in matrices]) for key in ("data", "indices"))
        shape = len(lengths) - 1, max(each.shape[1] for each in matrices)
        return cls(
            sparse.csr_array((data, indices, np.cumsum(lengths)), shape),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )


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
