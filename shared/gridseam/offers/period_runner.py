"""One job for each period: run in turn, or on an executor."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Self, TypeVar

from gridseam.projection.effort import Effort

T = TypeVar("T")


@dataclass(frozen=True)
class Jobs:
    effort: Effort
    executor: Executor | None
    until: float
    """The deadline by the wall clock, which the hosts of a cluster share."""

    @classmethod
    def of(cls, effort: Effort, executor: Executor | None) -> Self:
        return cls(
            effort, executor, time.time() + (math.inf if effort.deadline_s is None else effort.deadline_s)
        )

    @property
    def late(self) -> bool:
        return time.time() > self.until

    def within(self, share: float) -> Self:
        """The same, with this share of the time that is left."""
        return replace(self, until=(now := time.time()) + share * (self.until - now))

    def run(self, jobs: Sequence[Callable[[Effort], T]]) -> list[T]:
        """Each job gets the effort, with its own deadline."""
        if self.executor is None:
            return [
                _run(job, self.effort, self.within(1 / (len(jobs) - i)).until) for i, job in enumerate(jobs)
            ]
        # The executor owns the cores, so each job gets one.
        futures = [
            self.executor.submit(_run, job, replace(self.effort, workers=1), self.until) for job in jobs
        ]
        try:
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()


def _run(job: Callable[[Effort], T], effort: Effort, until: float) -> T:
    return job(effort if until == math.inf else replace(effort, deadline_s=until - time.time()))
