"""A grid over the periods of a round, and what meets its load in each: units and stores."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gridseam.core.arrays import Floats, Ints
from gridseam.core.consent import Bands
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.lp import Builder
from gridseam.models.components.ramps import Ramps
from gridseam.models.components.storage import StoreColumns, StoreFleet
from gridseam.models.components.units import Segments
from gridseam.models.labels import RowLabel

_ROUNDING_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Supply:
    """One period's real power balance in a program, for a network to complete."""

    grid: Grid  # as it is in that period
    weight: float  # on that period's costs
    segments: Segments
    balance: Ints  # rows, by bus row
    outputs: Ints  # columns, by segment
    stores: StoreColumns

    def shown_costs(self, bands: Bands) -> Floats:
        """Those of `outputs`, under blur."""
        steps = self.segments
        prices, real = bands.shown(steps.price), steps.upper_mw > steps.lower_mw
        prices[real] = bands.shown_steps(steps.price[real], steps.unit[real], steps.middle_mw[real])
        return self.weight * prices


@dataclass(frozen=True, eq=False)
class Horizon:
    """All that a grid model holds for one round, with its settings applied."""

    grid: Grid  # its series have just the round's periods
    segments: list[Segments]
    ramps: Ramps
    stores: StoreFleet
    weights: Floats
    """The hours for which each period's cost counts, in lengths of the round's periods."""

    @cached_property
    def grids(self) -> list[Grid]:
        return [self.grid.at(period) for period in range(len(self.weights))]

    @cached_property
    def _segment_buses(self) -> Ints:
        return self.grid.positions(self.grid.units.bus[self.segments[0].unit])

    def chord_error(self, output_mw: Floats) -> float:
        """The most by which chords make the optimum dearer than the true curves, summed over periods."""
        periods = zip(self.weights.tolist(), self.segments, output_mw, strict=True)
        return sum(weight * each.chord_error(mw, self.grid.units) for weight, each, mw in periods)

    def curtailment_mw(self, output_mw: Floats) -> Floats | None:
        """[period, unit row]: unused power of units that are free, or that vary other than by outages.

        None: it has no such unit.
        """
        most = by_period(self.grid, "units", "max_mw")
        live, paid = np.zeros((2, most.shape[1]), dtype=bool)
        for each in self.segments:
            live[each.unit] = True
            paid[each.unit[each.price > 0]] = True
        varies = ((most > 0) & (most < most.max(axis=0))).any(axis=0)
        counts = live & (varies | ~paid) & ~self.grid.units.infeed & np.isfinite(most) & (most > 0)
        unused = np.where(counts, most - output_mw.clip(min=0), 0.0)
        return np.where(unused > _ROUNDING_MW, unused, 0.0) if counts.any() else None

    def add_supply(
        self, builder: Builder, period: int, load_mw: Floats, determines_state: ArrayLike
    ) -> Supply:
        """One row per bus: `units + discharge - charge + ... = load`."""
        grid, segments, weight = self.grids[period], self.segments[period], float(self.weights[period])
        label = RowLabel("power balance at {}", grid, "buses", np.arange(len(load_mw)))
        balance = builder.rows(label, load_mw, load_mw, equation=determines_state)
        label = RowLabel("output of {}", grid, "units", segments.unit)
        outputs = builder.columns(label, segments.lower_mw, segments.upper_mw, weight * segments.price)
        builder.offset += weight * segments.constant_cost
        builder.add(balance[self._segment_buses], outputs)
        return Supply(
            grid,
            weight,
            segments,
            balance,
            outputs,
            self.stores.add_power(builder, period, grid.stores, balance),
        )
