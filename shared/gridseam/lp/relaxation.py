"""A program's relaxation, in which a switch may lie between 0 and 1, with the lazy rows found so far."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.core.tolerances import WHOLE
from gridseam.lp.fixing import fix_switches
from gridseam.lp.lazy import LazyRows, Rows, solve_growing, violated
from gridseam.lp.price_taking import PriceTakers
from gridseam.lp.program import LinearProgram
from gridseam.lp.solver import Solution, Solver

_MANY_UNITS, _SAMPLE = 500, 8
_BANDS = (0.1, 0.3, 0.9)  # around the sample's prices, until the switches that they free leave a solution
_PASSES = 6


class Relaxation:
    """Each solve raises TimeoutError once `time.monotonic()` is past `end`."""

    def __init__(self, program: LinearProgram, lazy: Sequence[LazyRows], end: float) -> None:
        self.program, self._lazy, self.end = program, lazy, end

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.program)

    @cached_property
    def _takers(self) -> PriceTakers:
        return PriceTakers(self.program)

    def root(self, gap: float) -> tuple[Solution, float]:
        """A solution, and a bound on the optimum. With many units, the two may be this share apart."""
        if self.program.switches.shape[1] >= _MANY_UNITS and (found := self._by_prices(gap)):
            return found
        root = self.solve(self.solver)
        bounds = {"optimal": root.objective, "infeasible": math.inf, "unbounded": -math.inf}
        return root, bounds[root.status]

    def moved(self, solution: Solution, factor: float) -> Bools:
        """[period, switch]: those that their units would move at so many times this solution's prices."""
        answer = self._answer(solution, factor)
        return self._differing(solution.values, solution.values if answer is None else answer)

    def solve(self, solver: Solver) -> Solution:
        """The solver holds this program, perhaps with other limits, and without the latest rows."""

        def solve() -> Solution:
            program, known = self.program, solver.row_count
            if known < len(program.row_lower):
                solver.add_rows(program.row_lower[known:], program.row_upper[known:], program.matrix[known:])
            return self._in_time(solver).solve()

        return solve_growing(solve, lambda each: self.grow(each.values))

    def grow(self, values: Floats) -> bool:
        """Add lazy rows that these values break. False if there are none."""
        if (rows := violated(self._lazy, values)) is not None:
            held = Rows(self.program.matrix, self.program.row_lower, self.program.row_upper)
            matrix, lower, upper = Rows.stacked([held, rows])
            self.program = replace(self.program, matrix=matrix, row_lower=lower, row_upper=upper)
        return rows is not None

    def seconds_left(self) -> float:
        if (left := self.end - time.monotonic()) <= 0:
            raise TimeoutError
        return left

    def _by_prices(self, gap: float) -> tuple[Solution, float] | None:
        """Most units are plainly on or off at the prices of a sample. Fix those, and solve for the rest.

        What the units would gain by themselves at that solution's prices is the most by which the optimum
        can be lower (Lagrangian duality). So that gives the bound, and names the switches to free next.
        """
        guess = self._in_time(Solver(self._takers.sample(_SAMPLE))).solve()
        for band in _BANDS if guess.status == "optimal" else ():
            low, high = (self._answer(guess, 1 + way * band) for way in (-1, 1))
            if low is None or high is None:
                return None
            free = self._differing(low, high) | self._differing(low, low.round())
            fixed, found = np.where(free, np.nan, low[self.program.switches].round()), None
            for _ in range(_PASSES):
                solution = self.solve(Solver(fix_switches(self.program, fixed)))
                if solution.status != "optimal" or (answer := self._answer(solution, 1.0)) is None:
                    break
                gain = max(self._takers.gain(solution.values, answer), 0.0)
                found = solution, solution.objective - gain
                if gain <= gap * abs(solution.objective):
                    break
                fixed[self._differing(solution.values, answer)] = np.nan
            if found:
                return found
        return None

    def _answer(self, solution: Solution, factor: float) -> Floats | None:
        self._takers.set_prices(self.program, solution.row_duals)
        self._in_time(self._takers.solver)
        return self._takers.answer(factor)

    def _differing(self, one: Floats, other: Floats) -> Bools:
        return np.asarray(np.abs(one - other)[self.program.switches] > WHOLE)

    def _in_time(self, solver: Solver) -> Solver:
        solver.limit_time(self.seconds_left())
        return solver
