"""An area's side: which branches matter to others, in an order that shows nothing of its tables."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, InputError
from gridseam.core.network import Boundary
from gridseam.core.outages import FEWER, Branch, OutageFactors, SecurityReport, Uncovered
from gridseam.grids.series import by_period
from gridseam.models.base import BranchLists, Model, PeriodColumns
from gridseam.models.component import Component, Solved
from gridseam.projection.factors import Factors
from gridseam.security.circuit import DcCircuit
from gridseam.security.lists import branch_name, listed_rows

# Keys that are equal but for rounding must sort as equal.
_DIGITS = 7
# Their factors fill 2 GB.
_MOST_PAIRS = 250_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnOutages(Component[None]):
    """A component with which a model secures its own outages, so that nobody else need watch them."""

    conducts: bool = True  # whether a joint solve may know its boundary impedances


class Watch:
    """`rows` are the watched branches among the live ones, and `signs` turn their flows as they are sent.

    Both follow from the network alone, so loads and units may change between offer and setpoint.
    """

    def __init__(self, lists: BranchLists, boundary: Boundary) -> None:
        self.grid = grid = lists.grid
        self._boundary, self._private = boundary, lists.private
        self._felt = grid.positions(np.array(boundary.angle_buses, dtype=np.int64))
        if (self._felt < 0).any():
            cause = f"a tie is at bus {boundary.angle_buses[self._felt.argmin()]}, which is not in the case"
            raise InputError(Fault(cause, "correct the number", source=grid.name))
        self.circuit = circuit = DcCircuit(grid, self._felt)
        self._shifts, self._angles = circuit.from_buses(self._felt)

        ratings = by_period(grid, "branches", "rating_mva")[: boundary.periods, circuit.live]
        ratings = ratings[:1] if (ratings == ratings[0]).all() else ratings
        emergency = grid.branches.emergency_mva[circuit.live]
        monitored = listed_rows(grid, lists.monitored, "monitored")[circuit.live]
        self._limits = np.where(monitored, np.where(np.isnan(emergency), ratings, emergency), np.inf)
        self._may_fail = listed_rows(grid, lists.outages, "outages")[circuit.live]
        # A branch to a dead end cannot be lost, and feels no outage.
        stub = ~circuit.in_loop & ~self._shifts.any(axis=1)
        self._stubs = np.flatnonzero(stub & self._may_fail)
        self._may_fail &= ~stub
        self._limits[:, stub & (self._limits >= ratings).all(axis=0)] = np.inf
        watched = np.flatnonzero(
            (self._may_fail | np.isfinite(self._limits).any(axis=0)) & (not lists.private)
        )

        probe = self._probe()[watched]
        keys = np.vstack([self._limits[:, watched], self._may_fail[watched], circuit.reactance[watched]])
        order = np.lexsort(np.vstack([keys, np.abs(probe)]).round(_DIGITS))
        self.rows: Ints = watched[order]
        self.signs: Floats = np.where(probe[order] < 0, -1.0, 1.0)

    @classmethod
    def of(cls, model: Model, boundary: Boundary) -> Self | None:
        """None if no outage is studied, or the model has no branches."""
        lists = model.branch_lists() if boundary.security else None
        if lists and (own := model.find(OwnOutages)):
            lists = replace(lists, private=True) if own.conducts else None
        return cls(lists, boundary) if lists else None

    def columns(self, period: PeriodColumns) -> Ints:
        return np.asarray(period.flows[self.rows])

    def flows(self, solved: Solved) -> Floats:
        """[period, watched branch]."""
        return np.asarray(solved.solution.values[np.array([*map(self.columns, solved.periods)])] * self.signs)

    @cached_property
    def factors(self) -> OutageFactors:
        may_fail, limits = self._may_fail[self.rows], self._limits[:, self.rows]
        monitored = np.isfinite(limits).any(axis=0)
        if (pairs := int(monitored.sum()) * int(may_fail.sum())) > _MOST_PAIRS:
            cause = f"it has {pairs:,} pairs of outage and branch, and {_MOST_PAIRS:,} is the most"
            raise InputError(Fault(cause, FEWER, source=self.grid.name))
        admittance, own = self.circuit.admittances(self.rows[monitored], self.rows[may_fail])
        admittance *= self.signs[monitored, None]
        admittance *= self.signs[may_fail]
        self_admittance = np.zeros(len(self.rows))
        self_admittance[may_fail] = own
        return OutageFactors(
            tuple(self._boundary.angle_buses),
            np.array([self._felt.tolist().index(root) for root in self.circuit.root[self._felt]], dtype=int),
            self._angles[self._felt],
            self._shifts[self.rows] * self.signs[:, None] + 0.0,
            self_admittance,
            may_fail,
            limits,
            admittance,
            private=self._private,
        )

    def signed(self, part: Factors) -> Factors:
        """Its readings are of `columns`. They become those of the flows that the factors speak of."""
        if not len(self.rows):
            return part
        readings = sparse.csr_array(sparse.diags_array(self.signs) @ part.readings)
        return replace(part, readings=readings, reading_offsets=part.reading_offsets * self.signs + 0.0)

    def name(self, branch: Branch) -> Branch:
        """The branch by name, if it is a row of this area."""
        if branch.participant != self._boundary.participant or branch.row is None:
            return branch
        return self._branch(self.rows[branch.row]) if branch.row < len(self.rows) else branch

    def named(self, report: SecurityReport) -> SecurityReport:
        """The report with the area's branches by name, and with the outages that only it knows to split."""
        stubs = [Uncovered(reason="splits", branch=self._branch(row)) for row in self._stubs.tolist()]
        report = report.renamed(self.name)
        return report.model_copy(update={"uncovered": [*report.uncovered, *stubs]})

    def _branch(self, live_row: int) -> Branch:
        name = branch_name(self.grid, int(self.circuit.live[live_row]))
        return Branch(participant=self._boundary.participant, name=name)

    def _probe(self) -> Floats:
        """The flows under a balanced pattern of power that differs wherever the network lets it."""
        circuit, count = self.circuit, len(self.circuit.root)
        marks = np.sqrt(1 + np.abs(circuit.reactance)) + np.arctan(self._limits[0] / 100)
        power = np.bincount(circuit.ends.ravel(), np.tile(marks, 2), count).astype(float)
        power[self._felt] += np.sqrt(2 + np.arange(len(self._felt)))
        power -= np.bincount(circuit.root, power)[circuit.root] / np.bincount(circuit.root)[circuit.root]
        return circuit.from_power(power[:, None])[0][:, 0]
