"""Checks an offer at the door, so that one participant cannot spoil a round."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from gridseam.clearing.column_generation import PricedProgram, Reserve
from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import InputError, SolverError
from gridseam.core.network import Boundary
from gridseam.lp import Builder
from gridseam.offers.factored import check as check_factors
from gridseam.offers.factored.check import MAX_COST_PER_HOUR, MAX_PRICE
from gridseam.offers.offer import AnyOffer, FactoredOffer, Linked, Offer, PeriodOffer
from gridseam.offers.vertices.embed_period import Mix, add_coordinates, add_links
from gridseam.security import check_outages

MAX_LINK_WEIGHT = 1e6
_TOLERANCE = 1e-6
# Multiplications spent on testing one offer's vertices against its half-spaces.
_TEST_BUDGET = 4e8


def check_offer(offer: AnyOffer, boundary: Boundary) -> None:
    """Raise InputError if the offer does not fit the boundary, is absurd in size, or contradicts itself."""
    name = boundary.participant
    check_shape(offer, name, boundary.periods, boundary.buses, boundary.angle_buses)
    if isinstance(offer, FactoredOffer):
        check_outages(offer, name, boundary)
        for fault in check_factors.faults(offer, boundary):
            raise InputError(f"the offer of {name!r}: {fault}")
        return
    sets = _sets(offer)
    budget = _TEST_BUDGET / sum(len(linked.periods) for linked in sets.values())
    for which, linked in sets.items():
        for number, period in enumerate(linked.periods, start=1):
            for fault in _faults(period, boundary, budget):
                raise InputError(f"the offer of {name!r}{which}, period {number}: {fault}")
        if linked.links and linked is not offer.relaxation and not _links_can_hold(linked):
            raise InputError(
                f"the offer of {name!r}{which}: no mix of its vertices obeys its links: correct the links"
            )
    if offer.schedules:
        for fault in _faults(PeriodOffer(sum(offer.boundary_axes, ()), offer.schedules), boundary, budget):
            raise InputError(f"the offer of {name!r}, in its schedules: {fault}")


def fits(offer: AnyOffer, boundary: Boundary) -> bool:
    """Whether it has the coordinates of this boundary, whatever its periods."""
    return not any(_misplaced(offer.boundary_axes[0], boundary.buses, boundary.angle_buses))


def check_shape(
    offer: AnyOffer, name: str, periods: int, buses: Collection[int], felt: Collection[int]
) -> None:
    """The quick part: periods and coordinates. `felt` are the buses whose angle matters."""
    remedy, axes = "project for this participant's boundary in this round", offer.boundary_axes
    if isinstance(offer, FactoredOffer):
        for fault in (*check_factors.misfits(offer, periods), *_misplaced(offer.coordinates, buses, felt)):
            raise InputError(f"the offer of {name!r} {fault}: {remedy}")
        return
    for which, linked in _sets(offer).items():
        for fault in _misfits(linked, periods, buses, felt):
            raise InputError(f"the offer of {name!r}{which} {fault}: {remedy}")
        if linked is not offer and linked.boundary_axes != axes:
            raise InputError(
                f"the offer of {name!r}{which} has other exports or angles than its periods: {remedy}"
            )
    width = sum(map(len, axes)) + 1
    if offer.schedules and (not len(offer.schedules.vertices) or offer.schedules.vertices.shape[1] != width):
        raise InputError(f"the offer of {name!r} needs one or more schedules of {width} numbers: {remedy}")


def _sets(offer: Offer) -> dict[str, Linked]:
    """By the words that name each in a message."""
    sets = {"": offer} | {f" (alternative {i})": each for i, each in enumerate(offer.alternatives, start=1)}
    return sets | ({" (relaxation)": offer.relaxation} if offer.relaxation else {})


def _misplaced(axes: Sequence[Coordinate], buses: Collection[int], felt: Collection[int]) -> Iterator[str]:
    exports = [axis.bus for axis in axes if axis.is_export]
    if len(exports) != len(buses) or set(exports) != set(buses):
        yield f"has exports at buses {exports[:20]} and its ties end at {sorted(buses)[:20]}"
    angles = [(axis.bus, axis.reference_bus) for axis in axes if axis.is_angle]
    own, references = {bus for bus, _ in angles}, {reference for _, reference in angles}
    if len(own) < len(angles) or own & references or not own | references <= set(felt):
        yield f"needs each angle once, between two of the buses {sorted(felt)[:20]}"


def _misfits(offer: Linked, periods: int, buses: Collection[int], felt: Collection[int]) -> Iterator[str]:
    if len(offer.periods) != periods:
        yield f"has {len(offer.periods)} periods and the round has {periods}"
    for period in offer.periods:
        yield from _misplaced(period.coordinates, buses, felt)
        vertices, width = period.projection.vertices, len(period.coordinates)
        if not len(vertices) or vertices.shape[1] != width + 1:
            yield f"needs one or more vertices of {width + 1} numbers"
    for number, link in enumerate(offer.links, start=1):
        for period_at, position, weight in link.terms:
            if not (0 <= period_at < periods and 0 <= position < len(offer.periods[period_at].coordinates)):
                yield f"has no coordinate {position} in period {period_at}, which link {number} names"
            if not abs(weight) <= MAX_LINK_WEIGHT:
                yield f"has a weight beyond ±{MAX_LINK_WEIGHT:g} in link {number}"
        if link.running and number == 1:
            yield "has a first link that is running, with none before it"
        if not link.lower <= link.upper:
            yield f"has a lower limit above the upper one in link {number}"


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
    columns = [add_coordinates(builder, period) for period in offer.periods]
    mixes = [Mix.of(builder, period, at) for period, at in zip(offer.periods, columns, strict=True)]
    reserves = [Reserve.of(builder, mix) for mix in mixes]
    links = add_links(builder, offer.links, columns)
    try:
        program = PricedProgram(builder.build(), reserves, links, np.ones(len(links)), presolve=False)
        return program.solve().status == "optimal"
    except SolverError:
        return False
