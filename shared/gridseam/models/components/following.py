"""What a round owes to the rounds around it: stores that keep to a plan, and periods that are not its own."""

from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.grids.grid import take
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns
from gridseam.models.labels import RowLabel

# Per MWh. Units give way first, so the periods keep their dispatch where nothing has changed.
_BYGONE_COST = 1e4
# Per MWh in or out. Where energy is worth nothing, it keeps a store from charging and discharging at once.
_WEAR_COST = 1e-4


@dataclass(frozen=True, eq=False)
class FollowPlan(Component[None]):
    """Each store pays for what it takes in less than planned, and earns less than that for any more.

    Intake is what reaches the store: charge and discharge after their efficiencies, less any spill.
    Tables are [period, live store].
    """

    rows: Ints  # of the live stores
    spilling: Ints  # the positions among them of those that have a column for spill
    intake_mw: Floats
    short_cost: Floats
    surplus_value: Floats

    def add_period(self, builder: Builder, placed: PeriodColumns) -> None:
        supply, period = placed.on_grid, placed.period
        live, columns = take(supply.grid.stores, self.rows), supply.stores
        most = live.max_charge_mw * live.charge_efficiency
        least = -live.max_discharge_mw / live.discharge_efficiency - live.inflow_mw.clip(min=0)
        planned = np.clip(self.intake_mw[period], least, most)

        def label(what: str) -> RowLabel:
            return RowLabel(what, supply.grid, "stores", self.rows)

        rows = builder.rows(label("planned intake of {}"), planned, planned)
        builder.add(rows, columns.charge, live.charge_efficiency)
        builder.add(rows, columns.discharge, -1 / live.discharge_efficiency)
        builder.add(rows[self.spilling], columns.spill, -1.0)
        powers = np.r_[columns.charge, columns.discharge]
        builder.amend(powers, cost=builder.table(powers)[2] + supply.weight * _WEAR_COST)
        short, surplus = supply.weight * self.short_cost[period], -supply.weight * self.surplus_value[period]
        builder.add(rows, builder.columns(label("shortfall of {}"), 0.0, planned - least, short))
        builder.add(rows, builder.columns(label("surplus of {}"), 0.0, most - planned, surplus), -1.0)


@dataclass(frozen=True, eq=False)
class Bygone(Component[None]):
    """Periods that are over, or that another round holds, must not make the others infeasible.

    The model may have changed since, so in them these buses can take or give what is missing.
    """

    periods: Bools
    buses: Ints  # rows
    most_mw: float

    def add_period(self, builder: Builder, placed: PeriodColumns) -> None:
        if not self.periods[placed.period]:
            return
        supply = placed.on_grid
        label = RowLabel("power at {} in a period that is over", supply.grid, "buses", self.buses)
        for sign in (1.0, -1.0):
            columns = builder.columns(label, np.zeros(len(self.buses)), self.most_mw, _BYGONE_COST)
            supply.inject(builder, self.buses, columns, sign)
            placed.make_public(columns)
