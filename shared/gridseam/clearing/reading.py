"""From a solution of the coordinator's program to setpoints, prices, flows and costs."""

from dataclasses import replace

import numpy as np

from gridseam.arrays import Floats
from gridseam.clearing.market import Market, Member
from gridseam.coordinates import MW_PER_RADIAN
from gridseam.lp import Solution
from gridseam.models.base import Dispatch
from gridseam.offer import Setpoint
from gridseam.offers.tie_limits import proportions

_SQUEEZE_MW = 1e-5


def with_rent_on_ties(market: Market, solution: Solution) -> Solution:
    """The same solution, with prices that are marginal costs even behind a full tie.

    An offer ends where its ties do, so there the tie's rent could go to either. Narrowing the ties
    by a hair leaves it to the tie.
    """
    ties = market.ties
    columns = ties.flows.ravel()
    flows = solution.values[columns]
    full = np.minimum(flows - ties.lower_mw, ties.upper_mw - flows) < _SQUEEZE_MW
    if not market.parties.offers or not full.any():
        return solution
    squeeze = np.minimum(_SQUEEZE_MW, (ties.upper_mw - ties.lower_mw) / 2)
    market.priced.solver.set_bounds(columns, ties.lower_mw + squeeze, ties.upper_mw - squeeze)
    narrow = market.priced.again()
    return replace(solution, row_duals=narrow.row_duals) if narrow.status == "optimal" else solution


def setpoints(market: Market, solution: Solution) -> dict[str, Setpoint]:
    found = {name: _setpoint(market, solution, name, member) for name, member in market.members.items()}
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
    spent = market.priced.costs[: len(solution.values)] * solution.values
    found = {
        name: member.offset
        + spent[member.columns.start : member.columns.stop].sum()
        + sum(spent[at[at < len(spent)]].sum() for reserve in member.reserves for at in reserve.columns)
        for name, member in market.members.items()
        if member.periods
    }
    names = [leaf.own.area for leaf in market.leaves.members]
    found |= zip(names, market.leaves.costs(solution).sum(axis=1), strict=True)
    hours = market.network.period_hours
    return {name: hours * float(found[name]) for name in market.network.participants if name in found}


def dispatches(market: Market, solution: Solution, own_costs: dict[str, float]) -> dict[str, Dispatch]:
    members = market.members
    return {
        name: model.read(
            market.program, solution, members[name].boundary, members[name].periods, own_costs[name]
        )
        for name, model in market.parties.resident.items()
    }


def _setpoint(market: Market, solution: Solution, name: str, member: Member) -> Setpoint:
    boundary, periods = member.boundary, member.boundary.periods
    buses = boundary.buses
    rows = np.array([market.exchange[name, bus] for bus in buses], dtype=np.int64).reshape(-1, periods)
    prices = solution.row_duals[rows]
    if name in market.parties.offers:
        prices = _evened(prices, proportions(boundary)[0])
    exports = {bus: [market.held_mw.get((name, bus), 0.0)] * periods for bus in buses}
    for period, placed in enumerate(member.periods):
        for axis, value in zip(placed.coordinates, solution.values[placed.columns].tolist(), strict=True):
            if axis.is_export and axis.bus is not None:
                exports[axis.bus][period] = value + 0.0
    felt = boundary.angle_buses if member.periods else []
    angles = {bus: solution.values[market.ties.angles[name, bus]] / MW_PER_RADIAN + 0.0 for bus in felt}
    angle_prices = {bus: [0.0] * periods for bus in felt}
    for row, period, bus, reference in member.angle_rows:
        price = float(solution.row_duals[row]) * MW_PER_RADIAN
        angle_prices[bus][period] += price
        angle_prices[reference][period] -= price
    return Setpoint(
        exports_mw=exports,
        prices=dict(zip(buses, (prices + 0.0).tolist(), strict=True)),
        angles_rad={bus: series.tolist() for bus, series in angles.items()},
        angle_prices=angle_prices,
    )


def _evened(prices: Floats, equations: Floats) -> Floats:
    """Where exports keep fixed proportions, only their mix has a price: share it out as evenly as can be."""
    if not len(equations):
        return prices
    moves = equations.T
    shifts = np.linalg.lstsq(moves - moves.mean(axis=0), prices.mean(axis=0) - prices)[0]
    return np.asarray(prices + moves @ shifts)
