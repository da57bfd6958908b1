"""Small random programs, and their projections by brute force. No product code solves anything here."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from gridseam.lp import LinearProgram


def program_of(cost, lower, upper, matrix=(), row_lower=(), row_upper=(), offset=0.0):
    cost, lower, upper, row_lower, row_upper = (
        np.array(part, dtype=float) for part in (cost, lower, upper, row_lower, row_upper)
    )
    matrix = sparse.csr_array(np.array(matrix, dtype=float).reshape(len(row_lower), len(cost)))
    return LinearProgram(cost, lower, upper, matrix, row_lower, row_upper, offset)


def random_program(seed, width):
    """A feasible, bounded program. Odd seeds use small integers, which makes ties and degenerate corners."""
    random = np.random.default_rng([seed, width])
    columns, rows = width + random.integers(1, 4), random.integers(1, 5)

    def draw(*shape):
        return random.integers(-2, 3, shape).astype(float) if seed % 2 else random.normal(size=shape)

    matrix, cost, inside = draw(rows, columns), draw(columns), draw(columns)
    if seed % 5 == 0:
        matrix[:, -1] = matrix[:, -2]
    if seed % 7 == 0:
        matrix[-1] = matrix[0]
    lower, upper = inside - np.abs(draw(columns)), inside + np.abs(draw(columns))
    room = np.abs(draw(2, rows)) * (random.random(rows) > 0.3)
    room[0, random.random(rows) < 0.2] = np.inf
    level = matrix @ inside
    return program_of(cost, lower, upper, matrix, level - room[0], level + room[1], offset=seed)


def corners(program, width):
    """Every basic feasible point, as rows [first `width` columns..., cost]."""
    count = len(program.cost)
    both = np.vstack([np.eye(count), program.matrix.toarray()])
    rows = np.vstack([both, -both])
    sides = np.concatenate([program.upper, program.row_upper, -program.lower, -program.row_lower])
    rows, sides = rows[np.isfinite(sides)], sides[np.isfinite(sides)]
    chosen = np.array(list(combinations(range(len(rows)), count)))
    chosen = chosen[np.abs(np.linalg.det(rows[chosen])) > 1e-9]
    points = np.linalg.solve(rows[chosen], sides[chosen][:, :, None])[:, :, 0]
    points = points[(points @ rows.T <= sides + 1e-9).all(axis=1)]
    projected = np.column_stack([points[:, :width], points @ program.cost + program.offset])
    return projected[np.unique(projected.round(9), axis=0, return_index=True)[1]]


def distance(point, vertices, scale=1.0):
    """From a point to the hull of the vertices and all that lies above it."""
    offsets = ((vertices - point) / scale).T
    up = np.eye(len(point))[:, -1:]
    # The weights' sum is only pulled towards 1: the nearest point's direction does not depend on it.
    matrix = np.vstack([np.hstack([offsets, up]), np.append(np.ones(len(vertices)), 0.0)])
    weights = nnls(matrix, np.append(np.zeros(len(point)), 1.0), maxiter=100_000)[0]
    return np.linalg.norm(matrix[:-1] @ weights) / weights[:-1].sum()


def farthest(points, vertices, scale=1.0):
    return max(distance(point, vertices, scale) for point in points)


def ranges(vertices):
    spans = np.ptp(vertices, axis=0)
    return np.where(spans > 1e-9, spans, 1.0)
