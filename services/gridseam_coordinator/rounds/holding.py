"""What a clearing needs in order to hold a participant: where it is, and how it conducts."""

from collections.abc import Sequence

from sqlalchemy import Connection, and_, insert, literal, select

from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.protocol.exchange import STAYING
from gridseam_coordinator.balance import ledger
from gridseam_coordinator.store.schema import entries, submissions
from gridseam_coordinator.store.state import AnyRow, now


def staying(connection: Connection, round_id: int) -> Sequence[AnyRow]:
    """The entries of those who are out of reach."""
    return connection.execute(
        select(entries).where(entries.c.round == round_id, entries.c.held.in_(STAYING))
    ).all()


def off_fallback(connection: Connection, round_: AnyRow, rows: Sequence[AnyRow]) -> dict[str, Setpoint]:
    """Of these entries, those who will not be at their fallback if they hear nothing more, and where."""
    if not rows:
        return {}
    moment, found = now(), {}
    book = ledger.read(connection, moment, round_.ends_at, [row.participant for row in rows])
    for row in rows:
        setpoint, fallback_mw = (
            ledger.where_it_stays(book, round_, row, moment),
            sum(row.fallback_mw.values()),
        )
        if setpoint.angles_rad or any(
            abs(mw - fallback_mw) > ledger.TOLERANCE_MW for mw in ledger.totals_mw(setpoint)
        ):
            found[row.participant] = setpoint
    return found


def last_offers(connection: Connection, round_id: int) -> dict[str, AnyRow]:
    """For each held area that can conduct, its latest submission, if that was for the same buses."""
    held = select(entries.c.participant, entries.c.boundary).where(
        entries.c.round == round_id, entries.c.held.is_not(None), entries.c.held != "unusable"
    )
    its_entry = and_(
        entries.c.round == submissions.c.round, entries.c.participant == submissions.c.participant
    )
    latest = (
        select(*submissions.c["round", "digest", "body"], entries.c.boundary)
        .join(entries, its_entry)
        .where(submissions.c.body.is_not(None), entries.c.held.is_distinct_from("unusable"))
        .order_by(submissions.c.round.desc(), submissions.c.received_at.desc())
        .limit(1)
    )
    found = {}
    for name, text in connection.execute(held).all():
        boundary = Boundary.model_validate_json(text)
        if len(boundary.angle_buses) > 1 and (
            row := connection.execute(latest.where(submissions.c.participant == name)).first()
        ):
            then = Boundary.model_validate_json(row.boundary)
            if (set(then.buses), set(then.angle_buses)) == (set(boundary.buses), set(boundary.angle_buses)):
                found[name] = row
    return found


def keep_offer(connection: Connection, round_id: int, name: str, digest: str) -> None:
    """Copy another round's submission into this one, which then replays after that one is removed."""
    same = (
        submissions.c.participant == name,
        submissions.c.digest == digest,
        submissions.c.body.is_not(None),
    )
    own = select(submissions.c.round).where(*same[:2], submissions.c.round == round_id)
    if connection.scalar(own) is None:
        rest = [column for column in submissions.c if column.name != "round"]
        copy = select(literal(round_id), *rest).where(*same).limit(1)
        connection.execute(insert(submissions).from_select(["round", *rest], copy))
