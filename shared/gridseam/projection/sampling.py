"""A projection without a hull, for any dimension.

A probe pulls the model towards a likely exchange. Its answer gives the true prices there: the normal of
a face. Tiny changes of that normal then give the corners of that face, and half-spaces through them. The
normal itself is one of the model's marginal costs, so it is never sent.
"""

import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.projection.enumeration import in_order
from gridseam.projection.frame import Frame
from gridseam.projection.oracle import Answers, Oracle
from gridseam.projection.prior import Prior
from gridseam.projection.result import Projection

_VERTEX_SHARE = 0.7  # of the numbers, unless the half-spaces leave more
_EARLIER_SHARE = 0.4
_CORNERS_PER_PROBE = 4
_ASIDE = 1e-3  # how far an anchor's half-space is turned from its own normal
_BATCHES = 16
_BATCH_MICROSECONDS = 3e5


@dataclass(frozen=True, eq=False)
class Hints:
    """Where the answer is expected. Rows run over the coordinates, with NaN where nothing is known."""

    points: Floats
    prices: Floats
    earlier: Projection | None = None
    """Of this very program. What it holds near the focus is kept."""

    @classmethod
    def none(cls, width: int) -> "Hints":
        return cls(np.empty((0, width)), np.empty((0, width)))

    @property
    def seed(self) -> int:
        """Each stage of a refinement draws anew."""
        before = b"" if self.earlier is None else self.earlier.vertices.tobytes()
        return zlib.crc32(before)


def anchors(oracle: Oracle, frame: Frame, prior: Prior, focus: Hints) -> Answers:
    """What every inexact set holds: standing alone, the focus, and the best response to its prices."""
    alone = np.where(prior.flat(np.ones(1)) > 0, 0.0, np.nan)
    targets = np.vstack([alone, focus.points])
    strength = 1e3 * max(frame.scale[-1], np.abs(prior.levels).max() * frame.scale[prior.powers].max())
    pulls = np.where(np.isnan(targets), 0.0, strength / frame.scale[:-1])
    near = oracle.probe(_directions(np.zeros_like(targets)), pulls, np.nan_to_num(targets))
    prices = np.nan_to_num(focus.prices[~np.isnan(focus.prices).all(axis=1)])
    normals = -near.halfspaces[:, :-2]
    beside = oracle.solve(_directions(normals + prior.noise(_ASIDE * prior.magnitudes(normals))))
    return Answers.joined(Answers(near.points, beside.halfspaces), oracle.solve(_directions(prices)))


