"""Whole rounds, checked against the scenario's files and the joint optimum."""

import copy
import json
import subprocess
import sys
from dataclasses import replace

import pytest

from gridseam import solve_jointly
from gridseam.offers.vertices import column_generation
from gridseam.scenario import Refine, read_scenario
from gridseam.study.compare import conclude
from gridseam.study.in_process import play_in_process
from gridseam.study.previous import read_focus
from tests.days.audit import faults
from tests.days.random_day import write_day
from tests.support.reference import expected_cost
from tests.support.soak import seeds

SEEDS = seeds(8, 200)


def play(path, previous=None, refine=None, form="vertices"):
    study = replace(read_scenario(path), refine=refine).consenting({}, form)
    focus = read_focus(previous, study.network)[0] if previous else None
    result = conclude(study, play_in_process(study, focus=focus), verify=True)
    return json.loads(json.dumps(result.document()))


def assert_sound(path, result, joint):
    assert result["status"] == "cleared", result["message"]
    assert faults(path, result) == []
    assert result["lower_bound"] <= joint * (1 + 1e-9)
    assert joint <= result["total_cost"] * (1 + 1e-9)


@pytest.mark.parametrize(
    ("name", "alone", "share"),
    [("day-td20.toml", 1_182_217.19, 0.99999), ("day-ring3.toml", 2_835_339.11, 0.95)],
)
def test_a_reference_day_wins_its_saving_in_one_upload(reference, name, alone, share):
    result, joint = play(reference / name), expected_cost(name)
    assert_sound(reference / name, result, joint)
    assert alone - result["total_cost"] >= share * (alone - joint)
    assert result["gap"] < 1e-3
    assert max(each["uploads"] for each in result["participants"].values()) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_day_keeps_every_limit_and_its_bound(tmp_path, seed):
    path = write_day(tmp_path, seed)
    result = play(path)
    if result["joint_status"] == "cleared":
        assert_sound(path, result, result["joint_cost"])
        assert result["gap"] < 0.05
    else:
        assert result["status"] != "cleared"


def test_most_random_days_are_feasible(tmp_path):
    studies = (read_scenario(write_day(tmp_path, seed)) for seed in range(8))
    assert sum(solve_jointly(each.network, each.models).status == "cleared" for each in studies) >= 6


@pytest.mark.parametrize("form", ["auto", "factored"])
@pytest.mark.parametrize("seed", seeds(16, 200))
def test_a_factored_day_is_exact(tmp_path, seed, form):
    path = write_day(tmp_path, seed)
    result = play(path, form=form)
    assert result["status"] == result["joint_status"]
    if result["status"] == "cleared":
        assert_sound(path, result, result["joint_cost"])
        assert result["gap"] < 1e-7


@pytest.mark.parametrize("name", ["day-td20.toml", "day-ring3.toml"])
def test_a_factored_reference_day_is_exact(reference, name):
    result = play(reference / name, form="auto")
    assert_sound(reference / name, result, expected_cost(name))
    assert result["gap"] < 1e-7


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_the_start_that_long_days_get_gives_the_same_cost(tmp_path, monkeypatch, seed):
    path = write_day(tmp_path, seed)
    usual = play(path)
    monkeypatch.setattr(column_generation, "_INTERIOR_SIZE", 0)
    result = play(path)
    assert result["status"] == usual["status"]
    if usual["status"] == "cleared":
        assert_sound(path, result, result["joint_cost"])
        assert result["total_cost"] == pytest.approx(usual["total_cost"], rel=1e-6)


@pytest.mark.parametrize(("coupling", "feeders"), [("aggregate", 0), ("dc", 0), ("aggregate", 1)])
def test_refinement_closes_the_gap(tmp_path, coupling, feeders):
    path = write_day(tmp_path, 100, periods=6, units=14, feeders=feeders, coupling=coupling)
    result = play(path, refine=Refine(gap=1e-4))
    assert_sound(path, result, result["joint_cost"])
    assert result["gap"] <= 1e-4


def test_refinement_stays_sound_over_a_tier_whose_feeder_has_many_slow_units(tmp_path):
    """The tier keeps to that feeder's first corridor, so the gap need not close."""
    path = write_day(tmp_path, 100, periods=6, units=14, feeders=2, coupling="aggregate")
    result = play(path, refine=Refine(gap=1e-4, max_uploads=2))
    assert_sound(path, result, result["joint_cost"])
    assert result["gap"] <= 5e-4


def test_an_earlier_day_helps_and_a_wrong_one_does_no_harm(tmp_path):
    keys, earlier = (
        {"periods": 6, "units": 14, "feeders": 0, "coupling": "aggregate"},
        tmp_path / "earlier.json",
    )
    earlier.write_text(json.dumps(play(write_day(tmp_path, 100, load=1.02, **keys))))
    path = write_day(tmp_path, 100, **keys)
    cold, warm = play(path), play(path, earlier)
    assert_sound(path, warm, warm["joint_cost"])
    assert warm["total_cost"] <= cold["total_cost"]

    wrong = json.loads(earlier.read_text())
    for point in (point for each in wrong["participants"].values() for point in each["focus"]):
        for key, factor in (("exports_mw", -5), ("prices", 100)):
            point[key] = {bus: [factor * value for value in series] for bus, series in point[key].items()}
    earlier.write_text(json.dumps(wrong))
    misled = play(path, earlier)
    assert_sound(path, misled, misled["joint_cost"])
    assert misled["gap"] < 0.02


def test_a_day_over_real_services_and_the_audit_of_a_spoilt_one(tmp_path):
    path = write_day(tmp_path, 100, periods=3, units=9, feeders=2, coupling="dc")
    command = [sys.executable, "-m", "gridseam_cli", "run", path, "--json", "--verify"]
    result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=500).stdout)
    assert_sound(path, result, result["joint_cost"])
    assert {each["uploads"] for each in result["participants"].values()} == {1}

    spoilt = copy.deepcopy(result)
    spoilt["participants"]["f1"]["generation_mw"][1][1] += 1.0
    spoilt["participants"]["f0"]["stored_mwh"][1][0] += 9.0
    found = "\n".join(faults(path, spoilt))
    for fault in ("f1: unit 2 moves", "f0: the store's size", "f1, period 2: an island", "the outputs cost"):
        assert fault in found
