"""One period's network as the exact branch-flow equations (Baran and Wu), with angles where it has loops.

A branch sends p + jq into its series impedance z = r + jx, between the squared voltages u and w.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from gridseam.ac.circuit import Circuit, turns
from gridseam.ac.limits import Breach, breaches
from gridseam.ac.power_flow import Flow
from gridseam.ac.terms import Angles, Products, SquareTerms, Terms
from gridseam.core.arrays import Floats, Ints
from gridseam.grids.grid import Grid, TapChanger
from gridseam.lp import Builder, Label
from gridseam.models.labels import RowLabel
from gridseam.models.networks.radial import Infeeds
from gridseam.models.networks.substation import FeederParts, add_unit_rows, units_where

# Where a case sets no limits, these keep the search on the upper branch of the power flow's solutions.
_VOLTAGE_RANGE_PU = (0.5, 1.5)
# A branch is measured in the power that drops the voltage by this much, if its rating is not less.
_TYPICAL_DROP_PU = 0.1


@dataclass(frozen=True, eq=False)
class Gang:
    """Tap changers that move as one."""

    changers: Sequence[TapChanger]
    column: int  # their squared turns

    @property
    def positions(self) -> Ints:
        return np.arange(self.changers[0].lowest, self.changers[0].highest + 1)

    @property
    def levels(self) -> Floats:
        """The column's value at each position."""
        return np.asarray(turns(self.changers[0], self.positions) ** 2)


@dataclass(eq=False)
class BranchFlow:
    """Adds the network to a period's balance rows, and remembers where it stands."""

    builder: Builder
    parts: FeederParts
    grid: Grid  # with the limits to keep
    circuit: Circuit
    infeeds: Infeeds
    size_mva: float  # of the whole feeder
    terms: list[Terms] = field(default_factory=list)
    gangs: list[Gang] = field(default_factory=list)

    def build(self, changers: Sequence[TapChanger], margin_pu: float) -> None:
        self.one = self.builder.columns("the number one", 1.0, 1.0)[0]
        self.terms.append(add_apparent_power_limits(self.builder, self.parts, self.one))
        self._margin_pu = margin_pu
        self._add_voltages(margin_pu)
        self._add_tap_changers(changers)
        self._add_flows()
        self._add_balances()
        self._add_voltage_drops()
        self._add_current_limits()
        if self.circuit.meshed:
            self._add_angles()

    @property
    def near_one(self) -> Ints:
        """The columns of voltages and taps."""
        return np.concatenate([self.voltages, self._behind.ravel(), self._turns.ravel()])

    def series_mva(self, values: Floats) -> Floats:
        """[p or q, branch]."""
        return np.asarray(self.unit_mva * values[np.stack([self.p, self.q])])

    def surplus_mw(self, values: Floats, around: Floats) -> float:
        """By how much the losses at these values lie above their tangent at `around`."""
        apart = self.series_mva(values) - self.series_mva(around)
        return float((np.abs(self.circuit.impedance.real) * apart**2).sum())

    def losses(self) -> tuple[Ints, Floats]:
        """The MW lost in the series impedances, as columns and their weights."""
        return self.current, self.circuit.impedance.real * self._per_current

    def breaches(self, values: Floats, limit_mw: float, slack: float) -> Iterator[Breach]:
        flow, margin = self.flow(values), self._margin_pu
        return breaches(self.grid, self.infeeds, flow, limit_mw=limit_mw, margin_pu=margin, slack=slack)

    def flow(self, values: Floats) -> Flow:
        """The state that these values of the columns stand for."""
        circuit, (p, q) = self.circuit, self.series_mva(values)
        lost = circuit.impedance * self._per_current * values[self.current]
        shunted = circuit.shunt.conj() * self._through * values[self._behind]
        mvar = np.zeros(len(self.voltages))
        units = self.infeeds.units
        np.add.at(mvar, self.grid.positions(self.grid.units.bus[units]), values[self.parts.mvar[units]])
        supplied = 1j * mvar[self.infeeds.buses] - values[self.parts.exports]
        entering = np.stack([p + 1j * q, lost - p - 1j * q]) + shunted
        return Flow(circuit, np.sqrt(values[self.voltages]), entering, supplied)

    def _add_voltages(self, margin_pu: float) -> None:
        buses = self.grid.buses
        limits = np.clip(
            [buses.min_voltage_pu + margin_pu, buses.max_voltage_pu - margin_pu], *_VOLTAGE_RANGE_PU
        )
        limits[:, ~buses.on] = 1.0
        limits[:, self.infeeds.buses] = self.infeeds.voltage_pu
        self.voltages = self.builder.columns(Label("squared voltage at bus {}", buses.number), *limits**2)

    def _add_tap_changers(self, changers: Sequence[TapChanger]) -> None:
        """The squared voltage at the bus = that behind the changer * its squared turns."""
        builder = self.builder
        self._behind = self.voltages[self.circuit.ends]  # u and w are these times `_through`
        self._through = self.circuit.ratio**-2.0
        self._turns = np.full(self._behind.shape, self.one)
        for members in self.circuit.gangs(changers):
            label, levels = f"tap changer of branch {members[0].branch}", Gang(members, 0).levels
            column = builder.columns(label, levels.min(), levels.max())[0]
            behind, row = builder.columns(label, 0.05, np.inf)[0], builder.rows(label, 0.0, 0.0)
            places = tuple(np.transpose([self.circuit.place(changer) for changer in members]))
            builder.add(row, self._behind[places][0])
            self.terms.append(Products(row, np.array([[behind], [column]])))
            self._behind[places], self._turns[places] = behind, column
            self.gangs.append(Gang(members, int(column)))

    def _add_flows(self) -> None:
        """The squared current is (p^2 + q^2) / u. Each branch has its own unit, so that all are near 1."""
        circuit, builder = self.circuit, self.builder
        rating = circuit.rating_mva.max(axis=0)
        self.unit_mva = np.minimum(rating, _TYPICAL_DROP_PU / np.abs(circuit.impedance)).clip(
            max=self.size_mva
        )
        self._per_current = self.unit_mva**2 / self._through[0]
        self._label, self._zero = Label("flow on branch {}", circuit.rows + 1), np.zeros(len(rating))
        self.p, self.q, self.current = (
            builder.columns(self._label, self._zero - np.inf, np.inf) for _ in "pqi"
        )
        rows = builder.rows(self._label, self._zero, self._zero)
        builder.add(rows, self.current)
        self.terms.append(SquareTerms(rows, np.stack([self.p, self.q, self._behind[0]]), self.current))

    def _add_balances(self) -> None:
        """The from bus gives p + jq, the to bus gets that less z * current^2, and shunts draw conj(y) v^2."""
        circuit = self.circuit
        for balance, flow, part in (
            (self.parts.supply.balance, self.p, np.real),
            (self.parts.reactive, self.q, np.imag),
        ):
            ends = balance[circuit.ends]
            self.builder.add(balance, self.voltages, -part(circuit.bus_shunt.conj()))
            self.builder.add(ends, flow, np.outer([-1, 1], self.unit_mva))
            self.builder.add(ends[1], self.current, -part(circuit.impedance) * self._per_current)
            self.builder.add(ends, self._behind, -part(circuit.shunt.conj()) * self._through)

    def _add_voltage_drops(self) -> None:
        """u - w = 2 (r p + x q) - |z|^2 current^2."""
        z, rows = self.circuit.impedance, self.builder.rows(self._label, self._zero, self._zero)
        self.builder.add(rows, self._behind, self._through * [[1], [-1]])
        self.builder.add(rows, [self.p, self.q], -2 * self.unit_mva * np.stack([z.real, z.imag]))
        self.builder.add(rows, self.current, np.abs(z) ** 2 * self._per_current)

    def _add_current_limits(self) -> None:
        """At each end, |series current +- y * voltage|^2, seen from the bus, is within the squared limit."""
        circuit, y, found = self.circuit, self.circuit.shunt, []
        weight = self._through / circuit.rating_mva**2
        alike = (y == 0) & (weight[0] == weight[1]) & (self._turns[0] == self._turns[1])
        for end, sign in enumerate((1.0, -1.0)):
            at = np.flatnonzero((weight[end] > 0) & ~(alike & bool(end)))
            label = Label("current limit of branch {}", circuit.rows[at] + 1)
            rows = self.builder.rows(label, np.full(len(at), -np.inf), 0.0)
            for columns, factor in (
                (self.current, self._per_current * (1 + 2 * end * (circuit.impedance * y).real)),
                (self.p, 2 * sign * y.real * self.unit_mva),
                (self.q, -2 * sign * y.imag * self.unit_mva),
                (self._behind[end], np.abs(y) ** 2 * self._through[end]),
            ):
                self.builder.add(rows, columns[at], (factor * weight[end])[at])
            self.builder.add(rows, self._turns[end, at], -1.0)
            found.append(rows)
        self.current_limits = np.concatenate(found)

    def _add_angles(self) -> None:
        """The angle at the from bus - that at the to bus - the shift = the angle across z."""
        circuit, reach = self.circuit, np.where(self.grid.buses.on, np.inf, 0.0)
        reach[self.infeeds.buses] = 0.0
        angles = self.builder.columns(Label("angle at bus {}", self.grid.buses.number), -reach, reach)
        rows = self.builder.rows(self._label, circuit.shift_rad, circuit.shift_rad)
        self.builder.add(rows, angles[circuit.ends], [[1.0], [-1.0]])
        z = circuit.impedance * self.unit_mva / self._through[0]
        self.terms.append(Angles(rows, np.stack([self.p, self.q, self._behind[0]]), z.real, z.imag))


