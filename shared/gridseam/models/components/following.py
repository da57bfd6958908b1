"""What a round owes to the rounds around it: stores that keep to a plan, and periods that are not its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.network import MAX_POWER_MW
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.grid import take
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns, Solved
from gridseam.models.labels import RowLabel
from gridseam.models.supply import no_columns

# Per MWh. Units give way first, so the periods keep their dispatch where nothing has changed.
_BYGONE_COST = 1e4
# Per MWh in or out. Where energy is worth nothing, it keeps a store from charging and discharging at once.
_WEAR_COST = 1e-4
# Per MWh in the last period, and a little more in each before it: a miss is put off for as long as it can be.
_MISSED_COST = 1e5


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
        if self.periods[placed.period]:
            _give_way(builder, placed, "in a period that is over", self.buses, self.most_mw, _BYGONE_COST)


@dataclass(frozen=True, eq=False)
class Missed(Component[Ints]):
    """In these periods any bus can take or give what is missing, and the dispatch says how much that is."""

    periods: Bools

    def add_period(self, builder: Builder, placed: PeriodColumns) -> Ints:
        if not self.periods[placed.period]:
            return no_columns()
        buses = np.arange(len(placed.on_grid.balance))
        cost = _MISSED_COST * (2 - (placed.period + 1) / len(self.periods))
        return _give_way(builder, placed, "that is missing", buses, MAX_POWER_MW, cost)

    def read(self, solved: Solved, own: Sequence[Ints]) -> dict[str, Any]:
        missed = [float(solved.solution.values[columns].sum()) for columns in own]
        return {"missed_mw": [mw if mw > ROUNDING_MW else 0.0 for mw in missed]}


def _give_way(
    builder: Builder, placed: PeriodColumns, what: str, buses: Ints, most_mw: float, cost: float
) -> Ints:
    supply, both = placed.on_grid, []
    label = RowLabel(f"power at {{}} {what}", supply.grid, "buses", buses)
    for sign in (1.0, -1.0):
        both.append(columns := builder.columns(label, np.zeros(len(buses)), most_mw, cost))
        supply.inject(builder, buses, columns, sign)
        placed.make_public(columns)
    return np.concatenate(both)
