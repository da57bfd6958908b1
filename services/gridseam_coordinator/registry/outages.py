"""Changing the calendar of outages. A derating is an entry with a limit, from now, and without an end."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, insert, select, update

from gridseam.core.network import Network, Tie
from gridseam.protocol.timeline import Outage, PlanOutage
from gridseam_coordinator.registry.names import unknown
from gridseam_coordinator.rounds import calendar, refitting
from gridseam_coordinator.store import audit, documents
from gridseam_coordinator.store.schema import outages
from gridseam_coordinator.store.state import NOW, lock_state, now
from gridseam_serving.problems import Refusal

MAX_OUTAGES = 10_000

_PASSED = (~outages.c.ended, outages.c.ends_at <= NOW)
_ANY_PASSED = select(outages.c.id).where(*_PASSED).limit(1)


def listing(connection: Connection, of: str | None = None) -> list[Outage]:
    """Those that have not ended. With `of`, those of that participant's ties."""
    found = (
        calendar.standing(connection) if of is None else calendar.by_participant(connection, [of]).get(of, [])
    )
    return [each for each in found if not each.is_over(now())]


def plan(connection: Connection, wanted: PlanOutage) -> Outage:
    """The same entry again is harmless."""
    lock_state(connection)
    network, moment, known = documents.agreed(connection), now(), listing(connection)
    check_limit(_find(network, wanted.tie), wanted.limit_mw, below_rating=True)
    if wanted.ends_at is not None and wanted.ends_at <= moment:
        detail = (
            f"The outage would end at {wanted.ends_at:%Y-%m-%d %H:%M:%S} UTC, which is past: give its date."
        )
        raise Refusal(422, "invalid", detail)
    starts_at = max(wanted.starts_at or moment, moment)
    for each in known:
        same = (each.tie, max(each.starts_at, moment), each.ends_at, each.limit_mw)
        if same == (wanted.tie, starts_at, wanted.ends_at, wanted.limit_mw):
            return each
    if len(known) >= MAX_OUTAGES:
        raise Refusal(422, "invalid", f"The calendar holds {MAX_OUTAGES:,} outages: end some first.")
    outage = _enter(connection, wanted.tie, starts_at, wanted.ends_at, wanted.limit_mw)
    facts = outage.model_dump(mode="json", exclude={"version", "tie"})
    audit.record(connection, "admin", "outage-planned", subject=wanted.tie, **facts)
    refitting.refit(connection, network)
    return outage


def end(connection: Connection, outage_id: int) -> None:
    """End an outage now, or call off one that has not begun. Harmless for one that is over."""
    lock_state(connection)
    row = connection.execute(select(outages).where(outages.c.id == outage_id)).first()
    if row is None:
        raise Refusal(
            404, "not-found", f"There is no outage {outage_id}: `gridseam admin outage` lists them."
        )
    if not row.ended:
        _end(connection, [outage_id])
        audit.record(connection, "admin", "outage-ended", subject=row.tie, id=outage_id)
        refitting.refit(connection, documents.agreed(connection))


def any_passed(connection: Connection) -> bool:
    return connection.scalar(_ANY_PASSED) is not None


def close_passed(connection: Connection) -> None:
    """An outage that ends within a period gives the rest of that period back."""
    lock_state(connection)
    if connection.execute(update(outages).where(*_PASSED).values(ended=True)).rowcount:
        refitting.refit(connection, documents.agreed(connection))


def deratings(connection: Connection) -> dict[str, float]:
    """In MW, by tie or feeder."""
    ranked = sorted(_deratings(connection), key=lambda each: (each.tie, -(each.limit_mw or 0.0)))
    return {each.tie: each.limit_mw or 0.0 for each in ranked}


def derate(connection: Connection, name: str, limit_mw: float) -> None:
    lock_state(connection)
    network = documents.agreed(connection)
    check_limit(_find(network, name), limit_mw, below_rating=True)
    _end(connection, [each.id for each in _deratings(connection) if each.tie == name])
    _enter(connection, name, now(), None, limit_mw)
    audit.record(connection, "admin", "derated", subject=name, limit_mw=limit_mw)
    refitting.refit(connection, network)


def lift(connection: Connection, name: str) -> None:
    lock_state(connection)
    network = documents.agreed(connection)
    if own := [each.id for each in _deratings(connection) if each.tie == name]:
        _end(connection, own)
        audit.record(connection, "admin", "derating-lifted", subject=name)
        refitting.refit(connection, network)
    else:
        _find(network, name)


def check_limit(tie: Tie, limit_mw: float | None, *, below_rating: bool = False) -> None:
    if limit_mw is None:
        return
    if below_rating and tie.limit_mw is not None and limit_mw > tie.limit_mw:
        detail = f"{tie.name!r} is rated {tie.limit_mw:g} MW: give a lower limit, or change the network."
        raise Refusal(422, "invalid", detail)
    least_mw = max(tie.min_mw or 0.0, -(tie.max_mw or 0.0))
    if limit_mw < least_mw:
        raise Refusal(
            422,
            "invalid",
            f"{tie.name!r} must carry at least {least_mw:g} MW, so it cannot be derated to {limit_mw:g} MW: "
            "change its min_mw or max_mw, or the derating.",
        )


def _deratings(connection: Connection) -> list[Outage]:
    endless = (each for each in calendar.standing(connection) if each.ends_at is None)
    return [each for each in endless if each.limit_mw is not None and each.starts_at <= now()]


def _enter(
    connection: Connection, tie: str, starts_at: datetime, ends_at: datetime | None, limit_mw: float | None
) -> Outage:
    values = {"tie": tie, "starts_at": starts_at, "ends_at": ends_at, "limit_mw": limit_mw, "ended": False}
    return Outage(**connection.execute(insert(outages).returning(outages), values).mappings().one())


def _end(connection: Connection, ids: Sequence[int]) -> None:
    connection.execute(update(outages).where(outages.c.id.in_(ids)).values(ends_at=now(), ended=True))


def _find(network: Network, name: str) -> Tie:
    lines = {tie.name: tie for tie in network.connections()}
    if name not in lines:
        raise unknown(name, "tie or feeder", lines)
    return lines[name]
