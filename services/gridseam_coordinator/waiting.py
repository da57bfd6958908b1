"""Long polls. A waiting request holds no thread and no database connection."""

import asyncio
from collections.abc import Callable

from gridseam.protocol.rounds import Round
from gridseam_coordinator.rounds import inbox, records
from gridseam_coordinator.signals import POLL_S, Bell, Topic
from gridseam_coordinator.store import state
from gridseam_coordinator.store.database import Database
from gridseam_coordinator.store.gathering import Gatherer
from gridseam_coordinator.store.tokens import Caller


class LongPolls:
    def __init__(self, database: Database, together: Gatherer, relay: bool) -> None:
        self._database, self._together, self._relay = database, together, relay
        self._cursor: str | None = None
        self._changed = Bell()
        self.stopping = False

    async def watch(self) -> None:
        """One look at the database on behalf of every waiting agent."""
        cursor = await self._database.read(state.cursor)
        if cursor != self._cursor:
            self._cursor = cursor
            self._changed.ring()

    def stop(self) -> None:
        """Answer every long poll now."""
        self.stopping = True
        self._changed.ring()
        self._database.bells[Topic.PROGRESS].ring()

    async def inbox(self, caller: Caller, after: str | None, wait_s: float) -> str:
        """Its JSON, as soon as its cursor is not `after`."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + wait_s
        while True:
            rings = self._changed.rings
            over = self.stopping or clock() >= deadline
            # Another replica may have given out a cursor that this one has yet to see.
            if over or after is None or after != self._cursor:
                cursor, text = await self._together.read(inbox.read, self._relay, caller)
                if over or cursor != after:
                    return text
            await self._changed.wait(rings, deadline - clock())

    async def round(self, round_id: int, done: Callable[[Round], bool], wait_s: float) -> Round:
        """As soon as it is `done`, or as it stands when the time is up."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + wait_s
        progress = self._database.bells[Topic.PROGRESS]
        while True:
            rings = progress.rings
            found = await self._database.read(records.summary, round_id)
            if done(found) or self.stopping or clock() >= deadline:
                return found
            await progress.wait(rings, min(POLL_S, deadline - clock()))
