"""Progressive vertex enumeration as published: warm-started HiGHS, and Qhull for the hull.

No facet is asked twice, and each pass asks its facets in an order that keeps neighbours together, so that
the last basis is a good start.
"""

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from benchmarks.baselines.problem import Oracle, Problem
from gridseam.core.arrays import Floats

_EXACT = 1e-9
_CAP = 1.25  # of the scaled cost, which runs from 0 to 1


def project(problem: Problem, tolerance: float = 0.0) -> Floats:
    """Rows `[x..., cost]` that span the projection, which must not be flat in x.

    It stops when no point lies further than `tolerance` beyond a facet, each axis scaled by its range.
    """
    oracle = Oracle(problem)
    extremes = oracle.extremes()
    origin, span = extremes.min(axis=0), np.ptp(extremes, axis=0)
    span[span == 0] = 1.0

    def beyond(normal: Floats) -> list[Floats]:
        """The furthest point along an outward normal. If that is on the cap, also the point below it."""
        downward = normal[-1] < -_EXACT
        point = (oracle.lowest(-np.append(normal[:-1], normal[-1] * downward) / span) - origin) / span
        return [point] if downward else [np.append(point[:-1], _CAP), point]

    points = (extremes - origin) / span
    points = np.vstack([points, np.append(points[0, :-1], _CAP)])
    for _ in range(len(span)):
        _, sizes, axes = np.linalg.svd(points - points[0])
        if sizes[-1] < 1e-6:
            points = np.vstack([points, *beyond(axes[-1]), *beyond(-axes[-1])])

    asked: set[bytes] = set()
    while True:
        hull = ConvexHull(points, qhull_options="Qt Q12" + " Qx" * (len(span) > 4))
        points, facets = points[hull.vertices], hull.equations
        keys = map(np.ndarray.tobytes, facets.round(10) + 0.0)
        fresh = {key: i for i, key in enumerate(keys) if key not in asked and facets[i, -2] < 1 - _EXACT}
        asked.update(fresh)
        facets, found = facets[list(fresh.values())], []
        for facet in facets[KDTree(facets[:, :-1], leafsize=1).indices] if fresh else ():
            candidates = beyond(facet[:-1])
            if facet[:-1] @ candidates[0] + facet[-1] > max(tolerance, _EXACT):
                found += candidates
        if not found:
            return np.asarray(points[points[:, -1] < _CAP] * span + origin)
        new = np.array(found)
        points = np.vstack([points, new[np.unique(new.round(10), axis=0, return_index=True)[1]]])
