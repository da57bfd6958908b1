"""Series by the clock: which steps of a series each period of a round takes."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, InputError
from gridseam.core.timeline import Span
from gridseam.grids.grid import Grid, Series
from gridseam.grids.series import holding
from gridseam.grids.stamps import shown

_DAY_S = 86_400
# Numbered series of these lengths are days, from hours down to minutes.
STEPS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
# The last real-time rounds of a day look past its end. For so long, they take a table's last values.
_OVERHANG_S = 2 * 3600
_SLIVER = 1e-7  # of a step
_UNDIVIDED = ("cost", "status", "held_mw", "initial_mw")
_WORST = {"rating_mva": np.minimum, "out": np.maximum}


@dataclass(frozen=True, eq=False)
class Axis:
    """The steps of a series. They are numbered, unless they have `edges_s`."""

    count: int
    edges_s: Floats | None = None  # the start of each, and the end of the last: Unix time
    daily: bool = False  # the edges are times of day instead, in seconds from midnight

    @property
    def minutes(self) -> float | None:
        return None if self.edges_s is None else float(np.median(np.diff(self.edges_s))) / 60


@dataclass(frozen=True, eq=False)
class Shares:
    """[period, step]: the share of each period that lies in each step."""

    matrix: sparse.csr_array

    @classmethod
    def between(cls, starts: Floats, ends: Floats, count: int, *, wrap: bool = False) -> "Shares":
        """For periods between these positions, in steps. Past its end a series repeats, or stays."""
        first = np.floor(starts + _SLIVER).astype(np.int64)
        widths = np.maximum(np.ceil(ends - _SLIVER).astype(np.int64) - first, 1)
        offsets = np.append(0, np.cumsum(widths))
        period = np.repeat(np.arange(len(first)), widths)
        step = first[period] + np.arange(offsets[-1]) - offsets[period]
        overlap = (np.minimum(ends[period], step + 1) - np.maximum(starts[period], step)).clip(min=1e-12)
        share = overlap / np.bincount(period, overlap)[period]
        step = step % count if wrap else step.clip(0, count - 1)
        return cls(sparse.csr_array((share, step, offsets), (len(first), count)))

    @classmethod
    def rows(cls, first: int, periods: int, count: int) -> "Shares":
        starts = first + np.arange(periods, dtype=float)
        return cls.between(starts, starts + 1, count)

    @property
    def main(self) -> Ints:
        """By period: the step that it lies in most."""
        matrix = self.matrix
        period = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return np.asarray(matrix.indices[np.lexsort((-matrix.data, period))[matrix.indptr[:-1]]], np.int64)

    def mean(self, values: Any) -> Floats:
        """A value that is the same in all of a period's steps comes through exactly."""
        least, most = self.extreme(values, np.minimum), self.extreme(values, np.maximum)
        return np.where(least == most, least, self.matrix @ np.asarray(values, dtype=float))

    def extreme(self, values: Any, which: np.ufunc) -> Floats:
        taken = np.asarray(values, dtype=float)[self.matrix.indices]
        return np.asarray(which.reduceat(taken, self.matrix.indptr[:-1], axis=0))


