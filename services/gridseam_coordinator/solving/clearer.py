"""The task that clears rounds as their gates close."""

import asyncio
import logging
import time
from contextlib import suppress

from gridseam_coordinator.metrics import Metrics
from gridseam_coordinator.solving import claims
from gridseam_coordinator.solving.job import JobResult
from gridseam_coordinator.solving.process import SolverProcess
from gridseam_coordinator.store.database import Database
from gridseam_serving.unavailable import DATABASE_OUTAGES

log = logging.getLogger(__name__)

# Kubernetes kills a whole container that runs out of memory. A round must not do that to every replica.
_MOST_CLAIMS = 3
_GIVEN_UP = (
    f"The coordinator stopped {_MOST_CLAIMS} times while it cleared this round: see whether memory ran out."
)


class Clearer:
    def __init__(self, database: Database, solver: SolverProcess, lease_s: float, metrics: Metrics) -> None:
        self._database, self._solver, self._lease_s, self._metrics = database, solver, lease_s, metrics

    async def step(self) -> bool:
        """Clear one round, if any is waiting."""
        try:
            await self._solver.start()
        except (EOFError, OSError):
            log.warning("solver process did not start")
            await asyncio.sleep(1)
        if not await self._database.read(claims.any_unclaimed):
            return False
        claim = await self._database.write(claims.take, self._lease_s)
        if claim is None:
            return False
        work = asyncio.create_task(self._clear(claim))
        try:
            while not (await asyncio.wait([work], timeout=self._lease_s / 4))[0]:
                with suppress(*DATABASE_OUTAGES):
                    if not await self._database.write(claims.renew, claim, self._lease_s):
                        return True
            work.result()
        finally:
            if not work.done():
                work.cancel()
                await asyncio.wait([work])
        return True

    async def _clear(self, claim: claims.Claim) -> None:
        began = time.monotonic()
        job, inputs = await self._database.read(claims.gather, claim.round, self._solver.timeout_s)
        given_up = claim.earlier >= _MOST_CLAIMS
        solved = JobResult.failure(job, _GIVEN_UP) if given_up else await self._solver.solve(job)
        try:
            await self._database.write(claims.finish, claim, job, solved, inputs)
        except DATABASE_OUTAGES:
            raise
        except Exception:  # it would fail in the same way again, for as long as the round lasts
            log.exception("result not stored", extra={"round": claim.round})
            solved = JobResult.failure(job, "The result could not be stored: the log has the cause.")
            await self._database.write(claims.finish, claim, job, solved, inputs)
        self._metrics.clearing_seconds.observe(time.monotonic() - began)
