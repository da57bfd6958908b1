"""`gridseam project`."""

import gzip
import json

import numpy as np
import pytest

from tests.cli import scenarios
from tests.support.power_flow import tables

PLANT = """Minimize
 cost: 10 cheap + 30 dear
Subject To
 balance: cheap + dear - sold = 40
Bounds
 0 <= cheap <= 50
 0 <= dear <= 50
 sold free
End
"""


def test_an_own_lp_gives_its_merit_order(gridseam, tmp_path):
    (tmp_path / "plant.lp").write_text(PLANT)
    for boundary in ("sold", "7 = sold"):
        offer = gridseam(
            "project", tmp_path / "plant.lp", "--boundary", boundary, "--limit-mw", 45, "--json"
        ).json
        assert np.allclose(sorted(offer["vertices"]), [[-40, 0], [10, 500], [45, 1550]])
        assert offer["exact"]
        assert offer["columns"] == ["export sold (MW)", "cost per hour"]


def test_vertices_cost_what_pypower_finds_in_the_order_of_the_boundary(gridseam):
    from pypower.api import ppoption, rundcopf

    name = "pglib:case39_epri"
    offer = gridseam("project", name, "--boundary", "16,3", "--limit-mw", 150, "--json").json
    vertices = np.array(offer["vertices"])
    assert offer["exact"]
    assert offer["seconds"] > 0
    assert np.abs(vertices[:, :2]).max() == pytest.approx(150)
    for at_16, at_3, cost in vertices[:: max(len(vertices) // 4, 1)]:
        case = tables(name)
        case["bus"][[15, 2], 2] += at_16, at_3
        assert cost == pytest.approx(rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))["f"], rel=1e-6)


def test_a_tolerance_gives_fewer_vertices_within_its_bound(gridseam):
    command = ("project", "gridseam:rts24", "--boundary", "1,3", "--limit-mw", 510, "--json")
    exact, coarse = gridseam(*command).json, gridseam(*command, "--tolerance", 0.05).json
    assert len(coarse["vertices"]) < len(exact["vertices"])
    assert not coarse["exact"]
    assert 0 < coarse["error_bound"] <= 0.05


def test_the_upload_is_all_that_a_round_sends(gridseam, reference, tmp_path):
    path = reference / "td5.toml"
    shown = gridseam("project", path, "--participant", "f2", "--upload", tmp_path / "f2.gz", "--json").json
    sent = gridseam("run", path, "--in-process", "--json").json["participants"]["f2"]
    body = (tmp_path / "f2.gz").read_bytes()
    assert len(body) == shown["upload_bytes"] == sent["upload_bytes"]
    assert json.loads(gzip.decompress(body))["periods"][0]["vertices"] == shown["vertices"]
    gridseam("project", path, "--participant", "f2", "--upload", tmp_path / "f2.json")
    assert (tmp_path / "f2.json").read_bytes() == gzip.decompress(body)


def test_a_feeder_gives_a_convex_curve(gridseam):
    offer = gridseam("project", "gridseam:feeder13", "--feeder", "--limit-mw", 1, "--json").json
    exports, costs = np.array(sorted(offer["vertices"])).T
    assert -1 <= exports[0] < exports[-1] <= 1
    assert (np.diff(np.diff(costs) / np.diff(exports)) > 0).all()
    assert "exact" in gridseam("project", "gridseam:feeder13", "--feeder").out


def test_a_middle_tier_offers_its_feeders_too(gridseam, tmp_path):
    def most_export(feeders):
        path = scenarios.pair(tmp_path, east={"load_scale": 1.15}, feeder=feeders)
        return max(gridseam("project", path, "--participant", "east", "--json").json["vertices"])[0]

    below = gridseam("project", "gridseam:feeder13", "--feeder", "--cost-segments", 4, "--json").json
    gain = most_export([scenarios.feeder("f", "east", 15)]) - most_export([])
    assert gain == pytest.approx(max(below["vertices"])[0])


def test_an_infeasible_model_exits_with_3(gridseam):
    ended = gridseam("project", "gridseam:rts24", "--boundary", 1, "--limit-mw", 5, "--load-scale", 2, code=3)
    assert "it is 2290 MW short" in ended.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("gridseam:rts24", "exactly one of"),
        ("gridseam:rts24 --feeder --boundary 1", "exactly one of"),
        ("gridseam:rts24 --feeder", "loop"),
        ("gridseam:rts24 --boundary 1,99", "bus 99"),
        ("gridseam:rts24 --boundary 1,1", "twice"),
        ("gridseam:rts24 --boundary 1.5", "not a bus number"),
        ("gridseam:rts24 --boundary ,", "empty"),
        ("gridseam:rts24 --boundary 1 --limit-mw nan", "--limit-mw"),
        ("gridseam:rts24 --boundary 1 --period 2", "--period"),
        ("gridseam:rts24 --participant a", "for a scenario"),
        ("plant.lp --feeder", "--boundary"),
        ("plant.lp --boundary solt", "solt"),
        ("plant.lp --boundary 1=sold,dear", "each variable once"),
        ("plant.lp --boundary sold --upload plant.lp", "is an input"),
        ("scenario.toml --participant wets", "west"),
        ("scenario.toml --boundary 1", "only for a case"),
    ],
)
def test_bad_input_names_its_cause(gridseam, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.lp").write_text(PLANT)
    scenarios.pair(tmp_path)
    assert cause in gridseam("project", *arguments.split(), code=2).err
    assert (tmp_path / "plant.lp").read_text() == PLANT
