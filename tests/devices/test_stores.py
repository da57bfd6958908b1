"""Days with several stores as vertices and under AC, on SimBench's smallest village."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import gridseam as gs
from gridseam.grids.costs import Polynomial
from gridseam.grids.series import by_period
from gridseam.privacy.disclosure import disclose
from gridseam.scenario import ModelSpec
from tests.devices.fleets import Day, write_fleet
from tests.support.soak import SOAK

pp, simbench = pytest.importorskip("pandapower"), pytest.importorskip("simbench")
pytestmark = pytest.mark.slow

PERIODS, MINUTES = 8, 180
PRICES = [13.0] * 4 + [30.0] * 4
NETWORK = gs.Network(
    areas=[gs.Area(name="grid", resident=True)],
    feeders=[gs.Feeder(name="lv", parent=gs.Terminal(area="grid", bus=650), limit_mw=1)],
    periods=PERIODS,
    period_minutes=MINUTES,
)
BOUNDARY = NETWORK.boundary("lv")


@pytest.fixture(scope="module")
def as_published():
    return simbench.get_simbench_net("1-LV-rural1--2-no_sw")


@pytest.fixture
def net(as_published):
    net = copy.deepcopy(as_published)
    net.sgen["controllable"], net.sgen["min_p_mw"], net.sgen["max_p_mw"] = True, 0.0, net.sgen.p_mw
    net.sgen["max_q_mvar"], net.sgen["min_q_mvar"] = 0.33 * net.sgen.sn_mva, -0.33 * net.sgen.sn_mva
    pp.create_poly_costs(net, net.sgen.index, "sgen", cp1_eur_per_mw=np.arange(8) + 1.0)
    net.storage["controllable"], net.storage["max_p_mw"], net.storage["soc_percent"] = (
        True,
        net.storage.sn_mva,
        50.0,
    )
    return net


def village(net, stores=5, **keys):
    net.storage["in_service"] = np.arange(len(net.storage)) < stores
    return gs.FeederModel(gs.from_pandapower(net, "2016-04-15"), **keys)


def played(model, form="vertices"):
    """The feeder's cost less its income, under a grid with a given price in each period."""
    grid = gs.read_case("gridseam:feeder13")
    costs = [[Polynomial((price, 0.0))] * len(grid.units.on) for price in PRICES]
    above = gs.AreaModel(gs.with_series(grid, units={"cost": costs}))
    offer = gs.project(model, BOUNDARY, consent=gs.Consent(form=form))
    setpoint = gs.clear(NETWORK, {"lv": offer}, resident={"grid": above}).setpoints["lv"]
    done = gs.dispatch(model, BOUNDARY, setpoint)
    return done.cost - BOUNDARY.period_hours * np.dot(PRICES, setpoint.exports_mw[650]), done


@pytest.mark.parametrize("stores", range(1, 6) if SOAK else [2, 5])
def test_stores_keep_their_value_as_vertices(net, stores):
    without, best = (played(village(net, count), "factored")[0] for count in (0, stores))
    kept = (without - played(village(net, stores))[0]) / (without - best)
    print(f"{stores} store(s) as vertices keep {kept:.1%}")
    assert kept > 0.95


@pytest.mark.parametrize("stores", range(1, 6) if SOAK else [1])
def test_stores_that_discharge_by_themselves_keep_their_value_under_ac(net, stores):
    """Against the optimal power flow of the whole day at these prices."""
    from gridseam.ac.opf import Opf

    def best(model):
        opf = Opf.whole(model, BOUNDARY)
        goal = opf.cheapest()
        goal.cost[[period.export for period in opf.periods]] -= PRICES
        return BOUNDARY.period_hours * goal.cost @ opf.solve(goal, None, 30.0).values

    without, model = best(village(net, 0, power_flow="ac")), village(net, stores, power_flow="ac")
    kept = (without - played(model)[0]) / (without - best(model))
    print(f"{stores} store(s) under AC keep {kept:.1%}")
    assert kept > 0.95


