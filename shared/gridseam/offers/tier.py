"""A middle tier: an area with the offers of its feeders folded in."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import InputError
from gridseam.core.network import Boundary, Feeder, Tie
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder, Label
from gridseam.models.base import BranchLists, Model, State
from gridseam.models.component import JOINT, Component, PeriodColumns, Solved
from gridseam.models.links import Links
from gridseam.offers.form import called_in
from gridseam.offers.offer import AnyOffer, bounds_costs
from gridseam.offers.setpoints import cap_award, setpoint_of


@dataclass(frozen=True, eq=False)
class TierParts:
    exports: Ints  # [operating point, feeder]: columns
    substations: Ints  # likewise: rows
    linked: dict[str, PeriodColumns]  # where each feeder's offer stands
    caps: dict[str | None, int]  # the row that sums the feeders' use of each


@dataclass(frozen=True, eq=False)
class TierModel(Model):
    """Its dispatch has the area's own cost, and the feeders' setpoints."""

    has_prices = True

    own: Model
    feeders: Sequence[Feeder]
    offers: Mapping[str, AnyOffer]  # a feeder without one is held
    held_at: Mapping[str, Setpoint] = field(default_factory=dict, kw_only=True)  # or else at its fallback
    outer: bool = field(default=False, kw_only=True)  # read the offers' outer sets
    trusting: bool = field(default=False, kw_only=True)
    """Take the offers that bound nothing at their word. What comes of it bounds nothing either."""

    def own_components(self, boundary: Boundary) -> Sequence[Component]:
        self.own.require_linear()
        for name in (name for name, offer in self.offers.items() if offer.switch_count):
            raise InputError(f'a tier takes no switches, and {name!r} offers some: let it use commit = "own"')
        wide = self.widened(boundary)
        return [*self.own.all_components(wide), _Feeders(self, boundary, wide.buses)]

    def relaxed(self) -> Self:
        whole = all(offer.exact and (self.trusting or not offer.blurred) for offer in self.offers.values())
        wider = super().relaxed()
        return wider if self.outer or whole else replace(wider, outer=True)

    def warnings(self, boundary: Boundary) -> list[str]:
        return self.own.warnings(self.widened(boundary))

    def branch_lists(self) -> BranchLists | None:
        return self.own.branch_lists()

    def with_state(self, state: State) -> Self:
        return replace(self, own=self.own.with_state(state))

    def reads_outer(self, name: str) -> bool:
        return self.outer and self.offers[name].has_outer_set

    def widened(self, boundary: Boundary) -> Boundary:
        """The boundary of the area itself: its ties, then its feeders' substations."""
        return boundary.model_copy(update={"ties": [*boundary.ties, *self._substations]})

    @cached_property
    def _substations(self) -> list[Tie]:
        return [feeder.connection().as_shown("dc") for feeder in self.feeders]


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
        exports = [self._share_exports(builder, placed, placed.period)]
        for number, point in enumerate(placed.points.values(), start=1):
            with placed.part(builder, number):
                exports.append(self._share_exports(builder, point, placed.period))
        used = self._share_caps(builder, placed)
        with placed.part(builder, JOINT) if placed.points else nullcontext():
            return self._add_offers(builder, placed, np.array(exports), used)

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
        values, duals, setpoints = solved.solution.values, solved.solution.row_duals, {}
        tables = np.zeros((4, *own[0].exports.T.shape, len(own)))
        tables[0] = values[np.array([parts.exports for parts in own])].T
        tables[1] = duals[np.array([parts.substations for parts in own])].T
        for i, feeder in enumerate(self.tier.feeders):
            offered = [parts.linked[feeder.name] for parts in own if feeder.name in parts.linked]
            found = setpoint_of(self.boundary, [feeder.parent.bus], [], tables[:, [i]])
            awards = found.awards if offered and self._holds_reserves(offered[0], solved.periods[0]) else {}
            for cap in offered[0].uses().keys() & own[0].caps.keys() if offered else ():
                amounts = values[[each.uses()[cap] for each in offered]]
                awards[str(cap)] = cap_award(amounts, -duals[[parts.caps[cap] for parts in own]])
            setpoints[feeder.name] = found.model_copy(update={"awards": awards})
        return {"setpoints": setpoints}

    def _share_exports(self, builder: Builder, point: PeriodColumns, period: int) -> Ints:
        """The column of each feeder's export, at one operating point."""
        count, upward, feeders = len(self.buses), self.boundary.buses, self.tier.feeders
        # At each bus: the area's own export + its feeders' exports = the export upwards, if any.
        rows = builder.rows(Label("exchange at bus {}", self.buses), np.zeros(count), 0.0)
        builder.add(rows, point.columns[:count])
        exports = builder.columns(Label("export at bus {}", upward), np.full(len(upward), -np.inf), np.inf)
        builder.add(rows[: len(upward)], exports, -1.0)
        flows = builder.columns(
            Label("export of feeder {!r}", [f.name for f in feeders]), *self._ranges_mw[period]
        )
        row_at = dict(zip(self.buses, rows, strict=True))
        builder.add(np.array([row_at[feeder.parent.bus] for feeder in feeders], np.int64), flows)
        point.coordinates = point.coordinates[: len(upward)] + point.coordinates[count:]
        point.columns = np.concatenate([exports, point.columns[count:]])
        return flows

    def _share_caps(self, builder: Builder, placed: PeriodColumns) -> dict[str | None, Ints]:
        """By cap: the column of what the feeders use. The tier's coordinate is that and the area's own."""
        used = {}
        for axis in self._uses:
            own, kept = placed.uses().get(axis.product), [each != axis for each in placed.coordinates]
            total, used[axis.product] = (
                builder.columns(f"use of {axis.product!r}", -np.inf, np.inf) for _ in "ab"
            )
            row = builder.rows(f"the count of {axis.product!r}", 0.0, 0.0)
            builder.add(row, total, -1.0)
            builder.add(row, [*used[axis.product], *([] if own is None else [own])])
            placed.coordinates = (*compress(placed.coordinates, kept), axis)
            placed.columns = np.concatenate([placed.columns[np.array(kept, dtype=bool)], total])
        return used

    @cached_property
    def _uses(self) -> list[Coordinate]:
        offers = self.tier.offers.values() if self.boundary.cap else ()
        offered = {axis for offer in offers for axis in offer.boundary_axes[0]}
        return [axis for cap in self.boundary.cap if (axis := Coordinate("use", product=cap.name)) in offered]

    @cached_property
    def _ranges_mw(self) -> Floats:
        """[period, least or greatest, feeder], under any outage of a substation."""
        ranges = [feeder.connection().flow_ranges_mw(self.boundary) for feeder in self.tier.feeders]
        return np.reshape(ranges, (-1, self.boundary.periods, 2)).transpose(1, 2, 0)

    def _held_mw(self, feeder: Feeder, period: int) -> float:
        if feeder.name in self.tier.offers:
            return 0.0
        place = self.tier.held_at.get(feeder.name)
        return place.exports_mw[feeder.parent.bus][period] if place else feeder.fallback_mw

    def _limits(self) -> Floats:
        unrated = self.boundary.unrated_limit_mw
        return np.array([unrated if f.limit_mw is None else f.limit_mw for f in self.tier.feeders])

    def _holds_reserves(self, offered: PeriodColumns, placed: PeriodColumns) -> bool:
        return called_in(offered.coordinates) == list(placed.points)

    def _add_offers(
        self, builder: Builder, placed: PeriodColumns, flows: Ints, used: Mapping[str | None, Ints]
    ) -> TierParts:
        tier, names = self.tier, [feeder.name for feeder in self.tier.feeders]
        places = [self._held_mw(feeder, placed.period) for feeder in tier.feeders]
        held = np.tile(np.clip(places, *self._ranges_mw[placed.period]), len(flows))
        label = Label("offer or fallback of feeder {!r}", names * len(flows))
        rows = builder.rows(label, -held, -held).reshape(flows.shape)
        builder.add(rows, flows, -1.0)
        caps = {cap: int(builder.rows(f"the feeders' use of {cap!r}", 0.0, 0.0)[0]) for cap in used}
        for cap, column in used.items():
            builder.add(caps[cap], column, -1.0)
        linked = {}
        first, offset = builder.column_count, builder.offset
        for own, name in zip(rows.T, names, strict=True):
            if name in tier.offers:
                embedded = tier.offers[name].embed(
                    builder, outer=tier.reads_outer(name), period=placed.period
                )
                (linked[name],) = (at,) = embedded.add_rest(builder)
                points = [None, *placed.points] if self._holds_reserves(at, placed) else [None]
                builder.add(own, np.concatenate([at.at(called)[1] for called in points]))
                for cap, use in at.uses().items() if caps else ():
                    builder.add(caps.get(cap, own[:0]), use)
        if tier.outer and not tier.trusting and not all(map(bounds_costs, tier.offers.values())):
            builder.columns("the cost of a feeder whose offer bounds nothing", -np.inf, 0.0, 1.0)
        # As a column, the offers' constant cost can be told from the area's own.
        builder.columns("constant cost of the feeders", 1.0, 1.0, builder.offset - offset)
        builder.offset = offset
        placed.make_public(np.arange(first, builder.column_count))
        return TierParts(flows, rows, linked, caps)
