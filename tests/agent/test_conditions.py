"""Fresh loads, limits and outages, from changed files and through the local API."""

import numpy as np
import pytest
from pypower.api import case24_ieee_rts, ppoption, rundcopf

import gridseam
from gridseam.core.errors import InputError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.scenario import ModelSpec
from gridseam_agent.conditions import Conditions
from gridseam_agent.overlay import under
from tests.agent.site import LOAD_BUS, export_range, feeder_text
from tests.support.agent import until


def next_range(stub, period=0, **call):
    number = len(stub.heard) + 1
    stub.calls.clear()
    stub.call(number, **call)
    return export_range(stub.wait("submission", number), period)


def test_a_changed_case_table_or_config_is_read_before_the_next_offer(site, stub):
    site.start()
    site.write_case(feeder_text(load_mw=3))
    assert next_range(stub) == pytest.approx((-3, 4))
    (site.folder / "loads.csv").write_text(f"bus,load_mw\n{LOAD_BUS},1\n")
    site.configure(model={"loads": "loads.csv", "load_scale": 0.5})
    assert next_range(stub) == pytest.approx((-0.5, 6.5))
    (site.folder / "loads.csv").write_text(f"bus,load_mw\n{LOAD_BUS},4.0\n")
    assert next_range(stub) == pytest.approx((-2, 5))


@pytest.mark.parametrize("broken", ["hidden_valley.m", "f1.toml"])
@pytest.mark.parametrize("text", ["half a fi", None])
def test_a_faulty_file_is_reported_and_the_last_good_model_stands(site, stub, broken, text):
    site.start()
    path = site.folder / broken
    good = path.read_text()
    path.write_text(text) if text else path.unlink()
    assert next_range(stub) == pytest.approx((-2, 5))
    assert broken in site.get("/v1/status")["model_problem"]
    assert "gridseam_agent_model_faulty 1.0" in site.operator.get("/metrics").text
    assert b"ailment=model" in stub.heard[-1].raw
    until(lambda: stub.ailments == ["model"])
    assert site.stranger.get("/readyz").status_code == 503
    path.write_text(good)
    assert site.get("/v1/status")["model_problem"] is None
    until(lambda: stub.ailments == [])


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        ({"load_scale": 1.5}, (-3, 4)),
        ({"load_scale": 9, "loads": [{"bus": LOAD_BUS, "load_mw": 1}]}, (-1, 6)),
        ({"units": [{"unit": 2, "on": False}]}, (-2, 2)),
        ({"units": [{"unit": 3, "min_mw": 1, "max_mw": 2}]}, (-1, 3)),
        ({"branches": [{"branch": 1, "rating_mva": 1.5}]}, (-1.5, 1.5)),
    ],
)
def test_conditions_shape_the_offer_until_they_are_cleared(site, stub, conditions, expected):
    site.start().operator.put("/v1/conditions", json=conditions).raise_for_status()
    assert next_range(stub) == pytest.approx(expected)
    site.operator.put("/v1/conditions", json={}).raise_for_status()
    assert next_range(stub) == pytest.approx((-2, 5))


