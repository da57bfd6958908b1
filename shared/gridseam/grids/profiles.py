"""A grid over one round: its profiles as a series, and its batteries as stores."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.grids.appliances import with_appliances
from gridseam.grids.costs import Cost, Piecewise, Polynomial, is_curved
from gridseam.grids.grid import Grid, Profiles
from gridseam.grids.series import by_period, window, with_series

_MINUTE = np.timedelta64(1, "m")
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def over_time(grid: Grid, periods: int, period_minutes: float) -> Grid:
    """The grid over these periods. A single period has the tables' own values, unless a start is named."""
    own = grid.profiles
    if own and (periods > 1 or own.first_step is not None):
        grid = _run(window(grid, periods), own, periods, period_minutes)
    if own and (periods > 1 or grid.series):
        grid = replace(grid, profiles=None)
    return _with_energy_limits(grid) if periods > 1 else grid


def step_minutes(grid: Grid) -> float | None:
    """The length of a step of the grid's profiles, if it has any that go by the clock."""
    return _step_minutes(grid.profiles) if grid.profiles and _is_timed(grid.profiles.times) else None


def shapes_over(profiles: Profiles, periods: int, period_minutes: float) -> tuple[Floats, Any]:
    """[period, shape], and the time at which each period begins. A period is the mean of its steps."""
    raise_faults(profiles.faults)
    times = profiles.times
    step = _step_minutes(profiles) if _is_timed(times) else period_minutes
    ratio = period_minutes / step
    if not (ratio.is_integer() or (1 / ratio).is_integer()):
        cause = f"its profiles have steps of {step:g} minutes, and a period has {period_minutes:g}"
        raise InputError(Fault(cause, f"set period_minutes to {step:g}, or to a multiple"))
    firsts = (profiles.first_step or 0) + (np.arange(periods) * ratio + 1e-9).astype(np.int64)
    steps = firsts[:, None] + np.arange(max(int(ratio), 1))
    if profiles.repeats:
        starts = times[0] + (firsts * round(step)) * _MINUTE
        return profiles.shapes[steps % len(times)].mean(axis=1), starts
    if steps.max() >= len(times):
        cause = f"its profiles end at {label(times[-1])}, before the round does"
        raise InputError(Fault(cause, "start earlier, or ask for fewer periods"))
    if _is_timed(times):
        _check_even(times[profiles.first_step or 0 : steps.max() + 1], step)
    if (blank := np.isnan(profiles.shapes[steps]).any(axis=2)).any():
        raise InputError(Fault(f"a profile is blank at {label(times[steps[blank][0]])}", "fill it in"))
    return profiles.shapes[steps].mean(axis=1), times[firsts]


