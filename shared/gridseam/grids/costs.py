"""Unit cost curves, per hour, and their convex piecewise-linear form."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridseam.core.errors import InputError

# Published tables are rounded, so a slope may dip by this share of its size and still count as convex.
_CONVEXITY_TOLERANCE = 1e-4
_NEAREST = 100  # the finest chord is about this many times narrower than the even ones
_FINER = 4
_FAR = 1000.0  # an unlimited range ends at this many times the reach


@dataclass(frozen=True)
class Polynomial:
    coefficients: tuple[float, ...]  # highest power first

    def at(self, output_mw: float) -> float:
        total = 0.0
        for coefficient in self.coefficients:
            total = total * output_mw + coefficient
        return total

    def sag(self, left_mw: float, right_mw: float) -> float:
        """How far the curve can lie below its chord between two outputs."""
        if left_mw == right_mw:
            return 0.0
        slope = (self.at(right_mw) - self.at(left_mw)) / (right_mw - left_mw)
        parallel = np.roots(np.polysub(np.polyder(self.coefficients), [slope])).real.clip(left_mw, right_mw)
        gaps = [self.at(left_mw) + slope * (point - left_mw) - self.at(point) for point in parallel.tolist()]
        return float(max([0.0, *gaps]))


@dataclass(frozen=True)
class Piecewise:
    """Two or more points of rising output. The end segments extend."""

    output_mw: tuple[float, ...]
    cost: tuple[float, ...]

    def at(self, output_mw: float) -> float:
        i = sum(point <= output_mw for point in self.output_mw[1:-1])
        slope = (self.cost[i + 1] - self.cost[i]) / (self.output_mw[i + 1] - self.output_mw[i])
        return self.cost[i] + slope * (output_mw - self.output_mw[i])


Cost = Polynomial | Piecewise


def is_curved(cost: Cost | None) -> bool:
    return isinstance(cost, Polynomial) and any(cost.coefficients[:-2])


def linearise(
    cost: Cost, min_mw: float, max_mw: float, segments: int, reach: tuple[float, float] | None = None
) -> tuple[list[float], list[float], float]:
    """Return breakpoints from min_mw to max_mw, the slopes between them, and the first line's cost at 0 MW.

    A curve gets `segments` chords of equal width, or those of `_graded` where only `reach` is in use.
    Raises InputError for a curve that no linear program can hold.
    """
    if min_mw == max_mw:
        return [min_mw, max_mw], [0.0], cost.at(min_mw)
    if isinstance(cost, Piecewise):
        inner = [point for point in cost.output_mw[1:-1] if min_mw < point < max_mw]
    elif is_curved(cost) and reach:
        min_mw, *inner, max_mw = _graded(min_mw, max_mw, reach, segments)
    elif is_curved(cost):
        if not math.isfinite(max_mw - min_mw):
            raise InputError("a curved cost needs finite output limits: set Pmin and Pmax")
        inner = [min_mw + (max_mw - min_mw) * i / segments for i in range(1, segments)]
    else:
        return [min_mw, max_mw], [cost.coefficients[-2] if len(cost.coefficients) > 1 else 0.0], cost.at(0.0)
    known = inner or [point for point in (min_mw, max_mw) if math.isfinite(point)] or [0.0]
    first = min_mw if math.isfinite(min_mw) else known[0] - 1.0
    last = max_mw if math.isfinite(max_mw) else known[-1] + 1.0
    points = [(point, cost.at(point)) for point in (first, *inner, last)]
    slopes = [(c1 - c0) / (p1 - p0) for (p0, c0), (p1, c1) in pairwise(points)]
    for point, (left, right) in zip(inner, pairwise(slopes), strict=True):
        if right < left - _CONVEXITY_TOLERANCE * max(1.0, abs(left)):
            raise InputError(
                f"its cost is not convex: the slope falls from {left:g} to {right:g} at {point:g} MW; "
                "give it marginal costs that do not fall"
            )
    return [min_mw, *inner, max_mw], slopes, points[0][1] - slopes[0] * first


def _graded(min_mw: float, max_mw: float, reach: tuple[float, float], segments: int) -> list[float]:
    """Breakpoints that are close within the reach, and twice as far apart with each step beyond it.

    Towards 0 MW they get closer still: one unit of many may well deliver a small part of its reach.
    """
    span, count = reach[1] - reach[0], _FINER * segments
    low = min_mw if math.isfinite(min_mw) else reach[0] - _FAR * span
    high = max_mw if math.isfinite(max_mw) else reach[1] + _FAR * span
    beyond = span / segments * 2.0 ** np.arange(math.log2(_FAR * segments))
    origin, ratio = min(max(0.0, reach[0]), reach[1]), 1 + 1 / segments
    near = span / _FINER * ratio ** -np.arange(math.log(_NEAREST, ratio))
    even, near = np.linspace(*reach, count + 1), np.r_[origin - near, origin, origin + near]
    even = even[np.abs(even - origin) > span / _FINER + span / count / 2]
    within = np.r_[near[(near > reach[0] + 1e-6 * span) & (near < reach[1] - 1e-6 * span)], even, reach]
    points = np.unique(np.r_[reach[0] - beyond, within, reach[1] + beyond])
    margin = 1e-6 * span
    return [low, *points[(points > low + margin) & (points < high - margin)].tolist(), high]
