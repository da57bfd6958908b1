"""The stronger joint solve: the merged grid on shift factors, with each limit added once it is broken."""

import time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.baselines.problem import load_highs, run_highs
from gridseam import AreaModel, Boundary
from gridseam.lp import Builder, LinearProgram

_BREACH_MW = 1e-7
_BATCH = 100


def solve(model: AreaModel) -> tuple[float, float]:
    """The optimum of one period, and the seconds from the built program on."""
    builder = Builder()
    model.build_period(builder, Boundary(participant="whole"), 0)
    p, start = builder.build(), time.perf_counter()
    states, laws = p.states, p.equations
    assert states is not None
    assert laws is not None
    factors = splu(sparse.csc_array(p.matrix[laws][:, states]), relax=1, panel_size=1)
    driven, rest = p.matrix[laws][:, ~states], factors.solve(p.row_lower[laws])
    lower, upper, balances = p.lower[states], p.upper[states], p.matrix[~laws]
    sides = p.row_lower[~laws] - balances[:, states] @ rest
    rows = balances[:, ~states] - factors.solve(balances[:, states].T.toarray(), "T").T @ driven
    own = (p.cost[~states], p.lower[~states], p.upper[~states])
    highs, waiting = (
        load_highs(LinearProgram(*own, sparse.csr_array(rows), sides, sides, p.offset)),
        np.isfinite(upper),
    )
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("small_matrix_value", 1e-12)
    while True:
        run_highs(highs)
        flows = rest - factors.solve(driven @ np.array(highs.getSolution().col_value))
        excess = np.where(waiting, np.maximum(flows - upper, lower - flows), 0.0)
        worst = np.argsort(-excess)[: min(_BATCH, int((excess > _BREACH_MW).sum()))]
        if not len(worst):
            return highs.getObjectiveValue(), time.perf_counter() - start
        waiting[worst], picks = False, np.zeros((len(rest), len(worst)), order="F")
        picks[worst, np.arange(len(worst))] = 1.0
        shifts = -factors.solve(picks, "T").T @ driven
        new = sparse.csr_array(np.where(np.abs(shifts) > 1e-11, shifts, 0.0))
        limits = (each[worst] - rest[worst] for each in (lower, upper))
        highs.addRows(len(worst), *limits, new.nnz, new.indptr[:-1], new.indices, new.data)
