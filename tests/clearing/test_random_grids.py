"""One round on random interconnections, against an independent optimum and power flow."""

import numpy as np
import pytest

import gridseam
from gridseam import AreaModel, Effort
from tests.clearing.random_grid import grid_of, optimum, random_case
from tests.support.power_flow import broken_limits
from tests.support.soak import seeds

SEEDS = seeds(12, 300)


def play(case, folder, effort=None, focus=None):
    """The clearing, and the true cost of the dispatches, once they have passed a power flow."""
    split = gridseam.split_grid(grid_of(case, folder))
    models = {name: AreaModel(grid) for name, grid in split.grids.items()}
    boundaries = split.network.boundaries()
    offers = {
        name: gridseam.project(model, boundaries[name], effort, focus=(focus or {}).get(name, ()))
        for name, model in models.items()
    }
    clearing = gridseam.clear(split.network, offers)
    if clearing.status != "cleared":
        return clearing, None
    own = {
        name: gridseam.dispatch(models[name], boundaries[name], clearing.setpoints[name]) for name in models
    }
    (output,) = split.generation_mw({name: each.generation_mw for name, each in own.items()})
    assert broken_limits(case, output, tolerance_mw=1e-4) == []
    return clearing, output @ case["gencost"][:, 4] + case["gencost"][:, 5].sum()


def assert_bracketed(clearing, cost, best):
    rounding = 1e-7 * max(abs(best), 1e3)
    assert clearing.lower_bound <= best + rounding
    if clearing.status != "unresolved":
        assert best - rounding <= cost <= clearing.cost + rounding


@pytest.mark.parametrize("seed", SEEDS)
def test_default_settings_reach_the_optimum(seed, tmp_path):
    case = random_case(seed)
    (clearing, cost), best = play(case, tmp_path), optimum(case)
    assert clearing.status == "cleared"
    assert_bracketed(clearing, cost, best)
    # Sampling promises no gap: docs/benchmarks.md has the spread over the soak run's grids.
    assert cost == pytest.approx(best, rel=1e-6 if seed < 12 else 2e-3)


@pytest.mark.parametrize("effort", [Effort(max_numbers=600), Effort(tolerance=0.3), Effort(deadline_s=0)])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_coarse_round_is_still_deliverable_and_bounded(seed, effort, tmp_path):
    case = random_case(seed)
    assert_bracketed(*play(case, tmp_path, effort), optimum(case))


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_focus_from_before_a_price_spike_does_no_harm(seed, tmp_path):
    case = random_case(seed)
    focus = play(case, tmp_path)[0].focus
    cheapest = case["gencost"][:, 4].argmin()
    case["gencost"][np.arange(len(case["gen"])) % 2 == 0, 4] *= 20
    case["gencost"][cheapest, 4] = 3000.0
    clearing, cost = play(case, tmp_path, focus=focus)
    assert clearing.status == "cleared"
    assert_bracketed(clearing, cost, optimum(case))
