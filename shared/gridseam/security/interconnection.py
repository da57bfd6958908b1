"""The outage factors of a whole grid, from those of its areas and the public ties.

With the admittances Y of `coupling`, the loss of branch l moves -Y[m, l] / Y[l, l] of its flow onto
branch m. Outages of any other kind are in `sets`.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.network import Network
from gridseam.core.outages import Branch, OutageFactors, Reason, Uncovered
from gridseam.security.coupling import NONE, Coupling
from gridseam.security.sets import NumberedSets

# A block of factors fits a processor's cache. Blocks are kept until they fill 320 MB, and else made anew.
_BLOCK, _KEPT = 2**17, 40_000_000


class Block(NamedTuple):
    """`shares[i, j]` of the power of `lost[j]` moves onto `rows[i]` in the outage that has that term."""

    rows: Ints
    shares: Floats


class Interconnection:
    """Its rows are the `ties`, and then each area's watched ones, at `spans[area]`.

    An outage has a term for each row whose power it takes away, and `lost` holds those rows. In `outages`,
    the loss of one branch goes by its row, and the other kinds follow the rows.
    """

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
        self._areas, listed = areas, network.tie_outages()
        named = {name for each in listed for name in each.elements}
        usable = [tie for tie in network.ties if tie.name in read] if network.coupling == "dc" else []
        lines = [tie for tie in usable if not tie.controllable]
        self.ties = lines + [tie for tie in usable if tie.controllable and tie.name in named]
        starts = np.cumsum([len(self.ties), *(len(area.shifts) for area in areas.values())]).tolist()
        self.spans = {name: slice(*starts[i : i + 2]) for i, name in enumerate(areas)}
        self._owners = np.repeat(np.arange(-1, len(areas)), np.diff([0, *starts]))
        self._coupling = coupling = Coupling(lines, len(self.ties) - len(lines), areas, opened)
        self.unknown = coupling.unknown
        self.limits_mw = self._limits(network, coupling.blind | coupling.out)
        """[period, row]. Infinite: not monitored."""

        plain = {tie.name for tie in network.ties if not tie.controllable}
        plain -= {tie.name for tie in lines if tie.circuits > 1}
        is_single = [
            len(e.elements) == 1 and not (e.name or e.areas) and e.elements[0] in plain for e in listed
        ]
        alone = {each.elements[0] for each, single in zip(listed, is_single, strict=True) if single}
        of_ties = np.array([tie.name in alone and tie.name not in opened for tie in self.ties], dtype=bool)
        may_fail = np.concatenate([of_ties, *(area.may_fail for area in areas.values())])
        own = np.concatenate([np.zeros(len(self.ties)), *(area.self_admittance for area in areas.values())])
        whole = own + np.einsum("ij,ij->i", coupling.driven_loops, coupling.loops)
        covered = may_fail & (np.abs(whole) > NONE**2)
        self._singles = np.flatnonzero(covered)
        self._per_flow = -1 / whole[self._singles]
        lost = np.flatnonzero(may_fail & ~covered)
        self.uncovered = [
            Uncovered(reason="detour" if detour else "splits", branch=self.branch(row))
            for row, detour in zip(lost.tolist(), coupling.has_detour(lost), strict=True)
        ] + list(_uncovered_ties(network, named, alone, read))

        others = [
            e for e, single in zip(listed, is_single, strict=True) if not single and network.coupling == "dc"
        ]
        sets = list(NumberedSets(coupling, self.ties, self.spans).solve(others, network.parts()))
        self._names = [each.name for each in sets]
        self.uncovered += [Uncovered(reason=each.gap, branch=each.name) for each in sets if each.gap]
        studied = [i for i, each in enumerate(sets) if len(each.rows) and not each.gap]
        self._of_sets = np.hstack([np.empty((len(own), 0)), *(sets[i].shares for i in studied)])
        self.outages = np.r_[self._singles, len(own) + np.array(studied, dtype=np.int64)]
        self.lost = np.concatenate([self._singles, *(sets[i].rows for i in studied)])
        self.sizes = np.array([1] * len(self._singles) + [len(sets[i].rows) for i in studied], dtype=np.int64)
        self._firsts = np.cumsum(self.sizes) - self.sizes
        self._kept: dict[int, Block] = {}

    def branch(self, row: int) -> Branch:
        """A row, or an entry of `outages`."""
        if row < len(self.ties):
            return Branch(name=self.ties[row].name)
        if row >= len(self._owners):
            return self._names[row - len(self._owners)]
        name = list(self.spans)[self._owners[row]]
        return Branch(participant=name, row=row - self.spans[name].start)

    def summed(self, by_term: Floats) -> Floats:
        """From [..., term] to [..., outage]."""
        if len(self.lost) == len(self.outages):
            return by_term
        first = len(self._singles)
        of_sets = np.add.reduceat(by_term[..., first:], self._firsts[first:] - first, axis=-1)
        return np.concatenate([by_term[..., :first], of_sets], axis=-1)

    def spread(self, by_outage: Floats) -> Floats:
        """From [..., outage] to [..., term]."""
        return by_outage if len(self.lost) == len(self.outages) else by_outage.repeat(self.sizes, axis=-1)

    def terms(self, shares: Floats, rows: Ints, outages: Ints) -> tuple[Ints, Floats]:
        """For pairs of a row of `shares` and a position in `outages`: the lost rows and their shares.

        Both are [pair, term], filled up with shares of 0.
        """
        nth, sizes = np.arange(self.sizes.max(initial=1)), self.sizes[outages, None]
        terms = self._firsts[outages, None] + np.minimum(nth, sizes - 1)
        return self.lost[terms], np.where(nth < sizes, shares[rows[:, None], terms], 0.0)

    def blocks(self) -> Iterator[Block]:
        """The factors of all monitored branches."""
        if not len(self.outages):
            return
        monitored = np.asarray(np.isfinite(self.limits_mw).any(axis=0))
        height = max(16, _BLOCK // len(self.lost))
        lost = self._coupling.loops[self._singles].T * self._per_flow
        for name, span in [(None, slice(0, len(self.ties))), *self.spans.items()]:
            rows = span.start + np.flatnonzero(monitored[span])
            for start in range(0, len(rows), height):
                some = rows[start : start + height]
                block = self._kept.get(int(some[0]))
                if block is None:
                    shares = self._coupling.driven_loops[some] @ lost
                    if name is not None:
                        self._add_own(name, slice(start, start + height), shares)
                    block = Block(
                        some, np.hstack([shares, self._of_sets[some]]) if self._of_sets.size else shares
                    )
                    if len(self._kept) * height * len(self.lost) < _KEPT:
                        self._kept[int(some[0])] = block
                yield block

    def _add_own(self, name: str, rows: slice, shares: Floats) -> None:
        area, span = self._areas[name], self.spans[name]
        own = slice(*np.searchsorted(self._singles, [span.start, span.stop]))
        columns = (np.cumsum(area.may_fail) - 1)[self._singles[own] - span.start]
        shares[:, own] += area.admittance[rows][:, columns] * self._per_flow[own]

    def _limits(self, network: Network, unseen: Bools) -> Floats:
        limits, monitored = np.full((network.periods, len(self._owners)), np.inf), network.monitored_ties()
        for row in np.flatnonzero(~unseen):
            if self.ties[row].name in monitored:
                limits[:, row] = self.ties[row].limits_after_outage_mw(network.periods)
        for name, area in self._areas.items():
            limits[:, self.spans[name]] = area.limits_mw
        return limits


def _uncovered_ties(
    network: Network, named: Collection[str], alone: Collection[str], read: Collection[str]
) -> Iterator[Uncovered]:
    """With no list, controllable ties are not lost, and that is said."""
    unlisted = network.security is None or network.security.outages is None
    for tie in network.ties:
        reason: Reason | None = None
        if tie.controllable and unlisted:
            reason = "controllable"
        elif network.coupling != "dc" and tie.name in named:
            reason = "controllable" if tie.controllable else "aggregate"
        elif tie.name in alone and tie.name not in read:
            reason = "splits"
        if reason:
            yield Uncovered(reason=reason, branch=Branch(name=tie.name))
