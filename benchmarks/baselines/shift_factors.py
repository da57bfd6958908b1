"""The stronger joint solve: the merged grid on shift factors, with each limit added once it is broken."""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.baselines.problem import load_highs, run_highs
from gridseam import AreaModel, Boundary
from gridseam.core.arrays import Floats, Ints
from gridseam.lp import Builder, LinearProgram
from gridseam.lp.square import compressed

_BREACH_MW = 1e-7
_BATCH = 40
_OPTIONS = {"presolve": "off", "small_matrix_value": 1e-12, "simplex_scale_strategy": 0}
_PIVOT = 0.1


class Solved(NamedTuple):
    cost: float
    building_s: float  # from the model to its program
    solving_s: float

    @property
    def seconds(self) -> float:
        return self.building_s + self.solving_s


class ShiftFactors:
    """While only loads change, it keeps its factorisation, and HiGHS its rows and its basis."""

    def __init__(self) -> None:
        self._network: list[bytes] = []

    def solve(self, model: AreaModel) -> Solved:
        """The optimum of one period."""
        start, builder = time.perf_counter(), Builder()
        model.build_period(builder, Boundary(participant="whole"), 0)
        p, built = builder.build(), time.perf_counter()
        parts = p.matrix.data, p.matrix.indices, p.matrix.indptr, p.cost, p.lower, p.upper
        if (network := [each.tobytes() for each in parts]) != self._network:
            self._network = network
            self._set_up(p)
        return Solved(self._optimum(p), built - start, time.perf_counter() - built)

    def _set_up(self, p: LinearProgram) -> None:
        states, laws = p.states, p.equations
        assert states is not None
        assert laws is not None
        equations, balances = p.matrix[laws], p.matrix[~laws]
        square = sparse.csc_array(equations[:, states])
        self._factors = splu(square, diag_pivot_thresh=_PIVOT, relax=1, panel_size=1)
        self._driven, self._balances = equations[:, ~states], balances[:, states]
        self._laws, self._lower, self._upper = laws, p.lower[states], p.upper[states]
        rows = balances[:, ~states] - self._factors.solve(self._balances.T.toarray(), "T").T @ self._driven
        own, sides = (p.cost[~states], p.lower[~states], p.upper[~states]), p.row_lower[~laws]
        self._highs = load_highs(LinearProgram(*own, sparse.csr_array(rows), sides, sides), **_OPTIONS)
        self._held = np.empty(0, np.int64)

    def _optimum(self, p: LinearProgram) -> float:
        highs, rest = self._highs, self._factors.solve(p.row_lower[self._laws])
        sides, lower, upper = p.row_lower[~self._laws] - self._balances @ rest, self._lower, self._upper
        limits = [np.r_[sides, (each - rest)[self._held]] for each in (lower, upper)]
        highs.changeRowsBounds(len(limits[0]), np.arange(len(limits[0]), dtype=np.int32), *limits)
        while True:
            run_highs(highs)
            outputs = highs.getSolution().col_value
            flows = rest - self._factors.solve(self._driven @ np.fromiter(outputs, float, len(outputs)))
            excess = np.maximum(flows - upper, lower - flows)
            excess[self._held] = 0.0
            if not len(broken := np.flatnonzero(excess > _BREACH_MW)):
                return highs.getObjectiveValue() + p.offset
            self._hold(broken[np.argsort(-excess[broken])[:_BATCH]], rest)

    def _hold(self, states: Ints, rest: Floats) -> None:
        picks = np.zeros((len(rest), len(states)), order="F")
        picks[states, np.arange(len(states))] = 1.0
        new = compressed(-(self._factors.solve(picks, "T").T @ self._driven), 1e-11)
        limits = (each[states] - rest[states] for each in (self._lower, self._upper))
        self._highs.addRows(len(states), *limits, new.nnz, new.indptr[:-1], new.indices, new.data)
        self._held = np.r_[self._held, states]
