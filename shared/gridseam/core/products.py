"""The table of products: what can be traded at a boundary.

Energy is always traded. A round's terms may add reserves, and caps that span areas. Whatever shows, stores
or settles a setpoint loops over its `trades`, and so needs no change for a new product.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from gridseam.core.records import Name, Record

MAX_RESERVES = 6
MAX_CAPS = 20
ENERGY = "energy"
NO_BUS = 0
"""The key, in tables by bus, of what is traded at none."""

AwardKind = Literal["up", "down", "cap"]
ProductKind = Literal["energy", AwardKind]


class Traits(NamedTuple):
    what: str
    unit: str  # of an amount, which is a rate
    price_unit: str
    earns: int  # 1: its amounts are sold; -1: they are bought
    moves: int = 0  # how a call changes the export; 0 for all but reserves
    by_bus: bool = True


KINDS: dict[ProductKind, Traits] = {
    "energy": Traits("energy", "MW", "per MWh", 1),
    "up": Traits("upward reserve", "MW", "per MW and hour", 1, moves=1),
    "down": Traits("downward reserve", "MW", "per MW and hour", 1, moves=-1),
    "cap": Traits("use of a cap", "per hour", "per unit", -1, by_bus=False),
}


class Reserve(Record):
    """Power that is held ready. It is called on top of the faster reserves of its direction."""

    name: Name
    direction: Literal["up", "down"]
    minutes: float = Field(10.0, gt=0, le=1440, description="A unit holds what it can ramp in this time.")
    shortage_cost: float | None = Field(
        None, gt=0, le=1e7, description="Per MW and hour of need that is not met. Absent: all must be."
    )
    shares_ramp: bool = Field(
        False, description="What a unit holds also counts in its ramp from the period before, as in pglib-uc."
    )
    stores: bool = Field(True, description="Whether stores may hold it.")

    @model_validator(mode="before")
    @classmethod
    def _named_direction(cls, keys: Any) -> Any:
        named = isinstance(keys, dict) and keys.get("name") in ("up", "down")
        return {"direction": keys["name"]} | keys if named else keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name in ("up", "down") and self.direction != self.name:
            raise ValueError(f"its direction is {self.direction!r}, against its name: correct one of them")
        return self

    @property
    def sign(self) -> int:
        return KINDS[self.direction].moves


class Cap(Record):
    """A limit, over one round, on the sum of every participant's budget of this name."""

    name: Name
    limit: float = Field(ge=-1e15, le=1e15, description="In the budgets' own unit, such as tonnes.")


STANDARD = {"up": Reserve(name="up", direction="up"), "down": Reserve(name="down", direction="down")}


class Called(NamedTuple):
    """A reserve's operating point. A period's points count from 1, after that of energy alone."""

    reserve: Reserve
    point: int
    after: int  # the point from which it moves


def in_calling_order(reserves: Sequence[Reserve]) -> list[Called]:
    found: list[Called] = []
    for point, reserve in enumerate(sorted(reserves, key=lambda r: (-r.sign, r.minutes)), start=1):
        follows = bool(found) and found[-1].reserve.direction == reserve.direction
        found.append(Called(reserve, point, point - 1 if follows else 0))
    return found
