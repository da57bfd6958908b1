"""Reserves that can be delivered: each is one more operating point, at which all limits hold.

There, each unit and store has moved by what it holds, and the loads by the need. All else stays as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.products import Called, Reserve
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.needs import Need, load_shares
from gridseam.lp import Builder
from gridseam.models.component import JOINT, Component, PeriodColumns, Solved
from gridseam.models.components.reserve_holders import StoreHolders, UnitHolders
from gridseam.models.components.shared_ramps import SharedRamps
from gridseam.models.horizon import Horizon
from gridseam.models.labels import RowLabel
from gridseam.models.networks.base import GridNetwork
from gridseam.models.supply import Supply, no_columns


class _Terms(NamedTuple):
    """Sums of weighted columns: each term adds to the sum of its `owner`."""

    owner: Ints
    columns: Ints
    weights: Floats | float = 1.0


class _Held(NamedTuple):
    """One reserve in one period."""

    units: Ints  # columns, by unit that may hold any
    stores: Ints  # by live store
    short: Ints  # by bus of `_short_buses`
    at_home: Ints  # the row of each need, if a share must stay at home


@dataclass(frozen=True, eq=False)
class Reserves(Component[list[_Held]]):
    order: ClassVar[int] = 1  # it must know of all that is injected

    horizon: Horizon
    network: GridNetwork
    calls: Sequence[Called]
    needs: Sequence[Need]
    own_share: float

    @cached_property
    def _units(self) -> UnitHolders:
        return UnitHolders.of(
            self.horizon, [c.reserve.name for c in self.calls], every=self.network.counts_units
        )

    @cached_property
    def _stores(self) -> StoreHolders:
        return StoreHolders(self.horizon)

    @cached_property
    def _short_buses(self) -> Ints:
        priced = {call.reserve.name for call in self.calls if call.reserve.shortage_cost}
        masks = [need.buses for need in self.needs if need.product in priced]
        loaded = [load_shares(grid, buses) > 0 for buses in masks for grid in self.horizon.grids]
        return np.flatnonzero(np.any(loaded, axis=0)) if loaded else no_columns()

    @property
    def couples(self) -> bool:
        return any(call.reserve.shares_ramp for call in self.calls)

    def add_period(self, builder: Builder, placed: PeriodColumns) -> list[_Held]:
        supply, period, scope = placed.on_grid, placed.period, builder.scope
        holds = np.isin(supply.segments.unit, self._units.rows)
        rest = _other_injections(supply, holds)
        buses = np.union1d(rest.owner, self._short_buses)
        rest = rest._replace(owner=np.searchsorted(buses, rest.owner))
        by_unit = _Terms(
            np.searchsorted(self._units.rows, supply.segments.unit[holds]), supply.outputs[holds]
        )
        points = [(by_unit, rest, np.zeros(len(supply.balance)), _ranges(builder, rest, len(buses)))]
        held: list[_Held] = []
        for reserve, point, after in self.calls:
            builder.scope = ", ".join(filter(None, (scope, f"with {reserve.name!r} called")))
            units_before, rest_before, moved_mw, limits = points[after]
            need_mw = self._need_mw(reserve, period)
            moved_mw, limits = moved_mw + reserve.sign * need_mw, limits.copy()
            if reserve.shortage_cost:
                limits[int(reserve.sign > 0)] += reserve.sign * need_mw[buses]
            with placed.part(builder, point):
                called, others = self._add_point(builder, placed, moved_mw, buses, limits)
            placed.points[reserve.name] = called
            with placed.part(builder, JOINT):
                faster = [
                    held[c.point - 1] for c in self.calls[: point - 1] if c.reserve.sign == reserve.sign
                ]
                held.append(own := self._add_holdings(builder, placed, reserve, need_mw, faster))
                mvar = placed.on_grid.reactive_injections, called.on_grid.reactive_injections
                for (_, before, _), (_, same, _) in zip(*mvar, strict=False):
                    each = np.arange(len(same))
                    _add_moves(builder, same, _Terms(each, before), 0, _Terms(each, before))
                outputs, count = called.on_grid.outputs, len(own.units)
                _add_moves(builder, outputs, units_before, reserve.sign, _Terms(np.arange(count), own.units))
                at = buses.searchsorted(
                    np.concatenate([self._stores.buses, self._short_buses[: len(own.short)]])
                )
                _add_moves(
                    builder, others, rest_before, reserve.sign, _Terms(at, np.r_[own.stores, own.short])
                )
            sums = (_Terms(np.arange(len(columns)), columns) for columns in (outputs, others))
            points.append((next(sums), next(sums), moved_mw, limits))
        builder.scope = scope
        return held

    def link_periods(
        self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[list[_Held]]
    ) -> None:
        """Only now are the units' switches and the stores' energy known."""
        for name in periods[0].points if self.network.counts_units else ():
            points = [placed.points[name] for placed in periods]
            for point, placed in zip(points, periods, strict=True):
                point.on_grid.switches = placed.on_grid.switches
            self.network.link_periods(builder, points, [point.own[0] for point in points])
        for sign in {call.reserve.sign for call in self.calls}:
            way = [call for call in self.calls if call.reserve.sign == sign]
            last = way[-1].reserve
            outputs = np.array([placed.points[last.name].on_grid.outputs for placed in periods])
            for placed, called, held in zip(periods, outputs, own, strict=True):
                mine = [held[call.point - 1] for call in way]
                self._units.add_switch_rows(builder, placed, last, called, [each.units for each in mine])
                self._stores.add_energy_rows(builder, placed, sign, [each.stores for each in mine])
            if sharing := self._sharing_ramps(sign):
                outputs = np.array([placed.points[sharing.name].on_grid.outputs for placed in periods])
                SharedRamps(builder, self._units, periods).add(sign, outputs)

    def read(self, solved: Solved, own: Sequence[list[_Held]]) -> dict[str, Any]:
        values, grid, count = solved.solution.values, self.horizon.grid, len(own)
        units = np.zeros((len(self.calls), count, len(grid.units.on)))
        stores = np.zeros((len(self.calls), count, len(grid.stores.on)))
        units[..., self._units.rows] = values[np.array([[h.units for h in p] for p in own])].swapaxes(0, 1)
        stores[..., self._stores.rows] = values[np.array([[h.stores for h in p] for p in own])].swapaxes(0, 1)
        units, stores = units.clip(min=0.0) + 0.0, stores.clip(min=0.0) + 0.0
        short = np.array([[values[held.short].sum() for held in period] for period in own]).T
        short[short < ROUNDING_MW] = 0.0
        names, signs = zip(*((call.reserve.name, call.reserve.sign) for call in self.calls), strict=True)
        costs = np.array([call.reserve.shortage_cost or 0.0 for call in self.calls])
        prices = [[self._price(solved, t, call, own[t]) for t in range(count)] for call in self.calls]
        return {
            "reserve_up_mw": units[np.greater(signs, 0)].sum(axis=0).tolist(),
            "reserve_down_mw": units[np.less(signs, 0)].sum(axis=0).tolist(),
            "reserves_mw": dict(zip(names, units.tolist(), strict=True)),
            "store_reserves_mw": dict(zip(names, stores.tolist(), strict=True)) if stores.size else {},
            "reserve_needs_mw": {
                c.reserve.name: [float(self._need_mw(c.reserve, t).sum()) for t in range(count)]
                for c in self.calls
            },
            "reserve_shortage_mw": {
                name: mw.tolist() for name, mw in zip(names, short, strict=True) if mw.any()
            },
            "reserve_prices": dict(zip(names, prices, strict=True)),
            "shortage_cost": self.horizon.hours * float(costs @ short @ self.horizon.weights),
            "warnings": [
                f"reserve {name!r} is up to {mw.max():.6g} MW short, first in period {np.argmax(mw > 0) + 1}"
                for name, mw in zip(names, short, strict=True)
                if mw.any()
            ],
        }

    def _sharing_ramps(self, sign: int) -> Reserve | None:
        """The slowest of a direction that counts in the ramps. The faster ones then do too."""
        return next((r for r, _, _ in reversed(self.calls) if r.sign == sign and r.shares_ramp), None)

    def _own_needs(self, reserve: Reserve) -> list[Need]:
        return [need for need in self.needs if need.product == reserve.name]

    def _need_mw(self, reserve: Reserve, period: int) -> Floats:
        """By bus row."""
        grid = self.horizon.grids[period]
        each = (grid.needs.mw[need.row] * load_shares(grid, need.buses) for need in self._own_needs(reserve))
        return sum(each, np.zeros(len(grid.buses.on)))

    def _add_point(
        self, builder: Builder, placed: PeriodColumns, moved_mw: Floats, buses: Ints, limits: Floats
    ) -> tuple[PeriodColumns, Ints]:
        """The network again, at no cost. Each unit feeds it by one column, and so does all else at a bus."""
        units, base = self._units.rows, placed.on_grid
        balance = self.network.add_balance(builder, placed.period, moved_mw).balance
        supply = Supply(base.grid, 0.0, replace(base.segments, unit=units), balance)
        label = RowLabel("output of {}", base.grid, "units", units)
        supply.outputs = builder.columns(label, *self._units.ranges_mw[:, placed.period])
        others = builder.columns(RowLabel("other power into {}", base.grid, "buses", buses), *limits)
        supply.inject(builder, np.r_[self._units.buses, buses], np.r_[supply.outputs, others])
        for at, columns, weights in (np.broadcast_arrays(*each) for each in base.reactive_injections):
            if self.network.counts_units:
                same = builder.columns("reactive power that stays", *builder.table(columns)[:2])
                supply.reactive_injections.append((at, same, weights))
        point: PeriodColumns = PeriodColumns(supply=supply, period=placed.period, hours=placed.hours)
        point.own.append(self.network.add_period(builder, point))
        return point, others

    def _add_holdings(
        self, builder: Builder, placed: PeriodColumns, reserve: Reserve, need_mw: Floats, faster: list[_Held]
    ) -> _Held:
        grid, weight = placed.on_grid.grid, placed.on_grid.weight
        units = self._units.add(builder, placed, reserve, [each.units for each in faster])
        stores = self._stores.add(builder, placed, reserve, [each.stores for each in faster])
        buses = self._short_buses if reserve.shortage_cost else no_columns()
        label = RowLabel("unmet need at {}", grid, "buses", buses)
        short = builder.columns(label, 0.0, need_mw[buses], weight * (reserve.shortage_cost or 0.0))
        placed.make_public(short)

        needs = self._own_needs(reserve) if self.own_share else []
        least = self.own_share * grid.needs.mw[[need.row for need in needs]]
        rows = builder.rows("the reserve that is held at home", least, np.inf)
        columns, at = np.r_[units, stores, short], np.r_[self._units.buses, self._stores.buses, buses]
        for row, need in zip(rows, needs, strict=True):
            builder.add(row, columns[need.buses[at]])
        return _Held(units, stores, short, rows)

    def _price(self, solved: Solved, period: int, call: Called, held: list[_Held]) -> float:
        """What one more MW of its need would cost, spread as the need is, or else as the load."""
        placed, duals, reserve = solved.periods[period], solved.solution.row_duals, call.reserve
        grid, need_mw = placed.on_grid.grid, self._need_mw(reserve, period)
        shares = need_mw / need_mw.sum() if need_mw.any() else load_shares(grid, grid.buses.on)
        moved = [c.reserve.name for c in self.calls[call.point - 1 :] if c.reserve.sign == reserve.sign]
        price = reserve.sign * sum(shares @ duals[placed.points[name].on_grid.balance] for name in moved)
        for row, need in zip(held[call.point - 1].at_home, self._own_needs(reserve), strict=False):
            price += self.own_share * duals[row] * shares[need.buses].sum()
        return min(float(price) / (placed.on_grid.weight or 1.0), reserve.shortage_cost or np.inf) + 0.0


@dataclass(frozen=True, eq=False)
class Untraded(Component[None]):
    """Says which needs and budgets a dispatch ignores, because its round does not trade their products."""

    warnings: Sequence[str]

    def read(self, solved: Solved, own: Sequence[None]) -> dict[str, Any]:
        return {"warnings": [*self.warnings]}


def _other_injections(supply: Supply, holds: Bools) -> _Terms:
    """By bus row: all but the outputs of the segments whose units may hold a reserve."""
    parts = [
        [table[~holds if each[1] is supply.outputs else ...] for table in np.broadcast_arrays(*each)]
        for each in supply.injections
    ]
    buses, columns, weights = (
        np.concatenate([no_columns(), *(p[i].ravel() for p in parts)]) for i in range(3)
    )
    return _Terms(buses, columns, weights.astype(float))


def _ranges(builder: Builder, terms: _Terms, count: int) -> Floats:
    """[least or most, sum]."""
    if not len(terms.columns):
        return np.zeros((2, count))
    ends = np.sort(
        np.where(terms.weights == 0, 0.0, builder.table(terms.columns)[:2]) * terms.weights, axis=0
    )
    return np.array([np.bincount(terms.owner, each, count) for each in ends])


def _add_moves(builder: Builder, called: Ints, before: _Terms, sign: int, held: _Terms) -> None:
    """called = before + sign * held."""
    rows = builder.rows("the move when a reserve is called", np.zeros(len(called)), 0.0)
    builder.add(rows, called, -1.0)
    builder.add(rows[before.owner], before.columns, before.weights)
    builder.add(rows[held.owner], held.columns, sign)
