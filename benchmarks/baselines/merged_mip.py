"""HiGHS, with its own defaults and one thread, on a MIP that holds everyone's model."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gridseam.clearing.market import Market
from gridseam.clearing.parties import Parties
from gridseam.core.arrays import Floats, Ints
from gridseam.scenario.study import Study


class Mip(NamedTuple):
    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    whole: Ints
    offset: float = 0.0


class Reached(NamedTuple):
    cost: float  # infinite without a schedule
    bound: float
    seconds: float  # of CPU


def merged_mip(study: Study) -> Mip:
    """With the same tight rows that the offers have. Its costs are per hour."""
    p = Market(study.network, Parties({}, study.models, {}, {}), outer=False).program
    return Mip(p.cost, p.lower, p.upper, p.matrix, p.row_lower, p.row_upper, p.switches.ravel(), p.offset)


def run_highs(mip: Mip, cap_s: float, is_enough: Callable[[float, float], bool]) -> Reached:
    """Until its best cost and its bound are enough, or it has used `cap_s` of CPU.

    HiGHS cannot be stopped at every moment. So the result is what it had by then, whatever came later.
    """
    highs, matrix = highspy.Highs(), mip.matrix
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 1e-7}.items():
        highs.setOptionValue(name, value)
    none = np.empty(0, np.int32)
    highs.addCols(len(mip.cost), mip.cost, mip.lower, mip.upper, 0, none, none, np.empty(0))
    highs.addRows(
        matrix.shape[0], mip.row_lower, mip.row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    )
    highs.changeColsIntegrality(len(mip.whole), mip.whole.astype(np.int32), np.ones(len(mip.whole), np.uint8))
    highs.changeObjectiveOffset(mip.offset)
    start, seen = time.process_time(), [Reached(np.inf, -np.inf, 0.0)]

    def note(cost: float, bound: float) -> bool:
        """Whether the run is over."""
        seconds = time.process_time() - start
        if seconds <= cap_s and not is_enough(*seen[0][:2]):
            seen[0] = Reached(min(cost, seen[0].cost), bound, seconds)
        return seconds > cap_s or is_enough(*seen[0][:2])

    def ask(event: Any) -> None:
        event.interrupt(note(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound))

    highs.cbMipInterrupt.subscribe(ask)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: note(event.data_out.objective_function_value, event.data_out.mip_dual_bound)
    )
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        note(highs.getObjectiveValue(), highs.getInfo().mip_dual_bound)
    highs.resetGlobalScheduler(True)
    return seen[0]
