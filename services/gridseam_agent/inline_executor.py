"""An executor for thousands of jobs of a few milliseconds each."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")

_SLICE_S = 0.1
_SHORT_JOB_S = 0.05
_MAX_OVERRUN_S = 1.0  # so that one import or garbage collection does not make the jobs count as long


class InlineExecutor(Executor):
    """Runs jobs on the event loop itself, a slice at a time, with turns for the sockets in between.

    On a thread, such jobs and the loop take the interpreter's lock from each other so often that both
    slow down. Once the jobs prove long, all the others go to `thread`.
    """

    def __init__(self, thread: Executor) -> None:
        self._thread, self._overrun_s = thread, 0.0
        self._jobs: deque[tuple[Future[Any], Callable[[], Any]]] = deque()

    @property
    def _long(self) -> bool:
        return self._overrun_s > _MAX_OVERRUN_S

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        if self._long:
            return self._thread.submit(fn, *args, **kwargs)
        if not self._jobs:
            asyncio.get_running_loop().call_soon(self._run_slice)
        future: Future[T] = Future()
        self._jobs.append((future, partial(fn, *args, **kwargs)))
        return future

    def _run_slice(self) -> None:
        ends_s = time.monotonic() + _SLICE_S
        while self._jobs and (self._long or time.monotonic() < ends_s):
            job = partial(_run, *self._jobs.popleft())
            if self._long:
                self._thread.submit(job)
            else:
                began_s = time.process_time()
                job()
                self._overrun_s = max(self._overrun_s + time.process_time() - began_s - _SHORT_JOB_S, 0.0)
        if self._jobs:
            asyncio.get_running_loop().call_soon(self._run_slice)


def _run(future: Future[T], work: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
