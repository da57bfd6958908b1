"""The coordinator's end of the solver process."""

import asyncio
import logging
import os
import pickle
import sys
from asyncio.subprocess import PIPE, Process
from contextlib import suppress
from typing import Any

from gridseam_coordinator.solving.job import HEADER_BYTES, Job, Outcome, Residents

log = logging.getLogger(__name__)

_ATTEMPTS = 3


class SolverProcess:
    """One job at a time. Cancelling a call kills the process; the next call starts another."""

    def __init__(self, residents: Residents, timeout_s: float) -> None:
        self._residents, self._timeout_s = residents, timeout_s
        self._process: Process | None = None
        self.has_started = False

    async def start(self) -> None:
        """Return once the solver's code is loaded. Harmless if it is."""
        if self._process and self._process.returncode is None:
            return
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "gridseam_coordinator.solving.worker"),
            stdin=PIPE,
            stdout=PIPE,
            env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ),
        )
        await self._ask(self._residents)
        self.has_started = True

    async def solve(self, job: Job) -> Outcome:
        """A solver that dies or overruns gives a `failed` result, never an exception."""
        for _ in range(_ATTEMPTS):
            try:
                await self.start()
                async with asyncio.timeout(self._timeout_s):
                    outcome: Outcome = await self._ask(job)
                return outcome
            except TimeoutError:
                return Outcome.failure(
                    job,
                    f"The solver took over {self._timeout_s:g} s: raise solver_timeout_s, "
                    "or ask for a coarser tolerance.",
                )
            except (EOFError, OSError):
                log.warning("solver process ended", extra={"round": job.round})
        return Outcome.failure(job, f"The solver process died {_ATTEMPTS} times: see whether memory ran out.")

    async def _ask(self, message: object) -> Any:
        process = self._process
        assert process is not None
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            data = pickle.dumps(message)
            process.stdin.writelines([len(data).to_bytes(HEADER_BYTES), data])
            await process.stdin.drain()
            size = int.from_bytes(await process.stdout.readexactly(HEADER_BYTES))
            return pickle.loads(await process.stdout.readexactly(size))
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
