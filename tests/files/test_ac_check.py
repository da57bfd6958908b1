import sys
from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runpf

from gridseam.ac_check import check_ac
from gridseam.core.errors import InputError
from gridseam.core.network import Boundary, Feeder, Terminal
from gridseam.core.setpoint import Setpoint
from gridseam.grids.read import read_case
from gridseam.models.area import AreaModel
from gridseam.models.components.storage import Storage
from gridseam.models.feeder import FeederModel
from gridseam.offers.dispatch import dispatch
from tests.support.power_flow import tables
from tests.support.reference import REFERENCE

PD, QD, GS, BS, VM, VMIN = 2, 3, 4, 5, 7, 12


def dispatched(model, *exports_mw):
    tie = Feeder(name="f", parent=Terminal(area="a", bus=1)).connection()
    boundary = Boundary(participant="f", ties=[tie], periods=len(exports_mw))
    return dispatch(model, boundary, Setpoint(exports_mw={1: list(exports_mw)}))


def assert_matches_pypower(case, plan, check, period=0, scale=1.0, stores=()):
    case = case | {"bus": case["bus"].copy(), "gen": case["gen"].copy()}
    case["bus"][:, [PD, QD]] *= scale
    case["gen"][:, 1], case["gen"][:, 2] = plan.generation_mw[period], plan.generation_mvar[period]
    for index, store in enumerate(stores):
        case["bus"][case["bus"][:, 0] == store.bus, PD] -= plan.storage_mw[period][index]
    flow, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9))
    assert converged
    on = case["bus"][:, 1] != 4
    voltages = flow["bus"][:, VM] * on
    assert check.voltages_pu[period] == pytest.approx(voltages, abs=1e-7)
    assert check.losses_mw[period] == pytest.approx(flow["branch"][:, [13, 15]].sum(), abs=1e-6)
    assert check.export_mw[period] == pytest.approx(-flow["gen"][0, 1], abs=1e-6)
    error = np.abs(voltages - plan.voltages_pu[period]).max()
    assert check.voltage_error_pu[period] == pytest.approx(error, abs=1e-7)
    return flow


def as_file(write, case):
    rows = {
        name: ";\n".join(" ".join(map(repr, row)) for row in case[name].tolist()) for name in list(case)[2:]
    }
    body = "".join(f"mpc.{name} = [\n{text}\n];\n" for name, text in rows.items())
    return write("f.m", f"function mpc = f\nmpc.version = '2';\nmpc.baseMVA = {case['baseMVA']};\n{body}")


@pytest.mark.parametrize("seed", range(6))
def test_random_feeders_match_pypower(write, seed):
    draw, case = np.random.default_rng(seed), tables(REFERENCE / "ieee13-der.m")
    bus, branch = case["bus"], case["branch"]
    bus[:, GS], bus[:, BS], bus[:, 11:13] = draw.uniform(0, 0.02, 13), draw.uniform(-0.1, 0.1, 13), (1.1, 0.9)
    branch[:, 4], branch[:, 5] = draw.uniform(0, 0.005, 12), 0
    branch[draw.choice(10, 3), 8] = draw.uniform(0.98, 1.02, 3)
    branch[2, 9] = 5
    turned = draw.random(12) < 0.4
    branch[turned, :2] = branch[turned, 1::-1]
    case["branch"] = np.vstack([branch, branch[1]])
    bus[bus[:, 0] == 652, 1] = 4
    stores = [Storage(bus=675, power_mw=0.5, energy_mwh=2, initial_mwh=1)]
    model = FeederModel(read_case(as_file(write, case)), load_scale=(0.7, 1.1), storage=stores)
    plan = dispatched(model, -2.0, 0.5)
    assert abs(plan.storage_mw[0][0]) > 0.1
    check = check_ac(model, plan)
    for period, scale in enumerate(model.load_scale):
        assert_matches_pypower(case, plan, check, period, scale, stores)


def test_a_feeder_of_2401_buses_matches_pypower():
    model = FeederModel(read_case(REFERENCE / "dn2401.m"))
    plan = dispatched(model, 0.0)
    assert_matches_pypower(tables(REFERENCE / "dn2401.m"), plan, check_ac(model, plan))


