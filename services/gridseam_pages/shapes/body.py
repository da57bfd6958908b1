"""Cost over two coordinates: a polytope, or a sheet or a point where the coordinates are tied."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam_pages.shapes.curve import cost_on, lower_curve, spaced

if TYPE_CHECKING:
    from scipy.spatial import ConvexHull

MAX_POINTS = 5000

_FLAT = 1e-6
_CELLS = 64
_HEADROOM = 0.08


def _no_triangles() -> Ints:
    return np.empty((0, 3), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Solid:
    """The convex hull of some rows `[x, y, cost]`, and all that lies above it."""

    points: Floats
    """If the body is flat, its lower edge in order. If not, its corners, with a lid for the walls."""

    outline: Floats
    """Rows `[x, y]` around the region that it covers."""

    supports: Floats
    """Rows `[a, b, w]`, w >= 0, each minimised along one face. One is about the body's own size."""

    floor: Ints = field(default_factory=_no_triangles)
    walls: Ints = field(default_factory=_no_triangles)
    creases: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    thinned: bool = False

    @property
    def is_flat(self) -> bool:
        return not len(self.floor)

    def cost_at(self, x: float, y: float) -> float | None:
        """The least cost there. None outside the region."""
        origin, span = _frame(self.points)
        unit, at = (self.points - origin) / span, (np.array([x, y]) - origin[:2]) / span[:2]
        if self.is_flat:
            along = unit[-1, :2] - unit[0, :2]
            along /= np.linalg.norm(along) or 1.0
            offset = at - unit[0, :2]
            if np.linalg.norm(offset - (offset @ along) * along) > 1e-4:
                return None
            return cost_on(np.column_stack([unit[:, :2] @ along, self.points[:, 2]]), float(at @ along))
        a, b, c = (unit[self.floor[:, corner], :2] - at for corner in range(3))
        shares = np.column_stack([_cross(b, c), _cross(c, a), _cross(a, b)])
        areas = shares.sum(axis=1, keepdims=True)
        shares = np.divide(shares, areas, out=np.full_like(shares, -np.inf), where=np.abs(areas) > 1e-14)
        best = int(shares.min(axis=1).argmax())
        return float(shares[best] @ self.points[self.floor[best], 2]) if shares[best].min() > -1e-2 else None


def body_of(points: Floats) -> Solid:
    """Above `MAX_POINTS` it is built from a selection, and so lies inside the true one."""
    origin, span = _frame(points)
    unit = (points - origin) / span
    centred = unit[:, :2] - unit[:, :2].mean(axis=0)
    across, along = np.linalg.eigh(centred.T @ centred)[1].T
    if np.ptp(centred @ across) < _FLAT:
        edge = lower_curve(np.column_stack([unit[:, :2] @ along, points]))
        slopes = np.diff(edge[:, -1]) / span[2] / np.diff(edge[:, 0])
        level = [[*(sign * side), 0.0] for side in (along, across) for sign in (1, -1)]
        supports = np.vstack([level, np.column_stack([-np.outer(slopes, along), np.ones(len(slopes))])])
        supports /= np.linalg.norm(supports, axis=1, keepdims=True)
        edge = spaced(edge[:, 1:], MAX_POINTS)
        return Solid(edge, edge[[0, -1] if len(edge) > 1 else [0], :2], supports / span)

    ring = _hull(unit[:, :2]).vertices
    outline, thinned = points[ring, :2], len(points) > MAX_POINTS
    if thinned:
        ring = ring[:: -(-len(ring) // (MAX_POINTS - _CELLS**2))]
        unit = unit[np.union1d(ring, _cheapest_by_cell(unit))]
    lid = np.column_stack([(points[ring, :2] - origin[:2]) / span[:2], np.full(len(ring), 2.0)])
    hull = _hull(np.vstack([unit, lid]))
    normals, corners = hull.equations[:, :3], np.vstack([unit, lid])
    on_lid = (hull.simplices >= len(unit)).sum(axis=1)
    is_floor = (on_lid == 0) & (normals[:, 2] < -1e-9)
    corners[len(unit) :, 2] = corners[hull.simplices[is_floor], 2].max() + _HEADROOM
    supports = -normals[on_lid < 3] * [1.0, 1.0, 0.0]
    supports[:, 2] = (-normals[on_lid < 3, 2]).clip(min=0)
    renumbered = np.zeros(len(corners), dtype=np.int64)
    renumbered[hull.vertices] = np.arange(len(hull.vertices))
    return Solid(
        points=corners[hull.vertices] * span + origin,
        outline=outline,
        supports=np.unique(supports.round(9), axis=0) / span,
        floor=renumbered[hull.simplices[is_floor]],
        walls=renumbered[hull.simplices[~is_floor & (on_lid < 3)]],
        creases=renumbered[_creases(hull)],
        thinned=thinned,
    )


def _frame(points: Floats) -> tuple[Floats, Floats]:
    """An axis that varies by no more than rounding is not stretched."""
    span, size = np.ptp(points, axis=0), np.abs(points).max(axis=0).clip(min=1.0)
    return points.min(axis=0), np.where(span > 1e-7 * size, span, size)


def _hull(points: Floats) -> "ConvexHull":
    from scipy.spatial import ConvexHull, QhullError  # 8 MB, in a service that may never draw

    try:
        return ConvexHull(points, qhull_options="Qt Q12")
    except QhullError:
        return ConvexHull(points, qhull_options="QJ")


def _cheapest_by_cell(unit: Floats) -> Ints:
    cells = (unit[:, :2] * _CELLS).astype(np.int64).clip(max=_CELLS - 1) @ [_CELLS, 1]
    order = np.lexsort((unit[:, 2], cells))
    return order[np.unique(cells[order], return_index=True)[1]]


def _creases(hull: "ConvexHull") -> Ints:
    """The edges between faces, without those that only cut a face into triangles."""
    normals, own = hull.equations[:, :3], np.arange(len(hull.simplices))
    edges = []
    for corner in range(3):
        other = hull.neighbors[:, corner]
        bent = (own < other) & (np.abs(normals - normals[other]).max(axis=1) > 1e-6)
        edges.append(np.delete(hull.simplices[bent], corner, axis=1))
    return np.vstack(edges).astype(np.int64)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
