"""From a private model to its offer, in the form that its operator allows."""

from collections.abc import Sequence
from concurrent.futures import Executor

from gridseam.ac.physics import physics_of
from gridseam.core.consent import Bands, Consent
from gridseam.core.errors import InfeasibleError
from gridseam.core.memory import Memory
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder
from gridseam.models.base import Model
from gridseam.offers.factored.make import factor
from gridseam.offers.offer import AnyOffer, Offer
from gridseam.offers.period_runner import Jobs
from gridseam.offers.setpoints import mean_prices
from gridseam.offers.tie_limits import build_within_reach
from gridseam.offers.transforms.bundles import Bundles
from gridseam.offers.transforms.commit import (
    Committed,
    has_switches,
    own_switches,
    shares_switches,
    with_switches,
)
from gridseam.offers.transforms.veil import marked, pool_of, veil
from gridseam.offers.vertices.make import vertex_offer
from gridseam.offers.vertices.points import offer_of_points
from gridseam.projection.effort import Effort
from gridseam.security import is_shared

# Beyond a curve, `auto` tries vertices only on a surface or a feeder with two reserves, and for so few steps
# that it is quick.
_SURFACE, _FEW_STEPS = 2, 150


def project(
    model: Model,
    boundary: Boundary,
    effort: Effort | None = None,
    *,
    consent: Consent | None = None,
    focus: Sequence[Setpoint] = (),
    earlier: AnyOffer | None = None,
    executor: Executor | None = None,
    memory: Memory | None = None,
) -> AnyOffer:
    """Project a model onto its boundary power and cost. The offer is all that a participant reveals.

    `consent` says how much it may show; without it, the offer is an `Offer` of vertices.
    Where the offer cannot be exact, it is finest around the `focus`: setpoints of an earlier round.
    `earlier` is an offer of this very model and boundary, which the new one then refines.
    An `executor` takes one job for each period, and gives the same offer. Its workers see the model.
    A `memory` that served this participant before saves work on an unchanged network. The offer is the same.
    """
    consent, jobs = consent or Consent(), Jobs.of(effort or Effort(), executor)
    boundary = consented(boundary, consent)
    model, _ = committed(model, boundary, consent, focus)
    try:
        veiled = veil(model, boundary, consent, focus)
        # Bundles, pools and an own commitment follow the focus, so an earlier offer is of another model.
        earlier = None if veiled.find(Bundles) or veiled.find(Committed) or pool_of(veiled) else earlier
        if veiled.nonlinear():
            if earlier and not (isinstance(earlier, Offer) and earlier.schedules):
                return earlier
            expected = mean_prices(focus, boundary.periods)
            offer: AnyOffer = offer_of_points(physics_of(veiled).sample(boundary, jobs.run, expected))
        elif is_shared(model, boundary, consent) or has_switches(model, boundary):
            offer = factor(veiled, boundary, memory)
        else:
            earlier = earlier if isinstance(earlier, Offer) else None
            offer = _offer(veiled, boundary, consent, jobs, focus, earlier, memory)
        return marked(offer, veiled, consent)
    except InfeasibleError as error:
        raise _in_plain_words(error, model, boundary) from None


def consented(boundary: Boundary, consent: Consent) -> Boundary:
    return boundary if consent.offer_products else boundary.trading(())


def committed(
    model: Model, boundary: Boundary, consent: Consent, focus: Sequence[Setpoint]
) -> tuple[Model, list[list[int]]]:
    """The model with its own commitment, unless it has none to make or shares that. Also its switches."""
    if not has_switches(model, boundary) or shares_switches(model, consent):
        return model, []
    try:
        switches = own_switches(model, consented(boundary, consent), focus, Bands.of(consent))
    except InfeasibleError as error:
        raise _in_plain_words(error, model, boundary) from None
    return with_switches(model, boundary, switches), switches.astype(int).tolist()


def _offer(
    model: Model,
    boundary: Boundary,
    consent: Consent,
    jobs: Jobs,
    focus: Sequence[Setpoint],
    earlier: Offer | None,
    memory: Memory | None,
) -> AnyOffer:
    if consent.form == "vertices" or (consent.form == "auto" and jobs.effort.tolerance is not None):
        return vertex_offer(model, boundary, jobs, focus, earlier)
    if consent.form == "factored" or (boundary.periods > 1 and model.couples_periods(boundary)):
        return factor(model, boundary, memory)
    width, factored = len(boundary.buses) + max(len(boundary.angle_buses) - 1, 0), None
    surface, width = _SURFACE + (width == 1), width * (1 + len(boundary.reserve)) + len(boundary.cap)
    if width > 1:
        factored = factor(model, boundary, memory)
        if width > surface or factored.step_count * boundary.periods > _FEW_STEPS:
            return factored
    vertices = vertex_offer(model, boundary, jobs, focus, earlier)
    if vertices.exact or model.relaxed() is not model:
        return vertices
    return factored or factor(model, boundary, memory)


def _in_plain_words(error: InfeasibleError, model: Model, boundary: Boundary) -> InfeasibleError:
    if model.nonlinear():
        return error
    builder = Builder()
    periods = model.build(builder, boundary)
    fault = model.imbalance(build_within_reach(builder, boundary, periods), boundary, periods)
    return InfeasibleError(fault) if fault else error
