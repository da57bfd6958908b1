"""Units that stand for the grid outside, in an area that has ties to that grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam.core.arrays import Bools
from gridseam.core.errors import Fault, InputError
from gridseam.core.text import listed
from gridseam.grids.costs import Polynomial
from gridseam.grids.grid import Grid


def unpriced(grid: Grid) -> Bools:
    """By unit: the infeeds in service to which nobody has given a price."""
    found = grid.units.infeed & grid.units.on
    for row in np.flatnonzero(found):
        cost = grid.units.cost[row]
        found[row] = cost is None or (isinstance(cost, Polynomial) and not any(cost.coefficients))
    return found


def tied_in(grid: Grid, buses: Sequence[int]) -> Grid:
    """The grid with ties at these buses. A tie takes the place of an unpriced infeed on its busbar."""
    units, table = grid.units, grid.branches
    if not (len(buses) and units.infeed.any()):
        return grid
    switches = replace(table, on=table.on & (table.reactance_pu == 0))
    busbar = replace(grid, branches=switches).islands()
    tied = grid.positions(np.array(buses, dtype=np.int64))
    beside_tie = np.isin(busbar[grid.positions(units.bus)], busbar[tied[tied >= 0]])
    free, unlimited = unpriced(grid), units.infeed & units.on & np.isinf(units.max_mw)
    replaced, loose = free & beside_tie, free & unlimited & ~beside_tie

    def named(rows: Bools) -> str:
        return listed(
            [
                f"{grid.label('units', row)} at bus {grid.bus_label(units.bus[row])}"
                for row in np.flatnonzero(rows)
            ]
        )

    remedy = "end a tie at its bus, give it a cost and limits, or take it out of service"
    if replaced.any() and loose.any():
        cause = f"a tie replaces {named(replaced)}, but {named(loose)} would supply any power for free"
        raise InputError(Fault(cause, remedy, source=grid.name))
    notes = [
        f"{named(rows)}: {text}"
        for rows, text in (
            (replaced, "left out, as the tie there takes its place"),
            (loose, f"supplies any power for free, to the neighbours too: {remedy}"),
            (unlimited & beside_tie & ~free, "stays a unit beside the tie: to replace it, remove its cost"),
        )
        if rows.any()
    ]
    units = replace(units, on=units.on & ~replaced, infeed=np.zeros_like(units.infeed))
    return replace(grid, units=units, notes=(*grid.notes, *notes))
