"""An area's outages beyond single branches, and what the coordinator must know to figure them."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Boundary
from gridseam.core.outages import OutageSets, Points
from gridseam.grids.contingencies import Element, Lists, Loss
from gridseam.grids.series import by_period
from gridseam.models.base import BranchLists
from gridseam.security.circuit import LEAST_REACTANCE, DcCircuit


def asked_of(boundary: Boundary) -> tuple[list[str], list[int]]:
    """The sets of which an area holds a part, and its buses on controllable ties that may fail."""
    asked = [
        each for each in (boundary.security and boundary.security.outages) or () if isinstance(each, str)
    ]
    links = {tie.name: boundary.own_end(tie)[0] for tie in boundary.ties if tie.controllable}
    buses = (links[name] for name in asked if name in links)
    return [name for name in asked if name not in links], list(dict.fromkeys(buses))


def with_shared(found: Lists, losses: Sequence[Loss], boundary: Boundary) -> list[Loss]:
    """Equipment that reaches across the border is offered whether or not the area lists it."""
    listed = {loss.name for loss in losses}
    more = [name for name in asked_of(boundary)[0] if name in found.equipment and name not in listed]
    return [*losses, *(found.outages([f"{name}: {found.equipment[name][0].by_row}" for name in more])[1])]


def takes_part(lists: BranchLists, losses: Sequence[Loss], boundary: Boundary) -> bool:
    """Whether the area's units help to make up lost power."""
    loses = any(table != "branches" for loss in losses for table, _ in loss.elements)
    return lists.make_up is not None or loses or bool(asked_of(boundary)[1])


