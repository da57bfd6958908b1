"""The kernel's best schedules, against a linear program for each device."""

import numpy as np
import pytest
from scipy.optimize import linprog

from gridseam.models.fleet.answers import DeviceAnswers
from gridseam.models.fleet.fleet import DeviceFleet
from tests.support import soak

PERIODS, DEVICES = 7, 12


def drawn(rng):
    def table(low, high):
        return rng.uniform(low, high, (DEVICES, PERIODS))

    size = rng.uniform(1, 4, DEVICES)
    return DeviceFleet.of(
        np.arange(DEVICES),
        rng.uniform(0.25, 2, PERIODS),
        initial=size / 2,
        charging=rng.uniform(0.7, 1, DEVICES),
        feeding=rng.uniform(0.7, 1, DEVICES),
        low=-table(0, 1) * (table(0, 1) < 0.7),
        high=table(0.5, 2),
        drain=table(0, 0.04),
        least=size[:, None] * np.linspace(0, 0.5, PERIODS),
        most=size[:, None],
        kept=table(0.99, 1),
        charge_cost=table(0, 3),
        feed_cost=table(0, 3),
    )


def optimum(fleet, i, prices):
    kept = np.cumprod(fleet.kept[i])
    carried = np.tril(kept[:, None] / kept)
    gains = np.hstack(
        [carried * fleet.hours[i] * fleet.charging[i], -carried * fleet.hours[i] / fleet.feeding[i]]
    )
    idle = kept * fleet.initial[i] - carried @ fleet.drain[i]
    cost = np.r_[prices + fleet.charge_cost[i], fleet.feed_cost[i] - prices]
    bounds = [(0, most) for most in np.r_[fleet.high[i], -fleet.low[i]]]
    found = linprog(
        cost, np.vstack([gains, -gains]), np.r_[fleet.most[i] - idle, idle - fleet.least[i]], bounds=bounds
    )
    assert found.success
    return found.fun


@pytest.mark.parametrize("seed", soak.seeds(4, 200))
def test_each_answer_is_optimal_and_the_steady_plan_keeps_the_limits(seed):
    rng = np.random.default_rng(seed)
    fleet, prices = drawn(rng), rng.normal(20, 25, (DEVICES, PERIODS))
    draws, cost = DeviceAnswers(fleet).by_bus(prices)
    assert cost + (prices * draws).sum() == pytest.approx(
        sum(optimum(fleet, i, prices[i]) for i in range(DEVICES))
    )
    level, gains = fleet.initial, fleet.gains(fleet.steady())
    for t in range(PERIODS):
        level = fleet.kept[:, t] * level + gains[:, t] - fleet.drain[:, t]
        assert ((fleet.least[:, t] - 1e-9 <= level) & (level <= fleet.most[:, t] + 1e-9)).all()
