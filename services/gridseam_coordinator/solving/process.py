"""The coordinator's end of the solver process."""

import asyncio
import logging
import os
from subprocess import Popen
from typing import Any

from gridseam_coordinator.solving.job import Job, JobResult, Residents
from gridseam_serving.children import PipeEnd, start_child

log = logging.getLogger(__name__)

_ATTEMPTS = 3


class SolverProcess:
    """One job at a time. Cancelling a call kills the process; the next call starts another."""

    def __init__(self, residents: Residents, timeout_s: float) -> None:
        self._residents, self.timeout_s = residents, timeout_s
        self._child: tuple[Popen[bytes], PipeEnd] | None = None
        self.has_started = False

    async def start(self) -> None:
        """Return once the solver's code is loaded. Harmless if it is."""
        if self._child and self._child[0].poll() is None:
            return
        await self.close()
        environment = {"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ)
        self._child = start_child("gridseam_coordinator.solving.worker", env=environment)
        await self._ask(self._residents)
        self.has_started = True

    async def solve(self, job: Job) -> JobResult:
        """A solver that dies or overruns gives a `failed` result, never an exception."""
        for _ in range(_ATTEMPTS):
            try:
                await self.start()
                async with asyncio.timeout(self.timeout_s):
                    solved: JobResult = await self._ask(job)
                return solved
            except TimeoutError:
                return JobResult.failure(
                    job,
                    f"The solver took over {self.timeout_s:g} s: raise solver_timeout_s, "
                    "or ask for a coarser tolerance.",
                )
            except (EOFError, OSError):
                log.warning("solver process ended", extra={"round": job.round})
        return JobResult.failure(
            job, f"The solver process died {_ATTEMPTS} times: see whether memory ran out."
        )

    async def _ask(self, message: object) -> Any:
        assert self._child is not None
        process, pipe = self._child

        def exchange() -> Any:
            pipe.send(message)
            return pipe.recv()

        answer = asyncio.ensure_future(asyncio.to_thread(exchange))
        try:
            return await asyncio.shield(answer)
        except BaseException:
            process.kill()
            await asyncio.gather(answer, return_exceptions=True)  # the pipe must outlive the thread's read
            await self.close()
            raise

    async def close(self) -> None:
        child, self._child = self._child, None
        if child:
            process, pipe = child
            process.kill()
            await asyncio.to_thread(process.wait)
            pipe.close()
