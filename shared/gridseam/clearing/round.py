"""One clearing: the inner sets give the setpoints, and the outer sets certify them."""

import time
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

from gridseam.clearing import reading
from gridseam.clearing.certificate import certify
from gridseam.clearing.check import check_shape
from gridseam.clearing.market import Market, Parties
from gridseam.clearing.result import Clearing
from gridseam.clearing.shortfall import infeasible
from gridseam.errors import InputError, SolverError
from gridseam.lp import Solution, explain
from gridseam.models.base import Model
from gridseam.network import Network
from gridseam.offer import Offer, Setpoint

# Taken off the lower bound, as a share of the costs, for the rounding of the solvers behind it.
_ROUNDING = 1e-9
_URGENT = 1e5
_UNRESOLVED = (
    "the offers' inner sets do not meet, but their outer sets do, so the grid may well be feasible. "
    "Run another round focused on this one (`refine`, or --previous), or use a smaller tolerance"
)


def clear(
    network: Network,
    offers: Mapping[str, Offer],
    *,
    resident: Mapping[str, Model] | None = None,
    held: Collection[str] = (),
) -> Clearing:
    """Find the cheapest setpoints that the offers can deliver, and bound their gap to the joint optimum.

    `resident` models take part whole. `held` participants stay at their fallback; under `dc` they are
    assumed to hold it whatever the angles. A round without a solution is a status, not an error.
    """
    start = time.perf_counter()
    parties = Parties(offers, resident or {}, frozenset(held))
    _check(network, parties)
    return _clear(network, parties).model_copy(update={"seconds": time.perf_counter() - start})


def solve_jointly(network: Network, models: Mapping[str, Model]) -> Clearing:
    """The joint optimum, from one program that holds every model whole."""
    return clear(network, {}, resident=models)


def _check(network: Network, parties: Parties) -> None:
    counts, known = Counter([*parties.offers, *parties.resident, *parties.held]), set(network.participants)
    faults = [f"{name!r} is not in the network: correct the name" for name in counts if name not in known]
    faults += [
        f"{name!r} needs exactly one of an offer, a resident model and a place among the held: "
        f"it has {counts[name]}"
        for name in network.participants
        if counts[name] != 1
    ]
    if faults:
        raise InputError("\n".join(faults[:20]))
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
    for name, offer in parties.offers.items():
        check_shape(offer, name, network.periods, buses[name], felt[name])


def _clear(network: Network, parties: Parties) -> Clearing:
    inner = Market(network, parties, outer=False)
    solution = inner.priced.solve()
    if solution.status == "unbounded":
        raise explain(inner.program, solution)
    exact = all(offer.exact for offer in parties.offers.values())
    exact = exact and all(model.relaxed() is model for model in parties.resident.values())
    outer, bound = (inner, solution) if exact else _solve_outer(network, parties)
    found = bound is not None and bound.status == "optimal"
    hopes = reading.setpoints(outer, bound) if bound and found and not exact else {}
    lower_bound = bound.objective * network.period_hours if bound and found else None
    if solution.status != "optimal":
        if bound and bound.status == "infeasible":
            return infeasible(outer, bound)
        return _unresolved(inner, hopes, lower_bound)

    solution = reading.with_rent_on_ties(inner, solution)
    setpoints, costs = reading.setpoints(inner, solution), reading.costs(inner, solution)
    cost = sum(costs.values())
    lower_bound, gap = certify(cost, lower_bound, scale=sum(map(abs, costs.values())))
    if lower_bound is not None:
        lower_bound, gap = certify(cost, lower_bound - _ROUNDING * sum(abs(costs[n]) for n in parties.offers))
    return Clearing(
        status="cleared",
        cost=cost,
        lower_bound=lower_bound,
        gap=gap,
        setpoints=setpoints,
        costs=costs,
        flows_mw=reading.flows_mw(inner, solution),
        focus={name: (setpoints[name], *([hopes[name]] if hopes else [])) for name in parties.offers},
        dispatches=reading.dispatches(inner, solution, costs),
    )


def _solve_outer(network: Network, parties: Parties) -> tuple[Market, Solution | None]:
    """A round can do without its certificate, so a solver's failure here is no error."""
    outer = Market(network, parties, outer=True)
    try:
        return outer, outer.priced.solve()
    except SolverError:
        return outer, None


def _unresolved(inner: Market, hopes: Mapping[str, Setpoint], lower_bound: float | None) -> Clearing:
    """The next round should look where the outer sets meet, and where the inner ones came nearest."""
    nearest = inner.priced.nearest
    leads = [hopes] if hopes else []
    if nearest is not None:
        # These duals are in units of the mismatch: made large, they point where the sets must grow.
        leads.append(reading.setpoints(inner, replace(nearest, row_duals=_URGENT * nearest.row_duals)))
    focus = {name: tuple(lead[name] for lead in leads) for name in inner.parties.offers}
    return Clearing(status="unresolved", message=_UNRESOLVED, lower_bound=lower_bound, focus=focus)
