"""The underside of a convex set, found from inside by asking for its least point in many directions."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import SolverError
from gridseam_pages.shapes.body import body_of
from gridseam_pages.shapes.curve import lower_curve

# A point counts if it lies this share of the set's size beyond those known, over one coordinate and over two.
_TOLERANCE = {1: 1e-7, 2: 1e-3}


@dataclass(frozen=True, eq=False)
class Traced:
    points: Floats
    """Rows `[x, cost]` or `[x, y, cost]`."""

    complete: bool = True
    """False: time ran out, and the true set is larger."""


def trace(least: Callable[[Floats], Floats], width: int, deadline: float) -> Traced | None:
    """`least` gives the point that minimises a direction, or a SolverError. None if it gives no point.

    The deadline is in this thread's processor time, so that a busy machine draws the same set.
    """
    axes = np.eye(width + 1)
    points: list[Floats] = []
    try:
        # The extremes give a rough whole, so they come before the deadline.
        points.extend(least(each) for each in (axes[-1], *axes[:-1], *-axes[:-1]))
        span = np.ptp(points, axis=0).clip(min=1e-9)
        tried: set[tuple[float, ...]] = set()
        while True:
            known = len(points)
            for direction in _supports(np.array(points)):
                key = tuple(np.round(direction * span / np.linalg.norm(direction * span), 9))
                if key in tried:
                    continue
                if time.thread_time() > deadline:
                    return Traced(np.array(points), complete=False)
                tried.add(key)
                point = least(direction)
                if (np.array(points) @ direction).min() - point @ direction > _TOLERANCE[width]:
                    points.append(point)
            if len(points) == known:
                return Traced(np.array(points))
    except SolverError:
        return Traced(np.array(points), complete=False) if points else None


def _supports(points: Floats) -> Floats:
    """The directions that the faces of the points' hull minimise. One is about the hull's own size."""
    if points.shape[1] == 3:
        return body_of(points).supports
    span = np.maximum(np.ptp(points, axis=0), 1e-7 * np.abs(points).max(axis=0).clip(min=1.0))
    run, rise = (np.diff(lower_curve(points), axis=0) / span).T
    return np.asarray(np.column_stack([-rise, run]) / np.hypot(rise, run)[:, None] / span)
