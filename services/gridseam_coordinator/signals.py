"""How one task tells the others that there is work. Other replicas find it by polling."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from enum import Enum, auto

from gridseam_serving.problems import outage
from gridseam_serving.unavailable import DATABASE_OUTAGES

log = logging.getLogger(__name__)

POLL_S = 0.25
_PAUSE_AFTER_FAILURE_S = 1.0


class Topic(Enum):
    INBOXES = auto()
    CLEARING = auto()
    OUTBOX = auto()
    PROGRESS = auto()


class Bell:
    """Take `rings` before looking at the database and pass it to `wait`, and no ring in between is missed."""

    def __init__(self) -> None:
        self.rings = 0
        self._waiting: dict[asyncio.Future[None], None] = {}  # in order, and quick to leave

    def ring(self) -> None:
        self.rings += 1
        for woken in self._waiting:
            _wake(woken)

    async def wait(self, rings: int, seconds: float) -> None:
        """Until it has rung more often than that, or the time is up."""
        if self.rings > rings:
            return
        loop = asyncio.get_running_loop()
        self._waiting[woken := loop.create_future()] = None
        timer = loop.call_later(seconds, _wake, woken)
        try:
            await woken
        finally:
            timer.cancel()
            del self._waiting[woken]


def _wake(woken: "asyncio.Future[None]") -> None:
    if not woken.done():
        woken.set_result(None)


async def repeat(step: Callable[[], Awaitable[object]], bell: Bell, every_s: float = POLL_S) -> None:
    """Run `step` for ever: at once if it returned something true, or else at the next ring or poll."""
    while True:
        rings = bell.rings
        try:
            if not await step():
                await bell.wait(rings, every_s)
        except DATABASE_OUTAGES as error:
            log.warning("database unavailable", extra={"cause": outage(error)})
            await asyncio.sleep(_PAUSE_AFTER_FAILURE_S)
        except Exception:
            log.exception("background work failed")
            await asyncio.sleep(_PAUSE_AFTER_FAILURE_S)
