"""The search for a program's switches: its relaxation, small MIPs around that, and the whole MIP.

Limits on work are counted in nodes, so a search without a deadline always gives the same answer.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.errors import InputError
from gridseam.core.tolerances import WHOLE
from gridseam.lp.branching import Brancher
from gridseam.lp.fixing import compacted, fix_switches
from gridseam.lp.lazy import LazyRows, solve_growing
from gridseam.lp.program import LinearProgram
from gridseam.lp.relaxation import Relaxation
from gridseam.lp.solver import Solution, Solver

DEFAULT_GAP = 0.005
# The whole MIP gets so many nodes if it has few switches, or while there is no schedule at all.
_MANY_NODES, _FEW_SWITCHES = 5000, 400
# Beyond so many rows, the last quarter of a percent takes ten times as long as all before it.
_MANY_ROWS, _NEAR_GAP = 25_000, 0.0075
# Where this share of the rows outlasts the switches, runs of periods do better than prices.
_MUCH_LEFT = 0.4
_CLOSED = 1e-9
_SURE = 0.8  # a dive rounds up all switches from here on at once
# Each step shifts the prices by a share, and has a gap at which a large program may end after it.
_PRICE_STEPS = (0.3, _NEAR_GAP), (-0.1, 0.01), (0.6, 0.01)
_MOST_MOVED = 700  # a step that would free more switches shifts the prices by less
# Small MIPs are many, and each is soon left: proofs do not pay there.
_QUICK: dict[str, Any] = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rins": False,
}
_THOROUGH = _QUICK | {"mip_heuristic_run_rins": True}
_BARE = _QUICK | {"mip_heuristic_run_rens": False}
# Presolve can be wrong about infeasibility, and a switch that is a hair from whole can hide it.
_CAREFUL = {"presolve": "off", "mip_feasibility_tolerance": 1e-9}


class Progress(NamedTuple):
    step: str
    cost: float | None
    bound: float | None


@dataclass(frozen=True)
class Search:
    """When the search for a commitment ends. It then gives the best schedule found, and a true bound."""

    gap: float = DEFAULT_GAP
    nodes: int | None = None
    """Of the whole MIP. None: its root alone if it is large, or no limit if `gap` is below the default."""

    deadline_s: float | None = None  # from its start
    progress: Callable[[Progress], None] | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.gap <= 1:
            raise InputError(f"the MIP gap is {self.gap}: give a share from 0 to 1, such as {DEFAULT_GAP}")
        if self.nodes is not None and not 0 <= self.nodes < 2**31:
            raise InputError(f"the limit on nodes is {self.nodes}: give 0 to 2,000,000,000")

    def after(self, seconds: float) -> "Search":
        """What is left of it once so much time has been spent."""
        return self if self.deadline_s is None else replace(self, deadline_s=self.deadline_s - seconds)


class SearchResult(NamedTuple):
    switches: Floats | None  # [period, switch]; None: no schedule was found
    bound: float  # no schedule costs less; infinite if there is none


def find_switches(
    program: LinearProgram, search: Search, lazy: Sequence[LazyRows] = (), start: Floats | None = None
) -> SearchResult:
    """`start` is a schedule to try first. The program must be bounded without its lazy rows."""
    state = _State(program, search, lazy)
    with suppress(TimeoutError):
        state.run(start)
    return SearchResult(
        None if state.best is None else state.best[program.switches].round() + 0.0, state.bound
    )


def nearest_switches(
    program: LinearProgram, rows: Ints, search: Search, lazy: Sequence[LazyRows] = ()
) -> Floats | None:
    """For a program without a schedule: one that misses these rows by as little as it can find."""
    count = 2 * len(rows)
    entries = np.repeat([1.0, -1.0], len(rows)), np.tile(rows, 2), np.arange(count + 1)
    slacks = sparse.csc_array(entries, (len(program.row_lower), count))
    elastic = replace(
        program,
        cost=np.append(0 * program.cost, np.ones(count)),
        lower=np.append(program.lower, np.zeros(count)),
        upper=np.append(program.upper, np.full(count, np.inf)),
        matrix=sparse.csr_array(sparse.hstack([program.matrix, slacks])),
        offset=0.0,
    )
    if search.nodes is None and search.gap < DEFAULT_GAP:  # a proof could take hours, and is for a message
        search = replace(search, nodes=_MANY_NODES)
    return find_switches(elastic, replace(search, progress=None), lazy).switches


class _State:
    def __init__(self, program: LinearProgram, search: Search, lazy: Sequence[LazyRows]) -> None:
        end = time.monotonic() + (math.inf if search.deadline_s is None else search.deadline_s)
        self._relaxation, self._search = Relaxation(program, lazy, end), search
        self._switches, self._step = program.switches, "relaxation"
        self._is_small = self._switches.size <= _FEW_SWITCHES
        self.best: Floats | None = None
        self.cost, self.bound, self._relaxed_bound = math.inf, -math.inf, -math.inf

    @property
    def _program(self) -> LinearProgram:
        return self._relaxation.program

    def run(self, start: Floats | None) -> None:
        if start is not None:
            self._try(start)
        root, self.bound = self._relaxation.root(max(self._search.gap / 20, _CLOSED))
        if root.status != "optimal":
            return
        self._relaxed_bound = self.bound
        relaxed = root.values[self._switches]
        split = _widened(np.abs(relaxed - relaxed.round()) > WHOLE)
        self._report("rounding")
        self._improve(relaxed.round(), split, 100, _BARE)
        if self._is_done():
            return
        if not self._is_small and not self._stays_large(relaxed.round()):
            if self._search_by_prices(root, split):
                return
            if self.best is None:
                self._dive(root)
        elif self._search_by_periods(root):
            return
        if not self._is_done():
            self._report("branching")
            self._solve_whole()

    def _stays_large(self, switches: Floats) -> bool:
        """Whether much is left when all switches are fixed, as with reserves on a network."""
        left = compacted(fix_switches(self._program, switches))[0]
        return len(left.row_lower) > _MUCH_LEFT * len(self._program.row_lower)

    def _search_by_periods(self, root: Solution) -> bool:
        """Improve the best schedule in one run of periods after another. Whether that ends the search."""
        relaxed = root.values[self._switches]
        self._dive(root)
        self._report("improving")
        for free, nodes, options in self._runs(relaxed):
            if self.best is None or self._is_done() or (options is _THOROUGH and self._is_near(_NEAR_GAP)):
                break
            best = self.best[self._switches].round()
            differing = np.abs(best - relaxed) > WHOLE
            self._improve(best, differing if free is None else free, nodes, options | self._enough())
        return self._is_near(_NEAR_GAP)

    def _runs(self, relaxed: Floats) -> Iterator[tuple[Bools | None, int, dict[str, Any]]]:
        """Each with every switch free. None stands for where the best differs from the relaxation."""
        yield None, 100, _BARE
        periods = np.arange(len(relaxed))[:, None] + np.zeros(relaxed.shape, int)
        for share, nodes, options in () if self._is_small else ((3, 50, _BARE), *[(2, 30, _THOROUGH)] * 2):
            before, length = self.cost, -(-len(relaxed) // share)
            for first in range(0, len(relaxed) - length // 2, length // 2) if length > 1 else ():
                yield (periods >= first) & (periods < first + length), nodes, options
            yield None, 30, _THOROUGH
            if options is _THOROUGH and before - self.cost <= self._search.gap / 10 * abs(self.cost):
                return

    def _enough(self) -> dict[str, Any]:
        return {"objective_target": self.bound + self._search.gap * abs(self.bound)}

    def _search_by_prices(self, root: Solution, free: Bools) -> bool:
        """Also free the switches that ever wider bands of prices would move. Whether that ends the search."""
        options = _QUICK
        for shift, near_gap in _PRICE_STEPS:
            for share in (1, 1 / 3, 1 / 9, 1 / 27):
                if (moved := self._relaxation.moved(root, 1 + share * shift) & ~free).sum() <= _MOST_MOVED:
                    break
            if moved.any():
                free = free | moved
                self._report("improving")
                self._improve(root.values[self._switches].round(), free, 30, options)
            if self._is_done() or self._is_near(near_gap):
                return True
            options = _QUICK | self._enough()
        return False

    def _dive(self, solution: Solution) -> None:
        """Round the highest switches up, and solve again. A unit too many is seldom infeasible."""
        solver, columns = self._relaxation.solver, self._switches.ravel()
        while solution.status == "optimal" and solution.objective < self.cost:
            values = solution.values[columns]
            split = np.abs(values - values.round()) > WHOLE
            if not split.any():
                self._try(solution.values[self._switches].round())
                break
            chosen = columns[split & (values >= min(values[split].max(), _SURE) - WHOLE)]
            for these, value in ((chosen, 1.0), (chosen[:1], 1.0), (chosen[:1], 0.0)):
                solver.set_bounds(chosen, 0.0, 1.0)
                solver.set_bounds(these, value, value)
                if (solution := self._relaxation.solve(solver)).status == "optimal":
                    break

    def _improve(self, given: Floats, free: Bools, nodes: int, options: dict[str, Any]) -> None:
        """The best schedule that has the `given` switches where they are not `free`."""
        fixed = np.where(free, np.nan, given)
        while self._branch(fixed, self._search.gap / 10, nodes, options):
            pass

    def _solve_whole(self) -> None:
        search, free = self._search, np.full(self._switches.shape, np.nan)
        usual = 2**31 - 1 if search.gap < DEFAULT_GAP else _MANY_NODES if self._is_small else 1
        nodes = usual if search.nodes is None else search.nodes
        end = self._relaxation.end
        if self.best is None:
            # Half of the time is kept, in which to clear without whoever makes it so hard.
            self._relaxation.end -= (end - time.monotonic()) / 2 if end < math.inf else 0.0
            for options in ({"mip_max_improving_sols": 1}, _CAREFUL):
                self.bound = min(self.bound, self._relaxed_bound)
                while self.best is None and self._branch(free, search.gap, max(nodes, _MANY_NODES), options):
                    pass
                if self.best is not None:
                    break
        self._relaxation.end = end
        # At the root alone it is the cuts that pay. The heuristics have had their turn in the small MIPs.
        is_bare = nodes == 1 and self._is_within(2 * search.gap)
        effort = _BARE if is_bare else {"mip_heuristic_run_feasibility_jump": False}
        while nodes and self.best is not None and not self._is_done():
            if not self._branch(free, search.gap, nodes, effort):
                break

    def _branch(self, fixed: Floats, gap: float, nodes: int, options: dict[str, Any]) -> bool:
        """Whether to do so again: its schedule broke lazy rows, and another may now be better."""
        is_whole, count = bool(np.isnan(fixed).all()), len(self._program.row_lower)
        program = fix_switches(self._program, fixed)
        small, columns = compacted(program)
        if not len(whole := np.flatnonzero(np.isin(columns, self._switches))):
            self._try(program.lower[self._switches])
            return False
        limits = {"mip_rel_gap": gap, "mip_max_nodes": nodes, "time_limit": self._relaxation.seconds_left()}
        fits = (
            self.best is not None and (np.isnan(fixed) | (self.best[self._switches].round() == fixed)).all()
        )
        start = self.best[columns] if self.best is not None and fits else None
        found = Brancher(small, whole, **limits, **options).branch(
            start, self._watch if is_whole and self._search.progress else None
        )
        if is_whole and (found.bound < math.inf or self.best is None):
            self.bound = max(self.bound, min(found.bound, self.cost))
        if found.values is None:
            return False
        values = program.lower.copy()
        values[columns] = found.values
        hoped = float(program.cost @ values) + program.offset
        if hoped < self.cost - _CLOSED * abs(hoped):
            self._relaxation.grow(values)
            self._try(values[self._switches].round())
        grew = len(self._program.row_lower) > count
        return grew and self.cost - hoped > gap * abs(hoped) * (not is_whole) and not self._is_done()

    def _try(self, switches: Floats) -> None:
        """Keep this schedule if its own LP, with every lazy row, costs less than the best."""

        def solve() -> Solution:
            program = fix_switches(self._program, switches)
            small, columns = compacted(program)
            solution, values = Solver(small).solve(), program.lower.copy()
            if solution.status == "optimal":
                values[columns] = solution.values
            return replace(solution, values=values)

        solution = solve_growing(solve, lambda each: self._relaxation.grow(each.values))
        if solution.status == "optimal" and solution.objective < self.cost:
            self.best, self.cost = solution.values, solution.objective
            self._report(self._step)

    def _is_within(self, gap: float) -> bool:
        return self.best is not None and self.cost - self.bound <= gap * abs(self.cost)

    def _is_done(self) -> bool:
        return self.bound == math.inf or self._is_within(max(self._search.gap, _CLOSED))

    def _is_near(self, gap: float) -> bool:
        """Whether a large program, with no more work asked for, is too near its gap for another step."""
        search, is_large = self._search, len(self._program.row_lower) > _MANY_ROWS
        return search.nodes is None and search.gap == DEFAULT_GAP and is_large and self._is_within(gap)

    def _watch(self, bound: float) -> None:
        if self._search.progress and bound > self.bound:
            self._search.progress(Progress(self._step, None if self.best is None else self.cost, bound))

    def _report(self, step: str) -> None:
        self._step = step
        if self._search.progress:
            cost, bound = (each if math.isfinite(each) else None for each in (self.cost, self.bound))
            self._search.progress(Progress(step, cost, bound))


def _widened(chosen: Bools) -> Bools:
    """With the period before and the period after."""
    padded = np.pad(chosen, ((1, 1), (0, 0)))
    return np.asarray(padded[:-2] | chosen | padded[2:])
