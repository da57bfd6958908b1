"""One column for the whole output of each unit whose loss is studied."""

from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.lp import Builder
from gridseam.models.component import Component, PeriodColumns
from gridseam.models.labels import RowLabel


@dataclass(frozen=True, eq=False)
class OutputMeters(Component[None]):
    units: Ints  # rows, in rising order

    def add_period(self, builder: Builder, placed: PeriodColumns) -> None:
        supply, zero = placed.on_grid, np.zeros(len(self.units))
        label = RowLabel("whole output of {}", supply.grid, "units", self.units)
        columns = builder.columns(label, zero - np.inf, zero + np.inf, state=True)
        rows, mine = builder.rows(label, zero, zero, equation=True), np.isin(supply.segments.unit, self.units)
        builder.add(rows, columns, -1.0)
        builder.add(rows[np.searchsorted(self.units, supply.segments.unit[mine])], supply.outputs[mine])
        supply.metered = dict(zip(self.units.tolist(), columns.tolist(), strict=True))
