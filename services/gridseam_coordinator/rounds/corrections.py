"""What changes a round that has not ended: silence, a suspension, a revocation or a new baseline."""

from collections.abc import Collection, Sequence
from datetime import timedelta

from sqlalchemy import ColumnElement, Connection, select, update

from gridseam.protocol.exchange import DISPATCHED, STAYING, UNDECIDED, HoldCause
from gridseam_coordinator.rounds import gate, holding, ledger, records
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.schema import entries, rounds, setpoints
from gridseam_coordinator.store.state import NOW, AnyRow, announce, lock_state, now


def is_live(round_: AnyRow) -> bool:
    """Whether clearing it again could still change a setpoint."""
    return round_.status in (*UNDECIDED, *DISPATCHED) and bool(now() < round_.ends_at)


def _takes_part(*conditions: ColumnElement[bool]) -> ColumnElement[bool]:
    return select(entries).where(entries.c.round == rounds.c.id, *conditions).exists()


LIVE = (
    select(rounds.c.id)
    .where(rounds.c.ends_at > NOW, rounds.c.status.in_(UNDECIDED + DISPATCHED))
    .order_by(rounds.c.id)
)
_WITH_HELD = LIVE.where(rounds.c.status.in_(DISPATCHED), _takes_part(entries.c.held.is_not(None)))


def reconsider(connection: Connection, round_id: int, periods: Collection[int] | None = None) -> None:
    """Its inputs have changed, in these periods or in all. The state and the round must be locked."""
    round_ = records.find(connection, round_id)
    before = round_.touched if round_.status in UNDECIDED else []
    touched = None if periods is None or before is None else sorted({*before, *periods})
    records.change(connection, round_id, touched=touched)
    if round_.status != "open":
        gate.clear_again(connection, round_id)
    announce(connection)


def hold_everywhere(connection: Connection, name: str, cause: HoldCause) -> None:
    """Hold a participant in every round that has not ended. The state must be locked."""
    for round_id in connection.scalars(LIVE.where(_takes_part(entries.c.participant == name))).all():
        round_, entry = (
            records.find(connection, round_id, lock=True),
            records.entry(connection, round_id, name),
        )
        # One that is held at its baseline is there already, or is found out at the deadline.
        if entry.held in (None, "silent") and is_live(round_):
            records.change_entry(connection, round_id, name, held=cause, awaited=False)
            reconsider(connection, round_id)
            if round_.status == "open":
                gate.count_answer(connection, round_, entry)


def hold_silent(connection: Connection, round_id: int) -> None:
    """At the deadline: whoever has not answered stays where it was, and the others are cleared again."""
    lock_state(connection)
    round_ = records.find(connection, round_id, lock=True)
    if round_.ack_by is None or round_.ack_by > now():
        return
    records.change(connection, round_id, ack_by=None)
    if not round_.unacknowledged:
        return
    latest = (setpoints.c.round == round_id, setpoints.c.revision == round_.revision)
    names = connection.scalars(select(setpoints.c.participant).where(*latest, setpoints.c.accepted.is_(None)))
    find = _out_of_place if is_live(round_) else _left_behind
    for live_id, silent in find(connection, round_, names.all()).items():
        for name in silent:
            records.change_entry(connection, live_id, name, held="silent")
            audit.record(
                connection, "coordinator", "unacknowledged", round_id, name, revision=round_.revision
            )
        if silent:
            lapsed = update(setpoints).where(*latest, setpoints.c.participant.in_(silent))
            connection.execute(lapsed.values(lapsed=live_id == round_id))
            reconsider(connection, live_id)


def _out_of_place(connection: Connection, round_: AnyRow, names: Sequence[str]) -> dict[int, list[str]]:
    """Of those who have not answered, the ones that the round does not hold where they are."""
    rows = [row for row in records.entries_of(connection, round_.id, names) if row.held not in STAYING]
    elsewhere = holding.misplaced(connection, round_, [row for row in rows if row.held], unreachable=True)
    return {round_.id: [row.participant for row in rows if not row.held or row.participant in elsewhere]}


def _left_behind(connection: Connection, withdrawn: AnyRow, names: Sequence[str]) -> dict[int, list[str]]:
    """By round that the others return to: those who missed a withdrawal, and stay on its setpoint."""
    moment = max(now(), withdrawn.starts_at)
    book = ledger.read(connection, moment, withdrawn.ends_at, names)
    astray = [name for name in names if (on := book.followed(name, moment)) and on.round.id == withdrawn.id]
    overlapping = LIVE.where(rounds.c.starts_at < withdrawn.ends_at, rounds.c.ends_at > moment)
    locked = overlapping.where(rounds.c.status.in_(DISPATCHED)).with_for_update(key_share=True)
    return {
        round_id: [
            row.participant for row in records.entries_of(connection, round_id, astray) if not row.held
        ]
        for round_id in (connection.scalars(locked).all() if astray else ())
    }


def renew_deadlines(connection: Connection) -> None:
    """At the start: nobody could answer while no coordinator ran."""
    for row in connection.execute(select(rounds).where(rounds.c.ack_by.is_not(None))).all():
        pending = update(rounds).where(rounds.c.id == row.id, rounds.c.ack_by.is_not(None))
        connection.execute(pending.values(ack_by=now() + timedelta(seconds=row.ack_s)))


def moved(connection: Connection) -> list[int]:
    """The rounds that hold a participant in the wrong place: its baseline has changed, or it has answered."""
    candidates = connection.scalars(_WITH_HELD).all()
    return [round_id for round_id in candidates if _has_moved(connection, records.find(connection, round_id))]


def _has_moved(connection: Connection, round_: AnyRow) -> bool:
    return bool(holding.misplaced(connection, round_, holding.held(connection, round_.id)))


def follow_move(connection: Connection, round_id: int) -> None:
    lock_state(connection)
    round_ = records.find(connection, round_id, lock=True)
    if round_.status in DISPATCHED and is_live(round_) and _has_moved(connection, round_):
        reconsider(connection, round_id)
