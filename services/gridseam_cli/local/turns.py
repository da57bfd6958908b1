"""Gives each projection of a run a core to itself, so that its seconds are those of a host of its own."""

import asyncio
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

# Connections must not time out, and a job this long hardly feels the loop.
_LONGEST_PAUSE_S = 0.25


class TakingTurns(ThreadPoolExecutor):
    """Runs one job at a time among all the executors, in any process, that have the same lock file."""

    def __init__(self, lock: Path) -> None:
        super().__init__(max_workers=1)
        self._lock, self._loop = lock, asyncio.get_running_loop()

    def submit(self, job: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        def in_turn() -> T:
            with _locked(self._lock), _paused(self._loop):
                return job(*args, **kwargs)

        return super().submit(in_turn)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    with path.open("ab") as file:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        yield


@contextmanager
def _paused(loop: asyncio.AbstractEventLoop) -> Iterator[None]:
    """Keep the other agents' traffic, which needs the interpreter's lock too, out of a short job."""
    paused, done = threading.Event(), threading.Event()

    def pause() -> None:
        paused.set()
        done.wait(_LONGEST_PAUSE_S)

    loop.call_soon_threadsafe(pause)
    paused.wait()
    try:
        yield
    finally:
        done.set()
