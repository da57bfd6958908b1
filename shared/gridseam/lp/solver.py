"""HiGHS behind a small interface: every status checked, warm starts kept, failures retried."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import GridseamError, InfeasibleError, SolverError, UnboundedError
from gridseam.core.text import listed
from gridseam.core.tolerances import FEASIBLE
from gridseam.lp.program import LabelRuns, LinearProgram

_STATUS = highspy.HighsModelStatus
_PLACES = np.array([highspy.HighsBasisStatus(i) for i in range(4)], dtype=object)
_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "choose",
    "simplex_strategy": 1,
    "primal_feasibility_tolerance": FEASIBLE,
    "dual_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
    "ipm_iteration_limit": 300,
}
# Tried in turn, each from a cold start, when a run ends without an answer.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "off"},
    {"solver": "ipm"},
    {"simplex_strategy": 4, "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
)
_listed = partial(listed, shown=12, separator="; ", last="; ")
_CONFLICT_SEARCH_S = 20.0


@dataclass(frozen=True, eq=False)
class Solution:
    """The arrays mean something only when `status` is optimal. A dual is the cost of raising that limit."""

    status: Literal["optimal", "infeasible", "unbounded"]
    objective: float
    values: Floats
    row_duals: Floats
    reduced_costs: Floats


def checked(status: Any, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused to {action}: check the model for extreme values")


def _compressed(matrix: sparse.csr_array | sparse.csc_array) -> tuple[Any, ...]:
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data


def _floats(numbers: list[float]) -> Floats:
    return np.fromiter(numbers, float, len(numbers))


class Solver:
    """One HiGHS model that can be changed and solved again. Use one per thread."""

    def __init__(
        self,
        program: LinearProgram,
        *,
        primal: bool = False,
        presolve: bool = True,
        devex: bool = False,
        scale: bool = True,
    ) -> None:
        """`primal` suits a model whose costs change between solves while its limits stay.

        `devex` suits a long chain of linked periods, where steepest-edge weights cost more than they save.
        """
        program.validate()
        self._options = _OPTIONS | ({"simplex_strategy": 4} if primal else {})
        self._options |= {} if presolve else {"presolve": "off"}
        self._options |= {"simplex_dual_edge_weight_strategy": 1} if devex else {}
        self._options |= {} if scale else {"simplex_scale_strategy": 0}
        self._highs, self._guest = highspy.Highs(), False
        self._set(self._options)
        columns, none = (len(program.cost), program.cost, program.lower, program.upper), np.empty(0, np.int32)
        checked(self._highs.addCols(*columns, 0, none, none, np.empty(0)), "add columns")
        self.add_rows(program.row_lower, program.row_upper, program.matrix)
        checked(self._highs.changeObjectiveOffset(program.offset), "set the constant cost")

    @property
    def row_count(self) -> int:
        return int(self._highs.getNumRow())

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, entries: sparse.csc_array) -> Ints:
        first = self._highs.getNumCol()
        checked(self._highs.addCols(len(cost), cost, lower, upper, *_compressed(entries)), "add columns")
        return np.arange(first, first + len(cost))

    def add_rows(self, lower: Floats, upper: Floats, entries: sparse.csr_array) -> Ints:
        first = self._highs.getNumRow()
        checked(self._highs.addRows(len(lower), lower, upper, *_compressed(entries)), "add rows")
        return np.arange(first, first + len(lower))

    def set_costs(self, columns: Ints, costs: ArrayLike) -> None:
        checked(self._highs.changeColsCost(*self._spread(columns, costs)), "change costs")

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        checked(self._highs.changeColsBounds(*self._spread(columns, lower, upper)), "change limits")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        for row, low, high in zip(rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
            checked(self._highs.changeRowBounds(row, low, high), "change a row's limits")

    def limit_time(self, seconds: float) -> None:
        """From now on. A solve that then runs out of it raises TimeoutError."""
        self._set({"time_limit": self._highs.getRunTime() + max(seconds, 0.0)})

    def start_from_interior(self) -> None:
        """Find a first basis by the interior-point method. Only the next solve says what the answer is."""
        self._set({"solver": "ipm"})
        if self._run() != "optimal":
            self._highs.clearSolver()
        self._set(self._options)

    def start_at(self, columns: Ints, rows: Ints) -> None:
        """Each is at its lower limit (0), basic (1), at its upper limit (2), or free and at 0 (3).

        HiGHS mends what makes no basis.
        """
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _PLACES[columns].tolist(), _PLACES[rows].tolist()
        if self._highs.setBasis(basis) == highspy.HighsStatus.kError:
            self._highs.clearSolver()

    def solve(self) -> Solution:
        status = self._run()
        for options in _RETRIES:
            # Presolve can be wrong about infeasibility, so only a run without it may say so.
            if status == "optimal" or (status and options is not _RETRIES[0]):
                break
            self._highs.clearSolver()
            self._set(options)
            status = self._run()
            self._set(self._options)
        if status is None:
            reason = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise SolverError(f"HiGHS ended with '{reason}' by every method: check for extreme values")
        found = self._highs.getSolution()
        objective = self._highs.getObjectiveValue()
        if not self._highs.getNumCol():
            objective = self._highs.getObjectiveOffset()[1]
        duals = _floats(found.row_dual) if found.dual_valid else np.zeros(self._highs.getNumRow())
        return Solution(status, objective, _floats(found.col_value), duals, _floats(found.col_dual))

    def conflict(self) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
        """Columns and rows of an infeasible model that cannot hold together, each with the side at fault.

        The side is -1 for the lower limit, 1 for the upper, and 0 for both.
        """
        self._set({"iis_strategy": 6, "iis_time_limit": _CONFLICT_SEARCH_S})
        _, found = self._highs.getIis()
        self._drop_own_pool()
        bound = highspy.IisBoundStatus
        sides = {
            int(bound.kIisBoundStatusLower): -1,
            int(bound.kIisBoundStatusUpper): 1,
            int(bound.kIisBoundStatusBoxed): 0,
        }
        columns, rows = (
            [
                (int(i), sides[int(side)])
                for i, side in zip(indices, bounds, strict=True)
                if int(side) in sides
            ]
            for indices, bounds in (
                (found.col_index_, found.col_bound_),
                (found.row_index_, found.row_bound_),
            )
        )
        return columns, rows

    def ray(self) -> Floats:
        """A direction in which an unbounded model's cost falls for ever; zeros if HiGHS has none."""
        _, found, ray = self._highs.getPrimalRay()
        self._drop_own_pool()
        return np.array(ray) if found else np.zeros(self._highs.getNumCol())

    def _run(self) -> Literal["optimal", "infeasible", "unbounded"] | None:
        if not self._run_beside_others():
            return None
        status = self._highs.getModelStatus()
        if status == _STATUS.kModelEmpty:
            model = self._highs.getLp()
            fits = (
                max(model.row_lower_, default=0) <= FEASIBLE and min(model.row_upper_, default=0) >= -FEASIBLE
            )
            return "optimal" if fits else "infeasible"
        if status == _STATUS.kTimeLimit:
            raise TimeoutError
        if status == _STATUS.kOptimal:
            return "optimal"
        if status == _STATUS.kInfeasible:
            return "infeasible"
        return "unbounded" if status == _STATUS.kUnbounded else None

    def _run_beside_others(self) -> bool:
        """Run, and leave this thread's HiGHS as it was found. False if the run ends in an error.

        HiGHS keeps a pool of workers for each calling thread. The first run there fixes its size, and a run
        that asks for another is refused. So join the caller's pool if there is one, and keep none of our own.
        """
        highs, refused = self._highs, highspy.HighsStatus.kError
        self._set({"threads": 1})
        status = highs.run()
        self._guest = status == refused and highs.getModelStatus() == _STATUS.kNotset
        if self._guest:
            self._set({"threads": 0})
            status = highs.run()
        self._drop_own_pool()
        return bool(status != refused)

    def _drop_own_pool(self) -> None:
        if not self._guest:
            self._highs.resetGlobalScheduler(True)

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            checked(self._highs.setOptionValue(name, value), f"set its option {name}")

    @staticmethod
    def _spread(indices: Ints, *values: ArrayLike) -> tuple[Any, ...]:
        spread = (np.full(len(indices), value, dtype=float) for value in values)
        return len(indices), indices.astype(np.int32), *spread


