"""What is drawn of an offer, against a linear program over all its vertices."""

import itertools
import time

import numpy as np
import pytest
from scipy.optimize import linprog

from gridseam_pages.shapes.body import MAX_POINTS, body_of
from gridseam_pages.shapes.curve import cost_on, lower_curve
from gridseam_pages.shapes.vertex_set import VertexSet

AMPLE_S = 600


def least_cost(vertices, fixed):
    rows = np.vstack([vertices[:, list(fixed)].T, np.ones(len(vertices))])
    found = linprog(vertices[:, -1], A_eq=rows, b_eq=[*fixed.values(), 1.0])
    return found.fun if found.status == 0 else None


def slice_of(points, fixed, budget_s=AMPLE_S):
    return VertexSet(points).seen([[0], [1]], fixed, budget_s)


def bowl(rng, count, dimensions, scales=1.0):
    x = rng.uniform(-1, 1, (count, dimensions))
    cost = 5e4 + 1e4 * ((x**2).sum(axis=1) + x[:, 0] + rng.exponential(0.1, count))
    return np.column_stack([x * scales, cost])


@pytest.mark.parametrize("seed", range(4))
def test_the_curve_is_the_least_cost_of_each_export(seed):
    rng = np.random.default_rng(seed)
    points = bowl(rng, 60, 1, 500).round(-1)  # with ties in both columns
    curve = lower_curve(points)
    for x in rng.uniform(-520, 520, 10):
        assert cost_on(curve, x) == pytest.approx(least_cost(points, {0: x}))


def test_rounding_makes_no_cliff_at_the_end_of_a_curve():
    curve = lower_curve(np.array([[0.0, 5.0], [100.0, 7.0], [100.0 + 1e-12, 900.0]]))
    assert curve.tolist() == [[0, 5], [100, 7]]


@pytest.mark.parametrize("scales", [(500, 500), (1e4, 0.01)])
@pytest.mark.parametrize("seed", range(3))
def test_the_polytope_is_the_least_cost_of_each_pair(seed, scales):
    rng = np.random.default_rng(seed)
    points = bowl(rng, 150, 2, scales)
    body = body_of(points)
    for x, y in rng.dirichlet(np.full(150, 0.02), 10) @ points[:, :2]:
        assert body.cost_at(x, y) == pytest.approx(least_cost(points, {0: x, 1: y}))
    assert body.cost_at(1.1 * scales[0], 0) is None


def test_a_polytope_of_one_cost_keeps_its_floor():
    body = body_of(np.array([[0, 0, 7], [1, 0, 7], [0, 1, 7], [1, 1, 7.0]]))
    assert (len(body.floor), len(body.outline), body.cost_at(0.3, 0.6)) == (2, 4, pytest.approx(7))


@pytest.mark.parametrize("along", [(1, -2), (0, 1), (1, 0)])
def test_a_flat_offer_is_a_curve_in_space(along):
    curve = bowl(np.random.default_rng(0), 40, 1, 100)
    body = body_of(np.column_stack([curve[:, :1] * along + 30, curve[:, 1]]))
    assert body.is_flat
    assert body.cost_at(*(np.multiply(along, 12.5) + 30)) == pytest.approx(least_cost(curve, {0: 12.5}))
    assert body.cost_at(55, 55) is None


def test_one_point_stays_one_point():
    body = body_of(np.array([[3.0, 4.0, 9.0], [3.0, 4.0 + 1e-13, 8.0]]))
    assert body.outline.shape == (1, 2)
    assert (body.cost_at(3, 4), body.cost_at(3, 5)) == (8, None)


def test_a_large_offer_is_thinned_from_inside_and_keeps_its_region():
    x = np.random.default_rng(0).uniform(-1, 1, (40_000, 2))
    x[:4] = [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    body = body_of(np.column_stack([x, (x**2).sum(axis=1)]))
    assert body.thinned
    assert len(body.points) <= MAX_POINTS + len(body.outline)
    assert sorted(body.outline.tolist()) == x[:4].tolist()
    for at in x[100:120] * 0.9:
        assert 0 <= body.cost_at(*at) - at @ at < 0.01


@pytest.mark.parametrize(("seed", "dimensions"), [(0, 3), (1, 3), (2, 5)])
def test_a_slice_is_the_least_cost_with_the_others_fixed(seed, dimensions):
    rng = np.random.default_rng(seed)
    points = bowl(rng, 80, dimensions, 300)
    fixed = dict.fromkeys(range(2, dimensions), 40.0)
    found = slice_of(points, fixed)
    body = body_of(found.points)
    assert found.complete
    for x, y in rng.dirichlet(np.ones(len(body.outline)), 8) @ body.outline:
        assert -1e-3 <= body.cost_at(x, y) - least_cost(points, fixed | {0: x, 1: y}) <= 100
    centre = body.outline.mean(axis=0)
    for x, y in (centre + 1.05 * (body.outline - centre))[::4]:
        assert least_cost(points, fixed | {0: x, 1: y}) is None


def test_a_slice_that_misses_the_offer_is_none_and_one_through_a_corner_is_a_point():
    points = bowl(np.random.default_rng(0), 50, 3, 300)
    assert slice_of(points, {2: 301.0}) is None
    corner = points[points[:, 2].argmax()]
    assert body_of(slice_of(points, {2: corner[2]}).points).points == pytest.approx(corner[None, [0, 1, 3]])


def test_a_slice_that_runs_out_of_time_says_so_and_lies_inside_the_offer(monkeypatch):
    points, fixed = bowl(np.random.default_rng(0), 200, 3, 300), {2: 40.0}
    monkeypatch.setattr(time, "thread_time", itertools.count().__next__)  # a second for each look
    whole, hurried = slice_of(points, fixed, 10**6), slice_of(points, fixed, 20)
    assert (whole.complete, hurried.complete) == (True, False)
    assert 3 <= len(hurried.points) < len(whole.points)
    for x, y, cost in 0.999 * hurried.points + 0.001 * hurried.points.mean(axis=0):
        assert cost >= least_cost(points, fixed | {0: x, 1: y}) - 1e-3
    assert slice_of(points, fixed, 0) is None
