"""Secure rounds against a program with every pair, and against one power flow for each outage."""

import numpy as np
import pytest

import gridseam
from gridseam.security import check_security
from tests.security import reference
from tests.security.rounds import PRICE, SEEDS, Parts, random_parts, row_of
from tests.support.power_flow import broken_limits, tables

PUBLIC = [
    ("pglib:case24_ieee_rts__api", 260259.2170),
    ("matpower:case30", 566.8922),
    ("pglib:case39_epri", 606830.3769),
    ("pglib:case179_goc", 999305.1587),
    pytest.param("pglib:case588_sdet", 2589394.2340, marks=pytest.mark.slow),
    pytest.param("matpower:case_ACTIVSg2000", 1214689.3399, marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("name", "optimum"), PUBLIC)
def test_public_cases_reach_their_optimum_and_state_their_overloads(name, optimum):
    played, case = Parts.of(name, 1000.0).play(), tables(name)
    assert played.objective == pytest.approx(optimum, rel=1e-7)
    assert optimum * (1 - 1e-6) < played.clearing.lower_bound < optimum + 1e-4
    assert broken_limits(case, played.generation_mw()) == []
    assert played.stated_mw() == pytest.approx(played.found_mw(case), abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_grids(seed, tmp_path):
    case, parts = random_parts(seed, tmp_path)
    played, optimum = parts.play(), reference.optimum(case, PRICE)
    assert played.objective == pytest.approx(optimum, rel=1e-7)
    assert played.clearing.lower_bound == pytest.approx(optimum, rel=1e-7)
    assert played.stated_mw() == pytest.approx(played.found_mw(case), abs=1e-4)
    assert sorted(map(row_of, played.uncovered("splits"))) == reference.splitting(case)
    assert len(played.uncovered("controllable")) == len(case["dcline"])
    for overload in played.report.overloads[:3]:
        caused = played.found_mw(case, lost=[row_of(overload.outage)])
        assert caused[row_of(overload.branch)] == pytest.approx(overload.mw, abs=1e-4)
    generation = played.objective - played.report.overload_cost
    plain = reference.optimum(case, PRICE, lost=[])
    assert played.report.security_cost == pytest.approx(generation - plain, abs=1e-6 * plain)


def test_the_random_grids_have_what_makes_security_hard(tmp_path):
    found = dict.fromkeys(("parallel", "shifted", "controllable", "pieces", "islands"), 0)
    for seed in SEEDS[:24]:
        split = random_parts(seed, tmp_path)[1].split
        ends = [frozenset((tie.from_, tie.to)) for tie in split.ties if not tie.controllable]
        found["parallel"] += len(set(ends)) < len(ends)
        found["shifted"] += any(tie.shift_deg for tie in split.ties)
        found["controllable"] += any(tie.controllable for tie in split.ties)
        found["pieces"] += any(grid.islands().any() for grid in split.grids.values())
        found["islands"] += split.whole.islands().any()
    assert min(found.values()) >= 5, found


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_lists_of_outages_and_monitored_branches(seed, tmp_path):
    random, count = np.random.default_rng(seed), len(reference.random_case(seed)["branch"])
    lists = {key: np.flatnonzero(random.random(count) < 0.5).tolist() for key in ("lost", "monitored")}
    case, parts = random_parts(seed, tmp_path, **lists)
    played = parts.play()
    assert played.objective == pytest.approx(reference.optimum(case, PRICE, **lists), rel=1e-7)
    assert played.stated_mw() == pytest.approx(played.found_mw(case, **lists), abs=1e-4)


@pytest.mark.parametrize("lists", [{"lost": []}, {"monitored": []}])
def test_an_empty_list_leaves_the_plain_optimum(lists, tmp_path):
    case, parts = random_parts(1, tmp_path, **lists)
    assert parts.play().objective == pytest.approx(reference.optimum(case, PRICE, lost=[]), rel=1e-7)


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_resident_areas_and_the_joint_solve(seed, tmp_path):
    case, parts = random_parts(seed, tmp_path)
    optimum = reference.optimum(case, PRICE)
    joint = parts.deliver({}, gridseam.solve_jointly(parts.network, parts.models))
    for played in (joint, parts.with_residents("area1").play()):
        assert played.objective == pytest.approx(optimum, rel=1e-7)
        assert played.stated_mw() == pytest.approx(played.found_mw(case), abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_a_day_with_ramps(seed, tmp_path):
    case, scales = reference.random_case(seed), (1.0, 0.9, 0.97)
    case["gen"][::2, reference.RAMP_30] = 0.03 * case["gen"][::2, 8]
    played = Parts.of(reference.write(case, tmp_path), load_scales=scales, period_minutes=30).play()
    optimum = reference.optimum(case, PRICE, load_scales=scales, hours=0.5)
    assert played.objective == pytest.approx(optimum, rel=1e-7)
    for period, scale in enumerate(scales):
        found = played.found_mw(case, period, load_scale=scale)
        assert played.stated_mw(period) == pytest.approx(found, abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS[::5])
def test_the_check_of_a_study_agrees_and_can_disagree(seed, tmp_path):
    _, parts = random_parts(seed, tmp_path, price=3.0)
    played = parts.play()
    inputs = parts.network, parts.models, played.dispatches, played.clearing.flows_mw
    check = check_security(*inputs, played.report)
    assert check.differences == []
    assert check.overload_cost == pytest.approx(played.report.overload_cost, abs=1e-3)
    worst, *rest = played.report.overloads
    (difference,) = check_security(*inputs, played.report.model_copy(update={"overloads": rest})).differences
    assert str(worst.branch) in difference
