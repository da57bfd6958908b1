"""A participant's first step: from its model to the upload."""

import time
from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import gridseam
from gridseam.core.consent import Consent
from gridseam.core.errors import GridseamError
from gridseam.core.memory import Memory
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Focus, Setpoint
from gridseam.models.base import Model
from gridseam.offers.offer import AnyOffer
from gridseam.offers.project import committed
from gridseam.offers.transforms.veil import without_bounds
from gridseam.projection.effort import Effort
from gridseam.security import Watch

TIER_READS = ("blurred",)
"""A middle tier takes no switches."""


class Projected(NamedTuple):
    participant: str
    offer: AnyOffer
    seconds: float
    switches: Sequence[Sequence[int]] = ()
    """Its own commitment, which it does not send. Put it into the setpoint before that is judged."""


@dataclass(frozen=True)
class OfferTask:
    """All that an offer depends on. It can be sent to another process."""

    model: Model
    boundary: Boundary
    effort: Effort
    focus: tuple[Setpoint, ...] = ()
    earlier: AnyOffer | None = None
    consent: Consent | None = None
    reads: Collection[str] | None = None  # the optional keys that the coordinator knows; None: all of them
    memory: Memory | None = None  # of its last round; the offer is the same without


def make_offer(task: OfferTask, executor: Executor | None = None) -> Projected:
    start, consent = time.perf_counter(), task.consent or Consent()
    if task.reads is not None and "switches" not in task.reads:
        consent = consent.model_copy(update={"commit": "own"})
    if task.reads is not None and "outage_sets" not in task.reads and consent.outage_factors:
        # It then secures its own outages, as the coordinator would not know all of them.
        watch = Watch.of(task.model, task.boundary)
        consent = consent.model_copy(update={"outage_factors": not (watch and watch.factors.sets)})
    model, switches = committed(task.model, task.boundary, consent, task.focus)
    offer = gridseam.project(
        model,
        task.boundary,
        task.effort,
        consent=consent,
        focus=task.focus,
        earlier=task.earlier,
        executor=executor,
        memory=task.memory,
    )
    if task.reads is not None and "blurred" not in task.reads:
        offer = without_bounds(offer)
    return Projected(task.boundary.participant, offer, time.perf_counter() - start, switches)


def feeders_focus(tier: Model, boundary: Boundary, points: Sequence[Setpoint]) -> Focus:
    """What a tier's feeders would be told, were it to follow the points that the level above looks at."""
    focus: dict[str, list[Setpoint]] = {}
    for point in points:
        with suppress(GridseamError):
            for name, setpoint in gridseam.dispatch(tier, boundary, point, diagnose=False).setpoints.items():
                focus.setdefault(name, []).append(setpoint)
    return focus
