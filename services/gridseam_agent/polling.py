"""When an agent polls. Each poll tells its faults and what it follows, so a change cuts a long poll short."""

import asyncio
from collections.abc import Awaitable, Callable, Collection

from gridseam.protocol.exchange import Inbox
from gridseam_agent.context import AgentContext

ANSWERING_S = 5.0
"""The longest that a poll waits for the answer to a new setpoint, which would only cut it short."""


class Polls:
    def __init__(self, context: AgentContext, faults: Callable[[], Collection[str]]) -> None:
        self._context, self._faults = context, faults
        self._waiting: asyncio.Timeout | None = None
        self._told: object = None
        self._instructions: set[str] = set()
        self._next_s = 0.0

    async def read(self, after: str | None, *, knows_time: bool) -> Inbox:
        """An acknowledgement only renews the long poll. When the faults change, the inbox is read at once."""
        client, clock = self._context.client, self._context.clock
        if after is not None:
            faults = set(self._faults())
            if (left_s := self._next_s - clock.steady()) > 0 and self._news() == self._told:
                await self._unless_news(asyncio.sleep(left_s))
            while set(self._faults()) == faults:
                due_s = clock.steady() + client.wait_s
                if inbox := await self._unless_news(client.inbox(after, clock.now())):
                    return self._noted(inbox, due_s)
        return self._noted(await client.inbox(None, clock.now() if knows_time else None), clock.steady())

    def tell(self) -> None:
        """Call it when the faults may have changed, or an acknowledgement has ended."""
        if self._waiting and not self._waiting.expired() and self._news() != self._told:
            self._waiting.reschedule(0)

    def _news(self) -> object:
        """A poll before the acknowledgement would only bring the same setpoint again."""
        return set(self._faults()), self._context.answers

    async def _unless_news(self, work: Awaitable[Inbox | None]) -> Inbox | None:
        self._told = self._news()
        try:
            async with asyncio.timeout(None) as self._waiting:
                return await work
        except TimeoutError:
            return None
        finally:
            self._waiting = None

    def _noted(self, inbox: Inbox, due_s: float) -> Inbox:
        """The coordinator expects the next poll at `due_s`, and a new revision must be heard in good time."""
        waits = [
            min(ANSWERING_S, (given.ack_by - inbox.now).total_seconds() / 2) if given.ack_by else ANSWERING_S
            for given in inbox.instructions
            if given.id not in self._instructions
        ]
        self._instructions = {given.id for given in inbox.instructions}
        self._next_s = min(due_s, self._context.clock.steady() + min(waits, default=0.0))
        return inbox
