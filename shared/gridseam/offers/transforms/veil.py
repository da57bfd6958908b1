"""The one place where an operator's consent turns its model into the model that is offered."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from gridseam.core.consent import Bands, Consent
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Model
from gridseam.offers.offer import AnyOffer, Linked, Offer, bounds_costs
from gridseam.offers.pools.pooled import Pooling
from gridseam.offers.pools.schedules import DevicePool
from gridseam.offers.tier import TierModel
from gridseam.offers.transforms.blur import Blur
from gridseam.offers.transforms.bundles import Bundles, bundled
from gridseam.offers.transforms.commit import Committed
from gridseam.projection.result import Projection
from gridseam.security import is_shared, secured


def veil(model: Model, boundary: Boundary, consent: Consent, focus: Sequence[Setpoint] = ()) -> Model:
    """Blur comes before the bundles, so that they too depend on the bands alone."""
    if isinstance(model, TierModel) and not all(map(bounds_costs, _below(model))):
        model = replace(model, trusting=True)
    model = _pooled(model, boundary, Bands.of(consent), focus)
    if not is_shared(model, boundary, consent):
        model = secured(model, boundary)
    if bands := Bands.of(consent):
        model = model.adding(Blur(bands))
    return bundled(model, boundary, consent, focus) or model


def marked(offer: AnyOffer, veiled: Model, consent: Consent) -> AnyOffer:
    """The offer of a veiled model, claiming no more than is true of the real one."""
    if (
        veiled.find(Bundles)
        or pool_of(veiled)
        or veiled.find(Committed)
        or not all(each.has_outer_set for each in _below(veiled))
    ):
        offer = _inner(offer, walls=False) if isinstance(offer, Offer) else replace(offer, exact=False)
    return replace(offer, blurred=True) if is_blurred(veiled, consent) else offer


def is_blurred(model: Model, consent: Consent) -> bool:
    """Whether its offer's costs are estimates. A tier's are, too, if it cannot bound a feeder's."""
    return consent.price_blur > 0 or not all(map(bounds_costs, _below(model)))


def may_be_bundled(offer: AnyOffer) -> bool:
    """If a round does not clear on such an offer, ask once more, with no focus."""
    return not offer.has_outer_set


def without_bounds(offer: AnyOffer) -> AnyOffer:
    """For a coordinator that does not know blur: the offer with nothing in it that certifies a cost."""
    if not offer.blurred or not isinstance(offer, Offer):
        return offer
    return replace(_inner(offer, walls=True), blurred=False)


def pool_of(veiled: Model) -> DevicePool | None:
    return (veiled.own if isinstance(veiled, TierModel) else veiled).find(DevicePool)


def _pooled(model: Model, boundary: Boundary, bands: Bands | None, focus: Sequence[Setpoint]) -> Model:
    if isinstance(model, TierModel):
        own = _pooled(model.own, model.widened(boundary), bands, focus)
        return model if own is model.own else replace(model, own=own)
    if (pooling := Pooling.of(model.grid_model(), boundary)) is None:
        return model
    return replace(pooling, bands=bands, blur=Blur(bands) if bands else None).pooled(focus)


def _below(model: Model) -> Iterable[AnyOffer]:
    return model.offers.values() if isinstance(model, TierModel) else ()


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
