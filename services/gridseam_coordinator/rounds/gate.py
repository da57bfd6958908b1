"""Closing a round's gate, and who is held when it has closed."""

from collections.abc import Sequence
from datetime import UTC, datetime

from sqlalchemy import Connection, case, select, update

from gridseam.protocol.exchange import HoldCause
from gridseam_coordinator.rounds import records
from gridseam_coordinator.signals import Topic
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.database import notify
from gridseam_coordinator.store.schema import entries, rounds
from gridseam_coordinator.store.state import AnyRow, now

_IS_OPEN = rounds.c.status == "open"
_DEADLINES = select(rounds.c.id, case((_IS_OPEN, rounds.c.gate_at)), rounds.c.ack_by).where(
    # A range, so that the index serves it.
    _IS_OPEN | (rounds.c.ack_by > datetime(2000, 1, 1, tzinfo=UTC))
)


def close(connection: Connection, round_id: int) -> None:
    """The round must be open and locked. One that misses a later stage keeps its earlier offer."""
    why = case(
        (entries.c.reoffers > 0, "rejected"),
        (entries.c.declined.is_not(None), "declined"),
        (entries.c.refused, "unusable"),
        else_="missed-gate",
    )
    silent = (entries.c.round == round_id, entries.c.digest.is_(None), entries.c.held.is_(None))
    connection.execute(update(entries).where(*silent).values(held=why))
    clear_again(connection, round_id)
    audit.record(connection, "coordinator", "gate-closed", round_id)


def clear_again(connection: Connection, round_id: int) -> None:
    """Ask for a result. Any that is being worked out will be dropped, as its inputs are out of date."""
    fresh = {"status": "clearing", "epoch": rounds.c.epoch + 1, "leased_until": None, "claims": 0}
    connection.execute(update(rounds).where(rounds.c.id == round_id).values(fresh))
    notify(connection, Topic.CLEARING, Topic.PROGRESS)


def count_answer(connection: Connection, round_: AnyRow, *answered: AnyRow) -> None:
    """The last answer closes the gate early. The entries are as they were before they answered."""
    if awaited := sum(entry.awaited for entry in answered):
        records.change(connection, round_.id, awaited=round_.awaited - awaited)
        if round_.awaited == awaited:
            close(connection, round_.id)


def deadlines(connection: Connection) -> Sequence[AnyRow]:
    """Each round that awaits one, with its gate and its time for acknowledgements."""
    return connection.execute(_DEADLINES).all()


def close_if_overdue(connection: Connection, round_id: int) -> None:
    round_ = records.find(connection, round_id, lock=True)
    if round_.status == "open" and round_.gate_at <= now():
        close(connection, round_id)


def held(connection: Connection, round_id: int) -> dict[str, HoldCause]:
    query = select(entries.c.participant, entries.c.held).where(entries.c.round == round_id)
    rows = connection.execute(query.where(entries.c.held.is_not(None)).order_by(entries.c.position))
    return {row.participant: row.held for row in rows}