def test_case33bw_has_its_published_losses():
    model = FeederModel(read_case("matpower:case33bw"))
    check = check_ac(model, dispatched(model, -3.715), limit_mw=3.8)
    assert check.losses_mw == pytest.approx([0.20268], abs=1e-5)
    assert min(check.voltages_pu[0]) == pytest.approx(0.91309, abs=1e-5)
    assert check.violations == ["the substation exchanges 3.91768 MW, above its limit of 3.8"]


def test_the_limits_broken_are_those_pypower_finds_and_a_margin_mends_voltages(write):
    case = tables(REFERENCE / "ieee13-der.m")
    case["bus"][1:, VMIN] = 0.99
    case["gencost"][2, 4:6] = 0
    grid = read_case(as_file(write, case))

    def broken(margin):
        model = FeederModel(grid, voltage_margin_pu=margin)
        plan = dispatched(model, -1.5)
        check = check_ac(model, plan)
        flow = assert_matches_pypower(case, plan, check)
        low = flow["bus"][flow["bus"][:, VM] < flow["bus"][:, VMIN] - 1e-6, 0]
        ends, voltage_at = flow["branch"][:, 13:17], dict(flow["bus"][:, [0, VM]])
        currents = np.hypot(ends[:, ::2], ends[:, 1::2]) / np.vectorize(voltage_at.get)(case["branch"][:, :2])
        full = currents.max(axis=1) > case["branch"][:, 5] * (1 + 1e-6)
        expected = [f"voltage at bus {bus:g} " for bus in low] + [
            f"branch {i + 1} " for i in np.flatnonzero(full)
        ]
        assert [
            line[: len(start)] for line, start in zip(check.violations, expected, strict=True)
        ] == expected
        return len(low), check.voltage_error_pu[0]

    count, error = broken(0.0)
    assert count > 0
    assert broken(1.5 * error)[0] == 0


def test_a_switch_has_no_impedance_and_no_losses(feeder):
    def checked(resistance):
        values = np.where(np.arange(12) == 10, resistance, feeder.branches.resistance_pu)
        model = FeederModel(replace(feeder, branches=replace(feeder.branches, resistance_pu=values)))
        return check_ac(model, plan)

    plan = dispatched(FeederModel(feeder), 0.0)
    assert checked(0.0).losses_mw == pytest.approx(checked(1e-6).losses_mw, abs=1e-6)


def test_reactive_and_branch_limits_and_a_collapse_are_named_by_period():
    grid = read_case("matpower:case33bw")
    ratings = np.where(np.arange(37) == 0, 4.55, np.inf)
    free = replace(grid, buses=replace(grid.buses, min_voltage_pu=np.zeros(33)))
    free = replace(free, units=replace(grid.units, max_mvar=np.array([99.0])))
    plan = dispatched(FeederModel(free, load_scale=(1, 5)), -3.715, -5 * 3.715)
    tight = replace(
        free,
        branches=replace(grid.branches, rating_mva=ratings),
        units=replace(grid.units, max_mvar=np.array([2.4])),
    )
    check = check_ac(FeederModel(tight, load_scale=(1, 5)), plan)
    assert (check.losses_mw[1], check.voltages_pu[1]) == (None, None)
    assert check.violations == [
        "period 1: branch 1 (1-2) carries 101.381% of the current that its rating of 4.55 MVA allows",
        "period 1: the substation supplies 2.43514 Mvar, outside its limits of -10 to 2.4",
        "period 2: the AC power flow has no solution, so the voltage may collapse: lower the loading",
    ]


def test_misuse_gets_its_remedy(feeder, monkeypatch):
    plan = dispatched(FeederModel(feeder), 0.0)
    with pytest.raises(InputError, match="is for feeders"):
        check_ac(AreaModel(feeder), plan)
    with pytest.raises(InputError, match="not of the feeder case33bw"):
        check_ac(FeederModel(read_case("matpower:case33bw")), plan)
    monkeypatch.setitem(sys.modules, "power_grid_model", None)
    with pytest.raises(InputError, match=r"gridseam\[ac\]"):
        check_ac(FeederModel(feeder), plan)
