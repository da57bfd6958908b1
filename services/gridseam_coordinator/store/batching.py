"""Threads that run database work in batches.

When thousands of agents call at once, one transaction, one flush to disk and one wake-up of the event loop
serve many requests. Work never waits for a batch to fill.
"""

import asyncio
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from sqlalchemy import Connection, Engine

BATCH = 100


@dataclass(slots=True)
class Work:
    call: Callable[[Connection], Any]
    future: "asyncio.Future[Any]"
    result: Any = None
    error: BaseException | None = None


Runner = Callable[[Connection, Sequence[Work]], None]


def read_together(connection: Connection, batch: Sequence[Work]) -> None:
    """On one snapshot, which is taken after each of them was asked for."""
    for work in batch:
        try:
            work.result = work.call(connection)
        except Exception as error:
            work.error = error
            connection.rollback()  # PostgreSQL takes no more statements in a transaction that failed


def write_alone(connection: Connection, batch: Sequence[Work]) -> None:
    """For PostgreSQL, where a shared transaction would take row locks out of order."""
    (work,) = batch
    with connection.begin():
        work.result = work.call(connection)


def write_together(connection: Connection, batch: Sequence[Work]) -> None:
    """For SQLite. One that fails is undone by itself; if the commit fails, they all do."""
    with connection.begin():
        driver: Any = connection.connection.driver_connection
        for work in batch:
            driver.execute("SAVEPOINT work")
            try:
                work.result = work.call(connection)
            except Exception as error:
                if not driver.in_transaction:  # a full disk undoes the others too
                    raise
                work.error = error
                driver.execute("ROLLBACK TO work")
            driver.execute("RELEASE work")


class Batcher:
    def __init__(self, engine: Engine, runner: Runner, threads: int, batch: int) -> None:
        self._engine, self._runner, self._batch = engine, runner, batch
        self._queue: SimpleQueue[Work | None] = SimpleQueue()
        self._closed = False
        self._threads = [threading.Thread(target=self._serve, daemon=True) for _ in range(threads)]
        for thread in self._threads:
            thread.start()

    def submit(self, call: Callable[[Connection], Any]) -> "asyncio.Future[Any]":
        future = asyncio.get_running_loop().create_future()
        if self._closed:
            future.cancel()
        else:
            self._queue.put(Work(call, future))
        return future

    def close(self) -> None:
        """Finish what was submitted."""
        self._closed = True
        self._queue.put(None)
        for thread in self._threads:
            thread.join()
        self._engine.dispose()

    def _serve(self) -> None:
        while self._run(self._next_batch()):
            pass

    def _next_batch(self) -> list[Work]:
        batch: list[Work] = []
        with suppress(Empty):
            while len(batch) < self._batch:
                work = self._queue.get(block=not batch)
                if work is None:
                    self._queue.put(None)  # for the other threads, and this one's next turn
                    break
                batch.append(work)
        return batch

    def _run(self, batch: list[Work]) -> bool:
        if not batch:
            return False
        try:
            with self._engine.connect() as connection:
                connection.info.clear()
                self._runner(connection, batch)
        except Exception as error:
            for work in batch:
                work.error = error
        with suppress(RuntimeError):  # the loop has closed
            batch[0].future.get_loop().call_soon_threadsafe(_answer, batch)
        return True


def _answer(batch: Sequence[Work]) -> None:
    for work in batch:
        if work.future.done():
            continue
        if work.error:
            work.future.set_exception(work.error)
        else:
            work.future.set_result(work.result)
