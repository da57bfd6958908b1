"""A flow that no dispatch can reach, to stand in for a missing rating.

A flow is the sum of what the phase shifters drive round the loops, and of transfers from sources to
sinks. Where no reactance is negative, a transfer loads no branch by more than its own size. Otherwise it
loads a branch by at most the spread of that branch's shift factors.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridseam.core import graph
from gridseam.core.arrays import Bools, Ints
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period

_LEAST_REACTANCE_PU = 1e-9  # stands in for 0
_MARGIN = 1.05  # for rounding, and so that a flow at the true bound does not set a price
_BATCH = 64


def flow_bound_mw(grid: Grid, rows: Ints) -> float:
    """More than any flow on these live branches, at any load that the units can serve. It may be infinite."""
    transfer = _transfer_mw(grid)
    table, live = grid.branches, grid.live_branches()
    reactance = table.reactance_pu[live] * table.tap[live]
    shift = np.radians(np.unique(by_period(grid, "branches", "shift_deg")[:, live], axis=0).T)
    if not len(rows) or not (shift.any() or (reactance < 0).any()):
        return _MARGIN * transfer

    susceptance = grid.base_mva / np.where(reactance == 0, _LEAST_REACTANCE_PU, reactance)
    ends = grid.positions(np.stack([table.from_bus[live], table.to_bus[live]]))
    count = len(grid.buses.number)
    free = np.setdiff1d(np.arange(count), np.unique(grid.islands(), return_index=True)[1])
    incidence = graph.incidence(count, ends).tocsc()[:, free]
    flow_by_angle = sparse.csr_array(sparse.diags_array(susceptance) @ incidence)
    try:
        solve = splu(sparse.csc_array(incidence.T @ flow_by_angle), permc_spec="MMD_AT_PLUS_A").solve
    except RuntimeError:
        return math.inf  # reactances cancel round a loop, which can then carry anything

    wanted = np.searchsorted(live, rows)
    loop_mw = flow_by_angle @ solve(flow_by_angle.T @ shift) - susceptance[:, None] * shift
    spread = 1.0
    for start in range(0, len(wanted) if (reactance < 0).any() else 0, _BATCH):
        factors = solve(flow_by_angle[wanted[start : start + _BATCH]].T.toarray())
        spread = max(spread, (factors.max(axis=0, initial=0) - factors.min(axis=0, initial=0)).max())
    bound = float(_MARGIN * (spread * transfer + np.abs(loop_mw[wanted]).max()))
    return math.inf if math.isnan(bound) else bound


def _transfer_mw(grid: Grid) -> float:
    """All that can be fed in. Where that has no limit: twice all that can be drawn."""
    units, stores, on = grid.live_units(), grid.live_stores(), grid.buses.on

    def peak(table: str, key: str, rows: Ints | Bools, sign: float = 1.0) -> float:
        return float((sign * by_period(grid, table, key)[:, rows]).clip(min=0).sum(axis=1).max())

    def load(sign: float) -> float:
        return peak("buses", "load_mw", on, sign) + peak("buses", "shunt_mw", on, sign)

    # Negative loads count twice, to leave room for scaling the loads.
    transfer = peak("units", "max_mw", units) + peak("stores", "max_discharge_mw", stores) + 2 * load(-1)
    if math.isinf(transfer):
        transfer = 2 * (
            peak("units", "min_mw", units, -1) + peak("stores", "max_charge_mw", stores) + load(1)
        )
    # A dc line is a source at one end. One with no limit is taken to carry no more than all the rest.
    low, high, share, loss = (
        np.abs(by_period(grid, "dc_lines", key)).max(axis=0)
        for key in ("min_mw", "max_mw", "loss_share", "loss_mw")
    )
    rating = np.nan_to_num(np.maximum(low, high), posinf=transfer)
    return transfer + float((rating * (1 + share) + loss)[[line.on for line in grid.dc_lines]].sum())
