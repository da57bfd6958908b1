"""pandapower nets against pandapower's own optimiser and power flows."""

import copy
import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as published
import pytest
import simbench
from pandapower.control import ContinuousTapControl
from pandapower.toolbox import nets_equal

from gridseam.core.errors import InputError
from gridseam.grids.ecosystems import from_pandapower, to_pandapower
from gridseam.grids.read import read_case
from tests.ecosystems.nets import random_net, two_buses, with_market
from tests.ecosystems.solving import notes, optimum, seeds

FLOWS = {"line": "p_from_mw", "trafo": "p_hv_mw", "trafo3w": "p_mv_mw", "impedance": "p_from_mw"}


def saved(net, folder):
    pp.to_json(net, folder / "net.json")
    return folder / "net.json"


def assert_matches_pandapower(net, folder):
    grid = from_pandapower(net)
    ours = optimum(grid)
    assert optimum(read_case(saved(net, folder))).cost == pytest.approx(ours.cost, rel=1e-9)
    pp.rundcopp(net)
    assert ours.cost == pytest.approx(net.res_cost, rel=1e-6)

    to_pandapower(net, ours)
    written = {table: net[f"res_{table}"][column].to_numpy() for table, column in FLOWS.items()}
    imported_mw = net.res_ext_grid.p_mw.to_numpy(copy=True)
    # pandapower's power flow works out a dcline's losses a little differently from its optimiser.
    sent, delivered = net.res_dcline.p_from_mw, -net.res_dcline.p_to_mw
    net.dcline["loss_percent"], net.dcline["loss_mw"] = 0.0, sent - delivered
    # It also holds each slack at an angle, where the optimiser holds only the first in an island.
    if "do not keep their angles" in notes(grid):
        pp.create_sgens(net, net.ext_grid.bus.to_numpy()[1:], imported_mw[1:].copy())
        net.ext_grid, imported_mw = net.ext_grid.iloc[:1], imported_mw[:1]
    pp.rundcpp(net)
    assert imported_mw == pytest.approx(net.res_ext_grid.p_mw.to_numpy(), abs=1e-3)
    for table, column in FLOWS.items():
        assert written[table] == pytest.approx(net[f"res_{table}"][column].fillna(0).to_numpy(), abs=1e-3)


@pytest.mark.parametrize("name", ["case5", "case24_ieee_rts", "case39", "case118", "case300", "iceland"])
def test_a_published_case_matches(name, tmp_path):
    net = getattr(published, name)()
    net.poly_cost["cp2_eur_per_mw2"] = 0.0
    assert_matches_pandapower(net, tmp_path)


@pytest.mark.parametrize("name", ["create_cigre_network_hv", "mv_oberrhein", "example_multivoltage"])
def test_a_published_grid_with_switches_matches(name, tmp_path):
    assert_matches_pandapower(with_market(getattr(published, name)()), tmp_path)


def test_a_simbench_grid_with_three_slacks_matches(tmp_path):
    net = with_market(simbench.get_simbench_net("1-HV-mixed--0-sw"))
    del net["profiles"]
    assert "do not keep their angles" in notes(from_pandapower(net))
    assert_matches_pandapower(net, tmp_path)


@pytest.mark.parametrize("seed", seeds(4))
def test_a_random_net_matches(seed, tmp_path):
    assert_matches_pandapower(random_net(seed), tmp_path)


def test_prices_match_and_reading_changes_nothing():
    net = random_net(1)
    before = copy.deepcopy(net)
    ours = optimum(from_pandapower(net))
    assert nets_equal(net, before)
    pp.rundcopp(before)
    to_pandapower(net, ours)
    live = net.bus.in_service
    assert net.res_bus.lam_p[live].std() > 1
    assert net.res_bus.lam_p[live].to_numpy() == pytest.approx(
        before.res_bus.lam_p[live].to_numpy(), abs=1e-3
    )


@pytest.mark.parametrize("name", ["case14", "case33bw"])
def test_a_file_from_an_earlier_release_is_read_as_pandapower_reads_it(name):
    path = Path(published.__file__).parent / "power_system_test_case_jsons" / f"{name}.json"
    assert optimum(read_case(path)).cost == pytest.approx(optimum(from_pandapower(pp.from_json(path))).cost)


