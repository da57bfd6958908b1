"""The DC convention of PowerModels.jl, in which PGLib's published DC optima are given."""

from dataclasses import replace

import numpy as np

from gridseam.grids.grid import Grid


def with_powermodels_susceptance(grid: Grid) -> Grid:
    """The grid with susceptances of x / (r^2 + x^2), and with no taps or phase shifts. For DC models only.

    A branch with resistance alone has no susceptance there, so it is switched off.
    """
    table = grid.branches
    r, x = table.resistance_pu, table.reactance_pu
    resistive = (x == 0) & (r != 0)
    branches = replace(
        table,
        on=table.on & ~resistive,
        reactance_pu=x + r**2 / np.where(x == 0, np.inf, x),
        resistance_pu=np.zeros_like(r),
        tap=np.ones_like(r),
        shift_deg=np.zeros_like(r),
    )
    notes = ["PowerModels susceptance: taps and phase shifts are ignored"]
    if count := np.count_nonzero(resistive & table.on):
        notes.append(
            f"PowerModels susceptance: {count} branch(es) with resistance and no reactance carry no flow"
        )
    return replace(grid, branches=branches, notes=(*grid.notes, *notes))
