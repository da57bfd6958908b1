"""Which of a grid's units and stores belong to customers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam.core.errors import Fault, raise_faults
from gridseam.grids.grid import Grid

EVERY_ONE = ("all",)


def with_customers(grid: Grid, names: Sequence[str]) -> Grid:
    """A name is a unit's or a store's, or both. A number is a unit's row, and `store 2` a store's."""
    units, stores, faults = grid.units.customer.copy(), grid.stores.customer.copy(), []
    if tuple(names) == EVERY_ONE:
        units[:], stores[:], names = ~grid.units.infeed, True, ()
    for name in names:
        unit_rows, store_rows = (list(grid.names(table).find(name)) for table in ("units", "stores"))
        if not (unit_rows or store_rows):
            unit_rows = np.flatnonzero([name == str(row + 1) for row in range(len(units))]).tolist()
            store_rows = np.flatnonzero([name == f"store {row + 1}" for row in range(len(stores))]).tolist()
        if not (unit_rows or store_rows):
            remedy = grid.names("units").remedy(name, "use a unit's name or number, or a store's name")
            faults.append(Fault(f"{grid.name} has no unit or store {name!r}", remedy, field="customers"))
        units[unit_rows], stores[store_rows] = True, True
    raise_faults(faults)
    return replace(
        grid, units=replace(grid.units, customer=units), stores=replace(grid.stores, customer=stores)
    )
