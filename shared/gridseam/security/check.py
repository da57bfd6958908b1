"""The independent check: take out each listed set whole, and solve the power flow of the whole grid.

It needs every model, and uses none of the factors that a round uses.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.network import Network
from gridseam.core.outages import LEAST_OVERLOAD_MW, OutageCheck, Overload, SecurityReport
from gridseam.models.base import Dispatch, Model
from gridseam.security.circuit import BASE_MVA, LEAST_REACTANCE
from gridseam.security.whole import Event, WholeGrid

_AGREE_MW = 1e-3


def check_security(
    network: Network,
    models: Mapping[str, Model],
    dispatches: Mapping[str, Dispatch],
    tie_flows_mw: Mapping[str, Sequence[float]],
    stated: SecurityReport,
) -> OutageCheck:
    """Hold a report, with every branch by name, against the power flows of the whole grid."""
    assert network.security
    whole, alike = WholeGrid(network, models, dispatches, tie_flows_mw), defaultdict(list)
    for period in range(network.periods):
        alike[tuple(period not in line.out for line in whole.lines)].append(period)
    found = [
        overload
        for closed, periods in alike.items()
        if any(closed)
        for overload in _CheckedTopology(whole, np.array(closed), periods).overloads()
    ]
    found.sort(key=lambda overload: -overload.mw)
    return OutageCheck(
        overload_cost=network.security.overload_cost * network.period_hours * sum(each.mw for each in found),
        overloads=found,
        differences=_differences(stated.overloads, found),
    )


class _CheckedTopology:
    """The periods in which the same lines are closed. Every bus keeps its power, but for what is lost."""

    def __init__(self, whole: WholeGrid, closed: Bools, periods: list[int]) -> None:
        self._whole, self._closed, self._periods = whole, closed, periods
        lines = whole.lines
        self._ends = np.array([(line.start, line.end) for line in lines])
        entries = np.tile([1.0, -1.0], len(lines)), (np.repeat(np.arange(len(lines)), 2), self._ends.ravel())
        self._links = sparse.csc_array(entries, shape=(len(lines), len(whole.nodes)))
        self._susceptance = closed / np.array([line.reactance or 10 * LEAST_REACTANCE for line in lines])
        self._shift = BASE_MVA * np.radians([line.shift_deg[periods] for line in lines])
        self._power = self._links.T @ np.array([line.flow_mw[periods] for line in lines])
        self._island = self._pieces(closed)

    def overloads(self) -> list[Overload]:
        """Each monitored branch's worst overload in each period."""
        lines, events = self._whole.lines, self._whole.events
        limits = np.array([line.limit_mw[self._periods] for line in lines])
        worst, cause = np.full(limits.shape, LEAST_OVERLOAD_MW), np.full(limits.shape, -1)
        for number, event in enumerate(events):
            if (flows := self._flows_after(event)) is not None:
                excess = np.abs(flows) - limits
                cause[excess > worst] = number
                worst = np.maximum(worst, excess)
        return [
            Overload(
                branch=lines[row].branch,
                outage=events[cause[row, period]].name,
                period=self._periods[period],
                mw=worst[row, period],
                limit_mw=limits[row, period],
            )
            for row, period in np.argwhere(cause >= 0).tolist()
        ]

    def _flows_after(self, event: Event) -> Floats | None:
        """None for an outage that takes nothing, parts buses with power, or that nobody can make up."""
        if not (event.sources or self._closed[list(event.left)].any()):
            return None
        share = np.ones(len(self._closed))
        share[list(event.left)] = list(event.left.values())
        piece, power = self._pieces(self._closed & (share > 0)), self._power_after(event)
        if piece.max() > self._island.max():
            busy = self._whole.powered(event)
            if event.is_plain or len(np.unique(piece[busy])) > len(np.unique(self._island[busy])):
                return None
        if power is None:
            return None
        free = np.setdiff1d(np.arange(len(piece)), np.unique(piece, return_index=True)[1])
        links, power, left = self._links[:, free], power[free], (self._susceptance * share)[:, None]
        solve = splu(sparse.csc_array(links.T @ (links * left))).solve if len(free) else np.copy
        flows = left * (links @ solve(power + links.T @ (left * self._shift)) - self._shift)
        # Once more on what is left over, since the susceptances can span many powers of ten.
        flows += left * (links @ solve(power - links.T @ flows))
        return np.asarray(flows / np.where(share > 0, share, 1.0)[:, None])

    def _power_after(self, event: Event) -> Floats | None:
        if not event.sources:
            return np.asarray(self._power)
        change, shares = np.zeros(self._power.shape), np.zeros(len(self._power))
        for key, source in self._whole.sources.items():
            for node, mw in source.gives:
                if key in event.sources:
                    change[node] -= mw[self._periods]
                else:
                    shares[node] += source.share_mw
        for island in np.unique(self._island[change.any(axis=1)]):
            own = self._island == island
            if shares[own].any():
                change -= np.outer(shares * own / shares[own].sum(), change[own].sum(axis=0))
            elif own.sum() > 1 and np.abs(change[own].sum(axis=0)).max() > _AGREE_MW:
                return None
        return np.asarray(self._power + change)

    def _pieces(self, closed: Bools) -> Ints:
        ends, count = self._ends[closed], len(self._whole.nodes)
        graph = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
        return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def _differences(stated: Sequence[Overload], found: Sequence[Overload]) -> list[str]:
    """A sentence for each branch and period in which the check finds another overload than was stated."""
    claims, facts = ({(each.branch, each.period): each.mw for each in some} for some in (stated, found))
    return [
        f"{branch} would be {facts.get((branch, period), 0.0):.4g} MW over its limit after an outage in "
        f"period {period + 1}, where the round states {claims.get((branch, period), 0.0):.4g} MW"
        for branch, period in facts | claims
        if abs(facts.get((branch, period), 0.0) - claims.get((branch, period), 0.0)) > _AGREE_MW
    ]
