"""Security-constrained dispatch of a merged model: lazily with HiGHS, and by PyPSA with every pair."""

import logging
import warnings

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.baselines.problem import load_highs, run_highs
from gridseam import AreaModel, Boundary
from gridseam.core.arrays import Floats
from gridseam.grids.grid import Grid
from gridseam.lp import Builder

_SPLITS = 1e-7
_BREACH_MW = 1e-7


def solve_lazily(model: AreaModel, price: float) -> float:
    """The optimum. Each pass adds the worst pair of every overloaded branch, from the last basis."""
    builder, live, table = Builder(), model.grid.live_branches(), model.grid.branches
    flows = model.build_period(builder, Boundary(participant="whole"), 0).flows
    excess = builder.columns("overload", np.zeros(len(live)), np.inf, price)
    highs = load_highs(builder.build())
    limits = np.where(np.isnan(table.emergency_mva), table.rating_mva, table.emergency_mva)[live]
    shares, lost = outage_shares(model.grid)
    while True:
        run_highs(highs)
        values = np.array(highs.getSolution().col_value)
        after = shares * values[flows[lost]]
        after += values[flows, None]
        worst = np.abs(after).argmax(axis=1)
        after = after[np.arange(len(live)), worst]
        over = np.flatnonzero(np.abs(after) > limits + values[excess] + _BREACH_MW)
        if not len(over):
            return float(highs.getObjectiveValue())
        count, sign = len(over), np.sign(after[over])
        columns = np.column_stack([flows[over], flows[lost[worst[over]]], excess[over]]).astype(np.int32)
        entries = np.column_stack([sign, sign * shares[over, worst[over]], -np.ones(count)])
        starts, lower = 3 * np.arange(count, dtype=np.int32), np.full(count, -np.inf)
        highs.addRows(count, lower, limits[over], 3 * count, starts, columns.ravel(), entries.ravel())


def outage_shares(grid: Grid) -> tuple[Floats, np.ndarray]:
    """[live branch, outage]: the share of the lost flow that it takes. And the outages, among the live."""
    live, table = grid.live_branches(), grid.branches
    ends = grid.positions(np.stack([table.from_bus[live], table.to_bus[live]]))
    entries = np.repeat([1.0, -1.0], len(live)), (np.tile(np.arange(len(live)), 2), ends.ravel())
    links = sparse.csc_array(entries, shape=(len(live), len(grid.buses.number)))
    links = links[:, np.setdiff1d(np.arange(links.shape[1]), np.unique(grid.islands(), return_index=True)[1])]
    weighted = sparse.csr_array(links / (table.reactance_pu * table.tap)[live, None])
    transfers = weighted @ splu(sparse.csc_array(links.T @ weighted)).solve(links.T.toarray())
    rest = 1 - transfers.diagonal()
    lost = np.flatnonzero(np.abs(rest) > _SPLITS)
    np.fill_diagonal(transfers, -rest)
    return transfers[:, lost] / rest[lost], lost


def solve_with_pypsa(model: AreaModel, price: float) -> float:
    """Its limits are hard, so here any bus may shed or spill power at the price. Only its time compares."""
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    grid, steps, network = model.grid, model.segments, pypsa.Network()
    live, table, buses = grid.live_branches(), grid.branches, grid.buses.number.astype(str)
    hosts = grid.units.bus[steps.unit].astype(str)
    floors = np.bincount(grid.positions(grid.units.bus[steps.unit]), steps.lower_mw, len(buses))
    network.add("Bus", buses)
    network.add("Load", buses, bus=buses, p_set=grid.buses.load_mw + grid.buses.shunt_mw - floors)
    sizes = np.where(np.isfinite(steps.upper_mw), steps.upper_mw - steps.lower_mw, 0.0)
    names = [f"step {i}" for i in range(len(hosts))]
    network.add("Generator", names, bus=hosts, p_nom=sizes, marginal_cost=steps.price)
    for name, sign in (("shed", 1.0), ("spill", -1.0)):
        network.add("Generator", buses, suffix=name, bus=buses, p_nom=1e4, sign=sign, marginal_cost=price)
    network.add(
        "Line",
        live.astype(str),
        bus0=table.from_bus[live].astype(str),
        bus1=table.to_bus[live].astype(str),
        x=(table.reactance_pu * table.tap)[live],
        s_nom=table.rating_mva[live].clip(max=1e5),
    )
    outages = network.lines.index[outage_shares(grid)[1]]
    network.optimize.optimize_security_constrained(branch_outages=outages, threads=1, output_flag=False)
    return float(network.objective)
