"""Blur: a model whose costs depend on their bands alone, before anything is computed from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.consent import Bands
from gridseam.core.network import Boundary
from gridseam.lp import Builder
from gridseam.models.base import Nonlinear, PeriodColumns
from gridseam.models.links import Links
from gridseam.models.wrapper import Wrapper


@dataclass(frozen=True, eq=False)
class Blurred(Wrapper):
    """It can deliver just what the model can."""

    bands: Bands

    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns:
        first, offset, builder.offset = builder.column_count, builder.offset, 0.0
        placed = self.inner.build_period(builder, boundary, period)
        columns, weight = private(np.arange(first, builder.column_count), placed), _weight(placed)
        self._blur(builder, columns, weight)
        if placed.supply:
            builder.amend(placed.supply.outputs, cost=placed.supply.shown_costs(self.bands))
        builder.offset = offset + weight * self.bands.shown_constant(builder.offset / weight)
        return placed

    def link_periods(
        self, builder: Builder, boundary: Boundary, periods: Sequence[PeriodColumns]
    ) -> Links | None:
        first, offset, builder.offset = builder.column_count, builder.offset, 0.0
        links = self.inner.link_periods(builder, boundary, periods)
        weights = np.ones(builder.column_count)
        for placed in periods:
            if placed.supply and placed.supply.stores.energy is not None:
                weights[placed.supply.stores.energy] = _weight(placed)
        self._blur(builder, np.arange(first, builder.column_count), weights[first:])
        builder.offset = offset + self.bands.shown_constant(builder.offset)
        return links

    def nonlinear(self) -> Nonlinear | None:
        physics = self.inner.nonlinear()
        return physics and physics.blurred(self.bands)

    def _blur(self, builder: Builder, columns: Ints, weights: Floats | float) -> None:
        builder.amend(columns, cost=weights * self.bands.shown(builder.table(columns)[2] / weights))


def private(columns: Ints, placed: PeriodColumns) -> Ints:
    """Those whose prices are the operator's own: not a tier's feeders', nor set by the round."""
    return np.setdiff1d(columns, placed.public)


def _weight(placed: PeriodColumns) -> float:
    """It is taken out first: one price under two weights would meet two sets of edges, and show more."""
    return (placed.supply.weight if placed.supply else 0.0) or 1.0
