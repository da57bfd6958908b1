"""Own outages against own branches, with the ties held: rows inside a model, for any form of offer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.core.network import Area, Boundary, Network
from gridseam.core.outages import LEAST_SHADOW_PRICE, BindingLimit, Branch, SecurityReport, Uncovered
from gridseam.lp import Builder, Label
from gridseam.models.base import Model, PeriodColumns
from gridseam.models.component import Solved
from gridseam.security.margins import overloads
from gridseam.security.screening import Screened, flow_ranges, screen
from gridseam.security.topologies import Topologies
from gridseam.security.watch import OwnOutages, Watch


@dataclass(frozen=True, eq=False)
class OutageRows(OwnOutages):
    """Its programs pay for each branch's worst overload. Its dispatch tells that cost from generation's."""

    watch: Watch
    boundary: Boundary
    alone: Topologies
    pairs: Sequence[Screened]  # by period
    price: float
    outer: bool = False

    @classmethod
    def of(cls, model: Model, boundary: Boundary, watch: Watch) -> Self:
        assert boundary.security
        name = boundary.participant
        network = Network(areas=[Area(name=name)], periods=boundary.periods)
        alone, found = Topologies(network, {name: watch.factors}, ()), dict[int, Screened]()
        for periods, own in watch.topologies:
            pairs = screen(alone.in_period(periods[0]), *flow_ranges(model.relaxed(), boundary, own))
            found |= dict.fromkeys(periods, pairs)
        return cls(
            watch,
            boundary,
            alone,
            [found[period] for period in sorted(found)],
            boundary.security.overload_cost,
        )

    def add_period(self, builder: Builder, placed: PeriodColumns) -> Ints:
        pairs, flows, signs = self.pairs[placed.period], self.watch.columns(placed), self.watch.signs
        limited, which = np.unique(pairs.branch, return_inverse=True)
        names = [self.watch.name(self.alone.branch(row)).name for row in limited.tolist()]
        excess = builder.columns(Label("overload of {}", names), 0.0, pairs.most_mw[limited], self.price)
        upper = self.alone.limits_mw[placed.period, pairs.branch] - (
            pairs.least_rest if self.outer else pairs.most_rest
        )
        rows = builder.rows(Label("limit of {} after an outage", np.array(names)[which]), -np.inf, upper)
        builder.add(rows, flows[pairs.branch], pairs.sign * signs[pairs.branch])
        builder.add(rows[:, None], flows[pairs.lost], pairs.sign[:, None] * signs[pairs.lost] * pairs.share)
        builder.add(rows, excess[which], -1.0)
        placed.make_public(excess)
        return rows

    def relaxed(self) -> Self:
        return self if self.outer or all(each.exact for each in self.pairs) else replace(self, outer=True)

    def read(self, solved: Solved, own: Sequence[Ints]) -> dict[str, Any]:
        boundary = self.boundary
        worst = self.alone.beyond(self.watch.flows(solved), self.alone.limits_mw).worst()
        per_mw = self.price * boundary.period_hours
        cost = per_mw * (worst.flow_mw - self.alone.limits_mw[worst.period, worst.branch]).sum()
        gaps = [
            each if each.reason == "unmade" else each.model_copy(update={"reason": "separates"})
            for each in self.alone.uncovered
        ]
        if boundary.angle_buses:
            gaps.insert(0, Uncovered(reason="private", branch=Branch(participant=boundary.participant)))
        listed = overloads(self.alone, worst)
        report = SecurityReport(overload_cost=cost, private_cost=cost, overloads=listed, uncovered=gaps)
        return {"security": self.watch.named(report), "limits": self._limits(solved, own)}

    def _limits(self, solved: Solved, rows: Sequence[Ints]) -> list[BindingLimit]:
        found = []
        for period, flows in enumerate(self.watch.flows(solved)):
            pairs, prices = self.pairs[period], -solved.solution.row_duals[rows[period]]
            moved = (pairs.share * flows[pairs.lost]).sum(axis=1)
            for i in np.flatnonzero(prices > LEAST_SHADOW_PRICE).tolist():
                # A row may stand for several outages, or for a set, and then names none of them.
                lost = pairs.lost[i, pairs.share[i] != 0].tolist()
                unnamed = Branch(participant=self.boundary.participant)
                limit = BindingLimit(
                    branch=self.alone.branch(int(pairs.branch[i])),
                    outage=self.alone.branch(lost[0]) if len(lost) == 1 else unnamed,
                    period=period,
                    flow_mw=pairs.sign[i] * (flows[pairs.branch[i]] + moved[i]) + pairs.most_rest[i],
                    limit_mw=self.alone.limits_mw[period, pairs.branch[i]],
                    shadow_price=prices[i],
                )
                found.append(limit.renamed(self.watch.name))
        return found


def secured(model: Model, boundary: Boundary, *, conducts: bool = True) -> Model:
    """The model with its own outages as private rows, if the round studies outages."""
    watch = None if model.find(OwnOutages) else Watch.of(model, boundary)
    return model.adding(replace(OutageRows.of(model, boundary, watch), conducts=conducts)) if watch else model
