"""The branches of a radial feeder under LinDistFlow, which leaves out losses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.text import in_periods
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.grid import Grid
from gridseam.lp import Builder, solve
from gridseam.models.component import PeriodColumns, Solved
from gridseam.models.labels import RowLabel
from gridseam.models.networks.radial import Tree
from gridseam.models.networks.substation import (
    FeederParts,
    Substation,
    add_unit_rows,
    giving_way,
    idle_outputs,
    reached,
    units_where,
)
from gridseam.models.supply import Supply

# An MVA limit is the inscribed regular 12-gon with a corner on the P axis: six pairs of opposite sides.
_SIDE_NORMALS = np.radians(15 + 30 * np.arange(6))
_APOTHEM = float(np.cos(np.radians(15)))
# Programs hold squared voltages times this, so that the solver's tolerance suits them.
_VOLTAGE_SCALE = 100.0


@dataclass(frozen=True, eq=False)
class LinDistFlow(Substation):
    tree: Tree
    voltage_margin_pu: float
    tolerate_breaches: bool = False

    def add_period(self, builder: Builder, placed: PeriodColumns) -> FeederParts:
        parts, grid = super().add_period(builder, placed), self._limits[placed.period]
        _add_unit_polygons(builder, parts)
        voltages = self._add_voltages(builder, grid)
        _add_shunts(builder, parts, voltages)
        flows = _add_flows(builder, parts, self.tree, grid)
        _add_voltage_drops(builder, grid, self.tree, voltages, flows)
        _add_branch_polygons(builder, grid, self.tree, flows)
        return replace(parts, lindistflow=(voltages, flows))

    def read(self, solved: Solved, own: Sequence[FeederParts]) -> dict[str, Any]:
        values, flows, voltages, binding = solved.solution.values, [], [], []
        for parts, placed in zip(own, solved.periods, strict=True):
            grid = self._limits[placed.period]
            assert parts.lindistflow
            tree, (squares, links) = self.tree, parts.lindistflow
            mw = np.zeros(len(grid.branches.on))
            mw[grid.live_branches()] = values[links[0]][tree.link] * tree.share
            flows.append(mw.tolist())
            voltages.append(np.sqrt(values[squares].clip(min=0) / _VOLTAGE_SCALE).tolist())
            full = _reach_mva(values[links]) > tree.ratings_mva(grid) * _APOTHEM - ROUNDING_MW
            at_limit = solved.at_limits(squares)
            binding.append(reached(grid, voltages[-1], at_limit, tree.branches[full]))
        found: dict[str, Any] = {"flows_mw": flows, "voltages_pu": voltages, "binding": binding}
        if broken := [t for t, grid in enumerate(self.horizon.grids) if self._limits[t] is not grid]:
            when = f" {in_periods(broken)}" if len(self._limits) > 1 else ""
            found["warnings"] = [
                f"limits that are broken{when} with the DERs idle are tolerated, and no worse"
            ]
        return super().read(solved, own) | found

    @cached_property
    def _limits(self) -> list[Grid]:
        """Each period's grid, with the limits that a dispatch must keep to."""
        grids = self.horizon.grids
        return list(map(self._tolerating, range(len(grids)))) if self.tolerate_breaches else grids

    def _tolerating(self, period: int) -> Grid:
        """Solves the network with the DERs idle and no limits. It is the same grid if none is broken."""
        grid, tree, builder = self.horizon.grids[period], self.tree, Builder()
        idle, units, count = idle_outputs(grid), self.horizon.units, len(grid.buses.on)
        loads, sources = grid.buses.load_mw + 1j * grid.buses.load_mvar, self.infeeds.buses
        np.subtract.at(loads, grid.positions(grid.units.bus[units]), idle[units])
        free = np.where(np.isin(np.arange(count), sources), np.inf, 0.0)
        real, reactive = (
            builder.rows("a balance", part - free, part + free) for part in (loads.real, loads.imag)
        )
        wide = giving_way(grid, np.zeros(count), tree.branches[:0], np.empty(0), self.voltage_margin_pu)
        wide = giving_way(wide, np.full(count, 10.0), grid.live_branches(), np.array(np.inf), 0.0)
        parts = FeederParts(Supply(wide, 0.0, self.horizon.segments[period], real), reactive, units, sources)
        voltages, flows = self._add_voltages(builder, wide), _add_flows(builder, parts, tree, wide)
        _add_shunts(builder, parts, voltages)
        _add_voltage_drops(builder, wide, tree, voltages, flows)
        values, margin = solve(builder.build()).values, self.voltage_margin_pu
        pu = np.sqrt(values[voltages].clip(min=0) / _VOLTAGE_SCALE)
        loading = _reach_mva(values[flows]) / _APOTHEM / tree.ratings_mva(grid)
        inside = (grid.buses.min_voltage_pu + margin <= pu) & (pu <= grid.buses.max_voltage_pu - margin)
        if inside[self.follows].all() and (loading <= 1).all():
            return grid
        return giving_way(grid, pu, grid.live_branches(), loading[tree.link], margin)

    def _add_voltages(self, builder: Builder, grid: Grid) -> Ints:
        buses, margin = grid.buses, self.voltage_margin_pu
        limits = np.stack([buses.min_voltage_pu + margin, buses.max_voltage_pu - margin]).clip(min=0)
        limits[:, ~self.follows] = 0.0
        limits[:, self.infeeds.buses] = self.infeeds.voltage_pu
        template = f"{_VOLTAGE_SCALE:g} times the squared voltage at {{}}"
        label = RowLabel(template, grid, "buses", np.arange(len(buses.on)))
        return builder.columns(label, *_VOLTAGE_SCALE * limits**2, state=self.follows)


