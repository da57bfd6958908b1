"""Blur: a model whose costs depend on their bands alone, before anything is computed from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.consent import Bands
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns


@dataclass(frozen=True, eq=False)
class Blur(Component[None]):
    """It moves the costs of all components before it to their bands, and leaves their limits alone."""

    order = 3

    bands: Bands

    def add_period(self, builder: Builder, placed: PeriodColumns) -> None:
        bands, weight = self.bands, _weight(placed)
        self._blur(builder, private(np.arange(placed.span.start, builder.column_count), placed), weight)
        if supply := placed.supply:
            steps = supply.segments
            prices, real = bands.shown(steps.price), ~np.isnan(steps.middle_mw)
            prices[real] = bands.shown_steps(steps.price[real], steps.unit[real], steps.middle_mw[real])
            builder.amend(supply.outputs, cost=supply.weight * prices)
        builder.offset = weight * bands.shown_constant(builder.offset / weight)

    def link_periods(self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[None]) -> None:
        weights = np.ones(builder.column_count)
        for placed in periods:
            if placed.supply:
                weights[placed.supply.stores.energy] = _weight(placed)
            for columns, weight in placed.weighted:
                weights[columns] = weight
        columns = private(np.arange(periods[-1].span.stop, builder.column_count), periods[-1])
        self._blur(builder, columns, weights[columns])
        builder.offset = self.bands.shown_constant(builder.offset)

    def _blur(self, builder: Builder, columns: Ints, weights: Floats | float) -> None:
        builder.amend(columns, cost=weights * self.bands.shown(builder.table(columns)[2] / weights))


def private(columns: Ints, placed: PeriodColumns) -> Ints:
    """Those whose prices are the operator's own: not a tier's feeders', nor set by the round."""
    return np.setdiff1d(columns, placed.public)


def _weight(placed: PeriodColumns) -> float:
    """It is taken out first: one price under two weights would meet two sets of edges, and show more."""
    return (placed.supply.weight if placed.supply else 0.0) or 1.0
