"""What the services once did in their own way."""

import inspect
from dataclasses import replace

import numpy as np
import pytest

import gridseam as gs
from gridseam.grids.grid import Profiles
from gridseam.round.judge import judge_setpoint
from gridseam.scenario import ModelSpec
from gridseam.study.options import options_of
from gridseam_coordinator.solving import snapshot
from tests.cli import scenarios


def test_a_resident_model_keeps_every_side_table_in_its_snapshot(tmp_path):
    tables = {
        "loads": "period,bus,load_mw\n1,1,100\n2,1,150\n",
        "unit_limits": "period,unit,max_mw\n1,23,300\n2,23,200\n",
        "ratings": "period,branch,rating_mw\n1,11,170\n2,11,60\n",
    }
    for key, text in tables.items():
        (tmp_path / f"{key}.csv").write_text(text)
    spec = ModelSpec(case="gridseam:rts24", **{key: f"{key}.csv" for key in tables})
    network = gs.Network(areas=[gs.Area(name="own", resident=True)], periods=2)
    expected = gs.solve_jointly(network, {"own": spec.load(tmp_path, "area", periods=2)})
    files = snapshot.take({"own": spec}, tmp_path)
    for path in spec.files(tmp_path):
        path.unlink()
    found = gs.solve_jointly(network, snapshot.load(files, 2))
    assert found.cost == pytest.approx(expected.cost)
    assert found.dispatches["own"].generation_mw[1][22] == pytest.approx(200)
    assert abs(found.dispatches["own"].flows_mw[1][10]) <= 60 + 1e-6


def test_the_ac_check_reads_profiles_at_the_length_of_the_rounds_periods():
    grid, shape = gs.read_case("gridseam:feeder13"), np.r_[0.2, 0.3, np.ones(6)]
    times = np.datetime64("2026-01-05T00:00") + np.arange(8) * np.timedelta64(15, "m")
    weights = {("buses", "load_mw"): np.tile(grid.buses.load_mw, (2, 1))}
    weights |= {("units", key): np.outer([1, 0], getattr(grid.units, key)) for key in ("min_mw", "max_mw")}
    model = gs.FeederModel(replace(grid, profiles=Profiles(times, shape[:, None], weights)))
    town = gs.Feeder(name="town", parent=gs.Terminal(area="grid", bus=3), limit_mw=5)
    network = gs.Network(areas=[gs.Area(name="grid")], feeders=[town], periods=2, period_minutes=15)
    setpoint = gs.Setpoint(exports_mw={3: [-0.3, -0.4]})
    _, ac = judge_setpoint(model, network.boundary("town"), setpoint, ac_check=True)
    assert np.add(ac.export_mw, ac.losses_mw) == pytest.approx([-0.3, -0.4], abs=0.01)


def test_each_option_of_run_is_a_keyword_and_no_other_is():
    assert {option.name for option in options_of("run")} < inspect.signature(gs.run).parameters.keys()
    with pytest.raises(TypeError, match="price_blurr"):
        gs.run("gridseam:rts24", price_blurr=0.02)


def test_the_top_of_a_scenario_sets_common_keys_for_those_that_they_concern(tmp_path):
    feeders = [scenarios.feeder("a", "east", 3), scenarios.feeder("b", "east", 4, power_flow="linear")]
    path = scenarios.pair(tmp_path, west={"cost_segments": 7}, feeder=feeders, power_flow="ac")
    specs = gs.read_scenario(path).specs
    assert [each.cost_segments for each in specs.values()] == [7, 4, 4, 4]
    assert [each.power_flow for each in specs.values()] == ["linear", "linear", "ac", "linear"]
    assert {each.cost_segments for each in gs.read_scenario(path, cost_segments=2).specs.values()} == {2}
