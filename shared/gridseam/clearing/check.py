"""Checks an offer at the door, so that one participant cannot spoil a round."""

from collections.abc import Collection

from gridseam.core.errors import InputError
from gridseam.core.network import Boundary
from gridseam.offers.form import misplaced
from gridseam.offers.offer import AnyOffer


def check_offer(offer: AnyOffer, boundary: Boundary) -> None:
    """Raise InputError if the offer does not fit the boundary, is absurd in size, or contradicts itself."""
    check_shape(offer, boundary.participant, boundary.periods, boundary.buses, boundary.angle_buses)
    for fault in offer.faults(boundary):
        raise InputError(f"the offer of {boundary.participant!r}{fault}")


def fits(offer: AnyOffer, boundary: Boundary) -> bool:
    """Whether it has the coordinates of this boundary, whatever its periods."""
    return not any(misplaced(offer.boundary_axes[0], boundary.buses, boundary.angle_buses))


def check_shape(
    offer: AnyOffer, name: str, periods: int, buses: Collection[int], felt: Collection[int]
) -> None:
    """The quick part: periods and coordinates. `felt` are the buses whose angle matters."""
    remedy = "project for this participant's boundary in this round"
    for fault in offer.misfits(periods, buses, felt):
        raise InputError(f"the offer of {name!r}{fault}: {remedy}")
