"""The audit log. An entry commits with the change that it records, or not at all."""

from typing import Literal

from sqlalchemy import Connection, insert, select

from gridseam.protocol.admin import AuditEntry
from gridseam_coordinator.store.schema import audit
from gridseam_coordinator.store.state import now

Actor = Literal["admin", "participant", "coordinator"]

_APPEND = insert(audit).inline()


def record(
    connection: Connection,
    actor: Actor,
    action: str,
    round_id: int | None = None,
    subject: str | None = None,
    **details: object,
) -> None:
    entry = {"at": now(), "actor": actor, "action": action, "round": round_id, "subject": subject}
    connection.execute(_APPEND, entry | {"details": details})


def entries(connection: Connection, after: int, limit: int, round_id: int | None = None) -> list[AuditEntry]:
    """Oldest first."""
    query = select(audit).where(audit.c.id > after).order_by(audit.c.id).limit(limit)
    if round_id is not None:
        query = query.where(audit.c.round == round_id)
    return [AuditEntry(**row) for row in connection.execute(query).mappings()]
