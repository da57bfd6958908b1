"""Where the boxes go: on a ring if they are few and on a grid if not, with linked ones close together."""

import math
from functools import lru_cache
from itertools import combinations, permutations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from gridseam.core.arrays import Floats, Ints

MAX_ON_RING = 10

Pairs = tuple[tuple[int, int], ...]


@lru_cache(maxsize=32)
def centres(count: int, pairs: Pairs, room: tuple[float, float], box: tuple[float, float]) -> Floats:
    """Within `[0, room]`. On a grid, `room` is the step from one box to the next."""
    if count <= 2:
        return np.outer(np.arange(count), room)
    linked = np.zeros((count, count))
    for start, end in pairs:
        linked[start, end] = linked[end, start] = 1.0
    if count > MAX_ON_RING:
        slots = _grid(count)
        return np.asarray(slots[_assigned(slots, linked)] * room)
    order = _uncrossed(_assigned(_ring(count, 0.0), linked), pairs)
    turns = np.arange(4 * count) / (4 * count)
    options = [_stretched(_ring(count, turn)[order], room) for turn in turns]
    return max(options, key=lambda option: round(_clearance(option, linked, box)))


@lru_cache(maxsize=32)
def zigzag(count: int, pairs: Pairs, step: tuple[float, float]) -> Floats:
    """A few boxes down a narrow screen, left and right in turn. A link has a clear way to the next two."""

    def detours(slot: tuple[int, ...]) -> int:
        apart = [abs(slot[start] - slot[end]) for start, end in pairs]
        return sum(each if each <= 2 else 10 * each for each in apart)

    slots = np.array(min(permutations(range(count)), key=detours))
    return np.column_stack([slots % 2 * step[0] * (count > 2), slots * step[1]])


def _ring(count: int, turn: float) -> Floats:
    angles = 2 * math.pi * (np.arange(count) / count + turn)
    return np.column_stack([np.sin(angles), -np.cos(angles)])


def _grid(count: int) -> Floats:
    """Row by row, there and back, so that neighbours in the list are neighbours on the page."""
    width = min(math.ceil(math.sqrt(1.3 * count)), 7 + count // 50)
    row, column = np.divmod(np.arange(count), width)
    return np.column_stack([np.where(row % 2, width - 1 - column, column), row]).astype(float)


def _stretched(points: Floats, room: tuple[float, float]) -> Floats:
    extent = np.ptp(points, axis=0)
    wide = extent > 1e-6
    return np.where(wide, (points - points.min(axis=0)) / np.where(wide, extent, 1.0), 0.5) * room


def _clearance(points: Floats, linked: Floats, box: tuple[float, float]) -> float:
    """The least free stretch between two boxes. Linked ones need more of it, for their label."""
    apart = np.abs(points[:, None] - points[None]) - box
    gaps = (apart * [1.0, 1.6]).max(axis=2) + 130 * (1 - linked) + 1e6 * np.eye(len(points))
    overlap = (apart.max(axis=2) < 8) & ~np.eye(len(points), dtype=bool)
    return float(gaps.min() - 1e3 * overlap.sum())


def _assigned(slots: Floats, linked: Floats) -> Ints:
    """A slot for each box: along a walk through the links, then by swaps that shorten them."""
    graph, walk = sparse.csr_array(linked), dict[int, None]()
    for start in range(len(linked)):
        if start not in walk:
            walk |= dict.fromkeys(depth_first_order(graph, start, directed=False)[0].tolist())
    slot = np.argsort(list(walk))
    lengths = np.linalg.norm(slots[:, None] - slots[None], axis=2) ** 1.5
    for _ in range(4 * len(linked)):
        between = lengths[np.ix_(slot, slot)]
        moved = linked @ between  # [i, j]: the length of i's links, were it in j's place
        change = moved + moved.T - moved.diagonal() - moved.diagonal()[:, None] + 2 * linked * between
        first, second = np.unravel_index(change.argmin(), change.shape)
        if change[first, second] > -1e-9:
            break
        slot[[first, second]] = slot[[second, first]]
    return slot


def _uncrossed(slot: Ints, pairs: Pairs) -> Ints:
    """Move one box at a time to another place in the ring, while fewer links cross for it."""

    def crossings(ring: list[int]) -> int:
        chords = [sorted((ring.index(start), ring.index(end))) for start, end in pairs]
        return sum(a < c < b < d or c < a < d < b for (a, b), (c, d) in combinations(chords, 2))

    def moved(ring: list[int], source: int, target: int) -> list[int]:
        rest = ring[:source] + ring[source + 1 :]
        return [*rest[:target], ring[source], *rest[target:]]

    ring = np.argsort(slot).tolist()
    while crossings(ring):
        best = min((moved(ring, *move) for move in permutations(range(len(ring)), 2)), key=crossings)
        if crossings(best) >= crossings(ring):
            break
        ring = best
    return np.argsort(ring)
