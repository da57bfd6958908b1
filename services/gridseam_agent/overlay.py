"""A model with the operator's conditions and outage calendar laid over it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import MAX_PERIODS, Record
from gridseam.grids.calendar import with_outages, without_units
from gridseam.grids.costs import Polynomial
from gridseam.grids.grid import Grid
from gridseam.grids.series import VARYING, by_period, with_series
from gridseam.grids.times import STEPS_IN_A_DAY, Axis, RoundTimes
from gridseam.models.base import Model
from gridseam.models.grid_model import GridModel
from gridseam.scenario.spec import bus_fault
from gridseam_agent.cars import with_sessions
from gridseam_agent.conditions import Calendar, Changes, Conditions, Forecast

Spread = Callable[[Any], Floats]
"""From one value or a list of them to a value for each period. NaN: it says nothing of that one."""

_TABLES = {"bus": "buses", "unit": "units", "branch": "branches", "store": "stores"}
_SWITCHES = ("on", "cyclic")
_NO_OUTAGES = Calendar()


def under(
    model: Model, conditions: Conditions, times: RoundTimes | None = None, calendar: Calendar = _NO_OUTAGES
) -> Model:
    """Or one InputError with every fault. Without times, what goes by the clock is checked and left out."""
    if conditions == Conditions() and not calendar.outages:
        return model
    if (own := model.grid_model()) is None:
        raise InputError("this model is a linear program, without buses or units: change its file")
    if conditions != Conditions():
        own = _checked(own, conditions) if times is None else _sampled(own, conditions, times)
    if conditions.charging:
        own = with_sessions(own, conditions.charging, times)
    found, faults = [], list[Fault]()
    for outage in calendar.outages:
        kind = "unit" if outage.branch is None else "branch"
        try:
            row = row_of(own.grid, kind, getattr(outage, kind))
        except InputError as error:
            faults += error.faults
        else:
            if times and (when := times.span.touched(outage.starts_at, outage.ends_at)):
                found.append((_TABLES[kind], row, when))
    raise_faults(faults)
    if not (found and times):
        return own
    return own.on_grid(with_outages(own.over(times.periods, times.minutes), times.periods, found))


def _checked(own: GridModel, conditions: Conditions) -> GridModel:
    fixed = _fixed_periods(own, conditions)
    if conditions.forecast:
        _check_forecast(own, conditions.forecast)
    periods = fixed or (own.grid.series.periods if own.grid.series else 1)
    if fixed in STEPS_IN_A_DAY and own.periods is None:  # a day by the clock, whatever steps the files have
        own, fixed = _first_period(own), None
    return _laid(own, [(conditions, lambda values: np.resize(values, periods) * 1.0)], periods, fixed, 60.0)


def _sampled(own: GridModel, conditions: Conditions, times: RoundTimes) -> GridModel:
    def spread(values: Any) -> Floats:
        if np.size(values) == 1:
            return np.resize(values, times.periods) * 1.0
        return replace(times, first=None).shares(Axis(len(values)), "a list of the conditions").mean(values)

    layers: list[tuple[Changes, Spread]] = [(conditions, spread)]
    if conditions.forecast:
        layers.insert(0, (conditions.forecast, _by_the_clock(conditions.forecast, times)))
    return _laid(own, layers, times.periods, None, times.minutes)


class _Draft:
    """A grid over a round, with copies of the columns that are being changed."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.columns: dict[tuple[str, str], Any] = {}
        self.running = np.array(by_period(grid, "units", "on"))

    def column(self, table: str, key: str) -> Any:
        """[period, row], to write to."""
        if (table, key) not in self.columns:
            self.columns[table, key] = np.array(by_period(self.grid, table, key))
        return self.columns[table, key]

    def lay(self, changes: Changes, spread: Spread) -> None:
        for kind, row, change in self._located(changes):
            table, given = _TABLES[kind], change.model_dump(exclude_none=True, exclude={kind})
            if "load_mw" in given and "load_mvar" not in given:
                self._keep_power_factor(row, spread(given["load_mw"]))
            for key, value in given.items():
                if (kind, key) == ("unit", "on"):
                    _write(self.running[:, row], spread(value))
                elif key == "cost_per_mwh":
                    prices = spread(value)
                    costs = np.array([Polynomial((price, 0.0)) for price in prices.tolist()])
                    np.copyto(self.column(table, "cost")[:, row], costs, where=~np.isnan(prices))
                elif key in VARYING[table]:
                    _write(self.column(table, key)[:, row], spread(value))
                else:
                    self._switch(table, key, row, value)
            if "max_mw" in given and "min_mw" not in given:
                low = by_period(self.grid, "units", "min_mw")[:, row]
                self.running[(spread(given["max_mw"]) == 0) & (low > 0), row] = 0

    def take_out_units(self) -> None:
        """A unit that runs in any period is on, and has the limits 0 to 0 in the others."""
        # One that is committable stays in the table, so that a setpoint's switches still find their units.
        units = self.grid.units
        self._switch(
            "units", "on", slice(None), (self.running == 1).any(axis=0) | (units.on & units.committable)
        )

    def model(self, own: GridModel, periods: int | None) -> GridModel:
        tables: dict[str, dict[str, Any]] = {}
        for (table, key), values in self.columns.items():
            tables.setdefault(table, {})[key] = values[:1] if (values == values[0]).all() else values
        grid = without_units(with_series(self.grid, **tables), self.running != 1)
        return replace(own.on_grid(grid), periods=periods)

    def _switch(self, table: str, key: str, rows: int | slice, values: Any) -> None:
        column = getattr(getattr(self.grid, table), key).copy()
        column[rows] = values
        self.grid = replace(self.grid, **{table: replace(getattr(self.grid, table), **{key: column})})

    def _keep_power_factor(self, row: int, load_mw: Floats) -> None:
        real, reactive = (self.column("buses", key)[:, row] for key in ("load_mw", "load_mvar"))
        _write(reactive, reactive * np.divide(load_mw, real, out=np.ones_like(real), where=real != 0))

    def _located(self, changes: Changes) -> list[tuple[str, int, Record]]:
        found, faults = [], list[Fault]()
        lists: tuple[Sequence[Record], ...] = (changes.loads, changes.units, changes.branches, changes.stores)
        for kind, records in zip(_TABLES, lists, strict=True):
            for record in records:
                try:
                    found.append((kind, row_of(self.grid, kind, getattr(record, kind)), record))
                except InputError as error:
                    faults += error.faults
        faults += [
            Fault(f"{kind} {self.grid.label(_TABLES[kind], row)} is listed {count} times", "list it once")
            for (kind, row), count in Counter(each[:2] for each in found).items()
            if count > 1
        ]
        raise_faults(faults)
        return found


