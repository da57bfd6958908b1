"""The sets of an offer as vertices, and the rows that join their periods."""

from dataclasses import dataclass

from gridseam.core.coordinates import Coordinate
from gridseam.projection.result import Projection


@dataclass(frozen=True)
class PeriodOffer:
    """The equivalent projection of one period. Its cost is per hour."""

    coordinates: tuple[Coordinate, ...]
    projection: Projection

    @property
    def at_boundary(self) -> list[int]:
        """The positions of the exports and angles."""
        return [i for i, axis in enumerate(self.coordinates) if axis.role.at_boundary]


@dataclass(frozen=True)
class Link:
    """A row between periods: lower <= sum of weight * coordinate <= upper."""

    terms: tuple[tuple[int, int, float], ...]  # (period, position among its coordinates, weight)
    lower: float
    upper: float
    running: bool = False  # the sum starts from that of the link before, as a store's energy does


@dataclass(frozen=True)
class Linked:
    """The schedules that stay in each period's set and obey the links."""

    periods: tuple[PeriodOffer, ...]
    links: tuple[Link, ...] = ()

    @property
    def boundary_axes(self) -> list[tuple[Coordinate, ...]]:
        """Each period's exports and angles."""
        return [tuple(period.coordinates[i] for i in period.at_boundary) for period in self.periods]


@dataclass(frozen=True)
class Sets(Linked):
    """The inner set is every weighted mean of the linked set, the `alternatives`, and the `schedules`.

    The outer set is that of `relaxation`, or else the linked set's own, cut by that of `schedules`.
    """

    alternatives: tuple[Linked, ...] = ()
    relaxation: Linked | None = None
    schedules: Projection | None = None
    """The whole round as one set: each period's exports and angles in turn, then the sum of their costs."""
