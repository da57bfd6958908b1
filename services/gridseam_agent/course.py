"""Where the units and stores stand at any moment: as last known, and then as their setpoints move them."""

from datetime import datetime, timedelta

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.timeline import Stretch, Timeline
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.models.base import Model, State
from gridseam_agent.records import Applied, Levels
from gridseam_agent.roster import Roster
from gridseam_agent.store import Store
from gridseam_agent.timeline import followed, in_force, standing

HOUR, INSTANT = timedelta(hours=1), timedelta(milliseconds=1)
_DRIFT_MWH = 1e-4


def state_at(
    store: Store, moment: datetime, roster: Roster | None = None, initial: Floats | None = None
) -> State | None:
    """The state for a round that starts at this moment, in the order of the roster.

    A store that nothing is known of has its `initial` energy.
    """
    levels = levels_at(store, moment) if roster is None or roster.stores else None
    stored = levels.stored_mwh if levels else []
    if levels and roster:
        stored = roster.taken(levels.roster, "stores", stored, 0.0 if initial is None else initial.tolist())
    units = _units_at(store, moment, roster)
    return (units or State()).model_copy(update={"stored_mwh": stored}) if units or stored else None


def levels_at(store: Store, moment: datetime) -> Levels | None:
    """The energy in the stores. At the fallback they rest."""
    if (known := _last_known(store, moment)) is None:
        return None
    if moment <= known.at:
        return known
    rise = rise_mwh(
        followed(store.verdicts, known.at, moment), known.at, moment, known.roster, len(known.stored_mwh)
    )
    return Levels(at=moment, stored_mwh=(known.stored_mwh + rise).tolist(), roster=known.roster)


def rise_mwh(
    timeline: Timeline[Applied | None], start: datetime, end: datetime, roster: Roster | None, count: int
) -> Floats:
    """What the setpoints in force put into each of so many stores between two moments."""
    rise = np.zeros(count)
    for begins, ends, layer, period in timeline.stretches(start, end):
        if layer and layer.value and (rates := layer.value.filling_in(period)):
            rates = roster.taken(layer.value.roster, "stores", rates, 0.0) if roster else rates
            rise += np.multiply(rates, (ends - begins) / HOUR) if len(rates) == count else 0.0
    return rise


def has_drifted(store: Store, applied: Applied, now: datetime) -> bool:
    """Whether its dispatch counts on other energy in the stores, or on other rounds, than there will be."""
    span, dispatch = applied.span, applied.dispatch
    timeline = followed(store.verdicts, now, span.ends_at)
    own = _own(timeline, applied, now)
    if applied.elapsed and any(stretch.period in applied.elapsed.displaced for stretch in own):
        return True
    if not (dispatch and dispatch.stored_mwh and own and (levels := levels_at(store, own[0].starts_at))):
        return False
    count, roster, at = len(dispatch.stored_mwh[0]), applied.roster, own[0].starts_at
    real = np.array(
        roster.taken(levels.roster, "stores", levels.stored_mwh, np.nan) if roster else levels.stored_mwh
    )
    for period in dict.fromkeys(stretch.period for stretch in own) if len(real) == count else ():
        real += rise_mwh(timeline, at, at := span.start_of(period + 1), roster, count)
        if (np.abs(real - dispatch.stored_mwh[period]) > _DRIFT_MWH).any():
            return True
    return False


def would_jump(store: Store, applied: Applied, model: Model, now: datetime) -> bool:
    """Whether the outputs before it takes over have changed, so that the step into it exceeds a ramp."""
    span, dispatch, grid_model = applied.span, applied.dispatch, model.grid_model()
    if not (dispatch and dispatch.generation_mw and grid_model):
        return False
    falls, rises = grid_model.grid.units.ramps_mw(span.period_minutes / 60)
    own = _own(followed(store.verdicts, now, span.ends_at), applied, now)
    if not own or own[0].starts_at <= now or np.isinf([falls, rises]).all():
        return False
    at, period = own[0].starts_at, own[0].period
    if period:
        real = (scheduled_units(store, at, applied.roster) or (None,))[0]
        assumed = applied.elapsed.state if applied.elapsed else dispatch.state(period - 1)
    else:
        real, assumed = _units_at(store, span.starts_at, applied.roster), applied.state or State()
    if real is None or not len(real.output_mw) == len(falls) == len(dispatch.generation_mw[period]):
        return False
    step = np.subtract(dispatch.generation_mw[period], real.output_mw)
    # A start or a stop is a larger step, but one that was planned from these very outputs.
    same = np.isclose(real.output_mw, assumed.output_mw or np.nan, rtol=0, atol=ROUNDING_MW)
    return bool((~same & (np.maximum(step - rises, -step - falls) > ROUNDING_MW)).any())


def _own(
    timeline: Timeline[Applied | None], applied: Applied, now: datetime
) -> list[Stretch[Applied | None]]:
    """The times from now on in which it holds."""
    return [
        stretch
        for stretch in timeline.stretches(max(now, applied.span.starts_at), applied.span.ends_at)
        if stretch.layer
        and stretch.layer.value
        and stretch.layer.value.instruction.id == applied.instruction.id
    ]


