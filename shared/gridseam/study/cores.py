"""Projecting many participants: here, on worker processes once that pays, or on a given executor."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from multiprocessing.connection import Connection

from gridseam.core.errors import GridseamError, SolverError
from gridseam.core.machine import available_cores
from gridseam.round.offer import OfferTask, Projected, make_offer
from gridseam.study.outcome import blame

# A worker needs a second or two to import the libraries.
_WORTH_WORKERS_S = 5.0
_SAMPLE_S = 0.5
_MAX_WORKERS = 8
_BATCHES = 200


def offer_of(task: OfferTask, executor: Executor | None = None) -> Projected:
    """An error names the participant that met it."""
    try:
        return make_offer(task, executor)
    except GridseamError as error:
        raise blame(task.boundary.participant, error) from None


def project_here(tasks: Sequence[OfferTask]) -> Iterator[Projected]:
    """One after another, each with all the cores."""
    return map(offer_of, tasks)


def project_on_cores(tasks: Sequence[OfferTask]) -> Iterator[Projected]:
    """Start here, and move to worker processes if much is left and the projections leave cores idle.

    Processes and not threads: waiting for the interpreter's lock would count in a participant's seconds.
    """
    workers = min(available_cores(), _MAX_WORKERS)
    wall = busy = 0.0
    for done, task in enumerate(tasks):
        left = len(tasks) - done
        if wall > _SAMPLE_S and left >= workers and (wall - busy / workers) / done * left > _WORTH_WORKERS_S:
            with _worker_pool(workers) as pool:
                yield from project_on(pool, tasks[done:])
            return
        start = time.process_time()
        projected = offer_of(task)
        wall, busy = wall + projected[2], busy + time.process_time() - start
        yield projected


def project_on(executor: Executor, tasks: Sequence[OfferTask]) -> Iterator[Projected]:
    """In batches, in the order in which they finish. The executor owns the cores, so each task gets one."""
    single = [replace(task, effort=replace(task.effort, workers=1)) for task in tasks]
    size = len(tasks) // _BATCHES + 1
    futures = [executor.submit(_run_batch, single[i : i + size]) for i in range(0, len(single), size)]
    try:
        for future in as_completed(futures):
            yield from future.result()
    except BrokenExecutor:
        raise SolverError("a worker process died while projecting: check the machine's memory") from None
    finally:
        for future in futures:
            future.cancel()


def _run_batch(tasks: Sequence[OfferTask]) -> list[Projected]:
    return [offer_of(task) for task in tasks]


def stretch_pool(stretches: int) -> AbstractContextManager[Executor | None]:
    """A process for each stretch of a rolling study, as far as there are cores. None where one will do."""
    workers = min(stretches, available_cores())
    return _worker_pool(workers) if workers > 1 else nullcontext()


@contextmanager
def _worker_pool(workers: int) -> Iterator[Executor]:
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    # The pipe closes first, which ends the workers at once, so leaving never waits for a projection.
    with ProcessPoolExecutor(workers, context, _start_worker, (theirs,)) as pool, theirs, ours:
        yield pool


def _start_worker(lifeline: Connection) -> None:
    def wait() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
    gc.freeze()  # a full collection walks every object of the libraries, for longer than a feeder takes