def sample(
    oracle: Oracle,
    frame: Frame,
    prior: Prior,
    focus: Hints,
    max_numbers: int,
    deadline: float,
    spare: Answers | None = None,
) -> Projection:
    """Until the numbers are used up, the set has no more to show, or the deadline comes.

    `spare` holds answers found before. They fill what room the samples leave.
    """
    width = len(frame.scale) - 1
    vertices, halfspaces = _Distinct(frame), _Distinct(frame)
    first = Answers.joined(anchors(oracle, frame, prior, focus), frame.seen)
    vertices.add(first.points)
    halfspaces.add(first.halfspaces)
    least_vertices, least_halfspaces = vertices.count, halfspaces.count
    if focus.earlier is not None:
        kept = _near_focus(focus, focus.earlier, int(_EARLIER_SHARE * max_numbers) // (2 * width + 3))
        vertices.add(kept.points)
        halfspaces.add(kept.halfspaces)

    wanted = int(_VERTEX_SHARE * max_numbers) // (width + 1)
    directions = min(3 * wanted, int(1000 * frame.rank**1.6))
    batch = max(20, min(directions // _BATCHES, int(_BATCH_MICROSECONDS / oracle.effort)))
    if time.monotonic() < deadline:
        halfspaces.add(oracle.solve(_directions(prior.flat(prior.ladder(wanted // 8)))).halfspaces)
    for done in range(0, directions, batch):
        if time.monotonic() > deadline or vertices.count >= wanted:
            break
        for answers in _explore(oracle, frame, prior, focus, batch, focused=done // batch % 3 != 1):
            vertices.add(answers.points)
            halfspaces.add(answers.halfspaces)
    # A set with few vertices has room for those that only heavy congestion elsewhere would call for.
    for _ in range(_BATCHES // 4):
        if time.monotonic() > deadline or vertices.count >= wanted // 4:
            break
        vertices.add(oracle.solve(_directions(_far_out(prior, batch))).points)
    if spare is not None:
        vertices.add(spare.points)
        halfspaces.add(spare.halfspaces)

    room = max_numbers - min(vertices.count, wanted) * (width + 1)
    cuts = halfspaces.first(max(least_halfspaces, room // (width + 2)))
    points = vertices.first(max(least_vertices, (max_numbers - cuts.size) // (width + 1)))
    return Projection(in_order(points), cuts[np.lexsort(cuts.T[::-1])] + 0.0, False, None)


def _explore(
    oracle: Oracle, frame: Frame, prior: Prior, focus: Hints, count: int, *, focused: bool
) -> Iterator[Answers]:
    """One batch: its probes, then the corners around them. It stays broad if there is no focus."""
    probes = count // _CORNERS_PER_PROBE
    focused = focused and len(focus.points) > 0
    if focused:
        prices, targets = _around(frame, prior, focus, probes)
    else:
        prices = prior.flat(np.sort(prior.energy_prices(probes), axis=0))
        prices += prior.tilts(prior.magnitudes(prices) * prior.sizes(probes, 3e-3, 0.5))
        noise = prior.noise(prior.magnitudes(prices) * prior.sizes(probes, 1e-3, 0.1))
        responses = oracle.solve(_directions(prices + noise)).points
        targets = prior.with_less_wheeling(responses)
        yield Answers(responses[::2], np.empty((0, len(frame.scale) + 1)))
    pulls = prior.flat(prior.magnitudes(prices) * prior.sizes(probes, 3e-3 if focused else 0.1, 2.0))
    probed = oracle.probe(_directions(prices), pulls, targets)
    if focused:
        yield Answers(probed.points, probed.halfspaces[:0])

    prices = np.repeat(-probed.halfspaces[:, :-2], _CORNERS_PER_PROBE - 1, axis=0)
    wide = prior.random.random((len(prices), 1)) < 0.15
    sizes = prior.sizes(len(prices), 1e-4, 1e-2) * np.where(wide, 30.0, 1.0)
    prices += prior.noise(prior.magnitudes(prices) * sizes)
    if not focused:
        prices = np.vstack([prices, prior.anywhere(count // 30 + 1)])
    corners = oracle.solve(_directions(prices))
    yield Answers(corners.points, corners.halfspaces[:: 1 if focused else 2])


def _far_out(prior: Prior, count: int) -> Floats:
    prices = prior.flat(prior.energy_prices(count // 2))
    sizes = prior.magnitudes(prices) * prior.sizes(len(prices), 0.5, 20.0)
    return np.vstack([prices + prior.tilts(sizes) + prior.noise(sizes), prior.anywhere(count // 2)])


def _around(frame: Frame, prior: Prior, focus: Hints, count: int) -> tuple[Floats, Floats]:
    """Prices and targets near the focus, at distances of every size."""
    # The first focus is where the last round cleared; any others are guesses at where this one will.
    which = np.sort(prior.random.integers(-len(focus.points), len(focus.points), count).clip(min=0))
    prices, targets = focus.prices[which], np.nan_to_num(focus.points[which])
    unknown = np.isnan(prices[:, prior.powers]).any(axis=1, keepdims=True)
    prices = np.where(unknown, prior.flat(prior.energy_prices(count)), np.nan_to_num(prices))
    distances = prior.sizes(count, 3e-3, 0.2)
    moves = prior.magnitudes(prices) * distances
    prices += prior.flat(moves * prior.random.normal(size=moves.shape))
    prices += prior.tilts(moves * prior.sizes(count, 0.03, 1.0))
    reach = np.minimum(frame.scale[:-1] / 2, 4 * np.abs(targets[:, prior.powers]).max(axis=1, keepdims=True))
    reach = np.where(reach > 0, reach, frame.scale[:-1] / 2)
    return prices, targets + distances * reach * prior.random.normal(size=targets.shape)


def _near_focus(focus: Hints, earlier: Projection, count: int) -> Answers:
    """The vertices that earn most at the focus's prices, and the half-spaces tightest at its points."""
    vertices, halfspaces = earlier.vertices, earlier.halfspaces
    losses = vertices @ _directions(np.nan_to_num(focus.prices)).T
    weights = halfspaces[:, -2:-1]
    heights = halfspaces[:, -1:] - halfspaces[:, :-2] @ np.nan_to_num(focus.points).T
    # A wall has no height: it matters if the point is on it.
    on_wall = heights > -1e-7 * (1e-3 + np.abs(halfspaces[:, -1:]))
    depths = np.divide(-heights, weights, out=np.where(on_wall, -np.inf, np.inf), where=weights > 0)
    return Answers(vertices[_best(losses, count)], halfspaces[_best(depths, count)])


def _best(scores: Floats, count: int) -> Ints:
    """The rows that rank lowest in any column."""
    ranks = np.argsort(np.argsort(scores, axis=0, kind="stable"), axis=0).min(axis=1, initial=len(scores))
    return np.argsort(ranks, kind="stable")[:count]


def _directions(prices: Floats) -> Floats:
    return np.column_stack([-prices, np.ones(len(prices))])


class _Distinct:
    """Points, or half-spaces, in the order of their first arrival."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self.count = frame, 0
        self._mix = np.random.default_rng(0).uniform(0.5, 1.5, len(frame.scale))
        self._seen: set[float] = set()
        self._parts: list[Floats] = []

    def add(self, rows: Floats) -> None:
        frame = self._frame
        if rows.shape[1] == len(frame.scale):
            local = (rows - frame.centre) / frame.scale
        else:
            local = rows[:, :-1] * frame.scale
            local /= np.abs(local).max(axis=1, keepdims=True)
        fresh = []
        for i, key in enumerate(np.round(local @ self._mix, 10).tolist()):
            if key not in self._seen:
                self._seen.add(key)
                fresh.append(i)
        self._parts.append(rows[fresh])
        self.count += len(fresh)

    def first(self, count: int) -> Floats:
        return np.vstack(self._parts)[:count]
