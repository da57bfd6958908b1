"""Removing old rounds. The audit log is never touched."""

from datetime import timedelta

from sqlalchemy import Connection, delete, exists, select, update

from gridseam.protocol.exchange import UNDECIDED
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.schema import documents, outages, results, rounds, state
from gridseam_coordinator.store.state import lock_state, now

_ROUNDS_AT_ONCE = 5


def prune(connection: Connection, days: float) -> int:
    """Remove a few of the rounds that ended more than `days` ago, so that no transaction is long."""
    before = lock_state(connection).pruned_until
    cutoff, other = now() - timedelta(days=days), rounds.alias()
    # Without this round, an earlier and longer one would settle the time in which this one held.
    overridden = exists().where(
        other.c.id < rounds.c.id, other.c.ends_at >= cutoff, other.c.starts_at < rounds.c.ends_at
    )
    old = (rounds.c.ends_at < cutoff, rounds.c.status.not_in(UNDECIDED), ~overridden)
    query = select(rounds.c.id, rounds.c.ends_at).where(*old).order_by(rounds.c.ends_at)
    ends = dict(connection.execute(query.limit(_ROUNDS_AT_ONCE)).all())
    if ids := list(ends):
        connection.execute(update(state).values(pruned_until=max(filter(None, [before, *ends.values()]))))
        connection.execute(delete(outages).where(outages.c.ended, outages.c.ends_at < cutoff))
        connection.execute(delete(rounds).where(rounds.c.id.in_(ids)))
        uses = (rounds.c.network, results.c.network, results.c.models, state.c.network)
        connection.execute(
            delete(documents).where(*(~exists().where(use == documents.c.digest) for use in uses))
        )
    for round_id in ids:
        audit.record(connection, "coordinator", "round-removed", round_id, retention_days=days)
    return len(ids)