class OwnSets:
    """`sources` are the units and dc lines whose power is watched, after the branches."""

    def __init__(
        self, lists: BranchLists, found: Lists, losses: Sequence[Loss], circuit: DcCircuit, boundary: Boundary
    ) -> None:
        self.losses, self._found, self._circuit, self._boundary = list(losses), found, circuit, boundary
        self._grid, (self._shared, self._tie_buses) = found.grid, asked_of(boundary)
        self.makes_up = takes_part(lists, losses, boundary)
        self._shares_mw = found.shares_mw(lists.make_up) * self.makes_up
        self._felt = self._grid.positions(np.array(boundary.angle_buses, dtype=np.int64))
        self.sources = sorted({each for loss in losses for each in loss.elements if each.table != "branches"})

    def __bool__(self) -> bool:
        return bool(self.losses) or self.makes_up

    def cut(self, *, in_part: bool = False) -> Ints:
        """The live branches that any set takes out, or those of which one takes only a circuit."""
        rows = [
            row
            for loss in self.losses
            for table, row in loss.elements
            if table == "branches" and not (in_part and self._circuits(loss, row) == 1)
        ]
        return np.searchsorted(self._circuit.live, np.array(rows, dtype=np.int64))

    def arrange(self, rows: Ints, signs: Floats) -> None:
        """Order sources and sets by the watched branches, so as to show nothing of the tables."""
        self._rows, self._signs = rows, signs
        self._place = {Element("branches", row): i for i, row in enumerate(self._circuit.live[rows].tolist())}
        at = np.array([self._injections(source)[0][0] for source in self.sources], dtype=np.int64)
        marks = (signs * np.sqrt(2 + np.arange(len(rows)))) @ self._circuit.from_buses(at)[0][rows]
        self.sources = [self.sources[i] for i in np.argsort(marks.round(7), kind="stable")]
        self._place |= {source: i for i, source in enumerate(self.sources, len(rows))}
        self.losses.sort(key=lambda loss: sorted(self._place[each] for each in loss.elements))

    def on(self, circuit: DcCircuit) -> "OwnSets":
        """The same sets in another topology."""
        twin = copy(self)
        twin._circuit = circuit
        vars(twin).pop("factors", None)
        return twin

    @cached_property
    def factors(self) -> OutageSets:
        cuts = [(i, each) for i, loss in enumerate(self.losses) for each in self._sorted(loss, cut=True)]
        cuts = [(i, each) for i, each in cuts if self._circuit.closed[self._rows[self._place[each]]]]
        places = np.array([self._place[each] for _, each in cuts], dtype=np.int64)
        circuits = np.array([self._circuits(self.losses[i], each.row) for i, each in cuts], dtype=np.int64)
        reactance = self._circuit.reactance[self._rows[places]]
        admittance = self._circuit.admittances(self._rows, self._rows[places])[0] * self._signs[places]
        points, of_source = self._points()
        lost = [
            (i, self._place[source], point, gain)
            for i, loss in enumerate(self.losses)
            for source in self._sorted(loss, cut=False)
            for point, gain in of_source[source]
        ]
        table = np.array(lost).reshape(-1, 4)
        idle = [max(each.idle, self._found.idle(each, self._boundary.buses)) for each in self.losses]
        return OutageSets(
            labels=tuple(loss.name if loss.name in self._shared else "" for loss in self.losses),
            idle=np.array(idle, dtype=np.int64),
            cuts=np.column_stack([np.array([i for i, _ in cuts], dtype=np.int64), places, circuits]),
            remaining=(circuits - 1) / np.where(reactance == 0, LEAST_REACTANCE, reactance),
            admittance=self._watched(admittance),
            losses=table[:, :3].astype(np.int64),
            gains=table[:, 3],
            points=points,
        )

    def _points(self) -> tuple[Points, dict[Element, list[tuple[int, float]]]]:
        """Those who make up, by piece. Then each end of each source, and of each tie that may fail."""
        grid, root = self._grid, self._circuit.root
        at_units, count = grid.positions(grid.units.bus), len(root)
        by_bus = np.bincount(at_units, self._shares_mw, count)
        patterns = [by_bus * (root == piece) for piece in np.unique(root[by_bus > 0])]
        patterns.sort(key=np.sum)
        makers, capacities = len(patterns), [float(each.sum()) for each in patterns]
        of_source: dict[Element, list[tuple[int, float]]] = {source: [] for source in self.sources}
        ends = [(source, *end) for source in self.sources for end in self._injections(source)]
        for point, (source, _, gain) in enumerate(ends, makers):
            of_source[source].append((point, gain))
            capacities.append(float(self._shares_mw[source.row]) if source.table == "units" else 0.0)
        buses = [*(bus for _, bus, _ in ends), *grid.positions(np.array(self._tie_buses, dtype=np.int64))]
        power = np.zeros((count, makers + len(buses)))
        power[:, :makers] = np.reshape(patterns, (makers, count)).T / capacities[:makers]
        power[buses, np.arange(makers, power.shape[1])] = 1.0
        flows, angles = self._circuit.from_power(power)

        numbered = {bus: self._felt.tolist().index(bus) for bus in root[self._felt].tolist()}
        lone = set(range(count)) - {*root[self._circuit.ends[0]].tolist(), *numbered}
        roots = root[power.argmax(axis=0)].tolist()
        pieces = [-1 if r in lone else numbered.setdefault(r, len(self._felt) + len(numbered)) for r in roots]
        return Points(
            piece=np.array(pieces, dtype=np.int64),
            capacity_mw=np.r_[capacities, np.zeros(len(self._tie_buses))],
            makers=makers,
            tie_buses=tuple(self._tie_buses),
            shifts=self._watched(np.where(np.abs(flows) < 1e-13, 0.0, flows)[self._rows]),
            angles=angles[self._felt],
        ), of_source

    def _injections(self, source: Element) -> list[tuple[int, float]]:
        """Bus rows, each with the power that it gains for each MW that the source had."""
        grid = self._grid
        if source.table == "units":
            ends = [(int(grid.units.bus[source.row]), -1.0)]
        else:
            line = grid.dc_lines[source.row]
            ends = [(line.from_bus, 1.0), (line.to_bus, line.loss_share - 1)]
        return [(int(grid.positions(np.array([bus]))[0]), gain) for bus, gain in ends]

    def _circuits(self, loss: Loss, row: int) -> int:
        """Of how many it takes one."""
        return 1 if loss.whole else int(self._grid.branches.circuits[row])

    def _sorted(self, loss: Loss, *, cut: bool) -> list[Element]:
        return sorted(
            (e for e in loss.elements if (e.table == "branches") == cut), key=self._place.__getitem__
        )

    def _watched(self, by_branch: Floats) -> Floats:
        """With the branches' signs, and a row for each source, on which nothing has an effect."""
        return np.vstack(
            [by_branch * self._signs[:, None] + 0.0, np.zeros((len(self.sources), by_branch.shape[1]))]
        )


def unsteady(found: Lists, loss: Loss) -> bool:
    """Whether it takes a dc line whose losses vary by period, which one set of factors cannot follow."""
    rows = [row for table, row in loss.elements if table == "dc_lines"]
    return bool(rows) and bool(np.ptp(by_period(found.grid, "dc_lines", "loss_share")[:, rows], axis=0).any())
