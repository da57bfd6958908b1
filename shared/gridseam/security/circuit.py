"""An area with its ties open, as a linear circuit.

    reactance * flow - (angle at its start - angle at its end) = series angle      for each branch
    the flows that leave = the power that enters                                   for each bus

An outage is the series angle that stops a branch's flow. Unlike a transfer across the branch's ends,
that also works where it has no reactance.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.errors import Fault, InputError
from gridseam.core.graph import bridges, incidence, roots
from gridseam.grids.grid import Grid

BASE_MVA = 100.0
# A loop with no reactance at all shares its flow in no fixed way. Each of its branches gets this much.
LEAST_REACTANCE = 1e-8
_BATCH = 64


class DcCircuit:
    """Branches are the grid's live ones, in order. Power that enters at a bus leaves at its `root`."""

    def __init__(self, grid: Grid, boundary_rows: Ints, out: Bools | None = None) -> None:
        """Live branches that are `out` keep their place, and conduct nothing."""
        table, self.live, count = grid.branches, grid.live_branches(), len(grid.buses.number)
        self.ends = grid.positions(np.stack([table.from_bus[self.live], table.to_bus[self.live]]))
        self.closed = closed = np.ones(len(self.live), dtype=bool) if out is None else ~out
        self.root = roots(count, self.ends[:, closed], boundary_rows)
        self.in_loop: Bools = closed.copy()
        self.in_loop[closed] = ~bridges(count, self.ends[:, closed])
        self.reactance = (table.reactance_pu * table.tap)[self.live] * (BASE_MVA / grid.base_mva)
        self.reactance[~closed] = 1.0
        self.undetermined: Bools = self.reactance == 0
        if self.undetermined.any():
            self.undetermined[self.reactance == 0] = ~bridges(count, self.ends[:, self.undetermined])
            self.reactance[self.undetermined] = LEAST_REACTANCE
        self._free = np.flatnonzero(self.root != np.arange(count))
        links = sparse.diags_array(closed * 1.0) @ incidence(count, self.ends)[:, self._free]
        blocks: list[list[Any]] = [[sparse.diags_array(self.reactance), -links], [-links.T, None]]
        system = sparse.block_array(blocks)
        try:
            self._solve = splu(sparse.csc_array(system)).solve if len(self.live) else np.copy
        except RuntimeError:
            cause = "the reactances around a loop cancel, so its flows are not determined"
            raise InputError(Fault(cause, "correct the negative reactances", source=grid.name)) from None

    def from_power(self, power: Floats) -> tuple[Floats, Floats]:
        """Flows and angles, for each column of powers by bus row."""
        count = len(self.live)
        solved = self._solve(np.vstack([np.zeros((count, power.shape[1])), -power[self._free]]))
        angles = np.zeros(power.shape)
        angles[self._free] = solved[count:]
        return solved[:count], angles

    def from_buses(self, rows: Ints) -> tuple[Floats, Floats]:
        """Flows and angles, for one MW at each of these buses."""
        power = np.zeros((len(self.root), len(rows)))
        power[rows, np.arange(len(rows))] = 1.0
        flows, angles = self.from_power(power)
        flows[~self.in_loop] = flows[~self.in_loop].round()
        flows[np.abs(flows) < 1e-13] = 0.0
        return flows, angles

    def from_series(self, angles: Floats) -> Floats:
        """Flows, for each column of series angles by branch."""
        sides = np.vstack([angles, np.zeros((len(self._free), angles.shape[1]))])
        return np.asarray(self._solve(sides)[: len(self.live)] * self.in_loop[:, None])

    def admittances(self, felt: Ints, driven: Ints) -> tuple[Floats, Floats]:
        """Per unit of series angle in each `driven` branch: the flow on each `felt` one, and on itself."""
        mutual, own = np.zeros((len(felt), len(driven))), np.zeros(len(driven))
        looped = np.flatnonzero(self.in_loop[driven])
        for start in range(0, len(looped), _BATCH):
            at = looped[start : start + _BATCH]
            unit = np.zeros((len(self.live), len(at)))
            unit[driven[at], np.arange(len(at))] = 1.0
            flows = self.from_series(unit)
            mutual[:, at], own[at] = flows[felt], flows[driven[at], np.arange(len(at))]
        return mutual, own
