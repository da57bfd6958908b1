"""Quadratic costs of stores and dc lines, as chords beside the column that they price."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.grids.costs import Polynomial, linearise
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns
from gridseam.models.labels import RowLabel

_SQUARE = Polynomial((1.0, 0.0, 0.0))
_FINER = 4  # than a unit's chords, as these often carry a small part of their range
_WIDE = 5.0  # a range of this many times the peak load has fine chords only up to that load
_KINDS = {
    "charge": ("stores", "charge_cost_per_mw2h", "min_charge_mw", "max_charge_mw"),
    "discharge": ("stores", "discharge_cost_per_mw2h", "min_discharge_mw", "max_discharge_mw"),
    "flow": ("dc_lines", "cost_per_mw2h", "min_mw", "max_mw"),
}


class _Curve(NamedTuple):
    kind: str
    row: int
    prices: Floats  # by period: per MW squared
    points_mw: Floats
    widest_mw: float  # of the chords within reach


@dataclass(frozen=True, eq=False)
class Squares(Component[None]):
    """It comes after the stores and the network."""

    grid: Grid
    cost_factors: Floats  # by period
    chords: int

    @cached_property
    def _curves(self) -> list[_Curve]:
        grid, curves = self.grid, []
        for kind, (table, *keys) in _KINDS.items():
            prices, low, high = (by_period(grid, table, key) for key in keys)
            live = grid.live_stores() if table == "stores" else np.flatnonzero([e.on for e in grid.dc_lines])
            for row in live[prices[:, live].any(axis=0)].tolist():
                least, most = min(float(low[:, row].min()), 0.0), max(float(high[:, row].max()), 0.0)
                if most > least:
                    curves.append(
                        _Curve(kind, row, self.cost_factors * prices[:, row], *self._lay(least, most))
                    )
        return curves

    def __bool__(self) -> bool:
        return bool(self._curves)

    def _lay(self, least: float, most: float) -> tuple[Floats, float]:
        peak = max(1.0, float(np.abs(by_period(self.grid, "buses", "load_mw")).sum(axis=1).max()))
        if most - least <= _WIDE * peak:
            points = np.unique(np.r_[np.linspace(least, most, _FINER * self.chords + 1), 0.0])
            return points, float(np.diff(points).max())
        reach = max(least, -peak), min(most, peak)
        points = np.array(linearise(_SQUARE, least, most, self.chords, reach)[0])
        return points, float(np.diff(points)[(points[1:] > reach[0]) & (points[:-1] < reach[1])].max())

    def chord_error(self) -> float:
        """The most by which the chords make the optimum dearer, summed over periods."""
        return sum(float(each.prices.sum()) * each.widest_mw**2 / 4 for each in self._curves)

    def add_period(self, builder: Builder, placed: PeriodColumns[Ints]) -> None:
        """The priced column is the sum of chords that each start at 0 MW."""
        for kind, row, prices, points, _ in self._curves:
            table, widths, slopes = _KINDS[kind][0], np.diff(points), points[1:] + points[:-1]
            if table == "stores":
                column = getattr(placed.on_grid.stores, kind)[np.searchsorted(self.grid.live_stores(), row)]
            else:
                column = placed.parts[row]
            label = RowLabel("quadratic cost of {}", self.grid, table, np.full(len(widths), row))
            limits = np.where(slopes < 0, -widths, 0.0), np.where(slopes < 0, 0.0, widths)
            chords = builder.columns(label, *limits, prices[placed.period] * slopes)
            total = builder.rows(label, 0.0, 0.0)
            builder.add(total, chords)
            builder.add(total, column, -1.0)
