"""What goes up from a participant: its offer, in one of the forms."""

from gridseam.offers.factored.offer import FactoredOffer
from gridseam.offers.vertices.offer import Offer
from gridseam.offers.vertices.sets import Link, Linked, PeriodOffer

__all__ = ["AnyOffer", "FactoredOffer", "Link", "Linked", "Offer", "PeriodOffer", "bounds_costs"]

AnyOffer = Offer | FactoredOffer


def bounds_costs(offer: AnyOffer) -> bool:
    """Whether the offer proves any lower bound on the true costs."""
    return offer.has_outer_set and not offer.blurred
