"""A model with the operator's conditions laid over it, and with the past of a round that is under way."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import MAX_PERIODS, Boundary, Record
from gridseam.grids.costs import Polynomial
from gridseam.grids.grid import Grid
from gridseam.grids.series import VARYING, by_period, with_series
from gridseam.models.base import Model
from gridseam.models.grid_model import GridModel
from gridseam.scenario.spec import bus_fault
from gridseam_agent.conditions import Changes, Conditions, Forecast
from gridseam_agent.records import Elapsed

Spread = Callable[[Any], Floats]
"""From one value or a list of them to a value for each period. NaN: it says nothing of that one."""

_TABLES = {"bus": "buses", "unit": "units", "branch": "branches", "store": "stores"}
_SWITCHES = ("on", "cyclic")
_RAMPS = ("ramp_mw_per_hour", "ramp_up_mw", "ramp_down_mw")


@dataclass(frozen=True)
class Span:
    """The periods of one round."""

    starts_at: datetime
    periods: int
    minutes: float


def under(model: Model, conditions: Conditions, span: Span | None = None) -> Model:
    """Or one InputError with every fault. Without a span, the forecast is checked and left out."""
    if conditions == Conditions():
        return model
    if (own := model.grid_model()) is None:
        raise InputError("this model is a linear program, without buses or units: change its file")
    fixed, forecast = _fixed_periods(own, conditions), conditions.forecast
    periods = fixed or (span.periods if span else own.grid.series.periods if own.grid.series else 1)
    layers: list[tuple[Changes, Spread]] = [(conditions, lambda values: np.resize(values, periods) * 1.0)]
    if forecast and span is None:
        _check_forecast(own, forecast)
    elif forecast and span and span.periods == periods:
        layers.insert(0, (forecast, _by_the_clock(forecast, span)))
    return _laid(own, layers, periods, fixed, span.minutes if span else 60.0)


def after(model: Model, boundary: Boundary, elapsed: Elapsed) -> Model:
    """The model whose stores and ramps go on from where the elapsed periods have really left them."""
    if (own := model.grid_model()) is None:
        return model
    draft, now, state = (
        _Draft(own.over(boundary.periods, boundary.period_minutes)),
        elapsed.periods,
        elapsed.state,
    )
    if state.stored_mwh and len(state.stored_mwh) == len(draft.grid.stores.on):
        least, most = (draft.column("stores", key)[now - 1] for key in ("min_mwh", "max_mwh"))
        least[:] = most[:] = np.clip(state.stored_mwh, least, most)
    steps = np.array(draft.grid.at(now).units.ramps_mw(boundary.period_hours))
    if np.isfinite(steps).any():
        if len(state.output_mw) == steps.shape[1]:
            low, high = (draft.column("units", key)[now] for key in ("min_mw", "max_mw"))
            low[:], high[:] = np.clip(state.output_mw + steps * [[-1], [1]], low, high)
        draft.free_ramps(np.arange(boundary.periods)[:, None] <= now)
    return draft.model(own, own.periods) if draft.columns else model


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
        running = self.running == 1
        self._switch("units", "on", slice(None), running.any(axis=0))
        if (out := ~running & self.grid.units.on).any():
            for key in ("min_mw", "max_mw", "min_mvar", "max_mvar"):
                self.column("units", key)[out] = 0.0
            self.free_ramps(out | np.vstack([out[:1], out[:-1]]))

    def free_ramps(self, where: Bools) -> None:
        for key in _RAMPS:
            np.copyto(self.column("units", key), np.inf, where=where)

    def model(self, own: GridModel, periods: int | None) -> GridModel:
        tables: dict[str, dict[str, Any]] = {}
        for (table, key), values in self.columns.items():
            tables.setdefault(table, {})[key] = values[:1] if (values == values[0]).all() else values
        grid = with_series(self.grid, **tables)
        return replace(
            own, grid=grid, periods=periods, load_scale=1.0, load_mw=None, load_mvar=None, storage=()
        )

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
                    found.append((kind, _row(self.grid, kind, getattr(record, kind)), record))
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
) -> Model:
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
    if counts and counts[0] > MAX_PERIODS:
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
    # The files' own series count from a round's start, so only their first period is known to meet it.
    tables: dict[str, Any] = {
        key: None if (rows := getattr(own, key)) is None else rows[:1] for key in ("load_mw", "load_mvar")
    }
    first = replace(own, grid=own.grid.at(0), periods=None, **tables)
    try:
        _laid(
            first,
            [(forecast, lambda values: np.resize(values, counts[0]) * 1.0)],
            counts[0],
            None,
            forecast.period_minutes,
        )
    except InputError as error:
        raise error.within("forecast") from None


def _by_the_clock(forecast: Forecast, span: Span) -> Spread:
    """A period whose middle the forecast covers takes its mean over that period."""
    (count,) = forecast.lengths()
    offset = (span.starts_at - forecast.starts_at) / timedelta(minutes=1)
    edges = (offset + span.minutes * np.arange(span.periods + 1)) / forecast.period_minutes
    middles, steps = (edges[:-1] + edges[1:]) / 2, np.arange(count)
    overlaps = np.diff(np.clip(edges[:, None], steps, steps + 1), axis=0)
    covered = (middles >= 0) & (middles < count)
    shares = overlaps[covered] / overlaps[covered].sum(axis=1, keepdims=True)

    def spread(values: Any) -> Floats:
        means = np.full(span.periods, np.nan)
        means[covered] = (shares @ np.resize(values, count)).round(9)
        return means

    return spread


def _row(grid: Grid, kind: str, key: int | str) -> int:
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
