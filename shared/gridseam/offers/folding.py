"""An offer as a part of another's model, which is built one period at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.lp import Builder
from gridseam.models.links import Links
from gridseam.offers.factored.embed import PlacedFactors, add_couplings
from gridseam.offers.offer import AnyOffer, FactoredOffer, Linked
from gridseam.offers.vertices.day.chains import declared_by
from gridseam.offers.vertices.embed_period import add_links, add_whole


@dataclass(frozen=True)
class FoldedVertices:
    """Alternatives and schedules are left out: a refinement may replace them."""

    linked: Linked
    outer: bool

    @property
    def couples_periods(self) -> bool:
        return bool(self.linked.links)

    def add_period(self, builder: Builder, period: int) -> tuple[Ints, Ints]:
        """The columns of the exports, and those that `link_periods` needs."""
        offer = self.linked.periods[period]
        columns = add_whole(builder, offer, outer=self.outer)
        return columns[[axis.is_export for axis in offer.coordinates]], columns

    def link_periods(self, builder: Builder, columns: Sequence[Ints]) -> Links:
        return declared_by(self.linked.links, columns, add_links(builder, self.linked.links, columns))


@dataclass(frozen=True)
class FoldedFactors:
    offer: FactoredOffer

    @property
    def couples_periods(self) -> bool:
        return self.offer.couplings is not None

    def add_period(self, builder: Builder, period: int) -> tuple[Ints, Ints]:
        part = next(part for part in self.offer.parts if period in part.periods)
        placed = PlacedFactors.of(builder, part, np.flatnonzero(part.periods == period))
        placed.add_limits(builder)
        return placed.coordinates[0, [axis.is_export for axis in self.offer.coordinates]], placed.steps[0]

    def link_periods(self, builder: Builder, columns: Sequence[Ints]) -> Links:
        if self.offer.couplings:
            steps = [columns[period] for part in self.offer.parts for period in part.periods]
            waiting = add_couplings(builder, self.offer.couplings, steps)
            builder.add_rows("a limit between periods of the offer", waiting.remaining())
        return Links()


Folded = FoldedVertices | FoldedFactors


def fold(offer: AnyOffer, *, outer: bool) -> Folded:
    if isinstance(offer, FactoredOffer):
        return FoldedFactors(offer)
    return FoldedVertices(offer.relaxation if outer and offer.relaxation else offer, outer)