def _laid(
    own: GridModel, layers: Sequence[tuple[Changes, Spread]], periods: int, fixed: int | None, minutes: float
) -> GridModel:
    scale = np.resize(own.load_scale, periods) * 1.0
    for changes, spread in layers:
        if changes.load_scale is not None:
            _write(scale, spread(changes.load_scale))
    draft = _Draft(replace(own, load_scale=scale.tolist()).over(periods, minutes))
    for changes, spread in layers:
        draft.lay(changes, spread)
    draft.take_out_units()
    model = draft.model(own, fixed)
    raise_faults(_crossed_limits(model.grid))
    _ = model.segments  # finds a loop, a cut feeder or a unit without a cost now, not at the gate
    return model


def _fixed_periods(own: GridModel, conditions: Conditions) -> int | None:
    """The only length of round that the lists and the tables fit, if any has more than one period."""
    scale = own.load_scale if conditions.load_scale is None else None
    given = [len(np.atleast_1d(each)) for each in (scale, own.load_mw, own.load_mvar) if each is not None]
    counts = sorted({*conditions.lengths(), *given, own.periods or 1} - {1})
    if len(counts) > 1:
        found = " and ".join(map(str, counts))
        raise InputError(Fault(f"the conditions and the files cover {found} periods", "make them agree"))
    if counts and counts[0] > MAX_PERIODS and counts[0] not in STEPS_IN_A_DAY:
        raise InputError(
            Fault(f"a round has at most {MAX_PERIODS} periods", "put longer lists in `forecast`")
        )
    return counts[0] if counts else None


