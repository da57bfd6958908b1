"""The baselines are right: on a set known by hand, against brute force, and against independent optima."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from benchmarks import scenarios
from benchmarks.baselines import admm, bensolve, elimination, joint, pve
from benchmarks.baselines.problem import Oracle, Problem
from benchmarks.support import probing_directions, support
from benchmarks.tables.projection import boundary_at
from gridseam import AreaModel, FeederModel, read_case
from gridseam.lp import LinearProgram
from gridseam.scenario import ModelSpec
from gridseam.study.inputs import case_study
from tests.support.reference import expected_cost

needs_benpy = pytest.mark.skipif(not bensolve.installed(), reason="benpy is optional: see docs/benchmarks.md")
METHODS = [
    pytest.param(pve.project, id="pve"),
    pytest.param(elimination.project, id="fourier-motzkin"),
    pytest.param(partial(bensolve.project, algorithm="primal"), id="benpy-primal", marks=needs_benpy),
    pytest.param(partial(bensolve.project, algorithm="dual"), id="benpy-dual", marks=needs_benpy),
]


def random_problem(seed, width):
    """Five variables in a box, three rows around a feasible point, one of them an equation."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(3, 5))
    middle, slack = matrix @ random.uniform(0.3, 0.7, 5), np.array([0.0, 0.4, 0.6])
    cost = random.integers(1, 5, 5).astype(float)
    program = LinearProgram(
        cost, np.zeros(5), np.ones(5), sparse.csr_array(matrix), middle - slack, middle + slack, 7.0
    )
    return Problem(program, np.arange(width)[::-1] + 1)


def every_corner(problem):
    p = problem.program
    rows = np.vstack([p.matrix.toarray(), np.eye(len(p.cost))])
    rows, sides = np.vstack([rows, -rows]), np.concatenate([p.row_upper, p.upper, -p.row_lower, -p.lower])
    bases = np.array(list(combinations(range(len(rows)), len(p.cost))))
    bases = bases[np.abs(np.linalg.det(rows[bases])) > 1e-9]
    corners = np.linalg.solve(rows[bases], sides[bases, None])[..., 0]
    corners = corners[(corners @ rows.T <= sides + 1e-9).all(axis=1)]
    return np.column_stack([corners[:, problem.columns], corners @ p.cost + p.offset])


def difference(problem, vertices, other):
    directions = probing_directions(problem, vertices, 120)
    return np.abs(support(vertices, directions) - support(other, directions)).max()


@pytest.mark.parametrize("method", METHODS)
def test_two_units_give_their_merit_order(method):
    # Units of 2 MW at 10 and 3 MW at 30 serve 1 MW and an export; standing costs are 5.
    program = LinearProgram(
        np.array([10.0, 30.0, 0.0]),
        np.array([0.0, 0.0, -9.0]),
        np.array([2.0, 3.0, 9.0]),
        sparse.csr_array([[1.0, 1.0, -1.0]]),
        np.ones(1),
        np.ones(1),
        5.0,
    )
    problem = Problem(program, np.array([2]))
    assert difference(problem, np.array([[-1.0, 5.0], [1.0, 25.0], [4.0, 115.0]]), method(problem)) < 1e-9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("seed", "width"), [(0, 1), (1, 2), (2, 2), (3, 3), (4, 3)])
def test_random_programs_match_brute_force(method, seed, width):
    problem = random_problem(seed, width)
    assert difference(problem, every_corner(problem), method(problem)) < 1e-6


def test_the_comparison_sees_one_missing_vertex():
    problem = Problem.of(FeederModel(scenarios.feeder_grid(1), cost_segments=1), boundary_at([1], 10))
    curve = np.unique(pve.project(problem).round(8), axis=0)
    assert difference(problem, curve, problem) < 1e-8
    assert difference(problem, curve, np.delete(curve, len(curve) // 2, axis=0)) > 1e-5


def test_a_tolerance_gives_fewer_vertices_inside_the_set():
    model = AreaModel(read_case("gridseam:rts24"), cost_segments=1)
    problem = Problem.of(model, boundary_at([1, 3], 510))
    exact, coarse = pve.project(problem), pve.project(problem, 0.02)
    directions = probing_directions(problem, exact, 200)
    short = support(coarse, directions) - support(exact, directions)
    assert len(coarse) < len(exact) / 2
    assert short.min() > -1e-8
    assert 1e-4 < short.max() < 0.1


@pytest.mark.parametrize(("name", "participant"), [("ring3-dc", "a1"), ("sg200x20", "a1"), ("td5", "f1")])
def test_the_reduced_form_is_smaller_and_has_the_same_projection(name, participant):
    study = scenarios.load(name)
    problem = Problem.of(study.models[participant], study.network.boundary(participant))
    reduced = problem.reduced()
    assert reduced.program.matrix.shape[0] < problem.program.matrix.shape[0] / 2
    directions = probing_directions(problem, Oracle(problem).extremes(), 60)
    assert support(reduced, directions) == pytest.approx(support(problem, directions), abs=1e-7)


@pytest.mark.parametrize("name", ["ring3", "ring3-dc", "td5", "sg200x20"])
def test_the_joint_program_has_the_reference_optimum(name):
    assert joint.solve(scenarios.load(name))[0] == pytest.approx(expected_cost(f"{name}.toml"), rel=1e-8)


@pytest.mark.parametrize("name", ["pglib:case24_ieee_rts", "pglib:case588_sdet"])
def test_the_joint_program_of_a_split_case_has_the_whole_case_s_optimum(name):
    study = case_study(ModelSpec(case=name, cost_segments=4))
    assert joint.solve(study)[0] == pytest.approx(expected_cost(name), rel=1e-8)


@pytest.mark.parametrize("name", ["ring3", "ring3-dc", "td5"])
def test_admm_converges_to_the_reference_optimum_without_knowing_it(name):
    iterates = admm.Admm(scenarios.load(name)).iterates(1.0 if name == "td5" else 0.01)
    first, *_, last = (next(iterates) for _ in range(400))
    assert first.mismatch_mw > 0.1
    assert last.mismatch_mw < 0.01
    assert last.cost == pytest.approx(expected_cost(f"{name}.toml"), rel=1e-6)


def test_the_race_takes_the_best_penalty_and_admits_defeat():
    study, optimum, accuracy = scenarios.load("ring3"), expected_cost("ring3.toml"), admm.Accuracy(1e-4, 0.1)
    (alone,), played = admm.race(study, optimum, [accuracy], [0.01], 200)
    assert played == alone.rounds
    (winner, none), _ = admm.race(study, optimum, [accuracy, replace(accuracy, cost=0)], [100, 0.01], played)
    assert (winner.penalty, winner.rounds, none) == (0.01, played, None)
    assert admm.race(study, optimum, [accuracy], [0.01], played - 1) == ([None], played - 1)
    assert admm.race(study, optimum, [accuracy], [0.01], played, budget_s=0) == ([None], 0)
