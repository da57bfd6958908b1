"""The audit log. An entry commits with the change that it records, or not at all."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from typing import Literal

from sqlalchemy import Connection, func, insert, select, text

from gridseam.protocol.admin import AuditEntry
from gridseam_coordinator.store.database import Database
from gridseam_coordinator.store.schema import audit
from gridseam_coordinator.store.state import now
from gridseam_serving.problems import Refusal

Actor = Literal["admin", "participant", "coordinator"]

_APPEND = insert(audit).inline()
_HIGHEST = select(func.max(audit.c.id))
_WRITERS = text(
    "SELECT virtualtransaction FROM pg_locks WHERE relation = 'audit'::regclass AND mode = 'RowExclusiveLock'"
    " AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)
_PAUSE_S, _PATIENCE_S = 0.01, 10.0


def record(
    connection: Connection,
    actor: Actor,
    action: str,
    round_id: int | None = None,
    subject: str | None = None,
    **details: object,
) -> None:
    record_each(connection, actor, action, round_id, [(subject, details)])


def record_each(
    connection: Connection,
    actor: Actor,
    action: str,
    round_id: int | None,
    subjects: Iterable[tuple[str | None, Mapping[str, object]]],
) -> None:
    """One entry for each subject, with its details."""
    alike = {"at": now(), "actor": actor, "action": action, "round": round_id}
    if rows := [{**alike, "subject": subject, "details": details} for subject, details in subjects]:
        connection.execute(_APPEND, rows)


def entries(connection: Connection, after: int, limit: int, round_id: int | None = None) -> list[AuditEntry]:
    """Oldest first."""
    query = select(audit).where(audit.c.id > after).order_by(audit.c.id).limit(limit)
    if round_id is not None:
        query = query.where(audit.c.round == round_id)
    return [AuditEntry(**row) for row in connection.execute(query).mappings()]


async def page(database: Database, after: int, limit: int, round_id: int | None) -> list[AuditEntry]:
    """`entries`, with no gap that a slower transaction could still fill.

    PostgreSQL commits ids out of order. Whoever holds an id below the highest one that shows has locked the
    table by then, so the reader waits for those transactions. Writers wait for nobody.
    """
    highest, writers = await database.read(lambda c: (c.scalar(_HIGHEST) or 0, _writers(c)))
    deadline = time.monotonic() + _PATIENCE_S
    while writers := writers and writers & await database.read(_writers):
        if time.monotonic() > deadline:
            detail = "A transaction that writes to the audit log has stalled: try again."
            raise Refusal(503, "unavailable", detail, {"Retry-After": "1"})
        await asyncio.sleep(_PAUSE_S)
    return [entry for entry in await database.read(entries, after, limit, round_id) if entry.id <= highest]


def _writers(connection: Connection) -> set[str]:
    return set(connection.scalars(_WRITERS)) if connection.dialect.name == "postgresql" else set()
