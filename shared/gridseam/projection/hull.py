"""An incremental convex hull of points and the upward ray, as simplices that know their neighbours.

Point 0 is the ray, so there is no cost cap and no upper hull. A plane `[a..., b]` means `a @ y >= b`.
Coplanar simplices share one plane, which is then asked about only once. A new plane is a positive
mix of two old ones, as in the double description method: no thin simplex is ever inverted.

A table of points may have more columns than the space has axes. The first ones count.
"""

from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.projection.compiled import compiled


class Mesh(NamedTuple):
    corners: Ints  # [simplex, slot]
    neighbours: Ints  # across from the corner in the same slot
    plane: Ints  # by simplex; -1 - plane once the simplex is buried
    planes: Floats


@compiled
def beyond(planes: Floats, plane: int, points: Floats, point: int) -> float:
    distance: float = planes[plane, planes.shape[1] - 1]
    for i in range(planes.shape[1] - 1):
        distance -= planes[plane, i] * points[point, i]
    return distance


@compiled
def _hashed(value: int) -> int:
    value = (value + 1) * 0x2545F4914F6CDD1D
    value = (value ^ (value >> 29)) * 0x1B03738712FAD5C9
    return value ^ (value >> 32)


@compiled
def _slot(keys: Ints, found: Ints, mask: int, key: int) -> int:
    """Where a key is, or belongs, in an open hash table. `found` is -1 in an empty place."""
    at = key & mask
    while found[at] != -1 and keys[at] != key:
        at = (at + 1) & mask
    keys[at] = key
    return at


@compiled
def insert(mesh: Mesh, counts: Ints, tips: Floats, seeds: Ints, least: Floats, resolution: float) -> Ints:
    """Add the tip of each seed's plane, if it is still more than `least` outside and there is room.

    `counts` holds the simplices, planes and points so far, and the most points allowed. Returns the planes
    whose tips were taken.
    """
    corners, neighbours, plane, planes = mesh
    room, size = corners.shape
    heirs, seen_by, visible = (
        np.empty((room, 2), np.int64),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
    )
    for i in range(room):
        seen_by[i] = -1
    keys, found = np.empty(64, np.int64), np.empty(64, np.int64)
    taken, earlier = np.empty(len(seeds), np.int64), counts[2]
    for seed in seeds:
        n = max(plane[seed], -1 - plane[seed])
        # What was outside a buried simplex is outside one of those that buried it, or inside.
        while seed >= 0 and plane[seed] < 0:
            start, stop = heirs[seed, 0], heirs[seed, 1]
            seed, best = -1, least[n]
            for heir in range(start, stop):
                distance = beyond(planes, max(plane[heir], -1 - plane[heir]), tips, n)
                if distance > least[n] and distance + (plane[heir] >= 0) * 1e9 > best:
                    seed, best = heir, distance + (plane[heir] >= 0) * 1e9
        if seed < 0:
            continue
        visible[0], seen_by[seed] = seed, n
        done, count, horizon = 0, 1, 0
        while done < count:
            for k in range(size):
                other = neighbours[visible[done], k]
                if seen_by[other] == n:
                    continue
                if beyond(planes, plane[other], tips, n) > resolution:
                    visible[count], seen_by[other] = other, n
                    count += 1
                else:
                    horizon += 1
            done += 1
        first, point = counts[0], counts[2]
        if first + horizon > room or counts[1] + horizon > len(planes) or point >= counts[3]:
            break
        mask = 63
        while mask < 2 * horizon * (size + 1):
            mask = 2 * mask + 1
        if mask >= len(keys):
            keys, found = np.empty(mask + 1, np.int64), np.empty(mask + 1, np.int64)
        for i in range(mask + 1):
            found[i] = -1

        for v in range(count):
            old = visible[v]
            outside = beyond(planes, plane[old], tips, n)
            for k in range(size):
                other = neighbours[old, k]
                if seen_by[other] == n:
                    continue
                new = counts[0]
                counts[0] += 1
                ridge = 0
                for j in range(size):
                    corners[new, j] = corners[old, j] if j != k else point
                    ridge += _hashed(corners[old, j]) if j != k else 0
                neighbours[new, k] = other
                for j in range(size):
                    if neighbours[other, j] == old:
                        neighbours[other, j] = new
                        break
                for j in range(size):
                    if j != k:
                        at = _slot(keys, found, mask, ridge - _hashed(corners[old, j]))
                        if found[at] >= 0:
                            mate, mate_slot = found[at] // size, found[at] % size
                            neighbours[new, j], neighbours[mate, mate_slot] = mate, new
                        found[at] = -2 if found[at] >= 0 else new * size + j
                inside = -beyond(planes, plane[other], tips, n)
                plane[new] = plane[other]
                if inside > resolution:
                    at = _slot(keys, found, mask, _hashed(-2 - plane[old] * len(planes) - plane[other]))
                    if found[at] < 0:
                        found[at] = fresh = counts[1]
                        counts[1] += 1
                        length = 0.0
                        for j in range(size + 1):
                            planes[fresh, j] = (
                                inside * planes[plane[old], j] + outside * planes[plane[other], j]
                            )
                            length += planes[fresh, j] * planes[fresh, j] if j < size else 0.0
                        for j in range(size + 1):
                            planes[fresh, j] /= np.sqrt(length)
                    plane[new] = found[at]
        for v in range(count):
            old = visible[v]
            plane[old], heirs[old, 0], heirs[old, 1] = -1 - plane[old], first, counts[0]
        counts[2] += 1
        taken[point - earlier] = n
    return taken[: counts[2] - earlier]


@compiled
def compact(mesh: Mesh, count: int, plane_count: int) -> tuple[Mesh, Ints]:
    """Without the buried ones among the first `count` simplices. Also the planes that are left."""
    corners, neighbours, plane, planes = mesh
    size, alive, used = corners.shape[1], 0, 0
    simplex_at, plane_at = np.empty(count, np.int64), np.zeros(plane_count, np.int64)
    for old in range(count):
        if plane[old] >= 0:
            used += 1 - plane_at[plane[old]]
            simplex_at[old], plane_at[plane[old]], alive = alive, 1, alive + 1
    left = Mesh(
        np.empty((alive, size), np.int64),
        np.empty((alive, size), np.int64),
        np.empty(alive, np.int64),
        np.empty((used, size + 1)),
    )
    kept, new = np.empty(used, np.int64), 0
    for old in range(plane_count):
        if plane_at[old]:
            for j in range(size + 1):
                left.planes[new, j] = planes[old, j]
            kept[new], plane_at[old], new = old, new, new + 1
    for old in range(count):
        if plane[old] >= 0:
            new = simplex_at[old]
            left.plane[new] = plane_at[plane[old]]
            for k in range(size):
                left.corners[new, k] = corners[old, k]
                left.neighbours[new, k] = simplex_at[neighbours[old, k]]
    return left, kept
