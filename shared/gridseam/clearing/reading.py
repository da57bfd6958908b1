"""From a solution of the coordinator's program to setpoints, prices, flows and costs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridseam.clearing.market import Market
from gridseam.core.arrays import Floats
from gridseam.core.coordinates import MW_PER_RADIAN
from gridseam.core.errors import SolverError
from gridseam.core.outages import FlowBounds
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Solution
from gridseam.models.base import Dispatch
from gridseam.offers.tie_limits import proportions
from gridseam.security import with_report

_SQUEEZE_MW = 1e-5


def with_rent_on_ties(market: Market, solution: Solution) -> Solution:
    """The same solution, with prices that are marginal costs even behind a full tie.

    A set of vertices ends where its ties do, so there the tie's rent could go to either. Narrowing the
    ties by a hair leaves it to the tie.
    """
    ties = market.ties
    columns = ties.flows.ravel()
    flows = solution.values[columns]
    full = np.minimum(flows - ties.lower_mw, ties.upper_mw - flows) < _SQUEEZE_MW
    by_vertices = [
        place for each in market.members.values() if each.offer.pools for place in each.places.values()
    ]
    if not np.isin(ties.places[full.reshape(ties.flows.shape).any(axis=1)], by_vertices).any():
        return solution
    squeeze = np.minimum(_SQUEEZE_MW, (ties.upper_mw - ties.lower_mw) / 2)
    market.solver.set_bounds(columns, ties.lower_mw + squeeze, ties.upper_mw - squeeze)
    try:
        narrow = market.solver.solve()
    except SolverError:
        return solution
    return replace(solution, row_duals=narrow.row_duals) if narrow.status == "optimal" else solution


def setpoints(
    market: Market, solution: Solution, bounds: Mapping[str, FlowBounds] | None = None
) -> dict[str, Setpoint]:
    tables = _by_place(market, solution)
    found = {name: _setpoint(market, name, tables, (bounds or {}).get(name)) for name in market.members}
    for name, member in market.members.items():
        if member.has_switches:
            values = solution.values[market.program.switches[:, member.switches]].round().astype(int)
            found[name] = found[name].model_copy(update={"switches": values.tolist()})
    leaves = market.leaves
    exports, prices = leaves.exports_mw(solution).tolist(), leaves.prices(solution).tolist()
    for leaf, export, price in zip(leaves.members, exports, prices, strict=True):
        found[leaf.own.area] = Setpoint(exports_mw={leaf.own.bus: export}, prices={leaf.own.bus: price})
    return {name: found[name] for name in market.network.participants}


def flows_mw(market: Market, solution: Solution) -> dict[str, list[float]]:
    flows = dict(zip(market.ties.names, (solution.values[market.ties.flows] + 0.0).tolist(), strict=True))
    for leaf, exports in zip(market.leaves.members, market.leaves.exports_mw(solution), strict=True):
        flows[leaf.tie] = (leaf.sign * exports + 0.0).tolist()
    names = [tie.name for tie in market.network.ties] + [feeder.name for feeder in market.network.feeders]
    return {name: flows[name] for name in names}


def costs(market: Market, solution: Solution) -> dict[str, float]:
    """Over all periods, for all but the held."""
    spent = market.solver.costs[: len(solution.values)] * solution.values
    found = {
        name: member.offset
        + spent[member.columns.start : member.columns.stop].sum()
        + sum(spent[at[at < len(spent)]].sum() for pool in member.offer.pools for at in pool.columns)
        for name, member in market.members.items()
        if name not in market.parties.held
    }
    names = [leaf.own.area for leaf in market.leaves.members]
    found |= zip(names, market.leaves.costs(solution).sum(axis=1), strict=True)
    hours = market.network.period_hours
    return {name: hours * float(found[name]) for name in market.network.participants if name in found}


def dispatches(
    market: Market, solution: Solution, own_costs: Mapping[str, float], bounds: Mapping[str, FlowBounds]
) -> dict[str, Dispatch]:
    found = {}
    for name, model in market.parties.resident.items():
        member = market.members[name]
        read = model.read(market.program, solution, member.boundary, member.periods, own_costs[name])
        found[name] = with_report(read, model, member.boundary, bounds.get(name))
    return found


def _by_place(market: Market, solution: Solution) -> Floats:
    """[exports, prices, angles or their prices; place; period]."""
    tables, node = np.zeros((4, *market.exchange.shape)), market.ties.node
    exports, prices, angles, angle_prices = tables
    prices[:] = solution.row_duals[market.exchange]
    angles[node >= 0] = solution.values[market.ties.angles[node[node >= 0]]] / MW_PER_RADIAN
    for member in market.members.values():
        for joint in member.joints:
            exports[joint.export_places, joint.periods] = solution.values[joint.exports].T
            if joint.angle_rows.size:
                duals = solution.row_duals[joint.angle_rows].T * MW_PER_RADIAN
                np.add.at(angle_prices[:, joint.periods], joint.angle_places, [duals, -duals])
    return tables + 0.0


def _setpoint(market: Market, name: str, tables: Floats, bounds: FlowBounds | None) -> Setpoint:
    member, held = market.members[name], market.parties.held.get(name)
    places = list(member.places.values())
    own = tables[:, places]
    if (offer := market.parties.offers.get(name)) and offer.keeps_proportions:
        own[1] = _evened(own[1], proportions(member.boundary)[0]) + 0.0
    exports, prices, angles, angle_prices = (dict(zip(member.places, t, strict=True)) for t in own.tolist())
    has_angles = market.network.coupling == "dc" and (not held or len(held.coordinates) > len(places))
    felt = [bus for bus, node in zip(member.places, market.ties.node[places], strict=True) if node >= 0]
    return Setpoint(
        exports_mw=exports,
        prices=prices,
        angles_rad={bus: angles[bus] for bus in felt if has_angles},
        angle_prices={bus: angle_prices[bus] for bus in felt if has_angles},
        security=bounds,
    )


def _evened(prices: Floats, equations: Floats) -> Floats:
    """Where exports keep fixed proportions, only their mix has a price: share it out as evenly as can be."""
    if not len(equations):
        return prices
    moves = equations.T
    shifts = np.linalg.lstsq(moves - moves.mean(axis=0), prices.mean(axis=0) - prices)[0]
    return np.asarray(prices + moves @ shifts)