def _reach_mva(flows: Floats) -> Floats:
    """How far each of [MW or Mvar, link] reaches towards a side of its polygon."""
    return np.asarray(
        np.abs(np.column_stack([np.cos(_SIDE_NORMALS), np.sin(_SIDE_NORMALS)]) @ flows).max(axis=0)
    )


def _add_unit_polygons(builder: Builder, parts: FeederParts) -> None:
    grid = parts.supply.grid
    units = units_where(parts, np.isfinite(grid.units.max_mva))
    reach = grid.units.max_mva[units] * _APOTHEM
    for normal in _SIDE_NORMALS if len(units) else ():
        rows = builder.rows(RowLabel("MVA limit of {}", grid, "units", units), -reach, reach)
        add_unit_rows(builder, parts, rows, units, np.cos(normal), np.sin(normal))


def _add_shunts(builder: Builder, parts: FeederParts, voltages: Ints) -> None:
    """They scale with the squared voltage. A bus has its own, and half the charging of each branch there."""
    grid, live = parts.supply.grid, parts.supply.grid.live_branches()
    half = grid.branches.charging_pu[live] * grid.base_mva / 2
    mvar = grid.buses.shunt_mvar * grid.buses.on.astype(float)
    np.add.at(mvar, grid.positions(grid.branches.from_bus[live]), half / grid.branches.tap[live] ** 2)
    np.add.at(mvar, grid.positions(grid.branches.to_bus[live]), half)
    builder.add(parts.supply.balance, voltages, -grid.buses.shunt_mw * grid.buses.on / _VOLTAGE_SCALE)
    builder.add(parts.reactive, voltages, mvar / _VOLTAGE_SCALE)


def _add_flows(builder: Builder, parts: FeederParts, tree: Tree, grid: Grid) -> Ints:
    """What leaves one bus enters the other. The polygon implies the limits, but presolve can use them."""
    ratings, flows = tree.ratings_mva(grid), []
    for unit, balance in (("MW", parts.supply.balance), ("Mvar", parts.reactive)):
        label = RowLabel(f"{unit} on {{}}", grid, "branches", tree.branches)
        flows.append(builder.columns(label, -ratings, ratings, state=True))
        builder.add(balance[tree.ends], flows[-1], [[-1.0], [1.0]])
    return np.stack(flows)


def _add_voltage_drops(builder: Builder, grid: Grid, tree: Tree, voltages: Ints, flows: Ints) -> None:
    """v_from / tap^2 - v_to = 2 (r P + x Q)."""
    table, zero = grid.branches, np.zeros(len(tree.branches))
    rows = builder.rows(
        RowLabel("voltage drop on {}", grid, "branches", tree.branches), zero, zero, equation=True
    )
    builder.add(rows, voltages[tree.ends], np.stack([table.tap[tree.branches] ** -2.0, zero - 1]))
    impedance = np.stack([table.resistance_pu, table.impedance_pu.imag])[:, tree.branches]
    builder.add(rows, flows, -2 * _VOLTAGE_SCALE / (grid.base_mva * tree.circuits) * impedance)


def _add_branch_polygons(builder: Builder, grid: Grid, tree: Tree, flows: Ints) -> None:
    ratings = tree.ratings_mva(grid)
    rated = np.repeat(np.flatnonzero(np.isfinite(ratings)), len(_SIDE_NORMALS))
    normals, reach = np.resize(_SIDE_NORMALS, len(rated)), ratings[rated] * _APOTHEM
    rows = builder.rows(RowLabel("MVA limit of {}", grid, "branches", tree.branches[rated]), -reach, reach)
    builder.add(rows, flows[:, rated], np.stack([np.cos(normals), np.sin(normals)]))
