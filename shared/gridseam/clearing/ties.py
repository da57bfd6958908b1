"""The ties in the coordinator's program: their flows, and the angles that drive the AC ones."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridseam.clearing.tie_terms import Sending, add_groups, add_ramps
from gridseam.core.arrays import Floats, Ints
from gridseam.core.coordinates import MW_PER_RADIAN
from gridseam.core.network import Network, Tie
from gridseam.lp import Builder, Label

Place = tuple[str, int]
"""A participant, and one of its boundary buses."""


class Ties:
    """Arrays of columns and rows are [tie or node, period]. A node is where AC ties share an angle.

    The periods come once more for each reserve, as its operating points.
    """

    def __init__(
        self,
        builder: Builder,
        network: Network,
        ties: Sequence[Tie],
        places: Mapping[Place, int],
        exchange: Ints,
    ) -> None:
        """Take each flow out of the `exchange` row at its start, and put it into the one at its end."""
        self.names, periods, calls = [tie.name for tie in ties], exchange.shape[1], len(network.reserve)
        ranges = [tie.flow_ranges_mw(network) for tie in ties]
        if calls:
            ranges = [
                own + tie.flow_ranges_mw(network, called=True) * calls
                for own, tie in zip(ranges, ties, strict=True)
            ]
        self.lower_mw, self.upper_mw = (
            np.array([mw for own in ranges for ends in own for mw in ends]).reshape(-1, 2).T
        )
        names = np.repeat(np.array(self.names, dtype=object), periods)
        self.flows = builder.columns(Label("flow on tie {!r}", names), self.lower_mw, self.upper_mw)
        self.flows = self.flows.reshape(-1, periods)
        at = [places[end.area, end.bus] for tie in ties for end in (tie.from_, tie.to)]
        self.places = np.array(at, dtype=np.int64).reshape(-1, 2)
        builder.add(exchange[self.places], self.flows[:, None], [[-1.0], [1.0]])
        by_point = self.flows.reshape(len(ties), 1 + calls, network.periods)
        self.scheduled = by_point[:, 0]
        """The flows with no reserve called."""
        self.sending = Sending(
            builder, ties, by_point, exchange[self.places].reshape(-1, 2, *by_point.shape[1:])
        )
        by_name = dict(zip(self.names, self.flows, strict=True)) if network.groups else {}
        self.limits = add_groups(builder, network, by_name)
        """By the name of a group or a tie: the rows of its limits or ramps."""
        for i, tie in enumerate(ties):
            if tie.ramp_mw_per_hour is not None:
                self.limits[tie.name] = add_ramps(builder, network, tie, tie.ramp_mw_per_hour, by_point[i])

        self.driven = np.flatnonzero([not tie.controllable for tie in ties])
        keys = np.arange(len(places))
        if network.coupling != "dc":
            keys = np.unique([name for name, _ in places], return_inverse=True)[1]
        touched = self.places[self.driven].ravel()
        nodes, ends = np.unique(keys[touched], return_inverse=True)
        self.ends = ends.reshape(-1, 2)
        """[driven tie, from or to]: its nodes."""
        self.node = np.full(len(places), -1)
        """By place; -1 where no AC tie ends."""
        self.node[touched] = ends
        unlimited = np.full(len(nodes) * periods, np.inf)
        self.angles = builder.columns("a boundary angle", -unlimited, unlimited).reshape(-1, periods)
        """In radians times MW_PER_RADIAN."""

        # flow = 100 (from angle - to angle - shift) / reactance. Without reactance, the angles are tied.
        data = [(tie.reactance, tie.shift_deg) for tie in ties if not tie.controllable]
        reactance, shift_deg = np.array(data, dtype=float).reshape(-1, 2).T
        self.rigid = reactance == 0
        weight = np.divide(100 / MW_PER_RADIAN, reactance, out=np.ones(len(data)), where=~self.rigid)
        shift = np.repeat(weight * np.radians(shift_deg) * MW_PER_RADIAN, periods)
        label = Label("flow equation of tie {!r}", names.reshape(-1, periods)[self.driven].ravel())
        self.laws = builder.rows(label, shift, shift).reshape(-1, periods)
        builder.add(self.laws[:, None], self.angles[self.ends], np.outer(weight, [1.0, -1.0])[:, :, None])
        builder.add(self.laws[~self.rigid], self.flows[self.driven[~self.rigid]], -1.0)

        # An open tie carries nothing, and any angle may stand across its breaker.
        driven = enumerate(ties[row] for row in self.driven.tolist())
        opened = [
            row
            for i, tie in driven
            for t in tie.by_period
            if t < network.periods and tie.is_out(t)
            for row in self.laws[i, t :: network.periods]
        ]
        if opened:
            unlimited = np.full(len(opened), np.inf)
            builder.add(
                np.array(opened), builder.columns("the angle across an open tie", -unlimited, unlimited)
            )

    def by_name(self, values: Floats) -> dict[str, list[float]]:
        """Of these values by column, those of the scheduled flows."""
        return dict(zip(self.names, (values[self.scheduled] + 0.0).tolist(), strict=True))