def solve(program: LinearProgram) -> Solution:
    """The optimum, or an error that says why there is none."""
    solution = Solver(program).solve()
    if solution.status != "optimal":
        raise explain(program, solution)
    return solution


def explain(program: LinearProgram, solution: Solution) -> GridseamError:
    """The error for a program without an optimum: which limits conflict, or which variables are free."""
    if solution.status == "unbounded":
        solver = Solver(program)
        solver.solve()
        ray = np.abs(solver.ray())
        free = [program.column_names[int(i)] for i in np.argsort(-ray, kind="stable") if ray[i] > 1e-9]
        return UnboundedError(
            f"the model is unbounded: nothing limits {_listed(free) or 'one of its variables'}. "
            "Give it a finite limit"
        )
    conflict = _listed(_conflict(program)) or "none could be singled out"
    return InfeasibleError(
        f"the model is infeasible. These limits conflict: {conflict}. Relax one of them, or lower the load"
    )


def _conflict(program: LinearProgram) -> list[str]:
    axes = (
        (program.column_names, program.lower, program.upper),
        (program.row_names, program.row_lower, program.row_upper),
    )
    crossed = [_limit(*axis, int(i), 0) for axis in axes for i in np.flatnonzero(axis[1] > axis[2])]
    if crossed:
        return crossed
    solver = Solver(replace(program, cost=np.zeros_like(program.cost)))
    solver.solve()
    found = [(axis, *entry) for axis, part in zip(axes, solver.conflict(), strict=True) for entry in part]

    def rank(axis: tuple[LabelRuns, Floats, Floats], index: int) -> int:
        """The few limits on rows, such as ramps, say most. Equations are physics, and cannot be relaxed."""
        return 1 if axis is axes[0] else 2 if axis[1][index] == axis[2][index] else 0

    found.sort(key=lambda entry: rank(*entry[:2]))
    return [_limit(*axis, index, side) for axis, index, side in found]


def _limit(names: LabelRuns, lower: Floats, upper: Floats, index: int, side: int) -> str:
    name, low, high = names[index], lower[index] + 0.0, upper[index] + 0.0
    if low == high:
        return f"{name} = {low:g}"
    return {-1: f"{name} >= {low:g}", 1: f"{name} <= {high:g}", 0: f"{low:g} <= {name} <= {high:g}"}[side]
