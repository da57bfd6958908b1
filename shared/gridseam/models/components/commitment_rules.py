"""What units that start and stop must obey in one round, as tables by period."""

import hashlib
from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.errors import Fault, raise_faults
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.models.labels import describe

LONG_H = 1e5
"""Stands for a time on or off that is not known, and so binds nothing."""

_ROUNDING = 1e-9
_LIMITS = ("min_mw", "max_mw", "ramp_mw_per_hour", "ramp_up_mw", "ramp_down_mw", "status")
_EDGES = ("start_min_mw", "start_max_mw", "stop_min_mw", "stop_max_mw")


@dataclass(frozen=True, eq=False)
class Rules:
    """Tables are [period, unit], and the other arrays are by unit. A stop's period is the first one off."""

    hours: float
    units: Ints  # rows of the unit table, in an order that depends on their names alone
    low_mw: Floats
    high_mw: Floats
    up_mw: Floats  # the ramp into a period, from one in which the unit is on too
    down_mw: Floats
    start_min_mw: Floats
    start_max_mw: Floats
    stop_min_mw: Floats  # on the output in the period before
    stop_max_mw: Floats
    must_run: Bools
    may_run: Bools
    up_periods: Ints
    down_periods: Ints
    cut_short: Bools  # it is taken out at some time, whatever its least up time
    before_h: Floats  # on if above 0, and off if below; NaN: it may begin either way, at no cost
    before_mw: Floats  # NaN: not known
    start_costs: Floats  # [hot, warm or cold; unit]
    after_h: Floats  # the time off from which each of these applies
    stop_cost: Floats

    @classmethod
    def of(cls, grid: Grid, units: Ints, hours: float, output_mw: Floats, hours_on: Floats) -> "Rules":
        """For those of `units` that are committable. The last two are a state's, and may be empty."""
        table = grid.units
        units = _by_name(grid, units[table.committable[units]])
        low, high, rate, up, down, status = (by_period(grid, "units", key)[:, units] for key in _LIMITS)
        up, down = np.minimum(up, rate * hours), np.minimum(down, rate * hours)
        before_h, before_mw = _first_state(grid, units, low[0], high[0], output_mw, hours_on)
        start_min, start_max, stop_min, stop_max = (by_period(grid, "units", key)[:, units] for key in _EDGES)
        was_low = np.vstack([low[:1], low[:-1]])
        start_max = np.where(np.isnan(start_max), np.maximum(low, up), start_max)
        stop_max = np.where(np.isnan(stop_max), np.maximum(was_low, down), stop_max)

        # A unit that is taken out goes from as low as it can get by then.
        out = status == 0
        fallen = np.maximum(
            before_mw - (np.cumsum(down.clip(max=1e30), axis=0) - down.clip(max=1e30)), was_low
        )
        first_out = out & (np.cumsum(out, axis=0) == 1) & (before_h > 0)
        stop_max = np.where(first_out, np.fmax(stop_max, fallen), stop_max)
        must_run = status == 1
        must_run[0] |= (before_h > 0) & ((before_mw > stop_max[0] + ROUNDING_MW) | (before_mw < stop_min[0]))

        costs = np.array([table.start_cost, table.warm_start_cost, table.cold_start_cost])[:, units]
        warm, cold = table.warm_after_h[units], table.cold_after_h[units]
        after = np.array([0 * costs[0], np.where(warm < cold, warm, np.inf), cold])
        up_periods, down_periods = periods_of(np.array([table.min_up_h, table.min_down_h])[:, units], hours)
        tables: list[Any] = [
            *(hours, units, low, high, up, down),
            *(np.maximum(start_min, low), start_max, np.maximum(stop_min, was_low), stop_max),
            *(must_run, ~out),
            *(up_periods.clip(min=1), down_periods.clip(min=1)),
            *(out.any(axis=0), before_h, before_mw, costs, after, table.stop_cost[units]),
        ]
        rules = cls(*tables)
        raise_faults(rules._faults(grid)[:10], grid.name)
        return rules._with_obligations(table.min_up_h[units], table.min_down_h[units])

    def __bool__(self) -> bool:
        return len(self.units) > 0

    @property
    def is_decided(self) -> Bools:
        """By unit: there is nothing left to choose."""
        return np.asarray((self.must_run == self.may_run).all(axis=0))

    def take(self, chosen: Bools) -> "Rules":
        return replace(
            self, **{each.name: getattr(self, each.name)[..., chosen] for each in fields(self)[1:]}
        )

    def with_switches(self, switches: Floats) -> "Rules":
        """With these as the status of the units that are open, if they are for as many."""
        on, is_open = self.must_run.copy(), ~self.is_decided
        if switches.shape != on[:, is_open].shape:
            return self
        on[:, is_open] |= (switches > 0.5) & self.may_run[:, is_open]
        return replace(self, must_run=on, may_run=on)

    def hours_on(self, on: Bools) -> Floats:
        """How long each unit has been on, or off if negative: before the first period, and after each."""
        times = [np.where(np.isnan(self.before_h), np.where(on[0], LONG_H, -LONG_H), self.before_h)]
        for now in on:
            step = np.where(now, self.hours, -self.hours)
            times.append(step + np.where((times[-1] > 0) == now, times[-1], 0.0))
        return np.clip(times, -LONG_H, LONG_H)

    def switching_costs(self, on: Bools) -> Floats:
        """What the starts and stops of this schedule cost."""
        before = self.hours_on(on)[:-1]
        costs = np.broadcast_to(self.start_costs[0], on.shape)
        for cost, after in zip(self.start_costs[1:], self.after_h[1:], strict=True):
            costs = np.where(-before >= after - _ROUNDING, cost, costs)
        return np.asarray(costs * (on & (before < 0)) + self.stop_cost * (~on & (before > 0)))

    def limits_mw(self, on: Bools) -> tuple[Floats, Floats]:
        """The least and the most output under this schedule, which starts and stops narrow."""
        starts = on & (self.hours_on(on)[:-1] < 0)
        low = np.where(starts, self.start_min_mw, self.low_mw)
        high = np.where(starts, np.minimum(self.start_max_mw, self.high_mw), self.high_mw)
        stops = on[:-1] & ~on[1:]
        low[:-1] = np.where(stops, np.maximum(low[:-1], self.stop_min_mw[1:]), low[:-1])
        high[:-1] = np.where(stops, np.minimum(high[:-1], self.stop_max_mw[1:]), high[:-1])
        return low * on, np.maximum(low, high) * on

    def _with_obligations(self, min_up_h: Floats, min_down_h: Floats) -> "Rules":
        """Fix what the first state and the given statuses imply. Where these conflict, the unit is off."""
        must, may = self.must_run.copy(), self.may_run.copy()
        was_on, was_off, spent = self.before_h > 0, self.before_h < 0, np.nan_to_num(np.abs(self.before_h))
        stays_on = periods_of(min_up_h - spent, self.hours) * was_on
        stays_off = periods_of(min_down_h - spent, self.hours) * was_off
        for period in range(len(must)):
            may[period] &= stays_off <= 0
            must[period] = (must[period] | (stays_on > 0)) & may[period]
            stays_on = np.where(must[period] & was_off, self.up_periods, stays_on) * may[period] - 1
            stays_off = np.where(~may[period] & was_on, self.down_periods, stays_off) - 1
            was_on, was_off = must[period], ~may[period]
        return replace(self, must_run=must, may_run=may)

    def _faults(self, grid: Grid) -> list[Fault]:
        costs = np.where(np.isfinite(self.after_h), self.start_costs, np.nan)
        checks = [
            (
                ~np.isfinite(self.high_mw - self.low_mw).all(axis=0),
                "has no limit",
                "give it a Pmin and a Pmax",
            ),
            (
                (np.fmax.accumulate(costs) > costs).any(axis=0),
                "starts more cheaply after a longer time off",
                "let its start costs rise from hot to cold",
            ),
        ]
        return [
            Fault(f"{describe(grid, 'units', unit)} can start and stop, and {cause}", remedy)
            for wrong, cause, remedy in checks
            for unit in np.sort(self.units[wrong])
        ]


