"""Blur: a model whose every cost is moved to the middle of its band, before anything is computed from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridseam.arrays import Ints
from gridseam.consent import Bands
from gridseam.lp import Builder
from gridseam.models.base import Model, PeriodColumns
from gridseam.network import Boundary
from gridseam.privacy.wrapper import Wrapper, private


@dataclass(frozen=True, eq=False)
class Blurred(Wrapper):
    """It can deliver just what the model can."""

    bands: Bands

    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns:
        first, offset, builder.offset = builder.column_count, builder.offset, 0.0
        placed = self.inner.build_period(builder, boundary, period)
        self._blur(builder, private(np.arange(first, builder.column_count), placed), offset)
        return placed

    def link_periods(self, builder: Builder, boundary: Boundary, periods: Sequence[PeriodColumns]) -> None:
        first, offset, builder.offset = builder.column_count, builder.offset, 0.0
        links = self.inner.link_periods(builder, boundary, periods)
        self._blur(builder, np.arange(first, builder.column_count), offset)
        return links

    def relaxed(self) -> Model:
        relaxed = self.inner.relaxed()
        return self if relaxed is self.inner else replace(self, inner=relaxed)

    def _blur(self, builder: Builder, columns: Ints, offset_before: float) -> None:
        builder.amend(columns, cost=self.bands.shown(builder.table(columns)[2]))
        builder.offset = offset_before + self.bands.shown_constant(builder.offset)
