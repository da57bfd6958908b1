"""Rounds that open by the clock."""

import logging
from collections.abc import Collection
from datetime import datetime, timedelta

from sqlalchemy import Connection, select, update

from gridseam.protocol.admin import Schedule
from gridseam.protocol.rounds import OpenRound
from gridseam_coordinator.registry import network
from gridseam_coordinator.rounds.opening import open_round
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.schema import state
from gridseam_coordinator.store.state import lock_state, now
from gridseam_serving.problems import Refusal

log = logging.getLogger(__name__)

_NEXT_OPENING = select(state.c.scheduled_until)


def current(connection: Connection) -> Schedule | None:
    text = connection.scalar(select(state.c.schedule))
    return None if text is None else Schedule.model_validate_json(text)


def replace(connection: Connection, schedule: Schedule | None) -> None:
    """The first round opens at the next multiple of the interval. None ends the schedule."""
    lock_state(connection)
    if schedule == current(connection):
        return
    if schedule is None:
        connection.execute(update(state).values(schedule=None, scheduled_until=None))
        audit.record(connection, "admin", "schedule-ended")
        return
    network.current(connection)
    first = _interval_at(schedule, now())[1]
    connection.execute(update(state).values(schedule=schedule.model_dump_json(), scheduled_until=first))
    audit.record(connection, "admin", "schedule-set", **schedule.model_dump(exclude={"version"}))


def next_opening(connection: Connection) -> datetime | None:
    moment: datetime | None = connection.scalar(_NEXT_OPENING)
    return moment


def open_due(connection: Connection, residents: Collection[str], default_ack_s: float | None = None) -> None:
    """Open this interval's round, unless another replica has. Past intervals are not made up for."""
    due, schedule, moment = lock_state(connection).scheduled_until, current(connection), now()
    if schedule is None or moment < due:
        return
    opens_at, starts_at = _interval_at(schedule, moment)
    connection.execute(update(state).values(scheduled_until=starts_at))
    gate_at = opens_at + timedelta(seconds=schedule.gate_after_s)
    if due < opens_at:
        _skip(connection, due + (starts_at - opens_at), "The coordinator was down, from this round on.")
    if moment >= gate_at:
        _skip(connection, starts_at, "The coordinator was down until after the gate.")
        return
    request = OpenRound(
        gate_s=(gate_at - moment).total_seconds(),
        ack_s=schedule.ack_s or default_ack_s,
        starts_at=starts_at,
        period_minutes=schedule.every_minutes if network.current(connection).periods == 1 else None,
        tolerance=schedule.tolerance,
        refine=schedule.refine,
    )
    try:
        open_round(connection, request, residents, actor="coordinator", at=moment)
    except Refusal as refusal:
        _skip(connection, starts_at, str(refusal))


def _interval_at(schedule: Schedule, moment: datetime) -> tuple[datetime, datetime]:
    midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
    length = timedelta(minutes=schedule.every_minutes)
    begins = midnight + (moment - midnight) // length * length
    return begins, begins + length


def _skip(connection: Connection, starts_at: datetime, cause: str) -> None:
    log.warning("scheduled round skipped", extra={"starts_at": starts_at, "cause": cause})
    audit.record(connection, "coordinator", "round-skipped", starts_at=starts_at.isoformat(), cause=cause)
