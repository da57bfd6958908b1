"""What each unit of a program would do by itself, at given prices."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.lp.fixing import compacted
from gridseam.lp.program import LinearProgram
from gridseam.lp.solver import Solver

# A start shares a row with its switch. The kinds of that start are up to two rows further.
_FURTHER_ROWS = 2


class PriceTakers:
    """Each unit keeps its own rows. Every other row is left out, and pays the unit its dual."""

    def __init__(self, program: LinearProgram) -> None:
        self._program, self._unit = program, units_of(program)
        least, most = _units_in_rows(program.matrix, self._unit, program.lower < program.upper)
        self._owner = np.where(least == most, most, -1)  # by row
        self._rest = np.zeros(len(program.cost)).clip(program.lower, program.upper)
        small, self._columns = compacted(self._keeping(self._owner >= 0, self._unit >= 0, self._rest))
        self._income = np.zeros(len(program.cost))
        self.solver = Solver(small, presolve=False)

    def set_prices(self, program: LinearProgram, duals: Floats) -> None:
        """This program may have more rows than the first, and than there are duals."""
        paying = np.zeros(len(program.row_lower))
        paying[: len(duals)] = duals
        paying[np.flatnonzero(self._owner >= 0)] = 0.0
        self._income = paying @ program.matrix

    def answer(self, factor: float = 1.0) -> Floats | None:
        """The units' columns at so many times the prices. None: one of them has no optimum."""
        net = (self._program.cost - factor * self._income)[self._columns]
        self.solver.set_costs(np.arange(len(net)), net)
        solution, values = self.solver.solve(), self._rest.copy()
        if solution.status != "optimal":
            return None
        values[self._columns] = solution.values
        return values

    def gain(self, values: Floats, answer: Floats) -> float:
        """How much more the units earn by their answer to the prices than by these values."""
        return float((self._program.cost - self._income)[self._columns] @ (values - answer)[self._columns])

    def sample(self, one_in: int) -> LinearProgram:
        """A smaller program with much the same prices: one unit in so many, each so many times as large."""
        program, mine = self._program, self._unit >= 0
        sizes = np.bincount(self._unit[mine], np.nan_to_num(program.upper - program.lower, posinf=0.0)[mine])
        units = np.unique(self._unit[mine])
        chosen = units[np.argsort(sizes[units], kind="stable")][one_in // 2 :: one_in]
        shared, kept = self._owner < 0, np.isin(self._unit, chosen)
        weights, matrix = np.where(kept, one_in, 1.0), program.matrix.copy()
        matrix.data *= np.where(np.repeat(shared, np.diff(matrix.indptr)), weights[matrix.indices], 1.0)
        fewer = self._keeping(shared | np.isin(self._owner, chosen), kept | ~mine, 0.0)
        return replace(fewer, cost=program.cost * weights, matrix=matrix)

    def _keeping(self, rows: Bools, columns: Bools, others: Floats | float) -> LinearProgram:
        program = self._program
        return replace(
            program,
            lower=np.where(columns, program.lower, others),
            upper=np.where(columns, program.upper, others),
            row_lower=np.where(rows, program.row_lower, -np.inf),
            row_upper=np.where(rows, program.row_upper, np.inf),
        )


def units_of(program: LinearProgram) -> Ints:
    """By column: a number for the unit that it belongs to, or -1.

    A unit has the columns that share rows with its switches, and limited ones that rows tie to it alone.
    """
    matrix, count, open_ = program.matrix, len(program.cost), program.lower < program.upper
    marks = np.bincount(program.switches.ravel(), minlength=count)
    rows = abs(matrix[np.flatnonzero(abs(matrix) @ marks)]) @ sparse.diags_array(open_.astype(float))
    rows.eliminate_zeros()
    graph = sparse.block_array([[None, rows.T], [sparse.csr_array(rows.shape), None]])
    unit = np.where(rows.sum(axis=0) > 0, connected_components(graph, directed=False)[1][:count], -1)
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    unlimited = abs(matrix) @ (np.isinf(program.upper - program.lower) & (unit < 0)).astype(float) > 0
    for _ in range(_FURTHER_ROWS):
        least, most = _units_in_rows(matrix, unit, unit >= 0)
        joins = ((least == most) & ~unlimited)[row] & ((unit < 0) & open_)[matrix.indices]
        unit[matrix.indices[joins]] = most[row[joins]]
    return unit


def _units_in_rows(matrix: sparse.csr_array, unit: Ints, counted: Bools) -> tuple[Floats, Floats]:
    """The lowest and the highest among the counted columns of each row. They differ if it has none."""
    entries = counted[matrix.indices]
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))[entries]
    least, most = np.full(matrix.shape[0], np.inf), np.full(matrix.shape[0], -np.inf)
    np.minimum.at(least, row, unit[matrix.indices[entries]].astype(float))
    np.maximum.at(most, row, unit[matrix.indices[entries]].astype(float))
    return least, most
