"""Comparing projections by their support functions: the least of `direction @ point`, in many directions."""

import numpy as np

from benchmarks.baselines.problem import Oracle, Problem
from gridseam.core.arrays import Floats


def probing_directions(problem: Problem, vertices: Floats, count: int) -> Floats:
    """Rows of length 1 when each axis is divided by its range, so that differences are shares of a range.

    Half are uniform. The others are boundary prices around one of the program's own prices, because that
    is where most vertices lie, and where rounds clear.
    """
    random, width = np.random.default_rng(0), len(problem.columns)
    span = np.ptp(vertices, axis=0)
    span[span == 0] = 1.0
    scaled = random.normal(size=(count, width + 1))
    scaled[:, -1] = np.abs(scaled[:, -1])
    costs, half = problem.program.cost, count // 2
    level = random.choice(np.unique(costs), (half, 1))
    spread = np.abs(costs).max() * 10 ** random.uniform(-4, 0, (half, 1))
    scaled[:half] = np.column_stack([-level - spread * scaled[:half, :-1], np.ones(half)]) * span
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    return np.asarray(scaled / span)


def support(shape: Floats | Problem, directions: Floats) -> Floats:
    """Of a list of vertices, or by one solve for each direction, of a program."""
    if isinstance(shape, Problem):
        oracle = Oracle(shape)
        return np.array([direction @ oracle.lowest(direction) for direction in directions])
    return np.array([(shape @ direction).min() for direction in directions])
