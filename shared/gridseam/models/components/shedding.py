"""Load that may go unserved, at a price."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.text import listed
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns, Solved
from gridseam.models.labels import RowLabel
from gridseam.models.supply import mvar_per_mw

_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Shedding(Component[Ints]):
    """A bus keeps its power factor. What shedding costs is no part of a dispatch's own cost."""

    grid: Grid  # over the round
    cost_per_mwh: float

    @cached_property
    def _buses(self) -> Ints:
        return np.flatnonzero((by_period(self.grid, "buses", "load_mw") > 0).any(axis=0))

    def add_period(self, builder: Builder, placed: PeriodColumns) -> Ints:
        supply, buses = placed.on_grid, self._buses
        load_mw, load_mvar = supply.grid.buses.load_mw[buses], supply.grid.buses.load_mvar[buses]
        label = RowLabel("load shed at {}", self.grid, "buses", buses)
        shed = builder.columns(label, 0.0, load_mw.clip(min=0), supply.weight * self.cost_per_mwh)
        supply.inject(builder, buses, shed)
        supply.reactive_injections.append((buses, shed, mvar_per_mw(load_mw, load_mvar)))
        placed.make_public(shed)
        return shed

    def read(self, solved: Solved, own: Sequence[Ints]) -> dict[str, Any]:
        columns, hours = np.array(own), solved.periods[0].hours
        values, shed_mw = solved.solution.values[columns], np.zeros((len(own), len(self.grid.buses.on)))
        shed_mw[:, self._buses] = np.where(values > ROUNDING_MW, values, 0.0)
        cost = hours * float((solved.program.cost[columns] * shed_mw[:, self._buses]).sum())
        return {
            "shed_mw": shed_mw.tolist(),
            "shortage_cost": cost,
            "warnings": self._warnings(shed_mw, hours),
        }

    def _warnings(self, shed_mw: Floats, hours: float) -> list[str]:
        if not shed_mw.any():
            return []
        by_bus, by_time = shed_mw.sum(axis=0), shed_mw.sum(axis=1)
        buses = [self.grid.label("buses", row) for row in np.argsort(-by_bus, kind="stable") if by_bus[row]]
        periods = (np.flatnonzero(by_time) + 1).tolist()
        when = f" in period {listed(periods, _SHOWN)}" if len(by_time) > 1 else ""
        return [
            f"{hours * by_time.sum():,.6g} MWh of load is shed, up to {by_time.max():,.6g} MW, "
            f"at bus {listed(buses, _SHOWN)}{when}"
        ]
