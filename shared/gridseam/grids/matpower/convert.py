"""MATPOWER's tables, with their conventions resolved, as a Grid."""

import numpy as np

from gridseam.arrays import Floats
from gridseam.grids.costs import Cost, Piecewise, Polynomial
from gridseam.grids.grid import Branches, Buses, DcLine, Grid, Units


def to_grid(fields: dict[str, Floats], name: str) -> Grid:
    """Build the Grid."""
    bus, gen, branch = (fields[key].T.copy() for key in ("bus", "gen", "branch"))
    buses = Buses(
        bus[0].astype(np.int64),
        bus[1] != 4,
        bus[1] == 3,
        bus[2],
        bus[3],
        bus[4],
        bus[5],
        bus[12],
        bus[11],
        bus[9],
        bus[6].astype(np.int64),
        bus[10].astype(np.int64),
    )
    count = gen.shape[1]
    ramp = gen[18] if len(gen) > 18 else np.zeros(count)
    costs = tuple(_cost(row) for row in fields["gencost"][:count]) if "gencost" in fields else (None,) * count
    units = Units(
        gen[0].astype(np.int64),
        gen[7] > 0,
        gen[9],
        gen[8],
        gen[4],
        gen[3],
        gen[5],
        np.where(ramp > 0, 2 * ramp, np.inf),
        costs,
    )
    low, high = branch[11], branch[12]
    free = (low == 0) & (high == 0)
    branches = Branches(
        branch[0].astype(np.int64),
        branch[1].astype(np.int64),
        branch[10] != 0,
        branch[2],
        branch[3],
        branch[4],
        np.where(branch[5] == 0, np.inf, branch[5]),
        np.where(branch[8] == 0, 1.0, branch[8]),
        branch[9],
        np.where(free | (low <= -360), -np.inf, low),
        np.where(free | (high >= 360), np.inf, high),
    )
    links = tuple(
        DcLine(int(row[0]), int(row[1]), row[9], row[10], row[2] > 0, row[15], row[16])
        for row in fields.get("dcline", np.empty(0)).tolist()
    )
    return Grid(name, fields["baseMVA"].item(), buses, units, branches, links)


def _cost(row: Floats) -> Cost:
    values, count = tuple(row[4:].tolist()), int(row[3])
    if row[0] == 2:
        return Polynomial(values[:count])
    return Piecewise(values[: 2 * count : 2], values[1 : 2 * count : 2])
