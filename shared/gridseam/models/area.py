"""A transmission area under the DC power flow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridseam.arrays import Floats, Ints
from gridseam.lp import Builder, Label, LinearProgram, Solution
from gridseam.models.base import PeriodColumns
from gridseam.models.grid_model import GridModel, limits_reached
from gridseam.network import Boundary
from gridseam.offer import Coordinate

# Programs hold angles in radians times this: MW across 1 p.u. of reactance on 100 MVA.
ANGLE_SCALE = 100.0


@dataclass(frozen=True, eq=False)
class AreaModel(GridModel):
    """An area with convex unit costs, unit limits and branch ratings. It may be in several pieces."""

    has_prices = True

    def dispatchable_units(self) -> Ints:
        return self.grid.live_units()

    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns:
        buses, live = self.grid.buses, self.grid.live_branches()
        ends = self.grid.positions(
            np.stack([self.grid.branches.from_bus[live], self.grid.branches.to_bus[live]])
        )
        exporting = self.live_positions(boundary.buses, "a tie")
        felt = self.live_positions(boundary.angle_buses, "a tie")
        reference = _reference_of_each_bus(len(buses.number), ends, felt)
        follows = reference != np.arange(len(reference))

        load_mw = self.loads(period, boundary.periods)[0] + buses.shunt_mw * buses.on
        parts = self.add_real_balance(builder, load_mw, follows)
        balance = parts["balance"]
        swing = np.where(follows, np.inf, 0.0)
        angles = builder.columns(
            Label("reference angle at bus {}", buses.number), -swing, swing, state=follows
        )
        flows = self._add_flows(builder, live, angles[ends])
        builder.add(balance[ends], flows, [[-1.0], [1.0]])
        parts |= {"flows": flows, "dc_lines": self._add_dc_lines(builder, balance)}

        unlimited = np.full(len(exporting), np.inf)
        exports = builder.columns(Label("export at bus {}", boundary.buses), -unlimited, unlimited)
        builder.add(balance[exporting], exports, -1.0)
        felt = felt[follows[felt]]
        radians = _add_radians(builder, angles[felt], buses.number[felt])
        coordinates = [Coordinate("export", bus) for bus in boundary.buses]
        coordinates += [
            Coordinate("angle", int(buses.number[i]), int(buses.number[reference[i]])) for i in felt
        ]
        return PeriodColumns(tuple(coordinates), np.concatenate([exports, radians]), parts)

    def read_network(
        self, program: LinearProgram, solution: Solution, parts: dict[str, Ints]
    ) -> dict[str, Any]:
        flows = np.zeros(len(self.grid.branches.on))
        flows[self.grid.live_branches()] = solution.values[parts["flows"]]
        lines = np.concatenate([parts["flows"], parts["dc_lines"]])
        return {
            "flows_mw": flows.tolist(),
            "dc_lines_mw": solution.values[parts["dc_lines"]].tolist(),
            "bus_prices": (solution.row_duals[parts["balance"]] * self.grid.buses.on + 0.0).tolist(),
            "binding": [
                f"{program.column_names[int(column)]} at {solution.values[column]:.6g} MW"
                for column in lines[limits_reached(program, solution, lines)]
            ],
        }

    def _add_flows(self, builder: Builder, live: Ints, end_angles: Ints) -> Ints:
        """flow = (from angle - to angle - shift) / reactance. Without reactance, the angles are tied."""
        branches = self.grid.branches
        reactance = branches.reactance_pu[live] * branches.tap[live] * ANGLE_SCALE / self.grid.base_mva
        rigid = reactance == 0
        susceptance = 1 / np.where(rigid, 1.0, reactance)
        shift = _scaled(branches.shift_deg[live])
        by_angle = (
            _scaled(np.stack([branches.min_angle_deg[live], branches.max_angle_deg[live]])) - shift
        ) * susceptance
        lower = np.maximum(-branches.rating_mva[live], np.where(rigid, -np.inf, by_angle.min(axis=0)))
        upper = np.minimum(branches.rating_mva[live], np.where(rigid, np.inf, by_angle.max(axis=0)))
        names = (live + 1, branches.from_bus[live], branches.to_bus[live])
        flows = builder.columns(Label("flow on branch {} ({}-{})", *names), lower, upper, state=True)
        label = Label("flow equation of branch {} ({}-{})", *names)
        rows = builder.rows(label, susceptance * shift, susceptance * shift, equation=True)
        builder.add(rows, end_angles, np.stack([susceptance, -susceptance]))
        builder.add(rows[~rigid], flows[~rigid], -1.0)
        return flows

    def _add_dc_lines(self, builder: Builder, balance: Ints) -> Ints:
        columns = []
        for number, line in enumerate(self.grid.dc_lines, start=1):
            ends = self.grid.positions(np.array([line.from_bus, line.to_bus]))
            on = line.on and self.grid.buses.on[ends].all()
            name = f"dc line {number} ({line.from_bus}-{line.to_bus})"
            limits = (line.min_mw, line.max_mw) if on else (0.0, 0.0)
            flow = builder.columns(f"flow on {name}", *limits, self.cost_scale * line.cost_per_mwh)
            builder.add(balance[ends], flow, [-1.0, 1 - line.loss_share])
            if on and line.loss_mw:
                builder.add(
                    balance[ends[1]], builder.columns(f"loss of {name}", line.loss_mw, line.loss_mw), -1.0
                )
            columns.append(flow[0])
        return np.array(columns, dtype=np.int64)


def _scaled(degrees: Floats) -> Floats:
    return np.radians(degrees) * ANGLE_SCALE


def _reference_of_each_bus(count: int, ends: Ints, preferred: Ints) -> Ints:
    """For each bus, the bus whose angle is 0 in its piece: the first preferred one there, if any."""
    graph = sparse.coo_array((np.ones(ends.shape[1]), (ends[0], ends[1])), shape=(count, count))
    _, piece = connected_components(graph, directed=False)
    candidates = np.concatenate([preferred, np.arange(count)])
    _, first = np.unique(piece[candidates], return_index=True)
    return candidates[first][piece]


def _add_radians(builder: Builder, angles: Ints, numbers: Ints) -> Ints:
    zero = np.zeros(len(angles))
    radians = builder.columns(Label("angle at bus {}", numbers), zero - np.inf, zero + np.inf, state=True)
    rows = builder.rows(Label("definition of the angle at bus {}", numbers), zero, zero, equation=True)
    builder.add(rows, radians, ANGLE_SCALE)
    builder.add(rows, angles, -1.0)
    return radians