def test_a_piecewise_cost_matches(tmp_path):
    net = two_buses()
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = 0.0, 100.0
    unit = pp.create_gen(net, 1, 0.0, min_p_mw=1.0, max_p_mw=9.0)
    pp.create_pwl_cost(net, unit, "gen", [[1, 4, 20], [4, 7, 40], [7, 9, 60]])
    assert optimum(from_pandapower(net)).cost == pytest.approx(4 * 20 + 3 * 40 + 3 * 50)
    assert_matches_pandapower(net, tmp_path)


def test_a_net_without_costs_takes_them_from_elsewhere():
    net = two_buses()
    net.poly_cost = net.poly_cost.iloc[:0]
    with pytest.raises(InputError, match="has no cost"):
        optimum(from_pandapower(net))


def test_an_island_without_a_slack_is_listed():
    net = two_buses()
    pp.create_load(net, pp.create_bus(net, 110.0, index=7), 99.0)
    grid = from_pandapower(net)
    assert "bus 7: left out with all that connects there" in notes(grid)
    assert optimum(grid).cost == pytest.approx(500)


def test_what_is_left_out_is_listed(tmp_path):
    net = two_buses()
    pp.create_svc(net, 1, 1.0, -10.0, 1.0, 90.0)
    pp.create_load(net, 1, 1.0, const_z_p_percent=50.0)
    pp.create_xward(net, 1, 1.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0)
    trafo = pp.create_transformer(net, 1, pp.create_bus(net, 20.0), "25 MVA 110/20 kV")
    ContinuousTapControl(net, trafo, 1.0)
    for grid in (from_pandapower(net), read_case(saved(net, tmp_path))):
        for start in (
            "svc 0: left",
            "load 1: read as",
            "xward 0: its",
            "controller 0: not",
            "trafo 0: unlimited",
        ):
            assert start in notes(grid)


def test_all_faults_are_named_at_once():
    net = two_buses()
    pp.create_tcsc(net, 0, 1, 1.0, -10.0, 5.0, 140.0)
    pp.create_gen(net, 1, 0.0, min_p_mw=5.0, max_p_mw=1.0)
    net.load.loc[0, "p_mw"] = np.nan
    with pytest.raises(InputError) as error:
        from_pandapower(net)
    for part in ("tcsc 0: a controlled reactance", "gen 0: a lower limit", "bus 1: load_mw works out as nan"):
        assert part in str(error.value)


def test_an_element_at_an_unknown_bus_is_refused():
    net = two_buses()
    net.load.loc[0, "bus"] = 9
    with pytest.raises(InputError, match=r"load 0: its bus is not in net\.bus"):
        from_pandapower(net)


def test_a_dispatch_of_another_net_changes_nothing():
    net, other = two_buses(), two_buses()
    pp.create_sgen(other, 1, 1.0)
    with pytest.raises(InputError, match="has 2 units and pandapower net has 1"):
        to_pandapower(net, optimum(from_pandapower(other)))
    assert nets_equal(net, two_buses())


def test_a_later_period_is_written():
    net = two_buses()
    day = optimum(from_pandapower(net), periods=2, load_scale=[1.0, 0.5])
    to_pandapower(net, day, period=1)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(5)
    with pytest.raises(InputError, match="no period 2"):
        to_pandapower(net, day, period=2)


def test_a_file_imports_no_module_that_it_names(tmp_path, monkeypatch):
    marker = tmp_path / "imported"
    (tmp_path / "own_controller.py").write_text(f"open({str(marker)!r}, 'w').close()\nclass Own: ...\n")
    monkeypatch.syspath_prepend(tmp_path)
    path = saved(two_buses(), tmp_path)
    content = json.loads(path.read_text())
    own = {"_module": "own_controller", "_class": "Own", "_object": "{}"}
    table = {"columns": ["object", "in_service"], "index": [0], "data": [[own, True]]}
    content["_object"]["controller"]["_object"] = json.dumps(table)
    content["_object"] |= {"extra": own, "name": own}
    path.write_text(json.dumps(content))
    assert optimum(read_case(path)).cost == pytest.approx(500)
    assert not marker.exists()


@pytest.mark.parametrize("text", ["", "[1, 2]", '{"bus": 3}', '{"_object": {"bus": '])
def test_other_json_is_refused(text, tmp_path):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"pandapower\.to_json"):
        read_case(tmp_path / "net.json")
