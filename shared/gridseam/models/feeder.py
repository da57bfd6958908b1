"""A feeder: its DERs and substation, and its network under LinDistFlow. `gridseam.ac` has the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gridseam.ac.libraries import require
from gridseam.ac.settings import ac_faults
from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import Fault, InputError
from gridseam.core.network import Boundary
from gridseam.grids.chords import with_reach
from gridseam.grids.grid import Grid, TapChanger
from gridseam.lp import Builder, LinearProgram, Solution
from gridseam.models.base import Dispatch, Nonlinear, PeriodColumns, limits_reached
from gridseam.models.grid_model import GridModel
from gridseam.models.labels import RowLabel, describe
from gridseam.models.networks.radial import USE_AC, Infeeds, Tree
from gridseam.models.supply import Supply

# An MVA limit is the inscribed regular 12-gon with a corner on the P axis: six pairs of opposite sides.
_SIDE_NORMALS = np.radians(15 + 30 * np.arange(6))
_APOTHEM = float(np.cos(np.radians(15)))
# Programs hold squared voltages times this, so that the solver's tolerance suits them.
_VOLTAGE_SCALE = 100.0

_NOTES = {
    "linear": f"A linear feeder leaves out losses, so its real exchange and voltages differ: {USE_AC} to "
    "include them.",
    "ac": "An AC feeder's dispatch is checked by a power flow. Its offer joins local optima, and it is not "
    "proved that none is cheaper: the round has no lower bound, and its gap is unknown.",
}


@dataclass(frozen=True, eq=False)
class FeederParts:
    """One period's units and stores, which stand in the balance rows of their buses."""

    supply: Supply
    reactive: Ints  # rows, by bus row
    mvar: Ints  # columns, by unit row; -1 for a unit that is off
    exports: Ints  # by infeed bus
    lindistflow: tuple[Ints, Ints] | None = None  # voltages by bus row, and flows as [MW or Mvar, link]


