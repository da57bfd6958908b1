"""The DC power flow of an area, with its dc lines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.coordinates import Coordinate
from gridseam.core.graph import piece_labels
from gridseam.core.network import Boundary
from gridseam.core.outages import LEAST_SHADOW_PRICE, BindingLimit, Branch
from gridseam.grids.contingencies import branch_name
from gridseam.grids.grid import Grid
from gridseam.lp import Builder
from gridseam.models.component import PeriodColumns, Solved
from gridseam.models.labels import RowLabel, live_positions
from gridseam.models.networks.base import GridNetwork
from gridseam.models.supply import Supply

# Programs hold angles in radians times this: MW across 1 p.u. of reactance on 100 MVA.
ANGLE_SCALE = 100.0


@dataclass(frozen=True, eq=False)
class _Topology:
    live: Ints  # branch rows
    ends: Ints  # [from or to, live branch]: bus rows
    piece: Ints  # by bus row

    @classmethod
    def of(cls, grid: Grid) -> "_Topology":
        ends = grid.positions(np.array([grid.branches.from_bus, grid.branches.to_bus]))
        live = np.flatnonzero(grid.branches.on & grid.buses.on[ends].all(axis=0))
        return cls(live, ends[:, live], piece_labels(len(grid.buses.on), ends[:, live]))

    def bridging(self, out: Bools) -> Bools:
        """Of the live branches that are `out`, the fewest that would join the pieces that they leave."""
        found, count = np.zeros(len(out), dtype=bool), len(self.piece)
        if out.any():
            piece = piece_labels(count, self.ends[:, ~out])
            for i in np.flatnonzero(out).tolist():
                first, second = piece[self.ends[:, i]]
                found[i], piece[piece == second] = first != second, first
        return found

    def references(self, preferred: Ints) -> Ints:
        """For each bus, the bus whose angle is 0 in its piece: the first preferred one there, if any."""
        candidates = np.concatenate([preferred, np.arange(len(self.piece))])
        _, first = np.unique(self.piece[candidates], return_index=True)
        return candidates[first][self.piece]


@dataclass(frozen=True, eq=False)
class DcNetwork(GridNetwork[tuple[Ints, Ints]]):
    """It may be in several pieces. A period's `parts` are the flows on its dc lines."""

    counts_units = False

    boundary: Boundary
    _known: dict[bytes, tuple[_Topology, Ints]] = field(default_factory=dict, init=False)

    @cached_property
    def _tie_rows(self) -> list[Ints]:
        """The buses that export, and those whose angle the ties feel."""
        grid, boundary = self.horizon.grid, self.boundary
        return [live_positions(grid, buses, "a tie") for buses in (boundary.buses, boundary.angle_buses)]

    def _layout(self, grid: Grid) -> tuple[_Topology, Ints]:
        """One period's topology, and each bus's reference in it."""
        if (key := grid.branches.on.tobytes()) not in self._known:
            topology = _Topology.of(grid)
            self._known[key] = topology, topology.references(self._tie_rows[1])
        return self._known[key]

    def demand(self, grid: Grid) -> tuple[Floats, Bools]:
        buses = grid.buses
        return buses.load_mw + buses.shunt_mw * buses.on, self._layout(grid)[1] != np.arange(len(buses.on))

    def add_period(self, builder: Builder, placed: PeriodColumns) -> tuple[Ints, Ints]:
        supply, grid, (exporting, felt) = placed.on_grid, placed.on_grid.grid, self._tie_rows
        (topology, reference), follows = self._layout(grid), self.demand(grid)[1]
        angles = _add_angles(builder, grid, follows)
        placed.flows = _add_flow_limits(builder, supply, topology)
        _add_flow_equations(builder, grid, topology, placed.flows, angles)
        _add_group_limits(builder, grid, topology, placed.flows)
        placed.parts = _add_dc_lines(builder, supply, self.horizon.cost_scale)
        exports = _add_exports(builder, supply, exporting)
        moving, number = felt[follows[felt]], grid.buses.number
        placed.columns = np.concatenate([exports, _add_boundary_angles(builder, grid, angles, moving)])
        placed.coordinates = (
            *map(Coordinate.export, self.boundary.buses),
            *(Coordinate.angle(int(number[i]), int(number[reference[i]])) for i in moving),
        )
        return topology.live, placed.parts

    def read(self, solved: Solved, own: Sequence[tuple[Ints, Ints]]) -> dict[str, Any]:
        grid, values, names = self.horizon.grid, solved.solution.values, solved.program.column_names
        flows, binding = np.zeros((len(own), len(grid.branches.on))), []
        for row, placed, (live, dc_lines) in zip(flows, solved.periods, own, strict=True):
            row[live], lines = values[placed.flows], np.concatenate([placed.flows, dc_lines])
            binding.append(
                [f"{names[i]} at {values[i]:.6g} MW" for i in lines[solved.at_limits(lines)].tolist()]
            )
        prices = np.array([p.bus_prices(solved.solution) / (p.on_grid.weight or 1.0) for p in solved.periods])
        return {
            "flows_mw": flows.tolist(),
            "dc_lines_mw": [values[dc_lines].tolist() for _, dc_lines in own],
            "bus_prices": (prices * grid.buses.on + 0.0).tolist(),
            "binding": binding,
            "limits": [*self._limits(solved, own)],
        }

    def _limits(self, solved: Solved, own: Sequence[tuple[Ints, Ints]]) -> Iterator[BindingLimit]:
        grid, solution = self.horizon.grid, solved.solution
        for placed, (live, dc_lines) in zip(solved.periods, own, strict=True):
            lines = np.concatenate([placed.flows, dc_lines])
            prices = np.abs(solution.reduced_costs[lines]) / (placed.on_grid.weight or 1.0)
            for i in np.intersect1d(
                solved.at_limits(lines), np.flatnonzero(prices > LEAST_SHADOW_PRICE)
            ).tolist():
                name = (
                    branch_name(grid, int(live[i]))
                    if i < len(live)
                    else f"dc line {grid.label('dc_lines', i - len(live))}"
                )
                branch, mw = (
                    Branch(participant=self.boundary.participant, name=name),
                    abs(solution.values[lines[i]]),
                )
                yield BindingLimit(
                    branch=branch, period=placed.period, flow_mw=mw, limit_mw=mw, shadow_price=prices[i]
                )


