"""An optimum of an unbalanced feeder, through a sequence of convex programs.

Each models the network around the engine's last power flow, and the engine then tries its answer. The
search ends once the flow is as the model said. From the second step on, a growing brake shortens the steps,
so that only the corrections are left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridseam.ac.program import Goal, NonlinearProgram, NoOptimumError, Point
from gridseam.ac.terms import joined
from gridseam.ac.unbalanced.circuit import PhaseFlow
from gridseam.ac.unbalanced.network import PhaseNetwork
from gridseam.core.arrays import Floats, Ints
from gridseam.lp import Builder
from gridseam.lp.lazy import Rows

_MAX_STEPS, _MAX_REFUSALS, _MAX_HALVINGS = 30, 4, 6
_LAST_BRAKE = 200.0
_HELD_MW = 5e-6  # the error in an exchange that is given
_FREE_SHARES = (2e-4, 2e-3)  # and in a real and a reactive one that is not, over the feeder's size
_SHORT_STEPS = 8  # a limit that held a step back must be reached to within these
_ROUGH_STEPS = 40  # the first step's model is no better than this


class _Care(NamedTuple):
    aimed: float  # steps inside each limit
    enough: float
    brake: float  # at first: the cost of a move of the feeder's size, in prices of a MW


# A dispatch has more room and more patience than its offer had, so it reaches what that promised.
_FOR_AN_OFFER, _FOR_A_DISPATCH = _Care(1.0, 0.2, 0.1), _Care(0.1, 0.0, 0.002)


@dataclass(eq=False)
class _Track:
    """One period's way."""

    network: PhaseNetwork
    exchange: Ints  # the columns of its real and reactive export
    flow: PhaseFlow
    aimed: tuple[Floats, Floats]
    enough: tuple[Floats, Floats]
    # By position of the taps: how far each limit was passed, when a step from there made them move.
    setbacks: dict[str, Floats] = field(default_factory=dict)

    @property
    def aims(self) -> tuple[Floats, Floats]:
        setback = self.setbacks.get(str(self.flow.state.positions), 0.0)
        return self.aimed[0] + setback, self.aimed[1] - setback

    def move_to(self, flow: PhaseFlow, move: Floats, goal: Goal, values: Floats, *, late: bool) -> bool:
        """Whether it has arrived. Then `values` get the flow's own exchange and losses."""
        network, before, aims = self.network, self.flow, self.aims
        said, self.flow = network.excess(network.tangent(before).sizes(move), aims), flow
        if jumped := late and flow.state.positions != before.state.positions:
            passed, key = network.excess(flow.sizes, self.aimed), str(before.state.positions)
            setback = np.where(passed > 0, passed - said.clip(max=0), 0.0) * network.limits.step
            self.setbacks[key] = self.setbacks.get(key, 0.0) + setback
        if (network.excess(flow.sizes, self.enough) > 0.002).any():
            return False
        export = flow.state.export_mva
        error = np.array([export.real, -export.imag]) - values[network.head]
        exchange = values[self.exchange] + error * [1, -1]
        free = (goal.lower[self.exchange] < exchange) & (exchange < goal.upper[self.exchange])
        allowed = np.inf if jumped else network.size_mva * np.array(_FREE_SHARES)
        if (np.abs(error) > np.where(free, allowed, _HELD_MW)).any():
            return False
        if not jumped and (network.excess(flow.sizes, aims)[said > -0.5] < -_SHORT_STEPS).any():
            return False
        values[network.head] += error
        values[self.exchange] = np.where(free, exchange, values[self.exchange])
        values[network.lost], values[network.bend] = flow.losses_mw, 0.0
        return True


