"""Planned outages: units and branches that are out of service in some periods."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Ints
from gridseam.grids.costs import Polynomial
from gridseam.grids.grid import Grid
from gridseam.grids.series import RAMPS, by_period, window, with_series

_LIMITS = ("min_mw", "max_mw", "min_mvar", "max_mvar")


def with_outages(grid: Grid, periods: int, outages: Iterable[tuple[str, int, range]]) -> Grid:
    """The grid over so many periods, with each row of `units` or `branches` out in its range of them."""
    out = {table: np.zeros((periods, len(getattr(grid, table).on)), bool) for table in ("units", "branches")}
    for table, row, when in outages:
        out[table][max(when.start, 0) : max(when.stop, 0), row] = True
    if not (out["units"].any() or out["branches"].any()):
        return grid
    grid = without_units(window(grid, periods), out["units"])
    if out["branches"].any():
        grid = with_series(
            grid, branches={"out": np.maximum(by_period(grid, "branches", "out"), out["branches"])}
        )
    return grid


def without_units(grid: Grid, out: Bools) -> Grid:
    """`out` is [period, unit row]. Such a unit gives nothing and pays nothing, and no ramp holds it back.

    One that is committable is off, and comes back with a start. Its ramp is the default limit of that.
    """
    if not (out := out & grid.units.on).any():
        return grid

    def changed(key: str, where: Bools, value: object) -> Any:
        return np.where(where, np.array(value), by_period(grid, "units", key))

    jumps = out | (np.vstack([out[:1], out[:-1]]) & ~grid.units.committable)
    columns = {key: changed(key, out, 0.0) for key in _LIMITS}
    columns |= {key: changed(key, jumps, np.inf) for key in RAMPS}
    columns["cost"] = changed("cost", out, Polynomial((0.0,)))
    if (switched := out & grid.units.committable).any():
        columns["status"] = changed("status", switched, 0.0)
    return with_series(grid, units=columns)


def de_energised(grid: Grid, supplied: Ints) -> Grid:
    """A feeder without the loads, units and stores that an outage cuts off from these rows of buses."""
    out = by_period(grid, "branches", "out") > 0
    if not out.any():
        return grid
    patterns, which = np.unique(out, axis=0, return_inverse=True)
    pieces = [
        replace(grid, branches=replace(grid.branches, on=grid.branches.on & ~o)).islands() for o in patterns
    ]
    dead = np.array([~np.isin(piece, piece[supplied]) for piece in pieces])[which.ravel()]

    def zeroed(table: str, where: Bools, *keys: str) -> dict[str, Any]:
        return {key: np.where(where, 0.0, by_period(grid, table, key)) for key in keys}

    powers = (f"{end}_{way}_mw" for end in ("min", "max") for way in ("charge", "discharge"))
    cut = with_series(
        grid,
        buses=zeroed("buses", dead, "load_mw", "load_mvar"),
        stores=zeroed("stores", dead[:, grid.positions(grid.stores.bus)], *powers),
    )
    return without_units(cut, dead[:, grid.positions(grid.units.bus)])