def add_apparent_power_limits(builder: Builder, parts: FeederParts, one: int) -> SquareTerms:
    """P^2 + Q^2 <= max_mva^2. An OpenDSS store counts in the limit of the unit at its inner bus."""
    grid = parts.supply.grid
    units = units_where(parts, np.isfinite(grid.units.max_mva))
    limits, zero = grid.units.max_mva[units], np.zeros(len(units))
    label = RowLabel("MVA limit of {}", grid, "units", units)
    p, q, square = (builder.columns(label, zero + low, 1.0) for low in (-1, -1, -np.inf))
    rows = [builder.rows(label, zero, zero) for _ in range(3)]
    builder.add(rows, [p, q, square], [-limits, -limits, zero + 1])
    add_unit_rows(builder, parts, rows[0], units, zero + 1, zero)
    add_unit_rows(builder, parts, rows[1], units, zero, zero + 1)
    row_at = np.full(len(grid.buses.on), -1)
    row_at[grid.positions(grid.units.bus[units])] = rows[0]
    for each in parts.supply.injections if grid.phases else ():
        buses, columns, weights = np.broadcast_arrays(*each)
        shared = grid.buses.inner[buses] & (row_at[buses] >= 0) & ~np.isin(columns, parts.supply.outputs)
        builder.add(row_at[buses[shared]], columns[shared], weights[shared])
    return SquareTerms(rows[2], np.stack([p, q, np.full(len(units), one)]), square)
