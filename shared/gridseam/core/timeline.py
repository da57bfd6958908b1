"""One timeline: a long round lays it down, and shorter rounds are laid over it.

The coordinator, an agent and a rolling study all ask it what is in force, and what a new round starts from.
"""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from typing import Any, Generic, NamedTuple, TypeVar

from gridseam.core.setpoint import Award, Setpoint
from gridseam.core.tolerances import ROUNDING_MW

T = TypeVar("T")
_TABLES = ("prices", "angles_rad", "angle_prices")


@dataclass(frozen=True)
class Span:
    """The periods of a round, on the clock. Periods count from 0, and each includes its start."""

    starts_at: datetime
    periods: int
    period_minutes: float

    @property
    def ends_at(self) -> datetime:
        return self.start_of(self.periods)

    def start_of(self, period: int) -> datetime:
        return self.starts_at + timedelta(minutes=period * self.period_minutes)

    @property
    def edges(self) -> list[datetime]:
        """The start of each period, and the end of the last."""
        return [self.start_of(period) for period in range(self.periods + 1)]

    def covers(self, moment: datetime) -> bool:
        return self.starts_at <= moment < self.ends_at

    def period_at(self, moment: datetime) -> int:
        """The period that holds this moment, or else the nearest."""
        period = (moment - self.starts_at) // max(
            timedelta(minutes=self.period_minutes), timedelta.resolution
        )
        period = min(max(period, 0), self.periods - 1)
        # A period's length is rounded to microseconds, and its start is rounded by itself.
        period += (moment >= self.start_of(period + 1)) - (moment < self.start_of(period))
        return min(max(period, 0), self.periods - 1)

    def touched(self, start: datetime, end: datetime | None = None) -> range:
        """The periods that share any time with the stretch from `start` until `end`, or for ever."""
        start, end = max(start, self.starts_at), min(end or self.ends_at, self.ends_at)
        if start >= end:
            return range(0)
        return range(self.period_at(start), self.period_at(end - timedelta.resolution) + 1)


@dataclass(frozen=True)
class Layer(Generic[T]):
    """What one round lays on the timeline: a setpoint, a dispatch or a whole result."""

    span: Span
    value: T


class Stretch(NamedTuple, Generic[T]):
    """A time that lies within one period of one layer, or that no layer covers."""

    starts_at: datetime
    ends_at: datetime
    layer: Layer[T] | None
    period: int


@dataclass(frozen=True)
class Timeline(Generic[T]):
    """Layers in the order in which their rounds were first decided. Of two that overlap, the later holds."""

    layers: Sequence[Layer[T]] = ()

    def laid(self, span: Span, value: T) -> "Timeline[T]":
        """With one more layer on top."""
        return Timeline([*self.layers, Layer(span, value)])

    def at(self, moment: datetime) -> Layer[T] | None:
        """What is in force. None: nothing is, and the fallback applies."""
        return next((layer for layer in reversed(self.layers) if layer.span.covers(moment)), None)

    def stretches(self, start: datetime, end: datetime) -> list[Stretch[T]]:
        """The time from `start` until `end`, cut wherever the layer in force or its period changes."""
        inner = {edge for layer in self.layers for edge in layer.span.edges if start < edge < end}
        found = []
        pieces = pairwise(sorted({start, end, *inner})) if start < end else ()
        for _, run in groupby(pieces, key=lambda piece: self._place(piece[0])):
            alike = list(run)
            layer = self.at(begins := alike[0][0])
            found.append(Stretch(begins, alike[-1][1], layer, layer.span.period_at(begins) if layer else 0))
        return found

    def _place(self, moment: datetime) -> tuple[int, int] | None:
        layer = self.at(moment)
        return (id(layer), layer.span.period_at(moment)) if layer else None


def baseline(
    timeline: Timeline[Setpoint | None],
    span: Span,
    fallback_mw: Mapping[int, float],
    now: datetime | None = None,
) -> Setpoint:
    """What one participant does in the periods of a round if that round changes nothing.

    Each period takes what is in force at its start, or `now` if it has begun. Angles and prices are given
    where every period has them. A layer of None stands for the fallback.
    """
    sampled: list[Setpoint] = []
    for period in range(span.periods):
        moment = max(span.start_of(period), now or span.starts_at)
        layer = timeline.at(moment)
        given = _in_period(layer.value, layer.span.period_at(moment)) if layer and layer.value else None
        # The network may have changed since. Power at a bus that has no tie now cannot be kept up.
        if given is None or any(
            abs(mw) > ROUNDING_MW for bus, (mw,) in given.exports_mw.items() if bus not in fallback_mw
        ):
            given = Setpoint(exports_mw={bus: [mw] for bus, mw in fallback_mw.items()})
        sampled.append(given)

    def joined(tables: list[dict[int, list[float]]]) -> dict[int, list[float]]:
        everywhere = [bus for bus in fallback_mw if all(bus in table for table in tables)]
        return {bus: [table[bus][0] for table in tables] for bus in everywhere}

    def award(name: str, model: Award) -> Award:
        """It is 0 in a period that lacks it."""
        own = [each.awards.get(name) for each in sampled]
        tables = {
            key: {
                bus: [getattr(a, key).get(bus, [0.0])[0] if a else 0.0 for a in own]
                for bus in getattr(model, key)
            }
            for key in ("amounts", *_TABLES)
        }
        return model.model_copy(update=tables)

    return Setpoint(
        exports_mw={bus: [each.exports_mw.get(bus, [0.0])[0] for each in sampled] for bus in fallback_mw},
        prices=joined([each.prices for each in sampled]),
        angles_rad=joined([each.angles_rad for each in sampled]),
        angle_prices=joined([each.angle_prices for each in sampled]),
        awards={name: award(name, own) for name, own in ChainMap(*(s.awards for s in sampled)).items()},
    )


def _in_period(setpoint: Setpoint, period: int) -> Setpoint:
    def cut(record: Setpoint | Award, amounts: str) -> dict[str, Any]:
        return {
            key: {bus: [series[period]] for bus, series in getattr(record, key).items() if series}
            for key in (amounts, *_TABLES)
        }

    awards = {name: each.model_copy(update=cut(each, "amounts")) for name, each in setpoint.awards.items()}
    return Setpoint.model_construct(None, awards=awards, **cut(setpoint, "exports_mw"))
