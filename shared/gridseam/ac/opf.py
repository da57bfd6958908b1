"""A feeder's AC optimal power flow over one period, or over a whole round with its ramps and stores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridseam.ac.branch_flow import BranchFlow
from gridseam.ac.check import BalancedCircuit, circuit_of
from gridseam.ac.circuit import Circuit
from gridseam.ac.limits import Checked
from gridseam.ac.power_flow import Controls
from gridseam.ac.program import Goal, NonlinearProgram, Point
from gridseam.ac.terms import joined
from gridseam.ac.unbalanced.circuit import PhaseCircuit
from gridseam.ac.unbalanced.network import PhaseNetwork
from gridseam.ac.unbalanced.sequence import ConvexSequence
from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, InputError
from gridseam.core.network import Boundary
from gridseam.grids.grid import Grid
from gridseam.lp import Builder, LinearProgram
from gridseam.models.base import PeriodColumns
from gridseam.models.feeder import FeederModel
from gridseam.models.links import Links
from gridseam.models.networks.substation import FeederParts

# Losses always cost this share of the dearest price, which settles what nothing else decides.
_LEAST_LOSS_PRICE = 1e-5


@dataclass(frozen=True, eq=False)
class Period:
    """Where one period stands in the program."""

    number: int  # from 0
    placed: PeriodColumns[FeederParts]
    circuit: BalancedCircuit | PhaseCircuit  # whose power flow checks it
    network: BranchFlow | PhaseNetwork
    columns: slice
    export: int  # the real export is this column, plus the first of `misses`, less the second
    misses: Ints
    reactive_export: int
    constant_cost: float = 0.0
    called: Sequence["Period"] = ()  # the same period with each reserve called, in the boundary's order

    @property
    def outputs(self) -> Ints:
        return self.placed.parts.supply.outputs

    @property
    def store_powers(self) -> Ints:
        stores = self.placed.parts.supply.stores
        return np.concatenate([stores.charge, stores.discharge])

    def controls(self, point: Point, tap_positions: dict[int, int]) -> Controls:
        parts, values, grid = self.placed.parts, point.values, self.network.grid
        mw = parts.supply.segments.output_mw(values[self.outputs], len(grid.units.on))
        stored = np.zeros(len(grid.stores.on))
        stored[grid.live_stores()] = (
            values[parts.supply.stores.discharge] - values[parts.supply.stores.charge]
        )
        mvar = np.where(parts.mvar < 0, 0.0, values[parts.mvar])
        return Controls(mw.tolist(), mvar.tolist(), stored.tolist(), tap_positions)


@dataclass(frozen=True, eq=False)
class Opf:
    model: FeederModel
    boundary: Boundary
    program: NonlinearProgram
    periods: Sequence[Period]
    links: Links
    link_rows: Ints

    @classmethod
    def whole(cls, model: FeederModel, boundary: Boundary) -> "Opf":
        return cls._of(model, boundary, range(boundary.periods), model.couples_periods(boundary))

    @classmethod
    def of_period(cls, model: FeederModel, boundary: Boundary, period: int) -> "Opf":
        """One of several is free of ramps and of the stores' energy."""
        return cls._of(model, boundary, [period], boundary.periods == 1 and model.couples_periods(boundary))

    @classmethod
    def _of(cls, model: FeederModel, boundary: Boundary, numbers: Sequence[int], linked: bool) -> "Opf":
        if not boundary.buses:
            cause = "an AC feeder needs a substation that holds its voltage, but its boundary has no tie"
            raise InputError(Fault(cause, "pass the boundary of a `Feeder`", source=model.grid.name))
        builder = Builder()
        periods = [_add_period(builder, model, boundary, number) for number in numbers]
        first_link, builder.scope = builder.row_count, ""
        links = model.link_periods(builder, boundary, [each.placed for each in periods]) if linked else None
        linear = builder.build()
        points = [each for period in periods for each in (period, *period.called)]
        networks = [each.network for each in points]
        limited = [
            np.r_[each.network.voltages, each.placed.parts.mvar[model.infeeds.units], each.export]
            for each in points
        ]
        program = NonlinearProgram(
            replace(linear, offset=linear.offset + sum(period.constant_cost for period in periods)),
            *joined([terms for network in networks for terms in network.terms]),
            soft_columns=np.concatenate(limited),
            soft_rows=np.concatenate([network.current_limits for network in networks]),
            size=sum(network.size_mva for network in networks),
        )
        if phased := [network for network in networks if isinstance(network, PhaseNetwork)]:
            exchanges = [np.array([each.export, each.reactive_export]) for each in points]
            program = ConvexSequence(
                **vars(program), networks=phased, exchanges=exchanges, misses=periods[0].misses
            )
        return cls(
            model,
            boundary,
            program,
            periods,
            links or Links(),
            np.arange(first_link, builder.row_count),
        )

    def period_alone(self, period: Period) -> "Opf":
        """Its columns are those of `period`, in order. It keeps the links that concern no other period."""
        alone, linear = Opf._of(self.model, self.boundary, [period.number], False), self.linear
        rows = self.link_rows[self.link_owners == period.number]
        own = alone.linear
        own = replace(
            own,
            matrix=sparse.csr_array(sparse.vstack([own.matrix, linear.matrix[rows][:, period.columns]])),
            row_lower=np.r_[own.row_lower, linear.row_lower[rows]],
            row_upper=np.r_[own.row_upper, linear.row_upper[rows]],
        )
        return replace(alone, program=replace(alone.program, linear=own))

    @property
    def linear(self) -> LinearProgram:
        return self.program.linear

    @property
    def points(self) -> list[Period]:
        """Each period, and after it its operating points with a reserve called."""
        return [each for period in self.periods for each in (period, *period.called)]

    @cached_property
    def link_owners(self) -> Ints:
        """For each link row, the one period that it concerns; -1 if there is more to it."""
        stops, rows = [period.columns.stop for period in self.periods], self.linear.matrix[self.link_rows]
        spans = [np.searchsorted(stops, each, "right") for each in np.split(rows.indices, rows.indptr[1:-1])]
        owners = [span[0] if len(set(span)) == 1 and span[0] < len(stops) else -1 for span in spans]
        return np.array(owners[: len(self.link_rows)], dtype=np.int64)

    def linked_columns(self, period: Period) -> Ints:
        """Those of its columns that enter a link to another period."""
        columns = np.unique(self.linear.matrix[self.link_rows[self.link_owners < 0]].indices)
        return np.asarray(
            columns[(period.columns.start <= columns) & (columns < period.columns.stop)], np.int64
        )

    @cached_property
    def prices(self) -> Floats:
        """The sizes of the prices that matter, from low to high; 1 if all is free."""
        cost = self.linear.cost[self.linear.lower < self.linear.upper]
        return np.sort(np.abs(cost[cost != 0])) if cost.any() else np.ones(1)

    @property
    def size_mva(self) -> float:
        return max(period.network.size_mva for period in self.periods)

    @cached_property
    def losses(self) -> Floats:
        """The MW lost in series impedances, as a weight for each column."""
        return self._losses(self.periods)

    def _losses(self, points: Sequence[Period]) -> Floats:
        weights = np.zeros(len(self.linear.cost))
        for period in points:
            columns, each = period.network.losses()
            weights[columns] = each
        return weights

    def cheapest(self) -> Goal:
        """The model's own costs and limits, with each export within what the substation carries."""
        cost = self.linear.cost + _LEAST_LOSS_PRICE * self.prices[-1] * self._losses(self.points)
        return Goal(cost, self.linear.lower.copy(), self.linear.upper.copy())

    def check(self, period: Period, point: Point, tap_positions: dict[int, int]) -> Checked | None:
        """The power flow, given only what the devices put into each bus. None: it has no solution."""
        parts, span, devices = period.placed.parts, period.placed.span, np.zeros(len(point.values))
        devices[span.start : span.stop] = point.values[span.start : span.stop]
        devices[np.r_[parts.exports, parts.mvar[self.model.infeeds.units]]] = 0.0
        given = self.linear.matrix @ devices
        return period.circuit.check(given[parts.supply.balance] + 1j * given[parts.reactive], tap_positions)

    def cost_at(self, point: Point) -> float:
        """Per hour."""
        return float(self.linear.cost @ point.values + self.linear.offset)

    def solve(self, goal: Goal, start: Point | None, price: float) -> Point:
        """With tap changers between their steps. `price` is about what a MW is worth under this goal."""
        return self.program.solve(replace(goal, cost=goal.cost / price), start or self._flat())

    def _flat(self) -> Point:
        """No flow, and every voltage and tap at 1."""
        values = np.zeros(len(self.linear.cost))
        for period in self.points:
            values[period.network.near_one] = 1.0
        return Point(values, self._losses(self.points).clip(min=0))


