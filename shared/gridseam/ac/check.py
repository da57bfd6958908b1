"""The power flow that confirms an operating point, whichever network the feeder has."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.ac.limits import Breach, Checked, at_limits, breaches
from gridseam.ac.power_flow import Flow, idle_mva, solve_flow
from gridseam.ac.unbalanced.circuit import PhaseCircuit
from gridseam.grids.grid import Grid
from gridseam.models.feeder import FeederModel
from gridseam.models.networks.substation import giving_way, reached


@dataclass(frozen=True, eq=False)
class BalancedCircuit:
    model: FeederModel
    given: Grid  # the model's in one period

    @cached_property
    def grid(self) -> Grid:
        """With the limits that a dispatch must keep to."""
        grid, rest = self.given, self._rest
        if rest is None:
            return grid
        return giving_way(
            grid, rest.voltages_pu, rest.circuit.rows, rest.loading, self.model.voltage_margin_pu
        )

    @property
    def tolerated(self) -> list[Breach]:
        return list(breaches(self.given, self.model.infeeds, self._rest)) if self._rest else []

    def check(
        self, devices_mva: Any, taps: Mapping[int, int], limit_mw: float | None = None
    ) -> Checked | None:
        """The devices' complex power is by bus row. None: no solution."""
        model, grid = self.model, self.grid
        if (flow := solve_flow(model, grid, devices_mva, taps)) is None:
            return None
        mw = np.zeros(len(grid.branches.on))
        mw[flow.circuit.rows] = flow.entering_mva[0].real
        binding = reached(grid, flow.voltages_pu.tolist(), *at_limits(grid, flow, model.voltage_margin_pu))
        broken = list(breaches(grid, model.infeeds, flow, limit_mw=limit_mw))
        return Checked(flow.export_mva, flow.losses_mw, flow.voltages_pu, mw, broken, binding, flow)

    @cached_property
    def _rest(self) -> Flow | None:
        """With the DERs idle, where breaches are tolerated."""
        model, grid = self.model, self.given
        return solve_flow(model, grid, idle_mva(model, grid), {}) if model.tolerate_breaches else None


def circuit_of(model: FeederModel, grid: Grid) -> BalancedCircuit | PhaseCircuit:
    """`grid` is the model's in one period."""
    return PhaseCircuit(model, grid) if grid.phases else BalancedCircuit(model, grid)
