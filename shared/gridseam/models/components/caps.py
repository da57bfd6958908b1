"""A participant's part of the caps that span areas: what its budgets of those names count, per hour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import Fault, InputError
from gridseam.grids.grid import Budget
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns


@dataclass(frozen=True, eq=False)
class Caps(Component[None]):
    """It comes after the network, and adds a coordinate for each budget."""

    budgets: Sequence[Budget]

    def add_period(self, builder: Builder, placed: PeriodColumns) -> None:
        supply = placed.on_grid
        for budget in self.budgets:
            if len(budget.stores):
                cause = f"the budget {budget.name!r} counts the energy of stores, which a cap cannot"
                raise InputError(Fault(cause, "keep it within one area", source=supply.grid.name))
            rates = np.zeros(len(supply.grid.units.on))
            rates[budget.units] = budget.per_mwh[placed.period % len(budget.per_mwh)]
            if budget.hours is not None:
                rates *= budget.hours[placed.period % len(budget.hours)] / placed.hours
            use = builder.columns(f"use of {budget.name!r}", -np.inf, np.inf)
            row = builder.rows(f"the count of {budget.name!r}", 0.0, 0.0)
            builder.add(row, supply.outputs, rates[supply.segments.unit])
            builder.add(row, use, -1.0)
            placed.coordinates += (Coordinate("use", product=budget.name),)
            placed.columns = np.append(placed.columns, use)
