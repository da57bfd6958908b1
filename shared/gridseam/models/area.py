"""A transmission area under the DC power flow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.coordinates import Coordinate
from gridseam.core.network import Boundary
from gridseam.grids.grid import Grid
from gridseam.grids.infeeds import tied_in
from gridseam.grids.series import by_period
from gridseam.lp import Builder, LinearProgram, Solution
from gridseam.models.base import BranchLists, Dispatch, PeriodColumns, limits_reached
from gridseam.models.grid_model import GridModel
from gridseam.models.labels import RowLabel
from gridseam.models.supply import Supply

# Programs hold angles in radians times this: MW across 1 p.u. of reactance on 100 MVA.
ANGLE_SCALE = 100.0


@dataclass(frozen=True, eq=False)
class _Topology:
    live: Ints  # branch rows
    ends: Ints  # [from or to, live branch]: bus rows
    piece: Ints  # by bus row

    def references(self, preferred: Ints) -> Ints:
        """For each bus, the bus whose angle is 0 in its piece: the first preferred one there, if any."""
        candidates = np.concatenate([preferred, np.arange(len(self.piece))])
        _, first = np.unique(self.piece[candidates], return_index=True)
        return candidates[first][self.piece]


@dataclass(frozen=True, eq=False, kw_only=True)
class AreaModel(GridModel):
    """An area with convex unit costs, unit limits and branch ratings. It may be in several pieces."""

    has_prices = True

    outages: Sequence[str] | None = None  # under N-1: the branches that may fail, by name; None is all
    monitored: Sequence[str] | None = None  # and those that must then hold

    def dispatchable_units(self) -> Ints:
        return self.grid.live_units()

    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns[Ints]:
        """Its parts are the flows on the dc lines."""
        horizon, topology = self.horizon(boundary), self._topology
        grid = horizon.grids[period]
        exporting = self.live_positions(boundary.buses, "a tie")
        felt = self.live_positions(boundary.angle_buses, "a tie")
        reference = topology.references(felt)
        follows = reference != np.arange(len(reference))

        supply = horizon.add_supply(
            builder, period, grid.buses.load_mw + grid.buses.shunt_mw * grid.buses.on, follows
        )
        angles = _add_angles(builder, grid, follows)
        flows = _add_flow_limits(builder, supply, topology)
        _add_flow_equations(builder, grid, topology, flows, angles)
        dc_lines = _add_dc_lines(builder, supply, self.cost_scale)
        exports = _add_exports(builder, supply, exporting)
        radians = _add_boundary_angles(builder, grid, angles, felt[follows[felt]])

        number = grid.buses.number
        coordinates = [Coordinate.export(bus) for bus in boundary.buses]
        coordinates += [
            Coordinate.angle(int(number[i]), int(number[reference[i]])) for i in felt[follows[felt]]
        ]
        return PeriodColumns(tuple(coordinates), np.concatenate([exports, radians]), dc_lines, supply, flows)

    def read_network(
        self, program: LinearProgram, solution: Solution, periods: Sequence[PeriodColumns[Ints]]
    ) -> Dispatch:
        values = solution.values
        flows = np.zeros((len(periods), len(self.grid.branches.on)))
        flows[:, self._topology.live] = [values[period.flows] for period in periods]
        prices = [
            solution.row_duals[p.supply.balance] / (p.supply.weight or 1.0) for p in periods if p.supply
        ]
        lines = [np.concatenate([period.flows, period.parts]) for period in periods]
        return Dispatch(
            cost=0.0,
            flows_mw=flows.tolist(),
            dc_lines_mw=[values[period.parts].tolist() for period in periods],
            bus_prices=(np.array(prices) * self.grid.buses.on + 0.0).tolist(),
            binding=[
                [
                    f"{program.column_names[column]} at {values[column]:.6g} MW"
                    for column in each[limits_reached(program, solution, each)].tolist()
                ]
                for each in lines
            ],
        )

    def connected(self, grid: Grid, boundary: Boundary) -> Grid:
        return super().connected(tied_in(grid, _tie_buses(boundary)), boundary)

    def warnings(self, boundary: Boundary) -> list[str]:
        return list(self.horizon(boundary).grid.notes[len(self.grid.notes) :])

    def branch_lists(self) -> BranchLists:
        return BranchLists(self.grid, self.outages, self.monitored)

    def sizes_mw(self) -> Floats:
        grid, table = self.grid, self.grid.branches
        shift, rating = (
            np.abs(by_period(grid, "branches", key)).max(axis=0) for key in ("shift_deg", "rating_mva")
        )
        driven = driven_mw(shift, table.reactance_pu * table.tap / grid.base_mva, rating)
        links = np.abs([by_period(grid, "dc_lines", key) for key in ("min_mw", "max_mw")]).max(axis=(0, 1))
        return np.hstack(
            [super().sizes_mw(), driven[self._topology.live], links[[line.on for line in grid.dc_lines]]]
        )

    @cached_property
    def _topology(self) -> _Topology:
        grid, live = self.grid, self.grid.live_branches()
        ends = grid.positions(np.stack([grid.branches.from_bus[live], grid.branches.to_bus[live]]))
        return _Topology(live, ends, grid.islands())


def driven_mw(shift_deg: ArrayLike, radians_per_mw: ArrayLike, rating_mw: ArrayLike) -> Floats:
    """The most that a phase shifter or a negative reactance adds to the flow elsewhere."""
    shift, reactance = np.radians(shift_deg), np.asarray(radians_per_mw)
    with np.errstate(divide="ignore", invalid="ignore"):
        shorted = np.where(shift == 0, 0.0, np.abs(shift / reactance))
    return np.where(reactance < 0, rating_mw, np.minimum(shorted, rating_mw))


def _tie_buses(boundary: Boundary) -> list[int]:
    """A feeder's substation is a tie that bears its name, and it leads to no grid outside."""
    own = boundary.participant
    ties = [tie for tie in boundary.ties if tie.from_.area == own or tie.name != tie.from_.area]
    return [boundary.own_end(tie)[0] for tie in ties]


