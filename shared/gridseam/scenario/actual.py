"""A model as it turns out in real time: in shorter periods, and with actual values in place of forecasts."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridseam.core.errors import Fault, InputError
from gridseam.core.network import Network, Terms
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period, holding, window
from gridseam.grids.stamps import zone_named
from gridseam.grids.tables.limits import limit_table
from gridseam.grids.tables.loads import load_table
from gridseam.grids.times import RoundTimes, Shares, dated, resampled
from gridseam.models.base import Model
from gridseam.models.custom import CustomModel
from gridseam.scenario.reading import resolve
from gridseam.scenario.spec import ModelSpec


def steps_in_a_period(period_minutes: float, real_time_minutes: float) -> int:
    steps = round(period_minutes / real_time_minutes)
    if not steps or abs(steps * real_time_minutes - period_minutes) > 1e-9:
        cause = f"a period of {period_minutes:g} minutes is no whole number of {real_time_minutes:g} minutes"
        raise InputError(Fault(cause, "give a length that divides it", field="real_time"))
    return steps


def actual_model(spec: ModelSpec, folder: Path, model: Model, terms: Terms, beyond: int, steps: int) -> Model:
    """Where a table of actual values names no bus or unit, or ends in the look-ahead, the forecast holds."""
    periods, minutes = terms.periods * steps, terms.period_minutes / steps
    if isinstance(model, CustomModel) and len(model.programs) > 1:
        return replace(model, programs=[each for each in model.programs for _ in range(steps)])
    if not (own := model.grid_model()):
        return model
    forecast, edges = own.over(terms.periods, terms.period_minutes), np.arange(periods + 1) / steps
    grid = resampled(forecast, Shares.between(edges[:-1], edges[1:], terms.periods), 1 / steps)
    assert forecast.series
    zone, first = zone_named(spec.time_zone), str(spec.first_period)
    row = (int(first) - 1) * steps if first.isdecimal() else 0
    times = RoundTimes(periods - beyond * steps, minutes, forecast.series.start, first=row, zone=zone)
    for name, read in ((spec.actual_loads, load_table), (spec.actual_unit_limits, limit_table)):
        if name:
            table = read(grid, resolve(folder, name), zone)
            grid = _followed_by(table.apply(window(grid, times.periods), times), grid)
    plain: dict[str, Any] = dict.fromkeys(("load_mw", "load_mvar", "periods"))
    grid = dated(grid, replace(times, periods=periods))
    return replace(own, grid=grid, load_scale=1.0, storage=(), **plain)


def _followed_by(first: Grid, whole: Grid) -> Grid:
    assert first.series
    assert whole.series
    count = first.series.periods
    columns = {
        key: np.concatenate([own, by_period(whole, *key)[count:]])
        for key, own in first.series.columns.items()
    }
    return holding(first, replace(whole.series, columns={**whole.series.columns, **columns}))


def in_shorter_periods(network: Network, steps: int) -> Network:
    def lines(key: str) -> list[Any]:
        return [line.model_copy(update=_repeated(line, steps)) for line in getattr(network, key)]

    terms = {"periods": network.periods * steps, "period_minutes": network.period_minutes / steps}
    return network.model_copy(update=terms | {key: lines(key) for key in ("ties", "feeders")})


def _repeated(line: Any, steps: int) -> dict[str, Any]:
    series = {key: tuple(np.repeat(value, steps).tolist()) for key, value in line if isinstance(value, tuple)}
    states = {period * steps + step: own for period, own in line.by_period.items() for step in range(steps)}
    return series | {"by_period": states}
