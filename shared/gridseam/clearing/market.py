"""The coordinator's linear program: every participant's set, joined by the ties."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import groupby

import numpy as np

from gridseam.clearing.guard import Guard
from gridseam.clearing.leaves import Leaf, Leaves
from gridseam.clearing.parties import EmbeddedParty, Joint, Parties
from gridseam.clearing.products import Point, add_caps, keep_awards, points_of
from gridseam.clearing.states import reduced_solver
from gridseam.clearing.ties import Place, Ties
from gridseam.core.arrays import Floats, Ints
from gridseam.core.coordinates import MW_PER_RADIAN
from gridseam.core.network import Network, Tie, own_buses
from gridseam.lp import Builder, Label, LazyRows, Solution
from gridseam.lp.fixing import fix_switches
from gridseam.lp.reduced import ReducedSolver
from gridseam.lp.start import Warm
from gridseam.models.base import PeriodColumns
from gridseam.offers.form import called_in
from gridseam.offers.offer import AnyOffer
from gridseam.offers.vertices.column_generation import PricedProgram

# When the sets do not meet, the explanation prefers missing power to a broken flow equation or link.
_BREACH_WEIGHT = 20.0
# It also looks for the missing power among those who offered, before it looks at the held.
_HELD_WEIGHT = 2.0
# An offer's own limit on an export gives way by this much to that of the ties, which then gets the rent.
_BEYOND_TIES_MW = 1e-5


class Market:
    """With `outer`, inexact offers stand for their outer sets, and the optimum is a lower bound.

    While its `switches` are open, its program is one to search, and holds every vertex.
    """

    def __init__(
        self, network: Network, parties: Parties, *, outer: bool, switches: Floats | None = None
    ) -> None:
        self.network, self.parties, self._outer = network, parties, outer
        builder, connections = Builder(), network.connections()
        own_ties: dict[str, list[Tie]] = defaultdict(list)
        for tie in connections:
            own_ties[tie.from_.area].append(tie)
            own_ties[tie.to.area].append(tie)
        leaves = self._find_leaves(own_ties)
        self.places: dict[Place, int] = {}
        self.members = {
            name: self._member(name, own_ties[name]) for name in network.participants if name not in leaves
        }
        self.exchange = self._add_exchange(builder)
        """[place, period]: the export there, less what its ties carry away, is 0. The dual is its price.

        The periods come once more for each reserve, as its operating points.
        """
        folded = {leaf.tie for leaf in leaves.values()}
        ties = [tie for tie in connections if tie.name not in folded]
        self.ties = Ties(builder, network, ties, self.places, self.exchange)
        far = [self.places[leaf.far.area, leaf.far.bus] for leaf in leaves.values()]
        self.leaves = Leaves(builder, list(leaves.values()), self.exchange[far])

        for name, member in self.members.items():
            self._add_member(builder, name, member)
        builder.scope = ""
        self.caps = add_caps(builder, network, self.members.values())
        for name in filter(parties.kept.__contains__, self.members):
            keep_awards(builder, self.members[name], parties.kept[name])
        for member in self.members.values() if builder.switch_count and switches is None else ():
            if member.offer.pools:
                member.offer.add_rest(builder)
        self.guard = self._add_guard(builder) if network.security else None
        self.program = self.open_program = builder.build()
        if switches is not None and switches.size:
            self.program = fix_switches(self.program, switches)
        self.solver: PricedProgram | ReducedSolver

    def lazy_rows(self) -> list[LazyRows]:
        offered: list[LazyRows] = [rows for member in self.members.values() for rows in member.offer.lazy]
        return [*offered, self.guard] if self.guard else offered

    def solve(self, *, reduce: bool, warm: Warm | None = None) -> Solution:
        """Once. With `reduce`, factors clear on shift factors: quicker, but no failure is explained."""
        self.solver = self._solver(reduce, warm)
        return self.solve_again()

    def solve_again(self) -> Solution:
        solver = self.solver
        return self.guard.secure(solver.solve, solver.add_rows) if self.guard else solver.solve()

    def _solver(self, reduce: bool, warm: Warm | None) -> PricedProgram | ReducedSolver:
        members, periods = self.members.values(), self.exchange.shape[1]
        pools = [pool for member in members for pool in member.offer.pools]
        links = [rows for member in members for rows in member.offer.links]
        lazy = [rows for member in members for rows in member.offer.lazy]
        factored = [m for m in members if sum(len(part.steps) for part in m.offer.parts) == periods]
        reduce = reduce and bool(factored) and not any(pool.waiting.any() for pool in pools)
        self._leave_limits_to_ties(factored, np.inf if reduce else _BEYOND_TIES_MW)
        if reduce:
            return reduced_solver(self.program, self.ties, self.exchange, factored, lazy, warm)
        elastic = np.concatenate([self.exchange.ravel(), self.ties.laws.ravel(), *links])
        weights = np.full(len(elastic), _BREACH_WEIGHT)
        by_place = [_HELD_WEIGHT if name in self.parties.held else 1.0 for name, _ in self.places]
        weights[: self.exchange.size] = np.repeat(by_place, periods)
        linked = not self._outer and any(len(rows) for rows in links)
        # Presolve pays on whole grids. On offers it only searches their many parallel columns.
        return PricedProgram(
            self.program,
            pools,
            elastic,
            weights,
            presolve=not self.parties.offers,
            linked=linked,
            lazy=lazy,
        )

    def _leave_limits_to_ties(self, members: list[EmbeddedParty], margin_mw: float) -> None:
        """An offer keeps its own limits only where the ties are wider than those that it was made for."""
        ties, lower, upper = self.ties, self.program.lower, self.program.upper
        low, high = (each.reshape(ties.flows.shape) for each in (ties.lower_mw, ties.upper_mw))
        least, most = np.zeros((2, *self.exchange.shape))
        np.add.at(least, ties.places.T.ravel(), np.r_[low, -high])
        np.add.at(most, ties.places.T.ravel(), np.r_[high, -low])
        for leaf in self.leaves.members:
            place = self.places[leaf.far.area, leaf.far.bus]
            least[place], most[place] = least[place] - leaf.limits_mw[1], most[place] - leaf.limits_mw[0]
        exports = np.full(self.exchange.shape, -1)
        for joint in (joint for member in members for joint in member.joints):
            exports[joint.export_places, joint.periods] = joint.exports.T
        at = exports[own := exports >= 0]
        lower[at] -= np.where(lower[at] <= least[own] + 1e-9, margin_mw, 0.0)
        upper[at] += np.where(upper[at] >= most[own] - 1e-9, margin_mw, 0.0)

    def _find_leaves(self, own_ties: Mapping[str, list[Tie]]) -> dict[str, Leaf]:
        leaves: dict[str, Leaf] = {}
        grouped = {name for group in self.network.groups for name in group.ties}
        if self.network.security and self.network.security.outages:  # a lost tie needs its flow as a column
            grouped |= {name for each in self.network.tie_outages() for name in each.elements}
        for name in reversed(() if self.network.reserve else self.network.participants):
            if (offer := self.parties.offers.get(name)) and len(own_ties[name]) == 1:
                leaf = Leaf.of(
                    name, own_ties[name][0], offer, self.network.unrated_limit_mw, outer=self._outer
                )
                if leaf and leaf.far.area not in leaves and leaf.tie not in grouped:
                    leaves[name] = leaf
        return dict(reversed(leaves.items()))

    def _member(self, name: str, ties: list[Tie]) -> EmbeddedParty:
        places = {bus: place for place, bus in enumerate(own_buses(name, ties), len(self.places))}
        self.places |= {(name, bus): place for bus, place in places.items()}
        return EmbeddedParty(name, self.network, ties, places)

    def _add_exchange(self, builder: Builder) -> Ints:
        periods = self.network.periods * (1 + len(self.network.reserve))
        label = Label(
            "exchange of {0[0]!r} at bus {0[1]}", [at for at in self.places for _ in range(periods)]
        )
        return builder.rows(label, np.zeros(len(self.places) * periods), 0.0).reshape(-1, periods)

    def _add_member(self, builder: Builder, name: str, member: EmbeddedParty) -> None:
        first, offset, parties = builder.column_count, builder.offset, self.parties
        row, switch = builder.row_count, builder.switch_count
        builder.scope = repr(name) if len(self.members) > 1 else ""
        if name in parties.resident:
            model = parties.resident[name]
            member.periods = (model.relaxed() if self._outer else model).build(builder, member.boundary)
        elif name in parties.held:
            member.periods = parties.held[name].add_to(builder)
        else:
            member.periods = self._add_offer(builder, parties.offers[name], member)
        if self.network.reserve:
            axes = (
                parties.offers[name].boundary_axes[0]
                if name in parties.offers
                else member.periods[0].coordinates
            )
            member.holds_reserves = (
                parties.held[name].has_awards if name in parties.held else bool(called_in(axes))
            )
        member.columns, member.offset = range(first, builder.column_count), builder.offset - offset
        member.rows, member.switches = range(row, builder.row_count), slice(switch, builder.switch_count)
        start = 0
        for _, run in groupby(points_of(self.network, member.periods), key=lambda point: point[0]):
            alike = list(run)
            member.joints.append(self._join(builder, member, alike, slice(start, start + len(alike))))
            start += len(alike)

    def _add_offer(self, builder: Builder, offer: AnyOffer, member: EmbeddedParty) -> list[PeriodColumns]:
        if self._outer and not offer.has_outer_set:
            return [
                PeriodColumns(axes, builder.columns("a coordinate", np.full(len(axes), -np.inf), np.inf))
                for axes in offer.boundary_axes
            ]
        still = not self.network.reserve or member.name in self.parties.still
        carrying = [] if still else [call.reserve.name for call in self.network.calls]
        member.offer = offer.embed(builder, outer=self._outer, carrying=carrying)
        return member.offer.periods

    def _join(self, builder: Builder, member: EmbeddedParty, alike: list[Point], periods: slice) -> Joint:
        """Each export enters the exchange at its place, and each angle is that between two nodes."""
        axes, at = alike[0][0], member.places
        columns = np.array([columns for _, columns in alike], dtype=np.int64).reshape(len(alike), len(axes))
        exports, angles = ([i for i, a in enumerate(axes) if a.kind == kind] for kind in ("export", "angle"))
        export_places = np.array([at[axes[i].bus or 0] for i in exports], dtype=np.int64)
        export_columns = columns[:, exports]
        builder.add(self.exchange[export_places, periods].T, export_columns)
        buses = [axes[i].bus or 0 for i in angles]
        ends = [at[bus] for bus in buses], [at[axes[i].reference_bus or 0] for i in angles]
        angle_places, angle_columns = np.array(ends, dtype=np.int64), columns[:, angles]
        rows = np.empty((len(alike), 0), dtype=np.int64)
        if angles:
            label = Label("angle at bus {}", buses * len(alike))
            rows = builder.rows(label, np.zeros(len(alike) * len(angles)), 0.0).reshape(len(alike), -1)
            builder.add(rows, angle_columns, MW_PER_RADIAN)
            builder.add(rows.T, self.ties.angles[self.ties.node[angle_places], periods], [[[-1.0]], [[1.0]]])
        return Joint(periods, export_columns, export_places, angle_columns, rows, angle_places)

    def _add_guard(self, builder: Builder) -> Guard:
        parties = self.parties
        offers = {n: o for n, o in parties.offers.items() if o.has_outer_set or not self._outer}
        return Guard(
            builder,
            self.network,
            dict(zip(self.ties.names, self.ties.scheduled, strict=True)),
            {name: member.periods for name, member in self.members.items()},
            offers={**parties.equivalents, **offers},
            resident=parties.resident,
            held=parties.held,
        )
