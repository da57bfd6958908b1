"""Whether the units can follow what is in force, taken as one sequence across the rounds.

Each round is dispatched by itself. What that leaves open where they meet, or after a measurement, shows here.
"""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.grid import Units
from gridseam_agent.context import AgentContext
from gridseam_agent.course import HOUR, INSTANT, scheduled_units, state_at
from gridseam_agent.records import Applied, Measurement
from gridseam_agent.roster import Roster
from gridseam_agent.timeline import followed

# Further ahead, the next balancing round usually replaces the step.
_AHEAD = timedelta(minutes=30)
# A unit that is measured at the very end of a period has this long, and a meter may be off by this share.
_GRACE, _METERING = timedelta(minutes=5), 0.01

Break = tuple[Bools, str]
"""By unit row, and what those would do."""


async def first_break(context: AgentContext) -> str | None:
    """In words, for the operator."""
    store, now, model = context.store, context.clock.now(), (await context.snapshot()).model
    if not context.policy.carry_state or (own := model.grid_model()) is None:
        return None
    if not (own.grid.units.committable.any() or np.isfinite(own.grid.units.ramps_mw(1.0)).any()):
        return None
    roster, measured, count = Roster.of(model), store.measurement, len(own.grid.units.on)
    measured = measured if measured and measured.roster == roster else None
    state = (scheduled_units(store, now + INSTANT, roster) or (None,))[0]
    hours_on = np.array(state.hours_on if state and state.hours_on else np.zeros(count))
    last: tuple[str, Floats] | None = None
    for start, end, layer, period in followed(store.verdicts, now, now + _AHEAD).stretches(now, now + _AHEAD):
        applied = layer.value if layer else None
        if not (applied and applied.dispatch and applied.dispatch.generation_mw and applied.roster == roster):
            last, hours_on = None, np.zeros(count)
            continue
        dispatch, units = applied.dispatch, own.grid.units
        outputs = np.array(dispatch.generation_mw[period])
        sign = np.sign(dispatch.hours_on[period]) if dispatch.hours_on else np.zeros(count)
        switched = sign * hours_on < 0
        breaks = [*_too_soon(units, hours_on, switched)]
        if last and last[0] != applied.instruction.id:
            real = state_at(store, start, roster)
            befores = np.array([last[1], (real and real.output_mw) or last[1]])
            breaks.append((_too_steep(units, applied, befores, outputs), "would change faster than its ramp"))
        if measured:
            breaks += _out_of_reach(units, measured, applied, period, outputs)
        for rows, what in breaks:
            if rows.any() and (rows := rows & ~await _forced(context, applied, period, outputs)).any():
                name, number = roster.shown("units")[int(np.argmax(rows))], applied.instruction.round
                return f"From {start:%d %b %H:%M} UTC, in round {number}, unit {name} {what}."
        hours_on = np.where(switched, 0.0, hours_on) + sign * (hours_on != 0) * ((end - start) / HOUR)
        last = applied.instruction.id, outputs
    return None


def _too_soon(units: Units, hours_on: Floats, switched: Bools) -> Iterator[Break]:
    second_h = 1 / 3600
    yield switched & (hours_on > 0) & (hours_on + second_h < units.min_up_h), "would stop too soon"
    yield switched & (hours_on < 0) & (second_h - hours_on < units.min_down_h), "would start too soon"


def _too_steep(units: Units, applied: Applied, befores: Floats, outputs: Floats) -> Bools:
    """From the schedule's output before the step, and from the measured one too."""
    falls, rises = units.ramps_mw(applied.period_length / HOUR)
    beyond = np.maximum(outputs - befores - rises, befores - outputs - falls) > _METERING * units.min_mw.clip(
        min=1
    )
    return np.asarray((beyond & _runs(befores)).all(axis=0) & _runs(outputs))


def _out_of_reach(
    units: Units, measured: Measurement, applied: Applied, period: int, outputs: Floats
) -> Iterator[Break]:
    left = applied.span.start_of(period + 1) - (measured.outputs_at or measured.at)
    if len(real := np.array(measured.state.output_mw)) == len(outputs):
        reach = units.ramp_mw_per_hour * (max(left, _GRACE) / HOUR) + _METERING * np.abs(real)
        rows = (np.abs(outputs - real) > reach) & _runs(real) & _runs(outputs)
        rows[measured.assumed] = False
        yield rows, "cannot get from its measured output to its dispatch within the period"


def _runs(outputs: Floats) -> Bools:
    """A start and a stop have limits of their own."""
    return np.abs(outputs) > ROUNDING_MW


async def _forced(context: AgentContext, applied: Applied, period: int, outputs: Floats) -> Bools:
    """The units that a trip, an outage or a limit for this period leaves no choice."""
    span, measured = applied.span, context.store.measurement
    own = (await context.model_over(span)).model.grid_model()
    if own is None or len(own.grid.units.on) != len(outputs):
        return np.ones(len(outputs), dtype=bool)
    units, usual = own.over(span.periods, span.period_minutes).at(period).units, own.grid.units
    is_derated = (units.max_mw < usual.max_mw) & (outputs >= units.max_mw - ROUNDING_MW)
    tripped = np.isin(np.arange(len(outputs)), list(measured.off_rows(applied.roster)) if measured else [])
    return np.asarray(~units.on | (units.max_mw == 0) | (units.status == 0) | is_derated | tripped)
