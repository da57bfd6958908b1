"""An area's side: which branches matter to others, in an order that shows nothing of its tables."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.errors import Fault, InputError
from gridseam.core.network import Boundary
from gridseam.core.outages import FEWER, Branch, OutageFactors, SecurityReport, Uncovered
from gridseam.grids.contingencies import Element, Lists, element_name
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.models.base import BranchLists, Model, PeriodColumns
from gridseam.models.component import Component, Solved
from gridseam.projection.factors import Factors
from gridseam.security.circuit import DcCircuit
from gridseam.security.own_sets import OwnSets, takes_part, unsteady, with_shared

# Keys that are equal but for rounding must sort as equal.
_DIGITS = 7
# Their factors fill 2 GB.
_MOST_PAIRS = 250_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnOutages(Component[Any]):
    """A component with which a model secures its own outages, so that nobody else need watch them."""

    conducts: bool = True  # whether a joint solve may know its boundary impedances


class Watch:
    """`rows` are the watched branches among the live ones, and `signs` turn their flows as they are sent.

    After them come the `sources`: the units and dc lines that may be lost. The order follows from the network
    alone, so loads and units may change between offer and setpoint.
    """

    def __init__(self, lists: BranchLists, boundary: Boundary, in_round: Callable[[], Grid]) -> None:
        """`in_round` gives the grid with the round's loads and units, which only sets need."""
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
        found = Lists(grid)
        monitored, (alone, losses) = (
            found.monitored(lists.monitored)[circuit.live],
            found.outages(lists.outages),
        )
        losses = with_shared(found, losses, boundary)
        if not lists.private and (losses or takes_part(lists, losses, boundary)):
            found = Lists(in_round())
            losses = with_shared(found, found.outages(lists.outages)[1], boundary)
        self._unsteady = [loss for loss in losses if unsteady(found, loss)]
        steady = [loss for loss in losses if loss not in self._unsteady]
        self._sets = sets = (
            None if lists.private else OwnSets(lists, found, steady, circuit, boundary) or None
        )
        self._limits = np.where(monitored, np.where(np.isnan(emergency), ratings, emergency), np.inf)
        self._may_fail = alone[circuit.live]
        # A branch to a dead end cannot be lost, and feels no outage.
        stub = ~circuit.in_loop & ~self._shifts.any(axis=1)
        self._stubs = np.flatnonzero(stub & self._may_fail)
        self._may_fail &= ~stub
        cut = np.zeros(len(stub), dtype=bool)
        if sets:
            cut[sets.cut()], stub[sets.cut(in_part=True)] = True, False
            stub &= not sets.makes_up  # but it does feel a unit there that makes up lost power
        self._limits[:, stub & (self._limits >= ratings).all(axis=0)] = np.inf
        watched = np.flatnonzero(
            (self._may_fail | cut | np.isfinite(self._limits).any(axis=0)) & (not lists.private)
        )

        probe = self._probe()[watched]
        keys = np.vstack([self._limits[:, watched], self._may_fail[watched], circuit.reactance[watched]])
        order = np.lexsort(np.vstack([keys, np.abs(probe)]).round(_DIGITS))
        self.rows: Ints = watched[order]
        signs = np.where(probe[order] < 0, -1.0, 1.0)
        if sets:
            sets.arrange(self.rows, signs)
        self.sources = sets.sources if sets else []
        self.signs: Floats = np.r_[signs, np.ones(len(self.sources))]

    @classmethod
    def of(cls, model: Model, boundary: Boundary) -> Self | None:
        """None if no outage is studied, or the model has no branches."""
        lists = model.branch_lists() if boundary.security else None
        if lists and (own := model.find(OwnOutages)):
            lists = replace(lists, private=True) if own.conducts else None
        if lists is None:
            return None
        whole, plain = model.grid_model(), lists.grid
        return cls(lists, boundary, lambda: whole.horizon(boundary).grid if whole else plain)

    def columns(self, period: PeriodColumns) -> Ints:
        of = {"units": period.on_grid.metered, "dc_lines": period.parts}
        sources = np.array([of[table][row] for table, row in self.sources], np.int64)
        return np.concatenate([period.flows[self.rows], sources])

    @cached_property
    def names(self) -> list[str]:
        """Of the watched rows."""
        branches = (Element("branches", row) for row in self.circuit.live[self.rows].tolist())
        return [element_name(self.grid, each) for each in (*branches, *self.sources)]

    def flows(self, solved: Solved) -> Floats:
        """[period, watched branch]."""
        return np.asarray(solved.solution.values[np.array([*map(self.columns, solved.periods)])] * self.signs)

    @cached_property
    def topologies(self) -> list[tuple[tuple[int, ...], "Watch"]]:
        """The periods that have the same branches out, each with the watch of their topology."""
        out, periods = (
            by_period(self.grid, "branches", "out")[:, self.circuit.live] > 0,
            self._boundary.periods,
        )
        if not out[:periods].any():
            return [(tuple(range(periods)), self)]
        patterns, which = np.unique(
            np.resize(out[:periods], (periods, out.shape[1])), axis=0, return_inverse=True
        )
        return [
            (tuple(np.flatnonzero(which.ravel() == i).tolist()), self._without(each) if each.any() else self)
            for i, each in enumerate(patterns)
        ]

    def _without(self, out: Bools) -> "Watch":
        twin = copy(self)
        vars(twin).pop("own_factors", None)
        twin.circuit = DcCircuit(self.grid, self._felt, out)
        twin._shifts, twin._angles = twin.circuit.from_buses(self._felt)
        twin._may_fail, twin._sets = self._may_fail & ~out, self._sets and self._sets.on(twin.circuit)
        return twin

    @cached_property
    def factors(self) -> OutageFactors:
        planned = tuple((periods, each.own_factors) for periods, each in self.topologies if each is not self)
        return replace(self.own_factors, planned=planned) if planned else self.own_factors

    @cached_property
    def own_factors(self) -> OutageFactors:
        """Of this one topology."""
        may_fail, limits = self._may_fail[self.rows], self._limits[:, self.rows]
        monitored = np.isfinite(limits).any(axis=0)
        if (pairs := int(monitored.sum()) * int(may_fail.sum())) > _MOST_PAIRS:
            cause = f"it has {pairs:,} pairs of outage and branch, and {_MOST_PAIRS:,} is the most"
            raise InputError(Fault(cause, FEWER, source=self.grid.name))
        admittance, own = self.circuit.admittances(self.rows[monitored], self.rows[may_fail])
        signs, more = self.signs[: len(self.rows)], (0, len(self.sources))
        admittance *= signs[monitored, None]
        admittance *= signs[may_fail]
        self_admittance = np.zeros(len(self.rows))
        self_admittance[may_fail] = own
        return OutageFactors(
            tuple(self._boundary.angle_buses),
            np.array([self._felt.tolist().index(root) for root in self.circuit.root[self._felt]], dtype=int),
            self._angles[self._felt],
            np.pad(self._shifts[self.rows] * signs[:, None] + 0.0, (more, (0, 0))),
            np.pad(self_admittance, more),
            np.pad(may_fail, more),
            np.pad(limits, ((0, 0), more), constant_values=np.inf),
            admittance,
            private=self._private,
            sets=self._sets.factors if self._sets else None,
        )

    def signed(self, part: Factors) -> Factors:
        """Its readings are of `columns`. They become those of the flows that the factors speak of."""
        if not len(self.signs):
            return part
        readings = sparse.csr_array(sparse.diags_array(self.signs) @ part.readings)
        return replace(part, readings=readings, reading_offsets=part.reading_offsets * self.signs + 0.0)

    def name(self, branch: Branch) -> Branch:
        """The branch by name, if it is a row of this area."""
        if branch.participant != self._boundary.participant or branch.row is None:
            return branch
        return self._named(self._outage_names[branch.row]) if branch.row < len(self._outage_names) else branch

    @cached_property
    def _outage_names(self) -> list[str]:
        return [*self.names, *(loss.name for loss in (self._sets.losses if self._sets else ()))]

    def named(self, report: SecurityReport) -> SecurityReport:
        """The report with the area's branches by name, and with the outages that only it knows to split."""
        names = (
            element_name(self.grid, Element("branches", r)) for r in self.circuit.live[self._stubs].tolist()
        )
        stubs = [Uncovered(reason="splits", branch=self._named(name)) for name in names]
        stubs += [Uncovered(reason="controllable", branch=self._named(loss.name)) for loss in self._unsteady]
        report = report.renamed(self.name)
        return report.model_copy(update={"uncovered": [*report.uncovered, *stubs]})

    def _named(self, name: str) -> Branch:
        return Branch(participant=self._boundary.participant, name=name)

    def _probe(self) -> Floats:
        """The flows under a balanced pattern of power that differs wherever the network lets it."""
        circuit, count = self.circuit, len(self.circuit.root)
        marks = np.sqrt(1 + np.abs(circuit.reactance)) + np.arctan(self._limits[0] / 100)
        power = np.bincount(circuit.ends.ravel(), np.tile(marks, 2), count).astype(float)
        power[self._felt] += np.sqrt(2 + np.arange(len(self._felt)))
        power -= np.bincount(circuit.root, power)[circuit.root] / np.bincount(circuit.root)[circuit.root]
        return circuit.from_power(power[:, None])[0][:, 0]
