"""Which setpoint holds when, and where it leaves the units and stores."""

from collections.abc import Iterable
from datetime import datetime, timedelta

import numpy as np

from gridseam.core.network import Boundary
from gridseam.models.base import State
from gridseam.protocol.exchange import Instruction
from gridseam_agent.records import Applied, Elapsed, Measurement
from gridseam_agent.store import Store
from gridseam_agent.verdicts import Entry, Verdicts

_INSTANT = timedelta(milliseconds=1)


def standing(entries: Iterable[Entry]) -> list[Entry]:
    """The highest revision of each round, unless it withdraws. Of two that overlap, the later one holds."""
    revisions: dict[tuple[int, datetime], list[Entry]] = {}
    for entry in sorted(entries, key=lambda entry: (entry.issued, entry.round)):
        revisions.setdefault((entry.round, entry.starts), []).append(entry)
    latest = (max(found, key=lambda entry: entry.revision) for found in revisions.values())
    return [entry for entry in latest if entry.outcome != "withdrawn"]


def holding(entries: list[Entry], moment: datetime) -> Entry | None:
    """Of the standing entries, the one that holds at this moment. It may be a rejection."""
    return next((entry for entry in reversed(entries) if entry.starts <= moment < entry.ends), None)


def in_force(entries: Iterable[Entry], moment: datetime) -> Entry | None:
    """The accepted setpoint that is followed at this moment. None: the fallback is."""
    held = holding(standing(entries), moment)
    return held if held and held.outcome == "accepted" else None


def still_to_hold(entries: Iterable[Entry], now: datetime) -> list[Entry]:
    """The accepted setpoints that are followed now or later, by their first moment."""
    live = [entry for entry in standing(entries) if entry.ends > now]
    moments = sorted({max(at, now) for entry in live for at in (entry.starts, entry.ends)})
    held = dict.fromkeys(holding(live, moment) for moment in moments)
    return [entry for entry in held if entry and entry.outcome == "accepted"]


def is_superseded(entries: Iterable[Entry], instruction: Instruction) -> bool:
    key = (instruction.round, instruction.valid_from)
    return any((e.round, e.starts) == key and e.revision > instruction.revision for e in entries)


def state_at(store: Store, moment: datetime) -> State | None:
    """The state for a round that starts at this moment: as scheduled, or as measured since."""
    entries = [entry for entry in standing(store.verdicts.entries()) if entry.starts < moment]
    accepted = [entry for entry in entries if entry.outcome == "accepted"]
    held = holding(entries, moment - _INSTANT)
    last = holding(accepted, moment - _INSTANT) or max(reversed(accepted), key=lambda e: e.ends, default=None)
    applied = store.verdicts.get(last.id) if last else None
    scheduled = _scheduled_state(applied, moment) if applied else None
    if scheduled and held and held != last:
        scheduled = State(stored_mwh=scheduled.stored_mwh)  # at the fallback, the outputs were others
    measured = store.note("measurement", Measurement)
    if measured is None or (applied and measured.at < applied.since):
        return scheduled
    scheduled = scheduled or State()
    return State(
        output_mw=measured.state.output_mw or scheduled.output_mw,
        stored_mwh=measured.state.stored_mwh or scheduled.stored_mwh,
    )


def elapsed_in(verdicts: Verdicts, boundary: Boundary, starts_at: datetime, now: datetime) -> Elapsed | None:
    """The whole periods of a round that are over, if this agent has followed a setpoint in them."""
    length = timedelta(minutes=boundary.period_minutes)
    periods, ends_at = (now - starts_at) // length, starts_at + boundary.periods * length
    if not 0 < periods < boundary.periods:
        return None
    for entry in reversed(verdicts.entries()):
        applied = verdicts.get(entry.id) if (entry.starts, entry.ends) == (starts_at, ends_at) else None
        if applied is None or applied.period_length != length:
            continue
        if (last := applied.elapsed) and last.periods == periods:
            return last
        if applied.dispatch:
            return Elapsed(periods=periods, state=applied.dispatch.state(periods - 1))
        if last:  # at the fallback since then
            return Elapsed(periods=periods, state=State(stored_mwh=last.state.stored_mwh))
    return None


def _scheduled_state(applied: Applied, moment: datetime) -> State:
    assert applied.dispatch is not None
    period = applied.period_at(moment - _INSTANT)
    state = applied.dispatch.state(period)
    share = (moment - applied.instruction.valid_from) / applied.period_length - period
    if share > 2:
        # More than a period without a setpoint: the outputs may be anywhere, but stores keep their energy.
        return State(stored_mwh=state.stored_mwh)
    if share < 1 and state.stored_mwh:
        before = np.array(applied.dispatch.stored_mwh[period - 1] if period else applied.initial_mwh)
        stored = before + share * (state.stored_mwh - before)
        return State(output_mw=state.output_mw, stored_mwh=stored.tolist())
    return state
