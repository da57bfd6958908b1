"""What a hull still lacks: its error, where to look next, and which of its points are vertices."""

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.projection.compiled import compiled
from gridseam.projection.hull import Mesh, beyond

# In a tour, a plane's place counts more than its normal: the simplex's steps follow the way between points.
_PLACE_WEIGHT = 3.0


@compiled
def worst(
    mesh: Mesh, tips: Floats, bounds: Floats, tolerance: float, resolution: float
) -> tuple[Ints, Floats, int]:
    """For each plane that errs by more than the tolerance, its worst simplex.

    Also by plane, how far outside its tip must still be to count. And how many planes are true facets.
    """
    _, _, plane, planes = mesh
    seeds, least = np.empty(len(planes), np.int64), np.empty(len(planes))
    for own in range(len(planes)):
        seeds[own] = -1
    for simplex in range(len(plane)):
        if seeds[plane[simplex]] < 0 or bounds[simplex] > bounds[seeds[plane[simplex]]]:
            seeds[plane[simplex]] = simplex
    count = facets = 0
    for own in range(len(planes)):
        outside, seed = beyond(planes, own, tips, own), seeds[own]
        facets += outside <= resolution
        if outside > resolution and bounds[seed] > tolerance:
            least[own] = max(resolution, outside * tolerance / bounds[seed])
            seeds[count], count = seed, count + 1
    return seeds[:count], least, facets


@compiled
def errors(
    mesh: Mesh, points: Floats, floors: Floats, lowest: float, highest: float, resolution: float
) -> tuple[Floats, float, float]:
    """Bound how far the true set reaches past each simplex. Also the largest bound, and depth of a plane.

    The true set has `a @ y >= floor`, and is known to have costs from `lowest` to `highest`. A ray from the
    eye, inside the hull and above every point, leaves the hull through some simplex, and the true set at
    most depth / height times its length later.
    """
    corners, _, plane, planes = mesh
    size, largest, deepest = corners.shape[1], 0.0, 0.0
    eye, distances, bounds = np.zeros(size), np.zeros(len(points)), np.empty(len(corners))
    for point in range(1, len(points)):
        highest = max(highest, points[point, size - 1])
        for j in range(size):
            eye[j] += points[point, j] / (len(points) - 1)
    span = highest - lowest if highest - lowest > 10 * resolution else 1.0
    eye[size - 1] = highest + 0.1 * span
    for point in range(1, len(points)):
        for j in range(size):
            offset = (points[point, j] - eye[j]) / (span if j == size - 1 else 1.0)
            distances[point] += offset * offset
        distances[point] = np.sqrt(distances[point])
    for simplex in range(len(corners)):
        own = plane[simplex]
        top, reach = -np.inf, 0.0
        for k in range(size):
            point = corners[simplex, k]
            if point > 0:
                top, reach = max(top, -beyond(planes, own, points, point)), max(reach, distances[point])
        depth = max(top + planes[own, size] - floors[own], 0.0)
        height = -planes[own, size] - top
        for j in range(size):
            height += planes[own, j] * eye[j]
        bounds[simplex] = depth / height * reach if height > 0 else np.inf
        largest, deepest = max(largest, bounds[simplex]), max(deepest, depth)
    return bounds, largest, deepest


@compiled
def raise_ranks(mesh: Mesh, spans: Floats, ranks: Ints, least: float) -> None:
    """Count the independent planes that meet at each point. With fewer than its dimension, it is no vertex.

    `spans` holds an orthonormal basis of those counted so far. A plane counts if more than `least` is left.
    """
    corners, _, plane, planes = mesh
    size = corners.shape[1]
    for simplex in range(len(corners)):
        for k in range(size):
            point = corners[simplex, k]
            rank = ranks[point]
            if rank == size:
                continue
            for j in range(size):
                spans[point, rank, j] = planes[plane[simplex], j]
            length = 1.0
            for i in range(2 * rank):
                axis, along, length = i if i < rank else i - rank, 0.0, 0.0
                for j in range(size):
                    along += spans[point, axis, j] * spans[point, rank, j]
                for j in range(size):
                    spans[point, rank, j] -= along * spans[point, axis, j]
                    length += spans[point, rank, j] * spans[point, rank, j]
                if length <= least * least:
                    break
            if length > least * least:
                for j in range(size):
                    spans[point, rank, j] /= np.sqrt(length)
                ranks[point] += 1


@compiled
def tour(mesh: Mesh, points: Floats, known: int) -> Ints:
    """The planes after the `known` ones, with neighbours together: each is then few pivots from the last.

    Halve them across their widest axis, again and again, and begin with the half where the tour stands.
    """
    corners, _, plane, planes = mesh
    count, size = len(planes) - known, corners.shape[1]
    places, order, ends = (
        np.empty((count, 2 * size)),
        np.empty(count, np.int64),
        np.empty(count + 1, np.int64),
    )
    for simplex in range(len(plane)):
        own = plane[simplex] - known
        for j in range(size if own >= 0 else 0):
            places[own, j] = planes[own + known, j]
            places[own, size + j] = _PLACE_WEIGHT * points[corners[simplex, 0], j] if j < size - 1 else 0.0
            order[own] = own
    start, depth, ends[0] = 0, 0, count
    while depth >= 0:
        stop, axis, widest, middle = ends[depth], 0, 0.0, 0.0
        for j in range(2 * size - 1 if stop - start > 1 else 0):
            low = high = places[order[start], j]
            for i in range(start + 1, stop):
                low, high = min(low, places[order[i], j]), max(high, places[order[i], j])
            if high - low > widest:
                axis, widest, middle = j, high - low, (low + high) / 2
        if not widest > 1e-9:
            start, depth = stop, depth - 1
            continue
        side, half = places[order[max(start - 1, 0)], axis] < middle, start
        for i in range(start, stop):
            if (places[order[i], axis] < middle) == side:
                order[i], order[half], half = order[half], order[i], half + 1
        depth += 1
        ends[depth] = half
    return order
