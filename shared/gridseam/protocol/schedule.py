"""Rounds that open by the clock, in local time."""

import math
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Any, NamedTuple, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, model_validator

from gridseam.core.network import MAX_PERIODS, Name, PeriodMinutes, Periods
from gridseam.protocol.message import Request, example, unless_used
from gridseam.protocol.rounds import AckSeconds, Awards, GateSeconds, MipGap, MipNodes, Refinement, Tolerance

_DAILY_GATE_S = 1800.0


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone: write it as Europe/Berlin, or UTC") from None
    return name


def _time_of_day(text: str) -> str:
    try:
        hour, minute = map(int, text.split(":"))
        return f"{time(hour, minute):%H:%M}"
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is not a time of day: write it as 12:00, from 00:00 to 23:59") from None


Zone = Annotated[str, Field(max_length=100), AfterValidator(_known_zone)]
TimeOfDay = Annotated[str, Field(max_length=10), AfterValidator(_time_of_day)]


def local(day: date, zone: str, minutes: float = 0.0) -> datetime:
    """The moment at which the clocks of a zone show so many minutes after that day's midnight.

    Of a time that comes twice it is the first. One that the clocks skip falls an hour later.
    """
    return (datetime.combine(day, time(), ZoneInfo(zone)) + timedelta(minutes=minutes)).astimezone(UTC)


class Slot(NamedTuple):
    """One round of a schedule. It is for the time until the next one starts."""

    opens_at: datetime
    starts_at: datetime
    next_opens_at: datetime
    next_starts_at: datetime


class Schedule(Request):
    """Open a round in each interval for the next one, or each day for the next day."""

    model_config = example({"every_minutes": 15, "gate_s": 600})

    name: Name | None = unless_used(None, "With a name it is a market: its rounds settle only their changes.")
    every_minutes: float = Field(ge=0.01, le=1440, description="From midnight. With `daily`, leave it out.")
    daily: TimeOfDay | None = unless_used(None, "When the round for the next day opens, as 12:00.")
    zone: Zone = unless_used("UTC", "Of `daily`, and of midnight.")
    periods: Periods | None = unless_used(None, "Absent: as many as reach the start of the next round.")
    period_minutes: PeriodMinutes | None = unless_used(None, "Absent: the interval, or 60 with `daily`.")
    gate_s: GateSeconds | None = Field(
        None,
        description="From opening. Absent: two thirds of the time to the start; daily, 30 minutes at most.",
    )
    ack_s: AckSeconds | None = unless_used(None, "To acknowledge a setpoint, or be held.")
    tolerance: Tolerance | None = None
    refine: Refinement | None = None
    awards: Awards = unless_used("keep", "As in a round.")
    mip_gap: MipGap | None = unless_used(None, "As in a round.")
    mip_nodes: MipNodes | None = unless_used(None, "As in a round.")

    @model_validator(mode="before")
    @classmethod
    def _daily_or_not(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if keys.get("every_minutes", 1440) != 1440 if keys.get("daily") else "every_minutes" not in keys:
            raise ValueError("give either every_minutes or daily")
        return {"every_minutes": 1440} | keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = 1440 / self.every_minutes
        if abs(count - round(count)) > 1e-6:
            raise ValueError("every_minutes must divide a day: use 5 or 15, say")
        if self.gate_s is not None and self.gate_s >= self._lead_s:
            raise ValueError(f"the gate must close before the start: use under {self._lead_s:g} s")
        longest = self.every_minutes + 60 * (self.every_minutes > 60 and self.zone != "UTC")
        if not self.periods and self.period_minutes and longest / self.period_minutes > MAX_PERIODS + 1e-6:
            least = longest / MAX_PERIODS
            raise ValueError(
                f"a round has at most {MAX_PERIODS} periods: use period_minutes of {least:g} or more"
            )
        return self

    @property
    def gate_after_s(self) -> float:
        return self.gate_s or min(self._lead_s * 2 / 3, _DAILY_GATE_S if self.daily else math.inf)

    def slot(self, moment: datetime) -> Slot:
        """Of the round that opened last, at this moment or before it."""
        today = moment.astimezone(ZoneInfo(self.zone)).date()
        if self.daily:
            day = today - timedelta(days=local(today, self.zone, self._opening) > moment)
            opens, starts = (
                [local(day, self.zone, at + 1440 * n) for n in (0, 1)] for at in (self._opening, 1440)
            )
            return Slot(opens[0], starts[0], opens[1], starts[1])
        if self.every_minutes > 60:  # these keep to the clocks, so one of them is an hour longer or shorter
            edges = sorted(
                {
                    local(today, self.zone, n * self.every_minutes)
                    for n in range(-1, 3 + 1440 // int(self.every_minutes))
                }
            )
            opens_at, starts_at, after = edges[sum(edge <= moment for edge in edges) - 1 :][:3]
            return Slot(opens_at, starts_at, starts_at, after)
        midnight, length = local(today, self.zone), timedelta(minutes=self.every_minutes)
        opens_at = midnight + (moment - midnight) // length * length
        starts_at = min(opens_at + length, local(today, self.zone, 1440))
        return Slot(opens_at, starts_at, starts_at, starts_at + length)

    def terms(self, slot: Slot, network_periods: int) -> tuple[int | None, float | None]:
        """The number and length of a round's periods. None: the network's."""
        if network_periods > 1 and not (self.name or self.daily or self.periods or self.period_minutes):
            return None, None
        interval = (slot.next_starts_at - slot.starts_at) / timedelta(minutes=1)
        minutes = self.period_minutes or (60.0 if self.daily else self.every_minutes)
        if not (self.periods or self.period_minutes or self.daily) and 60 < interval <= 1440:
            minutes = interval
        return self.periods or max(math.ceil(interval / minutes - 1e-4), 1), minutes

    @property
    def _opening(self) -> int:
        """In minutes after midnight."""
        hour, minute = map(int, (self.daily or "0:0").split(":"))
        return 60 * hour + minute

    @property
    def _lead_s(self) -> float:
        return 60 * (self.every_minutes - self._opening)
