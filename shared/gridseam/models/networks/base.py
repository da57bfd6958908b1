"""What every grid's network does: it balances real power at each bus, and carries the rest away."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.grids.grid import Grid
from gridseam.lp import Builder
from gridseam.models.component import Component, Own, PeriodColumns
from gridseam.models.horizon import Horizon
from gridseam.models.labels import RowLabel
from gridseam.models.supply import Supply


@dataclass(frozen=True, eq=False)
class GridNetwork(Component[Own]):
    """Its `add_period` completes the balances, and sets the period's coordinates."""

    counts_units: ClassVar[bool] = True  # whether it has rows on single units, and not only on buses

    horizon: Horizon

    def demand(self, grid: Grid) -> tuple[Floats, Bools]:
        """By bus row: the power that is drawn, and whether the balance there determines a state."""
        raise NotImplementedError

    def add_balance(self, builder: Builder, period: int, more_mw: Floats | float = 0.0) -> Supply:
        """One row per bus: `units + discharge - charge + ... = load`."""
        horizon, grid = self.horizon, self.horizon.grids[period]
        load_mw, follows = self.demand(grid)
        load_mw = load_mw + more_mw
        label = RowLabel("power balance at {}", grid, "buses", np.arange(len(load_mw)))
        balance = builder.rows(label, load_mw, load_mw, equation=follows)
        return Supply(grid, float(horizon.weights[period]), horizon.segments[period], balance)


@dataclass(frozen=True, eq=False)
class Balance(Component[None]):
    """The first component of a grid: the rows into which its devices put their power."""

    network: GridNetwork

    def add_period(self, builder: Builder, placed: PeriodColumns) -> None:
        placed.supply = self.network.add_balance(builder, placed.period)
