"""Offers of the compose demo's feeder, which has every kind of connection, against OpenDSS itself."""

import numpy as np
import pytest

import gridseam as gs
from gridseam.ac.opf import Opf
from gridseam.core.products import Reserve
from gridseam.core.setpoint import Award
from gridseam.study.lone_feeder import lone_feeder_study
from gridseam_pages.figures.phases import phase_plots
from tests.ac.feeders import BUS, boundary
from tests.opendss import feeders
from tests.opendss.feeders import (
    assert_delivers,
    curve,
    dispatched,
    engine,
    load,
    load_voltages,
    replayed,
    write,
)
from tests.opendss.replay import Feeder

KEYS = feeders.village()
STORE = "New Storage.school bus1=square kV=12.47 kWRated=400 kVA=420 kWhRated=900 %stored=50 %reserve=10\n"
SHAPES = """New LoadShape.homes npts=4 interval=1 mult=[0.5 0.8 1.0 0.7] qmult=[0.4 0.6 1.0 0.9]
New LoadShape.mill npts=8 minterval=30 useactual=yes mult=[100 100 500 500 600 600 300 300]
~ qmult=[50 50 9 9 300 300 90 90]
New LoadShape.sun npts=4 interval=1 mult=[0 0.9 0.5 0.1]
Edit Load.square_a daily=homes
Edit Load.lights daily=homes
Edit Load.mill daily=mill
BatchEdit PVSystem..* daily=sun
"""


@pytest.fixture(scope="module")
def model():
    return load(KEYS)


@pytest.fixture(scope="module")
def offer(model):
    return curve(model)


@pytest.fixture(scope="module")
def judge():
    return Feeder(KEYS["case"], KEYS["ders"])


def run_script(keys, plan):
    """The engine after each `Solve` of the dispatch's script."""
    dss = engine(keys["case"], keys["ders"])
    for line in plan.opendss_script.splitlines():
        dss(line)
        if line == "Solve":
            yield dss


def test_points_along_the_offer_are_delivered_at_its_cost(model, offer, judge):
    exports, costs = offer
    for export in np.linspace(exports[0], exports[-1], 8):
        seen = assert_delivers(judge, plan := dispatched(model, export), export)
        assert plan.cost <= np.interp(export, exports, costs) + 1e-3 * np.ptp(costs)
    assert max(seen["v_max_pu"] / 1.05, seen["loading"]) > 0.999
    assert plan.binding[0]
    with pytest.raises(gs.InfeasibleError, match="cannot be delivered under AC"):
        dispatched(model, exports[-1] + 0.02)


def test_the_slopes_are_those_of_the_engine(model, judge):
    network = (opf := Opf.whole(model, boundary())).periods[0].network
    values = np.zeros(len(opf.linear.cost))
    values[network.powers] = at = np.array([1.0, 0.2, 0.01, 0.1, 0.3, -0.2, 0.05, 0.0, 0.1, 0.1])
    tangent, names = network.tangent(network.flow(values)), list(judge.units)
    for column, nudge in enumerate(1e-3 * np.eye(len(at))):
        kva = [1e3 * ([1, 1j] @ (at + side * nudge).reshape(2, -1)) for side in (1, -1)]
        above, below = (judge.flow(dict(zip(names, each, strict=True))) for each in kva)
        assert tangent.export[column] == pytest.approx((above[0] - below[0]) / 2, abs=2e-4)
        moved = (tangent.sizes(nudge) - tangent.flow.sizes)[: len(judge.nodes)]
        assert np.sort(moved) == pytest.approx(np.sort(above[1] - below[1]) / 2, rel=2e-3, abs=1e-8)


@pytest.mark.slow
def test_each_vertex_of_the_chart_is_delivered(model, offer, judge):
    chart = gs.pq_chart(model)
    for (mw, mvar), real, reactive in zip(
        chart.vertices, chart.generation_mw, chart.generation_mvar, strict=True
    ):
        powers = zip(model.grid.units.name[1:], real[1:], reactive[1:], strict=True)
        seen = judge.replay({name: {"p_mw": p, "q_mvar": q} for name, p, q in powers})
        assert (seen["export_mw"], seen["export_mvar"]) == pytest.approx((mw, mvar), abs=1e-3)
        assert 0.9499 < seen["v_min_pu"] < seen["v_max_pu"] < 1.0501
    assert np.max(chart.vertices, axis=0)[0] == pytest.approx(offer[0][-1], abs=5e-3)
    assert np.ptp(chart.vertices, axis=0)[1] > 1


