"""Reading rounds, and locking one."""

import gzip
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, and_, bindparam, select, update

from gridseam.core.network import Network
from gridseam.core.timeline import Span
from gridseam.protocol.exchange import STAYING
from gridseam.protocol.rounds import Participation, Result, Round
from gridseam_coordinator.store import documents
from gridseam_coordinator.store.among import among
from gridseam_coordinator.store.schema import entries, results, rounds, setpoints, submissions
from gridseam_coordinator.store.state import AnyRow
from gridseam_serving.problems import Refusal

STANDING = and_(
    submissions.c.round == entries.c.round,
    submissions.c.participant == entries.c.participant,
    submissions.c.digest == entries.c.digest,
)
"""Joins an entry to the submission that stands."""

_ROUND = select(rounds).where(rounds.c.id == bindparam("round_id"))
_LOCKED_ROUND = _ROUND.with_for_update(key_share=True)
_CHANGE_ROUND = update(rounds).where(rounds.c.id == bindparam("round_id"))
_IS_ENTRY = and_(entries.c.round == bindparam("round_id"), entries.c.participant == bindparam("who"))
_ENTRY = select(entries).where(_IS_ENTRY)
_ENTRIES = (
    select(entries)
    .where(entries.c.round == bindparam("round_id"), among(entries.c.participant, "names"))
    .order_by(entries.c.position)
)
_CHANGE_ENTRY = update(entries).where(_IS_ENTRY)


def find(connection: Connection, round_id: int, lock: bool = False) -> AnyRow:
    """Whoever changes a round, or anything that belongs to it, locks it first."""
    row = connection.execute(_LOCKED_ROUND if lock else _ROUND, {"round_id": round_id}).first()
    if row is None:
        raise Refusal(404, "not-found", f"There is no round {round_id}: GET /v1/rounds lists those kept.")
    return row


def change(connection: Connection, round_id: int, **values: Any) -> None:
    connection.execute(_CHANGE_ROUND, {"round_id": round_id} | values)


def entry(connection: Connection, round_id: int, name: str) -> AnyRow:
    row = connection.execute(_ENTRY, {"round_id": round_id, "who": name}).first()
    if row is None:
        raise no_part(round_id)
    return row


def no_part(round_id: int) -> Refusal:
    return Refusal(404, "not-found", f"You have no part in a round {round_id}: your inbox lists yours.")


def entries_of(connection: Connection, round_id: int, names: Collection[str]) -> Sequence[AnyRow]:
    return connection.execute(_ENTRIES, {"round_id": round_id, "names": list(names)}).all()


def change_entry(connection: Connection, round_id: int, name: str, **values: Any) -> None:
    connection.execute(_CHANGE_ENTRY, {"round_id": round_id, "who": name} | values)


def span(round_: AnyRow) -> Span:
    return Span(round_.starts_at, round_.periods, round_.period_minutes)


def summary(connection: Connection, round_id: int) -> Round:
    return Round(**find(connection, round_id)._asdict())


def latest(
    connection: Connection, limit: int, before: int | None = None, of: str | None = None
) -> list[Round]:
    """Newest first. With `of`, the rounds that this participant has a part in."""
    query = select(rounds).order_by(rounds.c.id.desc()).limit(limit)
    if before is not None:
        query = query.where(rounds.c.id < before)
    if of is not None:
        query = query.join(entries).where(entries.c.participant == of)
    return [Round(**row) for row in connection.execute(query).mappings()]


def frozen_network(connection: Connection, round_id: int) -> Network:
    """With its ties as the network and the calendar have left them."""
    return documents.network(connection, find(connection, round_id).network)


def participations(connection: Connection, round_id: int, of: str | None = None) -> list[Participation]:
    """In the network's order."""
    latest_setpoint = and_(
        setpoints.c.round == entries.c.round,
        setpoints.c.participant == entries.c.participant,
        setpoints.c.revision == find(connection, round_id).revision,
    )
    query = (
        select(
            *entries.c["participant", "held", "declined", "uploads", "upload_bytes", "digest", "ailments"],
            entries.c.held.label("cause"),
            *submissions.c["form", "vertices", "steps", "exact"],
            submissions.c.received_at.label("submitted_at"),
            *setpoints.c["push_attempts", "push_error", "pushed_at", "accepted", "acknowledged_at"],
        )
        .select_from(entries.outerjoin(submissions, STANDING).outerjoin(setpoints, latest_setpoint))
        .where(entries.c.round == round_id)
        .order_by(entries.c.position)
    )
    if of is not None:
        query = query.where(entries.c.participant == of)
    return [
        Participation(
            **{key: value for key, value in row.items() if value is not None}
            | {"held": STAYING.get(row["held"], row["held"])}
        )
        for row in connection.execute(query).mappings()
    ]


def stored_result(connection: Connection, round_id: int, revision: int | None = None) -> AnyRow:
    """Of the latest revision, unless one is named."""
    round_ = find(connection, round_id)
    if not round_.revision:
        remedy = "it will have none" if round_.status == "cancelled" else "wait for it"
        raise Refusal(409, "no-result", f"Round {round_id} is {round_.status} and has no result: {remedy}.")
    wanted = (results.c.round == round_id, results.c.revision == (revision or round_.revision))
    row = connection.execute(select(results).where(*wanted)).first()
    if row is None:
        raise Refusal(404, "not-found", f"Round {round_id} has revisions 1 to {round_.revision}: name one.")
    return row


def result(connection: Connection, round_id: int, revision: int | None = None) -> Result:
    return unpack(stored_result(connection, round_id, revision).body)


@lru_cache(maxsize=32)
def unpack(body: bytes) -> Result:
    return Result.model_validate_json(gzip.decompress(body))


_BEGUN = (
    select(rounds)
    .where(rounds.c.starts_at <= bindparam("at"))
    .order_by(rounds.c.starts_at.desc(), rounds.c.id.desc())
    .limit(1)
)
_TO_COME = (
    select(rounds)
    .where(rounds.c.starts_at > bindparam("at"))
    .order_by(rounds.c.starts_at, rounds.c.id)
    .limit(4)
)


def from_last_begun(connection: Connection, moment: datetime) -> Iterator[AnyRow]:
    """The round that began last, if any has, and the next few. The fallbacks of the first one hold now."""
    return (row for query in (_BEGUN, _TO_COME) for row in connection.execute(query, {"at": moment}).all())