def _check_forecast(own: GridModel, forecast: Forecast) -> None:
    counts = sorted(forecast.lengths())
    faults = [
        Fault(
            f"its `{key}` cannot change with time", "give it outside `forecast`", component=kind, ids=(name,)
        )
        for kind, name, key, value in (
            *(("branch", each.branch, "on", each.on) for each in forecast.branches),
            *(
                ("store", each.store, key, getattr(each, key))
                for each in forecast.stores
                for key in _SWITCHES
            ),
        )
        if value is not None
    ]
    if len(counts) != 1:
        found = f"its lists have {' and '.join(map(str, counts))} steps" if counts else "it has no list"
        faults.append(Fault(found, "give lists of one length, which says how long it lasts"))
    raise_faults(faults, "forecast")
    try:
        _laid(
            _first_period(own),
            [(forecast, lambda values: np.resize(values, counts[0]) * 1.0)],
            counts[0],
            None,
            forecast.period_minutes,
        )
    except InputError as error:
        raise error.within("forecast") from None


def _first_period(own: GridModel) -> GridModel:
    """Until there is a round, only this much of the files' own series is known to meet the conditions."""
    tables: dict[str, Any] = {
        key: None if (rows := getattr(own, key)) is None else rows[:1] for key in ("load_mw", "load_mvar")
    }
    return replace(own, grid=replace(own.grid.at(0), profiles=None), periods=None, **tables)


def _by_the_clock(forecast: Forecast, times: RoundTimes) -> Spread:
    """A period whose middle the forecast covers takes its mean over that period."""
    (count,), span = forecast.lengths(), times.span
    offset = (span.starts_at - forecast.starts_at) / timedelta(minutes=1)
    edges = (offset + span.period_minutes * np.arange(span.periods + 1)) / forecast.period_minutes
    middles, steps = (edges[:-1] + edges[1:]) / 2, np.arange(count)
    overlaps = np.diff(np.clip(edges[:, None], steps, steps + 1), axis=0)
    covered = (middles >= 0) & (middles < count)
    shares = overlaps[covered] / overlaps[covered].sum(axis=1, keepdims=True)

    def spread(values: Any) -> Floats:
        means = np.full(span.periods, np.nan)
        means[covered] = (shares @ np.resize(values, count)).round(9)
        return means

    return spread


def row_of(grid: Grid, kind: str, key: int | str) -> int:
    if kind == "bus":
        if fault := bus_fault(grid, number := grid.bus_number(key)):
            raise InputError(fault)
        return int(grid.positions(np.array([number]))[0])
    names = grid.names(_TABLES[kind])
    rows = names.find(key) if isinstance(key, str) else [key - 1] * (key <= len(names.shown))
    if len(rows) > 1:
        raise InputError(Fault(f"several {_TABLES[kind]} are named {key!r}", "give its row"))
    if not rows:
        remedy = f"use a name, or a row from 1 to {len(names.shown)}" if names.shown else "remove it"
        raise InputError(Fault(f"{grid.name} has no {kind} {key!r}", names.remedy(str(key), remedy)))
    return rows[0]


def _crossed_limits(grid: Grid) -> Iterator[Fault]:
    low, high = (by_period(grid, "units", key) for key in ("min_mw", "max_mw"))
    for row in np.flatnonzero((low > high).any(axis=0) & grid.units.on).tolist():
        period = int(np.argmax(low[:, row] - high[:, row]))
        cause = f"min_mw {low[period, row]:g} exceeds max_mw {high[period, row]:g}"
        where = f" in period {period + 1}" * (len(low) > 1)
        yield Fault(f"unit {grid.label('units', row)}: {cause}{where}", "give both, or switch it off")


def _write(column: Floats, values: Floats) -> None:
    np.copyto(column, values, where=~np.isnan(values))
