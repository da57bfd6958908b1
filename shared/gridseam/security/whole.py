"""All areas and ties as one grid at its dispatch, with its outages. Only a study can hold it."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.core.network import Boundary, Network, Tie
from gridseam.core.outages import Branch
from gridseam.grids.contingencies import Element, Lists, Loss, branch_name
from gridseam.grids.series import by_period
from gridseam.models.base import BranchLists, Dispatch, Model
from gridseam.security.circuit import BASE_MVA
from gridseam.security.own_sets import asked_of, takes_part, with_shared


class GridLine(NamedTuple):
    """Arrays run over periods."""

    branch: Branch
    start: int
    end: int
    reactance: float
    shift_deg: Floats
    limit_mw: Floats
    flow_mw: Floats
    out: Collection[int] = ()  # the periods in which it is open


class PowerSource(NamedTuple):
    """A unit, a dc line or a controllable tie."""

    gives: Sequence[tuple[int, Floats]]  # nodes, with the power that each gets by period
    share_mw: float = 0.0  # in making up lost power


@dataclass
class Event:
    name: Branch
    left: dict[int, float] = field(default_factory=dict)  # by line: the share of its circuits that stay
    sources: set[Hashable] = field(default_factory=set)
    is_plain: bool = False  # one whole branch, which is not studied if it cuts off anything

    def join(self, other: "Event") -> None:
        self.left |= other.left
        self.sources |= other.sources


class WholeGrid:
    """An area with no branches on record, or no dispatch, keeps the flows on its ties."""

    def __init__(
        self,
        network: Network,
        models: Mapping[str, Model],
        dispatches: Mapping[str, Dispatch],
        tie_flows_mw: Mapping[str, Sequence[float]],
    ) -> None:
        self.nodes: dict[tuple[str, int], int] = {}
        self.lines: list[GridLine] = []
        self.sources: dict[Hashable, PowerSource] = {}
        self.events: list[Event] = []
        self._periods, self._places = network.periods, dict[Hashable, int]()
        self._parts: dict[tuple[str, str], Event] = {}
        self._areas: dict[str, tuple[Lists, Boundary]] = {}
        boundaries = network.boundaries()
        for area in (area.name for area in network.areas if area.name in dispatches):
            if (lists := models[area].branch_lists()) and (model := models[area].grid_model()):
                self._areas[area] = Lists(model.horizon(boundaries[area]).grid), boundaries[area]
                self._add_area(area, lists, dispatches[area])
        if network.coupling == "dc":
            self._add_ties(network, tie_flows_mw)

    def powered(self, event: Event) -> Bools:
        """By node: whether power may enter or leave there after this outage."""
        busy = np.array([area not in self._areas for area, _ in self.nodes])
        for area, (found, boundary) in self._areas.items():
            lost = [key[1] for key in event.sources if isinstance(key, tuple) and key[0] == area]
            held = (
                tie for tie in boundary.ties if tie.name not in self._places and tie.name not in event.sources
            )
            buses = (
                *found.grid.buses.number[found.powered(lost)].tolist(),
                *(boundary.own_end(t)[0] for t in held),
            )
            busy[[self.nodes[area, bus] for bus in buses if (area, bus) in self.nodes]] = True
        return busy

    def _node(self, area: str, bus: int | np.integer) -> int:
        return self.nodes.setdefault((area, int(bus)), len(self.nodes))

    def _add_area(self, area: str, lists: BranchLists, dispatch: Dispatch) -> None:
        found, boundary = self._areas[area]
        grid, table = found.grid, found.grid.branches
        alone, losses = found.outages(lists.outages)
        shifts, ratings = (by_period(grid, "branches", key) for key in ("shift_deg", "rating_mva"))
        limits = np.where(np.isnan(table.emergency_mva), ratings, table.emergency_mva)
        limits[:, ~found.monitored(lists.monitored)] = np.inf
        flows = np.array(dispatch.flows_mw)
        for row in grid.live_branches().tolist():
            name = Branch(participant=area, name=branch_name(grid, row))
            self._places[area, row] = len(self.lines)
            if alone[row]:
                self.events.append(Event(name, {len(self.lines): 0.0}, is_plain=True))
            ends = self._node(area, table.from_bus[row]), self._node(area, table.to_bus[row])
            reactance = table.reactance_pu[row] * table.tap[row] * BASE_MVA / grid.base_mva
            out = np.flatnonzero(by_period(grid, "branches", "out")[:, row]).tolist()
            self.lines.append(
                GridLine(name, *ends, reactance, shifts[:, row], limits[:, row], flows[:, row], out)
            )

        losses = with_shared(found, losses, boundary)
        shares = found.shares_mw(lists.make_up) * takes_part(lists, losses, boundary)
        outputs, sent = np.array(dispatch.generation_mw), np.array(dispatch.dc_lines_mw)
        for row in grid.live_units().tolist():
            gives = [(self._node(area, grid.units.bus[row]), outputs[:, row])]
            self.sources[area, Element("units", row)] = PowerSource(gives, shares[row])
        arrives = 1 - by_period(grid, "dc_lines", "loss_share")
        for row, line in enumerate(grid.dc_lines):
            start, end = self._node(area, line.from_bus), self._node(area, line.to_bus)
            gives = [(start, -sent[:, row]), (end, arrives[:, row] * sent[:, row])]
            self.sources[area, Element("dc_lines", row)] = PowerSource(gives)
        for loss in losses:
            if loss.name in asked_of(boundary)[0]:
                self._parts[area, loss.name] = self._event(area, loss)
            else:
                self.events.append(self._event(area, loss))

    def _event(self, area: str, loss: Loss) -> Event:
        circuits, event = (
            self._areas[area][0].grid.branches.circuits,
            Event(Branch(participant=area, name=loss.name)),
        )
        for element in loss.elements:
            if element.table == "branches":
                event.left[self._places[area, element.row]] = (
                    0.0 if loss.whole else 1 - 1 / circuits[element.row]
                )
            else:
                event.sources.add((area, element))
        return event

    def _add_ties(self, network: Network, flows_mw: Mapping[str, Sequence[float]]) -> None:
        monitored, ties, holders = (
            network.monitored_ties(),
            {tie.name: tie for tie in network.ties},
            network.parts(),
        )
        for tie in network.ties:
            self._add_tie(tie, np.array(flows_mw[tie.name]), monitored=tie.name in monitored)
        for each in network.tie_outages():
            named = each.name or " + ".join(each.elements)
            event = Event(Branch(name=named, is_set=each.elements != (named,)))
            event.is_plain = not event.name.is_set and not each.areas
            for tie in (ties[name] for name in each.elements if name in ties):
                if tie.controllable:
                    event.sources.add(tie.name)
                else:
                    event.left[self._places[tie.name]] = 0.0 if each.whole else 1 - 1 / tie.circuits
            parts = [(area, each.name) for area in each.areas]
            parts += [(area, name) for name in each.elements for area in holders.get(name, ())]
            if self._parts.keys() >= set(parts):
                for part in parts:
                    event.join(self._parts[part])
                self.events.append(event)

    def _add_tie(self, tie: Tie, flow_mw: Floats, *, monitored: bool) -> None:
        start, end = (self._node(each.area, each.bus) for each in (tie.from_, tie.to))
        if tie.reactance is None:
            self.sources[tie.name] = PowerSource([(start, -flow_mw), (end, flow_mw)])
            return
        limits = np.full(self._periods, tie.limits_after_outage_mw(self._periods) if monitored else np.inf)
        shifts, out = np.full(self._periods, tie.shift_deg), [t for t in tie.by_period if tie.is_out(t)]
        self._places[tie.name] = len(self.lines)
        self.lines.append(
            GridLine(Branch(name=tie.name), start, end, tie.reactance, shifts, limits, flow_mw, out)
        )
