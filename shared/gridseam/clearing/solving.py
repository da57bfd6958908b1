"""The optimum of a market: its switches if it has any, and then its linear program."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridseam.clearing.commitment import Switches, least_mismatch, search_market
from gridseam.clearing.market import Market
from gridseam.clearing.parties import Parties
from gridseam.core.arrays import Floats
from gridseam.core.errors import SolverError
from gridseam.core.network import Network
from gridseam.lp import Solution
from gridseam.lp.search import Search
from gridseam.lp.start import Warm
from gridseam.offers.vertices.column_generation import PricedProgram


class SolvePlan(NamedTuple):
    """What all the solves of one clearing share."""

    network: Network
    search: Search
    switches: Switches
    started_s: float
    warm: Warm | None = None

    def search_left(self, share: float = 1.0) -> Search:
        left = self.search.after(time.perf_counter() - self.started_s)
        return left if left.deadline_s is None else replace(left, deadline_s=share * left.deadline_s)


class Optimum(NamedTuple):
    market: Market
    solution: Solution | None  # None: no switches were found
    bound: float  # per hour
    switches: Floats | None = None

    @property
    def is_optimal(self) -> bool:
        return self.solution is not None and self.solution.status == "optimal"


def solve_market(plan: SolvePlan, parties: Parties, *, outer: bool, start: Floats | None = None) -> Optimum:
    """Prices come from a cold solve with the switches fixed, so those alone repeat a clearing."""
    network, switches, bound = plan.network, None, None
    market = Market(network, parties, outer=outer)
    if market.program.switches.size:
        fits = start is not None and start.shape == market.program.switches.shape
        switches, bound = search_market(market, plan.search_left(), plan.switches, start if fits else None)
        if switches is None and bound == math.inf:
            switches = least_mismatch(Market(network, parties, outer=outer), plan.search_left())
        if switches is None:
            # If not even the relaxation has a solution, it can say why.
            relaxed = Market(network, parties, outer=outer, switches=np.empty((0, 0)))
            failed = relaxed.solve(reduce=False) if bound == math.inf else None
            return Optimum(relaxed, None if failed and failed.status == "optimal" else failed, bound)
        market = Market(network, parties, outer=outer, switches=switches)
    with suppress(SolverError):
        solution = market.solve(reduce=True, warm=None if outer or switches is not None else plan.warm)
        if solution.status == "optimal" or isinstance(market.solver, PricedProgram):
            return Optimum(market, solution, solution.objective if bound is None else bound, switches)
    market = Market(network, parties, outer=outer, switches=switches)
    solution = market.solve(reduce=False)
    return Optimum(market, solution, solution.objective if bound is None else bound, switches)
