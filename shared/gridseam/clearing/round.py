"""One clearing: the inner sets give the setpoints, and the outer sets certify them."""

import time
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress

from gridseam.clearing import reading
from gridseam.clearing.certificate import BOUND_MARGIN, certify
from gridseam.clearing.check import check_shape, fits
from gridseam.clearing.held import Held, hold, unknown_flows
from gridseam.clearing.market import Market
from gridseam.clearing.parties import Parties
from gridseam.clearing.result import Clearing
from gridseam.clearing.shortfall import infeasible, unresolved
from gridseam.core.errors import InputError, SolverError
from gridseam.core.network import Network
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Solution, explain
from gridseam.models.base import Model
from gridseam.offers.offer import AnyOffer, bounds_costs
from gridseam.offers.vertices.column_generation import PricedProgram


def clear(
    network: Network,
    offers: Mapping[str, AnyOffer],
    *,
    resident: Mapping[str, Model] | None = None,
    held: Collection[str] = (),
    held_at: Mapping[str, Setpoint] | None = None,
    equivalents: Mapping[str, AnyOffer] | None = None,
) -> Clearing:
    """Find the cheapest setpoints that the offers can deliver, and bound their gap to the joint optimum.

    `resident` models take part whole. `held` participants stay at their fallback, or at their setpoint in
    `held_at`. Under `dc` a held area conducts as its last offer, in `equivalents`, says; where that is not
    known, the result lists `unknown_flows`. A round without a solution is a status, not an error.
    """
    start, resident = time.perf_counter(), resident or {}
    _check(network, offers, [*offers, *resident, *set(held)])
    holds, usable = _holds(network, held, held_at or {}, equivalents or {})
    clearing = _clear(network, Parties(offers, resident, holds, usable))
    if clearing.status != "cleared" and any(each.is_pinned for each in holds.values()):
        holds = {name: each.without_angles() if each.is_pinned else each for name, each in holds.items()}
        clearing = _clear(network, Parties(offers, resident, holds, usable))
    return clearing.model_copy(update={"seconds": time.perf_counter() - start})


def solve_jointly(network: Network, models: Mapping[str, Model]) -> Clearing:
    """The joint optimum, from one program that holds every model whole."""
    return clear(network, {}, resident=models)


def _check(network: Network, offers: Mapping[str, AnyOffer], present: list[str]) -> None:
    counts, known = Counter(present), set(network.participants)
    faults = [f"{name!r} is not in the network: correct the name" for name in counts if name not in known]
    faults += [
        f"{name!r} needs exactly one of an offer, a resident model and a place among the held: "
        f"it has {counts[name]}"
        for name in network.participants
        if counts[name] != 1
    ]
    if faults:
        raise InputError(*faults[:20])
    buses: dict[str, set[int]] = {name: set() for name in known}
    felt: dict[str, set[int]] = {name: set() for name in known}
    for tie in network.ties:
        for end in (tie.from_, tie.to):
            buses[end.area].add(end.bus)
            if network.coupling == "dc" and not tie.controllable:
                felt[end.area].add(end.bus)
    for feeder in network.feeders:
        buses[feeder.name].add(feeder.parent.bus)
        buses[feeder.parent.area].add(feeder.parent.bus)
    for name, offer in offers.items():
        check_shape(offer, name, network.periods, buses[name], felt[name])


def _holds(
    network: Network, held: Collection[str], at: Mapping[str, Setpoint], last: Mapping[str, AnyOffer]
) -> tuple[dict[str, Held], dict[str, AnyOffer]]:
    """Also those of the last offers that still fit."""
    if not held:
        return {}, {}
    boundaries = network.boundaries()
    fallbacks = {area.name: area.fallback_mw for area in network.areas}
    fallbacks |= {feeder.name: {feeder.parent.bus: feeder.fallback_mw} for feeder in network.feeders}
    usable = {name: last[name] for name in held if name in last and fits(last[name], boundaries[name])}
    return {n: hold(boundaries[n], fallbacks[n], usable.get(n), at.get(n)) for n in held}, usable


def _clear(network: Network, parties: Parties) -> Clearing:
    offers = parties.offers.values()
    inner, solution = _solve(network, parties, outer=False)
    if solution.status == "unbounded":
        raise explain(inner.program, solution)
    bound: Solution | None
    outer, bound = inner, solution
    if not all(o.exact for o in offers) or any(m.relaxed() is not m for m in parties.resident.values()):
        outer, bound = _solve_outer(network, parties, inner, solution)
    proved = bound is not None and bound.status == "optimal" and all(o.has_outer_set for o in offers)
    outer_setpoints = reading.setpoints(outer, bound) if bound and proved and outer is not inner else {}
    proved = proved and all(map(bounds_costs, offers))
    lower_bound = bound.objective * network.period_hours if bound and proved else None
    if solution.status == "optimal":
        return _cleared(inner, solution, outer_setpoints, lower_bound)
    if bound and bound.status == "infeasible":
        return infeasible(outer, bound)
    return unresolved(inner, outer_setpoints, lower_bound)


def _solve(network: Network, parties: Parties, *, outer: bool) -> tuple[Market, Solution]:
    with suppress(SolverError):
        market = Market(network, parties, outer=outer, reduce=True)
        solution = market.solve()
        if solution.status == "optimal" or isinstance(market.solver, PricedProgram):
            return market, solution
    market = Market(network, parties, outer=outer, reduce=False)
    return market, market.solve()


def _solve_outer(
    network: Network, parties: Parties, inner: Market, solution: Solution
) -> tuple[Market, Solution | None]:
    """A round can do without its certificate, so a solver's failure here is no error."""
    if solution.status != "optimal" or all(offer.has_outer_set for offer in parties.offers.values()):
        with suppress(SolverError):
            return _solve(network, parties, outer=True)
    return inner, None


def _cleared(
    market: Market, solution: Solution, outer_setpoints: Mapping[str, Setpoint], lower_bound: float | None
) -> Clearing:
    parties = market.parties
    solution = reading.with_rent_on_ties(market, solution)
    security, bounds = market.guard.read(solution) if market.guard else (None, {})
    setpoints, costs = reading.setpoints(market, solution, bounds), reading.costs(market, solution)
    cost = sum(costs.values())
    objective = cost + (security.overload_cost if security else 0.0)
    lower_bound, gap = certify(objective, lower_bound, scale=sum(map(abs, costs.values())))
    if lower_bound is not None:
        rounding = BOUND_MARGIN * sum(abs(costs[name]) for name in parties.offers)
        lower_bound, gap = certify(objective, lower_bound - rounding)
    ended = {name: setpoints[name].model_copy(update={"security": None}) for name in bounds}
    return Clearing(
        status="cleared",
        cost=cost,
        lower_bound=lower_bound,
        gap=gap,
        setpoints=setpoints,
        costs=costs,
        flows_mw=reading.flows_mw(market, solution),
        focus={
            n: (ended.get(n, setpoints[n]), *([outer_setpoints[n]] if outer_setpoints else []))
            for n in parties.offers
        },
        dispatches=reading.dispatches(market, solution, costs, bounds),
        unknown_flows=unknown_flows(
            market.network, [n for n, each in parties.held.items() if each.is_unknown]
        ),
        security=security,
    )
