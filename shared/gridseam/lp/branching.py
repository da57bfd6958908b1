"""HiGHS's branch and bound."""

from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.lp.program import LinearProgram
from gridseam.lp.solver import Solver, checked

_STATUS = highspy.HighsModelStatus
_FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)


class Branched(NamedTuple):
    values: Floats | None  # the best solution that was found
    bound: float  # no solution costs less; infinite if there is none


class Brancher(Solver):
    """A program in which some columns are whole numbers. Solve it once."""

    def __init__(self, program: LinearProgram, whole: Ints, **options: Any) -> None:
        super().__init__(program)
        self._set({"solver": "choose", "mip_abs_gap": 0.0, **options})
        kinds = np.full(len(whole), int(highspy.HighsVarType.kInteger), np.uint8)
        checked(self._highs.changeColsIntegrality(len(whole), whole.astype(np.int32), kinds), "set switches")

    def branch(self, start: Floats | None, watch: Callable[[float], None] | None = None) -> Branched:
        """`watch` is told the bound as it rises."""
        highs = self._highs
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        if watch:
            highs.cbMipInterrupt.subscribe(lambda event: watch(event.data_out.mip_dual_bound))
        ran = self._run_beside_others()
        highs.clearCallbacks()
        info, status = highs.getInfo(), highs.getModelStatus()
        found = ran and info.primal_solution_status == _FEASIBLE
        values = np.array(highs.getSolution().col_value) if found else None
        stops = _STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kSolutionLimit, _STATUS.kObjectiveTarget
        bound = (
            info.mip_dual_bound if status in stops else np.inf if status == _STATUS.kInfeasible else -np.inf
        )
        return Branched(values, bound)
