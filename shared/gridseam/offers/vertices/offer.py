"""An offer as vertices and half-spaces."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.consent import Form
from gridseam.core.network import Boundary
from gridseam.lp import Builder
from gridseam.models.base import PeriodColumns
from gridseam.models.links import Links
from gridseam.offers.form import Embedded, OfferForm, Shown
from gridseam.offers.vertices import check
from gridseam.offers.vertices.embed import EmbeddedPeriod, EmbeddedSets, declared_by
from gridseam.offers.vertices.embed_period import add_links
from gridseam.offers.vertices.sets import Linked, Sets
from gridseam.projection.curve import lower_hull


@dataclass(frozen=True)
class Offer(Sets, OfferForm):
    """All that a participant tells the coordinator in a round."""

    form: ClassVar[Form] = "vertices"
    keeps_proportions: ClassVar[bool] = True
    step_count: ClassVar[None] = None

    blurred: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether its own periods and links say all."""
        return not self.alternatives and self.relaxation is None and self.schedules is None

    @property
    def exact(self) -> bool:  # type: ignore[override]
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

    def embed(
        self,
        builder: Builder,
        *,
        outer: bool = False,
        period: int | None = None,
        carrying: Sequence[str] = (),
    ) -> Embedded:
        """A single period has no alternatives or schedules, since a refinement may replace them."""
        if period is None:
            return EmbeddedSets(builder, self, outer=outer)
        return EmbeddedPeriod(builder, self._linked(outer).periods[period], outer=outer)

    def link(self, builder: Builder, periods: Sequence[PeriodColumns], *, outer: bool = False) -> Links:
        links, columns = self._linked(outer).links, [period.columns for period in periods]
        return declared_by(links, columns, add_links(builder, links, columns))

    def couples_periods(self, *, outer: bool = False) -> bool:
        return bool(self._linked(outer).links)

    def misfits(self, periods: int, buses: Collection[int], felt: Collection[int]) -> Iterator[str]:
        return check.misfits(self, periods, buses, felt)

    def faults(self, boundary: Boundary) -> Iterator[str]:
        return check.faults(self, boundary)

    def shown(self, period: int) -> Shown:
        sets = [each.periods[period] for each in (self, *self.alternatives, self.relaxation) if each]
        start, stop = np.cumsum([0, *map(len, self.boundary_axes)])[period : period + 2]
        day = self.schedules.halfspaces[:, [*range(start, stop), -2, -1]] if self.schedules else None
        listed = [(each.coordinates, each.projection) for each in sets]
        days = self.schedules.vertices[:, start:stop] if self.schedules else None
        return Shown(sets[0].coordinates, len(self.links), listed, day_halfspaces=day, day_vertices=days)

    def numbers(self) -> Iterator[Floats]:
        return (table for p in self.periods for table in (p.projection.vertices, p.projection.halfspaces))

    def curves(self, *, outer: bool) -> list[Floats] | None:
        alone = self.is_plain and not self.links and all(len(p.coordinates) == 1 for p in self.periods)
        if not alone or (outer and not self.exact):
            return None
        return [lower_hull(period.projection.vertices) for period in self.periods]

    def _linked(self, outer: bool) -> Linked:
        return self.relaxation if outer and self.relaxation else self
