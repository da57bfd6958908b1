"""What each switch would do on its own, at prices somewhat above or below those of the relaxation.

A switch that does the same at both is seldom worth a search. This only guides one: no bound rests on it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.tolerances import WHOLE
from gridseam.lp.fixing import compacted
from gridseam.lp.program import LinearProgram
from gridseam.lp.solver import Solution, Solver

# A start is one row away from its switch, the kind of that start two, and the last kind three.
_FURTHER_ROWS = 2


class PriceTakers:
    """Each unit keeps its own rows. Every other row is left out, and pays the unit its dual."""

    def __init__(self, program: LinearProgram, relaxed: Solution) -> None:
        unit = units_of(program)
        least, most = _units_in_rows(program.matrix, unit, program.lower < program.upper)
        own, mine = (least == most) & (least >= 0), unit >= 0
        duals = np.pad(relaxed.row_duals, (0, len(own) - len(relaxed.row_duals)))
        held = relaxed.values.clip(program.lower, program.upper)
        alone = replace(
            program,
            lower=np.where(mine, program.lower, held),
            upper=np.where(mine, program.upper, held),
            row_lower=np.where(own, program.row_lower, -np.inf),
            row_upper=np.where(own, program.row_upper, np.inf),
        )
        small, self._columns = compacted(alone)
        self._cost, self._income = small.cost, ((duals * ~own) @ program.matrix)[self._columns]
        self._switches, self._values = program.switches, held
        self.solver = Solver(small, presolve=False)

    def moved(self, factor: float) -> Bools:
        """[period, switch]: those that leave the relaxation's value at so many times its prices."""
        self.solver.set_costs(np.arange(len(self._cost)), self._cost - factor * self._income)
        solution, values = self.solver.solve(), self._values.copy()
        if solution.status == "optimal":
            values[self._columns] = solution.values
        return np.asarray(np.abs(values - self._values)[self._switches] > WHOLE)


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