@pytest.mark.slow
def test_transformers_and_unbalance_are_held_on_request(tmp_path):
    keys = feeders.village(tmp_path, "Edit Transformer.station NormHkVA=1700\n")
    seen = []
    for limits in ({}, {"transformer_ratings": True}, {"max_unbalance_percent": 0.8}):
        model = load(keys, **limits)
        [dss] = run_script(keys, dispatched(model, curve(model)[0][-1]))
        dss.Circuit.SetActiveElement("Transformer.station")
        loading, unbalance = max(dss.CktElement.CurrentsMagAng()[:6:2]) / dss.CktElement.NormalAmps(), []
        for bus in ("square", "mill", "ridge"):
            dss.Circuit.SetActiveBus(bus)
            unbalance.append(100 * dss.Bus.SeqVoltages()[2] / dss.Bus.SeqVoltages()[1])
        seen.append((loading, max(unbalance)))
    assert seen[0][0] > 1.0 >= seen[1][0] > 0.999
    assert seen[0][1] > 0.8 >= seen[2][1] > 0.799


def test_regulators_that_act_are_checked_where_they_settle(tmp_path):
    """The master never solves by itself, and its regulator sees the far end through its compensator."""
    master = KEYS["case"].read_text() + "Edit RegControl.reg vreg=120 ctprim=200 R=6 X=6\n"
    keys = KEYS | {"case": write(tmp_path, "master.dss", master)}
    acting = load(keys, regulators="act")
    exports, taps = curve(acting)[0], set()
    for export in np.linspace(exports[0], exports[-1], 6):
        plan, judge = dispatched(acting, export), Feeder(keys["case"], keys["ders"])
        replayed(judge, plan)
        judge.dss("set controlmode=static tolerance=1e-4\nsolve\nset controlmode=off tolerance=1e-2")
        judge.held = judge._controls()
        assert_delivers(judge, plan, export)
        assert plan.control_steps[0] == {"transformer.reg": [judge.held["reg"]]}
        taps.add(judge.held["reg"])
    assert len(taps) > 2


def test_a_breach_is_refused_or_else_tolerated_and_made_no_worse(tmp_path):
    keys = feeders.village(tmp_path, "Edit Line.drop NormAmps=20\nEdit Line.farms NormAmps=18\n")
    judge, band = Feeder(keys["case"], keys["ders"]), (0.99, 1.05)
    with pytest.raises(gs.InfeasibleError, match=r"line.drop carries .* tolerate_breaches"):
        curve(
            load(
                keys | {"ders": write(tmp_path, "few.dss", "Edit Line.drop NormAmps=20"), "unit_costs": None}
            )
        )
    model = load(keys, tolerate_breaches=True, voltage_limits_pu=band)
    _, volts, amps = judge.flow({})
    assert volts.min() < band[0]
    exports = curve(model)[0]
    assert np.ptp(exports) > 2
    for export in np.linspace(exports[0], exports[-1], 4):
        plan = dispatched(model, export)
        head, after, currents = judge.flow(
            {n: 1e3 * complex(*e.p_mw, *e.q_mvar) for n, e in plan.elements.items()}
        )
        assert head.real / 1e3 == pytest.approx(export, abs=1e-3)
        assert (after > np.minimum(volts, band[0]) - 2.5e-5).all()
        assert (abs(currents) < np.maximum(abs(amps), 1) + 2e-4).all()
        assert "tolerated" in plan.warnings[0]
    assert any(
        "line.drop carries" in each for each in gs.check_ac(model, dispatched(model, exports[0])).violations
    )


def test_a_day_follows_the_shapes_as_the_engines_daily_mode_does(tmp_path):
    keys = feeders.village(tmp_path, SHAPES)
    day = load(keys).over(8, 30)
    dss = engine(keys["case"], keys["ders"])
    dss(
        "BatchEdit Load..* model=1 vminpu=0.5 vmaxpu=1.5\nSet mode=daily stepsize=30m number=1 tolerance=1e-8"
    )
    for period in range(8):
        dss.Solution.Solve()
        now = day.at(period)
        for name in ("square_a", "square_b", "mill", "lights") * (period % 2):  # it rounds between hours
            dss.Circuit.SetActiveElement(f"load.{name}")
            row = now.phases.model.loads.names.index(f"load.{name}")
            own = now.phases.load_mw[row], now.phases.load_mvar[row]
            assert own == pytest.approx(np.array(dss.CktElement.TotalPowers()) / 1e3, abs=1e-5)
        dss.Circuit.SetActiveElement("pvsystem.ridge")
        assert period % 2 == 0 or now.units.max_mw[1] == pytest.approx(
            -dss.CktElement.TotalPowers()[0] / 1e3, abs=1e-5
        )
    assert load(keys, first_period=8).over(2, 30).at(1).buses.load_mw == pytest.approx(
        day.at(0).buses.load_mw
    )


