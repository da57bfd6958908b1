"""The first look at a set: its extremes, the range of each axis, and the flat in which it lies."""

from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.projection.oracle import Answers, Oracle

# Distances below this share of the ranges count as none.
_RESOLUTION = 2e-10


@dataclass(frozen=True, eq=False)
class Frame:
    """Local coordinates `(point - centre) / scale @ axes`: the set has a volume in them, of size about 1."""

    seen: Answers
    corners: Ints  # of the points seen, a simplex that spans the flat
    centre: Floats
    scale: Floats
    axes: Floats  # orthonormal columns; the last is the cost
    resolution: float

    @property
    def rank(self) -> int:
        return int(self.axes.shape[1]) - 1

    def local(self, points: Floats) -> Floats:
        return (points - self.centre) / self.scale @ self.axes

    def directions(self, normals: Floats) -> Floats:
        """Local normals as directions for the oracle."""
        return normals @ self.axes.T / self.scale


def find_frame(oracle: Oracle) -> Frame:
    width = len(oracle.noise) - 1
    along = np.eye(width + 1)
    seen = oracle.solve(np.vstack([along[-1], along[:-1], -along[:-1]]))
    low, high = seen.points.min(axis=0), seen.points.max(axis=0)
    noise = oracle.noise + 1e-13 * np.maximum(np.abs(low), np.abs(high))
    varies = high - low > 10 * noise
    scale = np.where(varies, high - low, 1e10 * noise + (noise == 0))
    resolution = max(_RESOLUTION, 0.02 * float((noise / scale)[varies].max(initial=0.0)))
    free = along[:-1, :-1][varies[:-1]]
    corners, basis = [0], np.empty((0, width))
    asked = False
    while True:
        offsets = ((seen.points - seen.points[0]) / scale * varies)[:, :-1]
        before = len(basis)
        # A point that is barely off the flat is no good corner while a direction is left to try.
        basis = _extend(offsets, corners, basis, 5 * resolution if asked else 0.05)
        if len(basis) == len(free) or (asked and len(basis) == before):
            break
        others = np.linalg.svd(free - free @ basis.T @ basis, full_matrices=False)[2][
            : len(free) - len(basis)
        ]
        normals = np.column_stack([others * varies[:-1] / scale[:-1], np.zeros(len(others))])
        seen, asked = Answers.joined(seen, oracle.solve(np.vstack([normals, -normals]))), True
    axes = np.zeros((width + 1, len(basis) + 1))
    axes[:-1, :-1], axes[-1, -1] = (free if len(basis) == len(free) else basis).T, 1.0
    scale[-1] = max(scale[-1], np.ptp(seen.points[:, -1]))
    return Frame(seen, np.array(corners), seen.points[corners].mean(axis=0), scale, axes, resolution)


def _extend(offsets: Floats, corners: list[int], basis: Floats, least: float) -> Floats:
    """Gram-Schmidt, farthest point first. It adds to `corners`."""
    rest = offsets - offsets @ basis.T @ basis
    while len(basis) < offsets.shape[1]:
        lengths = np.sqrt((rest * rest).sum(axis=1))
        farthest = int(lengths.argmax())
        if lengths[farthest] <= least:
            break
        axis = rest[farthest] - rest[farthest] @ basis.T @ basis
        axis /= np.sqrt(axis @ axis)
        corners.append(farthest)
        basis = np.vstack([basis, axis])
        rest = rest - np.outer(rest @ axis, axis)
    return basis
