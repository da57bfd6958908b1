"""What makes an offer of vertices unfit for a round, absurd in size, or at odds with itself."""

from collections.abc import Collection, Iterator

import numpy as np

from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import SolverError
from gridseam.core.network import Boundary
from gridseam.lp import Builder
from gridseam.offers.form import MAX_COST_PER_HOUR, MAX_PRICE, misplaced
from gridseam.offers.vertices.column_generation import PricedProgram
from gridseam.offers.vertices.embed import EmbeddedSets
from gridseam.offers.vertices.sets import Linked, PeriodOffer, Sets

MAX_LINK_WEIGHT = 1e6
_TOLERANCE = 1e-6
# Multiplications spent on testing one offer's vertices against its half-spaces.
_TEST_BUDGET = 4e8


def misfits(offer: Sets, periods: int, buses: Collection[int], felt: Collection[int]) -> Iterator[str]:
    axes = offer.boundary_axes
    for which, linked in _sets(offer).items():
        yield from (which + fault for fault in _misfits(linked, periods, buses, felt))
        if linked is not offer and linked.boundary_axes != axes:
            yield f"{which} has other exports or angles than its periods"
    width = sum(map(len, axes)) + 1
    if offer.schedules and (not len(offer.schedules.vertices) or offer.schedules.vertices.shape[1] != width):
        yield f" needs one or more schedules of {width} numbers"


def faults(offer: Sets, boundary: Boundary) -> Iterator[str]:
    sets = _sets(offer)
    budget = _TEST_BUDGET / sum(len(linked.periods) for linked in sets.values())
    for which, linked in sets.items():
        for number, period in enumerate(linked.periods, start=1):
            yield from (f"{which}, period {number}: {fault}" for fault in _faults(period, boundary, budget))
        if linked.links and linked is not offer.relaxation and not _links_can_hold(linked):
            yield f"{which}: no mix of its vertices obeys its links: correct the links"
    if offer.schedules:
        whole = PeriodOffer(sum(offer.boundary_axes, ()), offer.schedules)
        yield from (f", in its schedules: {fault}" for fault in _faults(whole, boundary, budget))


def _sets(offer: Sets) -> dict[str, Linked]:
    """By the words that name each in a message."""
    sets = {"": offer} | {f" (alternative {i})": each for i, each in enumerate(offer.alternatives, start=1)}
    return sets | ({" (relaxation)": offer.relaxation} if offer.relaxation else {})


def _misfits(offer: Linked, periods: int, buses: Collection[int], felt: Collection[int]) -> Iterator[str]:
    if len(offer.periods) != periods:
        yield f" has {len(offer.periods)} periods and the round has {periods}"
    for period in offer.periods:
        yield from misplaced(period.coordinates, buses, felt)
        vertices, width = period.projection.vertices, len(period.coordinates)
        if not len(vertices) or vertices.shape[1] != width + 1:
            yield f" needs one or more vertices of {width + 1} numbers"
    for number, link in enumerate(offer.links, start=1):
        for period_at, position, weight in link.terms:
            if not (0 <= period_at < periods and 0 <= position < len(offer.periods[period_at].coordinates)):
                yield f" has no coordinate {position} in period {period_at}, which link {number} names"
            if not abs(weight) <= MAX_LINK_WEIGHT:
                yield f" has a weight beyond ±{MAX_LINK_WEIGHT:g} in link {number}"
        if link.running and number == 1:
            yield " has a first link that is running, with none before it"
        if not link.lower <= link.upper:
            yield f" has a lower limit above the upper one in link {number}"


def _faults(period: PeriodOffer, boundary: Boundary, budget: float) -> Iterator[str]:
    vertices, halfspaces = period.projection.vertices, period.projection.halfspaces
    limits = [axis.role.largest for axis in period.coordinates]
    if not (np.abs(vertices) <= [*limits, MAX_COST_PER_HOUR]).all():
        yield (
            f"a vertex is beyond ±{Coordinate.export(0).role.largest:g} MW, "
            f"±{Coordinate.angle(0, 0).role.largest:g} rad or "
            f"±{MAX_COST_PER_HOUR:g} an hour: check the model's units"
        )
    spans = np.ptp(vertices, axis=0)
    if spans[-1] > MAX_PRICE * max(1.0, spans[:-1].max(initial=0.0)):
        yield f"its cost rises by more than {MAX_PRICE:g} per MWh: check the model's units"
    reach = dict(zip(boundary.buses, boundary.export_limits_mw(), strict=True))
    for axis, values in zip(period.coordinates, vertices.T, strict=False):
        if axis.is_export and axis.bus is not None:
            low, high = reach[axis.bus]
            leeway = _TOLERANCE * (1 + max(abs(low), abs(high)))
            if values.min() > high + leeway or values.max() < low - leeway:
                yield (
                    f"every export at bus {axis.bus} lies outside the {low:g} to {high:g} MW that its ties "
                    "carry: project within the ties' limits"
                )
    if len(halfspaces):
        if halfspaces.shape[1] != vertices.shape[1] + 1 or not np.isfinite(halfspaces).all():
            yield f"each half-space needs {vertices.shape[1] + 1} finite numbers"
        if (halfspaces[:, -2] < 0).any():
            yield "a half-space caps the cost from above: give each a cost weight of 0 or more"
        tested = vertices[:: int(np.ceil(len(vertices) * halfspaces.size / budget))]
        slack = _TOLERANCE * (np.abs(halfspaces[:, :-1]) @ (np.abs(vertices).max(axis=0) + 1e-3))
        for part in np.array_split(tested, 1 + len(tested) * len(halfspaces) // 2_000_000):
            if (part @ halfspaces[:, :-1].T < halfspaces[:, -1] - slack).any():
                yield "a half-space cuts off one of its own vertices: send both from the same model"


def _links_can_hold(offer: Linked) -> bool:
    builder = Builder()
    embedded = EmbeddedSets(builder, Sets(offer.periods, offer.links), outer=False)
    (links,) = embedded.links
    try:
        program = PricedProgram(builder.build(), embedded.pools, links, np.ones(len(links)), presolve=False)
        return program.solve().status == "optimal"
    except SolverError:
        return False
