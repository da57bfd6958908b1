"""Cars and heat pumps, each with its own columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Ints
from gridseam.lp import Builder, Label
from gridseam.models.component import Component, PeriodColumns, Solved
from gridseam.models.fleet.appliances import Appliances


@dataclass(frozen=True, eq=False)
class EachAppliance(Component[Ints]):
    """A device has a column only while it is there, and a level only where that has a limit."""

    appliances: Appliances

    @cached_property
    def _there(self) -> Bools:
        """[device, period]."""
        fleet = self.appliances.fleet
        return np.asarray((fleet.low != 0) | (fleet.high != 0))

    @cached_property
    def _keys(self) -> Any:
        return np.array(self.appliances.devices.keys, dtype=object)

    @property
    def couples(self) -> bool:
        return bool(self._there.any())

    def add_period(self, builder: Builder, placed: PeriodColumns) -> Ints:
        fleet, period = self.appliances.fleet, placed.period
        rows = np.flatnonzero(self._there[:, period])
        label = Label("power of {}", self._keys[rows])
        draws = builder.columns(label, fleet.low[rows, period], fleet.high[rows, period])
        placed.on_grid.inject(builder, fleet.bus[rows], draws, -1.0)
        return draws

    def link_periods(self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[Ints]) -> None:
        """level - the level at the limit before - the gains since = -the drain since."""
        fleet = self.appliances.fleet
        limited = np.isfinite(fleet.least) | np.isfinite(fleet.most)
        device, when = np.nonzero(limited)
        follows = np.diff(device, prepend=-1) == 0
        spent = np.cumsum(fleet.drain, axis=1)[limited]
        sides = np.where(follows, np.roll(spent, 1), fleet.initial[device]) - spent
        label = Label("energy of {} after period {}", self._keys[device], when + 1)
        levels = builder.columns(label, fleet.least[limited], fleet.most[limited])
        rows = builder.rows(label, sides, sides)
        builder.add(rows, levels)
        builder.add(rows[follows], levels[np.flatnonzero(follows) - 1], -1.0)

        period, drawing = np.nonzero(self._there.T)
        due = np.searchsorted(np.flatnonzero(limited), drawing * len(periods) + period)
        builder.add(rows[due], np.concatenate(own), -fleet.hours[drawing, period] * fleet.charging[drawing])

    def read(self, solved: Solved, own: Sequence[Ints]) -> dict[str, Any]:
        draw_mw = np.zeros(self._there.T.shape)
        draw_mw[self._there.T] = solved.solution.values[np.concatenate(own)]
        return self.appliances.report(draw_mw.T)
