"""Cost against one coordinate."""

import numpy as np

from gridseam.core.arrays import Floats

_NOISE = 1e-9


def lower_curve(points: Floats) -> Floats:
    """The lower convex hull of rows `[x, ..., cost]`, from left to right."""
    x, cost = points[:, 0], points[:, -1]
    # A solver's rounding must not turn two points at one x into a cliff.
    steps = np.round((x - x.min()) / (_NOISE * max(1.0, float(np.abs(x).max()))))
    order = np.lexsort((cost, steps))
    order = order[np.unique(steps[order], return_index=True)[1]]
    hull: list[tuple[float, float, int]] = []
    for x2, c2, row in zip(x[order].tolist(), cost[order].tolist(), order.tolist(), strict=True):
        while len(hull) > 1:
            (x0, c0, _), (x1, c1, _) = hull[-2:]
            if (c1 - c0) * (x2 - x1) < (c2 - c1) * (x1 - x0):
                break
            hull.pop()
        hull.append((x2, c2, row))
    return points[[row for _, _, row in hull]]


def spaced(rows: Floats, most: int) -> Floats:
    """At most so many rows, the first and the last among them."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).round().astype(int)]


def cost_on(curve: Floats, x: float) -> float | None:
    """None beyond the ends of the curve."""
    slack = 1e-5 * max(1.0, abs(x))
    inside = curve[0, 0] - slack <= x <= curve[-1, 0] + slack
    return float(np.interp(x, curve[:, 0], curve[:, -1])) if inside else None
