"""The certificate by acknowledgement.

At the cleared prices, the ties and every exact offer are at their best. By weak duality, a joint dispatch
can therefore save at most the sum of the profits that the other participants forgo at those prices.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product
from types import MappingProxyType

import numpy as np

from gridseam.core.consent import Consent
from gridseam.core.errors import GridseamError, InputError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder
from gridseam.models.base import Model
from gridseam.offers.dispatch import dispatch
from gridseam.offers.offer import Offer, PeriodOffer, bounds_costs
from gridseam.offers.pinning import Pinned
from gridseam.offers.profit import gain_by_leaving
from gridseam.offers.setpoints import as_awarded, prices_at
from gridseam.offers.tier import TierModel
from gridseam.offers.transforms.veil import is_blurred
from gridseam.projection.result import Projection
from gridseam.security import at_prices, at_setpoint

Numbers = Mapping[str, float | None]
"""By participant whose offer `may_forgo_profit`: the profit that it forgoes, or None if it has not said."""


def forgone_profit(
    model: Model,
    boundary: Boundary,
    setpoint: Setpoint,
    consent: Consent | None = None,
    *,
    offered_cost: float | None = None,
    below: Numbers = MappingProxyType({}),
) -> float | None:
    """What the true model could gain by leaving its setpoint at the cleared prices, over all periods.

    Unless its offer was blurred, the gain counts from `offered_cost`, so that the coordinator can take it
    off the cost that it knows. `below` has the numbers of a tier's feeders. None: it cannot be known.
    """
    consent, boundary = consent or Consent(), as_awarded(boundary, setpoint)
    if not consent.send_forgone_profit or model.nonlinear():
        return None
    offered_cost = None if is_blurred(model, consent) else offered_cost
    offers = model.offers if isinstance(model, TierModel) else {}
    bought = [name for name, offer in offers.items() if not bounds_costs(offer)]
    passed_up = [below.get(name) for name in bought]
    if None in passed_up:
        return None
    try:
        if bought and isinstance(model, TierModel):
            model = _buying_at_handed_down_prices(model, boundary, setpoint, bought)
        held = Pinned(at_setpoint(model, boundary, setpoint), boundary, setpoint).solve()
        if held.status != "optimal":
            return None
        # A model that has changed since its offer may cost more than it said.
        cost = max(
            held.objective * boundary.period_hours, -math.inf if offered_cost is None else offered_cost
        )
        periods = at_prices(model, boundary, setpoint).relaxed().build(builder := Builder(), boundary)
        gain = gain_by_leaving(builder, periods, boundary, setpoint, cost)
    except GridseamError:
        return None
    if gain is None:
        return None
    return _coarsened(gain, consent.price_blur**2 * abs(cost) / 4) + math.fsum(filter(None, passed_up))


def _buying_at_handed_down_prices(
    tier: TierModel, boundary: Boundary, setpoint: Setpoint, names: Collection[str]
) -> TierModel:
    """These feeders answer for their own side of the trade, so to the tier they sell any amount."""
    handed_down, offers = dispatch(tier, boundary, setpoint, diagnose=False).setpoints, dict(tier.offers)
    for feeder in (feeder for feeder in tier.feeders if feeder.name in names):
        axes, at = offers[feeder.name].boundary_axes[0], handed_down[feeder.name]
        axes = tuple(axis for axis in axes if axis.product is None or axis.product in at.awards)
        ends = feeder.connection().flow_range_mw(boundary.unrated_limit_mw)
        if any(axis.kind == "use" for axis in axes):
            raise InputError("nothing limits what a feeder could use of a cap")
        corners = np.array(list(product(ends, repeat=len(axes))))
        boxes = [
            np.column_stack([corners, corners @ prices_at(axes, at, t)]) for t in range(boundary.periods)
        ]
        sets = [Projection(box, np.empty((0, len(axes) + 2)), True, 0.0) for box in boxes]
        offers[feeder.name] = Offer(tuple(PeriodOffer(axes, each) for each in sets))
    return replace(tier, offers=offers)


def _coarsened(gain: float, grain: float) -> float:
    """Rounded up to a power of two near `grain`, and never to 0: the exact figure would undo the blur."""
    if not grain:
        return gain
    grain = 2.0 ** math.floor(math.log2(grain))
    return grain * (math.floor(gain / grain) + 1)