@dataclass(frozen=True, eq=False)
class ConvexSequence(NonlinearProgram):
    """Its own rows and squares are the devices'."""

    networks: Sequence[PhaseNetwork]
    exchanges: Sequence[Ints]
    misses: Ints  # a goal that frees these columns is a dispatch

    def solve(self, goal: Goal, start: Point) -> Point:
        care = _FOR_A_DISPATCH if goal.upper[self.misses].any() else _FOR_AN_OFFER
        tracks = []
        for network, exchange in zip(self.networks, self.exchanges, strict=True):
            if (flow := network.flow(start.values)) is None:
                raise NoOptimumError(None)
            network.forget(flow)
            tracks.append(
                _Track(network, exchange, flow, network.aims(care.aimed), network.aims(care.enough))
            )
        point, refusals = start, 0
        for count in range(_MAX_STEPS):
            brake = min(care.brake * 4.0 ** (count - 1), _LAST_BRAKE) if count else 0.0
            tip, within = self._step(goal, point, tracks, brake)
            refusals = 0 if within else refusals + 1
            tip, flows, whole = self._tried(point, tip)
            if refusals == _MAX_REFUSALS:
                raise NoOptimumError(tip.values)
            moves = [(tip.values - point.values)[track.network.powers] for track in tracks]
            arrived = [
                track.move_to(flow, move, goal, tip.values, late=count >= 2)
                for track, flow, move in zip(tracks, flows, moves, strict=True)
            ]
            if within and whole and all(arrived):
                return tip
            point = tip
        raise NoOptimumError(point.values)

    def _step(self, goal: Goal, point: Point, tracks: Sequence[_Track], brake: float) -> tuple[Point, bool]:
        """The model's optimum, or if it has none, the point that breaks its limits least."""
        for track in tracks:
            network = track.network
            network.watch(network.tangent(track.flow), np.zeros(len(network.powers)), track.aims)
        while True:
            tip, within = self._convex_optimum(goal, point, tracks, brake)
            more = [
                track.network.watch(
                    track.network.tangent(track.flow),
                    (tip.values - point.values)[track.network.powers],
                    track.aims,
                )
                for track in tracks
            ]
            if not within or max(more) < (1 if brake else _ROUGH_STEPS):
                return tip, within

    def _convex_optimum(
        self, goal: Goal, point: Point, tracks: Sequence[_Track], brake: float
    ) -> tuple[Point, bool]:
        builder, count = Builder(), len(goal.cost)
        builder.columns("a device", goal.lower, goal.upper, goal.cost)
        builder.add_rows("a device", self._rows)
        parts = [
            (network := track.network).add_convex(
                builder,
                network.tangent(track.flow),
                point.values[network.powers],
                track.aims,
                brake / network.size_mva,
            )
            for track in tracks
        ]
        linear = builder.build()
        own = replace(self.squares, rows=np.searchsorted(self._kept, self.squares.rows))
        program = NonlinearProgram(
            linear,
            *joined([own, *(terms for part in parts for terms in part.terms)]),
            soft_columns=np.concatenate([self.soft_columns, *(part.soft_columns for part in parts)]),
            soft_rows=np.concatenate([part.soft_rows for part in parts]),
            size=self.size,
        )
        added = np.zeros(len(linear.cost) - count)
        start = Point(np.r_[point.values, added], np.r_[point.weights, linear.cost[count:]])
        try:
            return program.solve(Goal(linear.cost, linear.lower, linear.upper), start).part(
                slice(count)
            ), True
        except NoOptimumError as failure:
            if failure.nearest is None:
                raise
            return Point(failure.nearest[:count], point.weights), False

    def _tried(self, point: Point, tip: Point) -> tuple[Point, list[PhaseFlow], bool]:
        """The step is halved while a flow has no solution. Also whether it is whole."""
        for halvings in range(_MAX_HALVINGS):
            flows = [flow for network in self.networks if (flow := network.flow(tip.values))]
            if len(flows) == len(self.networks):
                return tip, flows, not halvings
            tip = Point((point.values + tip.values) / 2, tip.weights)
        raise NoOptimumError(None)

    @cached_property
    def _kept(self) -> Ints:
        unused = np.concatenate([network.unused_rows for network in self.networks])
        return np.setdiff1d(np.arange(len(self.linear.row_lower)), unused)

    @cached_property
    def _rows(self) -> Rows:
        own, kept = self.linear, self._kept
        return Rows(sparse.csr_array(own.matrix[kept]), own.row_lower[kept], own.row_upper[kept])
