"""SimBench's profiles: shapes over a year, each of which scales the power of the elements that name it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.grids.devices import Appliance
from gridseam.grids.ecosystems.pandapower_net.controllers import ControllerSeries
from gridseam.grids.ecosystems.pandapower_net.tables import Row, in_service, nominal
from gridseam.grids.ecosystems.pandapower_net.units import SIGNS, is_flexible, is_weather_bound, real_limits
from gridseam.grids.grid import Grid, Profiles
from gridseam.grids.profiles import label

_EPOCH_MS = 10**11
_PLANTS = ("renewables", "powerplants")
_SOURCES = {"load": ("load",), "sgen": _PLANTS, "gen": _PLANTS, "storage": ("storage",)}
_KINDS = {"HLS": "charging", "APLS": "charging", "Air": "heat_pumps", "Soil": "heat_pumps"}
_COLUMNS = (("buses", "load_mw"), ("buses", "load_mvar"), ("units", "min_mw"), ("units", "max_mw"))


@dataclass(frozen=True)
class Follower:
    """One power of one element, and the shape that it follows."""

    table: str
    name: str
    row: Row
    column: str
    shape: tuple[str, str]  # a table of `net.profiles`, and its column


def followers(net: Any) -> Iterator[Follower]:
    """A controllable plant or battery follows none, unless the weather bounds it."""
    for table, sources in _SOURCES.items():
        for name, row in in_service(net, table):
            free = table != "load" and is_flexible(table, row) and not is_weather_bound(net, table, row)
            if free or not isinstance(row.get("profile"), str) or not row["profile"]:
                continue
            for column, suffix in (
                (("p_mw", "_pload"), ("q_mvar", "_qload")) if table == "load" else [("p_mw", "")]
            ):
                key = row["profile"] + suffix
                source = next((each for each in sources if key in net.profiles.get(each, ())), sources[0])
                yield Follower(table, name, row, column, (source, key))


def shape_columns(found: list[Follower]) -> dict[tuple[str, str], int]:
    """Each shape's column of `Profiles.shapes`. The first column is 1 throughout."""
    return {shape: i for i, shape in enumerate(dict.fromkeys(each.shape for each in found), 1)}


def with_profiles(grid: Grid, net: Any, start: object, schedules: ControllerSeries) -> Grid:
    """Controllers go before SimBench's profiles, as they are what pandapower runs."""
    found = list(followers(net)) if isinstance(net.get("profiles"), dict) else []
    if not found and not schedules.controllers:
        if start is not None:
            raise InputError(
                Fault(f"it has no profiles to start at {start}", "name no start", source=grid.name)
            )
        return grid
    columns = shape_columns(found)
    try:
        if schedules.controllers:
            profiles = schedules.profiles(grid, net, _steps(net, found, schedules))
            raise_faults(profiles.faults)
        else:
            profiles = Profiles(*_shapes(net, found, columns), _weights(grid, net, found, columns))
        profiles = replace(profiles, appliances=tuple(_appliances(found, columns)))
    except InputError as error:
        if start is not None:
            raise error.within(grid.name) from None
        profiles = Profiles(np.empty(0, "datetime64[m]"), np.empty((0, 0)), {}, faults=error.faults)
    if start is not None:
        return replace(grid, profiles=replace(profiles, first_step=_step_at(grid, profiles.times, start)))
    note = "one period has the powers in the tables, and several run the profiles from their start"
    return replace(grid, profiles=profiles, notes=(*grid.notes, note))


def _steps(net: Any, found: list[Follower], schedules: ControllerSeries) -> Any:
    """The times of the controllers' steps, or their numbers from 1. SimBench's leave the times behind."""
    raise_faults(schedules.faults)
    steps = schedules.steps
    if found and len(own := net.profiles.get(found[0].shape[0], ())) == len(steps) and "time" in own:
        steps = own["time"]
    if steps.dtype.kind in "iu" and steps[0] > _EPOCH_MS:  # as pandas saves times
        steps = np.array(steps, dtype="datetime64[ms]")
    times = None if steps.dtype.kind in "iuf" else _times(steps)
    return np.arange(1, len(steps) + 1) if times is None else times