def test_batteries_as_published_say_why_they_idle(as_published):
    net = copy.deepcopy(as_published)
    net.storage["controllable"] = True
    notes = "\n".join(gs.from_pandapower(net).notes)
    assert "it cannot charge, as its max_p_mw" in notes
    assert "it begins empty" in notes


@pytest.mark.parametrize("power_flow", ["linear", "ac"])
def test_a_store_keeps_to_its_window_and_is_full_when_it_must_be(net, power_flow):
    model = village(net, 1, power_flow=power_flow)
    size, window = model.stores.max_mwh, np.isin(np.arange(PERIODS), [4, 5])[:, None]
    limits = {"max_charge_mw": window * size, "min_mwh": np.outer(np.arange(PERIODS) == 5, 0.9 * size)}
    done = played(replace(model, grid=gs.with_series(model.grid, stores=limits)))[1]
    assert np.array(done.storage_mw)[~window].min() > -1e-6
    assert done.stored_mwh[5][0] > 0.9 * size[0] - 1e-6


@pytest.mark.parametrize("periods", [1, PERIODS] if SOAK else [PERIODS])
def test_the_chart_at_midnight_shows_nothing_from_empty_batteries(net, periods):
    net.storage["soc_percent"] = 0.0
    boundary = BOUNDARY.model_copy(update={"periods": periods, "period_minutes": 60})
    chart = gs.pq_chart(village(net, power_flow="ac"), boundary)
    assert max(mw for mw, _ in chart.vertices) < 0
    assert min(mw for mw, _ in chart.vertices) < -0.1


def test_chargers_and_heat_pumps_come_from_their_profiles(as_published, tmp_path):
    keys = {"case": "-", "first_period": "2016-01-14"}
    plain, steered = (
        ModelSpec(**keys, **more)
        .load(tmp_path, "feeder", periods=24, case=gs.from_pandapower(as_published))
        .over(24)
        for more in ({}, {"charging": "profiles", "heat_pumps": "profiles"})
    )
    cars, pumps = steered.devices.sessions, steered.devices.heat_pumps
    moved_kwh = 1e3 * (by_period(plain, "buses", "load_mw") - by_period(steered, "buses", "load_mw")).sum()
    assert min(len(cars), len(pumps)) > 0
    assert cars.energy_kwh.sum() + (pumps.heat_kw / pumps.cop).sum() == pytest.approx(moved_kwh)


@pytest.mark.parametrize("pool", [0, 15] if SOAK else [15])
def test_cars_and_heat_pumps_shift_under_ac(tmp_path, pool):
    day = Day.read(write_fleet(tmp_path, 0, cars=80, pumps=10, periods=6), power_flow="ac", pool=pool)
    _, clearing, done, cost = day.play("vertices")
    day.check_devices(done)
    checked = gs.check_ac(day.town, done, period_minutes=day.network.period_minutes)
    assert checked.export_mw == pytest.approx(clearing.setpoints["town"].exports_mw[4], abs=1e-4)
    assert cost < replace(day, town=replace(day.town, pool=1000)).play("vertices")[-1] - 1.0


def test_a_villages_curves_are_read_without_a_pool_and_not_with_one(net):
    net.load["controllable"] = net.load.profile.str.match("HLS|Soil|Air")
    net.load["min_p_mw"], net.load["max_p_mw"] = 0.0, net.load.p_mw
    pp.create_poly_costs(net, net.load.index[net.load.controllable], "load", cp1_eur_per_mw=-300.0)
    consent, found = gs.Consent(form="auto", price_blur=0.02), []
    for pool in (0, 15):
        model = village(net, pool=pool)
        found.append(disclose(model, BOUNDARY, gs.project(model, BOUNDARY, consent=consent), consent))
    print([each.devices for each in found])
    assert found[0].unit_sizes.read > 0
    assert found[0].devices["curves"].read > 0.7 * found[0].devices["curves"].in_all
    assert found[1].devices["curves"].read == 0