def repeating_step(profiles: Profiles, local: Any) -> int:
    """The step at a local time. A day or a week goes by the clock, and what is longer from the new year."""
    times, step = profiles.times, round(_step_minutes(profiles)) * _MINUTE
    since = times[0] if len(times) * step <= np.timedelta64(7, "D") else local.astype("datetime64[Y]")
    return int((local - since) // step) % len(times)


def label(time: Any) -> str:
    return str(time.astype("datetime64[m]")).replace("T", " ") if _is_timed(time) else f"step {time}"


def _is_timed(times: Any) -> bool:
    """Steps that have only numbers are one to a period."""
    return bool(times.dtype.kind == "M")


def _step_minutes(profiles: Profiles) -> float:
    gaps = np.diff(profiles.times) / _MINUTE
    return float(np.sort(gaps[gaps > 0])[(gaps > 0).sum() // 2]) if (gaps > 0).any() else 60.0


def _check_even(times: Any, step: float) -> None:
    """Times are on the local clock, which jumps by an hour in the small hours of two Sundays a year."""
    for i in np.flatnonzero(np.diff(times) / _MINUTE != step):
        before, jump = times[i].astype("datetime64[m]").item(), (times[i + 1] - times[i]) / _MINUTE - step
        possible = before.month in _CLOCK_CHANGE_MONTHS and before.isoweekday() == 7 and before.hour < 4
        if not (possible and abs(jump) == 60):
            cause = f"its profiles go from {label(times[i])} to {label(times[i + 1])}"
            raise InputError(Fault(cause, f"give one row for every {step:g} minutes"))


def _run(grid: Grid, profiles: Profiles, periods: int, period_minutes: float) -> Grid:
    """A value that was changed in its table scales its profile. One given by period replaces it."""
    try:
        shapes, times = shapes_over(profiles, periods, float(period_minutes))
    except InputError as error:
        raise error.within(grid.name) from None
    tables: dict[str, dict[str, Floats]] = defaultdict(dict)
    for (table, key), weights in profiles.weights.items():
        given, read = by_period(grid, table, key), weights[0]
        follows = weights[1:].any(axis=0) & (given == given[0]).all(axis=0)
        values = np.where(np.isinf(shapes), 0.0, shapes) @ weights[1:]
        for period, shape in np.argwhere(np.isinf(shapes)):
            values[period, weights[1 + shape] != 0] = shapes[period, shape]
        if key == "cost":
            tables[table][key] = _priced(given, follows, read, values)
            continue
        follows &= np.isfinite(given[0]) | (given[0] == read)
        scale = np.divide(
            given[0], read, out=np.ones(len(read)), where=follows & (read != 0) & np.isfinite(read)
        )
        tables[table][key] = np.where(follows, values * scale, given)
    steered = [each for each in profiles.appliances if each.steered and each.bus in grid.buses.number]
    for each in steered:
        for key, size, shape in zip(("load_mw", "load_mvar"), (each.mw, each.mvar), each.shapes, strict=True):
            tables["buses"][key][:, grid.buses.number == each.bus] -= size * shapes[:, [shape]]
    draws = [(each, 1e3 * each.mw * shapes[:, each.shapes[0]].clip(min=0)) for each in steered]
    grid = replace(grid, devices=with_appliances(grid.devices, draws, period_minutes / 60))
    units = tables["units"]
    if "min_mw" in units and "max_mw" in units:
        units["min_mw"] = np.minimum(units["min_mw"], units["max_mw"])  # a profile may dip below 0
    grid = with_series(grid, **tables)
    assert grid.series
    return replace(grid, series=replace(grid.series, labels=tuple(map(label, times))))


def _priced(costs: Any, follows: Bools, read: Floats, prices: Floats) -> Any:
    """[period, unit]. A cost whose linear term is still the one that was `read` takes the prices."""
    costs = np.array(costs)
    for row in np.flatnonzero(follows):
        cost = costs[0, row]
        if isinstance(cost, Polynomial) and cost.coefficients[-2:-1] == (read[row],):
            *higher, _, constant = cost.coefficients
            costs[:, row] = [Polynomial((*higher, price, constant)) for price in prices[:, row].tolist()]
    return costs


def _with_energy_limits(grid: Grid) -> Grid:
    """Within one period a battery is a unit. Over several, the store of the same name takes its place."""
    stores, units = grid.stores, grid.units
    waiting = {stores.name[row]: row for row in np.flatnonzero(~stores.on) if stores.name}
    twins = [(waiting[name], row) for row, name in enumerate(units.name) if name in waiting and units.on[row]]
    if not twins:
        return grid
    store_rows, unit_rows = np.array(twins).T
    low, high, costs = (by_period(grid, "units", key)[:, unit_rows] for key in ("min_mw", "max_mw", "cost"))
    prices = np.array([[store_prices(cost) for cost in each] for each in costs])
    remedy = "over several periods, give it one price for each direction, and min_p_mw and max_p_mw"
    wrong = unit_rows[~np.isfinite(prices.sum(axis=2) + high - low).all(axis=0)]
    raise_faults(
        [Fault("it is a store", remedy, component="unit", ids=(grid.label("units", row),)) for row in wrong],
        grid.name,
    )

    def changed(table: str, rows: Ints, **columns: Floats) -> dict[str, Floats]:
        """What the user gave a store by period holds as well."""
        found = {key: np.array(by_period(grid, table, key)) for key in columns}
        for key, values in columns.items():
            given = table == "stores" and grid.series is not None and (table, key) in grid.series.columns
            join = np.minimum if key.startswith("max") else np.maximum if key.startswith("min") else np.add
            found[key][:, rows] = join(found[key][:, rows], values) if given else values
        return {key: each if (each != each[0]).any() else each[:1] for key, each in found.items()}

    return with_series(
        replace(grid, stores=replace(stores, on=stores.on | np.isin(np.arange(len(stores.on)), store_rows))),
        units=changed("units", unit_rows, min_mw=0 * low, max_mw=0 * high),
        stores=changed(
            "stores",
            store_rows,
            min_charge_mw=(-high).clip(min=0),
            max_charge_mw=(-low).clip(min=0),
            min_discharge_mw=low.clip(min=0),
            max_discharge_mw=high.clip(min=0),
            charge_cost_per_mwh=prices[..., 0],
            discharge_cost_per_mwh=prices[..., 1],
        ),
    )


def store_prices(cost: Cost | None) -> tuple[float, float]:
    """Of charging and of discharging. NaN where the cost bends anywhere but at 0 MW."""
    if cost is None or is_curved(cost) or (isinstance(cost, Piecewise) and any(cost.output_mw[1:-1])):
        return np.nan, np.nan
    return cost.at(-1.0) - cost.at(0.0), cost.at(1.0) - cost.at(0.0)
