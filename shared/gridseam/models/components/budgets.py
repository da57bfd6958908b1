"""Limits on a sum over the round: a unit's energy, or an area's fuel or emissions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.grids.grid import Budget
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns
from gridseam.models.horizon import Horizon
from gridseam.models.links import Chain, Links


@dataclass(frozen=True, eq=False)
class Budgets(Component[None]):
    """Those of the grid. It comes after the stores, whose energy it counts."""

    horizon: Horizon
    initial_mwh: Floats  # by row of the table of stores
    running: bool = True  # whether an offer may treat a budget as a store that only fills

    @property
    def limited(self) -> list[Budget]:
        return [each for each in self.horizon.grid.budgets if each.least > -np.inf or each.most < np.inf]

    @property
    def couples(self) -> bool:
        return bool(self.limited)

    def outputs(self, budget: Budget, periods: Sequence[PeriodColumns]) -> tuple[Ints, Floats]:
        """[period, term]: the columns of its units, and what one MW of each counts."""
        owner = periods[0].on_grid.segments.unit
        by_unit = np.zeros((len(budget.per_mwh), len(self.horizon.grid.units.on)))
        by_unit[:, budget.units] = budget.per_mwh
        mine = np.isin(owner, budget.units)
        hours = self.horizon.hours if budget.hours is None else budget.hours[:, None]
        columns = np.array([each.on_grid.outputs[mine] for each in periods])
        return columns, np.broadcast_to(hours * by_unit[:, owner[mine]], columns.shape)

    def link_periods(self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[None]) -> Links:
        """least <= the weighted outputs + the weighted fall of the stores' energy <= most."""
        live, chains = self.horizon.grid.live_stores(), []
        for budget in self.limited:
            columns, weights = self.outputs(budget, periods)
            counted = np.isin(budget.stores, live)
            stores, per_mwh = budget.stores[counted], budget.per_stored_mwh[counted]
            held = float(per_mwh @ self.initial_mwh[stores])
            row = builder.rows(budget.name, budget.least - held, budget.most - held)
            builder.add(row, columns, weights)
            builder.add(row, periods[-1].on_grid.stores.energy[np.searchsorted(live, stores)], -per_mwh)
            if self.running and len(periods) > 1 and columns.size and not len(stores):
                chains += _running(builder, budget, columns, weights, int(row[0]))
        return Links(stores=chains)


def _running(builder: Builder, budget: Budget, columns: Ints, weights: Floats, row: int) -> list[Chain]:
    """The sum up to each period must leave the later ones a way to end within the limits."""
    ends = [
        np.where(weights == 0, 0.0, side.reshape(columns.shape))
        for side in builder.table(columns.ravel())[:2]
    ]
    least, most = (np.cumsum(side.sum(axis=1)) for side in np.sort(weights * np.array(ends), axis=0))
    if not np.isfinite(most[-1] - least[-1]):
        return []
    lower = np.maximum(least, budget.least - (most[-1] - most))
    upper = np.minimum(most, budget.most - (least[-1] - least))
    return [Chain(columns, weights, lower, upper, np.r_[np.full(len(columns) - 1, -1), row])]
