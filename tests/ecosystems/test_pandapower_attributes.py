"""Every column that `rundcopp` may read is modelled, has no effect, or is refused."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import gridseam
from gridseam.core.errors import InfeasibleError, InputError
from gridseam.grids.ecosystems import from_pandapower
from tests.ecosystems.drawn_nets import drawn_net
from tests.ecosystems.nets import two_buses
from tests.ecosystems.solving import optimum
from tests.support import soak

# What an element is, and where it stands.
PLACES = {"bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus", "element", "et"}
LABELS = {"name", "type", "std_type", "zone", "geo", "curve_style"}
# Their own tests have tables of characteristics.
BY_TABLE = {"id_characteristic_table", "tap_dependency_table", "step_dependency_table"}
NO_EFFECT = {
    "load": "q_mvar sn_mva const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent",
    "sgen": "q_mvar sn_mva current_source id_q_capability_characteristic reactive_capability_curve",
    "motor": "cos_phi cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    "storage": "q_mvar sn_mva soc_percent min_e_mwh max_e_mwh",
    "gen": "vm_pu sn_mva min_q_mvar max_q_mvar slack_weight id_q_capability_characteristic "
    "reactive_capability_curve",
    "switch": "in_ka",
    "shunt": "q_mvar max_step",
    "ext_grid": "vm_pu va_degree slack_weight controllable",
    "line": "r_ohm_per_km c_nf_per_km g_us_per_km",
    "trafo": "tap_min tap_max",
    "trafo3w": "tap_min tap_max",
    "impedance": "rft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu",
    "dcline": "vm_from_pu vm_to_pu min_q_from_mvar min_q_to_mvar max_q_from_mvar max_q_to_mvar",
    "ward": "qs_mvar qz_mvar",
    "xward": "qs_mvar qz_mvar r_ohm x_ohm vm_pu slack_weight",
    "poly_cost": "cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2 redispatch_up_eur_per_mw "
    "redispatch_down_eur_per_mw",
}
REFUSED = {"tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "source_dc", "load_dc"}
# rundcopp reads none of these. Unbalanced elements count all the same, with a note.
OTHER_TABLES = {"bus_dc", "svc", "ssc", "measurement", "controller", "group"}
OTHER_TABLES |= {"asymmetric_load", "asymmetric_sgen"}


def their_cost(net):
    try:
        pp.rundcopp(net)
    except pp.OPFNotConverged:
        return None
    return net.res_cost


def test_every_column_is_accounted_for():
    drawn = drawn_net(0)[1]
    for table, frame in pp.create_empty_network().items():
        if isinstance(frame, pd.DataFrame) and not table.startswith(("_", "res_")):
            known = (
                drawn.get(table, set()) | set(NO_EFFECT.get(table, "").split()) | PLACES | LABELS | BY_TABLE
            )
            assert table in REFUSED | OTHER_TABLES or set(frame) <= known, (table, set(frame) - known)


def test_the_columns_with_no_effect_move_neither_optimum():
    net = drawn_net(0)[0]
    before = their_cost(copy.deepcopy(net))
    for table, columns in NO_EFFECT.items():
        for column in columns.split():
            if net[table][column].dtype == float:
                net[table][column] = -0.03 if column.startswith(("min_", "tap_min")) else 0.97
    assert [optimum(from_pandapower(net), cost_segments=1000).cost, their_cost(net)] == pytest.approx(
        [before] * 2
    )


@pytest.mark.parametrize("table", sorted(REFUSED))
def test_a_table_that_is_not_modelled_is_refused_by_name(table):
    net = copy.deepcopy(TWO_BUSES)
    net[table] = net[table].reindex([0]).assign(in_service=True)
    with pytest.raises(InputError, match=f"{table} 0"):
        from_pandapower(net)


@pytest.mark.parametrize("seed", soak.seeds(8, 1000))
def test_a_drawn_net_matches_rundcopp(seed):
    net = drawn_net(seed)[0]
    grid, theirs = from_pandapower(net), their_cost(net)
    if theirs is None:
        with pytest.raises(InfeasibleError):
            optimum(grid)
    else:
        assert optimum(grid, cost_segments=1000).cost == pytest.approx(theirs, rel=1e-5, abs=1e-3)


TWO_BUSES = two_buses()


def controlled(**more):
    net = copy.deepcopy(TWO_BUSES)
    pp.create_loads(net, [1, 1], [4.0, 7.0], scaling=0.5)
    pp.create_sgen(net, 1, 1.0, controllable=False)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0.0, min_p_mw=0.0), "gen", 20.0)
    data = DFData(pd.DataFrame({"a": [10.0, 30, 0], "b": [2.0, 8, 20], 3: [20.0, 70, 30], "on": [1, 0, 1]}))
    ConstControl(net, "load", "p_mw", net.load.index[:2], ["a", "b"], data, scale_factor=1.5)
    ConstControl(net, "load", "in_service", 2, "on", data)
    ConstControl(net, "sgen", "p_mw", [0], ["b"], data, scale_factor=0.1)
    ConstControl(net, "gen", "max_p_mw", 0, "b", data)
    ConstControl(net, "poly_cost", "cp1_eur_per_mw", 1, 3, data)
    ConstControl(net, "load", "p_mw", 0, "b", data, in_service=False)
    if more:
        ConstControl(net, element_index=0, profile_name="a", data_source=data, **more)
    return net


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_const_controls_give_the_costs_of_stepping_through_them(tmp_path):
    net, costs = controlled(), []
    pp.to_json(net, tmp_path / "net.json")
    stepped = copy.deepcopy(net)
    for step in range(3):
        for controller in stepped.controller.object[stepped.controller.in_service]:
            controller.time_step(stepped, step)
        stepped.load["in_service"] = stepped.load.in_service.astype(bool)
        costs.append(their_cost(stepped))
    for case in (net, tmp_path / "net.json"):
        result = gridseam.run(case, periods=3)
        assert result.total_cost == pytest.approx(sum(costs))
        assert gridseam.run(case, periods=2, first_period=2).total_cost == pytest.approx(sum(costs[1:]))
    gridseam.to_pandapower(net, result.dispatch, 1)
    assert net.load.p_mw.tolist() == [45, 12, 7]


def test_a_series_that_is_not_read_is_refused_once_it_would_run():
    net = controlled(element="line", variable="length_km")
    assert gridseam.run(net).total_cost == pytest.approx(their_cost(copy.deepcopy(net)))
    with pytest.raises(InputError, match=r"controller 6: a series of line\.length_km is not read"):
        gridseam.run(net, periods=3)


def test_a_feeder_has_the_switches_and_the_leakage_of_pandapowers_power_flow():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20.0, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    shares = {"leakage_resistance_ratio_hv": 0.1, "leakage_reactance_ratio_hv": 0.2}
    pp.create_transformer_from_parameters(net, 0, 1, 0.4, 20, 0.4, 1.5, 6, 8.0, 5.0, **shares)
    pp.create_switch(net, 1, 2, "b", z_ohm=0.02)
    pp.create_load(net, 2, 0.3, 0.1)
    boundary = gridseam.Network(
        areas=[gridseam.Area(name="tso")],
        feeders=[gridseam.Feeder(name="dso", parent=gridseam.Terminal(area="tso", bus=1), limit_mw=9)],
    ).boundary("dso")
    pp.runpp(net, numba=False, tolerance_mva=1e-11)
    setpoint = gridseam.Setpoint(exports_mw={1: [-net.res_ext_grid.p_mw[0]]})
    ours = gridseam.dispatch(gridseam.FeederModel(from_pandapower(net), power_flow="ac"), boundary, setpoint)
    assert ours.voltages_pu[0] == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)
    assert ours.losses_mw[0] == pytest.approx(net.res_ext_grid.p_mw[0] - 0.3, abs=1e-7)


def test_limits_after_an_outage_and_circuits_come_from_the_net():
    net = copy.deepcopy(TWO_BUSES)
    for percent, after in ((60.0, 120.0), (np.nan, 110.0)):
        line = pp.create_line_from_parameters(
            net, 0, 1, 1, 0.1, 0.4, 0, 1.0, parallel=2, max_loading_percent=percent
        )
        net.line.loc[line, "max_loading_percent_nminus1"] = after
    table, full = from_pandapower(net).branches, 3**0.5 * 110
    assert table.rating_mva == pytest.approx([full, 1.2 * full, np.inf])
    assert table.emergency_mva == pytest.approx([np.nan, 2.4 * full, 2.2 * full], nan_ok=True)
    assert table.circuits.tolist() == [1, 2, 2]
