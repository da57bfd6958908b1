"""Participants that are one cost curve on one controllable tie, as most feeders are.

Their segments go straight into the neighbour's exchange row. Thousands of them then add no row to
the coordinator's program, which keeps its time linear in their number.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Terminal, Tie
from gridseam.core.tolerances import MISMATCH_MW
from gridseam.lp import Builder, Solution
from gridseam.offers.offer import AnyOffer
from gridseam.projection.curve import clipped


@dataclass(frozen=True, eq=False)
class Leaf:
    own: Terminal
    far: Terminal
    tie: str
    sign: int  # turns the export into the tie's flow
    limits_mw: tuple[float, float]  # on the export
    curves: list[Floats]  # by period, within those limits

    @classmethod
    def of(
        cls, name: str, tie: Tie, offer: AnyOffer, unrated_limit_mw: float, *, outer: bool
    ) -> "Leaf | None":
        """None unless the offer is a plain curve that the tie can carry some of."""
        if not tie.controllable or not tie.is_plain or not (whole := offer.curves(outer=outer)):
            return None
        low, high = tie.flow_range_mw(unrated_limit_mw)
        own, far, sign = (tie.from_, tie.to, 1) if tie.from_.area == name else (tie.to, tie.from_, -1)
        limits = (low, high) if sign == 1 else (-high, -low)
        curves = [clipped(curve, *limits) for curve in whole]
        return cls(own, far, tie.name, sign, limits, curves) if all(map(len, curves)) else None


class Leaves:
    """The segments of all the curves. Results are arrays [leaf, period]."""

    def __init__(self, builder: Builder, leaves: Sequence[Leaf], rows: Ints) -> None:
        """`rows` is [leaf, period]: the exchange row at the far end."""
        self.members, self._rows = leaves, rows
        curves = [curve for leaf in leaves for curve in leaf.curves]
        points = np.concatenate([np.empty((0, 2)), *curves])
        owner = np.repeat(np.arange(len(curves)), [len(curve) for curve in curves])
        within = owner[1:] == owner[:-1]
        widths, rises = np.diff(points, axis=0)[within].T
        self._owner, self._slopes = owner[1:][within], rises / widths
        self._starts = points[np.flatnonzero(np.diff(owner, prepend=-1))]
        self._columns = builder.columns("a segment of a feeder's offer", 0.0, widths, self._slopes)
        builder.add(rows.ravel()[self._owner], self._columns)
        # One fixed column for each row takes the curves' starting points.
        touched, row = np.unique(rows.ravel(), return_inverse=True)
        least = np.bincount(row, self._starts[:, 0])
        builder.add(touched, builder.columns("the least export of the feeders at a bus", least, least))
        builder.offset += float(self._starts[:, 1].sum())

    def exports_mw(self, solution: Solution) -> Floats:
        return self._summed(self._starts[:, 0], solution.values[self._columns])

    def costs(self, solution: Solution) -> Floats:
        return self._summed(self._starts[:, 1], solution.values[self._columns] * self._slopes)

    def prices(self, solution: Solution) -> Floats:
        """The neighbour's price; behind a full tie, the leaf's own marginal cost."""
        cheapest, dearest = np.full(self._rows.shape, np.inf), np.full(self._rows.shape, -np.inf)
        np.minimum.at(cheapest.reshape(-1), self._owner, self._slopes)
        np.maximum.at(dearest.reshape(-1), self._owner, self._slopes)
        low, high = np.array([leaf.limits_mw for leaf in self.members]).reshape(-1, 2).T[:, :, None]
        exports, prices = self.exports_mw(solution), solution.row_duals[self._rows]
        curved = np.isfinite(cheapest)
        prices = np.where(curved & (exports > high - MISMATCH_MW), np.minimum(prices, dearest), prices)
        return np.where(curved & (exports < low + MISMATCH_MW), np.maximum(prices, cheapest), prices) + 0.0

    def _summed(self, starts: Floats, parts: Floats) -> Floats:
        return (starts + np.bincount(self._owner, parts, len(starts))).reshape(self._rows.shape)
