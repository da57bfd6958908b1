"""Own outages against own branches, with the ties held: rows inside a model, for any form of offer."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Area, Boundary, Network
from gridseam.core.outages import Branch, SecurityReport, Uncovered
from gridseam.lp import Builder, Label
from gridseam.models.base import BranchLists, Model, PeriodColumns
from gridseam.security.interconnection import Interconnection
from gridseam.security.margins import overloading, overloads
from gridseam.security.screening import Screened, flow_ranges, screen
from gridseam.security.watch import Watch
from gridseam.security.widened import Widened


@dataclass(frozen=True, eq=False)
class Secured(Widened):
    """Its programs pay for each branch's worst overload. Its dispatch tells that cost from generation's."""

    alone: Interconnection
    pairs: Screened
    price: float
    conducts: bool = True  # whether a joint solve may know its boundary impedances
    outer: bool = False

    @classmethod
    def of(cls, model: Model, boundary: Boundary, watch: Watch) -> Self:
        assert boundary.security
        name = boundary.participant
        network = Network(areas=[Area(name=name)], periods=boundary.periods)
        alone = Interconnection(network, {name: watch.factors}, ())
        pairs = screen(alone, *flow_ranges(model.relaxed(), boundary, watch))
        return cls(model, watch, alone, pairs, boundary.security.overload_cost)

    def add_period(self, builder: Builder, placed: PeriodColumns, period: int) -> Ints:
        pairs, flows, signs = self.pairs, self.watch.columns(placed), self.watch.signs
        limited, which = np.unique(pairs.branch, return_inverse=True)
        names = [self.watch.name(self.alone.branch(row)).name for row in limited.tolist()]
        excess = builder.columns(Label("overload of {}", names), 0.0, pairs.most_mw[limited], self.price)
        upper = self.alone.limits_mw[period, pairs.branch] - (
            pairs.least_rest if self.outer else pairs.most_rest
        )
        rows = builder.rows(Label("limit of {} after an outage", np.array(names)[which]), -np.inf, upper)
        builder.add(rows, flows[pairs.branch], pairs.sign * signs[pairs.branch])
        builder.add(rows, flows[pairs.outage], pairs.sign * signs[pairs.outage] * pairs.share)
        builder.add(rows, excess[which], -1.0)
        return excess

    def relaxed(self) -> Model:
        inner = self.inner.relaxed()
        return (
            self
            if inner is self.inner and (self.outer or self.pairs.exact)
            else replace(self, inner=inner, outer=True)
        )

    def branch_lists(self) -> BranchLists | None:
        lists = self.inner.branch_lists()
        return replace(lists, private=True) if lists and self.conducts else None

    def report(self, flows: Floats, boundary: Boundary) -> SecurityReport:
        per_mw = self.price * boundary.period_hours
        worst = overloading(self.alone, flows)
        cost = per_mw * (worst.flow_mw - self.alone.limits_mw[worst.period, worst.branch]).sum()
        gaps = [each.model_copy(update={"reason": "separates"}) for each in self.alone.uncovered]
        if boundary.angle_buses:
            gaps.insert(0, Uncovered(reason="private", branch=Branch(participant=boundary.participant)))
        listed = overloads(self.alone, worst)
        return self.watch.named(
            SecurityReport(overload_cost=cost, private_cost=cost, overloads=listed, uncovered=gaps)
        )


def secured(model: Model, boundary: Boundary) -> Model:
    """The model with its own outages as private rows, if the round studies outages."""
    lists = model.branch_lists() if boundary.security else None
    return model if lists is None or lists.private else Secured.of(model, boundary, Watch(lists, boundary))
