"""Flat sets, refusals, and the shortcuts that must not change a result."""

from dataclasses import replace

import numpy as np
import pytest

import gridseam
from benchmarks.scenarios import feeder_grid
from gridseam import Effort, InfeasibleError, UnboundedError
from gridseam.lp import Builder
from gridseam.projection import blocks, oracle
from gridseam.projection.oracle import CurveOracle, SparseOracle
from gridseam.projection.program import project_program
from tests.support.polytopes import program_of
from tests.support.reference import REFERENCE


def test_a_single_point():
    program = program_of([1, 1, 5], [2, 3, 1], [2, 3, 4])
    assert project_program(program, np.arange(2)).vertices.tolist() == [[2, 3, 10]]


def test_a_line_in_three_coordinates():
    program = program_of([0, 0, 1], [0] * 3, [9] * 3, [[2, -1, 0], [1, 1, -1]], [0, 0], [0, 0])
    assert project_program(program, np.arange(3)).vertices == pytest.approx(np.array([[0] * 4, [3, 6, 9, 9]]))


def test_tied_costs_make_no_vertex():
    program = program_of([0, 7, 7, 9], [-9, 0, 0, 0], [9, 1, 2, 1], [[-1, 1, 1, 1]], [0], [0])
    assert project_program(program, np.arange(1)).vertices.tolist() == [[0, 0], [3, 21], [4, 30]]


def supply(load_mw, export_limit_mw, unit_limit_mw):
    builder = Builder()
    export = builder.columns("export", -export_limit_mw, export_limit_mw)
    balance = builder.rows("balance", load_mw, load_mw)
    builder.add(balance, export, -1.0)
    builder.add(balance, builder.columns("unit", 0.0, unit_limit_mw, 10.0))
    builder.columns("bystander", 0.0, 1.0)
    return builder.build(), export


def test_an_infeasible_program_names_the_limits_that_conflict():
    with pytest.raises(InfeasibleError, match="export >= -10; unit <= 50; balance = 100") as caught:
        project_program(*supply(100.0, 10.0, 50.0))
    assert "bystander" not in str(caught.value)


def test_an_unbounded_program_names_the_free_variable():
    with pytest.raises(UnboundedError, match="nothing limits export; unit"):
        project_program(*supply(100.0, np.inf, np.inf))


def offer_of(scenario, name, effort=None):
    study = gridseam.read_scenario(REFERENCE / scenario)
    return gridseam.project(study.models[name], study.network.boundary(name), effort).periods[0].projection


def test_threads_do_not_change_a_sampled_offer(monkeypatch):
    monkeypatch.setattr(oracle, "_WORTH_THREADS", 0)
    one, three = (offer_of("sg500x20-six.toml", "a1", Effort(max_numbers=40_000, workers=n)) for n in (1, 3))
    assert not one.exact
    assert one.vertices.size + one.halfspaces.size <= 40_000
    assert np.array_equal(one.vertices, three.vertices)
    assert np.array_equal(one.halfspaces, three.halfspaces)


def test_blocks_give_the_curve_of_the_whole_feeder(monkeypatch):
    study = gridseam.read_scenario(REFERENCE / "td5.toml")
    model, boundary = replace(study.models["f1"], grid=feeder_grid(12, seed=3)), study.network.boundary("f1")
    split, seen = blocks.split, []
    monkeypatch.setattr(blocks, "split", lambda *given: seen.append(split(*given)) or seen[-1])
    merged = gridseam.project(model, boundary).periods[0].projection.vertices
    monkeypatch.setattr(blocks, "split", lambda *given: None)
    whole = gridseam.project(model, boundary).periods[0].projection.vertices
    assert len(seen[0].programs) > 1
    assert merged == pytest.approx(whole, abs=1e-7)


def test_a_known_curve_answers_probes_as_its_program_does():
    program = program_of([0, -2, 1, 4], [-9, 0, 0, 0], [9, 1, 2, 1], [[-1, 1, 1, 1]], [0], [0])
    curve, random = np.array([[0.0, 0], [1, -2], [3, 0], [4, 4]]), np.random.default_rng(0)
    directions = np.column_stack([random.normal(0, 4, 200), np.ones(200)])
    questions = directions, random.exponential(3, (200, 1)), random.uniform(-1, 5, (200, 1))
    quick, slow = (
        each.probe(*questions) for each in (CurveOracle(curve), SparseOracle(program, np.arange(1)))
    )
    assert quick.points == pytest.approx(slow.points, abs=1e-7)
    assert quick.halfspaces == pytest.approx(slow.halfspaces, abs=1e-6)
