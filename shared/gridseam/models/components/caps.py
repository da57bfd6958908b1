"""A participant's part of the caps that span areas: what its budgets of those names count, per hour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.coordinates import Coordinate
from gridseam.grids.grid import Budget
from gridseam.grids.series import by_period
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns
from gridseam.models.horizon import Horizon


@dataclass(frozen=True, eq=False)
class Caps(Component[Ints]):
    """It comes after the network, and adds a coordinate for each budget."""

    budgets: Sequence[Budget]
    horizon: Horizon
    initial_mwh: Floats  # by row of the table of stores

    @property
    def couples(self) -> bool:
        return any(len(budget.stores) for budget in self.budgets)

    def add_period(self, builder: Builder, placed: PeriodColumns) -> Ints:
        """Returns a column for each budget with stores: the part of their count that this period bears."""
        supply, drawn = placed.on_grid, []
        for budget in self.budgets:
            rates = np.zeros(len(supply.grid.units.on))
            rates[budget.units] = budget.per_mwh[placed.period % len(budget.per_mwh)]
            if budget.hours is not None:
                rates *= budget.hours[placed.period % len(budget.hours)] / placed.hours
            use = builder.columns(f"use of {budget.name!r}", -np.inf, np.inf)
            row = builder.rows(f"the count of {budget.name!r}", 0.0, 0.0)
            builder.add(row, supply.outputs, rates[supply.segments.unit])
            builder.add(row, use, -1.0)
            if len(budget.stores):
                levels = [by_period(self.horizon.grid, "stores", key) for key in ("min_mwh", "max_mwh")]
                swing = np.ptp(np.vstack([*levels, self.initial_mwh]), axis=0)[budget.stores]
                most = float(np.abs(budget.per_stored_mwh) @ swing) / placed.hours
                drawn.append(builder.columns(f"stores' use of {budget.name!r}", -most, most)[0])
                builder.add(row, drawn[-1])
            placed.coordinates += (Coordinate("use", product=budget.name),)
            placed.columns = np.append(placed.columns, use)
        return np.array(drawn, dtype=np.int64)

    def link_periods(self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[Ints]) -> None:
        """Over the round, those parts sum to the weighted fall of the stores' energy."""
        live, energy = self.horizon.grid.live_stores(), periods[-1].on_grid.stores.energy
        for i, budget in enumerate(each for each in self.budgets if len(each.stores)):
            counted = np.isin(budget.stores, live)
            stores, per_mwh = budget.stores[counted], budget.per_stored_mwh[counted]
            held = float(per_mwh @ self.initial_mwh[stores])
            row = builder.rows(f"the stores' count of {budget.name!r}", held, held)
            builder.add(row, np.array(own)[:, i], self.horizon.hours)
            builder.add(row, energy[np.searchsorted(live, stores)], per_mwh)