@dataclass(frozen=True)
class RoundTimes:
    """The periods that series are sampled for."""

    periods: int
    minutes: float = 60.0
    start: datetime | None = None
    around: tuple[Span, ...] | None = None
    """In operation, the other rounds that are known. None: a study, where a numbered row is a period."""
    first: int | None = None
    """Where a longer numbered series is entered, from 0. None: it must have just these periods."""
    zone: tzinfo = UTC
    opening: bool = False
    """No round is known yet, so each series gives its first step."""

    @property
    def span(self) -> Span:
        assert self.start is not None
        return Span(self.start.astimezone(UTC), self.periods, self.minutes)

    def frame(self, periods: int | None = None) -> Span | None:
        """The longest round that this one starts in, which may be itself: of those with so many periods."""
        if self.around is None:
            return None
        own = self.span
        fitting = [s for s in (own, *self.around) if s.covers(own.starts_at) and periods in (None, s.periods)]
        return max(fitting, key=lambda span: span.ends_at - span.starts_at, default=None)

    def shares(self, axis: Axis, what: str = "it") -> Shares:
        """Raises InputError if the series, which a message calls `what`, does not cover these periods."""
        if self.opening:
            return Shares.rows(0, 1, axis.count)
        if axis.edges_s is not None:
            return self._by_stamps(axis, axis.edges_s, what)
        if (by_clock := self._by_numbers(axis.count)) is not None:
            return by_clock
        first = 0 if axis.count == self.periods else self.first
        if first is None or first + self.periods > axis.count:
            asked = f"{self.periods} from period {first + 1}" if first else self.periods
            remedy = "make them agree"
            if self.around is not None:
                remedy = "give it times, or the 24, 48 or 96 steps of a day"
            elif first is None and axis.count > self.periods:
                remedy += ", or say where to start with `first_period`"
            raise InputError(
                Fault(f"{what} covers {axis.count} period(s), but the round has {asked}", remedy)
            )
        return Shares.rows(first, self.periods, axis.count)

    def within(self, frame: Span, count: int, first: int = 0) -> Shares:
        """For a series that has one step for each period of that round, from `first` on."""
        step = timedelta(minutes=frame.period_minutes)
        offset = first + (self.span.starts_at - frame.starts_at) / step
        edges = offset + np.arange(self.periods + 1) * (self.minutes / frame.period_minutes)
        return Shares.between(edges[:-1], edges[1:], count, wrap=count * step == timedelta(days=1))

    def _by_numbers(self, count: int) -> Shares | None:
        """Its rows are the periods of a round that has as many. With no such round, a day's are a day."""
        if self.around is None or count == 1:
            return Shares.rows(0, self.periods, 1) if self.around is not None else None
        if frame := self.frame(count):
            return self.within(frame, count)
        days = [s for s in self.around if s.periods == count and count * s.period_minutes == _DAY_S / 60]
        if not days and (count not in STEPS_IN_A_DAY or self.first):
            return None
        begins_s = self._time_of_day_s(max(day.starts_at for day in days)) if days else 0.0
        return self._daily(begins_s, _DAY_S / count, count)

    def _daily(self, begins_s: float, step_s: float, count: int) -> Shares:
        if self.start is None:
            starts = np.arange(self.periods) * 60 * self.minutes + (self.first or 0) * 60 * self.minutes
        else:
            starts = np.array([self._time_of_day_s(edge) for edge in self.span.edges[:-1]]) - begins_s
        starts = starts % _DAY_S / step_s
        ends, whole = starts + 60 * self.minutes / step_s, math.isclose(count * step_s, _DAY_S)
        if not whole and ends.max() > count + _SLIVER:
            raise InputError(Fault("its times of day do not cover the round", "give the whole day"))
        return Shares.between(starts, ends, count, wrap=whole)

    def _by_stamps(self, axis: Axis, edges_s: Floats, what: str) -> Shares:
        if axis.daily:
            return self._daily(float(edges_s[0]), float(edges_s[1] - edges_s[0]), axis.count)
        begins_s = edges_s[0] if self.start is None else self.start.timestamp()
        wanted_s = begins_s + 60 * self.minutes * np.arange(self.periods + 1)
        overhang_s = _OVERHANG_S if self.around is not None and wanted_s[0] < edges_s[-1] else 1e-3
        if wanted_s[0] < edges_s[0] - 1e-3 or wanted_s[-1] > edges_s[-1] + overhang_s:
            a, b, c, d = (
                shown(datetime.fromtimestamp(round(each), UTC), self.zone)
                for each in (edges_s[0], edges_s[-1], wanted_s[0], wanted_s[-1])
            )
            cause = f"{what} runs from {a} to {b}, and the round from {c} to {d}"
            raise InputError(Fault(cause, "extend it, or check `first_period`, `periods` and `time_zone`"))
        at = np.interp(wanted_s, edges_s, np.arange(axis.count + 1.0))
        return Shares.between(at[:-1], at[1:], axis.count)

    def _time_of_day_s(self, moment: datetime) -> float:
        local = moment.astimezone(self.zone)
        return 3600 * local.hour + 60 * local.minute + local.second + local.microsecond / 1e6


def resampled(grid: Grid, shares: Shares, length_ratio: float) -> Grid:
    """The grid with its series in other periods, which are so many of its own steps long."""
    assert grid.series
    main, columns = shares.main, dict[tuple[str, str], Any]()
    for (table, key), values in grid.series.columns.items():
        if key in _WORST:
            columns[table, key] = shares.extreme(values, _WORST[key])
        else:
            columns[table, key] = values[main] if key in _UNDIVIDED else shares.mean(values)
    ramps = {key: getattr(grid.units, key) * length_ratio for key in ("ramp_up_mw", "ramp_down_mw")}
    columns |= {
        ("units", key): columns["units", key] * length_ratio for key in ramps if ("units", key) in columns
    }
    cost_hours, store_hours = (
        None if hours is None else shares.mean(hours) * length_ratio
        for hours in (grid.series.cost_hours, grid.series.store_hours)
    )
    units = replace(grid.units, **ramps, initial_mw=np.where(main[0] == 0, grid.units.initial_mw, np.nan))
    return holding(replace(grid, units=units), Series(len(main), columns, cost_hours, store_hours))


def dated(grid: Grid, times: RoundTimes) -> Grid:
    """The grid of these periods, with their times in its series."""
    series = grid.series or Series(times.periods)
    labels = (
        tuple(shown(edge, times.zone) for edge in times.span.edges[:-1]) if times.start else series.labels
    )
    return replace(
        grid,
        series=replace(
            series, labels=labels, start=times.start and times.span.starts_at, minutes=times.minutes
        ),
    )
