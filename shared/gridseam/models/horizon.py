"""A grid over the periods of a round."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.models.base import State
from gridseam.models.fleet.appliances import Appliances
from gridseam.models.segments import Segments

if TYPE_CHECKING:
    from gridseam.models.components.commitment_rules import Rules


@dataclass(frozen=True, eq=False)
class Horizon:
    """All that a grid model holds for one round, with its settings applied."""

    grid: Grid  # its series have just the round's periods
    segments: list[Segments]
    units: Ints  # rows of the units whose output is chosen
    hours: float  # of a period
    state: State
    cost_scale: float
    weights: Floats
    """The hours for which each period's cost counts, in lengths of the round's periods."""

    commitment: "Rules | None" = None  # of the units that can start and stop

    @cached_property
    def may_run(self) -> Bools:
        """[period, unit row]: it is on, or a switch says whether it is."""
        on = np.zeros((len(self.weights), len(self.grid.units.on)), bool)
        on[:, self.grid.live_units()] = True
        if self.commitment:
            on[:, self.commitment.units] = self.commitment.may_run
        return on

    @cached_property
    def grids(self) -> list[Grid]:
        return [self.grid.at(period) for period in range(len(self.weights))]

    @cached_property
    def appliances(self) -> Appliances | None:
        """Its cars and heat pumps."""
        known = self.state.device_kwh
        return Appliances.of(self.grid, len(self.weights), self.hours, known) if self.grid.devices else None

    @property
    def store_hours(self) -> Floats:
        """By period: the hours over which stores fill and empty."""
        own = self.grid.series.store_hours if self.grid.series else None
        return np.full(len(self.weights), self.hours) if own is None else own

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
        unused = np.where(counts & ~self.grid.units.committable, most - output_mw.clip(min=0), 0.0)
        return np.where(unused > ROUNDING_MW, unused, 0.0) if counts.any() else None
