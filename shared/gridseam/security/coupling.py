"""How ties couple the areas: the flows of the whole grid, from those of each area on its own.

Let G hold each branch's flow per MW on each tie, and N the ways in which power can circle through the ties.
With M the ties' reactances plus the areas' boundary impedances, the whole grid's admittances are

    Y = (each area's own) + G N (N' M N)^-1 N' G'
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, null_space

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.graph import bridges, incidence, roots
from gridseam.core.network import Tie
from gridseam.core.outages import OutageFactors
from gridseam.security.circuit import LEAST_REACTANCE

NONE = 1e-9
Piece = tuple[str, int]  # an area, and its piece; -1 stands for all of an area that sent no factors


class Coupling:
    """Its rows are the AC `lines`, the `links`, which conduct nothing, and each area's watched ones."""

    def __init__(
        self, lines: Sequence[Tie], links: int, areas: Mapping[str, OutageFactors], opened: Collection[str]
    ) -> None:
        self.lines, self.areas = lines, areas
        self._ends, self.pieces, unknown = _pieces(lines, areas)
        nodes, ends = len(self.pieces), self._ends
        self.out = out = np.array([tie.name in opened for tie in lines], dtype=bool)
        self.blind = blind = ~out & np.isin(ends, list(unknown.values())).any(axis=0)
        blind[~out] &= ~bridges(nodes, ends[:, ~out])
        self.unknown = [name for name, node in unknown.items() if node in ends[:, blind]]
        """The areas that power would cross, if only it were known how."""
        self._every_way = _circulations(nodes, ends, out)
        self._ways = ways = _circulations(nodes, ends, blind | out) if blind.any() else self._every_way
        self._entering, self._per_tie, self._impedance = self._tie_response(links)
        self.loops = self._per_tie @ ways
        self.loops[np.abs(self.loops).max(axis=1, initial=0.0) < NONE] = 0.0
        self.driven_loops = self.loops @ _inverse(ways.T @ self._impedance @ ways)

    def has_detour(self, rows: Ints) -> Bools:
        """Whether each of these branches is in a loop through the ties, known or not."""
        return np.asarray(np.abs(self._per_tie[rows] @ self._every_way).max(axis=1, initial=0.0) > NONE)

    def island(self, piece: Piece) -> int | Piece:
        """The same for all pieces that exchange power when one of them loses some."""
        return int(self._roots[self.pieces[piece]]) if piece in self.pieces else piece

    def through_ties(self, area: str, pieces: Ints, angles: Floats) -> Floats:
        """[row, point]: the flows that the ties add to an area's own, for one MW at each of its points.

        `angles` is [boundary bus, point]. The MW leaves evenly from the pieces of its island, which cancels
        once the points of an outage sum to no power.
        """
        powers = np.zeros((len(self.pieces), len(pieces)))
        for point, piece in enumerate(pieces.tolist()):
            if (area, piece) in self.pieces:
                powers[self.pieces[area, piece], point] = 1.0
        flows = self._spreading @ powers
        around = self._impedance @ flows + (self._entering[area].T @ angles if area in self.areas else 0.0)
        return np.asarray(self._per_tie @ flows - self.driven_loops @ (self._ways.T @ around))

    @cached_property
    def _roots(self) -> Ints:
        return roots(len(self.pieces), self._ends[:, ~(self.blind | self.out)])

    @cached_property
    def _spreading(self) -> Floats:
        """[tie, piece]: flows that take each piece's surplus away."""
        links = incidence(len(self.pieces), self._ends).toarray() * ~(self.blind | self.out)[:, None]
        return np.asarray(np.linalg.pinv(links.T, NONE))

    def _tie_response(self, links: int) -> tuple[dict[str, Floats], Floats, Floats]:
        """By area, the power into each boundary bus per MW on each tie. Then G and M."""
        count, areas = len(self.lines), self.areas
        entering = {name: np.zeros((len(area.buses), count)) for name, area in areas.items()}
        for column, tie in enumerate(self.lines):
            for end, sign in ((tie.from_, -1.0), (tie.to, 1.0)):
                if end.area in areas and end.bus in areas[end.area].buses:
                    entering[end.area][areas[end.area].buses.index(end.bus), column] = sign
        flows = [area.shifts @ entering[name] for name, area in areas.items()]
        every = np.vstack([np.zeros((0, count)), *entering.values()])
        inside = block_diag(np.zeros((0, 0)), *(area.impedance for area in areas.values()))
        reactances = np.diag([tie.reactance or 0.0 for tie in self.lines]).reshape(count, count)
        return (
            entering,
            np.vstack([np.eye(count + links, count), *flows]),
            reactances + every.T @ inside @ every,
        )


def _pieces(
    ties: Sequence[Tie], areas: Mapping[str, OutageFactors]
) -> tuple[Ints, dict[Piece, int], dict[str, int]]:
    """The ties' ends among the areas' pieces, the number of each piece, and those of unknown impedance.

    An area without factors is one piece. If all its ties end at one bus, that says all.
    """
    piece = {
        (name, bus): first
        for name, area in areas.items()
        for bus, first in zip(area.buses, area.piece.tolist(), strict=True)
    }
    nodes: dict[Piece, int] = {}
    buses: dict[str, set[int]] = {}
    ends = []
    for end in (end for tie in ties for end in (tie.from_, tie.to)):
        ends.append(nodes.setdefault((end.area, piece.get((end.area, end.bus), -1)), len(nodes)))
        buses.setdefault(end.area, set()).add(end.bus)
    unknown = {name: nodes[name, -1] for name, own in buses.items() if name not in areas and len(own) > 1}
    return np.array(ends, dtype=np.int64).reshape(-1, 2).T, nodes, unknown


def _circulations(nodes: int, ends: Ints, held: Bools) -> Floats:
    """[tie, way]: an orthonormal basis of the changes of flow that leave each piece in balance."""
    if held.all():
        return np.zeros((len(held), 0))
    basis = null_space(incidence(nodes, ends[:, ~held]).T.toarray(), rcond=NONE)
    ways = np.zeros((len(held), basis.shape[1]))
    ways[~held] = basis
    return ways


def _inverse(impedance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(impedance)
    values[np.abs(values) < LEAST_REACTANCE] = LEAST_REACTANCE
    return np.asarray(vectors / values @ vectors.T)
