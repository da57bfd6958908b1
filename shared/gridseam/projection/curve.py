"""Convex cost curves over one coordinate, as rows [x, cost] from left to right."""

from collections.abc import Sequence

import numpy as np

from gridseam.core.arrays import Floats


def lower_hull(points: Floats, tolerance: float = 0.0) -> Floats:
    """The corners of the lowest convex curve through the points.

    A corner goes if it is within `tolerance` of the line through its neighbours, measured in cost.
    """
    steps = points[1:] - points[:-1]
    if not tolerance and (steps[:, 0] > 0).all():
        slopes = steps[:, 1] / steps[:, 0]
        if (slopes[1:] >= slopes[:-1]).all():
            return points
    kept: list[list[float]] = []
    for x, cost in points[np.lexsort(points.T[::-1])].tolist():
        if kept and x == kept[-1][0]:
            continue
        while len(kept) > 1:
            (x0, cost0), (x1, cost1) = kept[-2:]
            if cost1 < cost0 + (cost - cost0) * (x1 - x0) / (x - x0) - tolerance:
                break
            kept.pop()
        kept.append([x, cost])
    return np.array(kept)


def clipped(curve: Floats, low: float, high: float) -> Floats:
    """The part between two limits; no rows if there is none."""
    x = curve[:, 0]
    if low <= x[0] and x[-1] <= high:
        return curve
    low, high = max(low, x[0]), min(high, x[-1])
    if low > high:
        return curve[:0]
    kept = np.unique(np.concatenate([[low, high], x[(low < x) & (x < high)]]))
    return np.column_stack([kept, np.interp(kept, x, curve[:, 1])])


def summed(curves: Sequence[Floats]) -> Floats:
    """The cheapest way to reach each total: all the segments, in order of slope."""
    steps = np.concatenate([np.diff(curve, axis=0) for curve in curves])
    steps = steps[np.argsort(steps[:, 1] / steps[:, 0], kind="stable")]
    return np.cumsum(np.vstack([np.sum([curve[0] for curve in curves], axis=0), steps]), axis=0)
