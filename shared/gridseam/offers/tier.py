"""A middle tier: an area with the offers of its feeders folded in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridseam.arrays import Ints
from gridseam.lp import Builder, Label, LinearProgram, Solution
from gridseam.models.base import Dispatch, Model, PeriodColumns
from gridseam.network import Boundary, Feeder
from gridseam.offer import Linked, Offer, Setpoint
from gridseam.offers.embed_period import add_links, add_whole


@dataclass(frozen=True, eq=False)
class TierParts:
    own: PeriodColumns
    exports: Ints  # the column of each feeder
    substations: Ints  # the row of each feeder
    coordinates: dict[str, Ints]  # of each feeder's offer
    offered: Ints  # every column of those offers, their constant cost included


@dataclass(frozen=True, eq=False)
class TierModel(Model):
    """Its dispatch has the area's own cost, and the feeders' setpoints."""

    has_prices = True

    own: Model
    feeders: Sequence[Feeder]
    offers: Mapping[str, Offer]  # a feeder without one is held at its fallback
    outer: bool = field(default=False, kw_only=True)  # read the offers' outer sets

    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns:
        wide = self._widened(boundary)
        own = self.own.build_period(builder, wide, period)
        count, upward = len(wide.buses), len(boundary.buses)
        # At each bus: the area's own export + its feeders' exports = the export upwards, if any.
        rows = builder.rows(Label("exchange at bus {}", wide.buses), np.zeros(count), 0.0)
        builder.add(rows, own.columns[:count])
        exports = builder.columns(Label("export at bus {}", boundary.buses), np.full(upward, -np.inf), np.inf)
        builder.add(rows[:upward], exports, -1.0)
        parts = self._add_feeders(builder, boundary, period, own)
        row_at = dict(zip(wide.buses, rows, strict=True))
        builder.add(np.array([row_at[f.parent.bus] for f in self.feeders], dtype=np.int64), parts.exports)
        coordinates = own.coordinates[:upward] + own.coordinates[count:]
        return PeriodColumns(coordinates, np.concatenate([exports, own.columns[count:]]), parts)

    def couples_periods(self, boundary: Boundary) -> bool:
        linked = any(self._set_of(name).links for name in self.offers)
        return linked or self.own.couples_periods(self._widened(boundary))

    def link_periods(self, builder: Builder, boundary: Boundary, periods: Sequence[PeriodColumns]) -> Any:
        wide = self._widened(boundary)
        for name in self.offers:
            add_links(builder, self._set_of(name).links, [p.parts.coordinates[name] for p in periods])
        if not self.own.couples_periods(wide):
            return None
        return self.own.link_periods(builder, wide, _own_periods(periods))

    def relaxed(self) -> Model:
        if self.outer or all(offer.exact for offer in self.offers.values()):
            return self
        return replace(self, outer=True)

    def read(
        self,
        program: LinearProgram,
        solution: Solution,
        boundary: Boundary,
        periods: Sequence[PeriodColumns],
        cost: float,
    ) -> Dispatch:
        for period in periods:
            offered = period.parts.offered
            cost -= boundary.period_hours * float(program.cost[offered] @ solution.values[offered])
        exports = solution.values[np.array([period.parts.exports for period in periods])].T + 0.0
        prices = solution.row_duals[np.array([period.parts.substations for period in periods])].T + 0.0
        setpoints = {
            feeder.name: Setpoint(
                exports_mw={feeder.parent.bus: exports[i].tolist()},
                prices={feeder.parent.bus: prices[i].tolist()},
            )
            for i, feeder in enumerate(self.feeders)
        }
        own = self.own.read(program, solution, self._widened(boundary), _own_periods(periods), cost)
        return own.model_copy(update={"setpoints": setpoints})

    def _set_of(self, name: str) -> Linked:
        """Alternatives and schedules are left out: a refinement may replace them."""
        offer = self.offers[name]
        return offer.relaxation if self.outer and offer.relaxation else offer

    def _widened(self, boundary: Boundary) -> Boundary:
        """The boundary of the area itself: its ties, then its feeders' substations."""
        return boundary.model_copy(
            update={"ties": [*boundary.ties, *(feeder.connection() for feeder in self.feeders)]}
        )

    def _add_feeders(
        self, builder: Builder, boundary: Boundary, period: int, own: PeriodColumns
    ) -> TierParts:
        names = [feeder.name for feeder in self.feeders]
        limits = np.array(
            [boundary.unrated_limit_mw if f.limit_mw is None else f.limit_mw for f in self.feeders]
        )
        flows = builder.columns(Label("export of feeder {!r}", names), -limits, limits)
        fallbacks = [0.0 if feeder.name in self.offers else feeder.fallback_mw for feeder in self.feeders]
        held = np.clip(fallbacks, -limits, limits)
        rows = builder.rows(Label("offer or fallback of feeder {!r}", names), -held, -held)
        builder.add(rows, flows, -1.0)
        coordinates = {}
        first, offset = builder.column_count, builder.offset
        for row, name in zip(rows, names, strict=True):
            if name in self.offers:
                offer = self._set_of(name).periods[period]
                coordinates[name] = columns = add_whole(builder, offer, outer=self.outer)
                builder.add(row, columns[[axis.is_export for axis in offer.coordinates]])
        # As a column, the offers' constant cost can be told from the area's own.
        builder.columns("constant cost of the feeders", 1.0, 1.0, builder.offset - offset)
        builder.offset = offset
        return TierParts(own, flows, rows, coordinates, np.arange(first, builder.column_count))


def _own_periods(periods: Sequence[PeriodColumns]) -> list[PeriodColumns]:
    return [period.parts.own for period in periods]
