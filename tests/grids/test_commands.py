import json
import subprocess
import sys

import pytest

from gridseam import read_scenario
from tests.grids.samples import SMALL, changed


@pytest.fixture
def gridseam(tmp_path):
    (tmp_path / "small.m").write_text(SMALL, encoding="utf-8")

    def run(*arguments, code=0):
        command = [sys.executable, "-m", "gridseam_cli", *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert done.returncode == code, done.stderr
        return json.loads(done.stdout) if "--json" in arguments else done.stdout + done.stderr

    return run


def test_inspect(gridseam):
    found = gridseam("inspect", "matpower:case33bw", "--json")
    assert (found["buses"], found["branches"], found["branches_off"]) == (33, 32, 5)
    assert (found["load_mw"], found["load_mvar"]) == pytest.approx((3.715, 2.3))
    assert found["faults_as_area"] == found["faults_as_feeder"] == []
    found = gridseam("inspect", "small.m", "--json")
    assert found["areas"]["2"] == {"buses": 1, "units": 0, "ties": 2, "load_mw": 90}
    assert "closes the loop" in found["faults_as_feeder"][0]


def test_inspect_shows_what_is_left_out(gridseam, tmp_path):
    text = changed("\t7\t1\t90", "\t7\t4\t90").replace("1\t200\t0;", "1\tInf\t0;")
    (tmp_path / "[red]a.m").write_text(text, encoding="utf-8")
    shown = gridseam("inspect", "[red]a.m")
    for part in ("[red]a", "2 (1 more isolated)", "60.5 MW", "10 to unlimited", "Note: isolated buses"):
        assert part in shown


def test_split_replaces_nothing_unasked(gridseam, tmp_path):
    assert "gridseam run out/scenario.toml" in gridseam("split", "small.m", "--out", "out")
    assert gridseam("split", "small.m", "--out", "out", "--json")["ties"] == 2
    edited = tmp_path / "out" / "area1.m"
    edited.write_text("% mine")
    assert "--force" in gridseam("split", "small.m", "--out", "out", code=2)
    assert edited.read_text() == "% mine"
    gridseam("split", "small.m", "--out", "out", "--force")
    assert "is an input" in gridseam("split", "out/area1.m", "--out", "out", "--force", code=2)
    assert list(read_scenario(tmp_path / "out" / "scenario.toml").models) == ["area1", "area2"]


def test_split_by_zone_or_table(gridseam, tmp_path):
    areas = gridseam("split", "small.m", "--out", "a/b", "--by", "zone", "--json")["areas"]
    assert {name: area["buses"] for name, area in areas.items()} == {"zone1": 1, "zone2": 2}
    (tmp_path / "areas.csv").write_text("10,west\n20,east\n7,west\n")
    areas = gridseam("split", "small.m", "--out", "c", "--by", "areas.csv", "--json")["areas"]
    assert {name: area["load_mw"] for name, area in areas.items()} == {"west": 90, "east": 60.5}
    assert "use area, zone" in gridseam("split", "small.m", "--out", "d", "--by", "zones", code=2)


def test_sweep_counts(gridseam, tmp_path):
    (tmp_path / "bad.m").write_text(SMALL + "mpc = scale_load(2, mpc);", encoding="utf-8")
    found = gridseam("sweep", ".", "matpower:case4gs", "--json", code=2)
    assert (found["read"], found["refused"], found["no_dispatch"]) == (2, 1, 1)
    assert "scale_load" in found["cases"]["bad.m"]["faults"][0]
    assert "Read 3 of 3 cases; 0 refused" in gridseam("sweep", "gridseam")
