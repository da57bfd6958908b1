"""Under every setting: lower bound <= joint optimum <= total cost, and each setpoint is deliverable."""

from dataclasses import replace

import numpy as np
import pytest

import gridseam
from gridseam import Effort
from gridseam.scenario import ModelSpec
from gridseam.study.in_process import play_in_process
from gridseam.study.inputs import case_study
from tests.clearing.random_grid import grid_of, optimum, random_case
from tests.days.random_day import write_day
from tests.support.power_flow import broken_limits
from tests.support.public import LARGE
from tests.support.soak import seeds

SMALL = Effort(max_numbers=20_000)


def settings(seed):
    random = np.random.default_rng([seed, 1])
    return {
        "form": str(random.choice(["vertices", "factored", "auto"])),
        "price_blur": float(random.choice([0, 0.02, 0.3])),
        "bundle": int(random.choice([0, 2, 3])),
    }


def with_loads(study, factor):
    models = {
        n: replace(m, load_scale=(factor * np.array(m.load_scale)).tolist()) for n, m in study.models.items()
    }
    return replace(study, models=models)


def focused(study, factor, effort=None):
    earlier = play_in_process(with_loads(study, factor).consenting({"bundle": 0}, "auto"), effort).best
    return earlier.focus if earlier else {}


def assert_bracketed(rounds, best):
    rounding = 1e-7 * max(abs(best), 1e3)
    assert rounds.best.cleared, rounds.best.clearing.message
    assert rounds.lower_bound - rounding <= best <= rounds.best.total_cost + rounding


@pytest.mark.parametrize("seed", seeds(40, 400))
def test_a_random_grid(seed, tmp_path):
    case = random_case(seed)
    study = case_study(ModelSpec(case="-"), case=grid_of(case, tmp_path)).consenting(settings(seed), "auto")
    rounds = play_in_process(study, SMALL, focused(study, 0.97, SMALL))
    assert_bracketed(rounds, optimum(case))
    (output,) = study.split.generation_mw(
        {n: each.generation_mw for n, each in rounds.best.dispatches.items()}
    )
    assert broken_limits(case, output, tolerance_mw=1e-4) == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(14, 100))
def test_a_random_day_with_tiers(seed, tmp_path):
    study = gridseam.read_scenario(write_day(tmp_path, seed, periods=3)).consenting(settings(seed), "auto")
    joint = gridseam.solve_jointly(study.network, study.models)
    rounds = play_in_process(study, None, focused(study, 0.97))
    if joint.status == "cleared":
        assert_bracketed(rounds, joint.cost)
    else:
        assert rounds.best is None or not rounds.best.cleared


def test_blurred_offers_alone_certify_nothing():
    study = case_study(ModelSpec(case="gridseam:rts24"))
    rounds = play_in_process(study.consenting({"price_blur": 0.02, "send_forgone_profit": False}, "auto"))
    assert rounds.best.cleared
    assert rounds.best.clearing.gap is None
    assert rounds.certificate == (None, None)


def test_the_forgone_profit_tightens_a_sampled_gap():
    study = case_study(ModelSpec(case="pglib:case588_sdet")).consenting({}, "vertices")
    rounds = play_in_process(study, SMALL)
    assert_bracketed(rounds, gridseam.solve_jointly(study.network, study.models).cost)
    assert rounds.lower_bound > rounds.best.clearing.lower_bound


def test_a_study_refuses_a_band_that_hides_nothing():
    with pytest.raises(gridseam.InputError, match="hides nothing"):
        gridseam.run("gridseam:rts24", price_blur=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "by", "best"), LARGE[:8])
def test_a_large_case(name, by, best):
    study = case_study(ModelSpec(case=name, cost_segments=4), by)
    blurred = play_in_process(study.consenting({"price_blur": 0.02}, "auto"))
    assert_bracketed(blurred, best)
    assert blurred.best.total_cost <= best * (1 + 2e-4)
    assert blurred.certificate.gap <= 1e-3
    study = study.consenting({"bundle": 3}, "auto")
    bundled = play_in_process(study, None, focused(study, 0.98))
    assert_bracketed(bundled, best)
    assert bundled.best.total_cost <= best * (1 + 1e-3)
