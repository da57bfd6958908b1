"""Loads, limits, costs and outages that the operator lays over the model's files."""

from typing import Annotated, Any, Self, TypeVar

from pydantic import Discriminator, Field, Tag, model_validator

from gridseam.core.network import MAX_POWER_MW, Bus, Name, PeriodMinutes, Record
from gridseam.grids.tables.devices import MOST_KW
from gridseam.protocol.message import Moment, example, unless_used
from gridseam.scenario.keys import MAX_SCALE

_MOST_STEPS = 7 * 96

T = TypeVar("T")


def _shape(value: Any) -> str:
    return "list" if isinstance(value, list) else "value"


# One value, or one for each period. The tag keeps a fault from being reported once for each shape.
_Varying = Annotated[
    Annotated[T, Tag("value")] | Annotated[list[T], Field(min_length=1, max_length=_MOST_STEPS), Tag("list")],
    Discriminator(_shape),
]
_Power = Annotated[float, Field(strict=True, ge=-MAX_POWER_MW, le=MAX_POWER_MW)]
_Row = Annotated[int, Field(strict=True, ge=1, lt=2**31, description="Its row in the case, from 1.")]
_Switch = Annotated[bool, Field(strict=True)]


class BusLoad(Record):
    """A bus's load as it is, not scaled again."""

    bus: Annotated[Bus, Field(strict=True)] | Name
    load_mw: _Varying[_Power]
    load_mvar: _Varying[_Power] | None = Field(None, description="Absent: the bus keeps its power factor.")


class UnitChange(Record):
    unit: _Row | Name
    on: _Varying[_Switch] | None = None
    min_mw: _Varying[_Power] | None = None
    max_mw: _Varying[_Power] | None = Field(None, description="0 with no `min_mw` is an outage.")
    cost_per_mwh: _Varying[_Power] | None = unless_used(None, "In place of its cost curve.")


class BranchChange(Record):
    branch: _Row | Name
    on: _Switch | None = None
    rating_mva: _Varying[Annotated[_Power, Field(gt=0)]] | None = None


class StoreChange(Record):
    store: _Row | Name
    on: _Switch | None = None
    cyclic: _Switch | None = Field(None, description="It ends a round where it began.")
    inflow_mw: _Varying[Annotated[_Power, Field(ge=0)]] | None = None
    standing_loss: _Varying[Annotated[float, Field(strict=True, ge=0, lt=1)]] | None = Field(
        None, description="The share of its energy that it loses in an hour."
    )


class ChargingSession(Record):
    """A car that is there, or is expected. The agent keeps count of what it has received since it arrived."""

    name: Name
    bus: Annotated[Bus, Field(strict=True)] | Name
    arrive: Moment
    depart: Moment
    energy_kwh: float = Field(strict=True, ge=0, le=1e9, description="From arrival to departure.")
    max_kw: float = Field(strict=True, gt=0, le=MOST_KW)
    min_kw: float = Field(0.0, strict=True, ge=-MOST_KW, description="Negative: it may feed back.")
    spare_kwh: float | None = Field(None, ge=0, description="How far below its charge at arrival it may go.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.depart <= self.arrive or self.min_kw > self.max_kw:
            raise ValueError("a car must depart after it arrives, and min_kw be at most max_kw: correct one")
        return self


class Changes(Record):
    load_scale: _Varying[Annotated[float, Field(strict=True, ge=0, le=MAX_SCALE)]] | None = Field(
        None, description="In place of the config's."
    )
    loads: list[BusLoad] = Field([], fail_fast=True)
    units: list[UnitChange] = Field([], fail_fast=True)
    branches: list[BranchChange] = Field([], fail_fast=True)
    stores: list[StoreChange] = unless_used([], "The case's own, and then `storage`.", fail_fast=True)

    def lengths(self) -> set[int]:
        """Of its lists of values."""
        records = (*self.loads, *self.units, *self.branches, *self.stores)
        values = [self.load_scale, *(value for record in records for _, value in record)]
        return {len(each) for each in values if isinstance(each, list)}


class Forecast(Changes):
    """Changes by the clock: each list has one value for each step from `starts_at` on."""

    starts_at: Moment
    period_minutes: PeriodMinutes = Field(description="The length of a step.")


class Conditions(Changes):
    """What differs from the files, until it is replaced. A list has one value for each period of a round.

    A shorter round within such a one takes its own part of the list.
    """

    model_config = example(
        {
            "load_scale": 1.05,
            "loads": [{"bus": 3, "load_mw": 1.2}],
            "units": [{"unit": 2, "on": False}],
            "branches": [{"branch": 1, "rating_mva": 4.0}],
        }
    )

    forecast: Forecast | None = unless_used(None, "It lies over the files, and under the other conditions.")
    charging: list[ChargingSession] = unless_used([], "Beside those of the model's table.", fail_fast=True)


class PlannedOutage(Record):
    """A branch or a unit that is out of service for a time. It is out in every period that this touches."""

    branch: _Row | Name | None = None
    unit: _Row | Name | None = None
    starts_at: Moment
    ends_at: Moment | None = Field(None, description="Absent: until it is taken from the calendar.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.branch is None) == (self.unit is None):
            raise ValueError("give exactly one of `branch` and `unit`")
        if self.ends_at and self.ends_at <= self.starts_at:
            raise ValueError("the outage must end after it starts: correct starts_at or ends_at")
        return self


class Calendar(Record):
    """The operator's own planned outages. It is apart from the conditions, which each forecast replaces."""

    model_config = example(
        {"outages": [{"branch": 7, "starts_at": "2030-01-07T10:00:00Z", "ends_at": "2030-01-07T14:00:00Z"}]}
    )

    outages: list[PlannedOutage] = Field([], max_length=10_000, fail_fast=True)
