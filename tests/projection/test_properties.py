"""Projections of random small programs against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from gridseam import Effort
from gridseam.lp import solve
from gridseam.projection import oracle
from gridseam.projection.program import project_program
from gridseam.projection.sampling import Hints
from tests.support.polytopes import corners, distance, farthest, program_of, random_program, ranges
from tests.support.soak import seeds

SEEDS = seeds(30, 400)
CASES = [(seed, width) for width in (1, 2, 3, 4) for seed in SEEDS[:: 3 if width == 4 else 1]]


def assert_exact(projection, truth):
    assert projection.exact
    assert projection.error_bound == 0
    assert farthest(truth, projection.vertices) < 1e-7
    assert farthest(projection.vertices, truth) < 1e-7


def assert_brackets(projection, truth):
    """The vertices lie inside the true set, and the half-spaces hold all of it."""
    assert farthest(projection.vertices, truth) < 1e-7
    normals, floors = projection.halfspaces[:, :-1], projection.halfspaces[:, -1]
    assert (normals[:, -1] >= 0).all()
    assert (truth @ normals.T >= floors - 1e-8 * (1 + np.abs(normals).sum(axis=1))).all()


@pytest.mark.parametrize(("seed", "width"), CASES)
def test_exact_projection_is_the_brute_force_one(seed, width):
    program = random_program(seed, width)
    projection = project_program(program, np.arange(width), Effort(tolerance=0))
    assert_exact(projection, corners(program, width))
    vertices = projection.vertices
    if len(vertices) > 1:
        assert min(distance(v, np.delete(vertices, i, axis=0)) for i, v in enumerate(vertices)) > 1e-11


@pytest.mark.parametrize(("seed", "width"), CASES)
def test_the_error_bound_is_a_bound(seed, width):
    program = random_program(seed, width)
    truth = corners(program, width)
    for tolerance in (1.0, 0.3, 0.05):
        projection = project_program(program, np.arange(width), Effort(tolerance=tolerance))
        assert_brackets(projection, truth)
        missed = farthest(truth, projection.vertices, ranges(projection.vertices))
        assert missed <= projection.error_bound + 1e-8
        assert projection.error_bound <= tolerance + 1e-8


@pytest.mark.parametrize(("seed", "width"), CASES[::3])
def test_highs_alone_gives_the_same_set(seed, width, monkeypatch):
    monkeypatch.setattr(oracle, "_MAX_TABLEAU", 0)
    program = random_program(seed, width)
    assert_exact(project_program(program, np.arange(width)), corners(program, width))


@pytest.mark.parametrize(("seed", "width"), CASES[::2])
def test_axes_of_very_different_scale(seed, width):
    program = random_program(seed, width)
    random = np.random.default_rng(seed)
    unit, money = 10.0 ** random.integers(-4, 6, len(program.cost)), 10.0 ** random.integers(-3, 6)
    stretched = replace(
        program,
        cost=money * program.cost / unit,
        offset=money * program.offset,
        lower=program.lower * unit,
        upper=program.upper * unit,
        matrix=sparse.csr_array(program.matrix.toarray() / unit),
    )
    projection = project_program(stretched, np.arange(width), Effort(tolerance=0))
    shrunk = replace(projection, vertices=projection.vertices / np.append(unit[:width], money))
    assert_exact(shrunk, corners(program, width))


@pytest.mark.parametrize("tableau", [0, 10**6], ids=["highs", "compiled"])
@pytest.mark.parametrize(("seed", "width"), CASES[1::5])
def test_a_tight_budget_and_a_wild_focus_still_bracket_the_set(seed, width, tableau, monkeypatch):
    monkeypatch.setattr(oracle, "_MAX_TABLEAU", tableau)
    program, random = random_program(seed, width), np.random.default_rng(seed)
    truth = corners(program, width)
    focus = Hints(
        random.normal(size=(2, width)) * [[1], [1e4]], random.normal(size=(2, width)) * [[1], [1e6]]
    )
    first = project_program(program, np.arange(width), Effort(max_numbers=100), focus)
    second = project_program(
        program, np.arange(width), Effort(max_numbers=100), replace(focus, earlier=first)
    )
    late = project_program(program, np.arange(width), Effort(deadline_s=0), focus)
    for projection in (first, second, late):
        assert_brackets(projection, truth)
        assert np.allclose(np.ptp(projection.vertices[:, :-1], axis=0), np.ptp(truth[:, :-1], axis=0))


@pytest.mark.parametrize(("seed", "width"), CASES[::2])
def test_unlimited_columns_in_rows_of_rounding_noise(seed, width):
    """A cost that is the maximum of some planes, carried through a chain of columns without limits."""
    program, random = random_program(seed, width), np.random.default_rng(seed)
    count, planes = len(program.cost), random.integers(1, 4)
    slopes = random.normal(size=(planes + 1, count)) * 10.0 ** random.choice([0, -9, -12], (planes + 1, 1))
    chain = np.vstack([np.tile([1.0, 0.0], (planes, 1)), [-1.0, 1.0]])
    floors = random.normal(size=planes + 1) * random.choice([0.0, 1.0, 100.0], planes + 1)
    whole = program_of(
        [*program.cost, 0.0, 1.0],
        [*program.lower, -np.inf, -np.inf],
        [*program.upper, np.inf, np.inf],
        np.block([[program.matrix.toarray(), np.zeros((len(program.row_lower), 2))], [slopes, chain]]),
        [*program.row_lower, *floors],
        [*program.row_upper, *np.full(planes + 1, np.inf)],
    )
    projection = project_program(whole, np.arange(width), Effort(tolerance=0), outer=True)
    for direction in random.normal(size=(8, width)):
        tilted = replace(whole, cost=whole.cost + np.pad(direction, (0, count + 2 - width)))
        best = solve(tilted)
        assert (projection.vertices @ [*direction, 1]).min() == pytest.approx(best.objective, abs=1e-6)
        point = [*best.values[:width], whole.cost @ best.values]
        normals, floors = projection.halfspaces[:, :-1], projection.halfspaces[:, -1]
        assert (normals @ point >= floors - 1e-6 * (1 + np.abs(normals).sum(axis=1))).all()
