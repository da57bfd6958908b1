"""Projecting on a Dask cluster. Its workers see the models, so it must be the operator's own."""

from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import version
from typing import Any

from gridseam.core.errors import InputError, SolverError
from gridseam.round.offer import OfferTask, Projected
from gridseam.study.cores import offer_of, project_on

_PATIENCE_S = 30.0
# With fewer participants than this, their periods are the jobs.
_MANY = 8


@contextmanager
def cluster(address: str, patience_s: float = _PATIENCE_S) -> Iterator[Executor]:
    """An executor on this scheduler, once its workers are ready. TLS follows Dask's own settings."""
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask: run pip install 'gridseam[dask]'") from None
    if not address.strip():
        raise InputError("the Dask address is empty: give the scheduler's, such as tcp://127.0.0.1:8786")
    try:
        client = distributed.Client(address, timeout=patience_s, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} ({error}): run `dask scheduler` there"
        ) from None
    with client:
        try:
            _prepare_workers(client, address, patience_s)
            yield client.get_executor(pure=False)
        except (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError) as error:
            raise SolverError(
                f"the Dask cluster at {address!r} lost a job ({type(error).__name__}): check its logs"
            ) from None


def project_on_cluster(executor: Executor, tasks: Sequence[OfferTask]) -> Iterator[Projected]:
    """By period for a few days of vertices, and else by participant."""
    if len(tasks) < _MANY and all(map(_has_jobs_by_period, tasks)):
        return (offer_of(task, executor) for task in tasks)
    return project_on(executor, tasks)


def _has_jobs_by_period(task: OfferTask) -> bool:
    return task.boundary.periods > 1 and (task.consent is None or task.consent.form == "vertices")


def _prepare_workers(client: Any, address: str, patience_s: float) -> None:
    try:
        client.wait_for_workers(1, timeout=patience_s)
    except TimeoutError:
        raise InputError(f"the Dask scheduler has no worker: run `dask worker {address}`") from None

    # Local, so that it travels by value and also runs on a worker that lacks the package.
    def installed() -> str:
        try:
            import_module("gridseam.round.offer")
        except ImportError:
            return "no gridseam"
        return f"gridseam {version('gridseam')}"

    ours = f"gridseam {version('gridseam')}"
    found = client.gather(
        [client.submit(installed, workers=[each], pure=False) for each in client.nthreads()]
    )
    if others := sorted(set(found) - {ours}):
        raise InputError(f"some Dask workers have {', '.join(others)}: install {ours} on each")
