"""Opening the rounds of each schedule. The schedule without a name is stored under the empty one."""

import logging
from collections.abc import Collection
from datetime import datetime, timedelta

from sqlalchemy import Connection, delete, func, insert, select, update

from gridseam.protocol.rounds import OpenRound
from gridseam.protocol.schedule import Schedule
from gridseam_coordinator.rounds.opening import open_round
from gridseam_coordinator.store import audit, documents
from gridseam_coordinator.store.schema import schedules
from gridseam_coordinator.store.state import AnyRow, lock_state, now
from gridseam_serving.problems import Refusal

log = logging.getLogger(__name__)

MAX_SCHEDULES = 16

_NEXT_OPENING = select(func.min(schedules.c.opens_at))


def listing(connection: Connection) -> list[Schedule]:
    bodies = connection.scalars(select(schedules.c.body).order_by(schedules.c.name))
    return [Schedule.model_validate_json(body) for body in bodies]


def current(connection: Connection, name: str | None = None) -> Schedule | None:
    return next((each for each in listing(connection) if each.name == name), None)


def zone(connection: Connection) -> str:
    """That of the market's day: a daily schedule's, or else any other's."""
    return next((each.zone for each in sorted(listing(connection), key=lambda each: not each.daily)), "UTC")


def replace(connection: Connection, schedule: Schedule) -> None:
    """Its first round opens at the next time that it names."""
    lock_state(connection)
    others = [each for each in listing(connection) if each.name != schedule.name]
    if schedule == current(connection, schedule.name):
        return
    if len(others) >= MAX_SCHEDULES:
        raise Refusal(422, "invalid", f"There are {MAX_SCHEDULES} schedules already: end one first.")
    documents.agreed(connection)
    name, first = schedule.name or "", schedule.slot(now()).next_opens_at
    connection.execute(delete(schedules).where(schedules.c.name == name))
    connection.execute(
        insert(schedules), {"name": name, "body": schedule.model_dump_json(), "opens_at": first}
    )
    audit.record(connection, "admin", "schedule-set", **schedule.model_dump(exclude={"version"}))


def end(connection: Connection, name: str | None = None) -> None:
    lock_state(connection)
    if connection.execute(delete(schedules).where(schedules.c.name == (name or ""))).rowcount:
        audit.record(connection, "admin", "schedule-ended", subject=name)


def next_opening(connection: Connection) -> datetime | None:
    moment: datetime | None = connection.scalar(_NEXT_OPENING)
    return moment


def open_due(connection: Connection, residents: Collection[str], default_ack_s: float | None = None) -> None:
    """Open each round that is due, unless another replica has. Past intervals are not made up for."""
    lock_state(connection)
    for row in connection.execute(select(schedules).where(schedules.c.opens_at <= now())).all():
        _open(connection, row, residents, default_ack_s)


def _open(connection: Connection, row: AnyRow, residents: Collection[str], ack_s: float | None) -> None:
    schedule, moment = Schedule.model_validate_json(row.body), now()
    slot = schedule.slot(moment)
    own = update(schedules).where(schedules.c.name == row.name)
    connection.execute(own.values(opens_at=slot.next_opens_at))
    gate_at = slot.opens_at + timedelta(seconds=schedule.gate_after_s)
    if schedule.daily and moment >= gate_at:  # a day is worth opening late
        gate_at = moment + timedelta(seconds=schedule.gate_after_s)
    if gate_at >= slot.starts_at:  # the clocks were put forward, or little time is left
        gate_at = moment + (slot.starts_at - moment) * 2 / 3
    if row.opens_at < slot.opens_at:
        first = schedule.slot(row.opens_at).starts_at
        _skip(connection, schedule, first, "The coordinator was down, from this round on.")
    if moment >= gate_at:
        _skip(connection, schedule, slot.starts_at, "The coordinator was down until after the gate.")
        return
    periods, period_minutes = schedule.terms(slot, documents.agreed(connection).periods)
    request = OpenRound(
        gate_s=(gate_at - moment).total_seconds(),
        ack_s=schedule.ack_s or ack_s,
        starts_at=slot.starts_at,
        periods=periods,
        period_minutes=period_minutes,
        market=schedule.name,
        **{key: getattr(schedule, key) for key in ("tolerance", "refine", "awards", "mip_gap", "mip_nodes")},
    )
    try:
        open_round(connection, request, residents, actor="coordinator", at=moment)
    except Refusal as refusal:
        _skip(connection, schedule, slot.starts_at, str(refusal))


def _skip(connection: Connection, schedule: Schedule, starts_at: datetime, cause: str) -> None:
    facts = {"starts_at": starts_at.isoformat(), "cause": cause}
    log.warning("scheduled round skipped", extra=facts | {"market": schedule.name})
    audit.record(connection, "coordinator", "round-skipped", None, schedule.name, **facts)
