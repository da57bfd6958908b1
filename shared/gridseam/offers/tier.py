"""A middle tier: an area with the offers of its feeders folded in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.core.errors import InputError
from gridseam.core.network import Boundary, Feeder, Tie
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder, Label
from gridseam.models.base import BranchLists, Model, State
from gridseam.models.component import Component, PeriodColumns, Solved
from gridseam.models.links import Links
from gridseam.offers.offer import AnyOffer, bounds_costs


@dataclass(frozen=True, eq=False)
class TierParts:
    exports: Ints  # the column of each feeder
    substations: Ints  # the row of each feeder
    linked: dict[str, PeriodColumns]  # where each feeder's offer stands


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

    def own_components(self, boundary: Boundary) -> Sequence[Component]:
        self.own.require_linear()
        for name in (name for name, offer in self.offers.items() if offer.switch_count):
            raise InputError(f'a tier takes no switches, and {name!r} offers some: let it use commit = "own"')
        wide = self._widened(boundary)
        return [*self.own.all_components(wide), _Feeders(self, boundary, wide.buses)]

    def relaxed(self) -> Self:
        whole = all(offer.exact and (self.trusting or not offer.blurred) for offer in self.offers.values())
        wider = super().relaxed()
        return wider if self.outer or whole else replace(wider, outer=True)

    def warnings(self, boundary: Boundary) -> list[str]:
        return self.own.warnings(self._widened(boundary))

    def branch_lists(self) -> BranchLists | None:
        return self.own.branch_lists()

    def with_state(self, state: State) -> Self:
        return replace(self, own=self.own.with_state(state))

    def reads_outer(self, name: str) -> bool:
        return self.outer and self.offers[name].has_outer_set

    def _widened(self, boundary: Boundary) -> Boundary:
        """The boundary of the area itself: its ties, then its feeders' substations."""
        return boundary.model_copy(update={"ties": [*boundary.ties, *self._substations]})

    @cached_property
    def _substations(self) -> list[Tie]:
        return [feeder.connection() for feeder in self.feeders]


@dataclass(frozen=True, eq=False)
class _Feeders(Component[TierParts]):
    """They take their share of the area's exports, and leave the rest as the tier's coordinates."""

    order = 2

    tier: TierModel
    boundary: Boundary
    buses: Sequence[int]  # the boundary's, then the other substations'

    @property
    def couples(self) -> bool:
        return any(o.couples_periods(outer=self.tier.reads_outer(n)) for n, o in self.tier.offers.items())

    def add_period(self, builder: Builder, placed: PeriodColumns) -> TierParts:
        count, upward = len(self.buses), self.boundary.buses
        # At each bus: the area's own export + its feeders' exports = the export upwards, if any.
        rows = builder.rows(Label("exchange at bus {}", self.buses), np.zeros(count), 0.0)
        builder.add(rows, placed.columns[:count])
        exports = builder.columns(Label("export at bus {}", upward), np.full(len(upward), -np.inf), np.inf)
        builder.add(rows[: len(upward)], exports, -1.0)
        parts, row_at = self._add_offers(builder, placed), dict(zip(self.buses, rows, strict=True))
        builder.add(np.array([row_at[f.parent.bus] for f in self.tier.feeders], np.int64), parts.exports)
        placed.coordinates = placed.coordinates[: len(upward)] + placed.coordinates[count:]
        placed.columns = np.concatenate([exports, placed.columns[count:]])
        return parts

    def link_periods(
        self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[TierParts]
    ) -> Links:
        first, links = builder.column_count, Links()
        for name, offer in self.tier.offers.items():
            links += offer.link(
                builder, [parts.linked[name] for parts in own], outer=self.tier.reads_outer(name)
            )
        periods[-1].make_public(np.arange(first, builder.column_count))
        return links

    def read(self, solved: Solved, own: Sequence[TierParts]) -> dict[str, Any]:
        exports = solved.solution.values[np.array([parts.exports for parts in own])].T + 0.0
        prices = solved.solution.row_duals[np.array([parts.substations for parts in own])].T + 0.0
        setpoints = {
            feeder.name: Setpoint(
                exports_mw={feeder.parent.bus: exports[i].tolist()},
                prices={feeder.parent.bus: prices[i].tolist()},
            )
            for i, feeder in enumerate(self.tier.feeders)
        }
        return {"setpoints": setpoints}

    def _add_offers(self, builder: Builder, placed: PeriodColumns) -> TierParts:
        tier, boundary = self.tier, self.boundary
        names = [feeder.name for feeder in tier.feeders]
        limits = np.array(
            [boundary.unrated_limit_mw if f.limit_mw is None else f.limit_mw for f in tier.feeders]
        )
        flows = builder.columns(Label("export of feeder {!r}", names), -limits, limits)
        fallbacks = [0.0 if feeder.name in tier.offers else feeder.fallback_mw for feeder in tier.feeders]
        held = np.clip(fallbacks, -limits, limits)
        rows = builder.rows(Label("offer or fallback of feeder {!r}", names), -held, -held)
        builder.add(rows, flows, -1.0)
        linked = {}
        first, offset = builder.column_count, builder.offset
        for row, name in zip(rows, names, strict=True):
            if name in tier.offers:
                embedded = tier.offers[name].embed(
                    builder, outer=tier.reads_outer(name), period=placed.period
                )
                (linked[name],) = (at,) = embedded.add_rest(builder)
                builder.add(row, at.columns[[axis.is_export for axis in at.coordinates]])
        if tier.outer and not tier.trusting and not all(map(bounds_costs, tier.offers.values())):
            builder.columns("the cost of a feeder whose offer bounds nothing", -np.inf, 0.0, 1.0)
        # As a column, the offers' constant cost can be told from the area's own.
        builder.columns("constant cost of the feeders", 1.0, 1.0, builder.offset - offset)
        builder.offset = offset
        placed.make_public(np.arange(first, builder.column_count))
        return TierParts(flows, rows, linked)
