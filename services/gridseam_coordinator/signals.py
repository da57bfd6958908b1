"""How one task tells the others that there is work. Other replicas find it by polling."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import Enum, auto

from gridseam_serving.problems import DATABASE_OUTAGES, outage

log = logging.getLogger(__name__)

POLL_S = 0.25
_PAUSE_AFTER_FAILURE_S = 1.0


class Topic(Enum):
    INBOXES = auto()
    CLEARING = auto()
    OUTBOX = auto()
    PROGRESS = auto()


class Bell:
    """Take `listen()` before looking at the database, and no ring in between is missed."""

    def __init__(self) -> None:
        self._next = asyncio.Event()

    def listen(self) -> asyncio.Event:
        return self._next

    def ring(self) -> None:
        rung, self._next = self._next, asyncio.Event()
        rung.set()


async def wait(rung: asyncio.Event, seconds: float) -> bool:
    """Whether the bell rang in time."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await rung.wait()
    return rung.is_set()


async def repeat(step: Callable[[], Awaitable[object]], bell: Bell, every_s: float = POLL_S) -> None:
    """Run `step` for ever: at once if it returned something true, or else at the next ring or poll."""
    while True:
        rung = bell.listen()
        try:
            if not await step():
                await wait(rung, every_s)
        except DATABASE_OUTAGES as error:
            log.warning("database unavailable", extra={"cause": outage(error)})
            await asyncio.sleep(_PAUSE_AFTER_FAILURE_S)
        except Exception:
            log.exception("background work failed")
            await asyncio.sleep(_PAUSE_AFTER_FAILURE_S)
