"""From a solution of the coordinator's program to setpoints, prices, flows and costs."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridseam.clearing.market import Market
from gridseam.core.arrays import Floats
from gridseam.core.coordinates import MW_PER_RADIAN
from gridseam.core.errors import SolverError
from gridseam.core.outages import FlowBounds
from gridseam.core.setpoint import Setpoint
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.lp import Solution
from gridseam.models.base import Dispatch
from gridseam.offers.setpoints import cap_award, setpoint_of
from gridseam.offers.tie_limits import proportions
from gridseam.security import with_report

_SQUEEZE_MW = 1e-5


def without_idle_burning(market: Market, solution: Solution) -> Solution:
    """Where power costs nothing, a lossy tie may send both ways by chance. One way then does as well."""
    sending, solver = market.ties.sending, market.solver
    while len(columns := sending.burning(solution.values)):
        solver.set_bounds(columns, 0.0, 0.0)
        with suppress(SolverError):
            found = market.solve_again()
            if found.status == "optimal" and found.objective <= solution.objective + ROUNDING_MW:
                solution = (
                    replace(found, row_duals=solution.row_duals)
                    if len(found.row_duals) == len(solution.row_duals)
                    else found
                )
                continue
        solver.set_bounds(columns, 0.0, market.program.upper[columns])
        break
    return solution


def with_rent_on_ties(market: Market, solution: Solution) -> Solution:
    """The same solution, with prices that are marginal costs even behind a full tie.

    A set of vertices ends where its ties do, so there the tie's rent could go to either. Narrowing the
    ties by a hair leaves it to the tie.
    """
    by_vertices = [
        place for each in market.members.values() if each.offer.pools for place in each.places.values()
    ]
    if not by_vertices:
        return solution
    ties = market.ties
    columns = ties.flows.ravel()
    flows = solution.values[columns]
    full = np.minimum(flows - ties.lower_mw, ties.upper_mw - flows) < _SQUEEZE_MW
    if not np.isin(ties.places[full.reshape(ties.flows.shape).any(axis=1)], by_vertices).any():
        return solution
    squeeze = np.minimum(_SQUEEZE_MW, (ties.upper_mw - ties.lower_mw) / 2)
    market.solver.set_bounds(columns, ties.lower_mw + squeeze, ties.upper_mw - squeeze)
    try:
        narrow = market.solver.solve()
    except SolverError:
        return solution
    if narrow.status != "optimal":
        return solution
    return replace(solution, row_duals=narrow.row_duals, reduced_costs=narrow.reduced_costs)


def setpoints(
    market: Market, solution: Solution, bounds: Mapping[str, FlowBounds] | None = None
) -> dict[str, Setpoint]:
    tables = _by_place(market, solution)
    found = {
        name: _setpoint(market, name, solution, tables, (bounds or {}).get(name)) for name in market.members
    }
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
    flows = market.ties.by_name(solution.values)
    for leaf, exports in zip(market.leaves.members, market.leaves.exports_mw(solution), strict=True):
        flows[leaf.tie] = (leaf.sign * exports + 0.0).tolist()
    names = [tie.name for tie in market.network.ties] + [feeder.name for feeder in market.network.feeders]
    return {name: flows[name] for name in names}


def called_flows_mw(market: Market, solution: Solution) -> dict[str, dict[str, list[float]]]:
    ties, network = market.ties, market.network
    flows = (
        solution.values[ties.flows].reshape(len(ties.names), 1 + len(network.reserve), network.periods) + 0.0
    )
    return {
        r.name: dict(zip(ties.names, flows[:, point].tolist(), strict=True)) for r, point, _ in network.calls
    }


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


def _setpoint(
    market: Market, name: str, solution: Solution, tables: Floats, bounds: FlowBounds | None
) -> Setpoint:
    member, held = market.members[name], market.parties.held.get(name)
    places = list(member.places.values())
    own = tables[:, places]
    if (offer := market.parties.offers.get(name)) and offer.keeps_proportions:
        own[1] = _evened(own[1], proportions(member.boundary)[0]) + 0.0
    has_angles = market.network.coupling == "dc" and (not held or len(held.coordinates) > len(places))
    nodes = zip(member.places, market.ties.node[places].tolist(), strict=True)
    felt, terms = [bus for bus, node in nodes if node >= 0 and has_angles], market.network
    own = own.reshape(4, len(places), 1 + len(terms.reserve), terms.periods)
    found = setpoint_of(terms, list(member.places), felt, own)
    if not (terms.reserve or terms.cap or bounds):
        return found
    awards = found.awards if member.holds_reserves else {}
    for cap in member.periods[0].uses() if terms.cap else ():
        amounts = solution.values[[placed.uses()[cap] for placed in member.periods]]
        awards[str(cap)] = cap_award(amounts, -solution.row_duals[market.caps[str(cap)]])
    return found.model_copy(update={"security": bounds, "awards": awards})


def _evened(prices: Floats, equations: Floats) -> Floats:
    """Where exports keep fixed proportions, only their mix has a price: share it out as evenly as can be."""
    if not len(equations):
        return prices
    moves = equations.T
    shifts = np.linalg.lstsq(moves - moves.mean(axis=0), prices.mean(axis=0) - prices)[0]
    return np.asarray(prices + moves @ shifts)
