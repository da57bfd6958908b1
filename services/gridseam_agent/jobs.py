"""An agent's work in flight. Each job has a key, and is tried again until it succeeds or its time is up."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from datetime import datetime

from gridseam_agent.client import pauses
from gridseam_agent.clock import Clock

Work = Callable[[], Awaitable[object]]


class AgentJobs:
    def __init__(self, clock: Clock, on_failure: Callable[[Exception, str], None]) -> None:
        self._clock, self._on_failure = clock, on_failure
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def start(self, key: str, until: datetime, work: Work, *, queue: bool = False) -> None:
        """Work under a key that is busy is dropped, or with `queue` follows."""
        before = self._tasks.get(key)
        if before is None or queue:
            self._tasks[key] = asyncio.create_task(self._keep_at(key, until, work, before))

    async def settle(self, seconds: float | None = None, keys: Collection[str] | None = None) -> bool:
        """Wait until nothing is in flight, or nothing under these keys. False if the time ran out."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while tasks := [task for key, task in self._tasks.items() if keys is None or key in keys]:
                    await asyncio.wait(tasks)
                return True
        return False

    async def cancel(self) -> None:
        await cancel(list(self._tasks.values()))

    async def _keep_at(
        self, key: str, until: datetime, work: Work, before: asyncio.Task[None] | None
    ) -> None:
        try:
            if before:
                await before
            for pause in pauses():
                try:
                    await work()
                    return
                except Exception as error:
                    self._on_failure(error, key)
                    if self._clock.seconds_until(until) <= 0:
                        return
                    await asyncio.sleep(pause)
        finally:
            if self._tasks.get(key) is asyncio.current_task():
                del self._tasks[key]


async def cancel(tasks: Collection[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
