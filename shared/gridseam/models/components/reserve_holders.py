"""How much reserve a unit or a store may hold. Reserves of one direction share that room."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.products import Reserve
from gridseam.grids.grid import Grid, ReserveOffer, take
from gridseam.grids.series import by_period
from gridseam.lp import Builder, Solution
from gridseam.models.component import PeriodColumns
from gridseam.models.horizon import Horizon
from gridseam.models.labels import RowLabel


@dataclass(frozen=True, eq=False)
class UnitHolders:
    """Tables run over its `rows`."""

    horizon: Horizon
    rows: Ints  # of the unit table, rising

    @classmethod
    def of(cls, horizon: Horizon, products: Sequence[str], *, every: bool) -> "UnitHolders":
        """The units that may hold any of these, unless `every` one is to have columns of its own."""
        grid, units = horizon.grid, horizon.units
        movable = (by_period(grid, "units", "max_mw") > by_period(grid, "units", "min_mw")).any(axis=0)
        allowed = np.any([reserve_offers(grid, units, name)[1] > 0 for name in products], axis=0)
        return cls(horizon, units if every else units[allowed & movable[units]])

    @cached_property
    def buses(self) -> Ints:
        return self.horizon.grid.positions(self.horizon.grid.units.bus[self.rows])

    @cached_property
    def limits_mw(self) -> Floats:
        """[least or most, period, unit], while it is on. One that must be off has 0 for both."""
        limits = [by_period(self.horizon.grid, "units", key) for key in ("min_mw", "max_mw")]
        return np.where(self.horizon.may_run, limits, 0.0)[..., self.rows]

    @cached_property
    def ranges_mw(self) -> Floats:
        """The same, with room to be off for each that has a switch."""
        rules, (least, most) = self.horizon.commitment, self.limits_mw
        switched = np.isin(self.rows, rules.units[~rules.is_decided] if rules else [])
        return np.where(switched, [least.clip(max=0.0), most.clip(min=0.0)], self.limits_mw)

    def add(self, builder: Builder, placed: PeriodColumns, reserve: Reserve, faster: Sequence[Ints]) -> Ints:
        grid, units, reach = placed.on_grid.grid, self.rows, self._reach_mw(placed, reserve)
        prices, most = reserve_offers(grid, units, reserve.name)
        costs = placed.on_grid.weight * self.horizon.cost_scale * prices
        held = builder.columns(
            RowLabel("reserve of {}", grid, "units", units), 0.0, most.clip(max=reach), costs
        )
        if faster:
            slow = self._ramps_less_than_range(placed, reach)
            rows = builder.rows(RowLabel("reach of {}", grid, "units", units[slow]), -np.inf, reach[slow])
            builder.add(rows, np.array([*faster, held])[:, slow])
        return held

    def add_switch_rows(
        self, builder: Builder, placed: PeriodColumns, last: Reserve, outputs: Ints, held: Sequence[Ints]
    ) -> None:
        """A unit that is off holds nothing. `outputs` are those with the `last` of a direction called."""
        if not len(placed.on_grid.switches):
            return
        grid, units = placed.on_grid.grid, self.rows
        on, reach = placed.on_grid.switches[units], self._reach_mw(placed, last)
        limit, mine = self.limits_mw[int(last.sign > 0), placed.period], on >= 0
        if not (last.shares_ramp and last.sign > 0):  # or `SharedRamps` has a tighter row
            rows = builder.rows(RowLabel("room of {}", grid, "units", units[mine]), -np.inf, 0.0 * on[mine])
            builder.add(rows, outputs[mine], last.sign)
            builder.add(rows, on[mine], -last.sign * limit[mine])
        # These say nothing new of a switch at 0 or 1, and make the relaxation's bound much better.
        slow = mine & self._ramps_less_than_range(placed, reach)
        rows = builder.rows(
            RowLabel("reach of {}", grid, "units", units[slow]), -np.inf, np.zeros(slow.sum())
        )
        builder.add(rows, np.array(held)[:, slow])
        builder.add(rows, on[slow], -reach[slow])

    def _reach_mw(self, placed: PeriodColumns, reserve: Reserve) -> Floats:
        """How far each can move in the reserve's time."""
        table, (least, most) = placed.on_grid.grid.units, self.limits_mw[:, placed.period]
        by_period_mw = table.ramp_up_mw if reserve.sign > 0 else table.ramp_down_mw
        per_hour = np.minimum(table.ramp_mw_per_hour, by_period_mw / placed.hours)[self.rows]
        return np.asarray(np.minimum(per_hour * reserve.minutes / 60, most - least))

    def _ramps_less_than_range(self, placed: PeriodColumns, reach_mw: Floats) -> Bools:
        least, most = self.limits_mw[:, placed.period]
        return np.asarray(reach_mw < most - least)


