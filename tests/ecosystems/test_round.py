"""Grids from other tools take part in a round."""

import json
import subprocess
import sys
from pathlib import Path

import pandapower as pp
import pandapower.networks as published
import pytest
import simbench

import gridseam as gs
from gridseam.grids.split import split_grid
from gridseam.grids.tables import with_unit_costs
from tests.ecosystems.nets import random_net, with_market
from tests.ecosystems.solving import optimum
from tests.ecosystems.ucte import random_ucte

SCENARIO = """
[[area]]
name = "transmission"
case = "case9.json"
resident = true

[[feeder]]
name = "simbench"
case = "simbench.json"
parent = { area = "transmission", bus = 4 }
limit_mw = 60

[[feeder]]
name = "cigre"
case = "cigre.json"
parent = { area = "transmission", bus = 6 }
limit_mw = 60
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("round")
    rural = with_market(simbench.get_simbench_net("1-MV-rural--0-sw"))
    del rural["profiles"]
    cigre = with_market(published.create_cigre_network_mv(with_der="all"))
    cigre.bus["min_vm_pu"], cigre.bus["max_vm_pu"] = 0.9, 1.1
    for name, net in {"simbench": rural, "cigre": cigre, "case9": published.case9()}.items():
        pp.to_json(net, folder / f"{name}.json")
    (folder / "scenario.toml").write_text(SCENARIO)
    return folder


def play(network, models):
    boundaries = network.boundaries()
    offers = {name: gs.project(model, boundaries[name]) for name, model in models.items()}
    clearing = gs.clear(network, offers)
    assert clearing.status == "cleared"
    dispatches = {
        name: gs.dispatch(models[name], boundaries[name], clearing.setpoints[name]) for name in models
    }
    return clearing, dispatches


def test_simbench_and_cigre_feeders_clear_through_the_services(folder):
    command = [
        Path(sys.executable).with_name("gridseam"),
        "run",
        folder / "scenario.toml",
        "--verify",
        "--json",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["total_cost"] == pytest.approx(result["joint_cost"], rel=1e-6)
    for name in ("simbench", "cigre"):
        assert result["participants"][name]["uploads"] == 1
        assert result["participants"][name]["vertices"] > 2


def test_pandapowers_ac_power_flow_confirms_the_feeders_dispatch(folder):
    scenario = gs.read_scenario(folder / "scenario.toml")
    clearing, dispatches = play(scenario.network, scenario.models)
    assert clearing.cost == pytest.approx(gs.solve_jointly(scenario.network, scenario.models).cost, rel=1e-6)
    for name in ("simbench", "cigre"):
        net = pp.from_json(folder / f"{name}.json")
        gs.to_pandapower(net, dispatches[name])
        ((export_mw,),) = clearing.setpoints[name].exports_mw.values()
        assert net.res_ext_grid.p_mw.sum() == pytest.approx(-export_mw, abs=1e-6)
        linear_pu = net.res_bus.vm_pu.to_numpy()
        pp.runpp(net, numba=False)
        losses_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
        assert net.res_ext_grid.p_mw.sum() - losses_mw == pytest.approx(-export_mw, abs=1e-4)
        assert linear_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=0.02)


def assert_split_round_is_optimal(grid, by):
    split = split_grid(grid, by)
    assert len(split.grids) == 2
    clearing, dispatches = play(
        split.network, {name: gs.AreaModel(part) for name, part in split.grids.items()}
    )
    best, cost = optimum(grid).cost, sum(each.cost for each in dispatches.values())
    assert clearing.lower_bound - 1e-6 * best <= best <= cost + 1e-6 * best
    assert cost == pytest.approx(best, rel=1e-4)


def test_a_ucte_grid_clears_by_country_with_costs_from_a_table(tmp_path):
    (tmp_path / "case.uct").write_text(random_ucte(0))
    prices = {"FNODE011": 30, "FNODE111": 45, "BNODE111": 20}
    rows = "".join(f"{node}_generator,{price}\n" for node, price in prices.items())
    (tmp_path / "costs.csv").write_text("name,cost_per_mwh\n" + rows)
    grid = with_unit_costs(gs.read_case(tmp_path / "case.uct"), tmp_path / "costs.csv")
    assert_split_round_is_optimal(grid, "area")


def test_a_pandapower_net_clears_by_zone():
    net = random_net(0)
    net.bus["zone"] = ["upper" if kv > 200 else "lower" for kv in net.bus.vn_kv]
    assert_split_round_is_optimal(gs.from_pandapower(net), "zone")
