"""A schedule held against the rules of commitment, from the unit table alone and with no program."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.scenario import Study
from gridseam.study.result import ParticipantResult

_SLACK_MW, _SLACK_H = 1e-4, 1e-6
_MOST = 100


def broken_rules(study: Study, entries: Mapping[str, ParticipantResult]) -> tuple[str, ...] | None:
    """None where no unit can start or stop."""
    terms, found = study.network, None
    for name, entry in entries.items():
        if (own := study.models[name].grid_model()) and entry.committed and entry.generation_mw:
            grid = own.over(terms.periods, terms.period_minutes)
            on, output = np.array(entry.committed, dtype=bool), np.array(entry.generation_mw)
            found = (found or []) + [
                f"{name}: unit {grid.label('units', unit)} {rule} in period {period + 1}"
                for unit in np.intersect1d(grid.live_units(), np.flatnonzero(grid.units.committable)).tolist()
                for rule, periods in _of_unit(grid, unit, terms.period_hours, on[:, unit], output[:, unit])
                for period in periods
            ]
    return None if found is None else tuple(found[:_MOST])


def _of_unit(
    grid: Grid, unit: int, hours: float, on: Bools, mw: Floats
) -> Iterator[tuple[str, Sequence[int]]]:
    def column(key: str) -> Floats:
        return np.asarray(by_period(grid, "units", key)[: len(on), unit])

    low, high, status = column("min_mw"), column("max_mw"), column("status")
    up, down = (
        np.minimum(column(key), hours * column("ramp_mw_per_hour")) for key in ("ramp_up_mw", "ramp_down_mw")
    )
    before_h, before_mw = grid.units.initial_h[unit], grid.units.initial_mw[unit]
    was_on = np.r_[on[0] if np.isnan(before_h) else before_h > 0, on[:-1]]
    was_mw, was_low = np.r_[before_mw, mw[:-1]], np.r_[low[0], low[:-1]]
    start_mw, stop_mw = (
        np.where(np.isnan(column(key)), np.maximum(least, ramp), column(key))
        for key, least, ramp in (("start_max_mw", low, up), ("stop_max_mw", was_low, down))
    )
    out = status == 0  # an outage overrules a unit's least time and its way down
    checks = {
        "is outside its limits": (mw < low * on - _SLACK_MW) | (mw > high * on + _SLACK_MW),
        "is not in its given status": ~np.isnan(status) & (status != on) & (on | was_on),
        "ramps too fast": on & was_on & ((mw - was_mw > up + _SLACK_MW) | (was_mw - mw > down + _SLACK_MW)),
        "starts too high": on & ~was_on & (mw > start_mw + _SLACK_MW),
        "stops from too high": ~on & was_on & ~out & (was_mw > stop_mw + _SLACK_MW),
    }
    yield from ((rule, np.flatnonzero(broken).tolist()) for rule, broken in checks.items())

    period, state, spent_h = 0, was_on[0], np.inf if np.isnan(before_h) else abs(before_h)
    for now, run in groupby(on.tolist()):
        if now != state:
            least_h = (grid.units.min_up_h if state else grid.units.min_down_h)[unit]
            if spent_h < least_h - _SLACK_H and not out[period]:
                yield f"{'stops' if state else 'starts'} too soon", [period]
            state, spent_h = now, 0.0
        length = len(list(run))
        period, spent_h = period + length, spent_h + hours * length
