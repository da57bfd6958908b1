"""One period of a view, sampled around the days that are likely."""

import time
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.lp import LinearProgram
from gridseam.projection.effort import Effort
from gridseam.projection.frame import find_frame
from gridseam.projection.oracle import Answers, Oracle
from gridseam.projection.program import oracle_for

# What one period may spend on its oracle.
_MICROSECONDS = 5e5
# A period has up to four sets: two inner ones, an outer one, and its part of the schedules.
_SETS = 4


@dataclass(frozen=True, eq=False)
class Sampling:
    program: LinearProgram
    columns: Ints
    at_boundary: int  # how many of the columns are exports and angles
    points: Floats  # [day, column]
    prices: Floats  # at which each is a best response
    tangents: int  # for each column
    corners: int
    seed: tuple[int, ...]

    def __call__(self, effort: Effort) -> Answers:
        """The extremes, tangents near the points, and the corners of the faces that those touch."""
        start, rng = time.monotonic(), np.random.default_rng(self.seed)
        oracle, _ = oracle_for(self.program, self.columns, effort)
        frame, width = find_frame(oracle), len(self.columns)
        most = min(effort.max_numbers / _SETS / (2 * width + 3), _MICROSECONDS / oracle.effort)
        if effort.deadline_s is not None:
            each = (time.monotonic() - start) / len(frame.seen.points)
            most = min(most, (start + effort.deadline_s - time.monotonic()) / (each + 1e-6))
        scale = min(width, most / (self.tangents + self.corners))
        tangents, corners = int(scale * self.tangents), int(scale * self.corners)
        if tangents < 1 or not frame.rank:
            return frame.seen
        slopes = frame.scale[-1] / frame.scale[:-1]
        touched = self._touch(oracle, slopes, tangents, rng)
        normals = touched.halfspaces[:, :-1]
        a, b, c = rng.integers(tangents, size=(3, corners))
        steps = 10 ** rng.uniform(-2, 0, (corners, 1))
        directions = normals[a] + steps * (normals[b] - normals[c])
        directions[:, :-1] += 0.02 * steps * slopes * rng.normal(size=(corners, width))
        directions[:, -1] = 1.0
        return Answers.joined(frame.seen, touched, oracle.solve(directions))

    def _touch(self, oracle: Oracle, slopes: Floats, count: int, rng: np.random.Generator) -> Answers:
        """The days' own prices first. Then blends of them, each pulled towards a blend of the points."""
        points, prices = self.points, self.prices
        a, b, c, d = rng.integers(len(points), size=(4, count))
        a[: len(points)] = np.arange(len(points))[:count]
        blended = (np.arange(count) >= len(points))[:, None]
        targets = points[a] + blended * rng.uniform(size=(count, 1)) * (points[b] - points[c])
        paid = prices[a] + blended * rng.uniform(size=(count, 1)) ** 2 * (prices[d] - prices[a])
        strengths = 10 ** rng.uniform(-2, 0, (count, 2))
        pulls = blended * slopes * strengths[:, (np.arange(len(slopes)) >= self.at_boundary).astype(int)]
        return oracle.probe(np.column_stack([-paid, np.ones(count)]), pulls, targets)
