"""One clearing: the inner sets give the setpoints, and the outer sets certify them."""

import math
import time
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from gridseam.clearing import commitment, reading
from gridseam.clearing.certificate import BOUND_MARGIN, certify
from gridseam.clearing.check import check_shape, fits
from gridseam.clearing.held import Held, hold, unknown_flows
from gridseam.clearing.limits import binding_limits
from gridseam.clearing.market import Market
from gridseam.clearing.parties import Parties
from gridseam.clearing.result import Clearing
from gridseam.clearing.shortfall import infeasible, stalled, unresolved
from gridseam.clearing.solving import Optimum, SolvePlan, solve_market
from gridseam.core.errors import InputError, SolverError
from gridseam.core.network import Network
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Solution, explain
from gridseam.lp.search import Search
from gridseam.lp.start import Warm
from gridseam.models.base import Model
from gridseam.offers.form import called_in
from gridseam.offers.offer import AnyOffer, bounds_costs

_AFRESH = "the earlier awards can no longer be held as they were, so they are cleared afresh"
_STRAINED = (
    "{!r} offers energy alone, and a call of reserves may break a limit of its own: no schedule without that "
    "was found. Let it offer reserves too"
)


def clear(
    network: Network,
    offers: Mapping[str, AnyOffer],
    *,
    resident: Mapping[str, Model] | None = None,
    held: Collection[str] = (),
    held_at: Mapping[str, Setpoint] | None = None,
    equivalents: Mapping[str, AnyOffer] | None = None,
    search: Search | None = None,
    switches: commitment.Switches | None = None,
    kept: Mapping[str, Setpoint] | None = None,
    warm: Warm | None = None,
) -> Clearing:
    """Find the cheapest setpoints that the offers can deliver, and bound their gap to the joint optimum.

    `resident` models take part whole. `held` participants stay at their fallback, or at their setpoint in
    `held_at`. Under `dc` a held area conducts as its last offer, in `equivalents`, says; where that is not
    known, the result lists `unknown_flows`. A round without a solution is a status, not an error.
    `search` limits the work on a commitment. `switches`, as in setpoints, give it, and leave no bound.
    The awards of the `kept` setpoints stay as they are, if they can.
    With `warm`, it starts from the limits that bound an earlier round, and leaves its own there.
    """
    start, resident = time.perf_counter(), resident or {}
    _check(network, offers, [*offers, *resident, *set(held)])
    holds, usable = _holds(network, held, held_at or {}, equivalents or {})
    kept = _with_awards(network, kept or {})
    plan = SolvePlan(network, search or Search(), switches or {}, start, warm)
    parties = Parties(offers, resident, holds, usable, kept)
    clearing = _clear(plan, parties)
    if clearing.status != "cleared" and any(each.is_pinned for each in holds.values()):
        holds = {name: each.without_angles() if each.is_pinned else each for name, each in holds.items()}
        clearing = _clear(plan, parties := replace(parties, held=holds))
    if clearing.status != "cleared" and parties.kept:
        clearing = _clear(plan, replace(parties, kept={}))
        clearing = clearing.model_copy(update={"notes": [_AFRESH, *clearing.notes]})
    return clearing.model_copy(update={"seconds": time.perf_counter() - start})


def solve_jointly(network: Network, models: Mapping[str, Model], search: Search | None = None) -> Clearing:
    """The joint optimum, from one program that holds every model whole."""
    return clear(network, {}, resident=models, search=search)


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
        check_shape(offer, name, network, buses[name], felt[name])


def _with_awards(network: Network, setpoints: Mapping[str, Setpoint]) -> dict[str, Setpoint]:
    names, found = network.products, {}
    for name, setpoint in setpoints.items():
        if lengths := {len(trade.amounts) for trade in setpoint.trades() if trade.product in names}:
            if lengths != {network.periods}:
                raise InputError(f"the awards that {name!r} keeps are for other periods: pass this round's")
            found[name] = setpoint
    return found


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