def test_loads_by_period_survive_a_restart(site, stub):
    loads = {"loads": [{"bus": LOAD_BUS, "load_mw": [1, 4]}]}
    site.start().operator.put("/v1/conditions", json=loads).raise_for_status()
    site.stop()
    assert site.start().get("/v1/conditions")["loads"] == loads["loads"]
    assert next_range(stub, 1, periods=2) == pytest.approx((-4, 3))
    stub.call(9, periods=3)
    stub.wait("decline", 9)
    assert "2 period(s), but the round has 3" in site.get("/v1/rounds/9")["offers"][0]["problem"]["text"]


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ({"units": [{"unit": 4, "on": False}], "loads": [{"bus": 3, "load_mw": 1}]}, ["no unit 4", "bus 3"]),
        ({"units": [{"unit": 2, "min_mw": 5}]}, ["exceeds max_mw 3"]),
        ({"units": [{"unit": 2, "on": False}, {"unit": 2, "max_mw": 1}]}, ["listed 2 times"]),
        ({"units": [{"unit": 0, "on": False}]}, ["/units/0/unit"]),
        ({"units": [{"unit": 2, "max_mw": True}]}, ["/units/0/max_mw"]),
        ({"branches": [{"branch": 1, "on": False}]}, [str(LOAD_BUS)]),
        ({"branches": [{"branch": 1, "rating_mva": 0}]}, ["rating_mva"]),
        ({"load_scale": [1, 1], "loads": [{"bus": LOAD_BUS, "load_mw": [1, 1, 1]}]}, ["2 and 3 periods"]),
        ({"outages": []}, ["outages"]),
    ],
)
def test_faulty_conditions_are_refused_and_the_earlier_ones_stand(site, conditions, words):
    site.start().operator.put("/v1/conditions", json={"load_scale": 0.5}).raise_for_status()
    answer = site.operator.put("/v1/conditions", json=conditions)
    assert answer.status_code == 422
    assert [word for word in words if word not in answer.text] == []
    assert site.get("/v1/conditions")["load_scale"] == 0.5


def test_stored_conditions_that_no_longer_fit_are_never_dropped_in_silence(site, stub):
    (site.folder / "ders.csv").write_text(f"bus,max_mw,price\n{LOAD_BUS},1,5\n")
    site.configure(model={"ders": "ders.csv"}).start()
    site.operator.put("/v1/conditions", json={"units": [{"unit": 4, "on": False}]}).raise_for_status()
    site.stop()
    site.configure().start(probe="/healthz")
    stub.call(1)
    stub.wait("decline", 1)
    assert site.stranger.get("/readyz").status_code == 503
    assert "no unit 4" in site.get("/v1/status")["model_problem"]
    site.operator.put("/v1/conditions", json={}).raise_for_status()
    site.operator.post("/v1/rounds/1/recheck").raise_for_status()
    assert export_range(stub.wait("submission", 1)) == pytest.approx((-2, 5))


def test_a_new_load_keeps_its_power_factor(site):
    model = gridseam.FeederModel(gridseam.read_case(site.folder / "hidden_valley.m"), load_scale=0.5)
    changed = under(model, Conditions(loads=[{"bus": LOAD_BUS, "load_mw": 4.0}]))
    np.testing.assert_allclose(changed.loads(0, 1), [[0, 4], [0, 1]])
    np.testing.assert_allclose(model.loads(0, 1), [[0, 1], [0, 0.25]])


def test_an_area_under_outages_matches_pypower():
    case = case24_ieee_rts()
    case["gen"][22, 7], case["gen"][23, 8] = 0, 300
    case["branch"][27, 10], case["branch"][22, 5] = 0, 250
    case["bus"][:, 2] *= 0.8
    case["bus"][2, 2] = 200
    expected = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    conditions = Conditions(
        load_scale=0.8,
        loads=[{"bus": 3, "load_mw": 200.0}],
        units=[{"unit": 23, "on": False}, {"unit": 24, "max_mw": 300.0}],
        branches=[{"branch": 28, "on": False}, {"branch": 23, "rating_mva": 250.0}],
    )
    model = gridseam.AreaModel(gridseam.read_case("matpower:case24_ieee_rts"), cost_segments=200)
    found = gridseam.dispatch(under(model, conditions), Boundary(participant="a"), Setpoint(exports_mw={}))
    assert expected["success"]
    assert found.cost == pytest.approx(expected["f"], rel=1e-6)


def test_a_linear_program_takes_no_conditions(tmp_path):
    (tmp_path / "own.lp").write_text("Minimize\n obj: 2 p\nSubject To\n c: p <= 3\nEnd\n")
    model = ModelSpec(lp="own.lp", exports="p").load(tmp_path, "feeder")
    with pytest.raises(InputError, match="change its file"):
        under(model, Conditions(load_scale=2.0))