@dataclass(frozen=True, eq=False, kw_only=True)
class FeederModel(GridModel):
    """A feeder with DERs, reactive power, voltage and branch limits. Its reference bus is the substation."""

    voltage_margin_pu: float = 0.0  # narrows both voltage limits
    power_flow: Literal["linear", "ac"] = "linear"
    tap_changers: bool | Sequence[TapChanger] = False  # those that it may move; True: the grid's own
    joint_infeeds: bool = False  # several reference buses hang on one bus of the grid above

    _binding = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.power_flow == "ac":
            require("qdldl")
            require("power_grid_model")

    @cached_property
    def infeeds(self) -> Infeeds:
        return Infeeds.of(self.grid, joint=self.joint_infeeds)

    @cached_property
    def tree(self) -> Tree:
        return Tree.of(self.grid, int(self.infeeds.buses[0]))

    @cached_property
    def changers(self) -> Sequence[TapChanger]:
        """Those that it moves."""
        given = self.grid.tap_changers if self.tap_changers is True else self.tap_changers or ()
        live = self.grid.live_branches() + 1
        return [changer for changer in given if changer.branch in live]

    def dispatchable_units(self) -> Ints:
        if self.power_flow == "linear":
            _ = self.tree  # refuses a mesh before anything is built
        return np.setdiff1d(self.grid.live_units(), self.infeeds.units)

    def nonlinear(self) -> Nonlinear | None:
        if self.power_flow == "linear":
            return None
        from gridseam.ac.physics import AcPhysics  # it builds on this module

        return AcPhysics(self)

    def notes(self) -> list[str]:
        return [*super().notes(), _NOTES[self.power_flow]]

    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns[FeederParts]:
        if self.power_flow == "ac":
            cause = "an AC feeder is no linear program, so it cannot be held whole"
            raise InputError(Fault(cause, "project it, and pass its offer", source=self.grid.name))
        placed = self.add_devices(builder, boundary, period)
        parts, tree = placed.parts, self.tree
        _add_unit_polygons(builder, parts)
        voltages = self._add_voltages(builder, parts.supply.grid)
        _add_shunts(builder, parts, voltages)
        flows = _add_flows(builder, parts, tree)
        _add_voltage_drops(builder, parts.supply.grid, tree, voltages, flows)
        _add_branch_polygons(builder, parts.supply.grid, tree, flows)
        return replace(placed, parts=replace(parts, lindistflow=(voltages, flows)))

    def add_devices(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns[FeederParts]:
        """All but the network, which is all that `linear` and `ac` do not share."""
        if len(boundary.buses) > 1:
            cause = f"a feeder has one boundary, its substation, and this one has {len(boundary.buses)}"
            raise InputError(Fault(cause, "give it one parent", source=self.grid.name))
        horizon = self.horizon(boundary)
        grid = horizon.grids[period]
        supply = horizon.add_supply(builder, period, grid.buses.load_mw, self._follows)
        reactive, mvar = _add_reactive_balance(builder, grid, self._follows)
        reach = np.full(len(self.infeeds.buses), np.inf if boundary.buses else 0.0)
        exports = builder.columns("export at the substation", -reach, reach)
        builder.add(supply.balance[self.infeeds.buses], exports, -1.0)
        parts = FeederParts(supply, reactive, mvar, exports)
        _add_power_factor_limits(builder, parts)
        coordinates = tuple(map(Coordinate.export, boundary.buses))
        return PeriodColumns(coordinates, exports[: len(coordinates)], parts, supply)

    def connected(self, grid: Grid, boundary: Boundary) -> Grid:
        """Its boundary goes by the number of the parent's bus, but lies at its own substation."""
        limit = max((max(-low, high) for low, high in boundary.export_limits_mw()), default=0.0)
        return with_reach(grid, dict.fromkeys(grid.buses.number[self.infeeds.buses].tolist(), limit))

    def read_network(
        self, program: LinearProgram, solution: Solution, periods: Sequence[PeriodColumns[FeederParts]]
    ) -> Dispatch:
        mvar = [np.where(p.parts.mvar < 0, 0.0, solution.values[p.parts.mvar]).tolist() for p in periods]
        flows, voltages, binding = [], [], []
        for parts in (period.parts for period in periods):
            if parts.lindistflow is None:
                continue
            grid, tree, (squares, links) = parts.supply.grid, self.tree, parts.lindistflow
            mw = np.zeros(len(grid.branches.on))
            mw[grid.live_branches()] = solution.values[links[0]][tree.link] * tree.share
            flows.append(mw.tolist())
            voltages.append(np.sqrt(solution.values[squares].clip(min=0) / _VOLTAGE_SCALE).tolist())
            sides = np.column_stack([np.cos(_SIDE_NORMALS), np.sin(_SIDE_NORMALS)]) @ solution.values[links]
            full = np.abs(sides).max(axis=0) > tree.ratings_mva(grid) * _APOTHEM - 1e-6
            at_limit = limits_reached(program, solution, squares)
            binding.append(reached(grid, voltages[-1], at_limit, tree.branches[full]))
        return Dispatch(cost=0.0, generation_mvar=mvar, flows_mw=flows, voltages_pu=voltages, binding=binding)

    @cached_property
    def _follows(self) -> Bools:
        """The buses whose voltage is not given."""
        return self.grid.buses.on & ~self.grid.buses.reference

    def _add_voltages(self, builder: Builder, grid: Grid) -> Ints:
        buses, margin = grid.buses, self.voltage_margin_pu
        limits = np.stack([buses.min_voltage_pu + margin, buses.max_voltage_pu - margin]).clip(min=0)
        limits[:, ~self._follows] = 0.0
        limits[:, self.infeeds.buses] = self.infeeds.voltage_pu
        template = f"{_VOLTAGE_SCALE:g} times the squared voltage at {{}}"
        label = RowLabel(template, grid, "buses", np.arange(len(buses.on)))
        return builder.columns(label, *_VOLTAGE_SCALE * limits**2, state=self._follows)

    def _setting_faults(self) -> Iterator[Fault]:
        yield from super()._setting_faults()
        if not 0 <= self.voltage_margin_pu < 0.5:
            yield Fault(f"voltage_margin_pu is {self.voltage_margin_pu}", "use 0 to 0.5, such as 0.005")
        yield from ac_faults(self.grid, self.power_flow, self.tap_changers, self.joint_infeeds)


def reached(grid: Grid, voltages_pu: Sequence[float], buses: Ints, branches: Ints) -> list[str]:
    """The words for these rows, which stand at a limit."""
    return [f"voltage at {describe(grid, 'buses', i)} at {voltages_pu[i]:.4f} p.u." for i in buses] + [
        f"{describe(grid, 'branches', i)} at its rating of {grid.branches.rating_mva[i]:g} MVA"
        for i in branches
    ]


def _add_reactive_balance(builder: Builder, grid: Grid, follows: Bools) -> tuple[Ints, Ints]:
    """One row per bus: `units + ... = load`. Also returns each unit's column."""
    load, table, live = grid.buses.load_mvar, grid.units, grid.live_units()
    label = RowLabel("reactive balance at {}", grid, "buses", np.arange(len(load)))
    rows, mvar = builder.rows(label, load, load, equation=follows), np.full(len(table.on), -1)
    label = RowLabel("reactive output of {}", grid, "units", live)
    mvar[live] = builder.columns(label, table.min_mvar[live], table.max_mvar[live])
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


def _add_flows(builder: Builder, parts: FeederParts, tree: Tree) -> Ints:
    """What leaves one bus enters the other. The polygon implies the limits, but presolve can use them."""
    grid, flows = parts.supply.grid, []
    ratings = tree.ratings_mva(grid)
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
    impedance = np.stack([table.resistance_pu, table.reactance_pu])[:, tree.branches]
    builder.add(rows, flows, -2 * _VOLTAGE_SCALE / (grid.base_mva * tree.circuits) * impedance)


def _add_branch_polygons(builder: Builder, grid: Grid, tree: Tree, flows: Ints) -> None:
    ratings = tree.ratings_mva(grid)
    rated = np.repeat(np.flatnonzero(np.isfinite(ratings)), len(_SIDE_NORMALS))
    normals, reach = np.resize(_SIDE_NORMALS, len(rated)), ratings[rated] * _APOTHEM
    rows = builder.rows(RowLabel("MVA limit of {}", grid, "branches", tree.branches[rated]), -reach, reach)
    builder.add(rows, flows[:, rated], np.stack([np.cos(normals), np.sin(normals)]))
