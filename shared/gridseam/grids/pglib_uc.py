"""A day of the unit commitment library pglib-uc as a grid.

The library has no network. Its units are dealt to the areas in turn, each area is one bus, and branches
with no rating join them. So the optimum is the library's own, however many areas there are.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridseam.core.errors import Fault, InputError
from gridseam.core.products import Reserve
from gridseam.grids.costs import Cost, Piecewise, Polynomial
from gridseam.grids.grid import Branches, Buses, Grid, Needs, ReserveOffer, Series, Units
from gridseam.grids.series import with_series

_DEFAULT_AREAS = 3
_REACTANCE_PU = 1e-3
_RESERVE = Reserve(name="up", direction="up", minutes=1440, shares_ramp=True)


def read_pglib_uc(path: Path, areas: str = "") -> Grid:
    """`areas` is what follows `#` in the case's name."""
    day = json.loads(path.read_bytes())
    thermal, renewable = day["thermal_generators"], day["renewable_generators"]
    if areas and not (areas.isdecimal() and len(areas) < 9 and 1 <= int(areas) <= len(thermal)):
        raise InputError(
            Fault(f"#{areas} is no number of areas", f"use 1 to {len(thermal)}", source=path.stem)
        )
    count, periods, total = int(areas or _DEFAULT_AREAS), day["time_periods"], len(thermal) + len(renewable)
    rows = [_thermal(each) for each in thermal.values()]
    low, high = (
        np.column_stack([np.broadcast_to(each[key], periods) for each in (thermal | renewable).values()])
        for key in ("power_output_minimum", "power_output_maximum")
    )
    bus, nothing = np.arange(total) % count + 1, np.zeros(total)
    # The columns of commitment are short: `Units` fills them up for the renewable units.
    columns: dict[str, Any] = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    costs = [_cost(each["piecewise_production"]) for each in thermal.values()]
    units = Units(
        *(bus, nothing == 0, low[0], high[0], nothing, nothing, nothing + 1, nothing + np.inf),
        cost=(*costs, *[Polynomial((0.0,))] * len(renewable)),
        name=(*thermal, *renewable),
        reserve_offers=(None,) * len(thermal) + ({"up": ReserveOffer(max_mw=0.0)},) * len(renewable),
        **columns,
    )
    shares = np.bincount(bus - 1, high.mean(axis=0)) / high.mean(axis=0).sum()
    grid = Grid(f"{path.parent.name}/{path.stem}", 100.0, _buses(count), units, _branches(count))
    if any(day["reserves"]):
        names = tuple(map(str, range(1, count + 1)))
        needs = Needs(np.zeros(count), ("up",) * count, names, names, source=(grid.name,) * count)
        grid = replace(grid, needs=needs, reserve=(_RESERVE,))
        grid = with_series(
            replace(grid, series=Series(periods)), needs={"mw": np.outer(day["reserves"], shares)}
        )
    return with_series(
        grid, buses={"load_mw": np.outer(day["demand"], shares)}, units={"min_mw": low, "max_mw": high}
    )


def _thermal(unit: dict[str, Any]) -> dict[str, float]:
    """The library's ramps count from the least output, so they limit a start and a stop too."""
    low, up, down = (unit[key] for key in ("power_output_minimum", "ramp_up_limit", "ramp_down_limit"))
    hot, *later = unit["startup"]
    warm, cold = ([{"lag": np.inf, "cost": 0.0}] * 2 + later)[-2:]
    return {
        "committable": True,
        "status": 1.0 if unit["must_run"] else np.nan,
        "min_up_h": unit["time_up_minimum"],
        "min_down_h": unit["time_down_minimum"],
        "initial_h": unit["time_up_t0"] if unit["unit_on_t0"] else -unit["time_down_t0"],
        "initial_mw": unit["power_output_t0"],
        "ramp_up_mw": up,
        "ramp_down_mw": down,
        "start_max_mw": min(unit["ramp_startup_limit"], low + up),
        "stop_max_mw": min(unit["ramp_shutdown_limit"], low + down),
        "start_cost": hot["cost"],
        "warm_after_h": warm["lag"],
        "warm_start_cost": warm["cost"],
        "cold_after_h": cold["lag"],
        "cold_start_cost": cold["cost"],
    }


def _cost(points: list[dict[str, float]]) -> Cost:
    output_mw, cost = (tuple(point[key] for point in points) for key in ("mw", "cost"))
    return Piecewise(output_mw, cost) if len(points) > 1 else Polynomial(cost)


def _buses(count: int) -> Buses:
    number, zero = np.arange(1, count + 1), np.zeros(count)
    return Buses(
        number, zero == 0, number == 1, zero, zero, zero, zero, zero + 1, zero + 1, zero + 1, number, number
    )


def _branches(count: int) -> Branches:
    """From the first bus to each other."""
    ends, zero = np.arange(2, count + 1), np.zeros(count - 1)
    free = zero + np.inf
    return Branches(
        np.ones_like(ends),
        ends,
        zero == 0,
        zero,
        zero + _REACTANCE_PU,
        zero,
        free,
        zero + 1,
        zero,
        -free,
        free,
    )
