"""One period's unbalanced network in a program: columns for what it is given, and a convex model of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.ac.branch_flow import Gang, add_apparent_power_limits
from gridseam.ac.limits import Breach, exchange_breaches
from gridseam.ac.terms import Bowl, SquareTerms, Terms
from gridseam.ac.unbalanced.circuit import PhaseCircuit, PhaseFlow
from gridseam.ac.unbalanced.limits import Limits
from gridseam.ac.unbalanced.tangent import Linearisation, Tangent, product
from gridseam.core.arrays import Floats, Ints
from gridseam.grids.grid import Grid
from gridseam.lp import Builder
from gridseam.models.networks.substation import FeederParts

_KEPT_FLOWS = 64
_LOOKED_AT, _ADDED, _ALIKE = 300, 25, 0.998  # of the limits that a step breaks, at a time
_NEAR_STEPS, _FAR_STEPS = 10, 300  # a limit is watched from the first on, and until the second


@dataclass(frozen=True, eq=False)
class Convex:
    """What a period adds to one convex program."""

    terms: list[Terms]
    soft_rows: Ints
    soft_columns: Ints


@dataclass(eq=False)
class PhaseNetwork:
    """The balance of each bus with a device gives its power. The rest is the engine's to say."""

    parts: FeederParts
    circuit: PhaseCircuit
    size_mva: float
    terms: list[Terms] = field(default_factory=list)
    gangs: tuple[Gang, ...] = ()
    watched: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # the limits in its model
    _flows: dict[bytes, PhaseFlow | None] = field(default_factory=dict)
    _tangent: Tangent | None = None

    def build(self, builder: Builder) -> None:
        parts, supply, grid, infeeds = self.parts, self.parts.supply, self.grid, self.circuit.model.infeeds
        self.one = builder.columns("the number one", 1.0, 1.0)[0]
        self.terms.append(add_apparent_power_limits(builder, parts, self.one))
        buses = [np.broadcast_arrays(*each)[0].ravel() for each in supply.injections]
        self.sites = sites = np.unique(np.concatenate([np.empty(0, np.int64), *buses]))
        self.powers = builder.columns("power into the network", np.full(2 * len(sites), -np.inf), np.inf)
        rows = np.r_[supply.balance[sites], parts.reactive[sites]]
        builder.add(rows, self.powers, -1.0)
        builder.add(rows, self.one, np.r_[grid.buses.load_mw[sites], grid.buses.load_mvar[sites]])
        self.unused_rows = np.setdiff1d(np.r_[supply.balance, parts.reactive], rows)
        # The substation leaves the balance of its bus, and its first infeed stands for all.
        supplied, at = parts.mvar[infeeds.units], grid.positions(grid.units.bus[infeeds.units])
        builder.add(supply.balance[infeeds.buses], parts.exports, 1.0)
        builder.add(parts.reactive[at], supplied, -1.0)
        if len(others := np.r_[parts.exports[1:], supplied[1:]]):
            builder.amend(others, lower=0.0, upper=0.0)
        self.head = np.array([parts.exports[0], supplied[0]])
        self.lost, self.bend = builder.columns("losses", np.full(2, -np.inf), np.inf)
        self.near_one = np.array([self.one])
        self.voltages = self.current_limits = np.empty(0, np.int64)

    @property
    def grid(self) -> Grid:
        return self.circuit.grid

    def losses(self) -> tuple[Ints, Floats]:
        return np.array([self.lost]), np.ones(1)

    def surplus_mw(self, values: Floats, around: Floats) -> float:
        """By how much the losses at these values lie above their tangent at `around`."""
        apart, flow = (values - around)[self.powers], self.flow(around)
        return float(apart @ self.tangent(flow).curvature @ apart) if flow else 0.0

    def flow(self, values: Floats) -> PhaseFlow | None:
        powers = values[self.powers]
        if (key := powers.tobytes()) not in self._flows:
            if len(self._flows) >= _KEPT_FLOWS:
                del self._flows[next(iter(self._flows))]
            mva = np.zeros(len(self.grid.buses.on), complex)
            mva[self.sites] = [1, 1j] @ powers.reshape(2, -1)
            self._flows[key] = self.circuit.flow(mva)
        return self._flows[key]

    def tangent(self, flow: PhaseFlow) -> Tangent:
        if self._tangent is None or self._tangent.flow is not flow:
            self._tangent = self._linearisation.at(flow)
        return self._tangent

    def breaches(self, values: Floats, limit_mw: float, slack: float) -> Iterator[Breach]:
        if flow := self.flow(values):
            yield from self.limits.breaches(flow.sizes, slack)
            yield from exchange_breaches(flow.state.export_mva.real, limit_mw, slack)

    @cached_property
    def limits(self) -> Limits:
        return self.circuit.limits(margin=True)

    def aims(self, steps: float) -> tuple[Floats, Floats]:
        """So many steps inside each limit. A step is shorter where idle DERs leave less room than one."""
        return self.limits.low + steps * self._steps[0], self.limits.high - steps * self._steps[1]

    def excess(self, sizes: Floats, aims: tuple[Floats, Floats]) -> Floats:
        """In steps, by limit."""
        return np.asarray(np.maximum(aims[0] - sizes, sizes - aims[1]) / self.limits.step)

    def forget(self, flow: PhaseFlow) -> None:
        self.watched = self.watched[self.excess(flow.sizes, self.aims(0))[self.watched] > -_FAR_STEPS]

    def watch(self, tangent: Tangent, move: Floats, aims: tuple[Floats, Floats]) -> float:
        """Adds the limits that this move breaks or nears most. Of those that move alike, one is enough.

        Returns the steps by which the worst of them is passed.
        """
        excess = self.excess(tangent.sizes(move), aims)
        excess[self.watched] = -np.inf
        broken = np.flatnonzero(excess > -_NEAR_STEPS)
        if not len(broken):
            return 0.0
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        circle = self.limits.is_circle[broken]
        broken = np.r_[broken[circle][:_LOOKED_AT], broken[~circle][:_LOOKED_AT]]
        slopes = tangent.slopes(broken)
        slopes = (slopes * (tangent.flow.phasors[broken] + product(slopes, move)).conj()[:, None]).real
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True).clip(min=1e-30)
        left, chosen = np.ones(len(broken), dtype=bool), list[int]()
        while left.any() and len(chosen) < _ADDED + len(self.watched):
            best = int(np.where(left, excess[broken], -np.inf).argmax())
            chosen.append(broken[best])
            left &= slopes @ slopes[best] < _ALIKE
            left[best] = False
        self.watched = np.union1d(self.watched, chosen)
        return float(excess.max())

    def add_convex(
        self, builder: Builder, tangent: Tangent, at: Floats, aims: tuple[Floats, Floats], brake: float
    ) -> Convex:
        """Around the powers `at`: losses as a bowl, voltages as planes, and currents within circles.

        The brake is a cost on the squared distance from there.
        """
        flow, powers = tangent.flow, self.powers

        def linear(value: Any, slopes: Floats, low: Any = 0.0, high: Any = 0.0) -> Ints:
            """Rows that hold `value + slopes @ (powers - at)`."""
            rest = slopes @ at - value
            rows = builder.rows("the network", low + rest, high + rest)
            builder.add(rows[:, None], powers, slopes)
            return rows

        export = flow.state.export_mva
        slopes = np.stack([tangent.export.real, tangent.export.imag, tangent.losses])
        rows = linear(np.array([export.real, export.imag, flow.losses_mw]), slopes)
        builder.add(rows, [*self.head, self.lost], [-1.0, 1.0, -1.0])
        builder.add(rows, self.bend, [-1.0, -tangent.mvar_per_mw, 1.0])
        bowls = [(self.bend, tangent.curvature)]
        if brake:
            bowls.append((builder.columns("the brake", -np.inf, np.inf, 1.0)[0], brake * np.eye(len(at))))
        terms = list[Terms]()
        for column, matrix in bowls:
            builder.add(row := builder.rows("a bowl", 0.0, 0.0), column)
            terms.append(Bowl(row, powers[:, None], np.array([column]), at, matrix))

        phasors, slopes = flow.phasors[self.watched], tangent.slopes(self.watched)
        circle, (low, high) = self.limits.is_circle[self.watched], (each[self.watched] for each in aims)
        along = (slopes * (phasors.conj() / np.abs(phasors).clip(min=1e-12))[:, None]).real
        planes = linear(np.abs(phasors[~circle]), along[~circle], low[~circle], high[~circle])
        free = np.full(circle.sum(), np.inf)
        p, q, square = (builder.columns("a current", -free, top) for top in (free, free, high[circle] ** 2))
        for column, part in ((p, np.real), (q, np.imag)):
            builder.add(linear(part(phasors[circle]), part(slopes[circle])), column, -1.0)
        builder.add(rows := builder.rows("a current", np.zeros(len(free)), 0.0), square)
        terms.append(SquareTerms(rows, np.stack([p, q, np.full(len(free), self.one)]), square))
        return Convex(terms, planes, square)

    @cached_property
    def _linearisation(self) -> Linearisation:
        return Linearisation(self.circuit, self.sites)

    @cached_property
    def _steps(self) -> Floats:
        limits, rest = self.limits, self.circuit.rest
        if rest is None:
            return np.stack([limits.step] * 2)
        room = np.stack([rest.sizes - limits.low, limits.high - rest.sizes])
        return np.where(room > -1e-6, room.clip(-1e-6, limits.step), limits.step)
