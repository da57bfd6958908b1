"""From a private model to its offer."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError
from gridseam.lp import Builder
from gridseam.models.base import Model
from gridseam.models.local import values_at
from gridseam.models.reach import build_within_reach
from gridseam.network import Boundary
from gridseam.offer import Coordinate, Offer, PeriodOffer, Setpoint
from gridseam.projection.effort import Effort
from gridseam.projection.program import project_program
from gridseam.projection.sampling import Focus


def project(
    model: Model,
    boundary: Boundary,
    effort: Effort | None = None,
    *,
    focus: Sequence[Setpoint] = (),
    earlier: Offer | None = None,
) -> Offer:
    """Project a model onto its boundary power and cost. The offer is all that a participant reveals.

    Where the offer cannot be exact, it is finest around the `focus`: setpoints of an earlier round.
    `earlier` is an offer of this very model and boundary, which the new one then refines.
    """
    effort, start = effort or Effort(), time.monotonic()
    if boundary.periods > 1 and model.couples_periods(boundary):
        raise InputError("storage and ramp limits over several periods cannot be offered: use one period")
    periods = []
    for period in range(boundary.periods):
        share = effort
        if effort.deadline_s is not None:
            left = effort.deadline_s - (time.monotonic() - start)
            share = replace(effort, deadline_s=left / (boundary.periods - period))
        before = earlier.periods[period] if earlier and len(earlier.periods) == boundary.periods else None
        periods.append(_project_period(model, boundary, period, share, focus, before))
    return Offer(tuple(periods))


def _project_period(
    model: Model,
    boundary: Boundary,
    period: int,
    effort: Effort,
    focus: Sequence[Setpoint],
    earlier: PeriodOffer | None,
) -> PeriodOffer:
    def offer_of(model: Model, effort: Effort, *, outer: bool) -> PeriodOffer:
        builder = Builder()
        builder.scope = f"period {period + 1}" if boundary.periods > 1 else ""
        placed = model.build_period(builder, boundary, period)
        if model.couples_periods(boundary):
            model.link_periods(builder, boundary, [placed])
        program = build_within_reach(builder, boundary, [placed])
        axes, shape = placed.coordinates, (len(focus), len(placed.coordinates))
        hints = Focus(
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


def prices_at(coordinates: Sequence[Coordinate], setpoint: Setpoint, period: int) -> Floats:
    """What a unit of each coordinate earned under a setpoint; NaN where it does not say."""
    tables = {"export": setpoint.prices, "angle": setpoint.angle_prices, "extra": {}}
    series = [tables[axis.kind].get(-1 if axis.bus is None else axis.bus, []) for axis in coordinates]
    return np.array([prices[period] if period < len(prices) else np.nan for prices in series])
