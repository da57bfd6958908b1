"""Generating units: a column for each segment of a unit's cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gridseam.core.arrays import Ints
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns, Solved
from gridseam.models.horizon import Horizon
from gridseam.models.labels import RowLabel


@dataclass(frozen=True, eq=False)
class Generation(Component[Ints]):
    horizon: Horizon

    @cached_property
    def _buses(self) -> Ints:
        grid = self.horizon.grid
        return grid.positions(grid.units.bus[self.horizon.segments[0].unit])

    def add_period(self, builder: Builder, placed: PeriodColumns) -> Ints:
        supply = placed.on_grid
        steps = supply.segments
        label = RowLabel("output of {}", supply.grid, "units", steps.unit)
        supply.outputs = builder.columns(label, steps.lower_mw, steps.upper_mw, supply.weight * steps.price)
        builder.offset += supply.weight * steps.constant_cost
        supply.inject(builder, self._buses, supply.outputs)
        return supply.outputs

    def read(self, solved: Solved, own: Sequence[Ints]) -> dict[str, Any]:
        steps, count = self.horizon.segments[0], len(self.horizon.grid.units.on)
        return {"generation_mw": [steps.output_mw(solved.solution.values[at], count).tolist() for at in own]}
