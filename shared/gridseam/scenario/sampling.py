"""Where a round lies among a model's series, and the case's own series over that round."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.grids.grid import Grid
from gridseam.grids.profiles import label, repeating_step, step_minutes
from gridseam.grids.series import window
from gridseam.grids.stamps import StampError, in_zone, is_time_of_day, looks_timed, moment_of, read_stamps
from gridseam.grids.times import Axis, RoundTimes, resampled


def study_times(
    case: Grid,
    axes: Sequence[Axis],
    first: int | str | None,
    periods: int | None,
    minutes: float | None,
    zone: tzinfo,
    *,
    needs_date: bool = False,
) -> RoundTimes | None:
    """What the user has not said follows from the series. None: nothing has periods but perhaps the case."""
    stamped = [axis for axis in axes if axis.edges_s is not None]
    dated = [axis.edges_s for axis in stamped if axis.edges_s is not None and not axis.daily]
    minutes = minutes or own_minutes(case) or min((axis.minutes or 60.0 for axis in stamped), default=60.0)
    step, start = timedelta(minutes=minutes), None
    begins = datetime.fromtimestamp(max(edges[0] for edges in dated), zone) if dated else None
    if has_series(case):
        row = max(_position(first or 1, _labels(case)), 0)
        if not (case.profiles and case.profiles.repeats):
            with suppress(StampError, IndexError):
                start = moment_of(_labels(case)[row], zone) if dated or needs_date else None
        elif isinstance(first, str) and not _is_number(first):
            start, row = _moment(first, zone), 0
        begins = begins and in_zone(begins, zone) + row * step
    elif isinstance(first, str) and not _is_number(first):
        start = _moment(first, zone)
        if not (stamped or needs_date):
            cause = f"{first!r} is a time, and no table has time stamps"
            raise InputError(Fault(cause, "give the period's number", source=case.name, field="first_period"))
        row = max(round((start - begins) / step), 0) if begins else 0
    else:
        row = int(first or 1) - 1
        begins = begins and in_zone(begins, zone) + row * step
    start = start or begins
    # A table that is shorter than the case's series is for the round, wherever that starts.
    own = _count(case) if has_series(case) else 0
    left = [axis.count - row * (axis.count >= own) for axis in axes if axis.edges_s is None]
    left += [int((edges[-1] - start.timestamp()) / step.total_seconds() + 1e-9) for edges in dated if start]
    left += [int(axis.count * (axis.minutes or 0) / minutes) - row for axis in stamped if axis.daily]
    if not (periods or left):
        return RoundTimes(1, minutes, start, first=row, zone=zone) if needs_date else None
    if not periods and min(left) < 1:
        cause = f"{first or 1!r} leaves no whole period of its tables"
        raise InputError(Fault(cause, "start earlier", source=case.name, field="first_period"))
    periods = periods or (min(left) if stamped or first else left[0])
    is_long = any(axis.count > max(100, periods) for axis in axes)  # too long to be meant for one round
    return RoundTimes(periods, minutes, start, first=row if first or is_long else None, zone=zone)


def has_series(grid: Grid) -> bool:
    return grid.profiles is not None or (grid.series is not None and grid.series.periods > 1)


def own_minutes(grid: Grid) -> float | None:
    """The length that the source gives all its periods."""
    if grid.series and grid.series.minutes:
        return grid.series.minutes
    hours = grid.series.store_hours if grid.series else None
    even = hours is not None and np.ptp(hours) == 0 and hours[0] <= 24
    return 60 * float(hours[0]) if hours is not None and even else step_minutes(grid)


def from_period(grid: Grid, first: int | str, periods: int | None) -> Grid:
    """The grid with its own series cut to a round that starts there. With no `periods`, to their end."""
    count, labels = (grid.series.periods, grid.series.labels) if grid.series else (1, ())
    if grid.profiles and first != 1:
        raise_faults(grid.profiles.faults, grid.name)
        count, labels = _count(grid), _labels(grid)
    start = _position(first, labels)
    if start < 0 and grid.profiles and grid.profiles.repeats and isinstance(first, str):
        start = repeating_step(grid.profiles, np.datetime64(_moment(first, UTC).replace(tzinfo=None)))
    if not 0 <= start < count:
        span = f", from {labels[0]!r} to {labels[-1]!r}" if labels else ""
        cause = f"{first!r} is not among its {count} period(s){span}"
        raise InputError(Fault(cause, "name one of them", source=grid.name, field="first_period"))
    if grid.profiles and first != 1:
        return replace(grid, profiles=replace(grid.profiles, first_step=start))
    periods = periods or count - start
    if count in (1, periods) and not start:
        return grid
    cut = window(grid, periods, start)
    taken = f"{periods} from period {start + 1}" + (f" ({labels[start]})" if labels else "")
    note = f"its series cover {count} periods, and the round takes {taken}: see `periods` and `first_period`"
    return replace(cut, notes=(*cut.notes, note))


def by_the_clock(grid: Grid, first: int | str, times: RoundTimes) -> Grid:
    """The grid over a round in operation.

    Its own series go by their dates where these hold the round. Else the longest round around this one
    starts at `first`.
    """
    frame = times.frame()
    if times.opening or frame is None:
        return from_period(grid, first, None)
    elapsed = times.span.starts_at - frame.starts_at
    if own := grid.profiles:
        step, row = timedelta(minutes=step_minutes(grid) or frame.period_minutes), None
        if own.times.dtype.kind == "M":
            local = np.datetime64(times.span.starts_at.astimezone(times.zone).replace(tzinfo=None))
            row = int(np.argmax(own.times > local)) - 1 if own.times[0] <= local < own.times[-1] else None
            if own.repeats:
                row = repeating_step(own, local)
        if row is None and not elapsed:
            return from_period(grid, first, times.periods)
        row = _position(first, _labels(grid)) + elapsed // step if row is None else row
        return replace(grid, profiles=replace(own, first_step=row))
    if (axis := _axis(grid, times.zone)) and axis.edges_s is not None:
        with suppress(InputError):
            return resampled(grid, times.shares(axis), times.minutes / (axis.minutes or times.minutes))
    count = _count(grid)
    if frame == times.span and first == 1 and count != times.periods:
        with suppress(InputError):  # the steps of one day
            return resampled(grid, times.shares(Axis(count)), times.minutes * count / 1440)
    if frame == times.span or frame.periods > count:
        return from_period(grid, first, times.periods)
    day = replace(from_period(grid, first, frame.periods), notes=grid.notes)
    return resampled(day, times.within(frame, frame.periods), times.minutes / frame.period_minutes)


def _axis(grid: Grid, zone: tzinfo) -> Axis | None:
    labels = _labels(grid)
    if len(labels) < 2 or not looks_timed(labels[0]) or is_time_of_day(labels[0]):
        return None
    try:
        stamps = read_stamps(labels)
    except StampError:
        return None
    starts = np.array([in_zone(stamps[text], zone).timestamp() for text in labels])
    rising = (np.diff(starts) > 0).all()
    return Axis(len(starts), np.append(starts, 2 * starts[-1] - starts[-2])) if rising else None


def _count(grid: Grid) -> int:
    return len(grid.profiles.times) if grid.profiles else grid.series.periods if grid.series else 1


def _labels(grid: Grid) -> tuple[str, ...]:
    return (
        tuple(map(label, grid.profiles.times)) if grid.profiles else grid.series.labels if grid.series else ()
    )


def _moment(text: str, zone: tzinfo) -> datetime:
    try:
        if is_time_of_day(text.strip()):
            raise StampError(text, "does not say which day: add the date, or give the period's number")
        return moment_of(text, zone)
    except StampError as error:
        raise InputError(Fault(str(error), field="first_period")) from None


def _is_number(text: str) -> bool:
    return text.isdecimal() and len(text) < 10


def _position(first: int | str, labels: tuple[str, ...]) -> int:
    """A time stamp may be cut short: a date means the first period of that day."""
    if isinstance(first, int) or _is_number(first):
        return int(first) - 1
    if first in labels:
        return labels.index(first)
    stamp = first.strip().replace("T", " ")
    whole = (f"{stamp} ", f"{stamp}:", f"{stamp}+")
    return next((i for i, label in enumerate(labels) if label == stamp or label.startswith(whole)), -1)
