"""Which units must be on or off in a round, so that all setpoints together keep their least times."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.timeline import Span, Timeline
from gridseam.grids.grid import Units
from gridseam.models.base import State
from gridseam.models.components.commitment_rules import LONG_H, periods_of
from gridseam.round.handover import is_fast, planned_commitment
from gridseam.round.plan import DayPlan
from gridseam_agent.course import HOUR
from gridseam_agent.records import Applied
from gridseam_agent.roster import Roster


def owed_status(
    units: Units, span: Span, plans: Timeline[DayPlan], state: State, kept: list[list[float]]
) -> Floats:
    """[period, unit row]; NaN: open. A commitment is `kept` only where the other rounds still allow it."""
    status = np.array(kept, dtype=float) if kept else np.full((span.periods, len(units.on)), np.nan)
    if kept and len(state.hours_on) == len(units.on):
        hours_on = np.array(state.hours_on)
        left = periods_of(units.min_up_h - hours_on, span.period_minutes / 60) * (hours_on > 0)
        status[(np.arange(span.periods)[:, None] < left) & units.committable] = 1.0
    if (planned := planned_commitment(span, plans, len(units.on))) is not None:
        binds = (planned == 1) | ((planned == 0) & ~is_fast(units) & bool(kept))
        status = np.where(binds & units.committable, planned, status)
    return status


def with_late_switches(
    status: Floats, units: Units, roster: Roster, revisions: Sequence[Applied], now: datetime
) -> Floats:
    """A dispatch dates a start or stop from the beginning of its period, but a revision comes within one.

    So its least time runs from the revision. And a revision cannot take back what has happened by then.
    """
    status, held, before = status.copy(), np.zeros(status.shape, dtype=bool), None
    taken = sorted((each for each in revisions if each.roster == roster), key=lambda each: each.since)
    for applied, until in zip(taken, [*(each.since for each in taken[1:]), now], strict=False):
        span, dispatch = applied.span, applied.last_dispatch
        if not (dispatch and dispatch.hours_on):
            continue
        hours_on, switches = np.array(dispatch.hours_on), []
        if before is not None and span.covers(applied.since):
            period = span.period_at(applied.since)
            switches.append((applied.since, (hours_on[period] > 0) != (before[period] > 0)))
        if span.covers(until):
            period = span.period_at(until)
            switches.append((span.start_of(period), np.abs(hours_on[period]) <= span.period_minutes / 60))
        for moment, switched in switches:
            on = hours_on[span.period_at(moment)] > 0
            least_h = np.where(on, units.min_up_h, units.min_down_h).clip(max=LONG_H)
            for row in np.flatnonzero(switched & units.committable & (least_h > (now - moment) / HOUR)):
                periods = span.touched(moment, moment + HOUR * float(least_h[row]))
                if not (held[periods.start, row] and status[periods.start, row] != on[row]):
                    status[periods.start : periods.stop, row] = on[row]
                    held[periods.start : periods.stop, row] = True
        before = hours_on
    return status
