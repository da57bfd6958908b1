"""A model with more rows on its flows, and columns whose cost is not that of generation."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault
from gridseam.core.network import Boundary
from gridseam.core.outages import SecurityReport
from gridseam.lp import Builder, LinearProgram, Solution
from gridseam.models.base import Dispatch, PeriodColumns
from gridseam.models.links import Links
from gridseam.models.wrapper import Wrapper
from gridseam.security.watch import Watch


@dataclass(frozen=True, eq=False)
class WidenedParts:
    inner: PeriodColumns
    added: Ints


@dataclass(frozen=True, eq=False)
class Widened(Wrapper):
    watch: Watch

    @abstractmethod
    def add_period(self, builder: Builder, placed: PeriodColumns, period: int) -> Ints:
        """Add the rows and columns, and return the columns."""

    @abstractmethod
    def report(self, flows: Floats, boundary: Boundary) -> SecurityReport:
        """For these watched flows, as [period, branch]."""

    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns:
        placed = self.inner.build_period(builder, boundary, period)
        added = self.add_period(builder, placed, period)
        return replace(
            placed,
            parts=WidenedParts(placed, added),
            public=np.concatenate([placed.public, added]),
        )

    def link_periods(
        self, builder: Builder, boundary: Boundary, periods: Sequence[PeriodColumns]
    ) -> Links | None:
        return self.inner.link_periods(builder, boundary, _inner(periods))

    def imbalance(self, program: LinearProgram, periods: Sequence[PeriodColumns]) -> Fault | None:
        return self.inner.imbalance(program, _inner(periods))

    def read(
        self,
        program: LinearProgram,
        solution: Solution,
        boundary: Boundary,
        periods: Sequence[PeriodColumns],
        cost: float,
    ) -> Dispatch:
        added = np.concatenate([period.parts.added for period in periods])
        cost -= boundary.period_hours * float(program.cost[added] @ solution.values[added])
        found = self.inner.read(program, solution, boundary, _inner(periods), cost)
        flows = (
            solution.values[np.array([self.watch.columns(period) for period in periods])] * self.watch.signs
        )
        return found.model_copy(update={"security": self.report(flows, boundary)})


def _inner(periods: Sequence[PeriodColumns]) -> list[PeriodColumns]:
    return [period.parts.inner for period in periods]
