"""The check that a period is the same time, and lasts as long, for all the participants of a scenario."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault
from gridseam.grids.grid import Series
from gridseam.grids.profiles import over_time
from gridseam.models.base import Model
from gridseam.scenario.spec import ModelSpec

# Series from different years are often paired on purpose. They need only agree on the time of day.
_OTHER_YEAR = timedelta(days=300)


class _Periods(NamedTuple):
    name: str
    hours: Floats  # [period, for costs or for stores]
    stamps: list[datetime]
    entry: object  # where its operator has chosen to enter its series


def alignment_faults(
    models: Mapping[str, Model], specs: Mapping[str, ModelSpec], periods: int, minutes: float
) -> Iterator[Fault]:
    """Each participant is held against the first. Those that share a file are looked at once."""
    distinct = {
        specs[name].model_dump_json(include={"case", "first_period", "loads"}): name
        for name in reversed(list(models))
    }
    every = [
        _periods(name, models[name], specs[name], periods, minutes)
        for name in models
        if name in distinct.values()
    ]
    for other in every[1:]:
        if fault := _in_length(every[0], other):
            yield fault
    stamped = [each for each in every if each.stamps]
    for other in stamped[1:]:
        if fault := _in_time(stamped[0], other):
            yield fault


def _periods(name: str, model: Model, spec: ModelSpec, periods: int, minutes: float) -> _Periods:
    own = model.grid_model()
    series = (
        own and (over_time(own.grid, periods, minutes) if own.grid.profiles else own.grid).series
    ) or Series(1)
    hours = [
        np.resize(minutes / 60 if each is None else each, periods)
        for each in (series.cost_hours, series.store_hours)
    ]
    try:
        stamps = [datetime.fromisoformat(label) for label in series.labels if "-" in label]
    except ValueError:
        stamps = []
    if stamps and series.start:
        stamps = [
            series.start + timedelta(minutes=(series.minutes or minutes) * t) for t in range(len(stamps))
        ]
    return _Periods(
        name, np.column_stack(hours), stamps, (spec.first_period, (spec.case or "").partition("#")[2])
    )


def _in_length(first: _Periods, other: _Periods) -> Fault | None:
    if not len(differing := np.argwhere(~np.isclose(first.hours, other.hours))):
        return None
    period, kind = differing[0]
    cause = (
        f"period {period + 1} counts {first.hours[period, kind]:g} h for {('costs', 'stores')[kind]} in "
        f"{first.name!r}, and {other.hours[period, kind]:g} h in {other.name!r}"
    )
    return Fault(cause, "give both the same snapshot weightings, or set period_minutes to their length")


def _in_time(first: _Periods, other: _Periods) -> Fault | None:
    if min(len(first.stamps), len(other.stamps)) > 1:
        steps = [
            sorted(np.diff(np.array(each.stamps)))[(len(each.stamps) - 1) // 2] for each in (first, other)
        ]
        if steps[0] != steps[1]:
            ours, theirs = (step / timedelta(minutes=1) for step in steps)
            cause = f"the periods of {first.name!r} are {ours:g} minutes apart"
            cause += f", and those of {other.name!r} {theirs:g}"
            return Fault(cause, "resample one of them, so that both have the same steps")
    ours_at, theirs_at = first.stamps[0], other.stamps[0]
    if first.entry != other.entry or (ours_at.tzinfo is None) != (theirs_at.tzinfo is None):
        return None
    apart = abs(ours_at - theirs_at)
    if not apart or (apart > _OTHER_YEAR and not apart % timedelta(days=1)):
        return None
    ours_from, theirs_from = (f"{at:%Y-%m-%d %H:%M}" for at in (ours_at, theirs_at))
    cause = f"{first.name!r} starts at {ours_from}, and {other.name!r} at {theirs_from}"
    earlier, start = (first, theirs_from) if ours_at < theirs_at else (other, ours_from)
    return Fault(
        cause, f'give {earlier.name!r} first_period = "{start}", or the period that is to go with it'
    )
