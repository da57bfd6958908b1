"""The kernel's best schedules, against a linear program for each device."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from gridseam.models.fleet.answers import DeviceAnswers
from gridseam.models.fleet.filling import fillings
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
    room = np.r_[fleet.most[i] - idle, idle - fleet.least[i]].clip(max=1e6)
    found = linprog(cost, np.vstack([gains, -gains]), room, bounds=bounds)
    assert found.success
    return found.fun


@pytest.mark.parametrize("seed", soak.seeds(4, 200))
def test_each_answer_is_optimal_and_the_steady_plan_keeps_the_limits(seed):
    rng = np.random.default_rng(seed)
    fleet, prices = drawn(rng), rng.normal(20, 25, (DEVICES, PERIODS))
    (draws,), (cost,) = DeviceAnswers(fleet).by_bus(prices[None])
    assert cost + (prices * draws).sum() == pytest.approx(
        sum(optimum(fleet, i, prices[i]) for i in range(DEVICES))
    )
    assert_keeps_its_limits(fleet, fleet.steady())


@pytest.mark.parametrize("seed", soak.seeds(4, 200))
def test_cars_and_heat_pumps_that_share_a_sort_are_optimal_too(seed):
    rng = np.random.default_rng(seed)
    pumps, periods = drawn(rng), np.arange(PERIODS)
    zero, bus = 0 * pumps.low, np.arange(DEVICES) // 9
    plain = {"bus": bus, "hours": zero + 0.5, "kept": zero + 1, "charge_cost": zero, "feed_cost": zero}
    pumps = replace(pumps, low=zero, charging=4 * pumps.charging, **plain)
    last = rng.integers(1, PERIODS, (DEVICES, 1))
    high = rng.uniform(0.5, 2, zero.shape) * (periods <= last)
    low, due = (
        -high * rng.integers(2, size=(DEVICES, 1)),
        rng.uniform(0, 0.5, (DEVICES, 1)) * high.sum(1)[:, None],
    )
    spare = np.where(np.arange(DEVICES) % 3, np.inf, 0.1)[:, None]
    least, most = (np.where(periods == last, due, each) for each in (-spare, due + spare))
    fleet = DeviceFleet.joined(
        [pumps, DeviceFleet.of(bus, zero[0] + 0.5, low=low, high=high, least=least, most=most)]
    )
    assert len(fillings(fleet, fleet.bus)) == 2
    days, answers = rng.normal(10, 25, (2, 2, PERIODS)).round(-1), DeviceAnswers(fleet)
    each = [answers.by_device(day[None], np.ones(1)) for day in days]
    for day, draws, by_bus in zip(days, each, answers.by_bus(days)[0], strict=True):
        best = [optimum(fleet, i, day[at]) for i, at in enumerate(fleet.bus)]
        assert (day[fleet.bus] * draws).sum(axis=1) == pytest.approx(best, abs=1e-7)
        assert by_bus == pytest.approx(fleet.by_bus(draws), abs=1e-9)
        assert_keeps_its_limits(fleet, draws)
    assert answers.by_device(days, np.array([0.3, 0.7])) == pytest.approx(0.3 * each[0] + 0.7 * each[1])


def assert_keeps_its_limits(fleet, draws):
    assert ((fleet.low - 1e-9 <= draws) & (draws <= fleet.high + 1e-9)).all()
    level, gains = fleet.initial, fleet.gains(draws)
    for t in range(PERIODS):
        level = fleet.kept[:, t] * level + gains[:, t] - fleet.drain[:, t]
        assert ((fleet.least[:, t] - 1e-9 <= level) & (level <= fleet.most[:, t] + 1e-9)).all()
