"""The clock, and the one row that says whether any inbox has changed."""

import time
from datetime import UTC, datetime
from typing import Any, TypeAlias

from sqlalchemy import Connection, Row, bindparam, select, update

from gridseam_coordinator.signals import Topic
from gridseam_coordinator.store.database import notify
from gridseam_coordinator.store.schema import state
from gridseam_serving.sqlite import UtcDateTime

AnyRow: TypeAlias = "Row[*tuple[Any, ...]]"

_CURSOR = select(state.c.instance, state.c.changes)
_LOCKED = select(state).with_for_update()
_CHANGED = update(state).values(changes=state.c.changes + 1)


def now() -> datetime:
    return datetime.fromtimestamp(time.time(), UTC)


NOW = bindparam("now", callable_=now, type_=UtcDateTime)
"""The time at which a statement is run, so that it can be built once."""


def lock_state(connection: Connection) -> AnyRow:
    """Wait for other replicas' admin work. Take this before any round's lock, or the two can deadlock."""
    return connection.execute(_LOCKED).one()


def announce(connection: Connection) -> None:
    """End every long poll. The state must be locked."""
    connection.execute(_CHANGED)
    notify(connection, Topic.INBOXES, Topic.PROGRESS)


def cursor(connection: Connection) -> str:
    """Differs after every `announce`, and between databases."""
    return "{}-{}".format(*connection.execute(_CURSOR).one())
