"""What crosses a participant's boundary: its offer going up, and its setpoint coming down."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from gridseam.network import Bus, Record
from gridseam.projection.result import Projection


@dataclass(frozen=True)
class Coordinate:
    """What one axis of a projection means.

    `export`: MW leaving at `bus`. `angle`: radians at `bus` less those at `reference_bus`.
    `extra`: a quantity that means nothing to the coordinator, and matters only through links.
    """

    kind: Literal["export", "angle", "extra"]
    bus: int | None = None
    reference_bus: int | None = None


@dataclass(frozen=True)
class PeriodOffer:
    """The equivalent projection of one period. Its cost is per hour."""

    coordinates: tuple[Coordinate, ...]
    projection: Projection


@dataclass(frozen=True)
class Link:
    """A row between periods: lower <= sum of weight * coordinate <= upper."""

    terms: tuple[tuple[int, int, float], ...]  # (period, position among its coordinates, weight)
    lower: float
    upper: float


@dataclass(frozen=True)
class Offer:
    """All that a participant tells the coordinator in a round."""

    periods: tuple[PeriodOffer, ...]
    links: tuple[Link, ...] = ()

    @property
    def exact(self) -> bool:
        return all(period.projection.exact for period in self.periods)

    @property
    def vertex_count(self) -> int:
        return sum(len(period.projection.vertices) for period in self.periods)


class Setpoint(Record):
    """A participant's cleared exchange. Keys are boundary buses, and lists run over periods."""

    exports_mw: dict[Bus, list[float]]
    prices: dict[Bus, list[float]] = Field({}, description="Per MWh exported.")
    angles_rad: dict[Bus, list[float]] = Field({}, description="Under `dc`. Only differences count.")
    angle_prices: dict[Bus, list[float]] = Field({}, description="Per radian and hour; a focus only.")
