"""One period's balance of real power, and what meets the load in it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gridseam.core.arrays import Ints
from gridseam.grids.grid import Grid
from gridseam.lp import Builder
from gridseam.models.segments import Segments


def no_columns() -> Ints:
    return np.empty(0, np.int64)


@dataclass(eq=False)
class StoreColumns:
    """One period's columns, by live store."""

    charge: Ints = field(default_factory=no_columns)
    discharge: Ints = field(default_factory=no_columns)
    spill: Ints = field(default_factory=no_columns)  # of those with an inflow
    energy: Ints = field(default_factory=no_columns)  # known once the periods are linked


@dataclass(eq=False)
class Supply:
    """Devices put their power into the balance, and a network completes it."""

    grid: Grid  # as it is in that period
    weight: float  # on that period's costs
    segments: Segments
    balance: Ints  # rows, by bus row
    outputs: Ints = field(default_factory=no_columns)  # columns, by segment
    switches: Ints = field(default_factory=no_columns)
    """By unit row: the column that says if it is on, or -1. Empty without any, and until periods link."""

    stores: StoreColumns = field(default_factory=StoreColumns)
    injections: list[tuple[Ints, ArrayLike, ArrayLike]] = field(default_factory=list)

    def inject(self, builder: Builder, buses: Ints, columns: ArrayLike, weights: ArrayLike = 1.0) -> None:
        """Each column, times its weight, is MW into the bus of that row. The three broadcast."""
        builder.add(self.balance[buses], columns, weights)
        self.injections.append((buses, columns, weights))
