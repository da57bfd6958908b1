"""Small seeded days in pglib-uc's format, against that library's own formulation."""

import json

import numpy as np
import pytest

import gridseam as gs
from benchmarks.baselines.merged_mip import run_highs
from benchmarks.baselines.pglib_uc import library_mip
from gridseam.grids.pglib_uc import read_pglib_uc
from gridseam.lp import LinearProgram
from gridseam.lp.relaxation import Relaxation
from tests.commitment.test_random_days import SEEDS

PERIODS = 8


def thermal(rng):
    low, width = rng.uniform(10, 40), rng.uniform(30, 90)
    up, down = rng.uniform(0.2, 1.1, 2) * width
    on, price, least_off = int(rng.random() < 0.5), rng.uniform(10, 50), int(rng.integers(1, 4))
    return {
        "must_run": 0,
        "power_output_minimum": low,
        "power_output_maximum": low + width,
        "ramp_up_limit": up,
        "ramp_down_limit": down,
        "ramp_startup_limit": low + rng.choice([0, 0.3, 1]) * width,
        "ramp_shutdown_limit": low + rng.choice([0, 0.3, 1]) * down,  # as in all its files, within a ramp
        "time_up_minimum": int(rng.integers(1, 6)),
        "time_down_minimum": least_off,
        "power_output_t0": on * (low + rng.uniform(0, 0.5) * width),
        "unit_on_t0": on,
        "time_up_t0": on * int(rng.integers(1, 6)),
        "time_down_t0": (1 - on) * least_off,
        "startup": [{"lag": least_off, "cost": rng.uniform(0, 300)}, {"lag": least_off + 2, "cost": 400}],
        "piecewise_production": [
            {"mw": low + share * width, "cost": price * (1.5 * low + share * width * (1 + share / 4))}
            for share in (0, 0.5, 1)
        ],
    }


def write_day(path, seed, units=7):
    rng = np.random.default_rng(seed)
    demand = (170 + np.cumsum(rng.uniform(-25, 25, PERIODS))) * units / 7
    wind = {
        "power_output_minimum": [0] * PERIODS,
        "power_output_maximum": rng.uniform(0, 90, PERIODS).tolist(),
    }
    day = {
        "time_periods": PERIODS,
        "demand": demand.tolist(),
        "reserves": (demand * rng.uniform(0.05, 0.3, PERIODS)).tolist(),
        "thermal_generators": {f"unit {k}": thermal(rng) for k in range(units)},
        "renewable_generators": {"wind": wind},
    }
    path.write_text(json.dumps(day))
    return path


@pytest.mark.parametrize("seed", SEEDS)
def test_a_reserve_that_shares_the_ramps_costs_what_the_library_says(tmp_path, seed):
    path = write_day(tmp_path / "day.json", seed)
    best = run_highs(library_mip(path), 600, lambda cost, bound: False).cost
    result = gs.run(read_pglib_uc(path, "2"), mip_gap=0)
    if best == np.inf:
        assert result.status == "infeasible"
    else:
        assert result.total_cost == pytest.approx(best, rel=1e-6)
        assert result.lower_bound == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gap", [1.0, 1e-6])
def test_the_bound_of_many_units_holds_however_early_their_pricing_ends(tmp_path, monkeypatch, seed, gap):
    monkeypatch.setattr("gridseam.lp.relaxation._MANY_UNITS", 200)
    mip = library_mip(write_day(tmp_path / "day.json", seed, units=200))
    best = run_highs(mip._replace(whole=mip.whole[:0]), 600, lambda cost, bound: False).cost
    switches = mip.whole.reshape(200, -1, PERIODS)[:, 0].T
    relaxation = Relaxation(LinearProgram(*mip[:6], switches=switches), (), np.inf)
    solution, bound = relaxation.root(gap)
    assert "solver" not in vars(relaxation)  # the whole program was never loaded
    assert bound <= best * (1 + 1e-9) <= solution.objective * (1 + 2e-9)
    assert solution.objective - bound <= gap * solution.objective
