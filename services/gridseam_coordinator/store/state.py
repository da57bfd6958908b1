"""The clock, and the one row that says whether any inbox has changed."""

import time
from datetime import UTC, datetime
from typing import Any, TypeAlias

from sqlalchemy import Connection, Row, select, update

from gridseam_coordinator.signals import Topic
from gridseam_coordinator.store.database import notify
from gridseam_coordinator.store.schema import state

AnyRow: TypeAlias = "Row[*tuple[Any, ...]]"

_CURSOR = select(state.c.instance, state.c.changes)


def now() -> datetime:
    return datetime.fromtimestamp(time.time(), UTC)


def lock_state(connection: Connection) -> AnyRow:
    """Wait for other replicas' admin work. Take this before any round's lock, or the two can deadlock."""
    return connection.execute(select(state).with_for_update()).one()


def announce(connection: Connection) -> None:
    """End every long poll. The state must be locked."""
    connection.execute(update(state).values(changes=state.c.changes + 1))
    notify(connection, Topic.INBOXES, Topic.PROGRESS)


def cursor(connection: Connection) -> str:
    """Differs after every `announce`, and between databases."""
    return "{}-{}".format(*connection.execute(_CURSOR).one())