def _clear(plan: SolvePlan, parties: Parties) -> Clearing:
    offers = parties.offers.values()
    inner = solve_market(plan, parties, outer=False)
    if inner.solution is None:
        names = commitment.without_schedule(inner.market, plan.search_left(share=0.2))
        return stalled(names, proved=inner.bound == math.inf and all(o.exact for o in offers))
    if inner.solution.status == "unbounded":
        raise explain(inner.market.program, inner.solution)
    # One who offers energy alone dispatches with no thought of a call, so none may take it to a limit.
    strained = _strained(inner)
    if strained and (unmoved := _clear(plan, replace(parties, still=[*parties.still, *strained]))).setpoints:
        return unmoved
    outer: Optimum | None = inner
    if not all(o.exact for o in offers) or any(m.relaxed() is not m for m in parties.resident.values()):
        outer = _solve_outer(plan, parties, inner)
    lower_bound, outer_setpoints = None, {}
    if outer and outer.solution and outer.is_optimal and all(o.has_outer_set for o in offers):
        outer_setpoints = {} if outer is inner else reading.setpoints(outer.market, outer.solution)
        if all(map(bounds_costs, offers)) and math.isfinite(outer.bound):
            lower_bound = outer.bound * plan.network.period_hours
    if inner.is_optimal:
        found = _cleared(inner.market, inner.solution, outer_setpoints, lower_bound)
        return found.model_copy(update={"notes": found.notes + [_STRAINED.format(name) for name in strained]})
    if outer and outer.solution and outer.solution.status == "infeasible":
        return infeasible(outer.market, outer.solution)
    return unresolved(inner.market, outer_setpoints, lower_bound)


def _strained(found: Optimum) -> list[str]:
    members = found.market.members.items() if found.is_optimal else ()
    return [
        name for name, each in members if found.solution and each.offer.limits_a_call(found.solution.values)
    ]


def _solve_outer(plan: SolvePlan, parties: Parties, inner: Optimum) -> Optimum | None:
    """A round can do without its certificate, so a solver's failure here is no error."""
    if not inner.is_optimal or all(offer.has_outer_set for offer in parties.offers.values()):
        with suppress(SolverError):
            return solve_market(plan, parties, outer=True, start=inner.switches)
    return None


def _cleared(
    market: Market, solution: Solution, outer_setpoints: Mapping[str, Setpoint], lower_bound: float | None
) -> Clearing:
    parties = market.parties
    solution = reading.with_rent_on_ties(market, reading.without_idle_burning(market, solution))
    sending, hours = market.ties.sending, market.network.period_hours
    tariffs = sending.tariffs(solution.values, hours)
    security, bounds = market.guard.read(solution) if market.guard else (None, {})
    setpoints, costs = reading.setpoints(market, solution, bounds), reading.costs(market, solution)
    cost = sum(costs.values()) + sum(map(sum, tariffs.values()))
    objective = cost + (security.overload_cost if security else 0.0)
    lower_bound, gap = certify(objective, lower_bound, scale=sum(map(abs, costs.values())))
    if lower_bound is not None:
        rounding = BOUND_MARGIN * sum(abs(costs[name]) for name in parties.offers)
        lower_bound, gap = certify(objective, lower_bound - rounding)
    private: dict[str, object] = {"security": None, "switches": []}
    ended = {
        n: each.model_copy(update=private) for n, each in setpoints.items() if each.security or each.switches
    }
    dispatches, flows_mw = (
        reading.dispatches(market, solution, costs, bounds),
        reading.flows_mw(market, solution),
    )
    losses = commitment.unit_losses(market, solution) if market.program.switches.size else {}
    losses |= {name: sum(each.unit_losses) for name, each in dispatches.items() if setpoints[name].switches}
    by_prices = any(offer.may_forgo_profit for offer in parties.offers.values())
    return Clearing(
        status="cleared",
        cost=cost,
        lower_bound=lower_bound,
        gap=gap,
        setpoints=setpoints,
        costs=costs,
        flows_mw=flows_mw,
        limits=binding_limits(market, solution, setpoints, flows_mw),
        called_flows_mw=reading.called_flows_mw(market, solution),
        tie_losses_mw=sending.losses_mw(solution.values),
        tariffs=tariffs,
        notes=sending.notes(solution.values),
        focus={
            n: (ended.get(n, setpoints[n]), *([outer_setpoints[n]] if outer_setpoints else []))
            for n in parties.offers
        },
        dispatches=dispatches,
        unknown_flows=unknown_flows(
            market.network, [n for n, each in parties.held.items() if each.is_unknown]
        ),
        security=security,
        unit_losses=losses,
        forgone_by_switches=_forgone_here(market, setpoints, costs) if by_prices else 0.0,
    )


def _forgone_here(
    market: Market, setpoints: Mapping[str, Setpoint], costs: Mapping[str, float]
) -> float | None:
    """One who only carries reserves has no prices for them, and so cannot know all that it forgoes."""
    for name, offer in market.parties.offers.items():
        member = market.members.get(name)
        carries = member and not member.holds_reserves and called_in(member.periods[0].coordinates)
        if carries and (offer.may_forgo_profit or offer.switch_count):
            return None
    return commitment.forgone_by_switches(market, setpoints, costs)
