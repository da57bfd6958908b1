"""The outage factors of a whole grid, from those of its areas and the public ties.

Let G hold each branch's flow per MW on each tie, and N the ways in which power can circle through the ties.
With M the ties' reactances plus the areas' boundary impedances, the whole grid's admittances are

    Y = (each area's own) + G N (N' M N)^-1 N' G'

and the loss of branch l moves -Y[m, l] / Y[l, l] of its flow onto branch m.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.network import Network, Tie
from gridseam.core.outages import Branch, OutageFactors, Reason, Uncovered
from gridseam.security.circuit import LEAST_REACTANCE
from gridseam.security.graph import bridges, incidence

_NONE = 1e-9
# A block of factors fits a processor's cache. Blocks are kept until they fill 320 MB, and else made anew.
_BLOCK, _KEPT = 2**17, 40_000_000


class Block(NamedTuple):
    """`shares[i, j]` of the flow on `outages[j]` moves onto `rows[i]` when it is lost."""

    rows: Ints
    shares: Floats


class Interconnection:
    """Its branches are the `ties`, and then each area's watched ones, at `spans[area]`."""

    def __init__(
        self,
        network: Network,
        areas: Mapping[str, OutageFactors],
        read: Collection[str],
        opened: Collection[str] = (),
    ) -> None:
        """`read` names the ties whose flows are at hand. The others lead to a dead end.

        `opened` ties keep their place among the branches, and conduct nothing.
        """
        self._areas = areas
        driven = [tie for tie in network.ties if not tie.controllable] if network.coupling == "dc" else []
        self.ties = [tie for tie in driven if tie.name in read]
        starts = np.cumsum([len(self.ties), *(len(area.shifts) for area in areas.values())]).tolist()
        self.spans = {name: slice(*starts[i : i + 2]) for i, name in enumerate(areas)}
        self._owners = np.repeat(np.arange(-1, len(areas)), np.diff([0, *starts]))

        ends, nodes, unknown = _pieces(self.ties, areas)
        out = np.array([tie.name in opened for tie in self.ties], dtype=bool)
        blind = ~out & np.isin(ends, list(unknown.values())).any(axis=0)
        blind[~out] &= ~bridges(nodes, ends[:, ~out])
        self.unknown = [name for name, node in unknown.items() if node in ends[:, blind]]
        """The areas that power would cross, if only it were known how."""
        every_way = _circulations(nodes, ends, out)
        known_ways = _circulations(nodes, ends, blind | out) if blind.any() else every_way
        per_tie, impedance = self._tie_response()
        self._loops = per_tie @ known_ways
        self._loops[np.abs(self._loops).max(axis=1, initial=0.0) < _NONE] = 0.0
        self._driven_loops = self._loops @ _inverse(known_ways.T @ impedance @ known_ways)

        own = np.concatenate([np.zeros(len(self.ties)), *(area.self_admittance for area in areas.values())])
        whole = own + np.einsum("ij,ij->i", self._driven_loops, self._loops)
        may_fail = np.concatenate(
            [_listed(self.ties, network, "outages") & ~out, *(area.may_fail for area in areas.values())]
        )
        covered = may_fail & (np.abs(whole) > _NONE**2)
        self.outages = np.flatnonzero(covered)
        self._per_flow = -1 / whole[self.outages]
        self.limits_mw = self._limits(network, blind | out)
        """[period, branch]. Infinite: not monitored."""

        lost = np.flatnonzero(may_fail & ~covered)
        detours = np.abs(per_tie[lost] @ every_way).max(axis=1, initial=0.0) > _NONE
        self.uncovered = [
            Uncovered(reason="detour" if detour else "splits", branch=self.branch(row))
            for row, detour in zip(lost.tolist(), detours, strict=True)
        ] + list(_uncovered_ties(network, read))
        self._kept: dict[int, Block] = {}

    def branch(self, row: int) -> Branch:
        if row < len(self.ties):
            return Branch(name=self.ties[row].name)
        name = list(self.spans)[self._owners[row]]
        return Branch(participant=name, row=row - self.spans[name].start)

    def blocks(self) -> Iterator[Block]:
        """The factors of all monitored branches."""
        if not len(self.outages):
            return
        monitored = np.asarray(np.isfinite(self.limits_mw).any(axis=0))
        height = max(16, _BLOCK // len(self.outages))
        lost = self._loops[self.outages].T * self._per_flow
        for name, span in [(None, slice(0, len(self.ties))), *self.spans.items()]:
            rows = span.start + np.flatnonzero(monitored[span])
            for start in range(0, len(rows), height):
                some = rows[start : start + height]
                block = self._kept.get(int(some[0]))
                if block is None:
                    block = Block(some, self._driven_loops[some] @ lost)
                    if name is not None:
                        self._add_own(name, slice(start, start + height), block.shares)
                    if len(self._kept) * height * len(self.outages) < _KEPT:
                        self._kept[int(some[0])] = block
                yield block

    def _add_own(self, name: str, rows: slice, shares: Floats) -> None:
        area, span = self._areas[name], self.spans[name]
        own = slice(*np.searchsorted(self.outages, [span.start, span.stop]))
        columns = (np.cumsum(area.may_fail) - 1)[self.outages[own] - span.start]
        shares[:, own] += area.admittance[rows][:, columns] * self._per_flow[own]

    def _tie_response(self) -> tuple[Floats, Floats]:
        """G and M."""
        places = [(name, bus) for name, area in self._areas.items() for bus in area.buses]
        position = {place: i for i, place in enumerate(places)}
        entering = np.zeros((len(places), len(self.ties)))
        for column, tie in enumerate(self.ties):
            for end, sign in ((tie.from_, -1.0), (tie.to, 1.0)):
                if (end.area, end.bus) in position:
                    entering[position[end.area, end.bus], column] = sign
        starts = np.cumsum([0, *(len(area.buses) for area in self._areas.values())])
        flows = [
            area.shifts @ entering[starts[i] : starts[i + 1]] for i, area in enumerate(self._areas.values())
        ]
        inside = block_diag(np.zeros((0, 0)), *(area.impedance for area in self._areas.values()))
        reactances = np.diag([tie.reactance or 0.0 for tie in self.ties]).reshape(2 * [len(self.ties)])
        return np.vstack([np.eye(len(self.ties)), *flows]), reactances + entering.T @ inside @ entering

    def _limits(self, network: Network, blind: Bools) -> Floats:
        limits = np.full((network.periods, len(self._owners)), np.inf)
        for row in np.flatnonzero(_listed(self.ties, network, "monitored") & ~blind):
            limits[:, row] = self.ties[row].limits_after_outage_mw(network.periods)
        for name, area in self._areas.items():
            limits[:, self.spans[name]] = area.limits_mw
        return limits


def _pieces(ties: Sequence[Tie], areas: Mapping[str, OutageFactors]) -> tuple[Ints, int, dict[str, int]]:
    """The ties' ends among the areas' pieces, how many there are, and those whose impedance is unknown.

    An area without factors is one piece. If all its ties end at one bus, that says all.
    """
    piece = {
        (name, bus): first
        for name, area in areas.items()
        for bus, first in zip(area.buses, area.piece.tolist(), strict=True)
    }
    nodes: dict[tuple[str, int], int] = {}
    buses: dict[str, set[int]] = {}
    ends = []
    for end in (end for tie in ties for end in (tie.from_, tie.to)):
        ends.append(nodes.setdefault((end.area, piece.get((end.area, end.bus), -1)), len(nodes)))
        buses.setdefault(end.area, set()).add(end.bus)
    unknown = {name: nodes[name, -1] for name, own in buses.items() if name not in areas and len(own) > 1}
    return np.array(ends, dtype=np.int64).reshape(-1, 2).T, len(nodes), unknown


def _circulations(nodes: int, ends: Ints, held: Bools) -> Floats:
    """[tie, way]: an orthonormal basis of the changes of flow that leave each piece in balance."""
    if held.all():
        return np.zeros((len(held), 0))
    basis = null_space(incidence(nodes, ends[:, ~held]).T.toarray(), rcond=_NONE)
    ways = np.zeros((len(held), basis.shape[1]))
    ways[~held] = basis
    return ways


def _inverse(impedance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(impedance)
    values[np.abs(values) < LEAST_REACTANCE] = LEAST_REACTANCE
    return np.asarray(vectors / values @ vectors.T)


def _listed(ties: Sequence[Tie], network: Network, key: str) -> Bools:
    names = getattr(network.security, key, None)
    return np.array([names is None or tie.name in names for tie in ties], dtype=bool)


def _uncovered_ties(network: Network, read: Collection[str]) -> Iterator[Uncovered]:
    for tie, listed in zip(network.ties, _listed(network.ties, network, "outages"), strict=True):
        reason: Reason = "aggregate" if network.coupling != "dc" else "splits"
        if listed and (tie.controllable or reason == "aggregate" or tie.name not in read):
            yield Uncovered(
                reason="controllable" if tie.controllable else reason, branch=Branch(name=tie.name)
            )