def _appliances(found: list[Follower], columns: dict[tuple[str, str], int]) -> Iterator[Appliance]:
    loads = [each for each in found if each.table == "load" and not is_flexible("load", each.row)]
    for real, reactive in zip(loads[::2], loads[1::2], strict=True):
        if kind := _KINDS.get(real.row["profile"].partition("_")[0]):
            mw, mvar = (nominal(real.row, key) * real.row["scaling"] for key in ("p_mw", "q_mvar"))
            yield Appliance(
                kind, real.name, real.row["bus"], mw, mvar, (columns[real.shape], columns[reactive.shape])
            )


def _shapes(net: Any, found: list[Follower], columns: dict[tuple[str, str], int]) -> tuple[Any, Any]:
    if lost := [each for each in found if each.shape[1] not in net.profiles.get(each.shape[0], ())]:
        cause = f"its profile {lost[0].shape[1]!r} is not in net.profiles"
        raise InputError(Fault(cause, "add it, or clear the element's `profile`", component=lost[0].name))
    first, *others = dict.fromkeys(source for source, _ in columns)
    clock = {
        source: net.profiles[source].get("time", net.profiles[source].index) for source in (first, *others)
    }
    for other in others:
        if not np.array_equal(clock[first], clock[other]):
            raise InputError(
                Fault(f"the profiles {first!r} and {other!r} differ in their times", "cut them alike")
            )
    times = _times(clock[first])
    if times is None or not len(times):
        raise InputError(Fault("its profiles have no times", "give a column `time`, as in 15.07.2016 00:00"))
    values = (net.profiles[source][key].to_numpy(dtype=float) for source, key in columns)
    return times, np.column_stack([np.ones(len(times)), *values])


def _times(values: Any) -> Any:
    """None for what is not a time in SimBench's spelling or in ISO's."""
    import pandas as pd

    for spelling in ("%d.%m.%Y %H:%M", "ISO8601", "%d.%m.%Y"):
        times = pd.to_datetime(pd.Index(values).astype(str), format=spelling, errors="coerce")
        if not times.isna().any():
            return times.tz_localize(None).to_numpy(dtype="datetime64[m]")
    return None


def _step_at(grid: Grid, times: Any, start: object) -> int:
    wanted = _times([str(start).strip().removesuffix("..")])
    if times.dtype.kind == "i":
        wanted = [int(str(start))] if str(start).isdecimal() else None
    steps = [] if wanted is None else np.flatnonzero(times == wanted[0]).tolist()
    if len(steps) > 1:
        fault = Fault(f"{start} comes twice in its profiles, as the clocks go back", "start an hour earlier")
    elif not steps:
        fault = Fault(
            f"its profiles have no step at {start}", f"name one from {label(times[0])} to {label(times[-1])}"
        )
    else:
        return int(steps[0])
    raise InputError(fault.within(grid.name))


def _weights(
    grid: Grid, net: Any, found: list[Follower], columns: dict[tuple[str, str], int]
) -> dict[Any, Any]:
    weights = {}
    for table, key in _COLUMNS:
        own = getattr(getattr(grid, table), key)
        weights[table, key] = np.vstack([own, np.zeros((len(columns) + 1, len(own)))])
    bus_rows = {number: row for row, number in enumerate(grid.buses.number.tolist())}
    unit_rows = {name: row for row, name in enumerate(grid.units.name)}
    for each in found:
        row, shape = each.row, 1 + columns[each.shape]
        if each.name not in unit_rows:
            load = weights["buses", "load_mw" if each.column == "p_mw" else "load_mvar"][
                :, bus_rows[row["bus"]]
            ]
            load[shape] += nominal(row, each.column) * row["scaling"]
            load[1] -= row[each.column] * row["scaling"]
        elif each.column == "p_mw":
            sign, limits = (
                SIGNS[each.table],
                real_limits(net, each.table, row | {"p_mw": nominal(row, "p_mw")}),
            )
            for key, mw in zip(("min_mw", "max_mw"), limits[::sign], strict=True):
                weights["units", key][shape, unit_rows[each.name]] = sign * mw if math.isfinite(mw) else 0.0
    for key in ("load_mw", "load_mvar"):  # loads without a profile follow the first shape
        weights["buses", key][1] += weights["buses", key][0]
    return weights
