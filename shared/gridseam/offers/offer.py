"""What goes up from a participant: its offer."""

from dataclasses import dataclass
from typing import ClassVar

from gridseam.core.consent import Form
from gridseam.core.coordinates import Coordinate
from gridseam.core.outages import OutageFactors
from gridseam.projection.factors import Couplings, Factors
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
class Offer(Linked):
    """All that a participant tells the coordinator in a round.

    Its inner set is every weighted mean of its own linked set, the `alternatives`, and the vertices of
    `schedules`. Its outer set is that of `relaxation`, or else its own, cut by that of `schedules`.
    """

    form: ClassVar[Form] = "vertices"

    alternatives: tuple[Linked, ...] = ()
    relaxation: Linked | None = None
    schedules: Projection | None = None
    """The whole round as one set: each period's exports and angles in turn, then the sum of their costs."""

    blurred: bool = False
    """Its costs are estimates, which bound nothing either way. `exact` speaks of the set alone."""

    @property
    def is_plain(self) -> bool:
        """Whether its own periods and links say all."""
        return not self.alternatives and self.relaxation is None and self.schedules is None

    @property
    def exact(self) -> bool:
        return self.is_plain and all(period.projection.exact for period in self.periods)

    @property
    def has_outer_set(self) -> bool:
        """Whether it says how much the model can do at most, and at what least cost."""
        periods = [period.projection for period in (self.relaxation or self).periods]
        return all(each.has_floor for each in periods) or bool(self.schedules and self.schedules.has_floor)

    @property
    def vertex_count(self) -> int:
        sets = [period.projection for linked in (self, *self.alternatives) for period in linked.periods]
        return sum(len(each.vertices) for each in (*sets, self.schedules) if each)


@dataclass(frozen=True, eq=False)
class FactoredOffer:
    """An offer as anonymous steps and the limits that can bind. Each period is in one of the `parts`."""

    form: ClassVar[Form] = "factored"
    vertex_count: ClassVar[int] = 0

    coordinates: tuple[Coordinate, ...]
    parts: tuple[Factors, ...]
    couplings: Couplings | None = None
    exact: bool = True
    """False: an inner set, which bounds nothing."""

    blurred: bool = False
    outages: OutageFactors | None = None

    @property
    def has_outer_set(self) -> bool:
        return self.exact

    @property
    def boundary_axes(self) -> list[tuple[Coordinate, ...]]:
        return [self.coordinates] * sum(len(part.periods) for part in self.parts)

    @property
    def step_count(self) -> int:
        """In the period that has most."""
        return max(len(part.site) for part in self.parts)

    @property
    def row_count(self) -> int:
        """In the period that has most."""
        return max(int(part.matrix.shape[0]) for part in self.parts)


AnyOffer = Offer | FactoredOffer


def bounds_costs(offer: AnyOffer) -> bool:
    """Whether the offer proves any lower bound on the true costs."""
    return offer.has_outer_set and not offer.blurred
