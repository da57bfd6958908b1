"""When each participant was last heard, and what it says of itself."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from sqlalchemy import Connection, bindparam, select, update

from gridseam.protocol.limits import MAX_WAIT_S
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.database import Database
from gridseam_coordinator.store.schema import members
from gridseam_coordinator.store.state import lock_state, now

_KNOWN = select(
    *members.c["name", "heard_at", "due_at", "ailments", "follows", "follows_since", "polled_at"]
).where(members.c.name.in_(bindparam("names")))
_CHANGE = update(members).where(members.c.name == bindparam("who"))


@dataclass(frozen=True)
class Contact:
    heard_at: datetime
    due_at: datetime | None = None
    """Set by a poll, as is all that follows."""

    ailments: Collection[str] = ()
    follows: list[str] | None = None
    polled_at: datetime | None = None


class Contacts:
    """Gathered in memory and stored together, so that a poll costs no write of its own."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._unstored: dict[str, Contact] = {}
        self._polled_s: dict[str, float] = {}

    def hear(self, name: str) -> None:
        before = self._unstored.get(name)
        self._unstored[name] = replace(before, heard_at=now()) if before else Contact(now())

    def hear_poll(
        self,
        name: str,
        wait_s: float,
        ailments: Collection[str],
        sent_at: float | None,
        follows: list[str] | None = None,
    ) -> float:
        """Returns what is left of its wait. A poll that was held up says how things were when it was sent."""
        moment = now()
        now_s = moment.timestamp()
        sent_s = now_s if sent_at is None else min(max(sent_at, now_s - MAX_WAIT_S), now_s)
        left_s = wait_s - (now_s - sent_s)
        if not sent_s < self._polled_s.get(name, 0.0) <= now_s:
            self._polled_s[name] = sent_s
            due_at, polled_at = moment + timedelta(seconds=left_s), moment - timedelta(seconds=now_s - sent_s)
            self._unstored[name] = Contact(moment, due_at, ailments, follows, polled_at)
        return max(left_s, 0.0)

    async def store(self) -> None:
        contacts, self._unstored = self._unstored, {}
        try:
            if contacts:
                await self._database.write(_store, contacts)
        except Exception:
            self._unstored = contacts | self._unstored
            raise


def _store(connection: Connection, contacts: Mapping[str, Contact]) -> None:
    lock_state(connection)
    changes = []
    for name, heard_at, due_at, ailments, follows, since, polled_at in connection.execute(
        _KNOWN, {"names": list(contacts)}
    ).all():
        contact, before = contacts[name], ailments or {}
        after = before
        if contact.due_at is not None:
            since = since if follows == contact.follows else contact.polled_at
            due_at, follows, polled_at = contact.due_at, contact.follows, contact.polled_at
            after = {
                each: before.get(each, contact.heard_at.isoformat()) for each in sorted(contact.ailments)
            }
        if after.keys() != before.keys():
            audit.record(connection, "participant", "ailments", subject=name, ailments=list(after))
        heard_at = max(contact.heard_at, heard_at or contact.heard_at)
        said = {"ailments": after, "follows": follows, "follows_since": since, "polled_at": polled_at}
        changes.append({"who": name, "heard_at": heard_at, "due_at": due_at} | said)
    connection.execute(_CHANGE, changes)
