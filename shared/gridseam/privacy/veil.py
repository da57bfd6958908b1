"""The one place where an operator's consent turns its model into the model that is offered."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gridseam.consent import Bands, Consent
from gridseam.models.base import Model
from gridseam.network import Boundary
from gridseam.offer import AnyOffer, Linked, Offer, Setpoint
from gridseam.offers.tier import TierModel
from gridseam.privacy.blur import Blurred
from gridseam.privacy.bundles import bundled
from gridseam.projection.result import Projection


@dataclass(frozen=True)
class Veiled:
    model: Model
    blurred: bool
    bundled: bool

    def marked(self, offer: AnyOffer) -> AnyOffer:
        """The model's offer, claiming no more than is true of the real one."""
        if self.bundled:
            offer = _inner(offer, walls=False) if isinstance(offer, Offer) else replace(offer, exact=False)
        return replace(offer, blurred=True) if self.blurred else offer


def veil(model: Model, boundary: Boundary, consent: Consent | None, focus: Sequence[Setpoint] = ()) -> Veiled:
    """Blur comes first, so that the bundles too depend on the bands alone."""
    consent = consent or Consent()
    bands = Bands.of(consent)
    shown = Blurred(model, bands) if bands else model
    in_bundles = bundled(shown, boundary, consent, focus)
    return Veiled(in_bundles or shown, is_blurred(model, consent), in_bundles is not None)


def is_blurred(model: Model, consent: Consent) -> bool:
    """Whether its offer's costs are estimates. A tier's are, too, if it cannot bound a feeder's."""
    below = model.offers.values() if isinstance(model, TierModel) else ()
    return consent.price_blur > 0 or not all(map(bounds_costs, below))


def bounds_costs(offer: AnyOffer) -> bool:
    """Whether the offer proves any lower bound on the true costs."""
    if offer.blurred or offer.exact or not isinstance(offer, Offer):
        return offer.exact and not offer.blurred
    periods = [period.projection for period in (offer.relaxation or offer).periods]
    return all(map(_has_floor, periods)) or (offer.schedules is not None and _has_floor(offer.schedules))


def may_be_bundled(offer: AnyOffer) -> bool:
    """An inner set with no outer one. If a round does not clear on it, ask once more, with no focus."""
    if offer.exact or not isinstance(offer, Offer):
        return not offer.exact
    return offer.relaxation is None and not any(len(p.projection.halfspaces) for p in offer.periods)


def without_bounds(offer: AnyOffer) -> AnyOffer:
    """For a coordinator that does not know blur: the offer with nothing in it that certifies a cost."""
    if not offer.blurred or not isinstance(offer, Offer):
        return offer
    return replace(_inner(offer, walls=True), blurred=False)


def _has_floor(found: Projection) -> bool:
    return found.exact or bool((found.halfspaces[:, -2] > 0).any())


def _inner(offer: Offer, *, walls: bool) -> Offer:
    """Its vertices alone, or with the half-spaces that say nothing of cost."""

    def bare(found: Projection) -> Projection:
        kept = (found.halfspaces[:, -2] == 0) & (walls and offer.relaxation is None)
        return replace(found, halfspaces=found.halfspaces[kept], exact=False, error_bound=None)

    def linked(each: Linked) -> Linked:
        return Linked(tuple(replace(p, projection=bare(p.projection)) for p in each.periods), each.links)

    return replace(
        offer,
        periods=linked(offer).periods,
        alternatives=tuple(map(linked, offer.alternatives)),
        relaxation=None,
        schedules=bare(offer.schedules) if offer.schedules else None,
    )
