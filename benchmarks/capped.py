"""Timing, and runs in a child process that is killed at a cap."""

import multiprocessing
import os
import resource
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, Generic, TypeVar

T = TypeVar("T")

MEMORY_CAP_BYTES = 8 * 10**9
_REPEATS = 5
_START_S = 120.0


@dataclass(frozen=True)
class Timed(Generic[T]):
    value: T
    seconds: float


@dataclass(frozen=True)
class NoAnswer:
    """Either the run was stopped at `cap_s`, or it has a `reason`."""

    cap_s: float | None = None
    reason: str = ""


def repeated(function: Callable[[], T], budget_s: float) -> list[Timed[T]]:
    """One run, and up to four more while they fit in the budget."""
    runs: list[Timed[T]] = []
    while not runs or (
        len(runs) < _REPEATS and sum(run.seconds for run in runs) + runs[-1].seconds < budget_s
    ):
        start = time.perf_counter()
        value = function()
        runs.append(Timed(value, time.perf_counter() - start))
    return runs


def timed(function: Callable[[], T], budget_s: float) -> Timed[T]:
    """The median time of `repeated`. Of an even count it takes the lower, as the first run is cold."""
    runs = repeated(function, budget_s)
    return Timed(runs[-1].value, statistics.median_low(run.seconds for run in runs))


def capped(function: Callable[[], T], cap_s: float, budget_s: float = 0.0) -> Timed[T] | NoAnswer:
    """`timed` in a child process. The function must pickle. The child's start-up counts for nothing."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.tables.projection", "benchmarks.tables.iteration", "benpy"])
    ours, theirs = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder, ours:
        child = context.Process(
            target=_serve, args=(function, cap_s, min(budget_s, cap_s / 2), folder, theirs)
        )
        child.start()
        theirs.close()
        try:
            if not ours.poll(_START_S):
                return NoAnswer(reason="did not start")
            ours.recv()
            answer: Timed[T] | NoAnswer = ours.recv() if ours.poll(cap_s) else NoAnswer(cap_s)
            return answer
        except EOFError:
            return NoAnswer(reason="crashed")
        finally:
            child.kill()
            child.join()


def _serve(function: Callable[[], Any], cap_s: float, budget_s: float, folder: str, pipe: Connection) -> None:
    # Solvers in C print and leave files. The alarm ends a child whose parent has died.
    tempfile.tempdir = folder
    os.chdir(folder)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.alarm(int(cap_s) + 60)
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES))
    pipe.send("started")
    try:
        pipe.send(timed(function, budget_s))
    except MemoryError:
        pipe.send(NoAnswer(reason="out of memory"))
    except Exception as error:
        print(f"{type(error).__name__}: {str(error).strip().splitlines()[:1]}", file=sys.stderr)
        pipe.send(NoAnswer(reason="failed"))
