"""The rules of a round that hold for every participant."""

from collections import Counter
from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridseam.core.contingencies import Entry
from gridseam.core.products import ENERGY, MAX_CAPS, MAX_RESERVES, Called, Cap, Reserve, in_calling_order
from gridseam.core.records import Limit, Name, Record, is_absent, is_empty

MAX_PERIODS = 100
MAX_OVERLOAD_COST = 1e7

Coupling = Literal["dc", "aggregate"]


Periods = Annotated[int, Field(ge=1, le=MAX_PERIODS)]
PeriodMinutes = Annotated[float, Field(gt=0, le=1440)]


class Security(Record):
    """N-1: every branch should stay within its emergency rating after the loss of any other."""

    overload_cost: float = Field(
        1000.0, gt=0, le=MAX_OVERLOAD_COST, description="Per MW and hour of each branch's worst overload."
    )
    outages: tuple[Entry, ...] | None = Field(
        None, description="The ties and sets that may be lost. Absent: AC ties."
    )
    monitored: tuple[Name, ...] | None = Field(None, description="The ties to keep secure. Absent: all.")


class Terms(Record):
    """The rules of a round that hold for every participant."""

    coupling: Coupling = Field("dc", description="`aggregate` shrinks each area to one angle.")
    periods: Periods = 1
    period_minutes: PeriodMinutes = 60.0
    unrated_limit_mw: Annotated[Limit, Field(gt=0)] = Field(
        1e5, description="Stands in for a missing tie rating: a projection must be bounded."
    )
    security: Security | None = Field(None, description="Absent: no outage is studied.", exclude_if=is_absent)

    reserve: tuple[Reserve, ...] = Field(
        (), max_length=MAX_RESERVES, description="The reserves that are traded.", exclude_if=is_empty
    )
    cap: tuple[Cap, ...] = Field(
        (), max_length=MAX_CAPS, description="The caps that span areas.", exclude_if=is_empty
    )
    make_whole: bool = Field(
        False, description="Settlement pays what units lose at the prices.", exclude_if=lambda on: not on
    )

    @model_validator(mode="after")
    def _check_products(self) -> Self:
        for name, count in Counter([ENERGY, *self.products]).items():
            if count > 1:
                raise ValueError(f"{count} products are named {name!r}: give each its own name")
        return self

    @property
    def period_hours(self) -> float:
        return self.period_minutes / 60

    @property
    def products(self) -> list[str]:
        """The names of all but energy."""
        return [each.name for each in self.reserve] + [each.name for each in self.cap]

    @property
    def calls(self) -> list[Called]:
        return in_calling_order(self.reserve)

    def trading(self, products: Collection[str]) -> Self:
        """The same, with no other products beside energy than these."""
        if all(name in products for name in self.products):
            return self
        kept = {key: tuple(p for p in getattr(self, key) if p.name in products) for key in ("reserve", "cap")}
        return self.model_copy(update=kept)
