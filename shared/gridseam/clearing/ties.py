"""The ties in the coordinator's program: their flows, and the angles that drive the AC ones."""

from collections.abc import Sequence

import numpy as np

from gridseam.arrays import Ints
from gridseam.coordinates import MW_PER_RADIAN
from gridseam.lp import Builder, Label
from gridseam.network import Terminal, Terms, Tie

Place = tuple[str, int]
"""A participant, and one of its boundary buses."""


class Ties:
    """Arrays of columns and rows are [tie or place, period]."""

    def __init__(
        self, builder: Builder, terms: Terms, ties: Sequence[Tie], exchange: dict[Place, Ints]
    ) -> None:
        """Take each flow out of the `exchange` row at its start, and put it into the one at its end."""
        self.names = [tie.name for tie in ties]
        self._terms = terms
        periods = terms.periods
        ranges = np.array([tie.flow_range_mw(terms.unrated_limit_mw) for tie in ties]).reshape(-1, 2)
        self.lower_mw, self.upper_mw = np.repeat(ranges, periods, axis=0).T
        label = Label("flow on tie {!r}", np.repeat(self.names, periods).tolist())
        self.flows = builder.columns(label, self.lower_mw, self.upper_mw).reshape(-1, periods)
        if ties:
            ends = np.array([[exchange[end.area, end.bus] for end in (tie.from_, tie.to)] for tie in ties])
            builder.add(ends, self.flows[:, None], [[-1.0], [1.0]])

        self.driven = [i for i, tie in enumerate(ties) if not tie.controllable]
        nodes = [[self._node(end) for end in (ties[i].from_, ties[i].to)] for i in self.driven]
        places = list(dict.fromkeys(node for pair in nodes for node in pair))
        unlimited = np.full(len(places) * periods, np.inf)
        columns = builder.columns("a boundary angle", -unlimited, unlimited).reshape(-1, periods)
        self.angles = dict(zip(places, columns, strict=True))
        """In radians times MW_PER_RADIAN."""
        laws = [self._add_law(builder, ties[i], self.flows[i]) for i in self.driven]
        self.laws = np.array(laws, dtype=np.int64).reshape(-1, periods)

    def _node(self, end: Terminal) -> Place:
        return end.area, end.bus if self._terms.coupling == "dc" else -1

    def _add_law(self, builder: Builder, tie: Tie, flows: Ints) -> Ints:
        """flow = 100 (from angle - to angle - shift) / reactance. Without reactance, the angles are tied."""
        weight = 100 / (tie.reactance * MW_PER_RADIAN) if tie.reactance else 1.0
        shift = np.full(len(flows), weight * np.radians(tie.shift_deg) * MW_PER_RADIAN)
        rows = builder.rows(f"flow equation of tie {tie.name!r}", shift, shift)
        builder.add(rows, self.angles[self._node(tie.from_)], weight)
        builder.add(rows, self.angles[self._node(tie.to)], -weight)
        if tie.reactance:
            builder.add(rows, flows, -1.0)
        return rows
