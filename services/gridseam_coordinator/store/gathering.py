"""Requests of one kind, served by one call.

A statement costs far more than one more row in it. So what many agents ask at once is gathered, and a
function of the whole list answers it with a few statements.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable, Sequence
from functools import wraps
from typing import Any, Protocol, TypeVar

from sqlalchemy import Connection

from gridseam_coordinator.store.database import Database
from gridseam_serving.unavailable import DATABASE_OUTAGES


class _Named(Protocol):
    @property
    def name(self) -> str: ...


K = TypeVar("K")
N = TypeVar("N", bound=_Named)
T = TypeVar("T")
S = TypeVar("S", bound=Hashable)
Lane = list[tuple[Any, "asyncio.Future[Any]"]]

_MOST = 250
_LEAST_PAUSE_S = 0.002


class Gatherer:
    """`work` gives one answer for each item, in order. An answer that is an exception is raised.

    The first request after a quiet time goes at once. Those that follow wait for `pause_s()`, unless a whole
    batch is waiting. Each batch begins after all its requests were made, so none gets a stale answer.
    """

    def __init__(self, database: Database, pause_s: Callable[[], float]) -> None:
        self._database, self._pause_s = database, pause_s
        self._lanes: dict[tuple[Any, ...], Lane] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def read(
        self, work: Callable[[Connection, S, Sequence[K]], Sequence[T | Exception]], shared: S, item: K
    ) -> Awaitable[T]:
        """Only items with the same `shared` argument go together."""
        return self._ask((self._database.read, work, shared), item)

    def write(
        self, work: Callable[[Connection, S, Sequence[K]], Sequence[T | Exception]], shared: S, item: K
    ) -> Awaitable[T]:
        """It is on disk when the answer comes. `work` must write nothing for an item that it refuses."""
        return self._ask((self._database.write, work, shared), item)

    def compute(self, work: Callable[[], T]) -> Awaitable[T]:
        """For quick work without the database, which costs little more than its way to a thread and back."""
        return self._ask((_on_thread,), work)

    def _ask(self, call: tuple[Any, ...], item: object) -> "asyncio.Future[Any]":
        future = asyncio.get_running_loop().create_future()
        if (lane := self._lanes.get(call)) is None:
            lane = self._lanes[call] = []
            self._tasks.add(task := asyncio.create_task(self._serve(call, lane)))
            task.add_done_callback(self._tasks.discard)
        lane.append((item, future))
        return future

    async def _serve(self, call: tuple[Any, ...], lane: Lane) -> None:
        try:
            while lane:
                batch = lane[:_MOST]
                await _answer(call, batch)
                del lane[: len(batch)]
                if len(lane) < _MOST and (pause_s := self._pause_s()) >= _LEAST_PAUSE_S:
                    await asyncio.sleep(pause_s)
        finally:
            del self._lanes[call]
            for _, future in lane:
                future.cancel()


async def _answer(call: tuple[Any, ...], batch: Lane) -> None:
    if not (batch := [each for each in batch if not each[1].done()]):
        return
    run, *arguments = call
    try:
        answers = await run(*arguments, tuple(item for item, _ in batch))
    except Exception as error:
        if len(batch) > 1 and not isinstance(error, DATABASE_OUTAGES):
            for each in batch:  # so that one request cannot spoil the others
                await _answer(call, [each])
            return
        answers = [error] * len(batch)
    for (_, future), answer in zip(batch, answers, strict=True):
        if not future.done():
            (future.set_exception if isinstance(answer, Exception) else future.set_result)(answer)


async def _on_thread(works: Sequence[Callable[[], T]]) -> list[T | Exception]:
    def attempt(work: Callable[[], T]) -> T | Exception:
        try:
            return work()
        except Exception as error:
            return error

    return await asyncio.to_thread(lambda: [attempt(work) for work in works])


def in_turns(
    work: Callable[[Connection, S, Sequence[N]], Sequence[T]],
) -> Callable[[Connection, S, Sequence[N]], list[T]]:
    """For work that reads before it writes: a participant's second item waits until its first is done."""

    @wraps(work)
    def by_turn(connection: Connection, shared: S, items: Sequence[N]) -> list[T]:
        turns: defaultdict[int, list[int]] = defaultdict(list)
        seen: dict[str, int] = {}
        for at, item in enumerate(items):
            seen[item.name] = turn = seen.get(item.name, 0) + 1
            turns[turn].append(at)
        answers: dict[int, T] = {}
        for places in turns.values():
            answers.update(zip(places, work(connection, shared, [items[at] for at in places]), strict=True))
        return [answers[at] for at in range(len(items))]

    return by_turn
