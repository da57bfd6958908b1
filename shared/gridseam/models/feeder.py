"""A radial feeder under LinDistFlow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.arrays import Floats, Ints
from gridseam.errors import InputError
from gridseam.lp import Builder, Label, LinearProgram, Solution
from gridseam.models.base import PeriodColumns
from gridseam.models.grid_model import GridModel, limits_reached
from gridseam.models.radial import Tree
from gridseam.network import Boundary
from gridseam.offer import Coordinate

# An MVA limit is the inscribed regular 12-gon with a corner on the P axis: six pairs of opposite sides.
_SIDE_NORMALS = np.radians(15 + 30 * np.arange(6))
_APOTHEM = float(np.cos(np.radians(15)))
# Programs hold squared voltages times this, so that the solver's tolerance suits them.
_VOLTAGE_SCALE = 100.0


@dataclass(frozen=True, eq=False, kw_only=True)
class FeederModel(GridModel):
    """A feeder with DERs, reactive power, voltage and MVA limits. Its reference bus is the substation."""

    voltage_margin_pu: float = 0.0  # narrows both voltage limits, to cover what the linear model misses

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.voltage_margin_pu < 0.5:
            raise InputError(f"voltage_margin_pu is {self.voltage_margin_pu}: use 0 to 0.5, such as 0.005")

    @cached_property
    def tree(self) -> Tree:
        return Tree.of(self.grid)

    def dispatchable_units(self) -> Ints:
        units = self.grid.live_units()
        return np.asarray(units[units != self.tree.substation])

    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns:
        grid, tree = self.grid, self.tree
        if len(boundary.buses) > 1:
            raise InputError(
                f"{grid.name}: a feeder has one boundary, its substation: run this grid as an area"
            )
        follows = grid.buses.on & (np.arange(len(grid.buses.on)) != tree.root)
        load_mw, load_mvar = self.loads(period, boundary.periods)
        parts = self.add_real_balance(builder, load_mw, follows)
        real = parts["balance"]
        label = Label("reactive balance at bus {}", grid.buses.number)
        reactive = builder.rows(label, load_mvar, load_mvar, equation=follows)

        units = grid.live_units()
        label = Label("reactive output of unit {} at bus {}", units + 1, grid.units.bus[units])
        mvar = builder.columns(label, grid.units.min_mvar[units], grid.units.max_mvar[units])
        builder.add(reactive[grid.positions(grid.units.bus[units])], mvar)

        voltages = self._add_voltages(builder, follows)
        builder.add(real, voltages, -grid.buses.shunt_mw * grid.buses.on / _VOLTAGE_SCALE)
        builder.add(reactive, voltages, self._shunts_mvar() / _VOLTAGE_SCALE)
        flows = self._add_flows(builder, voltages)
        for balance, flow in zip((real, reactive), flows, strict=True):
            builder.add(balance[tree.ends], flow, [[-1.0], [1.0]])

        unlimited = np.full(len(boundary.buses), np.inf)
        export = builder.columns("export at the substation", -unlimited, unlimited)
        builder.add(real[tree.root], export, -1.0)
        parts |= {"mvar": mvar, "voltages": voltages, "flows": flows}
        return PeriodColumns(tuple(Coordinate("export", bus) for bus in boundary.buses), export, parts)

    def read_network(
        self, program: LinearProgram, solution: Solution, parts: dict[str, Ints]
    ) -> dict[str, Any]:
        grid, tree = self.grid, self.tree
        real, reactive = solution.values[parts["flows"]]
        flows, mvar = np.zeros(len(grid.branches.on)), np.zeros(len(grid.units.on))
        flows[grid.live_branches()] = real[tree.link] * tree.share
        mvar[grid.live_units()] = solution.values[parts["mvar"]]
        voltages = np.sqrt(solution.values[parts["voltages"]].clip(min=0) / _VOLTAGE_SCALE)
        sides = np.outer(np.cos(_SIDE_NORMALS), real) + np.outer(np.sin(_SIDE_NORMALS), reactive)
        full = tree.branches[np.abs(sides).max(axis=0) > self._ratings_mva() * _APOTHEM - 1e-6]
        binding = [
            f"voltage at bus {grid.buses.number[i]} at {voltages[i]:.4f} p.u."
            for i in limits_reached(program, solution, parts["voltages"])
        ]
        binding += [
            f"branch {i + 1} ({grid.branches.from_bus[i]}-{grid.branches.to_bus[i]}) "
            f"at its rating of {grid.branches.rating_mva[i]:g} MVA"
            for i in full
        ]
        return {
            "flows_mw": flows.tolist(),
            "generation_mvar": mvar.tolist(),
            "voltages_pu": voltages.tolist(),
            "binding": binding,
        }

    def _ratings_mva(self) -> Floats:
        """By link. The weakest of identical circuits limits them all."""
        ratings = np.full(len(self.tree.branches), np.inf)
        np.minimum.at(ratings, self.tree.link, self.grid.branches.rating_mva[self.grid.live_branches()])
        return np.asarray(ratings * self.tree.circuits)

    def _shunts_mvar(self) -> Floats:
        """By bus, at 1 p.u.: its own shunt, and half the charging of each branch there."""
        grid, live = self.grid, self.grid.live_branches()
        half = grid.branches.charging_pu[live] * grid.base_mva / 2
        shunts: Floats = grid.buses.shunt_mvar * grid.buses.on.astype(float)
        np.add.at(shunts, grid.positions(grid.branches.from_bus[live]), half / grid.branches.tap[live] ** 2)
        np.add.at(shunts, grid.positions(grid.branches.to_bus[live]), half)
        return shunts

    def _add_voltages(self, builder: Builder, follows: Any) -> Ints:
        buses, margin = self.grid.buses, self.voltage_margin_pu
        limits = np.stack([buses.min_voltage_pu + margin, buses.max_voltage_pu - margin]).clip(min=0)
        limits[:, ~follows] = 0.0
        limits[:, self.tree.root] = self.grid.units.voltage_pu[self.tree.substation]
        lower, upper = _VOLTAGE_SCALE * limits**2
        label = Label(f"{_VOLTAGE_SCALE:g} times the squared voltage at bus {{}}", buses.number)
        return builder.columns(label, lower, upper, state=follows)

    def _add_flows(self, builder: Builder, voltages: Ints) -> Ints:
        """v_from / tap^2 - v_to = 2 (r P + x Q), with (P, Q) inside the rating's polygon."""
        tree, table = self.tree, self.grid.branches
        names = np.stack([tree.branches + 1, table.from_bus[tree.branches], table.to_bus[tree.branches]])
        ratings = self._ratings_mva()
        # The polygon's corners imply these limits; they let presolve bound a sum of flows.
        real = builder.columns(Label("MW on branch {} ({}-{})", *names), -ratings, ratings, state=True)
        reactive = builder.columns(Label("Mvar on branch {} ({}-{})", *names), -ratings, ratings, state=True)

        zero = np.zeros(len(ratings))
        drops = builder.rows(Label("voltage drop on branch {} ({}-{})", *names), zero, zero, equation=True)
        builder.add(drops, voltages[tree.ends], np.stack([table.tap[tree.branches] ** -2.0, zero - 1]))
        per_mw = 2 * _VOLTAGE_SCALE / (self.grid.base_mva * tree.circuits)
        builder.add(drops, real, -per_mw * table.resistance_pu[tree.branches])
        builder.add(drops, reactive, -per_mw * table.reactance_pu[tree.branches])

        rated = np.repeat(np.flatnonzero(np.isfinite(ratings)), len(_SIDE_NORMALS))
        normals = np.resize(_SIDE_NORMALS, len(rated))
        reach = ratings[rated] * _APOTHEM
        sides = builder.rows(Label("MVA limit of branch {} ({}-{})", *names[:, rated]), -reach, reach)
        builder.add(sides, real[rated], np.cos(normals))
        builder.add(sides, reactive[rated], np.sin(normals))
        return np.stack([real, reactive])
