"""The independent check: take out each branch in turn, and solve the power flow of the whole grid.

It needs every model, and uses none of the factors that a round uses.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Network
from gridseam.core.outages import LEAST_OVERLOAD_MW, Branch, OutageCheck, Overload, SecurityReport
from gridseam.grids.series import by_period
from gridseam.models.base import Dispatch, Model
from gridseam.security.circuit import BASE_MVA, LEAST_REACTANCE
from gridseam.security.lists import branch_name, listed_rows

_AGREE_MW = 1e-3


class _Line(NamedTuple):
    """Arrays run over periods."""

    branch: Branch
    start: tuple[str, int]
    end: tuple[str, int]
    reactance: float
    may_fail: bool
    shift_deg: Floats
    limit_mw: Floats
    flow_mw: Floats
    out: Collection[int] = ()  # the periods in which it is open


def check_security(
    network: Network,
    models: Mapping[str, Model],
    dispatches: Mapping[str, Dispatch],
    tie_flows_mw: Mapping[str, Sequence[float]],
    stated: SecurityReport,
) -> OutageCheck:
    """Hold a report, with every branch by name, against the power flows of the whole grid."""
    assert network.security
    found = _overloads(network, models, dispatches, tie_flows_mw)
    return OutageCheck(
        overload_cost=network.security.overload_cost * network.period_hours * sum(each.mw for each in found),
        overloads=found,
        differences=_differences(stated.overloads, found),
    )


def _overloads(
    network: Network,
    models: Mapping[str, Model],
    dispatches: Mapping[str, Dispatch],
    tie_flows_mw: Mapping[str, Sequence[float]],
) -> list[Overload]:
    """Each monitored branch's worst overload in each period, the largest first.

    Every bus keeps the power that it puts into the branches, so units and controllable ties stay put.
    So do the ties of an area that has no branches on record, or no dispatch.
    """
    lines = list(_lines(network, models, dispatches, tie_flows_mw))
    alike = defaultdict(list)
    for period in range(network.periods):
        alike[tuple(period not in line.out for line in lines)].append(period)
    found = [
        overload
        for closed, periods in alike.items()
        if any(closed)
        for overload in _in_topology(list(compress(lines, closed)), periods)
    ]
    return sorted(found, key=lambda overload: -overload.mw)


def _in_topology(lines: Sequence[_Line], periods: list[int]) -> list[Overload]:
    nodes: dict[tuple[str, int], int] = {}
    ends = np.array([[nodes.setdefault(at, len(nodes)) for at in (line.start, line.end)] for line in lines])
    each = np.repeat(np.arange(len(lines)), 2)
    links = sparse.csr_array((np.tile([1.0, -1.0], len(lines)), (each, ends.ravel())))
    susceptance = 1 / np.array([line.reactance or 10 * LEAST_REACTANCE for line in lines])
    shift = BASE_MVA * np.radians([line.shift_deg[periods] for line in lines])
    limits = np.array([line.limit_mw[periods] for line in lines])
    power = links.T @ np.array([line.flow_mw[periods] for line in lines])

    pieces, piece = _pieces(len(nodes), ends)
    free = np.setdiff1d(np.arange(len(nodes)), np.unique(piece, return_index=True)[1])
    links, power = links[:, free], power[free]
    worst, cause = np.full(limits.shape, LEAST_OVERLOAD_MW), np.full(limits.shape, -1)
    for lost, line in enumerate(lines):
        if not line.may_fail or _pieces(len(nodes), np.delete(ends, lost, axis=0))[0] > pieces:
            continue
        left = np.where(np.arange(len(lines)) == lost, 0.0, susceptance)[:, None]
        solve = splu(sparse.csc_array(links.T @ (links * left))).solve
        flows = left * (links @ solve(power + links.T @ (left * shift)) - shift)
        # Once more on what is left over, since the susceptances can span many powers of ten.
        flows += left * (links @ solve(power - links.T @ flows))
        excess = np.abs(flows) - limits
        cause[excess > worst] = lost
        worst = np.maximum(worst, excess)
    return [
        Overload(
            branch=lines[row].branch,
            outage=lines[cause[row, period]].branch,
            period=periods[period],
            mw=worst[row, period],
            limit_mw=limits[row, period],
        )
        for row, period in np.argwhere(cause >= 0).tolist()
    ]


def _differences(stated: Sequence[Overload], found: Sequence[Overload]) -> list[str]:
    """A sentence for each branch and period in which the check finds another overload than was stated."""
    claims, facts = ({(each.branch, each.period): each.mw for each in some} for some in (stated, found))
    return [
        f"{branch} would be {facts.get((branch, period), 0.0):.4g} MW over its limit after an outage in "
        f"period {period + 1}, where the round states {claims.get((branch, period), 0.0):.4g} MW"
        for branch, period in facts | claims
        if abs(facts.get((branch, period), 0.0) - claims.get((branch, period), 0.0)) > _AGREE_MW
    ]


def _pieces(count: int, ends: Ints) -> tuple[int, Ints]:
    graph = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    pieces, piece = connected_components(graph, directed=False)
    return int(pieces), piece.astype(np.int64)


def _lines(
    network: Network,
    models: Mapping[str, Model],
    dispatches: Mapping[str, Dispatch],
    tie_flows_mw: Mapping[str, Sequence[float]],
) -> Iterator[_Line]:
    periods = network.periods
    for area in (area.name for area in network.areas if area.name in dispatches):
        if lists := models[area].branch_lists():
            grid, table = lists.grid, lists.grid.branches
            may_fail = listed_rows(grid, lists.outages, "outages")
            shifts, ratings = (
                np.broadcast_to(by_period(grid, "branches", key)[:periods], (periods, len(table.on)))
                for key in ("shift_deg", "rating_mva")
            )
            limits = np.where(np.isnan(table.emergency_mva), ratings, table.emergency_mva)
            limits[:, ~listed_rows(grid, lists.monitored, "monitored")] = np.inf
            flows = np.array(dispatches[area].flows_mw)
            for row in grid.live_branches().tolist():
                yield _Line(
                    Branch(participant=area, name=branch_name(grid, row)),
                    (area, table.from_bus[row]),
                    (area, table.to_bus[row]),
                    table.reactance_pu[row] * table.tap[row] * BASE_MVA / grid.base_mva,
                    may_fail[row],
                    *(each[:, row] for each in (shifts, limits, flows)),
                )
    outages, monitored = (getattr(network.security, key, None) for key in ("outages", "monitored"))
    for tie in network.ties if network.coupling == "dc" else ():
        if tie.reactance is not None:
            yield _Line(
                Branch(name=tie.name),
                (tie.from_.area, tie.from_.bus),
                (tie.to.area, tie.to.bus),
                tie.reactance,
                outages is None or tie.name in outages,
                np.full(periods, tie.shift_deg),
                np.full(
                    periods,
                    tie.limits_after_outage_mw(periods)
                    if monitored is None or tie.name in monitored
                    else np.inf,
                ),
                np.array(tie_flows_mw[tie.name]),
                [period for period in tie.by_period if tie.is_out(period)],
            )
