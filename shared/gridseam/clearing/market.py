"""The coordinator's linear program: every participant's set, joined by the ties."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from gridseam.arrays import Floats, Ints
from gridseam.clearing.column_generation import PricedProgram, Reserve
from gridseam.clearing.leaves import Leaf, Leaves
from gridseam.clearing.ties import Place, Ties
from gridseam.coordinates import MW_PER_RADIAN
from gridseam.lp import Builder
from gridseam.models.base import Model, PeriodColumns
from gridseam.network import Boundary, Network, Terms, Tie
from gridseam.offer import Offer
from gridseam.offers.embed_offer import PlacedOffer

# When the sets do not meet, the explanation prefers missing power to a broken flow equation or link.
_BREACH_WEIGHT = 20.0
# It also looks for the missing power among those who offered, before it looks at the held.
_HELD_WEIGHT = 2.0


@dataclass(frozen=True)
class Parties:
    """Each participant is in exactly one of these."""

    offers: Mapping[str, Offer]
    resident: Mapping[str, Model]
    held: Collection[str]


@dataclass(eq=False)
class Member:
    """A participant that has rows of its own."""

    boundary: Boundary
    periods: list[PeriodColumns] = field(default_factory=list)  # none when it is held
    columns: range = range(0)
    offset: float = 0.0
    reserves: list[Reserve] = field(default_factory=list)
    angle_rows: list[tuple[int, int, int, int]] = field(default_factory=list)  # row, period, bus, reference


class Market:
    """With `outer`, inexact offers stand for their outer sets, and the optimum is a lower bound."""

    def __init__(self, network: Network, parties: Parties, *, outer: bool) -> None:
        self.network, self.parties, self._outer = network, parties, outer
        builder, connections = Builder(), network.connections()
        own_ties: dict[str, list[Tie]] = defaultdict(list)
        for tie in connections:
            own_ties[tie.from_.area].append(tie)
            own_ties[tie.to.area].append(tie)
        leaves = self._find_leaves(own_ties)
        terms = {key: getattr(network, key) for key in Terms.model_fields}
        self.members = {
            name: Member(Boundary(participant=name, ties=own_ties[name], **terms))
            for name in network.participants
            if name not in leaves
        }
        self.exchange = self._add_exchange(builder)
        """By period: the export at a place, less what its ties carry away, is 0. The dual is its price."""
        folded = {leaf.tie for leaf in leaves.values()}
        self.ties = Ties(builder, network, [t for t in connections if t.name not in folded], self.exchange)
        far_rows = [self.exchange[leaf.far.area, leaf.far.bus] for leaf in leaves.values()]
        rows = np.array(far_rows, dtype=np.int64).reshape(-1, network.periods)
        self.leaves = Leaves(builder, list(leaves.values()), rows)

        self._links: list[Ints] = []
        for name, member in self.members.items():
            self._add_member(builder, name, member)
        self.program = builder.build()
        reserves = [reserve for member in self.members.values() for reserve in member.reserves]
        elastic = np.concatenate(
            [np.empty(0, np.int64), *self.exchange.values(), *self.ties.laws, *self._links]
        )
        weights = np.full(len(elastic), _BREACH_WEIGHT)
        by_place = [_HELD_WEIGHT if name in parties.held else 1.0 for name, _ in self.exchange]
        weights[: len(by_place) * network.periods] = np.repeat(by_place, network.periods)
        linked = not outer and any(len(rows) for rows in self._links)
        # Presolve pays on whole grids. On offers it only searches their many parallel columns.
        self.priced = PricedProgram(
            self.program, reserves, elastic, weights, presolve=not parties.offers, linked=linked
        )

    def _find_leaves(self, own_ties: Mapping[str, list[Tie]]) -> dict[str, Leaf]:
        leaves: dict[str, Leaf] = {}
        for name in reversed(self.network.participants):
            offer = self.parties.offers.get(name)
            if offer and offer.is_plain and len(own_ties[name]) == 1 and (offer.exact or not self._outer):
                leaf = Leaf.of(name, own_ties[name][0], offer, self.network.unrated_limit_mw)
                if leaf and leaf.far.area not in leaves:
                    leaves[name] = leaf
        return dict(reversed(leaves.items()))

    def _add_exchange(self, builder: Builder) -> dict[Place, Ints]:
        fallbacks = {area.name: area.fallback_mw for area in self.network.areas}
        fallbacks |= {feeder.name: {feeder.parent.bus: feeder.fallback_mw} for feeder in self.network.feeders}
        self.held_mw: dict[Place, float] = {}
        exchange = {}
        for name, member in self.members.items():
            if name in self.parties.held:
                # A tie may have been derated below the agreed fallback.
                for bus, limits in zip(
                    member.boundary.buses, member.boundary.export_limits_mw(), strict=True
                ):
                    self.held_mw[name, bus] = min(max(fallbacks[name].get(bus, 0.0), limits[0]), limits[1])
            for bus in member.boundary.buses:
                side: Floats = np.full(self.network.periods, -self.held_mw.get((name, bus), 0.0))
                exchange[name, bus] = builder.rows(f"exchange of {name!r} at bus {bus}", side, side)
        return exchange

    def _add_member(self, builder: Builder, name: str, member: Member) -> None:
        first, offset = builder.column_count, builder.offset
        builder.scope = repr(name) if len(self.members) > 1 else ""
        if name in self.parties.resident:
            model = self.parties.resident[name]
            member.periods = (model.relaxed() if self._outer else model).build(builder, member.boundary)
        elif name in self.parties.offers:
            self._add_offer(builder, name, member)
        member.columns, member.offset = range(first, builder.column_count), builder.offset - offset
        for period, placed in enumerate(member.periods):
            for axis, column in zip(placed.coordinates, placed.columns, strict=True):
                if axis.is_export and axis.bus is not None:
                    builder.add(self.exchange[name, axis.bus][period], column)
                elif axis.is_angle and axis.bus is not None and axis.reference_bus is not None:
                    row = builder.rows(f"angle at bus {axis.bus}", 0.0, 0.0)
                    ends = [self.ties.angles[name, bus][period] for bus in (axis.bus, axis.reference_bus)]
                    builder.add(row, [column, *ends], [MW_PER_RADIAN, -1.0, 1.0])
                    member.angle_rows.append((int(row[0]), period, axis.bus, axis.reference_bus))

    def _add_offer(self, builder: Builder, name: str, member: Member) -> None:
        placed = PlacedOffer(builder, self.parties.offers[name], outer=self._outer)
        member.periods = placed.periods
        member.reserves = [Reserve.of(builder, source) for source in placed.sources]
        self._links += placed.links
