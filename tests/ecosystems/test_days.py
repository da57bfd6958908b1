"""Days from PyPSA's series and SimBench's profiles, against those tools."""

import copy
import logging

import numpy as np
import pandapower as pp
import pandas as pd
import pypsa
import pytest
import simbench

import gridseam
from tests.ecosystems.solving import seeds

CODE = "1-MV-rural--2-sw"


def random_day(seed):
    random, network = np.random.default_rng(seed), pypsa.Network()
    count, buses = int(random.integers(3, 8)), [f"{name} town" for name in "ABCDEFGH"]
    network.set_snapshots(pd.date_range("2030-01-01", periods=count, freq="h"))
    network.snapshot_weightings[["objective", "stores"]] = random.choice([0.5, 1, 3], (count, 2))

    def series(low, high):
        return pd.Series(random.uniform(low, high, count), network.snapshots)

    network.add("Bus", buses, v_nom=220)
    for i, bus in enumerate(buses):
        other = {
            "bus0": bus,
            "bus1": buses[i - 1],
            "x": random.uniform(5, 30),
            "s_nom": random.uniform(30, 90),
        }
        network.add("Line", f"line {i}", **other, s_max_pu=series(0.6, 1) if i % 3 == 0 else 1.0)
        network.add("Load", f"load {i}", bus=bus, p_set=series(10, 60))
        network.add("Generator", f"last resort {i}", bus=bus, p_nom=100, marginal_cost=300 + i)
    for i, bus in enumerate(random.choice(buses, 4)):
        ramps = {"ramp_limit_up": random.uniform(0.1, 0.4), "ramp_limit_down": random.uniform(0.1, 0.4)}
        network.add("Generator", f"coal {i}", bus=bus, p_nom=70, marginal_cost=series(20, 60), **ramps)
        network.add("Generator", f"wind {i}", bus=random.choice(buses), p_nom=120, p_max_pu=series(0, 1))
    for i, cyclic in enumerate((True, False)):
        losses = {"standing_loss": 0.02 * i, "efficiency_store": 0.9, "efficiency_dispatch": 0.85}
        state = {"cyclic_state_of_charge": cyclic, "state_of_charge_initial": 20, "inflow": series(0, 8)}
        network.add(
            "StorageUnit", f"lake {i}", bus=random.choice(buses), p_nom=25, max_hours=3, **losses, **state
        )
        network.add(
            "Store", f"tank {i}", bus=random.choice(buses), e_nom=40, e_cyclic=cyclic, standing_loss=0.01
        )
        ends = dict(zip(("bus0", "bus1"), random.choice(buses, 2, replace=False), strict=True))
        network.add(
            "Link", f"link {i}", **ends, p_nom=30, efficiency=0.95, p_max_pu=series(0.3, 1), marginal_cost=i
        )
    network.buses["region"] = ["north"] * 3 + ["south"] * 3 + ["west"] * 2
    return network


@pytest.mark.parametrize("seed", seeds(6))
def test_a_random_pypsa_day_matches_whole_and_split(seed):
    network, solved = random_day(seed), random_day(seed)
    logging.disable(logging.WARNING)
    try:
        assert solved.optimize(solver_name="highs", log_to_console=False, threads=1)[0] == "ok"
    finally:
        logging.disable(logging.NOTSET)
    for by in ("none", "region"):
        result = gridseam.run(network, by)
        assert result.total_cost == pytest.approx(solved.objective, rel=1e-6)
    gridseam.to_pypsa(network, result.dispatch)
    prices = network.get_switchable_as_dense("Generator", "marginal_cost")
    hourly = (network.generators_t.p * prices).sum(axis=1) + network.links_t.p0 @ network.links.marginal_cost
    assert hourly @ network.snapshot_weightings.objective == pytest.approx(solved.objective, rel=1e-6)


def test_tables_go_by_name_and_show_curtailment():
    network = random_day(0)
    network.generators.loc["wind 0", "p_nom"] = 2000
    result = gridseam.run(network, "region")
    available = 2000 * network.generators_t.p_max_pu["wind 0"]
    unused = result.tables.curtailment["wind 0"]
    assert unused.max() > 100
    assert (unused + result.tables.generation["wind 0"]).tolist() == pytest.approx(available.tolist())
    assert list(result.tables.generation.index) == list(network.snapshots)
    assert set(result.ties) >= {"line 0", "line 3"}
    assert result.plot().data