def _add_angles(builder: Builder, grid: Grid, follows: Bools) -> Ints:
    """Free, but for the reference of each piece, which is 0."""
    swing = np.where(follows, np.inf, 0.0)
    label = RowLabel("reference angle at {}", grid, "buses", np.arange(len(follows)))
    return builder.columns(label, -swing, swing, state=follows)


def _add_flow_limits(builder: Builder, supply: Supply, topology: _Topology) -> Ints:
    """Each flow leaves one bus and enters another, within its rating and its limits on the angle."""
    table, live = supply.grid.branches, topology.live
    susceptance, rigid = _susceptances(supply.grid, live)
    angles = _scaled(np.stack([table.min_angle_deg[live], table.max_angle_deg[live]]))
    by_angle = (angles - _scaled(table.shift_deg[live])) * susceptance
    lower = np.maximum(-table.rating_mva[live], np.where(rigid, -np.inf, by_angle.min(axis=0)))
    upper = np.minimum(table.rating_mva[live], np.where(rigid, np.inf, by_angle.max(axis=0)))
    flows = builder.columns(RowLabel("flow on {}", supply.grid, "branches", live), lower, upper, state=True)
    builder.add(supply.balance[topology.ends], flows, [[-1.0], [1.0]])
    return flows


def _add_flow_equations(builder: Builder, grid: Grid, topology: _Topology, flows: Ints, angles: Ints) -> None:
    """flow = (from angle - to angle - shift) / reactance. Without reactance, the angles are tied."""
    susceptance, rigid = _susceptances(grid, topology.live)
    side = susceptance * _scaled(grid.branches.shift_deg[topology.live])
    rows = builder.rows(
        RowLabel("flow equation of {}", grid, "branches", topology.live), side, side, equation=True
    )
    builder.add(rows, angles[topology.ends], np.stack([susceptance, -susceptance]))
    builder.add(rows[~rigid], flows[~rigid], -1.0)


def _add_dc_lines(builder: Builder, supply: Supply, cost_scale: float) -> Ints:
    """Each takes its flow at one bus, and gives that less its losses at the other."""
    grid, lines = supply.grid, supply.grid.dc_lines
    if not lines:
        return np.empty(0, dtype=np.int64)
    ends = grid.positions(np.array([(line.from_bus, line.to_bus) for line in lines]).T)
    on = grid.buses.on[ends].all(axis=0) & np.array([line.on for line in lines])
    numbers = [(line.min_mw, line.max_mw, line.cost_per_mwh, line.loss_share, line.loss_mw) for line in lines]
    least, most, price, share, loss = np.where(on, np.transpose(numbers), 0.0)
    label = RowLabel("flow on {}", grid, "dc_lines", np.arange(len(lines)))
    flows = builder.columns(label, least, most, cost_scale * supply.weight * price)
    builder.add(supply.balance[ends], flows, [np.full(len(lines), -1.0), 1 - share])
    lossy = np.flatnonzero(loss)
    losses = builder.columns(RowLabel("loss of {}", grid, "dc_lines", lossy), loss[lossy], loss[lossy])
    builder.add(supply.balance[ends[1, lossy]], losses, -1.0)
    return flows


def _add_exports(builder: Builder, supply: Supply, buses: Ints) -> Ints:
    unlimited = np.full(len(buses), np.inf)
    exports = builder.columns(RowLabel("export at {}", supply.grid, "buses", buses), -unlimited, unlimited)
    builder.add(supply.balance[buses], exports, -1.0)
    return exports


def _add_boundary_angles(builder: Builder, grid: Grid, angles: Ints, buses: Ints) -> Ints:
    """The same angles in radians."""
    zero = np.zeros(len(buses))
    radians = builder.columns(
        RowLabel("angle at {}", grid, "buses", buses), zero - np.inf, zero + np.inf, state=True
    )
    rows = builder.rows(
        RowLabel("definition of the angle at {}", grid, "buses", buses), zero, zero, equation=True
    )
    builder.add(rows, radians, ANGLE_SCALE)
    builder.add(rows, angles[buses], -1.0)
    return radians


def _susceptances(grid: Grid, live: Ints) -> tuple[Floats, Bools]:
    """MW per scaled angle, and which branches have no reactance and get 1 instead."""
    reactance = grid.branches.reactance_pu[live] * grid.branches.tap[live] * ANGLE_SCALE / grid.base_mva
    return 1 / np.where(reactance == 0, 1.0, reactance), reactance == 0


def _scaled(degrees: Floats) -> Floats:
    return np.radians(degrees) * ANGLE_SCALE
