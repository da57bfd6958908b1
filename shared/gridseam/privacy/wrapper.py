"""A model that stands in for another when an offer is made."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridseam.arrays import Ints
from gridseam.lp import Builder, LinearProgram, Solution
from gridseam.models.base import Dispatch, Model, PeriodColumns
from gridseam.network import Boundary


@dataclass(frozen=True, eq=False)
class Wrapper(Model):
    inner: Model

    def couples_periods(self, boundary: Boundary) -> bool:
        return self.inner.couples_periods(boundary)

    def link_periods(self, builder: Builder, boundary: Boundary, periods: Sequence[PeriodColumns]) -> None:
        return self.inner.link_periods(builder, boundary, periods)

    def read(
        self,
        program: LinearProgram,
        solution: Solution,
        boundary: Boundary,
        periods: Sequence[PeriodColumns],
        cost: float,
    ) -> Dispatch:
        return self.inner.read(program, solution, boundary, periods, cost)


def private(columns: Ints, placed: PeriodColumns) -> Ints:
    """Those whose prices are the operator's own: not a tier's feeders', nor set by the round."""
    others = [placed.parts[key].ravel() for key in ("offered", "public") if key in placed.parts]
    return np.setdiff1d(columns, np.concatenate([columns[:0], *others]))