def _add_period(builder: Builder, model: FeederModel, boundary: Boundary, number: int) -> Period:
    first, builder.scope = builder.column_count, f"period {number + 1}" if boundary.periods > 1 else ""
    placed = model.build_period(builder, boundary, number)
    circuit, constant, builder.offset = circuit_of(model, placed.parts.supply.grid), builder.offset, 0.0
    period, *called = (
        _add_network(
            builder, boundary, replace(each, span=placed.span) if each is not placed else each, circuit
        )
        for each in (placed, *placed.points.values())
    )
    for each in called:  # the taps stay
        for gang, same in zip(period.network.gangs, each.network.gangs, strict=True):
            builder.amend(np.array([same.column]), lower=-np.inf, upper=np.inf)
            builder.add(builder.rows("a tap that stays", 0.0, 0.0), [gang.column, same.column], [1.0, -1.0])
    return replace(period, columns=slice(first, builder.column_count), constant_cost=constant, called=called)


def _add_network(
    builder: Builder,
    boundary: Boundary,
    placed: PeriodColumns[FeederParts],
    circuit: BalancedCircuit | PhaseCircuit,
) -> Period:
    model, parts, size = circuit.model, placed.parts, _size_mva(circuit.grid)
    network: BranchFlow | PhaseNetwork
    if isinstance(circuit, PhaseCircuit):
        (network := PhaseNetwork(parts, circuit, size)).build(builder)
    else:
        branches = Circuit.of(circuit.grid, model.infeeds.buses)
        network = BranchFlow(builder, parts, circuit.grid, branches, model.infeeds, size)
        network.build(model.changers, model.voltage_margin_pu)
    export = builder.columns("export at the substation", *boundary.export_limits_mw()[0])
    misses = builder.columns("export beyond the setpoint", np.zeros(2), 0.0)
    total = builder.rows("the sum of the infeeds", 0.0, 0.0)
    builder.add(total, parts.exports, -1.0)
    builder.add(total, np.r_[export, misses], [1.0, 1.0, -1.0])
    reactive = builder.columns("reactive export at the substation", -np.inf, np.inf)
    total = builder.rows("the reactive sum of the infeeds", 0.0, 0.0)
    builder.add(total, np.r_[reactive, parts.mvar[model.infeeds.units]])
    return Period(placed.period, placed, circuit, network, slice(0), export[0], misses, reactive[0])


def _size_mva(grid: Grid) -> float:
    """About the most that the feeder exchanges."""
    away = grid.units.on & ~grid.buses.reference[grid.positions(grid.units.bus)]
    devices = np.abs(np.r_[grid.units.max_mw[away], grid.stores.max_charge_mw])
    return max(np.hypot(grid.buses.load_mw, grid.buses.load_mvar).sum(), devices[devices < 1e4].sum(), 1e-3)
