"""What goes by the clock across rounds: the calendar of outages, and what each participant follows."""

from datetime import UTC, datetime
from typing import Self

from pydantic import Field, model_validator

from gridseam.core.network import Limit, Name, PeriodMinutes, Periods, Record
from gridseam.core.timeline import Span
from gridseam.protocol.message import Moment, Notice, Request, example

NOTHING = "none"
"""What a poll gives as `follows` when no setpoint holds now or later."""


class PlanOutage(Request):
    """Take a tie or a feeder's substation out of service for a time, or lower its limit."""

    model_config = example(
        {"tie": "f1", "starts_at": "2030-01-07T10:00:00Z", "ends_at": "2030-01-07T14:00:00Z"}
    )

    tie: Name
    starts_at: Moment | None = Field(None, description="Absent: now.")
    ends_at: Moment | None = Field(None, description="Absent: until it is ended.")
    limit_mw: Limit | None = Field(None, description="Absent: the tie is open, and conducts nothing.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.starts_at and self.ends_at and self.ends_at <= self.starts_at:
            raise ValueError("the outage must end after it starts: correct starts_at or ends_at")
        return self


class Outage(Notice):
    """One entry of the calendar."""

    id: int
    tie: Name
    starts_at: Moment
    ends_at: Moment | None = Field(description="Null: until it is ended.")
    limit_mw: float | None = Field(description="Null: the tie is open.")

    def is_over(self, moment: datetime) -> bool:
        return self.ends_at is not None and self.ends_at <= moment


class Followed(Record):
    """An accepted setpoint that holds now or later. A poll gives each as `follows`, in the form of `str`."""

    # With the length inside it, the pattern would take 10 MB: \w covers all of Unicode.
    id: str = Field(pattern=r"^[\w.-]+$", max_length=100, description="Of the instruction.")
    round: int = Field(ge=1, lt=2**31)
    starts_at: Moment
    periods: Periods
    period_minutes: PeriodMinutes

    @property
    def span(self) -> Span:
        return Span(self.starts_at, self.periods, self.period_minutes)

    def __str__(self) -> str:
        return f"{self.id},{self.round},{self.starts_at.timestamp():.6f},{self.periods},{self.period_minutes}"

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises a ValueError. Later versions may add more after the fifth part."""
        try:
            name, round_, start, periods, minutes, *_ = text.split(",")
            starts_at = datetime.fromtimestamp(float(start), UTC)
            parts = {"id": name, "round": round_, "periods": periods, "period_minutes": minutes}
            return cls.model_validate(parts | {"starts_at": starts_at})
        except (ValueError, OverflowError, OSError):
            raise ValueError(f"write ID,ROUND,UNIX_START,PERIODS,PERIOD_MINUTES, or {NOTHING}") from None
