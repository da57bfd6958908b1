"""The diagram in pixels: links that keep clear of other boxes, and labels that keep clear of each other."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridseam.core.arrays import Floats
from gridseam_pages.diagram.graph import Box, DiagramEdge, graph_of
from gridseam_pages.diagram.layout import MAX_ON_RING, centres, zigzag
from gridseam_pages.exchange import Exchange

MAX_BOXES = 150

_MARGIN = 14
_STEPS = np.linspace(0, 1, 81)[:, None]
_BENDS = (0, 50, -50, 90, -90, 130, -130)
_LABEL_PLACES = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74)

Screen = Literal["wide", "narrow", "any"]
Size = tuple[float, float]


@dataclass(frozen=True)
class Route:
    link: DiagramEdge
    path: str
    arrow: str
    """The transform that puts an arrowhead on the receiving box."""

    label: Size
    label_size: Size


@dataclass(frozen=True)
class Drawing:
    screen: Screen
    view: tuple[int, int, int, int]
    box: Size
    compact: bool
    boxes: list[tuple[Box, float, float]]
    routes: list[Route]


def draw(exchange: Exchange, period: int, tiers: Collection[str] = ()) -> list[Drawing]:
    """One drawing for wide screens and one for narrow, or one that scrolls, or none past `MAX_BOXES`."""
    boxes, links = graph_of(exchange, period, tiers)
    count = len(boxes)
    if count > MAX_BOXES:
        return []
    pairs = tuple(sorted((min(link.ends), max(link.ends)) for link in links))
    if count > MAX_ON_RING:
        small = (104.0, 44.0)
        return [_drawing("any", boxes, links, centres(count, pairs, (180, 124), small), small)]
    box = (156.0, 86.0)
    if count > 6:
        return [_drawing("any", boxes, links, centres(count, pairs, (900, 60.0 * count), box), box)]
    room = (440, 0) if count < 3 else (520, 230) if count < 5 else (660, 380)
    return [
        _drawing("wide", boxes, links, centres(count, pairs, room, box), box),
        _drawing("narrow", boxes, links, zigzag(count, pairs, (176, 180)), box),
    ]


def _drawing(
    screen: Screen, boxes: list[Box], links: list[DiagramEdge], places: Floats, box: Size
) -> Drawing:
    compact = len(boxes) > MAX_ON_RING
    taken = [(*place, *box) for place in places]
    curves = [_curve(places, link.ends, box) for link in links]
    routes = []
    for link, curve in sorted(zip(links, curves, strict=True), key=lambda pair: _length(pair[1])):
        letters = max(len(link.power), len(link.remark) - 1)
        size = (6.2 * letters + 10, 28.0) if compact else (7.2 * letters + 26, 38.0)
        options = [curve[round(share * (len(curve) - 1))] for share in _LABEL_PLACES]
        others = np.vstack([np.full((1, 2), np.inf), *(other for other in curves if other is not curve)])
        label = min(options, key=lambda at: _crowding(at, size, np.array(taken), others))
        taken.append((*label, *size))
        (dx, dy), (x, y) = curve[-1] - curve[-3], curve[-1]
        arrow = f"translate({x:.1f} {y:.1f}) rotate({math.degrees(math.atan2(dy, dx)):.0f})"
        shaft = curve[np.linalg.norm(curve - curve[-1], axis=1) > 7] if link.flows else curve
        corners = np.vstack([shaft[:: max(len(shaft) // 12, 1)], shaft[-1:]])
        path = "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in corners)
        routes.append(Route(link, path, arrow, (round(label[0]), round(label[1])), size))
    areas = np.array(taken)
    reach = np.vstack([areas[:, :2] - areas[:, 2:] / 2, areas[:, :2] + areas[:, 2:] / 2, *curves])
    (left, top), (width, height) = reach.min(axis=0) - _MARGIN, np.ptp(reach, axis=0) + 2 * _MARGIN
    placed = [(each, round(x), round(y)) for each, (x, y) in zip(boxes, places.tolist(), strict=True)]
    return Drawing(
        screen, (round(left), round(top), round(width), round(height)), box, compact, placed, routes
    )


def _curve(places: Floats, ends: tuple[int, int], box: Size) -> Floats:
    """From the edge of one box to the edge of the other. It is the same curve whichever way power flows."""
    start, end = places[min(ends)], places[max(ends)]
    side = np.array([start[1] - end[1], end[0] - start[0]]) / np.linalg.norm(end - start)
    others, half = np.delete(places, ends, axis=0), np.array(box) / 2

    def bent(bend: float) -> Floats:
        return np.asarray(start + _STEPS * (end - start) + 4 * _STEPS * (1 - _STEPS) * bend * side * 0.8)

    def hidden(bend: float) -> int:
        return int((np.abs(bent(bend)[:, None] - others) < half + 6).all(axis=2).sum())

    curve = bent(0 if not hidden(0) else min(_BENDS, key=hidden))
    # How far out of the nearer box each point lies, where 1 is on its edge.
    out = (np.abs(curve[:, None] - [start, end]) / (half + 1)).max(axis=2).min(axis=1)
    first, last = np.flatnonzero(out > 1)[[0, -1]]
    rims = [
        curve[i] + (curve[j] - curve[i]) * (out[i] - 1) / (out[i] - out[j])
        for i, j in ((first, first - 1), (last, last + 1))
    ]
    curve = np.vstack([rims[0], curve[first : last + 1], rims[1]])
    return curve if ends[0] < ends[1] else curve[::-1]


def _length(curve: Floats) -> float:
    return round(float(np.linalg.norm(curve[-1] - curve[0])))


def _crowding(at: Floats, size: Size, taken: Floats, curves: Floats) -> float:
    overlaps = ((taken[:, 2:] + size) / 2 + 4 - np.abs(taken[:, :2] - at)).clip(min=0).prod(axis=1).sum()
    return float(overlaps + 100 * (np.abs(curves - at) < np.array(size) / 2).all(axis=1).any())