def periods_of(time_h: Floats, hours: float) -> Ints:
    """Rounded up."""
    return np.asarray(np.ceil(time_h.clip(0.0, LONG_H * 10) / hours - _ROUNDING), dtype=np.int64)


def _first_state(
    grid: Grid, units: Ints, low: Floats, high: Floats, output_mw: Floats, hours_on: Floats
) -> tuple[Floats, Floats]:
    """A state replaces the table's. An output alone says whether a unit is on, but not since when."""
    if len(output_mw) or len(hours_on):
        mw = output_mw[units] if len(output_mw) else np.full(len(units), np.nan)
        time_h = hours_on[units] if len(hours_on) else np.zeros(len(units))
        usable_mw = np.clip(mw, low, high)
    else:
        time_h, mw = np.nan_to_num(grid.units.initial_h[units]), grid.units.initial_mw[units]
        usable_mw = mw
    guess = np.where(np.abs(mw) > ROUNDING_MW, LONG_H, np.where(np.isnan(mw) | (low == 0), np.nan, -LONG_H))
    time_h = np.where(time_h == 0, guess, time_h.clip(-LONG_H, LONG_H))
    return time_h, np.where(time_h < 0, 0.0, usable_mw)


def _by_name(grid: Grid, units: Ints) -> Ints:
    """So a setpoint's switches find their units again, and their order shows no row of the table."""
    seen, keys = Counter[str](), []
    for unit in units.tolist():
        name = (grid.units.name[unit] if grid.units.name else "") or str(grid.units.bus[unit])
        seen[name] += 1
        keys.append(hashlib.sha256(f"{name} {seen[name]}".encode()).digest())
    return units[sorted(range(len(keys)), key=keys.__getitem__)]