def test_a_day_with_stores_moves_energy_and_its_script_gives_each_period(tmp_path):
    keys = feeders.village(tmp_path, STORE + SHAPES)
    costs = keys["unit_costs"].read_text().split()[1:]
    rows = [f"{t},{row}\n" for t, price in enumerate([10, 10, 80], 1) for row in (*costs, f"source,{price}")]
    keys["unit_costs"] = write(tmp_path, "prices.csv", "period,name,cost\n" + "".join(rows))
    added = [{"bus": "lane", "power_mw": 0.05, "energy_mwh": 0.1, "initial_mwh": 0.0}]
    model = load(keys, 3, storage=added, load_scale=0.9)
    study = lone_feeder_study(model, {"periods": 3, "period_minutes": 60.0})
    own = study.boundaries["feeder"]
    clearing = gs.clear(study.network, {"feeder": gs.project(model, own)}, resident=study.resident)
    plan = gs.dispatch(model, own, clearing.setpoints["feeder"])
    power = np.array(plan.elements["storage.school"].p_mw)
    assert power[:2].sum() < -0.3 < 0.3 < power[2]
    assert plan.storage_mw[2][1] > 0.03
    stored = 0.45 - np.cumsum(np.where(power > 0, power / 0.9, power * 0.9))
    assert stored == pytest.approx(np.array(plan.stored_mwh)[:, 0], abs=1e-4)
    for dss, export in zip(run_script(keys, plan), clearing.flows_mw["feeder"], strict=True):
        assert dss.Circuit.TotalPower()[0] / 1e3 == pytest.approx(export, abs=1e-3)
        assert 0.9499 < load_voltages(dss).min() < load_voltages(dss).max() < 1.0501


@pytest.mark.slow
def test_each_reserve_can_be_called(tmp_path, offer):
    keys = feeders.village(tmp_path, STORE, "school,50\n")
    model, judge = load(keys), Feeder(keys["case"], keys["ders"])
    own = boundary().model_copy(update={"reserve": (Reserve(name="up"), Reserve(name="down"))})
    vertices = gs.project(model, own).periods[0].projection.vertices
    assert vertices[:, 1].max() > offer[0][-1] + 0.3
    weights = np.random.default_rng(0).dirichlet(np.full(len(vertices), 0.03), 3)
    for export, up, down, cost in [vertices[np.argmax(vertices[:, 1] - vertices[:, 2])], *weights @ vertices]:
        moves = {"up": up - export, "down": export - down}
        awards = {name: Award(kind=name, amounts={BUS: [mw]}) for name, mw in moves.items()}
        plan = gs.dispatch(model, own, gs.Setpoint(exports_mw={BUS: [export]}, awards=awards))
        assert_delivers(judge, plan, export)
        assert plan.cost < cost + 0.5
        for called in (up, down):
            assert_delivers(judge, dispatched(model, called), called)
    awards["up"] = Award(kind="up", amounts={BUS: [vertices[:, 1].max() + 0.1 - export]})
    with pytest.raises(gs.InfeasibleError, match="with 'up' called"):
        gs.dispatch(model, own, gs.Setpoint(exports_mw={BUS: [export]}, awards=awards))


@pytest.mark.slow
def test_a_car_charges_on_its_own_phase_under_blur(tmp_path):
    sessions = write(
        tmp_path, "cars.csv", "bus,arrive,depart,energy_kwh,max_kw\nhouse,0,2,9,7\nlane,0,2,20,22\n"
    )
    model = load(KEYS, 2, charging=sessions)
    study = lone_feeder_study(model, {"periods": 2, "period_minutes": 60.0})
    own = study.boundaries["feeder"]
    offer = gs.project(model, own, consent=gs.Consent(price_blur=0.05))
    clearing = gs.clear(study.network, {"feeder": offer}, resident=study.resident)
    plan, drawn = gs.dispatch(model, own, clearing.setpoints["feeder"]), 0.0
    for dss, export in zip(run_script(KEYS, plan), clearing.flows_mw["feeder"], strict=True):
        assert dss.Circuit.TotalPower()[0] / 1e3 == pytest.approx(export, abs=1e-3)
        dss.Circuit.SetActiveElement("generator.gridseam_lane")
        assert dss.CktElement.BusNames() == ["lane.2"]
        drawn += dss.CktElement.TotalPowers()[0]
    assert drawn == pytest.approx(20, abs=0.01)
    assert gs.check_ac(model, plan).export_mw == pytest.approx(clearing.flows_mw["feeder"], abs=1e-3)


def test_the_plot_shows_each_phase_along_the_feeder(model, offer, judge):
    plan = dispatched(model, offer[0][-1])
    [plot] = phase_plots(model, plan, 0)
    traces = {each["name"]: each for each in plot.figure["data"]}
    assert max(traces["Phase 1"]["x"]) == pytest.approx(9.5)
    assert "lane" in traces["Phase 2"]["text"]
    assert "lane" not in traces["Phase 3"]["text"]
    replayed(judge, plan)
    judge.dss.Circuit.SetActiveBus("lane")
    shown = dict(zip(traces["Phase 2"]["text"][1::3], traces["Phase 2"]["y"][1::3], strict=True))
    assert shown["lane"] == pytest.approx(judge.dss.Bus.puVmagAngle()[0], abs=1e-5)
