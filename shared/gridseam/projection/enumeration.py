"""Progressive vertex enumeration: ask beyond every new facet, add what lies outside, and repeat."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridseam.core.arrays import Floats, Ints
from gridseam.projection import hull
from gridseam.projection.frame import Frame
from gridseam.projection.oracle import Answers, Oracle
from gridseam.projection.result import Projection

# In resolutions: how deep a plane may be left, by rounding, in a set that counts as exact.
_EXACT_DEPTH = 50
_BATCH_MICROSECONDS = 2e5
_WORTH_SORTING = 50


class Enumeration:
    """The hull so far. After every pass it is a valid inner set with a true error bound."""

    def __init__(self, oracle: Oracle, frame: Frame) -> None:
        self._oracle, self._frame = oracle, frame
        size = frame.rank + 1
        first = frame.seen.points[frame.corners]
        self._found = np.vstack([first[:1], first])  # as the oracle gave them; row 0 stands for the ray
        self._points = frame.local(self._found)
        generators = np.column_stack([self._points, -np.ones(size + 1)])
        generators[0] = np.eye(size + 1)[size - 1]
        planes = np.linalg.inv(generators).T.copy()
        planes[1:, size - 1] = 0.0
        planes /= np.linalg.norm(planes[:, :-1], axis=1, keepdims=True)
        others = np.array([[j for j in range(size + 1) if j != i] for i in range(size + 1)])
        self._mesh = hull.Mesh(others, others.copy(), np.arange(size + 1), planes)
        # By plane: the oracle's farthest point, and how low the true set goes.
        self._tips, self._floors = np.empty((0, first.shape[1])), np.empty(0)
        self._progress: list[tuple[int, float]] = []
        self._growth = 4
        self._depth = self.error = np.inf
        self.finished = False
        """The tolerance is reached, or all that the resolution can tell."""

    def run(
        self, tolerance: float, max_points: int, max_simplices: int, deadline: float, *, all_or_none: bool
    ) -> "Enumeration":
        """Stop at the tolerance, a limit or the deadline. In that case the last whole pass stands.

        With `all_or_none`, also stop as soon as the points are unlikely to suffice.
        """
        self._ask(np.inf)
        while True:
            bounds = self._measure()
            simplices, points = len(bounds), len(self._points)
            mesh, resolution = self._mesh, self._frame.resolution
            tips = self._frame.local(self._tips)
            outside = mesh.planes[:, -1] - (mesh.planes[:, :-1] * tips).sum(axis=1)
            wanted = np.flatnonzero((bounds > tolerance) & (outside[mesh.plane] > resolution))
            self.finished = not len(wanted)
            # The share of planes that are true facets is about the share of the vertices found so far.
            found = max((outside <= resolution).mean(), 0.1) if all_or_none else 1.0
            if (
                self.finished
                or points > found * max_points
                or simplices >= max_simplices
                or time.monotonic() > deadline
            ):
                return self
            wanted = wanted[np.argsort(-bounds[wanted], kind="stable")]
            seeds = wanted[np.sort(np.unique(mesh.plane[wanted], return_index=True)[1])]
            planes = mesh.plane[seeds]
            least = np.maximum(resolution, outside[planes] * tolerance / bounds[seeds])

            room = min(self._growth * simplices, simplices + max_simplices) + 100 * self._growth
            grown = hull.Mesh(*(_with_room(part, room) for part in mesh))
            counts, taken = (
                np.array([simplices, len(tips), points, max_points + 1]),
                np.zeros(len(seeds), bool),
            )
            hull.insert(grown, counts, tips[planes], seeds, least, resolution, taken)
            if not taken.any():
                self._growth *= 2
                continue
            before = vars(self).copy()
            self._found = np.vstack([self._found, self._tips[planes[taken]]])
            self._points = np.vstack([self._points, tips[planes[taken]]])
            self._compact(grown, int(counts[0]))
            if not self._ask(deadline):
                vars(self).update(before)
                return self

    @property
    def exact(self) -> bool:
        return self.finished and self._depth <= _EXACT_DEPTH * self._frame.resolution

    def halfspaces(self) -> Floats:
        """One for each facet, pushed out to the true set, and those of the first look."""
        frame = self._frame
        normals = frame.directions(self._mesh.planes[:, :-1])
        facets = np.column_stack([normals, self._floors + normals @ frame.centre])
        return np.vstack([frame.seen.halfspaces, facets])

    def answers(self) -> Answers:
        """Every point found, those beyond the hull too."""
        return Answers(np.vstack([self._found[1:], self._tips]), self.halfspaces())

    def projection(self) -> Projection:
        count, size = self._points.shape
        ranks = np.zeros(count, dtype=np.int64)
        spans = np.empty((count, size, size))
        # Clearly independent planes first: a basis made from nearly parallel ones would be noise.
        for least in (1e-3, 1e-6, self._frame.resolution):
            hull.raise_ranks(self._mesh, spans, ranks, least)
        vertices = self._found[1:][ranks[1:] == size]
        if self.exact:
            progress = (*self._progress[:-1], (len(vertices), 0.0))
            return Projection(in_order(vertices), np.empty((0, vertices.shape[1] + 1)), True, 0.0, progress)
        # The extremes of the first look keep every axis's full range.
        vertices = np.vstack([vertices, self._frame.seen.points])
        return Projection(in_order(vertices), self.halfspaces(), False, self.error, tuple(self._progress))

    def _ask(self, deadline: float) -> bool:
        """Solve for the planes that are new. False if the deadline came first."""
        directions = self._frame.directions(self._mesh.planes[len(self._floors) :, :-1])
        batch = max(1, int(_BATCH_MICROSECONDS / self._oracle.effort))
        tips, floors, order = np.empty_like(directions), np.empty(len(directions)), self._tour()
        for first in range(0, len(directions), batch):
            if first and time.monotonic() > deadline:
                return False
            part = order[first : first + batch]
            answers = self._oracle.solve(directions[part])
            tips[part] = answers.points
            floors[part] = answers.halfspaces[:, -1] - answers.halfspaces[:, :-1] @ self._frame.centre
        self._tips, self._floors = np.vstack([self._tips, tips]), np.concatenate([self._floors, floors])
        return True

    def _tour(self) -> Ints:
        """The new planes with neighbours together: each is then few pivots from the last."""
        mesh, known = self._mesh, len(self._floors)
        if len(mesh.planes) - known < _WORTH_SORTING:
            return np.arange(len(mesh.planes) - known)
        from scipy.spatial import cKDTree

        corner = np.empty(len(mesh.planes), dtype=np.int64)
        corner[mesh.plane] = mesh.corners[:, 0]
        places = np.hstack([self._points[corner[known:], :-1], mesh.planes[known:, :-1]])
        return np.asarray(cKDTree(places, leafsize=2, compact_nodes=False).indices)

    def _measure(self) -> Floats:
        points = self._points[1:]
        top = max(
            points[:, -1].max(),
            (self._frame.seen.points[:, -1].max() - self._frame.centre[-1]) / self._frame.scale[-1],
        )
        span = top - (self._frame.seen.points[0, -1] - self._frame.centre[-1]) / self._frame.scale[-1]
        span = span if span > 10 * self._frame.resolution else 1.0
        eye = points.mean(axis=0)
        eye[-1] = top + 0.1 * span
        offsets = self._points - eye
        offsets[:, -1] /= span
        distances, bounds = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)), np.empty(len(self._mesh.plane))
        self._depth = hull.errors(self._mesh, self._points, self._floors, eye, distances, bounds)
        # No point of the unit cube is farther from another than its diagonal.
        self.error = min(float(bounds.max()) + 5 * self._frame.resolution, np.sqrt(self._found.shape[1]))
        if not self._progress or self._progress[-1][0] != len(points):
            self._progress.append((len(points), self.error))
        return bounds

    def _compact(self, mesh: hull.Mesh, count: int) -> None:
        alive = mesh.plane[:count] >= 0
        plane = mesh.plane[:count][alive]
        used = np.zeros(len(mesh.planes), dtype=bool)
        used[plane] = True
        neighbours = (np.cumsum(alive) - 1)[mesh.neighbours[:count][alive]]
        renumbered = (np.cumsum(used) - 1)[plane]
        self._mesh = hull.Mesh(mesh.corners[:count][alive], neighbours, renumbered, mesh.planes[used])
        known = used[: len(self._floors)]
        self._tips, self._floors = self._tips[known], self._floors[known]


def in_order(vertices: Floats) -> Floats:
    """Sorted and without repeats, so that their order says nothing of how they were found."""
    vertices = vertices[np.lexsort(vertices.T[::-1])] + 0.0
    steps = np.abs(np.diff(vertices, axis=0)) > 1e-12 * np.abs(vertices).max(axis=0)
    return np.asarray(vertices[np.append(True, steps.any(axis=1))])


def _with_room(array: NDArray[Any], room: int) -> NDArray[Any]:
    larger = np.empty((room, *array.shape[1:]), dtype=array.dtype)
    larger[: len(array)] = array
    return larger