def driven_mw(shift_deg: ArrayLike, radians_per_mw: ArrayLike, rating_mw: ArrayLike) -> Floats:
    """The most that a phase shifter or a negative reactance adds to the flow elsewhere."""
    shift, reactance = np.radians(shift_deg), np.asarray(radians_per_mw)
    with np.errstate(divide="ignore", invalid="ignore"):
        shorted = np.where(shift == 0, 0.0, np.abs(shift / reactance))
    return np.where(reactance < 0, rating_mw, np.minimum(shorted, rating_mw))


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
    lower[table.out[live] > 0] = upper[table.out[live] > 0] = 0.0
    flows = builder.columns(RowLabel("flow on {}", supply.grid, "branches", live), lower, upper, state=True)
    builder.add(supply.balance[topology.ends], flows, [[-1.0], [1.0]])
    return flows


def _add_flow_equations(builder: Builder, grid: Grid, topology: _Topology, flows: Ints, angles: Ints) -> None:
    """flow = (from angle - to angle - shift) / reactance. Without reactance, the angles are tied.

    A branch that is out has no flow. One whose outage parts the area keeps its equation, with any angle
    across its open breaker, so that the area has the same coordinates in every period.
    """
    susceptance, rigid = _susceptances(grid, topology.live)
    out = grid.branches.out[topology.live] > 0
    bridging = topology.bridging(out)
    closed = ~out | bridging
    susceptance, rigid = susceptance * closed, rigid & closed
    side = susceptance * _scaled(grid.branches.shift_deg[topology.live])
    rows = builder.rows(
        RowLabel("flow equation of {}", grid, "branches", topology.live), side, side, equation=True
    )
    builder.add(
        rows[closed], angles[topology.ends[:, closed]], np.stack([susceptance, -susceptance])[:, closed]
    )
    builder.add(rows[~rigid], flows[~rigid], -1.0)
    if bridging.any():
        turn = _scaled(np.full(bridging.sum(), 360.0))
        label = RowLabel("angle across the open {}", grid, "branches", topology.live[bridging])
        builder.add(rows[bridging], builder.columns(label, -turn, turn), susceptance[bridging])


def _add_group_limits(builder: Builder, grid: Grid, topology: _Topology, flows: Ints) -> None:
    for name, branches, weights, least, most in grid.groups:
        live = np.isin(branches, topology.live)
        row = builder.rows(f"flow over group {name!r}", least, most)
        builder.add(row, flows[np.searchsorted(topology.live, branches[live])], weights[live])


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