@pytest.fixture(scope="module")
def net():
    return simbench.get_simbench_net(CODE)


def scenario(folder, *, periods=96, **keys):
    lines = [
        f"periods = {periods}\nperiod_minutes = 15\n[[area]]\nname = 'tso'\ncase = 'gridseam:rts24'",
        f"resident = true\nload_scale = {(0.8 + 0.15 * np.sin(np.arange(periods) / 15)).tolist()}",
        "[[feeder]]\nname = 'mv'\nparent = { area = 'tso', bus = 5 }",
        *(f"{key} = {value}" for key, value in keys.items()),
    ]
    (path := folder / "day.toml").write_text("\n".join(lines))
    return path


def flexible(net, folder):
    """Its wind and sun may be curtailed, and its batteries dispatched."""
    net = copy.deepcopy(net)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    net.sgen["controllable"] = net.storage["controllable"] = True
    net.storage["max_p_mw"], net.storage["min_p_mw"] = net.storage.p_mw.abs(), -net.storage.p_mw.abs()
    net.storage["controllable"] &= net.storage.index < 3
    pp.create_poly_cost(net, net.sgen.index[0], "sgen", 1.0)
    pp.to_json(net, folder / "mv.json")
    return net


@pytest.mark.slow
@pytest.mark.parametrize("free", [False, True], ids=["as published", "flexible"])
def test_a_simbench_day_of_quarter_hours_matches_the_joint_solve(net, tmp_path, free):
    if free:
        flexible(net, tmp_path)
    case = "'mv.json'" if free else f"'simbench:{CODE}'"
    result = gridseam.run(scenario(tmp_path, case=case, first_period="'2016-01-03'"), verify=True)
    assert result.total_cost == pytest.approx(result.joint_cost, rel=1e-9)
    assert result.participants["mv"].uploads == 1
    if not free:
        power = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
        load, stored, made = (
            power[kind, "p_mw"].iloc[192:288].sum(axis=1) for kind in ("load", "storage", "sgen")
        )
        assert result.participants["mv"].exports_mw[5] == pytest.approx(
            (made - load - stored).tolist(), abs=1e-6
        )


@pytest.mark.slow
def test_a_simbench_day_under_ac_passes_pandapowers_power_flow(net, tmp_path):
    keys = {"case": f"'simbench:{CODE}'", "first_period": "'2016-01-03'", "power_flow": "'ac'"}
    study = gridseam.read_scenario(scenario(tmp_path, **keys))
    model, boundary = study.models["mv"], study.network.boundary("mv")
    clearing = gridseam.clear(
        study.network, {"mv": gridseam.project(model, boundary)}, resident=study.resident
    )
    plan, net = gridseam.dispatch(model, boundary, clearing.setpoints["mv"]), copy.deepcopy(net)
    for period in range(0, 96, 19):
        gridseam.to_pandapower(net, plan, period, start="2016-01-03")
        stated_mw = net.res_ext_grid.p_mw.sum()
        pp.runpp(net, numba=False)
        assert [net.res_ext_grid.p_mw.sum(), stated_mw] == pytest.approx(
            [-clearing.flows_mw["mv"][period]] * 2, abs=1e-3
        )


def test_a_tie_takes_the_place_of_an_ext_grid():
    small = pp.create_empty_network()
    first, second = pp.create_buses(small, 2, 110)
    pp.create_ext_grid(small, first)
    pp.create_sgen(small, second, 96)
    pp.create_line(small, first, second, 1, "243-AL1/39-ST1A 110.0")
    ends = {"from": {"area": "a", "bus": int(first)}, "to": {"area": "b", "bus": 1}}
    boundary = gridseam.Boundary(
        participant="a", ties=[{"name": "t", "limit_mw": 300, "controllable": True} | ends]
    )
    offer = gridseam.project(gridseam.AreaModel(gridseam.from_pandapower(small)), boundary)
    assert offer.periods[0].projection.vertices[:, 0].tolist() == pytest.approx([96])
