"""An offer as anonymous steps and the limits that can bind."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.consent import Form
from gridseam.core.network import Boundary
from gridseam.core.outages import OutageFactors
from gridseam.lp import Builder
from gridseam.models.base import PeriodColumns
from gridseam.models.links import Links
from gridseam.offers.factored import check
from gridseam.offers.factored.embed import EmbeddedFactors, Factored, add_couplings
from gridseam.offers.form import Embedded, OfferForm, Shown


@dataclass(frozen=True, eq=False)
class FactoredOffer(Factored, OfferForm):
    """All that a participant tells the coordinator in a round."""

    form: ClassVar[Form] = "factored"
    vertex_count: ClassVar[int] = 0

    exact: bool = True
    """False: an inner set, which bounds nothing."""

    blurred: bool = False
    outages: OutageFactors | None = None

    @property
    def has_outer_set(self) -> bool:
        return self.exact

    @property
    def step_count(self) -> int:
        """In the period that has most."""
        return max(len(part.site) for part in self.parts)

    @property
    def switch_count(self) -> int:
        return int(self.couplings.switches.shape[1]) if self.couplings else 0

    def embed(
        self,
        builder: Builder,
        *,
        outer: bool = False,
        period: int | None = None,
        carrying: Sequence[str] = (),
    ) -> Embedded:
        return EmbeddedFactors(builder, self, period, carrying)

    def link(self, builder: Builder, periods: Sequence[PeriodColumns], *, outer: bool = False) -> Links:
        if self.couplings:
            places = (divmod(t, len(periods)) for part in self.parts for t in part.periods.tolist())
            steps = [periods[period].parts.steps[point] for point, period in places]
            waiting = add_couplings(builder, self.couplings, steps)
            builder.add_rows("a limit between periods of the offer", waiting.remaining())
        return Links()

    def couples_periods(self, *, outer: bool = False) -> bool:
        return self.couplings is not None

    def misfits(self, periods: int, buses: Collection[int], felt: Collection[int]) -> Iterator[str]:
        yield from check.misfits(self, periods, buses, felt)
        yield from check.outage_misfits(self, self.outages, periods, felt) if self.outages else ()

    def faults(self, boundary: Boundary) -> Iterator[str]:
        return (f": {fault}" for fault in check.faults(self, boundary))

    def shown(self, period: int) -> Shown:
        part = next(part for part in self.parts if period in part.periods)
        between = len(self.couplings.lower) if self.couplings else 0
        return Shown(self.coordinates, between, factors=part.alone(period), couplings=self.couplings)

    def numbers(self) -> Iterator[Floats]:
        return (table for part in self.parts for table in (part.sizes, part.prices, part.matrix.data))

    def conduction(self) -> Floats | None:
        first, *others = (part.on_coordinates for part in self.uncalled_parts)
        is_use = np.array([axis.kind == "use" for axis in self.coordinates], dtype=bool)
        kept = first.any(axis=1) & ~first[:, is_use].any(axis=1)
        return first[kept][:, ~is_use] if all(np.array_equal(each, first) for each in others) else None
