"""Factored rounds against independent optima and power flows."""

import json
import subprocess
import sys

import numpy as np
import pytest

import gridseam
from gridseam import Consent
from gridseam.scenario import ModelSpec
from gridseam.study.inputs import case_study
from tests.clearing.random_grid import grid_of, optimum, random_case
from tests.support.power_flow import broken_limits, power_flow
from tests.support.public import LARGE
from tests.support.rounds import FACTORED, areas_of, play
from tests.support.soak import seeds


def output_mw(split, dispatches):
    return split.generation_mw({name: each.generation_mw for name, each in dispatches.items()})[0]


def assert_optimal(seed, folder):
    case = random_case(seed)
    split, models = areas_of(grid_of(case, folder))
    played, best = play(split.network, models), optimum(case)
    assert broken_limits(case, output_mw(split, played.dispatches), tolerance_mw=1e-4) == []
    assert played.cost == pytest.approx(best, rel=1e-7, abs=1e-4)
    assert played.clearing.lower_bound <= best + 1e-6
    assert played.clearing.gap < 1e-7


@pytest.mark.parametrize("seed", range(30))
def test_a_random_grid_reaches_its_optimum(seed, tmp_path):
    assert_optimal(seed, tmp_path)


@pytest.mark.slow
def test_three_hundred_random_grids(tmp_path):
    for seed in seeds(300, 3000)[30:]:
        assert_optimal(seed, tmp_path)


@pytest.mark.parametrize("seed", seeds(8, 100))
def test_one_round_may_mix_both_forms(seed, tmp_path):
    case = random_case(seed)
    split, models = areas_of(grid_of(case, tmp_path))
    played = play(split.network, models, dict.fromkeys(models, FACTORED) | {"area2": Consent()})
    assert {offer.form for offer in played.offers.values()} == {"factored", "vertices"}
    assert broken_limits(case, output_mw(split, played.dispatches), tolerance_mw=1e-4) == []
    assert played.clearing.lower_bound - 1e-3 <= optimum(case) <= played.cost + 1e-3


@pytest.mark.parametrize("seed", range(0, 20, 2))
def test_prices_are_the_cost_of_one_more_megawatt(seed, tmp_path):
    case = random_case(seed)
    split, models = areas_of(grid_of(case, tmp_path))
    played, best, unique = play(split.network, models), optimum(case), 0
    prices = split.bus_prices({name: each.bus_prices for name, each in played.dispatches.items()})[0]
    cleared = {bus: price for at in played.clearing.setpoints.values() for bus, (price,) in at.prices.items()}
    for row in range(len(prices)):
        slopes = []
        for change in (-1e-2, 1e-2):
            bus = case["bus"].copy()
            bus[row, 2] += change
            slopes.append(((optimum(case | {"bus": bus}) or np.nan) - best) / change)
        if abs(slopes[0] - slopes[1]) < 1e-4:
            unique += 1
            assert [prices[row], cleared.get(row + 1, prices[row])] == pytest.approx(slopes, abs=1e-3)
    assert unique


@pytest.mark.parametrize("seed", range(0, 24, 2))
def test_a_held_area_still_conducts(seed, tmp_path):
    case = random_case(seed)
    split, models = areas_of(grid_of(case, tmp_path))
    before, boundaries = play(split.network, models), split.network.boundaries()
    others = {name: gridseam.AreaModel(m.grid, cost_scale=int(name[4:]) ** 3) for name, m in models.items()}
    del others["area1"]
    offers = {name: gridseam.project(m, boundaries[name], consent=FACTORED) for name, m in others.items()}
    held = {"held": ["area1"], "held_at": before.clearing.setpoints, "equivalents": before.offers}
    clearing = gridseam.clear(split.network, offers, **held)
    own = {
        name: gridseam.dispatch(m, boundaries[name], clearing.setpoints[name]) for name, m in others.items()
    }
    flows, _, surplus = power_flow(case, output_mw(split, before.dispatches | own))
    assert np.abs(surplus).max() < 1e-4
    assert clearing.unknown_flows == []
    for tie, row in split.tie_rows.items():
        assert clearing.flows_mw[tie] == pytest.approx([flows[row]], abs=1e-4)


def test_a_round_that_cannot_clear_says_who_is_short(tmp_path):
    split, models = areas_of(gridseam.read_case("gridseam:rts24"), load_scale=1.21)
    clearing = play(split.network, models).clearing
    assert clearing.status == "infeasible"
    assert sum(each.mw for each in clearing.shortfalls) == pytest.approx(1.21 * 2850 - 3405)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "by", "best"), LARGE)
def test_a_large_public_case_reaches_its_optimum(name, by, best):
    study = case_study(ModelSpec(case=name, cost_segments=4), by)
    played = play(study.network, study.models, Consent(form="auto"))
    assert played.cost == pytest.approx(best, rel=1e-8)
    assert played.clearing.gap < 1e-8
    assert broken_limits(name, output_mw(study.split, played.dispatches)) == []


@pytest.mark.slow
def test_two_thousand_buses_through_real_services():
    name, _, best = LARGE[2]
    command = [sys.executable, "-m", "gridseam_cli", "run", name, "--cost-segments", "4", "--json"]
    result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=400).stdout)
    assert result["total_cost"] == pytest.approx(best, rel=1e-8)
    assert {(each["uploads"], each["form"]) for each in result["participants"].values()} == {(1, "factored")}
    assert broken_limits(name, result["generation_mw"][0]) == []
