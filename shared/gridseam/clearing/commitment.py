"""What switches add to a clearing: their search, the losses of units, and their part of a certificate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridseam.clearing.market import Market
from gridseam.core.arrays import Floats
from gridseam.core.setpoint import Setpoint
from gridseam.core.tolerances import NO_LOSS
from gridseam.lp import Builder, Solution
from gridseam.lp.fixing import fix_switches
from gridseam.lp.search import Search, SearchResult, find_switches, nearest_switches
from gridseam.offers.profit import gain_by_leaving
from gridseam.offers.tie_limits import build_within_reach
from gridseam.security import at_prices

Switches = Mapping[str, Sequence[Sequence[int]]]
"""By participant, as in its setpoint."""


def search_market(
    market: Market, search: Search, given: Switches, start: Floats | None = None
) -> SearchResult:
    """Switches that are `given` stay as they are, and then nothing bounds the cost."""
    program, fixed = market.program, np.full(market.program.switches.shape, np.nan)
    for name, table in given.items():
        if name in market.members and np.shape(table) == fixed[:, market.members[name].switches].shape:
            fixed[:, market.members[name].switches] = table
    if np.isnan(fixed).all():
        return find_switches(program, search, market.lazy_rows(), start)
    if np.isnan(fixed).any():
        return SearchResult(
            find_switches(fix_switches(program, fixed), search, market.lazy_rows()).switches, -np.inf
        )
    return SearchResult(fixed, -np.inf)


def least_mismatch(market: Market, search: Search) -> Floats | None:
    """For a market that has no schedule: the switches with which its participants come nearest each other."""
    rows = np.concatenate([market.exchange.ravel(), market.ties.laws.ravel()])
    return nearest_switches(market.program, rows, search, market.lazy_rows())


def without_schedule(market: Market, search: Search) -> list[str]:
    """Those for whose offer no switches are found even when its ties give and take whatever it needs."""
    names = [
        name for name in market.parties.offers if name in market.members and market.members[name].has_switches
    ]
    share = None if search.deadline_s is None else search.deadline_s / max(len(names), 1)
    stuck = []
    for name in names:
        builder = Builder()
        embedded = market.parties.offers[name].embed(builder)
        program = build_within_reach(builder, market.members[name].boundary, embedded.periods)
        alone = replace(program, cost=0 * program.cost, offset=0.0)
        if find_switches(alone, Search(deadline_s=share), embedded.lazy).switches is None:
            stuck.append(name)
    return stuck


def unit_losses(market: Market, solution: Solution) -> dict[str, float]:
    """By sender of switches: what its units cost beyond what they earn, for those where that is above 0.

    A unit is a switch and the columns that rows tie to it. It earns the prices of the sites of its steps.
    """
    program, losses = market.open_program, {}
    count = len(program.cost)
    holds_switch = abs(program.matrix) @ np.bincount(program.switches.ravel(), minlength=count) > 0
    for name in (name for name in market.parties.offers if name in market.members):
        if not (member := market.members[name]).has_switches:
            continue
        in_period = np.zeros(count)
        in_period[np.concatenate([part.steps.ravel() for part in member.offer.parts])] = 1.0
        in_period[np.concatenate([part.inputs.ravel() for part in member.offer.parts])] = 1.0
        rows = program.matrix[member.rows.start : member.rows.stop]
        own = holds_switch[member.rows.start : member.rows.stop] | (abs(rows) @ in_period == 0)
        duals = solution.row_duals[member.rows.start : member.rows.stop]
        margins = (program.cost - duals[~own] @ rows[~own]) * solution.values[:count]
        graph = sparse.block_array([[None, rows[own].T], [sparse.csr_array(rows[own].shape), None]])
        unit = connected_components(graph, directed=False)[1][:count]
        by_unit = np.bincount(unit, margins)[np.unique(unit[program.switches[:, member.switches]])]
        losses[name] = market.network.period_hours * float(by_unit[by_unit > NO_LOSS].sum())
    return losses


def forgone_by_switches(
    market: Market, setpoints: Mapping[str, Setpoint], costs: Mapping[str, float]
) -> float | None:
    """The profit forgone by those who have switches and state none themselves. None: it is not known."""
    parties, total = market.parties, 0.0
    for name, member in market.members.items():
        offer, builder = parties.offers.get(name), Builder()
        if not member.has_switches or (offer and offer.may_forgo_profit):
            continue
        if offer and offer.outages:
            return None
        if offer:
            periods = offer.embed(builder).add_rest(builder)
        else:
            model = at_prices(parties.resident[name], member.boundary, setpoints[name])
            periods = model.relaxed().build(builder, member.boundary)
        if (gain := gain_by_leaving(builder, periods, member.boundary, setpoints[name], costs[name])) is None:
            return None
        total += gain
    return total
