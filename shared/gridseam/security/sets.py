"""The outage factors of elements that fail together, for the whole grid.

Lost units and controllable ties change the power at some points, and the units of each island make up the
balance. That moves the flows by P r, where r is what the lost ones carried. The cut branches K then get
series angles a that stop their flows, or that stand for the circuits that they lose:

    flows after = f + P r + Y[:, K] a        (Y[K, K] + remaining admittance) a = -(f + P r)[K]

That system is singular once for each piece that is cut off. Such a piece must have no power of its own.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.contingencies import Contingency
from gridseam.core.network import Terminal, Tie
from gridseam.core.outages import Branch, Reason
from gridseam.security.circuit import LEAST_REACTANCE
from gridseam.security.coupling import NONE, Coupling, Piece

_MOST_SHARE = 1e6  # no grid has a flow this many times the power that drives it


class _Point(NamedTuple):
    flows: Floats  # by row, for one MW that enters there
    island: int | Piece
    capacity_mw: float


class _Cut(NamedTuple):
    circuits: int  # of which it loses one
    remaining: float
    own: Floats  # by row of its area: the flows for a unit of series angle
    span: slice


@dataclass
class _Set:
    name: Branch
    idle: int = 0
    cuts: dict[int, _Cut] = field(default_factory=dict)  # by row
    sources: dict[int, dict[object, tuple[_Point, float]]] = field(default_factory=lambda: defaultdict(dict))
    gap: Reason | None = None


class SolvedOutage(NamedTuple):
    """After the outage, the flows change by `shares @ flows[rows]`. With a `gap`, it is not covered."""

    name: Branch
    rows: Ints
    shares: Floats
    gap: Reason | None


class NumberedSets:
    """Those of the ties in their order, and then each area's own. All topologies number them alike."""

    def __init__(self, coupling: Coupling, ties: Sequence[Tie], spans: Mapping[str, slice]) -> None:
        self._coupling, self._spans, self._count = coupling, spans, len(coupling.loops)
        self._ties = {tie.name: (row, tie) for row, tie in enumerate(ties)}
        self._own = {name: area.sets for name, area in coupling.areas.items() if area.sets}

    def solve(
        self, of_ties: Sequence[Contingency[str]], parts: Mapping[str, Sequence[str]]
    ) -> Iterator[SolvedOutage]:
        """`parts` has the areas that hold a part of each named set, such as a transformer on a border."""
        for listed in of_ties:
            yield self._solved(self._of_ties(listed, parts))
        for name, own in self._own.items():
            first = len(self._coupling.areas[name].shifts)
            for index in (i for i, label in enumerate(own.labels) if not label):
                yield self._solved(
                    self._add_part(_Set(Branch(participant=name, row=first + index)), name, index)
                )

    def _of_ties(self, listed: Contingency[str], parts: Mapping[str, Sequence[str]]) -> _Set:
        named = listed.name or " + ".join(listed.elements)
        found = _Set(Branch(name=named, is_set=listed.elements != (named,)))
        for name in listed.elements:
            if name in self._ties:
                self._add_tie(found, *self._ties[name], whole=listed.whole)
            elif name not in parts:
                found.gap = "controllable"
        labels = [(area, listed.name) for area in listed.areas]
        for area, label in labels + [
            (area, name) for name in listed.elements for area in parts.get(name, ())
        ]:
            if area in self._own and label in self._own[area].labels:
                self._add_part(found, area, self._own[area].labels.index(label))
            else:
                found.gap = "partial"
        found.idle = max(found.idle, listed.idle)
        return found

    def _add_tie(self, found: _Set, row: int, tie: Tie, *, whole: bool) -> None:
        if not tie.controllable:
            circuits = 1 if whole else tie.circuits
            if not self._coupling.out[row]:
                remaining = (circuits - 1) / (tie.reactance or LEAST_REACTANCE)
                found.cuts[row] = _Cut(circuits, remaining, np.empty(0), slice(0))
            return
        for end, gain in ((tie.from_, 1.0), (tie.to, -1.0)):
            point = self._at_end(end)
            if point is False or tie.loss_share:
                found.gap = "controllable"
            elif point:
                found.sources[row][end] = point, gain

    def _add_part(self, found: _Set, name: str, index: int) -> _Set:
        own, span = self._own[name], self._spans[name]
        found.idle += int(own.idle[index])
        for cut in np.flatnonzero(own.cuts[:, 0] == index).tolist():
            row, circuits = own.cuts[cut, 1:].tolist()
            found.cuts[span.start + row] = _Cut(circuits, own.remaining[cut], own.admittance[:, cut], span)
        for entry in np.flatnonzero(own.losses[:, 0] == index).tolist():
            row, at = own.losses[entry, 1:].tolist()
            if point := self._points[name][at]:
                found.sources[span.start + row][at] = point, own.gains[entry]
        return found

    @cached_property
    def _points(self) -> dict[str, list[_Point | None]]:
        """None for a point on a bus with no branch, where nothing can be overloaded."""
        found = {}
        for name, own in self._own.items():
            at = own.points
            found[name] = self._figured(name, at.piece, at.shifts, at.angles, at.capacity_mw)
        return found

    def _figured(
        self, name: str, pieces: Ints, shifts: Floats, angles: Floats, sizes: Floats
    ) -> list[_Point | None]:
        flows = self._coupling.through_ties(name, pieces, angles)
        flows[self._spans.get(name, slice(0))] += shifts
        return [
            _Point(flows[:, i], self._coupling.island((name, piece)), size)
            if piece >= 0 or name not in self._spans
            else None
            for i, (piece, size) in enumerate(zip(pieces.tolist(), sizes.tolist(), strict=True))
        ]

    def _at_end(self, end: Terminal) -> _Point | Literal[False] | None:
        """The point at the end of a controllable tie. None: no watched flow feels it. False: unknown."""
        name, area, own = end.area, self._coupling.areas.get(end.area), self._own.get(end.area)
        if own and end.bus in own.points.tie_buses:
            return self._points[name][own.points.tie_buses.index(end.bus) - len(own.points.tie_buses)]
        if area and end.bus in area.buses:
            at = [area.buses.index(end.bus)]
            return self._figured(
                name, area.piece[at], area.shifts[:, at], area.impedance[:, at], np.zeros(1)
            )[0]
        if area:
            return False if area.buses or len(area.shifts) else None
        if (name, -1) not in self._coupling.pieces:
            return None
        return self._figured(name, np.array([-1]), np.zeros((0, 1)), np.zeros((0, 1)), np.zeros(1))[0]

    @cached_property
    def _makers(self) -> dict[int | Piece, list[_Point]]:
        found = defaultdict(list)
        for name, own in self._own.items():
            for point in filter(None, self._points[name][: own.points.makers]):
                found[point.island].append(point)
        return found

    def _moved(self, found: _Set) -> Floats:
        """P, as [row, source]."""
        moved = np.zeros((self._count, len(found.sources)))
        gone = [point for ends in found.sources.values() for point, _ in ends.values()]
        for column, ends in zip(moved.T, found.sources.values(), strict=True):
            surplus: dict[int | Piece, float] = defaultdict(float)
            for point, gain in ends.values():
                column += gain * point.flows
                surplus[point.island] += gain
            for island in (island for island, mw in surplus.items() if abs(mw) > NONE):
                shares = [(point.capacity_mw, point.flows) for point in self._makers[island]]
                every_mw = sum(mw for mw, _ in shares)
                shares += [(-point.capacity_mw, point.flows) for point in gone if point.island == island]
                if (left_mw := sum(mw for mw, _ in shares)) > NONE * every_mw > 0:
                    column -= surplus[island] / left_mw * sum(mw * flows for mw, flows in shares)
                else:
                    found.gap = found.gap or "unmade"
        return moved

    def _solved(self, found: _Set) -> SolvedOutage:
        coupling, cuts, moved = self._coupling, list(found.cuts.values()), self._moved(found)
        rows = np.array([*found.cuts, *found.sources], dtype=np.int64)
        cut = rows[: len(cuts)]
        admittance = coupling.driven_loops @ coupling.loops[cut].T
        for column, each in zip(admittance.T, cuts, strict=True):
            column[each.span] += each.own
        inverse, pieces = _pseudo_inverse(admittance[cut] + np.diag([each.remaining for each in cuts]))
        of_cuts = -admittance @ inverse
        shares = np.hstack([of_cuts, moved + of_cuts @ moved[cut]])
        # Against the whole's limit, the flow counts as if each circuit carried what those left do.
        for term, (row, each) in enumerate(found.cuts.items()):
            if each.circuits > 1:
                shares[row] *= each.circuits / (each.circuits - 1)
                shares[row, term] += 1 / (each.circuits - 1)
        if pieces > found.idle or not (np.abs(shares) < _MOST_SHARE).all():
            detour = coupling.blind.any() and coupling.has_detour(cut).any()
            found.gap = found.gap or ("detour" if detour else "splits")
        return SolvedOutage(found.name, rows, shares, found.gap)


def _pseudo_inverse(matrix: Floats) -> tuple[Floats, int]:
    """Of a symmetric matrix whose rows differ widely in size, with how far it falls short of full rank."""
    size = np.sqrt(np.abs(matrix).max(axis=1, initial=0.0))
    size = np.where(size > NONE, size, 1.0)
    values, vectors = np.linalg.eigh(matrix / size / size[:, None])
    kept = np.abs(values) > NONE
    vectors = vectors[:, kept] / size[:, None]
    return vectors / values[kept] @ vectors.T, int((~kept).sum())
