"""When each participant was last heard, and what it says of itself."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, Text, bindparam, case, cast, select, update

from gridseam.protocol.limits import MAX_WAIT_S
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.among import among
from gridseam_coordinator.store.database import Database
from gridseam_coordinator.store.schema import members
from gridseam_coordinator.store.state import lock_state, now

_AILING = select(members.c.name, members.c.ailments).where(
    among(members.c.name, "names"), cast(members.c.ailments, Text).not_like("{}")
)
_CHANGE = update(members).where(members.c.name == bindparam("who"))
_heard, _polled, _said = (
    bindparam(f"new_{column.name}", type_=column.type)
    for column in members.c["heard_at", "polled_at", "follows"]
)
_HEARD = _CHANGE.values(heard_at=case((members.c.heard_at > _heard, members.c.heard_at), else_=_heard))
_POLLED = _HEARD.values(
    follows=_said,
    polled_at=_polled,
    follows_since=case(
        (cast(members.c.follows, Text).is_distinct_from(cast(_said, Text)), _polled),
        else_=members.c.follows_since,
    ),
)


class Poll(NamedTuple):
    sent_at: datetime
    due_at: datetime
    ailments: Collection[str]
    follows: list[str] | None


class Contacts:
    """Gathered in memory and stored together, so that a poll costs no write of its own."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._heard: dict[str, datetime] = {}
        self._polls: dict[str, Poll] = {}
        self._polled_s: dict[str, float] = {}

    @property
    def count(self) -> int:
        """Of the participants that have polled this replica."""
        return len(self._polled_s)

    def hear(self, name: str) -> None:
        self._heard[name] = now()

    def hear_poll(
        self,
        name: str,
        wait_s: float,
        ailments: Collection[str],
        sent_at: float | None,
        follows: list[str] | None = None,
    ) -> float:
        """Returns what is left of its wait. A poll that was held up says how things were when it was sent."""
        self._heard[name] = moment = now()
        now_s = moment.timestamp()
        sent_s = now_s if sent_at is None else min(max(sent_at, now_s - MAX_WAIT_S), now_s)
        left_s = wait_s - (now_s - sent_s)
        if not sent_s < self._polled_s.get(name, 0.0) <= now_s:
            self._polled_s[name] = sent_s
            due_at, polled_at = moment + timedelta(seconds=left_s), moment - timedelta(seconds=now_s - sent_s)
            self._polls[name] = Poll(polled_at, due_at, ailments, follows)
        return max(left_s, 0.0)

    async def store(self) -> None:
        heard, polls, self._heard, self._polls = self._heard, self._polls, {}, {}
        try:
            if heard:
                await self._database.write(_store, heard, polls)
        except Exception:
            self._heard, self._polls = heard | self._heard, polls | self._polls
            raise


def _store(connection: Connection, heard: Mapping[str, datetime], polls: Mapping[str, Poll]) -> None:
    lock_state(connection)
    if others := [{"who": name, "new_heard_at": at} for name, at in heard.items() if name not in polls]:
        connection.execute(_HEARD, others)
    if not polls:
        return
    rows = [
        {"who": name, "new_heard_at": heard[name], "new_polled_at": at, "due_at": due, "new_follows": follows}
        for name, (at, due, _, follows) in polls.items()
    ]
    connection.execute(_POLLED, rows)
    ailing = dict(connection.execute(_AILING, {"names": list(polls)}).all())
    for name, poll in polls.items():
        if (before := ailing.get(name) or {}).keys() != set(poll.ailments):
            after = {each: before.get(each, heard[name].isoformat()) for each in sorted(poll.ailments)}
            audit.record(connection, "participant", "ailments", subject=name, ailments=list(after))
            connection.execute(_CHANGE, {"who": name, "ailments": after})
