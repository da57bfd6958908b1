"""An event loop on a virtual clock, without threads or sockets. It never waits: it moves the clock."""

import asyncio
import selectors
from datetime import UTC, datetime

EPOCH = datetime(2030, 1, 7, 12, tzinfo=UTC).timestamp()


class _Leap(selectors.SelectSelector):
    def __init__(self, loop):
        super().__init__()
        self._loop = loop

    def select(self, timeout=None):
        assert timeout is not None, "everything waits for ever"
        if timeout:
            self._loop.on_idle()
            self._loop.seconds += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """`on_idle` is called whenever all that happens at one instant has happened."""

    def __init__(self):
        self.seconds, self.readings, self.on_idle = 0.0, 0, lambda: None
        super().__init__(_Leap(self))

    def time(self):
        return self.seconds

    def wall(self):
        """Readings are counted, which tells whether a query depends on the time."""
        self.readings += 1
        return EPOCH + self.seconds

    def run_in_executor(self, executor, work, *arguments):
        future = self.create_future()
        try:
            future.set_result(work(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


def moment(seconds):
    return datetime.fromtimestamp(EPOCH + seconds, UTC)


def seconds_at(at):
    return at.timestamp() - EPOCH
