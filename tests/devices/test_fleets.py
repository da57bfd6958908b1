"""Cars and heat pumps in a round: each by itself against the joint program, and in a pool."""

from dataclasses import replace

import numpy as np
import pytest

import gridseam as gs
from gridseam.grids.devices import Devices
from gridseam.lp import Builder, solve
from gridseam.offers.pools import delivery, pooled
from tests.devices.fleets import Day, write_fleet
from tests.support import soak
from tests.support.docs import ROOT

CHARGING = ROOT / "tests/reference/charging.toml"


@pytest.fixture(scope="module")
def reference():
    day = Day.read(CHARGING)
    return day, day.optimum(), day.optimum(even=True)


def test_without_a_pool_the_reference_is_at_the_joint_optimum(reference):
    day, best, even = reference
    offer, _, done, cost = replace(day, town=replace(day.town, pool=0)).play()
    assert offer.exact
    assert cost == pytest.approx(best, abs=1e-5 * (even - best))
    day.check_devices(done)


def test_in_a_pool_it_keeps_most_of_the_value_and_all_with_a_forecast(reference):
    day, best, even = reference
    offer, clearing, done, cost = day.play()
    assert (offer.exact, clearing.lower_bound) == (False, None)
    assert cost <= clearing.cost + 1e-6
    assert (even - cost) / (even - best) > 0.93
    assert "keep to a fixed plan" in done.warnings[-1]
    day.check_devices(done)
    assert (even - day.play(focus=clearing.focus["town"])[-1]) / (even - best) > 0.98


@pytest.mark.slow
def test_seeded_fleets_with_heat_pumps(tmp_path):
    cold, warm = [], []
    for seed in soak.seeds(3, 100):
        day = Day.read(write_fleet(tmp_path, seed))
        best, even = day.optimum(), day.optimum(even=True)
        assert day.play()[-1] == pytest.approx(best, abs=1e-5 * (even - best))
        day.town = replace(day.town, pool=15)
        _, clearing, done, cost = day.play()
        day.check_devices(done)
        cold.append((even - cost) / (even - best))
        warm.append((even - day.play(focus=clearing.focus["town"])[-1]) / (even - best))
    for name, kept in (("cold", cold), ("warm", warm)):
        print(f"{name}: median {np.median(kept):.2%}, least {min(kept):.2%}")
    assert np.median(cold) > 0.95
    assert np.median(warm) > 0.98


@pytest.fixture
def crowded(tmp_path):
    """Its cars cannot all charge at once."""
    day = Day.read(write_fleet(tmp_path, 1, cars=600, pumps=20, periods=8, pool=15))
    grid = day.town.grid
    weak = replace(grid, branches=replace(grid.branches, rating_mva=0.45 * grid.branches.rating_mva))
    return replace(day, town=replace(day.town, grid=weak))


@pytest.mark.parametrize(
    "keys", [{"form": "factored"}, {"form": "factored", "price_blur": 0.02}, {"form": "vertices"}]
)
def test_every_corner_of_a_pooled_offer_can_be_delivered(crowded, keys):
    day, rng = crowded, np.random.default_rng(0)
    offer = gs.project(day.town, day.boundary, consent=gs.Consent(**keys))
    for _ in range(4):
        builder = Builder()
        exports = np.array([period.columns[0] for period in offer.embed(builder).add_rest(builder)])
        builder.amend(exports, cost=rng.normal(0, 200, len(exports)))
        program = builder.build()
        point = solve(program).values[exports]
        day.check_devices(gs.dispatch(day.town, day.boundary, gs.Setpoint(exports_mw={4: point.tolist()})))


@pytest.fixture
def as_large(monkeypatch):
    monkeypatch.setattr(pooled, "MANY_COLUMNS", 0)
    monkeypatch.setattr(pooled, "_recent", {})


def by_pool(day, setpoint):
    model = replace(day.town)
    return delivery.dispatch_by_pool(model, pooled.Pooling.of(model, day.boundary), setpoint)


def test_a_large_fleet_is_dispatched_from_its_pool(crowded, request):
    _, clearing, exact, _ = crowded.play()
    request.getfixturevalue("as_large")
    done = by_pool(crowded, clearing.setpoints["town"])
    crowded.check_devices(done)
    assert exact.cost - 1e-6 <= done.cost <= clearing.costs["town"] + 1e-5
    served = crowded.town.served(done, crowded.network.period_minutes)
    without = gs.FeederModel(replace(served, devices=Devices()), cost_segments=4)
    assert gs.dispatch(without, crowded.boundary, clearing.setpoints["town"]).cost <= done.cost + 1e-4


def test_the_schedules_of_a_warm_offer_wait_for_its_setpoint_and_serve_no_other_fleet(crowded, as_large):
    day = crowded
    clearing = day.play(focus=day.play()[1].focus["town"])[1]
    setpoint, devices = clearing.setpoints["town"], day.town.grid.devices
    day.check_devices(done := by_pool(day, setpoint))
    assert done.cost <= clearing.costs["town"] + 1e-5
    pooled._recent.clear()  # as after a restart
    day.check_devices(done := gs.dispatch(day.town, day.boundary, setpoint))
    assert done.cost <= clearing.costs["town"] + 1e-5
    cars = replace(devices.sessions, energy_kwh=0.999 * devices.sessions.energy_kwh)
    day.town = replace(day.town, grid=replace(day.town.grid, devices=replace(devices, sessions=cars)))
    day.check_devices(gs.dispatch(day.town, day.boundary, setpoint))


def test_customers_units_and_batteries_are_pooled_too(tmp_path):
    rng, buses = np.random.default_rng(2), [632, 634, 671, 675]
    rows = "".join(
        f"{rng.choice(buses)},{rng.uniform(3, 9):.2f},{rng.uniform(0, 30):.1f}\n" for _ in range(40)
    )
    (tmp_path / "pv.csv").write_text("bus,max_kw,cost_per_mwh\n" + rows)
    stores = ", ".join(
        f"{{ bus = {rng.choice(buses)}, power_mw = {mw:.4f}, energy_mwh = {3 * mw:.4f}, "
        f"initial_mwh = {mw:.4f}, efficiency = 0.97, customer = true }}"
        for mw in rng.uniform(0.003, 0.01, 40)
    )
    path = write_fleet(tmp_path, 0, cars=5, pumps=0, periods=12, pool=15)
    path.write_text(
        f'{path.read_text()}ders = "pv.csv"\ncustomers = {[*range(8, 48)]}\nstorage = [{stores}]\n'
    )
    day = Day.read(path)
    offer, clearing, _, cost = day.play()
    exact, _, _, best = replace(day, town=replace(day.town, pool=0)).play()
    assert offer.step_count < 40 < exact.step_count
    assert best - 1e-6 <= cost <= clearing.cost + 1e-6
    idle = replace(day, town=replace(day.town, pool=1000)).play()[1].cost
    assert (idle - clearing.cost) / (idle - best) > 0.6


def test_an_area_is_split_with_its_cars_and_rolls_on_from_what_they_have(tmp_path):
    (tmp_path / "cars.csv").write_text(
        "bus,arrive,depart,energy_kwh,max_kw\n22,0.5,4,90000,50000\n3,1,2.5,4000,9000\n"
    )
    keys = {"charging": str(tmp_path / "cars.csv"), "periods": 4, "cost_segments": 2}
    for more in ({}, {"window": 2, "look_ahead": 1}):
        kw = np.array(gs.run("gridseam:rts24", **keys, **more).charging_kw)
        assert kw.sum(axis=0) == pytest.approx([90000, 4000])
        assert kw[[0, 3], 1].tolist() == [0, 0]
