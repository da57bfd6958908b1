"""Unit cost curves, per hour, and their convex piecewise-linear form."""

import math
from dataclasses import dataclass
from itertools import pairwise

from gridseam.errors import InputError

# Published tables are rounded, so a slope may dip by this share of its size and still count as convex.
_CONVEXITY_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Polynomial:
    coefficients: tuple[float, ...]  # highest power first

    def at(self, output_mw: float) -> float:
        total = 0.0
        for coefficient in self.coefficients:
            total = total * output_mw + coefficient
        return total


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


def linearise(
    cost: Cost, min_mw: float, max_mw: float, segments: int
) -> tuple[list[float], list[float], float]:
    """Return breakpoints from min_mw to max_mw, the slopes between them, and the first line's cost at 0 MW.

    Raises InputError for a curve that no linear program can hold.
    """
    if min_mw == max_mw:
        return [min_mw, max_mw], [0.0], cost.at(min_mw)
    if isinstance(cost, Piecewise):
        inner = [point for point in cost.output_mw[1:-1] if min_mw < point < max_mw]
    elif any(cost.coefficients[:-2]):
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
