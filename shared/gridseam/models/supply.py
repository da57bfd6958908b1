"""One period's balance of real power, and what meets the load in it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import InputError
from gridseam.core.text import listed
from gridseam.grids.grid import Grid
from gridseam.lp import Builder
from gridseam.models.segments import Segments


def no_columns() -> Ints:
    return np.empty(0, np.int64)


def mvar_per_mw(load_mw: Floats, load_mvar: Floats) -> Floats:
    """Rounded, so that periods whose loads differ only in scale share one matrix."""
    return np.divide(load_mvar, load_mw, out=np.zeros(load_mw.shape), where=load_mw > 0).round(10)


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

    starts: Ints = field(default_factory=no_columns)  # the same for its start, and for its stop
    stops: Ints = field(default_factory=no_columns)

    stores: StoreColumns = field(default_factory=StoreColumns)
    metered: dict[int, int] = field(default_factory=dict)  # by unit row: a column for its whole output
    injections: list[tuple[Ints, ArrayLike, ArrayLike]] = field(default_factory=list)
    reactive_injections: list[tuple[Ints, Ints, Floats]] = field(default_factory=list)
    """The same in Mvar, for a network that has any."""

    reactive_balance: Ints = field(default_factory=no_columns)  # such a network's rows, by bus row

    def inject(self, builder: Builder, buses: Ints, columns: ArrayLike, weights: ArrayLike = 1.0) -> None:
        """Each column, times its weight, is MW into the bus of that row. The three broadcast."""
        if np.minimum.reduce(buses, axis=None, initial=0) < 0:  # as an index, it would mean the last bus
            known = listed(self.grid.buses.number.tolist())
            raise InputError(f"a device is at a bus that is not in {self.grid.name}: use one of {known}")
        builder.add(self.balance[buses], columns, weights)
        self.injections.append((buses, columns, weights))
