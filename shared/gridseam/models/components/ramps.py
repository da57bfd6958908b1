"""Limits on the change of a unit's output between periods."""

from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.lp import Builder
from gridseam.models.labels import RowLabel
from gridseam.models.links import Chain


@dataclass(frozen=True, eq=False)
class Ramps:
    """Those that can bind. Tables are [period, unit row], and limit the change into that period."""

    grid: Grid
    down_mw: Floats
    up_mw: Floats
    before_mw: Floats  # NaN: the first ramp is free
    at_start: Ints  # the units whose ramp into the first period can bind
    later: Ints  # and those with a later one that can

    @classmethod
    def of(cls, grid: Grid, units: Ints, hours: float, state_mw: Floats | None) -> "Ramps":
        low, high, rate, most_down, most_up = (
            by_period(grid, "units", key)
            for key in ("min_mw", "max_mw", "ramp_mw_per_hour", "ramp_down_mw", "ramp_up_mw")
        )
        # A unit that was off, or has been derated since, starts from the nearest output it may have.
        before = grid.units.initial_mw if state_mw is None else np.clip(state_mw, low[0], high[0])
        was_low, was_high = np.vstack([before, low[:-1]]), np.vstack([before, high[:-1]])
        # Likewise, one that goes out or comes back jumps as far as its limits force it to.
        switches = ((low == 0) & (high == 0)) | ((was_low == 0) & (was_high == 0))
        down = np.minimum(np.maximum(rate * hours, np.where(switches, was_low - high, 0.0)), most_down)
        up = np.minimum(np.maximum(rate * hours, np.where(switches, low - was_high, 0.0)), most_up)
        binds = ((down < was_high - low) | (up < high - was_low))[:, units]
        # A side without a limit gets one that cannot bind, so that a row has a finite width.
        down, up = np.where(np.isinf(down), was_high - low, down), np.where(np.isinf(up), high - was_low, up)
        return cls(grid, down, up, before, units[binds[0]], units[binds[1:].any(axis=0)])

    def __bool__(self) -> bool:
        return len(self.at_start) + len(self.later) > 0

    def add_to(self, builder: Builder, segment_units: Ints, outputs: Ints) -> list[Chain]:
        """-down[t] <= output[t] - output[t - 1] <= up[t]. `outputs` is [period, segment]."""
        periods = np.arange(len(outputs))
        first = self._add_rows(builder, self.at_start, periods[:1], self.before_mw[self.at_start])
        mine = np.isin(segment_units, self.at_start)
        builder.add(first[:, np.searchsorted(self.at_start, segment_units[mine])], outputs[:1, mine])

        rows = self._add_rows(builder, self.later, periods[1:], np.zeros(len(self.later)))
        mine = np.isin(segment_units, self.later)
        owner, columns = np.searchsorted(self.later, segment_units[mine]), outputs[:, mine]
        builder.add(rows[:, owner], columns[1:])
        builder.add(rows[:, owner], columns[:-1], -1.0)

        lower, upper = -self.down_mw[:, self.later], self.up_mw[:, self.later]
        lower[0], upper[0] = -np.inf, np.inf
        rows = np.vstack([np.full(len(self.later), -1), rows])
        ends = np.searchsorted(owner, np.arange(len(self.later) + 1)).tolist()
        return [
            Chain(
                own := columns[:, ends[i] : ends[i + 1]],
                np.ones(own.shape),
                lower[:, i],
                upper[:, i],
                rows[:, i],
            )
            for i in range(len(self.later))
        ]

    def _add_rows(self, builder: Builder, units: Ints, periods: Ints, start_mw: Floats) -> Ints:
        when, which = (index.ravel() for index in np.meshgrid(periods, units, indexing="ij"))
        start = np.tile(start_mw, len(periods))
        label = RowLabel("ramp of {} into period {}", self.grid, "units", which, when + 1)
        rows = builder.rows(label, start - self.down_mw[when, which], start + self.up_mw[when, which])
        return rows.reshape(len(periods), len(units))
