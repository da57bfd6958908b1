"""Progressive vertex enumeration: ask beyond every new facet, add what lies outside, and repeat."""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridseam.core.arrays import Floats
from gridseam.projection import hull, survey
from gridseam.projection.frame import Frame
from gridseam.projection.oracle import Answers, Oracle
from gridseam.projection.result import Projection

# In resolutions: how deep a plane may be left, by rounding, in a set that counts as exact.
_EXACT_DEPTH = 50
_BATCH_MICROSECONDS = 2e5


class Enumeration:
    """The hull so far. After every pass it is a valid inner set with a true error bound."""

    def __init__(self, oracle: Oracle, frame: Frame) -> None:
        self._oracle, self._frame = oracle, frame
        size = frame.rank + 1
        first = frame.seen.points[frame.corners]
        first = np.vstack([first[:1], first])  # row 0 stands for the ray
        # A point is a row of its local coordinates, and then those that the oracle gave.
        self._size, self._points = size, np.hstack([frame.local(first), first])
        generators = np.column_stack([self._points[:, :size], -np.ones(size + 1)])
        generators[0] = np.eye(size + 1)[size - 1]
        planes = np.linalg.inv(generators).T.copy()
        planes[1:, size - 1] = 0.0
        planes /= np.linalg.norm(planes[:, :-1], axis=1, keepdims=True)
        others = np.array([[j for j in range(size + 1) if j != i] for i in range(size + 1)])
        self._mesh = hull.Mesh(others, others.copy(), np.arange(size + 1), planes)
        # By plane: the oracle's farthest point, and how low the true set goes.
        self._tips, self._floors = self._points[:0], np.empty(0)
        costs = frame.local(frame.seen.points)[:, -1]
        self._costs = float(costs[0]), float(costs.max())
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
            seeds, least, facets = survey.worst(mesh, self._tips, bounds, float(tolerance), resolution)
            self.finished = not len(seeds)
            # The share of planes that are true facets is about the share of the vertices found so far.
            found = max(facets / len(mesh.planes), 0.1) if all_or_none else 1.0
            if (
                self.finished
                or points > found * max_points
                or simplices >= max_simplices
                or time.monotonic() > deadline
            ):
                return self
            seeds = seeds[(-bounds[seeds]).argsort(kind="stable")]
            room = min(self._growth * simplices, simplices + max_simplices) + 100 * self._growth
            grown = hull.Mesh(*(_with_room(part, room) for part in mesh))
            counts = np.array([simplices, len(mesh.planes), points, max_points + 1])
            taken = hull.insert(grown, counts, self._tips, seeds, least, resolution)
            if not len(taken):
                self._growth *= 2
                continue
            before = vars(self).copy()
            self._points = np.concatenate([self._points, self._tips.take(taken, axis=0)])
            self._mesh, kept = hull.compact(grown, counts[0], counts[1])
            known = kept[: kept.searchsorted(len(self._floors))]
            self._tips, self._floors = self._tips.take(known, axis=0), self._floors[known]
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
        return Answers(np.vstack([self._points[1:], self._tips])[:, self._size :], self.halfspaces())

    def projection(self) -> Projection:
        count, size = len(self._points), self._size
        ranks = np.zeros(count, dtype=np.int64)
        spans = np.empty((count, size, size))
        # Clearly independent planes first: a basis made from nearly parallel ones would be noise.
        for least in (1e-3, 1e-6, self._frame.resolution):
            survey.raise_ranks(self._mesh, spans, ranks, least)
        vertices = self._points[1:, size:][ranks[1:] == size]
        if self.exact:
            progress = (*self._progress[:-1], (len(vertices), 0.0))
            return Projection(in_order(vertices), np.empty((0, vertices.shape[1] + 1)), True, 0.0, progress)
        # The extremes of the first look keep every axis's full range.
        vertices = np.vstack([vertices, self._frame.seen.points])
        return Projection(in_order(vertices), self.halfspaces(), False, self.error, tuple(self._progress))

    def _ask(self, deadline: float) -> bool:
        """Solve for the planes that are new. False if the deadline came first."""
        frame, size, known, planes = self._frame, self._size, len(self._floors), self._mesh.planes
        order = survey.tour(self._mesh, self._points, known) + known
        tips, floors = _with_room(self._tips, len(planes)), _with_room(self._floors, len(planes))
        batch = max(1, int(_BATCH_MICROSECONDS / self._oracle.effort))
        for first in range(0, len(order), batch):
            if first and time.monotonic() > deadline:
                return False
            part = order[first : first + batch]
            answers = self._oracle.solve(frame.directions(planes.take(part, axis=0)[:, :size]))
            tips[part] = np.concatenate([frame.local(answers.points), answers.points], axis=1)
            floors[part] = answers.halfspaces[:, -1] - answers.halfspaces[:, :-1] @ frame.centre
        self._tips, self._floors = tips, floors
        return True

    def _measure(self) -> Floats:
        points, resolution = self._points, self._frame.resolution
        bounds, error, self._depth = survey.errors(self._mesh, points, self._floors, *self._costs, resolution)
        # No point of the unit cube is farther from another than its diagonal.
        self.error = min(float(error) + 5 * resolution, math.sqrt(len(self._frame.scale)))
        if not self._progress or self._progress[-1][0] != len(points) - 1:
            self._progress.append((len(points) - 1, self.error))
        return bounds


def in_order(vertices: Floats) -> Floats:
    """Sorted and without repeats, so that their order says nothing of how they were found."""
    vertices = vertices[np.lexsort(vertices.T[::-1])] + 0.0
    steps = np.abs(np.diff(vertices, axis=0)) > 1e-12 * np.abs(vertices).max(axis=0)
    return np.asarray(vertices[np.append(True, steps.any(axis=1))])


def _with_room(array: NDArray[Any], room: int) -> NDArray[Any]:
    larger = np.empty((room, *array.shape[1:]), dtype=array.dtype)
    larger[: len(array)] = array
    return larger
