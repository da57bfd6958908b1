"""Why a round has no solution: who is short by how much, and which ties stand in the way."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from gridseam.clearing import reading
from gridseam.clearing.market import Market
from gridseam.clearing.products import exceeded_caps
from gridseam.clearing.result import Clearing, Shortfall
from gridseam.core.arrays import Floats
from gridseam.core.setpoint import Setpoint
from gridseam.core.text import listed
from gridseam.core.tolerances import MISMATCH_MW, ROUNDING_MW
from gridseam.lp import Solution, explain
from gridseam.offers.transforms.commit import NO_SCHEDULE
from gridseam.offers.vertices.column_generation import PricedProgram

_LISTED = 8
_FURTHEST = 3
_BINDING = 1e-7
_URGENT = 1e5
_APART = "the offers' inner sets do not meet, but their outer sets do, so the grid may well be feasible. "
_FACTOR = (
    'Factored offers would settle it in one round: set `form = "factored"`, or --form factored, for {}. '
)
_INNER_ONLY = (
    "the offers do not meet, but those of {} hold only a part of what can be done, so the grid may be "
    "feasible. {}If they commit by themselves, let them share that (--commit shared, or "
    '`commit = "shared"`), {}. If they are in bundles, run again without a focus, and without `always_bundle`'
)
_AGAIN = "{} another round focused on this one (`refine`, --refine-gap or --previous)"
_HELD_ON = (
    "let units run lower or stop: a unit stops only if `commitment` lists it, and if its least up time, "
    "first state, ramps and `must_run` allow it"
)


def unresolved(inner: Market, outer_setpoints: Mapping[str, Setpoint], lower_bound: float | None) -> Clearing:
    """The next round should look where the outer sets meet, and where the inner ones came nearest."""
    assert isinstance(inner.solver, PricedProgram)
    nearest, offers = inner.solver.nearest, inner.parties.offers
    leads = [outer_setpoints] if outer_setpoints else []
    if nearest is not None:
        # These duals are in units of the mismatch: made large, they point where the sets must grow.
        lead = reading.setpoints(inner, replace(nearest, row_duals=_URGENT * nearest.row_duals))
        # An offer with no outer set would take those of its first point for prices, and bundle around them.
        unpriced: dict[str, object] = {"prices": {}, "angle_prices": {}}
        leads += [
            {n: lead[n].model_copy(update=unpriced) for n, o in offers.items() if not o.has_outer_set},
            lead,
        ]
    sampled = [repr(n) for n, o in offers.items() if o.has_outer_set and not o.exact]
    faults = [] if nearest is None else _mismatches(inner, nearest)[1]
    where = f"At best, {listed(faults, _FURTHEST, '; ', '; ')}. " if faults else ""
    message = _APART + where + _AGAIN.format("Run")
    if sampled:
        message = _APART + where + _FACTOR.format(_listed(sampled, ", ")) + _AGAIN.format("Or run")
        message += ", or use a smaller tolerance"
    if inner_only := [repr(name) for name, offer in offers.items() if not offer.has_outer_set]:
        message = _INNER_ONLY.format(_listed(inner_only, ", "), where, _AGAIN.format("or run"))
    focus = {name: tuple(lead[name] for lead in leads if name in lead) for name in offers}
    return Clearing(status="unresolved", message=message, lower_bound=lower_bound, focus=focus)


def stalled(names: list[str], *, proved: bool) -> Clearing:
    """For a search that found no commitment. `names` are those for whom it finds none even alone."""
    cause = "no commitment was found within the limits on time and work: allow more of them"
    if names or proved:
        cause = (f"for {_listed(list(map(repr, names)), ', ')}, " if names else "") + NO_SCHEDULE
    return Clearing(status="infeasible" if proved else "unresolved", message=cause, stalled=names)


def infeasible(market: Market, solution: Solution) -> Clearing:
    assert isinstance(market.solver, PricedProgram)
    nearest = market.solver.nearest
    if nearest is None:
        # No exchange would help: a cap is below what must be used, or a resident model conflicts with itself.
        if caps := exceeded_caps(market.program, market.caps):
            message = f"no schedule keeps to the cap {_listed(list(map(repr, caps)), ', ')}. Raise the cap"
            return Clearing(status="infeasible", message=f"{message}, or widen the limits of its budget")
        for name, model in market.parties.resident.items():
            member = market.members[name]
            if fault := model.imbalance(market.program, member.boundary, member.periods):
                return Clearing(status="infeasible", message=str(fault.within(repr(name))))
        return Clearing(status="infeasible", message=str(explain(market.program, solution)))
    shortfalls, faults, limiting = _mismatches(market, nearest)
    limits, caps = (
        [name for name, rows in each.items() if (np.abs(nearest.row_duals[rows]) > _BINDING).any()]
        for each in (market.ties.limits, market.caps)
    )
    message = (
        f"no schedule fits every limit: {_listed(faults, '; ') or 'the links between periods conflict'}."
    )
    if full := list(dict.fromkeys(limiting + limits + caps)):
        message += f" At their limit: {_listed(list(map(repr, full)), ', ')}."
    remedies = ["widen a tie"] * bool(limiting + limits) + ["change a fallback"] * bool(market.parties.held)
    remedies += ["raise the cap"] * bool(caps)
    remedies += ["lower the need, or give the reserve a `shortage_cost`"] * any(s.called for s in shortfalls)
    remedies += ["add supply", "let load be shed (`shortage_cost`)"] * any(each.mw > 0 for each in shortfalls)
    remedies += [_HELD_ON] * any(each.mw < 0 for each in shortfalls)
    message += f" {', or '.join(remedies or ['relax a ramp or a store']).capitalize()}"
    return Clearing(status="infeasible", message=message, shortfalls=shortfalls, limiting_ties=limiting)


def _mismatches(market: Market, nearest: Solution) -> tuple[list[Shortfall], list[str], list[str]]:
    """What the nearest solution misses, the same in sentences, and the ties in the way."""
    assert isinstance(market.solver, PricedProgram)
    misses, periods = market.solver.misses(nearest), market.exchange.shape[1]
    places, ties = list(market.places), market.ties
    missing, broken, _ = np.split(misses, np.cumsum([len(places) * periods, ties.laws.size]))
    shortfalls = [
        Shortfall(participant=places[i][0], bus=places[i][1], period=t, mw=float(missing[i * periods + t]))
        for i, t in np.argwhere(np.abs(missing.reshape(-1, periods)) > MISMATCH_MW).tolist()
    ]
    overloads = np.abs(broken.reshape(-1, periods)).max(axis=1)
    overloaded = {ties.names[i]: mw for i, mw in zip(ties.driven, overloads, strict=True) if mw > MISMATCH_MW}
    binding = np.flatnonzero((np.abs(nearest.reduced_costs[ties.flows]) > _BINDING).any(axis=1))
    limiting = list(
        dict.fromkeys([*overloaded, *(ties.names[i] for i in binding), *_full_leaves(market, nearest)])
    )
    # What is missing with no reserve called is missing with one too, and is told once.
    count, called = market.network.periods, [None, *(call.reserve.name for call in market.network.calls)]
    uncalled = {each.period for each in shortfalls if each.period < count}
    shortfalls = [each for each in shortfalls if each.period < count or each.period % count not in uncalled]
    times = [
        f" in period {t + 1}" * (count > 1) + f" when {name!r} is called" * bool(name)
        for name in called
        for t in range(count)
    ]

    free = [leaf for leaf in market.leaves.members if leaf.tie not in limiting]
    rows = [*range(len(places)), *(market.places[leaf.far.area, leaf.far.bus] for leaf in free)]
    everywhere = [*places, *((leaf.own.area, leaf.own.bus) for leaf in free)]
    shortfalls, faults = _shared_out(shortfalls, everywhere, nearest.row_duals[market.exchange[rows]], times)
    shortfalls = [
        s.model_copy(update={"period": s.period % count, "called": called[s.period // count]})
        for s in shortfalls
    ]
    faults += [f"the angles drive {mw:.6g} MW too much over tie {name!r}" for name, mw in overloaded.items()]
    return shortfalls, faults, limiting


def _shared_out(
    found: list[Shortfall], places: list[tuple[str, int]], worth: Floats, times: list[str]
) -> tuple[list[Shortfall], list[str]]:
    """Where a MW would help alike in other participants, the solver's choice of a place blames nobody.

    Such a surplus is spread evenly over them. The sentences come with the worst first.
    """
    kept, sentences = [], []
    row = {place: position for position, place in enumerate(places)}
    for (period, is_short), run in groupby(sorted(found, key=_kind), key=_kind):
        own = list(run)
        blamed = worth[row[own[0].participant, own[0].bus], period]
        buses = {
            name: bus
            for (name, bus), each in zip(places, worth[:, period], strict=True)
            if abs(each - blamed) < _BINDING
        }
        total, when = sum(each.mw for each in own), times[period]
        if buses.keys() <= {each.participant for each in own}:
            sentences += [(-abs(each.mw), _sentence(each, when)) for each in own]
        else:
            amount = f"are {total:.6g} MW short" if is_short else f"have {-total:.6g} MW too much"
            sentences.append((-abs(total), f"{_listed([*map(repr, buses)], ', ')} together {amount}{when}"))
            even = (
                Shortfall(participant=n, bus=b, period=period, mw=total / len(buses))
                for n, b in buses.items()
            )
            own = own if is_short else list(even)
        kept += own
    kept.sort(key=lambda each: (row[each.participant, each.bus], each.period))
    return kept, [sentence for _, sentence in sorted(sentences, key=lambda each: each[0])]


def _kind(shortfall: Shortfall) -> tuple[int, bool]:
    return shortfall.period, shortfall.mw > 0


def _full_leaves(market: Market, nearest: Solution) -> list[str]:
    full = []
    for leaf, exports in zip(market.leaves.members, market.leaves.exports_mw(nearest), strict=True):
        need = nearest.row_duals[market.exchange[market.places[leaf.far.area, leaf.far.bus]]]
        low, high = leaf.limits_mw
        stuck = (np.abs(need) > _BINDING) & (np.where(need > 0, high - exports, exports - low) < ROUNDING_MW)
        full += [leaf.tie] if stuck.any() else []
    return full


def _sentence(shortfall: Shortfall, when: str) -> str:
    amount = f"is {shortfall.mw:.6g} MW short" if shortfall.mw > 0 else f"has {-shortfall.mw:.6g} MW too much"
    return f"{shortfall.participant!r} {amount} at bus {shortfall.bus}{when}"


def _listed(items: list[str], separator: str) -> str:
    return listed(items, _LISTED, separator, separator)
