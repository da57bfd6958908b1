"""From a private model to its offer as vertices."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder
from gridseam.models.base import Model
from gridseam.offers.period_runner import Jobs
from gridseam.offers.setpoints import prices_at, values_at
from gridseam.offers.tie_limits import build_within_reach
from gridseam.offers.vertices.day.project import project_day
from gridseam.offers.vertices.offer import Offer
from gridseam.offers.vertices.sets import PeriodOffer
from gridseam.projection.effort import Effort
from gridseam.projection.program import project_program
from gridseam.projection.sampling import Hints


def vertex_offer(
    model: Model, boundary: Boundary, jobs: Jobs, focus: Sequence[Setpoint], earlier: Offer | None
) -> Offer:
    count = boundary.periods
    if count > 1 and (model.couples_periods(boundary) or model.relaxed().couples_periods(boundary)):
        return project_day(model, boundary, jobs, focus, earlier)
    before = earlier.periods if earlier and len(earlier.periods) == count else (None,) * count
    each = [partial(_project_period, model, boundary, t, focus, before[t]) for t in range(count)]
    return Offer(tuple(jobs.run(each)))


def _project_period(
    model: Model,
    boundary: Boundary,
    period: int,
    focus: Sequence[Setpoint],
    earlier: PeriodOffer | None,
    effort: Effort,
) -> PeriodOffer:
    def offer_of(model: Model, effort: Effort, *, outer: bool) -> PeriodOffer:
        builder = Builder()
        builder.scope = f"period {period + 1}" if boundary.periods > 1 else ""
        placed = model.build_period(builder, boundary, period)
        if model.couples_periods(boundary):
            model.link_periods(builder, boundary, [placed])
        program = build_within_reach(builder, boundary, [placed])
        axes, shape = placed.coordinates, (len(focus), len(placed.coordinates))
        hints = Hints(
            np.reshape([values_at(axes, setpoint, period) for setpoint in focus], shape),
            np.reshape([prices_at(axes, setpoint, period) for setpoint in focus], shape),
            earlier.projection if earlier and earlier.coordinates == axes and not outer else None,
        )
        return PeriodOffer(axes, project_program(program, placed.columns, effort, hints, outer=outer))

    relaxed = model.relaxed()
    if relaxed is model:
        return offer_of(model, effort, outer=False)
    # The model holds inner sets of others, so only its relaxation can bound the truth.
    deadline_s = None if effort.deadline_s is None else effort.deadline_s / 2
    half = replace(effort, max_numbers=max(100, effort.max_numbers // 2), deadline_s=deadline_s)
    inner, outer = offer_of(model, half, outer=False), offer_of(relaxed, half, outer=True)
    bounded = replace(inner.projection, halfspaces=outer.projection.halfspaces, exact=False, error_bound=None)
    return replace(inner, projection=bounded)
