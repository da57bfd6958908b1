"""AC offers and dispatches, judged by pandapower's power flow and optimal power flow."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import gridseam as gs
from tests.ac.feeders import CASES, STRESSES, ac_model, assert_delivers, boundary, runopp, setpoint, stressed
from tests.support.rounds import received

slow = pytest.mark.slow
FEEDERS = [
    pytest.param(case, stress, False, marks=[slow] * (case != "case33bw"))
    for case in CASES
    for stress in STRESSES
]
MESHED = [
    pytest.param(case, stress, True, marks=slow) for case in ("case33bw", "cigre") for stress in STRESSES
]


def curve_of(model):
    return received(gs.project(model, boundary()), boundary()).periods[0].projection.vertices


@pytest.mark.parametrize(("case", "stress", "meshed"), FEEDERS + MESHED)
def test_points_along_the_offer_pass_the_power_flow(case, stress, meshed):
    net = stressed(case, stress, meshed=meshed)
    model = ac_model(net)
    exports, costs = curve_of(model).T
    for export in [exports[0], *np.random.default_rng(0).uniform(exports[0], exports[-1], 20), exports[-1]]:
        plan = gs.dispatch(model, boundary(), setpoint(export))
        assert_delivers(net, plan, export)
        assert plan.cost <= np.interp(export, exports, costs) + 1e-4 * np.ptp(costs)


@pytest.mark.parametrize(("case", "stress", "meshed"), FEEDERS + MESHED)
def test_the_net_cost_at_the_cleared_price_is_the_ac_optimum(case, stress, meshed):
    net, price = stressed(case, stress, meshed=meshed), 12.0 if stress == "feed-in" else 40.0
    model, above = ac_model(net), pp.create_empty_network()
    pp.create_poly_cost(
        above, pp.create_ext_grid(above, pp.create_bus(above, 110, index=1)), "ext_grid", price
    )
    feeder = gs.Feeder(name="f", parent=gs.Terminal(area="a", bus=1))
    network = gs.Network(areas=[gs.Area(name="a", resident=True)], feeders=[feeder], unrated_limit_mw=100)
    offers = {"f": gs.project(model, network.boundary("f"))}
    clearing = gs.clear(network, offers, resident={"a": gs.AreaModel(gs.from_pandapower(above))})
    assert clearing.gap is None
    plan = gs.dispatch(model, network.boundary("f"), clearing.setpoints["f"])
    (export,) = clearing.flows_mw["f"]
    assert_delivers(net, plan, export)
    assert plan.cost - price * export == pytest.approx(runopp(net, price).res_cost, rel=1e-3)


def test_a_setpoint_beyond_the_offer_is_rejected():
    model = ac_model(stressed("case33bw", "feed-in"))
    with pytest.raises(gs.InfeasibleError, match="cannot be delivered under AC"):
        gs.dispatch(model, boundary(), setpoint(curve_of(model)[-1, 0] + 0.05))


def test_a_linear_feeder_says_what_it_leaves_out_and_refuses_a_mesh():
    assert 'power_flow = "ac"' in gs.FeederModel(gs.read_case("gridseam:feeder13")).notes()[-1]
    with pytest.raises(gs.InputError, match=r'closes the loop.*power_flow = "ac"'):
        gs.project(gs.FeederModel(gs.from_pandapower(stressed("cigre", "load", meshed=True))), boundary())


def test_a_feeder_that_cannot_hold_its_voltage_says_where():
    with pytest.raises(gs.InfeasibleError, match=r"voltage at bus \d+ is 0\.\d+ p.u., below"):
        curve_of(ac_model(stressed("case33bw", "load"), load_scale=2.5))


def test_tap_changers_end_on_real_steps_and_widen_the_offer():
    net = stressed("cigre", "feed-in")
    net.bus["max_vm_pu"] = np.where(net.bus.vn_kv < 100, 1.035, 1.05)
    keys = [
        "tap_side",
        "tap_changer_type",
        "tap_neutral",
        "tap_min",
        "tap_max",
        "tap_step_percent",
        "tap_pos",
    ]
    net.trafo = net.trafo.assign(**dict(zip(keys, ["hv", "Ratio", 0, -6, 6, 1.25, 0], strict=True)))
    model = ac_model(net, tap_changers=True)
    exports = curve_of(model)[:, 0]
    assert exports[-1] > curve_of(ac_model(net))[-1, 0] + 0.1
    for export in np.linspace(exports[0], exports[-1], 6):
        plan = gs.dispatch(model, boundary(), setpoint(export))
        assert len(plan.tap_positions[0]) == 2
        assert_delivers(net, plan, export)


@pytest.mark.parametrize("key", ["max_mva", "min_power_factor"])
def test_an_inverter_keeps_its_own_limit(key):
    net = stressed("case33bw", "feed-in")
    grid = gs.from_pandapower(net)
    limits = {"max_mva": 0.8 * grid.units.max_mw, "min_power_factor": np.r_[0, np.full(6, 0.99)]}
    model = gs.FeederModel(replace(grid, units=replace(grid.units, **{key: limits[key]})), power_flow="ac")
    export = curve_of(model)[-1, 0]
    plan = gs.dispatch(model, boundary(), setpoint(export))
    assert_delivers(net, plan, export)
    mw, mva = plan.generation_mw[0][1:], np.hypot(plan.generation_mw[0], plan.generation_mvar[0])[1:]
    excess = mva - limits[key][1:] if key == "max_mva" else 0.99 * mva - mw
    assert excess.max() == pytest.approx(0, abs=1e-5)


def test_two_infeeds_are_one_exchange_only_if_the_user_says_so():
    net = stressed("case33bw", "load")
    pp.create_ext_grid(net, 21)
    with pytest.raises(gs.InputError, match=r"fed at 2 reference buses.*joint_infeeds"):
        curve_of(ac_model(net))
    model = ac_model(net, joint_infeeds=True)
    export = curve_of(model)[:, 0].mean()
    assert_delivers(net, gs.dispatch(model, boundary(), setpoint(export)), export)


def played(model, prices):
    """The clearing and the dispatch, under a grid with these prices."""
    above = pp.create_empty_network()
    pp.create_poly_cost(above, pp.create_ext_grid(above, pp.create_bus(above, 110, index=1)), "ext_grid", 1.0)
    costs = [[gs.grids.costs.Polynomial((price, 0.0))] for price in prices]
    parent = gs.AreaModel(gs.with_series(gs.from_pandapower(above), units={"cost": costs}))
    feeder = gs.Feeder(name="f", parent=gs.Terminal(area="a", bus=1), limit_mw=20)
    network = gs.Network(areas=[gs.Area(name="a", resident=True)], feeders=[feeder], periods=len(prices))
    offer = received(gs.project(model, network.boundary("f")), network.boundary("f"))
    clearing = gs.clear(network, {"f": offer}, resident={"a": parent})
    return clearing, gs.dispatch(model, network.boundary("f"), clearing.setpoints["f"])


def test_a_store_that_should_stand_still_costs_the_other_nothing():
    net, sizes = pp.create_empty_network(), {"power_mw": 0.1, "energy_mwh": 1.0, "initial_mwh": 0.5}
    pp.create_ext_grid(net, pp.create_buses(net, 2, 20.0)[0])
    pp.create_line(net, 0, 1, 2.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 1, 0.5)
    stores = [gs.Storage(bus=1, efficiency=each, **sizes) for each in (1.0, 0.8)]
    one, two = (played(ac_model(net, storage=stores[:n]), [12.0, 17.0])[0].flows_mw["f"] for n in (1, 2))
    assert one == pytest.approx([-0.6, -0.4], abs=1e-3)
    assert two == pytest.approx(one, abs=1e-4)


def test_a_day_with_a_store_moves_energy_and_passes_in_every_period():
    net, scales = stressed("case33bw", "feed-in"), [1.0, 2.0, 1.5, 2.0]
    store = gs.Storage(bus=3, power_mw=0.4, energy_mwh=0.6, initial_mwh=0.1, efficiency=0.95)
    clearing, plan = played(ac_model(net, storage=[store], load_scale=scales), [5.0, 80.0, 5.0, 80.0])
    assert np.sign(np.round(plan.storage_mw, 2)).ravel().tolist() == [-1, 1, -1, 1]
    loads, own = net.load[["p_mw", "q_mvar"]].copy(), pp.create_storage(net, 3, 0.0, 1.0)
    for period, export in enumerate(clearing.flows_mw["f"]):
        net.load[["p_mw", "q_mvar"]] = loads * scales[period]
        net.storage.at[own, "p_mw"] = -plan.storage_mw[period][0]
        assert_delivers(net, plan, export, period)
