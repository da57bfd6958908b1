"""The setpoints that are due to be pushed. Row locks share them out among replicas."""

import random
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta

from sqlalchemy import Connection, and_, bindparam, select, update

from gridseam_coordinator.signals import Topic
from gridseam_coordinator.store.database import notify
from gridseam_coordinator.store.schema import members, rounds, setpoints, tokens
from gridseam_coordinator.store.state import NOW, now
from gridseam_coordinator.store.tokens import LIVE

_FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 30.0

_IS_SETPOINT = and_(
    setpoints.c.round == bindparam("round_id"),
    setpoints.c.participant == bindparam("who"),
    setpoints.c.revision == bindparam("named"),
)
_ANY_DUE = select(setpoints.c.round).where(setpoints.c.push_at <= NOW).limit(1)
_CHANGE = update(setpoints).where(_IS_SETPOINT)


@dataclass(frozen=True)
class Push:
    round: int
    participant: str
    revision: int
    attempt: int
    url: str
    message_id: str
    body: bytes = field(repr=False)
    secrets: Sequence[str] = field(repr=False)


@dataclass(frozen=True)
class Attempt:
    push: Push
    error: str | None = None
    final: bool = False
    """The agent has said that it will never take this setpoint."""


def any_due(connection: Connection) -> bool:
    return connection.scalar(_ANY_DUE) is not None


def take(connection: Connection, limit: int, lease_s: float) -> list[Push]:
    """First attempts go before retries. Should this replica die, each falls due again after `lease_s`."""
    moment = now()
    due = connection.execute(
        select(setpoints, members.c.callback_url)
        .join(members, members.c.name == setpoints.c.participant)
        .where(setpoints.c.push_at <= moment)
        .order_by(setpoints.c.push_attempts, setpoints.c.push_at)
        .limit(limit)
        .with_for_update(of=setpoints, skip_locked=True)
    ).all()
    secrets = defaultdict(list)
    live = select(tokens.c.participant, tokens.c.signing_secret).where(LIVE)
    for name, secret in connection.execute(
        live.where(tokens.c.participant.in_({row.participant for row in due}))
    ):
        secrets[name].append(secret)
    pushes = []
    changes: list[dict[str, object]] = []
    for row in due:
        name, attempt = row.participant, row.push_attempts + 1
        key = {"round_id": row.round, "who": name, "named": row.revision}
        if not row.pending or row.valid_until <= moment or row.callback_url is None:
            changes.append(key | {"push_at": None, "push_attempts": row.push_attempts})
            continue
        changes.append(key | {"push_at": moment + timedelta(seconds=lease_s), "push_attempts": attempt})
        body = row.body.encode()
        pushes.append(
            Push(
                row.round, name, row.revision, attempt, row.callback_url, row.message_id, body, secrets[name]
            )
        )
    if changes:
        connection.execute(_CHANGE, changes)
    return pushes


def record(connection: Connection, attempts: Sequence[Attempt]) -> None:
    """Note how pushes went, and set the time of each retry."""
    moment = now()
    for round_id in sorted({attempt.push.round for attempt in attempts}):
        # Publishing changes these rows in another order. Taking its lock first rules out a deadlock.
        connection.execute(select(rounds.c.id).where(rounds.c.id == round_id).with_for_update(key_share=True))
    delivered, failed = [], []
    for attempt in attempts:
        push = attempt.push
        key = {"round_id": push.round, "who": push.participant, "named": push.revision}
        if attempt.error is None:
            delivered.append(key | {"pushed_at": moment, "push_error": None, "push_at": None})
        else:
            retry_at = None if attempt.final else moment + timedelta(seconds=retry_delay_s(push.attempt))
            failed.append(key | {"push_error": attempt.error, "push_at": retry_at})
    for changes in filter(None, (delivered, failed)):
        connection.execute(_CHANGE, changes)


def retry_delay_s(attempt: int) -> float:
    """Doubles up to a ceiling. The jitter keeps agents that failed together from being retried together."""
    ceiling: float = min(_LONGEST_RETRY_S, _FIRST_RETRY_S * 2 ** min(attempt - 1, 16))
    return random.uniform(ceiling / 2, ceiling)


def redirect(connection: Connection, name: str, pushed: bool) -> None:
    """After a change of callback, what the participant has yet to answer goes to the new one."""
    waiting = (setpoints.c.participant == name, setpoints.c.pending, setpoints.c.valid_until > now())
    connection.execute(update(setpoints).where(*waiting).values(push_at=now() if pushed else None))
    notify(connection, Topic.OUTBOX)
