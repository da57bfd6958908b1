"""A middle tier: an area with the offers of its feeders folded in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.core.errors import Fault
from gridseam.core.network import Boundary, Feeder, Tie
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder, Label, LinearProgram, Solution
from gridseam.models.base import BranchLists, Dispatch, Model, PeriodColumns, State
from gridseam.models.links import Links
from gridseam.offers.folding import Folded, fold
from gridseam.offers.offer import AnyOffer, bounds_costs


@dataclass(frozen=True, eq=False)
class TierParts:
    own: PeriodColumns
    exports: Ints  # the column of each feeder
    substations: Ints  # the row of each feeder
    linked: dict[str, Ints]  # the columns of each feeder's offer that its rows between periods hold
    offered: list[Ints]  # every column of those offers, their constant cost included


@dataclass(frozen=True, eq=False)
class TierModel(Model):
    """Its dispatch has the area's own cost, and the feeders' setpoints."""

    has_prices = True

    own: Model
    feeders: Sequence[Feeder]
    offers: Mapping[str, AnyOffer]  # a feeder without one is held at its fallback
    outer: bool = field(default=False, kw_only=True)  # read the offers' outer sets
    trusting: bool = field(default=False, kw_only=True)
    """Take the offers that bound nothing at their word. What comes of it bounds nothing either."""

    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns[TierParts]:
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
        return replace(
            own,
            coordinates=own.coordinates[:upward] + own.coordinates[count:],
            columns=np.concatenate([exports, own.columns[count:]]),
            parts=parts,
            public=np.concatenate([own.public, *parts.offered]),
        )

    def couples_periods(self, boundary: Boundary) -> bool:
        linked = any(each.couples_periods for each in self._folded.values())
        return linked or self.own.couples_periods(self._widened(boundary))

    def link_periods(
        self, builder: Builder, boundary: Boundary, periods: Sequence[PeriodColumns[TierParts]]
    ) -> Links | None:
        wide, first = self._widened(boundary), builder.column_count
        links = [
            each.link_periods(builder, [period.parts.linked[name] for period in periods])
            for name, each in self._folded.items()
        ]
        periods[-1].parts.offered.append(np.arange(first, builder.column_count))
        if self.own.couples_periods(wide):
            links.append(self.own.link_periods(builder, wide, _own_periods(periods)) or Links())
        return Links([c for each in links for c in each.ramps], [c for each in links for c in each.stores])

    def relaxed(self) -> Model:
        whole = all(offer.exact and (self.trusting or not offer.blurred) for offer in self.offers.values())
        return self if self.outer or whole else replace(self, outer=True)

    def read(
        self,
        program: LinearProgram,
        solution: Solution,
        boundary: Boundary,
        periods: Sequence[PeriodColumns[TierParts]],
        cost: float,
    ) -> Dispatch:
        offered = np.concatenate([columns for period in periods for columns in period.parts.offered])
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

    def branch_lists(self) -> BranchLists | None:
        return self.own.branch_lists()

    def imbalance(self, program: LinearProgram, periods: Sequence[PeriodColumns]) -> Fault | None:
        return self.own.imbalance(program, _own_periods(periods))

    def with_state(self, state: State) -> Self:
        return replace(self, own=self.own.with_state(state))

    @cached_property
    def _folded(self) -> dict[str, Folded]:
        return {
            name: fold(offer, outer=self.outer and offer.has_outer_set) for name, offer in self.offers.items()
        }

    def _widened(self, boundary: Boundary) -> Boundary:
        """The boundary of the area itself: its ties, then its feeders' substations."""
        return boundary.model_copy(update={"ties": [*boundary.ties, *self._substations]})

    @cached_property
    def _substations(self) -> list[Tie]:
        return [feeder.connection() for feeder in self.feeders]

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
        linked = {}
        first, offset = builder.column_count, builder.offset
        for row, name in zip(rows, names, strict=True):
            if name in self.offers:
                export, linked[name] = self._folded[name].add_period(builder, period)
                builder.add(row, export)
        if self.outer and not self.trusting and not all(map(bounds_costs, self.offers.values())):
            builder.columns("the cost of a feeder whose offer bounds nothing", -np.inf, 0.0, 1.0)
        # As a column, the offers' constant cost can be told from the area's own.
        builder.columns("constant cost of the feeders", 1.0, 1.0, builder.offset - offset)
        builder.offset = offset
        return TierParts(own, flows, rows, linked, [np.arange(first, builder.column_count)])


def _own_periods(periods: Sequence[PeriodColumns[TierParts]]) -> list[PeriodColumns]:
    return [period.parts.own for period in periods]
