"""Committable generators, with the meaning of PyPSA's optimiser in the release that made the network.

With u for the status, PyPSA's two ramp rows are

    p[t] - p[t-1] <= up * u[t-1] + start_up * (u[t] - u[t-1])
    p[t-1] - p[t] <= down * u[t] + shut_down * (u[t-1] - u[t])

So a start gives from `shut_down - down` to `start_up`, and the snapshot before a stop from `start_up - up`
to `shut_down`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.grids.costs import Polynomial
from gridseam.grids.ecosystems.draft import Draft
from gridseam.grids.ecosystems.pypsa_network.tables import Elements, finite
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period, with_series

_ALWAYS = 1e5  # snapshots: it has been off for longer than any rule looks back
_WAYS = (("up", "start_up"), ("down", "shut_down"))


def needs_commitment(table: Elements) -> Bools:
    """Of generators or links. Being committable changes nothing where it is free to stay on at 0 MW."""
    terms = [
        table.series("p_min_pu") > 0,
        table.series("p_max_pu") < 0,
        *(table.series(f"{kind}_cost", 0.0) != 0 for kind in ("stand_by", "start_up", "shut_down")),
        *(table.series(f"ramp_limit_{way}") < 1 for pair in _WAYS for way in pair),
        table.flag("down_time_before") & (table.single("down_time_before") < table.single("min_down_time")),
    ]
    matters = np.any([np.atleast_2d(term).any(axis=0) for term in terms], axis=0)
    return np.asarray(table.flag("committable") & matters & table.active)


def check_commitment(draft: Draft, table: Elements) -> None:
    needed = needs_commitment(table)
    draft.note_each("taken as on, which costs it nothing", table.where(table.flag("committable") & ~needed))
    costs = (
        [finite(draft, table, f"{kind}_cost") for kind in ("start_up", "shut_down")] if needed.any() else []
    )
    refusals = {
        "only generators start and stop: set committable to False": table.table != "generators",
        "a committable generator needs a sign above 0: model it as a load or a link": table.signs < 0,
        "modules are not committed: give each its own generator": table.single("p_nom_mod", 0.0) > 0,
        "its start_up_cost or shut_down_cost varies or is below 0: give one number from 0 up": np.any(
            [(cost != np.abs(cost[0])).any(axis=0) for cost in costs], axis=0
        ),
    }
    for message, wrong in refusals.items():
        draft.refuse_each(message, table.where(needed & wrong))
    draft.refuse_each(
        "maintenance is not scheduled: set maintainable to False, and give its outage as p_max_pu",
        table.where(np.nan_to_num(table.single("maintainable")) != 0),
    )


def with_committables(grid: Grid, table: Elements, positions: list[int]) -> Grid:
    """The generators are the grid's first units. `positions` are those of its snapshots."""
    rows = np.flatnonzero(needs_commitment(table))
    if not len(rows):
        return grid
    periods, lengths = (grid.series.periods, grid.series.store_hours) if grid.series else (1, None)
    hours = float(lengths[0]) if lengths is not None and np.ptp(lengths) == 0 and lengths[0] else 1.0

    def placed(key: str, values: Any) -> Any:
        column = np.array(by_period(grid, "units", key))
        column[:, rows] = np.broadcast_to(values, (periods, len(table)))[:, rows]
        return column

    fixed = {
        "min_up_h": hours * table.single("min_up_time"),
        "min_down_h": hours * table.single("min_down_time"),
        "start_cost": table.series("start_up_cost", 0.0)[0],
        "stop_cost": table.series("shut_down_cost", 0.0)[0],
    }
    columns: dict[str, Any] = {key: placed(key, values)[0] for key, values in fixed.items()}
    grid = replace(grid, units=replace(grid.units, committable=placed("committable", 1)[0] > 0, **columns))

    varying = _ramps(table, periods, first_is_free=not positions[0] and not table.since(1, 0))
    varying["status"] = _status(table, periods, first=not positions[0])
    varying["initial_h"] = hours * _snapshots_on(table, positions[-1])[positions]
    tables = {key: placed(key, values) for key, values in varying.items()}
    tables["cost"] = costs = np.array(by_period(grid, "units", "cost"))
    stand_by = placed("start_cost", np.nan_to_num(table.series("stand_by_cost", 0.0)))
    for row in rows:
        pairs = list(zip(costs[:, row], stand_by[:, row].tolist(), strict=True))
        curves = {pair: Polynomial((*pair[0].coefficients[:-1], pair[1])) for pair in set(pairs)}
        costs[:, row] = [curves[pair] for pair in pairs]
    return with_series(grid, units=tables)


def _snapshots_on(table: Elements, last: int) -> Floats:
    """[snapshot, element]: for how many it has been on, or off if negative, by the results if there are any.

    Since 1.0, `down_time_before` goes before `up_time_before`.
    """
    up, down = table.single("up_time_before"), table.single("down_time_before")
    was_on = (up > 0) & ((down <= 0) | (not table.since(1, 0)))
    counts = np.full((last + 1, len(table)), np.nan)
    counts[0] = np.where(was_on, up, -np.where(down > 0, down, _ALWAYS))
    for t, status in enumerate(table.solved("status")[:last]):
        counts[t + 1] = np.where(status > 0.5, counts[t].clip(min=0) + 1, counts[t].clip(max=0) - 1)
    return counts


def _status(table: Elements, periods: int, *, first: bool) -> Floats:
    """What the limits, `p_set` and an old release's `down_time_before` leave no choice in."""
    held, down = table.held(), table.single("down_time_before")
    low, high = table.times("p_nom", "p_min_pu"), table.times("p_nom", "p_max_pu")
    waits = np.arange(periods)[:, None] < table.single("min_down_time") - down
    off = (low > high) | ((held == 0) & (low > 0)) | (waits & (down > 0) & first & (not table.since(1, 0)))
    return np.where(off, 0.0, np.where(np.abs(held) > 0, 1.0, np.nan))


def _ramps(table: Elements, periods: int, *, first_is_free: bool) -> dict[str, Floats]:
    size, limits = table.signs * table.single("p_nom"), []
    by_snapshot = [table.series(f"ramp_limit_{way}") for way, _ in _WAYS]
    for (way, switch), ramp in zip(_WAYS, by_snapshot, strict=True):
        edge = table.single(f"ramp_limit_{switch}")
        if table.since(1, 0):
            counts = ~np.isnan(ramp) | ~np.isnan(edge)
        else:  # a row needs a single ramp limit, and none is built where all limits are 1
            ramp = table.single(f"ramp_limit_{way}")
            counts = ~np.isnan(ramp) & (not all((each == 1).all() for each in by_snapshot))
        pair = (np.where(counts, size * np.nan_to_num(each, nan=1.0), np.inf) for each in (ramp, edge))
        limits.append([np.broadcast_to(each, (periods, len(table))).copy() for each in pair])
    (up, start), (down, stop) = limits
    if first_is_free:
        start[0] = stop[0] = np.inf
    with np.errstate(invalid="ignore"):
        start_min, stop_min = (np.where(np.isinf(a), -np.inf, a - b) for a, b in ((stop, down), (start, up)))
    edges = {"start_max_mw": start, "stop_max_mw": stop, "start_min_mw": start_min, "stop_min_mw": stop_min}
    return {"ramp_up_mw": up, "ramp_down_mw": down, **edges}