def scheduled_units(store: Store, moment: datetime, roster: Roster | None) -> tuple[State, Applied] | None:
    """The outputs just before this moment, and how long each unit has been on or off, by the schedule."""
    entries = store.verdicts.entries()
    held = in_force(entries, moment - INSTANT)
    ended = [each for each in standing(entries) if each.outcome == "accepted" and each.starts < moment]
    last = held or max(reversed(ended), key=lambda entry: entry.ends, default=None)
    applied = store.verdicts.get(last.id) if last else None
    if applied is None or applied.dispatch is None:
        return None
    period = applied.period_at(moment - INSTANT)
    state, later = applied.dispatch.state(period), moment - applied.span.start_of(period + 1)
    # At the fallback, or after more than a period without a setpoint, the outputs may be anywhere.
    is_known = held or (timedelta() <= later <= applied.period_length and not _fell_back(store, moment))
    outputs = state.output_mw if is_known else []
    hours = [np.sign(each) * max(abs(each) + later / HOUR, 1e-6) for each in state.hours_on]
    return _in_order(State(output_mw=outputs, hours_on=hours), applied.roster, roster), applied


def _fell_back(store: Store, moment: datetime) -> bool:
    return any(each.starts < moment <= each.ends for each in standing(store.verdicts.entries()))


def _in_order(state: State, earlier: Roster | None, roster: Roster | None) -> State:
    """A unit that is new has no known output, and then no ramp is bound."""
    if roster is None:
        return state
    outputs = roster.taken(earlier, "units", state.output_mw, np.nan)
    return State(
        output_mw=[] if np.isnan(outputs).any() else outputs,
        hours_on=roster.taken(earlier, "units", state.hours_on, 0.0) if state.hours_on else [],
    )


def _units_at(store: Store, moment: datetime, roster: Roster | None) -> State | None:
    """A measurement counts for a round that starts soon after it, unless another has ramped from it."""
    scheduled, applied = scheduled_units(store, moment, roster) or (None, None)
    measured = store.measurement
    if measured is None or not (measured.state.output_mw or measured.state.hours_on):
        return scheduled
    at = measured.outputs_at or measured.at
    if applied and moment - at > max(HOUR, applied.period_length):
        return scheduled
    state = _in_order(measured.state, measured.roster, roster)
    is_ramped_from = applied is not None and at < applied.span.starts_at
    if applied and scheduled and at < applied.since:
        # A later setpoint may start and stop units, but it moves none faster than its ramp.
        is_fresh = not is_ramped_from and moment - at <= applied.period_length
        if (
            is_fresh
            and roster in (None, measured.roster)
            and len(scheduled.output_mw) == len(state.output_mw)
        ):
            counts = np.abs([scheduled.output_mw, state.output_mw]).min(axis=0) > ROUNDING_MW
            counts &= ~np.isin(np.arange(len(counts)), measured.assumed)
            real = np.where(counts, state.output_mw, scheduled.output_mw)
            return scheduled.model_copy(update={"output_mw": real.tolist()})
        return scheduled
    if is_ramped_from and scheduled and scheduled.output_mw:
        state = state.model_copy(update={"output_mw": scheduled.output_mw})
    if scheduled and len(scheduled.output_mw) == len(state.output_mw) and roster in (None, measured.roster):
        # Units that were not measured go on by their schedule, which may have changed since.
        known = [
            (scheduled if row in measured.assumed else state).output_mw[row]
            for row in range(len(state.output_mw))
        ]
        state = state.model_copy(update={"output_mw": known})
    elapsed_h = max((moment - at) / HOUR, 1e-6)
    if state.hours_on or not (scheduled and len(scheduled.hours_on) == len(state.output_mw) > 0):
        hours_on = [each + np.sign(each) * elapsed_h for each in state.hours_on]
        return State(
            output_mw=state.output_mw or (scheduled.output_mw if scheduled else []), hours_on=hours_on
        )
    # The schedule knows since when a unit is on or off, unless the measurement contradicts it.
    outputs, hours = np.array(state.output_mw), np.array(scheduled.hours_on)
    stopped = np.isin(np.arange(len(hours)), list(measured.off_rows(roster)))
    switched = (hours != 0) & (np.abs(hours) < elapsed_h) & ~stopped
    if scheduled.output_mw:
        outputs = np.where(switched, scheduled.output_mw, outputs)
    hours = np.where(stopped & (hours > 0), -elapsed_h, hours)
    hours = np.where(~switched & (hours < 0) & (np.abs(outputs) > ROUNDING_MW), elapsed_h, hours)
    return State(output_mw=outputs.tolist(), hours_on=hours.tolist())


def _last_known(store: Store, moment: datetime) -> Levels | None:
    """Each verdict notes the energy as it is made, since it may change what counts as in force before."""
    measured = store.measurement
    told = measured.levels if measured else None
    for entry in reversed(store.verdicts.entries()):
        applied = store.verdicts.get(entry.id)
        if applied is None or (told and applied.applied_at <= told.at):
            break
        levels = applied.known_levels
        if levels and (levels.at < moment or levels.at == moment != entry.starts):
            return levels
        if applied.dispatch and not applied.dispatch.stored_mwh:
            break  # the model has no stores
    return told
