"""What ties have beyond a range of flow: losses, tariffs, ramps, and limits on groups."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Network, Tie
from gridseam.core.tolerances import SHOWN_MW
from gridseam.lp import Builder, Label


class Sending:
    """The flow of each tie with losses or a tariff, as what is sent each way: [forward or back, tie, period].

    A call of reserves leaves the losses as they are. Else it could burn a surplus in them at no cost.
    """

    def __init__(self, builder: Builder, ties: Sequence[Tie], flows: Ints, ends: Ints) -> None:
        """`flows` is [tie, operating point, period]. `ends` has the exchange rows: [tie, from or to, ...]."""
        at = np.flatnonzero([bool(tie.loss_share or tie.tariff) for tie in ties])
        self.names = [ties[i].name for i in at.tolist()]
        self._shares, self._tariffs = np.reshape(
            [(ties[i].loss_share, ties[i].tariff) for i in at.tolist()], (-1, 2)
        ).T
        base, periods = flows[at, 0], flows.shape[2]
        self.columns = np.empty((2, 0, periods), np.int64)
        if not self.names:
            return
        least, most = builder.table(base.ravel())[:2]
        names, tariffs = np.repeat(np.array(self.names, dtype=object), periods), self._tariffs.repeat(periods)
        ways = [
            builder.columns(Label(f"power sent {way} over tie {{!r}}", names), 0.0, mw.clip(min=0.0), tariffs)
            for way, mw in (("forward", most), ("back", -least))
        ]
        self.columns = np.reshape(ways, (2, *base.shape))
        rows = builder.rows(Label("the two ways of tie {!r}", names), 0 * tariffs, 0.0).reshape(base.shape)
        builder.add(rows, base, -1.0)
        builder.add(rows, self.columns, [[[1.0]], [[-1.0]]])
        for sent, receiver in zip(self.columns, (1, 0), strict=True):
            builder.add(ends[at, receiver], sent[:, None], -self._shares[:, None, None])

    def tariffs(self, values: Floats, hours: float) -> dict[str, list[float]]:
        return self._by_tie(hours * self._tariffs, values)

    def losses_mw(self, values: Floats) -> dict[str, list[float]]:
        return self._by_tie(self._shares, values)

    def burning(self, values: Floats) -> Ints:
        """Where a lossy tie sends both ways at once, the column of the lesser."""
        if not self.names:
            return self.columns.ravel()
        sent = values[self.columns]
        lesser = np.take_along_axis(self.columns, sent.argmin(axis=0)[None], axis=0)[0]
        return np.asarray(lesser[(sent.min(axis=0) * self._shares[:, None] > SHOWN_MW / 1e3)])

    def notes(self, values: Floats) -> list[str]:
        if not len(burning := self.burning(values)):
            return []
        sent = values[self.columns]
        return [
            f"tie {self.names[i]!r} would send {sent[0, i, t]:.4g} MW one way and {sent[1, i, t]:.4g} MW the "
            f"other in period {t + 1}, to burn power in its losses, which no real tie can: check for "
            "surplus that cannot be curtailed, or for negative prices"
            for i, t in np.argwhere(np.isin(self.columns, burning).any(axis=0)).tolist()
        ]

    def _by_tie(self, rates: Floats, values: Floats) -> dict[str, list[float]]:
        table = rates[:, None] * values[self.columns].sum(axis=0) + 0.0
        return {name: row.tolist() for name, rate, row in zip(self.names, rates, table, strict=True) if rate}


def add_ramps(builder: Builder, network: Network, tie: Tie, mw_per_hour: float, flows: Ints) -> Ints:
    """Between periods, and within a reserve's minutes. `flows` is [operating point, period].

    A trip or a derating moves the flow as far as it must.
    """
    low, high = np.array(tie.flow_ranges_mw(network)).T
    start = np.nan if tie.initial_mw is None else tie.initial_mw
    was_low, was_high = np.r_[start, low[:-1]], np.r_[start, high[:-1]]
    step = mw_per_hour * network.period_hours
    down = np.where(high < was_high, np.maximum(step, was_high - high), step)
    up = np.where(low > was_low, np.maximum(step, low - was_low), step)
    forced = np.array([period in tie.by_period for period in range(network.periods)])
    forced[0] |= not low[0] - step <= start <= high[0] + step
    down, up = np.where(forced, down, step), np.where(forced, up, step)
    side, first = np.r_[start, np.zeros(network.periods - 1)], int(np.isnan(start))
    label = Label("ramp of tie {!r} into period {}", [tie.name] * len(side), range(first + 1, len(side) + 1))
    rows = builder.rows(label, (side - down)[first:], (side + up)[first:])
    builder.add(rows, flows[0, first:])
    builder.add(rows[1 - first :], flows[0, :-1], -1.0)
    for reserve, point, _ in network.calls:
        reach = np.full(network.periods, mw_per_hour * reserve.minutes / 60)
        moves = builder.rows(f"ramp of tie {tie.name!r} with {reserve.name!r} called", -reach, reach)
        builder.add(moves, flows[[point, 0]], [[1.0], [-1.0]])
    return rows


def add_groups(builder: Builder, network: Network, flows: Mapping[str, Ints]) -> dict[str, Ints]:
    """The rows of each group, over every operating point of every period."""
    found = {}
    for group in network.groups:
        columns = np.array([flows[name] for name in group.ties])
        lower = np.full(columns.shape[1], -np.inf if group.min_mw is None else group.min_mw)
        upper = np.inf if group.max_mw is None else group.max_mw
        found[group.name] = builder.rows(f"flow over group {group.name!r}", lower, upper)
        builder.add(found[group.name], columns, np.array([*group.ties.values()])[:, None])
    return found