@dataclass(frozen=True, eq=False)
class StoreHolders:
    """Tables run over the live stores. Each must be able to keep up a call for the whole period."""

    horizon: Horizon

    @cached_property
    def rows(self) -> Ints:
        return self.horizon.grid.live_stores()

    @cached_property
    def buses(self) -> Ints:
        return self.horizon.grid.positions(self.horizon.grid.stores.bus[self.rows])

    def add(self, builder: Builder, placed: PeriodColumns, reserve: Reserve, faster: Sequence[Ints]) -> Ints:
        if not len(self.rows):
            return self.rows
        supply, live = placed.on_grid, take(placed.on_grid.grid.stores, self.rows)
        least, most = live.min_discharge_mw - live.max_charge_mw, live.max_discharge_mw - live.min_charge_mw
        free = np.isnan(live.held_mw) & reserve.stores
        held = builder.columns(self._label("reserve of {}"), 0.0, np.where(free, most - least, 0.0))
        rows = builder.rows(self._label("power of {}"), least, most)
        builder.add(rows, [supply.stores.discharge, supply.stores.charge], [[1.0], [-1.0]])
        builder.add(rows, np.array([*faster, held]), reserve.sign)
        return held

    def add_energy_rows(
        self, builder: Builder, placed: PeriodColumns, sign: int, held: Sequence[Ints]
    ) -> None:
        """The energy after a called period is the lesser of two lines in the net power.

        One has the slope of charging, and one that of discharging. Both must stay above the least energy.
        Below the most energy it takes only one, and that of charging is the right one wherever it matters.
        """
        if not len(self.rows):
            return
        columns, live = placed.on_grid.stores, take(placed.on_grid.grid.stores, self.rows)
        hours = self.horizon.store_hours[placed.period]
        filling, draining = hours * live.charge_efficiency, hours / live.discharge_efficiency
        limits = (live.min_mwh, np.inf) if sign > 0 else (-np.inf, live.max_mwh)
        lines = [(filling, columns.discharge), (draining, columns.charge)]
        for slope, other_way in lines if sign > 0 else lines[:1]:
            rows = builder.rows(self._label("energy of {} after a call"), *limits)
            builder.add(rows, columns.energy)
            builder.add(rows, other_way, draining - filling)
            builder.add(rows, np.array(held), -sign * slope)

    def _label(self, template: str) -> RowLabel:
        return RowLabel(template, self.horizon.grid, "stores", self.rows)


def reserve_income(placed: PeriodColumns, solution: Solution) -> Floats:
    """Per hour, by unit row: each move at the price of its operating point."""
    base, count = placed.on_grid, len(placed.on_grid.grid.units.on)
    income = np.zeros(count)
    for called in (point.on_grid for point in placed.points.values()):
        units, output_mw = called.segments.unit, base.segments.output_mw(solution.values[base.outputs], count)
        prices = solution.row_duals[called.balance[base.grid.positions(base.grid.units.bus[units])]]
        income[units] += prices * (solution.values[called.outputs] - output_mw[units])
    return income


def reserve_offers(grid: Grid, units: Ints, product: str) -> Floats:
    """[price or most MW, unit]."""
    listed = grid.units.reserve_offers
    offers = [((listed and listed[unit]) or {}).get(product, ReserveOffer()) for unit in units.tolist()]
    return np.reshape(offers, (-1, 2)).T
