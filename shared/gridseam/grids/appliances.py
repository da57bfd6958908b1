"""Cars and heat pumps from loads that follow a profile, as SimBench's do.

A profile says when a device drew power, and not how long it could have waited. That part is assumed.
"""

from dataclasses import replace

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, InputError
from gridseam.grids.devices import Appliance, Devices, HeatPumps, Sessions, distinct
from gridseam.grids.grid import Grid

FROM_PROFILES = "profiles"
"""In place of a table's path."""

STAY_H = 8.0
COP, BUFFER_H = 3.0, 2.0


def steering(grid: Grid, kind: str) -> Grid:
    """The grid whose loads of this kind, `charging` or `heat_pumps`, become devices once its profiles run."""
    profiles = grid.profiles
    if profiles is None or all(each.kind != kind for each in profiles.appliances):
        cause = f"{grid.name} has no load with a SimBench profile of that kind"
        raise InputError(Fault(cause, "name a table, or take a grid of scenario 1 or 2", field=kind))
    chosen = tuple(replace(each, steered=each.steered or each.kind == kind) for each in profiles.appliances)
    return replace(grid, profiles=replace(profiles, appliances=chosen))


def with_appliances(devices: Devices, found: list[tuple[Appliance, Floats]], hours: float) -> Devices:
    """Each comes with its draw in kW by period."""
    cars = [row for each, kw in found if each.kind == "charging" for row in _stays(each, kw, hours)]
    if cars:
        bus, keys, *columns = map(np.array, zip(*cars, strict=True))
        zero = np.zeros(len(cars))
        columns += [zero, zero + np.inf, zero + np.inf, zero + np.nan]
        devices = replace(devices, sessions=Sessions(bus, distinct(keys.tolist()), *columns))
    if pumps := [(each, kw) for each, kw in found if each.kind == "heat_pumps"]:
        bus, draw_kw = np.array([each.bus for each, _ in pumps]), np.transpose([kw for _, kw in pumps])
        max_kw = np.maximum([1e3 * each.mw for each, _ in pumps], draw_kw.max(axis=0))
        keys, buffer_kwh = distinct(each.name for each, _ in pumps), BUFFER_H * COP * max_kw
        table = HeatPumps(bus, keys, max_kw, 0 * max_kw + COP, buffer_kwh, buffer_kwh / 2, COP * draw_kw)
        devices = replace(devices, heat_pumps=table)
    return devices


def _stays(charger: Appliance, kw: Floats, hours: float) -> list[tuple[int, str, float, float, float, float]]:
    """A car stays for `STAY_H`, or while it charges if that is longer, and leaves before the next comes."""
    starts, stops = np.flatnonzero(np.diff(np.r_[0, kw > 0, 0])).reshape(-1, 2).T
    departs = np.minimum(
        np.maximum(starts + STAY_H / hours, stops), np.r_[starts[1:], len(kw)][: len(starts)]
    )
    most = max(1e3 * charger.mw, kw.max())
    return [
        (
            charger.bus,
            f"{charger.name} from {hours * a:g}",
            hours * a,
            hours * gone,
            hours * kw[a:b].sum(),
            most,
        )
        for a, b, gone in zip(starts, stops, departs, strict=True)
    ]
