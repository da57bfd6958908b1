"""What every feeder has, whatever its power flow: a substation, and reactive power at each bus."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import Fault, InputError
from gridseam.grids.grid import Grid
from gridseam.lp import Builder
from gridseam.models.component import PeriodColumns, Solved
from gridseam.models.labels import RowLabel, describe
from gridseam.models.networks.base import GridNetwork
from gridseam.models.networks.radial import Infeeds
from gridseam.models.supply import Supply

_ANY_MVAR = 1e4
# A limit that is tolerated gives way by this much more, in p.u. or as a share, so that there is an inside.
_ROOM = 1e-5


@dataclass(frozen=True, eq=False)
class FeederParts:
    """One period's units and stores, which stand in the balance rows of their buses."""

    supply: Supply
    reactive: Ints  # rows, by bus row
    mvar: Ints  # columns, by unit row; -1 for a unit that is off
    exports: Ints  # by infeed bus
    lindistflow: tuple[Ints, Ints] | None = None  # voltages by bus row, and flows as [MW or Mvar, link]


@dataclass(frozen=True, eq=False)
class Substation(GridNetwork[FeederParts]):
    """All of a feeder's network but its branches."""

    infeeds: Infeeds
    parents: Sequence[int]  # the boundary's buses

    @cached_property
    def follows(self) -> Bools:
        """The buses whose voltage is not given."""
        return self.horizon.grid.buses.on & ~self.horizon.grid.buses.reference

    def demand(self, grid: Grid) -> tuple[Floats, Bools]:
        return grid.buses.load_mw, self.follows

    def add_period(self, builder: Builder, placed: PeriodColumns) -> FeederParts:
        supply = placed.on_grid
        if len(self.parents) > 1:
            cause = f"a feeder has one boundary, its substation, and this one has {len(self.parents)}"
            raise InputError(Fault(cause, "give it one parent", source=supply.grid.name))
        reactive, mvar = _add_reactive_balance(
            builder, supply.grid, self.follows, self.horizon.may_run[placed.period]
        )
        supply.reactive_balance = reactive
        for buses, columns, weights in supply.reactive_injections:
            builder.add(reactive[buses], columns, weights)
        reach = np.full(len(self.infeeds.buses), np.inf if self.parents else 0.0)
        exports = builder.columns("export at the substation", -reach, reach)
        builder.add(supply.balance[self.infeeds.buses], exports, -1.0)
        placed.parts = parts = FeederParts(supply, reactive, mvar, exports)
        _add_power_factor_limits(builder, parts)
        placed.coordinates = tuple(map(Coordinate.export, self.parents))
        placed.columns = exports[: len(self.parents)]
        return parts

    def link_periods(
        self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[FeederParts]
    ) -> None:
        """A unit that its switch turns off gives no reactive power either."""
        for parts in own:
            units, grid = np.flatnonzero(parts.supply.switches >= 0), parts.supply.grid
            columns, label = parts.mvar[units], RowLabel("reactive output of {}", grid, "units", units)
            least, most = (each.clip(-_ANY_MVAR, _ANY_MVAR) for each in builder.table(columns)[:2])
            builder.amend(columns, lower=least.clip(max=0.0), upper=most.clip(min=0.0))
            for sign, limit in ((-1.0, least), (1.0, most)) if len(units) else ():
                rows = builder.rows(label, -np.inf, 0 * limit)
                builder.add(rows, [columns, parts.supply.switches[units]], [sign + 0 * limit, -sign * limit])

    def read(self, solved: Solved, own: Sequence[FeederParts]) -> dict[str, Any]:
        values = solved.solution.values
        return {"generation_mvar": [np.where(each.mvar < 0, 0.0, values[each.mvar]).tolist() for each in own]}


def idle_outputs(grid: Grid) -> Any:
    """Complex, by unit row: as near to nothing as its limits allow."""
    units = grid.units
    return np.clip(0, units.min_mw, units.max_mw) + 1j * np.clip(0, units.min_mvar, units.max_mvar)


def giving_way(grid: Grid, voltages_pu: Floats, branches: Ints, loading: Floats, margin_pu: float) -> Grid:
    """With limits that allow these voltages, and these shares of some branches' ratings."""
    ratings, room = grid.branches.rating_mva.copy(), margin_pu + _ROOM
    ratings[branches] *= np.maximum(loading + _ROOM, 1.0)
    buses = replace(
        grid.buses,
        min_voltage_pu=np.minimum(grid.buses.min_voltage_pu, voltages_pu - room),
        max_voltage_pu=np.maximum(grid.buses.max_voltage_pu, voltages_pu + room),
    )
    return replace(grid, buses=buses, branches=replace(grid.branches, rating_mva=ratings))


def reached(grid: Grid, voltages_pu: Sequence[float], buses: Ints, branches: Ints) -> list[str]:
    """The words for these rows, which stand at a limit."""
    return [f"voltage at {describe(grid, 'buses', i)} at {voltages_pu[i]:.4f} p.u." for i in buses] + [
        f"{describe(grid, 'branches', i)} at its rating of {grid.branches.rating_mva[i]:g} MVA"
        for i in branches
    ]


def _add_reactive_balance(builder: Builder, grid: Grid, follows: Bools, on: Bools) -> tuple[Ints, Ints]:
    """One row per bus: `units + ... = load`. Also returns each unit's column."""
    load, table, live = grid.buses.load_mvar, grid.units, grid.live_units()
    label = RowLabel("reactive balance at {}", grid, "buses", np.arange(len(load)))
    rows, mvar = builder.rows(label, load, load, equation=follows), np.full(len(table.on), -1)
    label = RowLabel("reactive output of {}", grid, "units", live)
    mvar[live] = builder.columns(
        label, *(np.where(on, each, 0.0)[live] for each in (table.min_mvar, table.max_mvar))
    )
    builder.add(rows[grid.positions(table.bus[live])], mvar[live])
    return rows, mvar


def add_unit_rows(
    builder: Builder, parts: FeederParts, rows: Ints, units: Ints, per_mw: Floats, per_mvar: Floats
) -> None:
    """Add `per_mw * P + per_mvar * Q` of each unit to its row. The units are sorted."""
    owner = parts.supply.segments.unit
    mine = np.isin(owner, units)
    which = np.searchsorted(units, owner[mine])
    builder.add(rows[which], parts.supply.outputs[mine], np.broadcast_to(per_mw, len(units))[which])
    builder.add(rows, parts.mvar[units], per_mvar)


def units_where(parts: FeederParts, chosen: Bools) -> Ints:
    """The rows of those DERs that are chosen."""
    return np.intersect1d(parts.supply.segments.unit, np.flatnonzero(chosen))


def _add_power_factor_limits(builder: Builder, parts: FeederParts) -> None:
    """|Q| <= |P| tan(acos(power factor))."""
    grid, table = parts.supply.grid, parts.supply.grid.units
    units = units_where(parts, table.min_power_factor > 0)
    slope = np.tan(np.arccos(table.min_power_factor[units])) * np.where(table.min_mw[units] < 0, -1, 1)
    for sign in (1.0, -1.0) if len(units) else ():
        rows = builder.rows(RowLabel("power factor of {}", grid, "units", units), 0 * slope, np.inf)
        add_unit_rows(builder, parts, rows, units, slope, np.array(sign))
