"""Limits on the change of a unit's output between periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns
from gridseam.models.horizon import Horizon
from gridseam.models.labels import RowLabel
from gridseam.models.links import Chain, Links


@dataclass(frozen=True, eq=False)
class Ramps(Component[None]):
    """Those that can bind. Tables are [period, unit row], and limit the change into that period."""

    grid: Grid
    down_mw: Floats
    up_mw: Floats
    before_mw: Floats  # NaN: the first ramp is free
    at_start: Ints  # the units whose ramp into the first period can bind
    later: Ints  # and those with a later one that can

    @classmethod
    def of(cls, horizon: Horizon, units: Ints) -> "Ramps":
        grid, hours, state_mw = horizon.grid, horizon.hours, horizon.state.output_mw
        low, high, rate, most_down, most_up = (
            by_period(grid, "units", key)
            for key in ("min_mw", "max_mw", "ramp_mw_per_hour", "ramp_down_mw", "ramp_up_mw")
        )
        if horizon.commitment:
            low, high = (np.where(horizon.may_run, each, 0.0) for each in (low, high))
        # A unit that was off, or has been derated since, starts from the nearest output it may have.
        before = np.clip(state_mw, low[0], high[0]) if state_mw else grid.units.initial_mw
        was_low, was_high = np.vstack([before, low[:-1]]), np.vstack([before, high[:-1]])
        # Likewise, one that goes out or comes back jumps as far as its limits force it to.
        switches = ((low == 0) & (high == 0)) | ((was_low == 0) & (was_high == 0))
        down = np.minimum(np.maximum(rate * hours, np.where(switches, was_low - high, 0.0)), most_down)
        up = np.minimum(np.maximum(rate * hours, np.where(switches, low - was_high, 0.0)), most_up)
        if rules := horizon.commitment:
            # Ramps hold while a unit stays on. One with a switch has them among the rows of its commitment.
            was_on, before = np.vstack([~(rules.before_h < 0), rules.must_run[:-1]]), before.copy()
            stays_on = rules.must_run & was_on & rules.is_decided
            before[rules.units] = rules.before_mw
            was_low[0, rules.units] = was_high[0, rules.units] = rules.before_mw
            down[:, rules.units] = np.where(stays_on, rules.down_mw, np.inf)
            up[:, rules.units] = np.where(stays_on, rules.up_mw, np.inf)
        binds = ((down < was_high - low) | (up < high - was_low))[:, units]
        # A side without a limit gets one that cannot bind, so that a row has a finite width.
        down, up = np.where(np.isinf(down), was_high - low, down), np.where(np.isinf(up), high - was_low, up)
        return cls(grid, down, up, before, units[binds[0]], units[binds[1:].any(axis=0)])

    @property
    def couples(self) -> bool:
        return len(self.at_start) + len(self.later) > 0

    def link_periods(self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[None]) -> Links:
        """-down[t] <= output[t] - output[t - 1] <= up[t]."""
        segment_units, when = periods[0].on_grid.segments.unit, np.arange(len(periods))
        outputs = np.array([each.on_grid.outputs for each in periods])
        first = self._add_rows(builder, self.at_start, when[:1], self.before_mw[self.at_start])
        mine = np.isin(segment_units, self.at_start)
        builder.add(first[:, np.searchsorted(self.at_start, segment_units[mine])], outputs[:1, mine])

        rows = self._add_rows(builder, self.later, when[1:], np.zeros(len(self.later)))
        mine = np.isin(segment_units, self.later)
        owner, columns = np.searchsorted(self.later, segment_units[mine]), outputs[:, mine]
        builder.add(rows[:, owner], columns[1:])
        builder.add(rows[:, owner], columns[:-1], -1.0)

        lower, upper = -self.down_mw[:, self.later], self.up_mw[:, self.later]
        lower[0], upper[0] = -np.inf, np.inf
        rows = np.vstack([np.full(len(self.later), -1), rows])
        ends = np.searchsorted(owner, np.arange(len(self.later) + 1)).tolist()
        terms = [columns[:, start:stop] for start, stop in pairwise(ends)]
        return Links(
            [Chain(at, np.ones(at.shape), lower[:, i], upper[:, i], rows[:, i]) for i, at in enumerate(terms)]
        )

    def _add_rows(self, builder: Builder, units: Ints, periods: Ints, start_mw: Floats) -> Ints:
        when, which = (index.ravel() for index in np.meshgrid(periods, units, indexing="ij"))
        start = np.tile(start_mw, len(periods))
        label = RowLabel("ramp of {} into period {}", self.grid, "units", which, when + 1)
        rows = builder.rows(label, start - self.down_mw[when, which], start + self.up_mw[when, which])
        return rows.reshape(len(periods), len(units))
