"""Keeps the processes of a run from solving more at once than there are cores.

A projection that had to share its core would report seconds that its own host would never take.
"""

import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class TakingTurns(ThreadPoolExecutor):
    """Runs one job at a time among all the executors, in any process, that have the same lock file."""

    def __init__(self, lock: Path) -> None:
        super().__init__(max_workers=1)
        self._lock = lock

    def submit(self, job: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        def in_turn() -> T:
            with self._lock.open("ab") as file:
                if sys.platform != "win32":
                    import fcntl

                    fcntl.flock(file, fcntl.LOCK_EX)
                return job(*args, **kwargs)

        return super().submit(in_turn)
