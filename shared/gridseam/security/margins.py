"""What the outages would do to given flows, and how far each flow may move before they do more."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import MAX_POWER_MW
from gridseam.core.outages import LEAST_OVERLOAD_MW, LEAST_SHADOW_PRICE, BindingLimit, Branch, Overload
from gridseam.security.interconnection import Interconnection

_NO_SLACK_MW = 1e-9


class Pairs(NamedTuple):
    """After the loss of `outage`, the flow on `branch` is `sign * (its own + share @ those of lost)`.

    `lost` and `share` are [pair, term].
    """

    period: Ints
    branch: Ints
    outage: Ints
    sign: Ints
    lost: Ints
    share: Floats
    flow_mw: Floats

    @classmethod
    def joined(cls, parts: "list[Pairs]") -> "Pairs":
        whole, real = np.empty(0, dtype=np.int64), np.empty(0)
        width = max((each.lost.shape[1] for each in parts), default=1)
        none = cls(whole, whole, whole, whole, whole.reshape(0, width), real.reshape(0, width), real)
        return cls(*map(np.concatenate, zip(none, *(each._widened(width) for each in parts), strict=True)))

    def _widened(self, width: int) -> "Pairs":
        more = (0, 0), (0, width - self.lost.shape[1])
        return (
            self._replace(lost=np.pad(self.lost, more), share=np.pad(self.share, more))
            if more[1][1]
            else self
        )

    def take(self, chosen: Ints) -> "Pairs":
        return Pairs(*(column[chosen] for column in self))  # type: ignore[arg-type]

    def worst(self) -> "Pairs":
        """Of each branch in each period."""
        order = np.argsort(-self.flow_mw, kind="stable")
        keys = self.period * (self.branch.max(initial=0) + 1) + self.branch
        return self.take(order[np.unique(keys[order], return_index=True)[1]])


def beyond(grid: Interconnection, flows: Floats, ceilings: Floats) -> Pairs:
    """For each period, branch and direction, the worst outage if it lifts the flow above the ceiling.

    Both tables are [period, branch]. One bound over all periods passes most branches.
    """
    lost = flows[:, grid.lost]
    centre, radius = (lost.max(axis=0) + lost.min(axis=0)) / 2, np.ptp(lost, axis=0) / 2
    found = []
    for rows, shares in grid.blocks():
        moved = grid.summed(shares * centre)
        spread = grid.summed(np.abs(shares) * radius) if len(flows) > 1 else None
        most = (moved if spread is None else moved + spread).max(axis=1)
        least = (moved if spread is None else moved - spread).min(axis=1)
        for sign, reach in ((1, most), (-1, least)):
            doubtful = sign * (flows[:, rows] + reach) > ceilings[:, rows]
            for period in np.flatnonzero(doubtful.any(axis=1)).tolist():
                at = np.flatnonzero(doubtful[period])
                worst = grid.summed(shares[at] * (sign * lost[period])).argmax(axis=1)
                (gone, share), each = grid.terms(shares, at, worst), np.ones_like(at)
                after = sign * (flows[period, rows[at]] + (share * flows[period, gone]).sum(axis=1))
                found.append(
                    Pairs(period * each, rows[at], grid.outages[worst], sign * each, gone, share, after)
                )
    pairs = Pairs.joined(found)
    return pairs.take(np.flatnonzero(pairs.flow_mw > ceilings[pairs.period, pairs.branch]))


class Monitored(Protocol):
    """Branches with names, and with limits as [period, branch]."""

    limits_mw: Floats

    @property
    def branch(self) -> Callable[[int], Branch]: ...


def overloads(grid: Monitored, worst: Pairs) -> list[Overload]:
    """The largest first."""
    limits = grid.limits_mw[worst.period, worst.branch]
    excess = worst.flow_mw - limits
    return [
        Overload(
            branch=grid.branch(int(worst.branch[i])),
            outage=grid.branch(int(worst.outage[i])),
            period=int(worst.period[i]),
            mw=excess[i],
            limit_mw=limits[i],
        )
        for i in np.argsort(-excess, kind="stable")
        if excess[i] > LEAST_OVERLOAD_MW
    ]


def priced_limits(grid: Monitored, pairs: Pairs, prices: Floats) -> list[BindingLimit]:
    """Those of these pairs that have a shadow price."""
    return [
        BindingLimit(
            branch=grid.branch(int(pairs.branch[i])),
            outage=grid.branch(int(pairs.outage[i])),
            period=int(pairs.period[i]),
            flow_mw=pairs.flow_mw[i],
            limit_mw=grid.limits_mw[pairs.period[i], pairs.branch[i]],
            shadow_price=prices[i],
        )
        for i in np.flatnonzero(prices > LEAST_SHADOW_PRICE)
    ]


def leeways(grid: Interconnection, flows: Floats, ceilings: Floats) -> tuple[Floats, Floats]:
    """How far each flow may fall, and rise, with no pair passing its ceiling whatever the others do.

    The branch and the outage of a pair may have different owners, so each gets half of the pair's slack.
    The terms of an outage share its half equally.
    """
    fall, rise = np.full((2, *flows.shape), MAX_POWER_MW)
    # By term: the largest share of any pair's slack that one MW less, or more, takes.
    less, more = np.full((2, len(flows), len(grid.lost)), 0.5 / MAX_POWER_MW)
    for rows, shares in grid.blocks():
        for period, (flow, ceiling) in enumerate(zip(flows, ceilings, strict=True)):
            moved = grid.summed(shares * flow[grid.lost])
            above, below = (ceiling - flow)[rows, None] - moved, moved
            below += (ceiling + flow)[rows, None]
            for slack, own, same, opposite in ((above, rise, more, less), (below, fall, less, more)):
                least = slack.min(axis=1)
                own[period, rows] = (least / 2).clip(0.0, MAX_POWER_MW)
                tight = least < _NO_SLACK_MW
                slack[tight] = slack[tight].clip(min=_NO_SLACK_MW)
                by_term = grid.spread(slack)
                taken = np.divide(shares, by_term, out=by_term)
                np.maximum(same[period], taken.max(axis=0), out=same[period])
                np.maximum(opposite[period], -taken.min(axis=0), out=opposite[period])
    for room, taken in ((fall, less), (rise, more)):
        np.minimum.at(room.T, grid.lost, (0.5 / taken / grid.spread(grid.sizes.astype(float))).T)
    return fall, rise
