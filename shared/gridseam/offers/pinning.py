"""A model's program, held at a setpoint."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridseam.core.coordinates import MW_PER_RADIAN
from gridseam.core.errors import SolverError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.core.tolerances import MISMATCH_MW, ROUNDING_MW
from gridseam.lp import Builder, Label, Solution, Solver
from gridseam.lp.fixing import fix_switches
from gridseam.lp.reduced import ReducedSolver
from gridseam.lp.search import Search, find_switches
from gridseam.models.base import Model
from gridseam.offers.setpoints import prices_at, values_at

# A setpoint on the very edge of what a model can do may lie outside it by a solver's rounding.
# These leeways are tried in turn; the last is 10 W.
_LEEWAYS_MW = (MISMATCH_MW, ROUNDING_MW, 10 * ROUNDING_MW)
# Dozens of angles leave some units all but no freedom, so that the last digit of one could force a dear
# dispatch. They always get this much, weighed as MW, and pay the setpoint's prices for it.
_ANGLE_LEEWAY_MW = ROUNDING_MW
_LEEWAY_PRICE = 1e-6  # on top, so that a leeway is used only where it is needed
_HAIR_MW = 1e-4
# From this many states on, shift factors with lazy limits beat the whole program.
_MANY_STATES = 600
_OWN_SEARCH = Search(gap=1e-3, nodes=0)


class Pinned:
    """A setpoint without angles leaves them free. Of a cap, the model may use less than its award."""

    def __init__(self, model: Model, boundary: Boundary, setpoint: Setpoint) -> None:
        builder = Builder()
        self.periods = periods = model.build(builder, boundary)
        axes = [axis for period in periods for axis in period.coordinates]
        columns = np.concatenate([period.columns for period in periods])
        targets, prices = (
            np.concatenate([read(period.coordinates, setpoint, t) for t, period in enumerate(periods)])
            for read in (values_at, prices_at)
        )
        is_angle = np.array([axis.is_angle for axis in axes], dtype=bool)
        angles, exports = (np.flatnonzero(~np.isnan(targets) & kind) for kind in (is_angle, ~is_angle))
        self._exports, self._targets, self._prices = columns[exports], targets[exports], prices[exports]
        self._floors = np.where([axes[i].kind == "use" for i in exports], -np.inf, self._targets)
        self._limits = builder.table(self._exports)[:2]

        sides, per_mw = MW_PER_RADIAN * targets[angles], np.nan_to_num(prices[angles]) / MW_PER_RADIAN
        label = Label(f"{MW_PER_RADIAN:g} times the angle at bus {{}}", [axes[i].bus for i in angles])
        rows = builder.rows(label, sides, sides)
        self._misses = builder.columns("leeway of an angle", 0.0, 0.0, np.r_[-per_mw, per_mw] + _LEEWAY_PRICE)
        builder.add(rows, columns[angles], MW_PER_RADIAN)
        builder.add(rows, self._misses.reshape(2, -1), [[-1.0], [1.0]])
        self.program, self._switches = builder.build(), np.array(setpoint.switches, dtype=float)
        self._solver: Solver | ReducedSolver

    def solve(self) -> Solution:
        """Its objective is the model's own cost. Without switches that deliver, it looks for its own."""
        program = self.program
        if not program.switches.size:
            return self._solve_linear()
        if self._switches.shape == program.switches.shape:
            self.program = fix_switches(program, self._switches)
            if _is_optimal(solution := self._solve_linear()):
                return solution
        self.program = program
        self._allow(_LEEWAYS_MW[-1] / 2)
        if (switches := find_switches(program, _OWN_SEARCH).switches) is None:
            return Solution("infeasible", np.nan, *np.empty((3, 0)))
        self.program = fix_switches(program, switches)
        return self._solve_linear()

    def _solve_linear(self) -> Solution:
        solution = self._solve(0.0)
        # The widest leeway comes next, since most setpoints that miss at all miss by far.
        if solution.status != "optimal" and (solution := self._solve(_LEEWAYS_MW[-1])).status == "optimal":
            solution = next(filter(_is_optimal, map(self._solve, _LEEWAYS_MW)))
        if solution.status != "optimal":
            return solution
        paid = float(self.program.cost[self._misses] @ solution.values[self._misses])
        return replace(solution, objective=solution.objective - paid)

    def priced(self, solution: Solution) -> Solution:
        """The same solution, with the duals that agree best with the setpoint's prices.

        A setpoint mostly lies on a kink of the model's cost, where fixed exports leave a whole range of
        duals. Letting the model trade a hair at those prices picks from that range.
        """
        traded = np.isfinite(self._prices)
        if not traded.any():
            return solution
        columns, solver = self._exports[traded], self._solver
        solver.set_costs(columns, self.program.cost[columns] - self._prices[traded])
        solver.set_bounds(columns, solution.values[columns] - _HAIR_MW, solution.values[columns] + _HAIR_MW)
        solver.set_bounds(self._misses, 0.0, _HAIR_MW)
        with suppress(SolverError):
            if (trading := solver.solve()).status == "optimal":
                return replace(solution, row_duals=trading.row_duals, reduced_costs=trading.reduced_costs)
        return solution

    def forgone(self, solution: Solution, low_mw: float, high_mw: float) -> float:
        """What the model would gain at the setpoint's prices, were its exports free between these limits."""
        traded = np.isfinite(self._prices)
        columns, prices, solver = self._exports[traded], self._prices[traded], self._solver
        is_cap = np.isinf(self._floors)
        least, most = (np.where(is_cap, each, each.clip(low_mw, high_mw))[traded] for each in self._limits)
        solver.set_costs(columns, self.program.cost[columns] - prices)
        solver.set_bounds(columns, least, most)
        with suppress(SolverError):
            if (best := solver.solve()).status == "optimal":
                return solution.objective - float(prices @ solution.values[columns]) - best.objective
        return np.inf

    def _allow(self, leeway_mw: float) -> None:
        program, (least, most) = self.program, self._limits
        program.lower[self._exports] = np.maximum(least, self._floors - leeway_mw)
        program.upper[self._exports] = np.minimum(most, self._targets + leeway_mw)
        program.upper[self._misses] = max(leeway_mw, _ANGLE_LEEWAY_MW)

    def _solve(self, leeway_mw: float) -> Solution:
        self._allow(leeway_mw)
        program = self.program
        states, equations = (
            np.flatnonzero(np.asarray(marks)) for marks in (program.states, program.equations)
        )
        if len(states) == len(equations) >= _MANY_STATES and (program.lower <= program.upper).all():
            with suppress(SolverError):
                self._solver = ReducedSolver(program, states, equations)
                solution = self._solver.solve()
                # Only the whole program has the last word on a setpoint.
                if _is_optimal(solution) or (solution.status == "infeasible" and leeway_mw < _LEEWAYS_MW[-1]):
                    return solution
        self._solver = Solver(program)
        return self._solver.solve()


def _is_optimal(solution: Solution) -> bool:
    return solution.status == "optimal"
