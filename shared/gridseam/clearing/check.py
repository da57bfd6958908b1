"""Checks an offer at the door, so that one participant cannot spoil a round."""

from collections.abc import Collection, Iterator
from itertools import chain

from gridseam.core.errors import InputError
from gridseam.core.network import Boundary, Terms
from gridseam.offers.form import misplaced, untraded
from gridseam.offers.offer import AnyOffer


def check_offer(offer: AnyOffer, boundary: Boundary) -> None:
    """Raise InputError if the offer does not fit the boundary, is absurd in size, or contradicts itself."""
    check_shape(offer, boundary.participant, boundary, boundary.buses, boundary.angle_buses)
    for fault in offer.faults(boundary):
        raise InputError(f"the offer of {boundary.participant!r}{fault}")


def fits(offer: AnyOffer, boundary: Boundary) -> bool:
    """Whether it has the coordinates of this boundary, whatever its periods."""
    return not any(misplaced(offer.boundary_axes[0], boundary.buses, boundary.angle_buses))


def check_shape(
    offer: AnyOffer, name: str, terms: Terms, buses: Collection[int], felt: Collection[int]
) -> None:
    """The quick part: periods and coordinates. `felt` are the buses whose angle matters."""
    remedy = "project for this participant's boundary in this round"
    for fault in chain(offer.misfits(terms.periods, buses, felt), _other_products(offer, terms)):
        raise InputError(f"the offer of {name!r}{fault}: {remedy}")


def _other_products(offer: AnyOffer, terms: Terms) -> Iterator[str]:
    distinct = {id(axes): axes for axes in offer.boundary_axes}.values()
    if all(axis.product is None and axis.kind != "use" for axes in distinct for axis in axes):
        return
    for axes in distinct:
        yield from untraded(axes, terms)
    if len({frozenset(axis.product for axis in axes) for axes in distinct}) > 1:
        yield " needs the same products in every period"
