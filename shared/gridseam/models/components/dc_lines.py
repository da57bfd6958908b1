"""Rules on an area's dc lines beyond their limits: further ports, and ramps. They follow the network."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.grids.series import by_period
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns
from gridseam.models.horizon import Horizon
from gridseam.models.labels import RowLabel
from gridseam.models.links import Chain, Links


@dataclass(frozen=True, eq=False)
class Ports(Component[None]):
    """A further port of a link has that link's flow."""

    horizon: Horizon

    def add_period(self, builder: Builder, placed: PeriodColumns[Ints]) -> None:
        grid = self.horizon.grid
        pairs = [(row, line.follows) for row, line in enumerate(grid.dc_lines) if line.follows is not None]
        if pairs:
            ports, links = np.array(pairs).T
            zero = np.zeros(len(ports))
            rows = builder.rows(RowLabel("flow through {}", grid, "dc_lines", ports), zero, zero)
            builder.add(rows, placed.parts[[ports, links]], [[1.0], [-1.0]])


@dataclass(frozen=True, eq=False)
class LineRamps(Component[Ints]):
    horizon: Horizon

    @cached_property
    def _limits(self) -> tuple[Floats, Floats, Floats]:
        """The flows before the round, and as [period, line] the least and the most change into a period.

        Both are infinite where neither can bind.
        """
        keys = ("min_mw", "max_mw", "ramp_down_mw", "ramp_up_mw", "initial_mw", "on")
        low, high, down, up, initial, on = (by_period(self.horizon.grid, "dc_lines", key) for key in keys)
        state = self.horizon.state
        before = np.full(len(low[0]), np.nan) if state.output_mw else initial[0]
        before = np.clip(state.dc_lines_mw, low[0], high[0]) if state.dc_lines_mw else before
        fall, rise = np.vstack([before, high[:-1]]) - low, high - np.vstack([before, low[:-1]])
        binds = ((down < fall) | (up < rise)) & (on > 0)
        binds[1:] = binds[1:].any(axis=0)
        least, most = -np.fmin(down, fall), np.fmin(up, rise)
        return before, np.where(binds, least, -np.inf), np.where(binds, most, np.inf)

    @cached_property
    def couples(self) -> bool:
        return bool(self.horizon.grid.dc_lines) and bool(np.isfinite(self._limits[1:]).any())

    def add_period(self, builder: Builder, placed: PeriodColumns[Ints]) -> Ints:
        return placed.parts

    def link_periods(self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[Ints]) -> Links:
        """least[t] <= flow[t] - flow[t - 1] <= most[t]."""
        if not self.couples:
            return Links()
        (before, least, most), flows = self._limits, np.array(own)
        when, which = np.nonzero(np.isfinite(least) | np.isfinite(most))
        start, rows = np.where(when == 0, before[which], 0.0), np.full(flows.shape, -1)
        label = RowLabel("ramp of {} into period {}", self.horizon.grid, "dc_lines", which, when + 1)
        rows[when, which] = added = builder.rows(label, start + least[when, which], start + most[when, which])
        builder.add(added, flows[when, which])
        builder.add(added[when > 0], flows[when - 1, which][when > 0], -1.0)

        lower, upper = least.copy(), most.copy()
        lower[0], upper[0], rows[0] = -np.inf, np.inf, -1
        return Links(
            [
                Chain(flows[:, [i]], np.ones((len(flows), 1)), lower[:, i], upper[:, i], rows[:, i])
                for i in np.flatnonzero((rows[1:] >= 0).all(axis=0) & (len(flows) > 1))
            ]
        )
