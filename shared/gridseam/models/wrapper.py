"""A model that stands in for another, and changes only some of what it says."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault
from gridseam.core.network import Boundary
from gridseam.lp import Builder, LinearProgram, Solution
from gridseam.models.base import BranchLists, Dispatch, Model, Nonlinear, PeriodColumns, State
from gridseam.models.grid_model import GridModel
from gridseam.models.links import Links


@dataclass(frozen=True, eq=False)
class Wrapper(Model):
    inner: Model

    @property
    def has_prices(self) -> bool:  # type: ignore[override]
        return self.inner.has_prices

    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns:
        return self.inner.build_period(builder, boundary, period)

    def couples_periods(self, boundary: Boundary) -> bool:
        return self.inner.couples_periods(boundary)

    def link_periods(
        self, builder: Builder, boundary: Boundary, periods: Sequence[PeriodColumns]
    ) -> Links | None:
        return self.inner.link_periods(builder, boundary, periods)

    def relaxed(self) -> Model:
        relaxed = self.inner.relaxed()
        return self if relaxed is self.inner else replace(self, inner=relaxed)

    def read(
        self,
        program: LinearProgram,
        solution: Solution,
        boundary: Boundary,
        periods: Sequence[PeriodColumns],
        cost: float,
    ) -> Dispatch:
        return self.inner.read(program, solution, boundary, periods, cost)

    def nonlinear(self) -> Nonlinear | None:
        return self.inner.nonlinear()

    def branch_lists(self) -> BranchLists | None:
        return self.inner.branch_lists()

    def grid_model(self) -> GridModel | None:
        return self.inner.grid_model()

    def notes(self) -> list[str]:
        return self.inner.notes()

    def boundary_faults(self, boundary: Boundary) -> list[Fault]:
        return self.inner.boundary_faults(boundary)

    def imbalance(self, program: LinearProgram, periods: Sequence[PeriodColumns]) -> Fault | None:
        return self.inner.imbalance(program, periods)

    def sizes_mw(self) -> Floats:
        return self.inner.sizes_mw()

    @property
    def initial_mwh(self) -> Floats:
        return self.inner.initial_mwh

    def with_state(self, state: State) -> Self:
        return replace(self, inner=self.inner.with_state(state))
