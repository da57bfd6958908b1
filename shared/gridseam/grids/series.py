"""Giving a grid values by period, and cutting its series."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Ints
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.grids.grid import Grid, Series, stacked, take

Columns = dict[tuple[str, str], Any]

RAMPS = ("ramp_mw_per_hour", "ramp_up_mw", "ramp_down_mw")
# What may vary. Impedances may not, and a unit that is out has the limits 0 to 0.
VARYING = {
    "buses": ("load_mw", "load_mvar"),
    "units": (
        *("min_mw", "max_mw", "min_mvar", "max_mvar", "cost"),
        *RAMPS,
        *("initial_mw", "initial_h"),  # before that period, for a round that starts there
        *("status", "start_max_mw", "stop_max_mw", "start_min_mw", "stop_min_mw"),
    ),
    "branches": ("rating_mva", "shift_deg", "out"),
    "dc_lines": (
        *("min_mw", "max_mw", "loss_share", "cost_per_mwh", "cost_per_mw2h"),
        *("ramp_up_mw", "ramp_down_mw", "initial_mw"),
    ),
    "needs": ("mw",),
    "phases": ("load_mw", "load_mvar", "driven"),
    "stores": (
        *("min_charge_mw", "max_charge_mw", "min_discharge_mw", "max_discharge_mw", "held_mw"),
        *("min_mwh", "max_mwh", "charge_efficiency", "discharge_efficiency", "standing_loss", "inflow_mw"),
        *("charge_cost_per_mwh", "discharge_cost_per_mwh", "spill_cost_per_mwh", "holding_cost_per_mwh"),
        *("charge_cost_per_mw2h", "discharge_cost_per_mw2h", "shift_mwh"),
    ),
}
_MAY_BE_OPEN = ("cost", "held_mw", "status", "start_max_mw", "stop_max_mw", "initial_mw", "initial_h")


def with_series(grid: Grid, **tables: Mapping[str, Any]) -> Grid:
    """The grid with these columns by period, each as [period, row]: `units={"max_mw": wind}`.

    One row holds for every period. Series that the grid has already are kept, cut to the same length.
    """
    columns = {
        (table, key): np.asarray(values, dtype=object if key == "cost" else float)
        for table, given in tables.items()
        for key, values in given.items()
    }
    raise_faults(filter(None, (_misfit(grid, *key, values) for key, values in columns.items())), grid.name)
    counts = sorted({len(values) for values in columns.values()} - {1})
    if len(counts) > 1:
        cause = f"the series cover {' and '.join(map(str, counts))} periods"
        raise InputError(Fault(cause, "make them agree", source=grid.name))
    series = (window(grid, counts[0]) if counts else grid).series
    varying = {key: values for key, values in columns.items() if len(values) > 1}
    grid = replace(grid, series=Series(1, columns)).at(0)
    if series is None:
        return grid
    kept = {key: values for key, values in series.columns.items() if key not in columns}
    return replace(grid, series=replace(series, columns=kept | varying))


def window(grid: Grid, periods: int, start: int = 0) -> Grid:
    """The grid over just these periods of its series. A grid of one period holds for any."""
    series = grid.series or Series(1)
    if series.periods > 1 and start + periods > series.periods:
        cause = f"its series cover {series.periods} periods, and {start + periods} are asked for"
        raise InputError(Fault(cause, "ask for fewer, or extend the series", source=grid.name))
    kept = np.arange(start, start + periods) if series.periods > 1 else np.zeros(periods, dtype=np.int64)
    cost_hours, store_hours = (
        None if hours is None else hours[kept] for hours in (series.cost_hours, series.store_hours)
    )
    columns = {key: values[kept] for key, values in series.columns.items()}
    labels = series.labels[start : start + periods] if series.periods > 1 or periods == 1 else ()
    if start:
        unknown = np.full(len(grid.units.on), np.nan)
        units = replace(grid.units, initial_mw=unknown, initial_h=unknown)
        lines = tuple(replace(line, initial_mw=np.nan) for line in grid.dc_lines)
        devices = replace(grid.devices, first=grid.devices.first + start)
        grid = replace(grid, units=units, dc_lines=lines, devices=devices)
    grid = replace(grid, budgets=tuple(budget.over(kept) for budget in grid.budgets))
    begins = series.start and series.start + timedelta(minutes=start * (series.minutes or 0.0))
    return holding(grid, Series(periods, columns, cost_hours, store_hours, labels, begins, series.minutes))


def holding(grid: Grid, series: Series | None) -> Grid:
    """The grid with this series, and its first period in the tables."""
    return replace(replace(grid, series=series).at(0), series=series)


def by_period(grid: Grid, table: str, key: str) -> Any:
    """A column as [period, row], whether it varies or not. It is not to be written to."""
    series = grid.series or Series(1)
    if (table, key) in series.columns:
        return series.columns[table, key]
    if table == "dc_lines":
        column = [getattr(line, key) for line in grid.dc_lines]
    else:
        column = getattr(getattr(grid, table), key)
    values = np.asarray(column, dtype=object if key == "cost" else float)
    return np.broadcast_to(values, (series.periods, len(values)))


def with_rows(grid: Grid, table: str, added: Any) -> Grid:
    """The grid with more rows after those of one table. They are the same in every period."""
    old = getattr(grid, table)
    grown = replace(grid, **{table: stacked(old, added)})
    still, count = replace(grown, series=None), len(added.on)

    def widened(columns: Mapping[tuple[str, str], Any], rest: Callable[[str], Any]) -> Columns:
        return {
            (name, key): np.hstack([values, rest(key).repeat(len(values), 0)]) if name == table else values
            for (name, key), values in columns.items()
        }

    return _with_columns(
        grown,
        lambda columns: widened(columns, lambda key: by_period(still, table, key)[:, len(old.on) :]),
        lambda weights: widened(weights, lambda _: np.zeros((1, count))),
    )


def with_only(grid: Grid, **rows: Ints) -> Grid:
    """The grid with just these rows of each named table, in every period."""

    def cut(columns: Mapping[tuple[str, str], Any]) -> Columns:
        return {key: each[:, rows[key[0]]] if key[0] in rows else each for key, each in columns.items()}

    tables: dict[str, Any] = {
        table: tuple(grid.dc_lines[row] for row in kept)
        if table == "dc_lines"
        else take(getattr(grid, table), kept)
        for table, kept in rows.items()
    }
    if "branches" in rows:
        place = {row + 1: new for new, row in enumerate(rows["branches"].tolist(), 1)}
        tables["groups"] = tuple(
            group._replace(branches=np.searchsorted(rows["branches"], group.branches))
            for group in grid.groups
            if np.isin(group.branches, rows["branches"]).all()
        )
        tables["tap_changers"] = tuple(
            replace(each, branch=place[each.branch]) for each in grid.tap_changers if each.branch in place
        )
    if "buses" in rows:
        tables["devices"] = grid.devices.at_buses(tables["buses"].number)
    if "dc_lines" in rows:
        place = {row: new for new, row in enumerate(rows["dc_lines"].tolist())}
        tables["dc_lines"] = tuple(
            replace(line, follows=place.get(line.follows)) for line in tables["dc_lines"]
        )
    units, stores = (rows.get(key, np.arange(len(getattr(grid, key).on))) for key in ("units", "stores"))
    parts = (budget.among(units, stores) for budget in grid.budgets)
    tables["budgets"] = tuple(part for part in parts if len(part.units) + len(part.stores))
    return _with_columns(replace(grid, **tables), cut, cut)


def varies(grid: Grid, table: str, but: tuple[str, ...] = ()) -> Bools:
    """By row: whether any column of it, `but` these, differs between periods."""
    found = np.zeros(len(grid.names(table).shown), dtype=bool)
    for (name, key), values in (grid.series.columns if grid.series else {}).items():
        if name == table and key not in but:
            found |= ((values != values[0]) & ((values == values) | (values[0] == values[0]))).any(axis=0)
    return found


def _with_columns(grid: Grid, of_series: Callable[..., Columns], of_profiles: Callable[..., Columns]) -> Grid:
    series, profiles = grid.series, grid.profiles
    return replace(
        grid,
        series=series and replace(series, columns=of_series(series.columns)),
        profiles=profiles and replace(profiles, weights=of_profiles(profiles.weights)),
    )


def _misfit(grid: Grid, table: str, key: str, values: Any) -> Fault | None:
    place = f"{table}.{key}"
    if key not in VARYING.get(table, ()):
        return Fault("it cannot vary", f"use one of {', '.join(VARYING.get(table, VARYING))}", field=place)
    count = by_period(grid, table, key).shape[1]
    if values.shape[1:] != (count,) or not len(values):
        remedy = f"give one row per period, each with {count} values"
        return Fault(f"its shape is {values.shape}", remedy, field=place)
    if key not in _MAY_BE_OPEN and np.isnan(values).any():
        period, row = np.argwhere(np.isnan(values))[0]
        return Fault(f"{grid.label(table, row)} is NaN in period {period + 1}", "fill it in", field=place)
    return None
