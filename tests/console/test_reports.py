"""`run --report` and `project --plot`: one file each, that needs nothing else."""

import json
import subprocess
import sys

import pytest
import tomli_w
from playwright.sync_api import expect

from tests.console.browser import NARROW, Tab
from tests.console.rig import EAST, NORTH, TIE, figures, trace, words


def gridseam(folder, *arguments, code=0):
    command = [sys.executable, "-m", "gridseam_cli", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=500)
    assert done.returncode == code, done.stderr
    return done


def scenario(folder, south_load):
    """Two areas over two periods, one of them a middle tier."""
    ends = {"from": {"area": NORTH, "bus": 23}, "to": {"area": "south", "bus": 15}}
    document = {
        "periods": 2,
        "cost_segments": 2,
        "area": [
            {"name": NORTH, "case": "gridseam:rts24", "load_scale": [0.6, 0.7]},
            {"name": "south", "case": "gridseam:rts24", "load_scale": south_load},
        ],
        "tie": [{"name": TIE, "limit_mw": 100, "controllable": True} | ends],
        "feeder": [
            {
                "name": EAST,
                "case": "gridseam:feeder13",
                "parent": ends["from"],
                "limit_mw": 5,
                "load_scale": 0.7,
            }
        ],
    }
    (folder / "day.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return "day.toml"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    done = gridseam(folder, "run", scenario(folder, [0.5, 1.0]), "--json", "--report", "day.html")
    return folder / "day.html", json.loads(done.stdout)


def test_the_report_holds_the_result_its_schedules_and_its_tiers(report):
    path, result = report
    page = path.read_text(encoding="utf-8")
    assert f"Total cost {result['total_cost']:,.2f}" in words(page)
    assert f"{NORTH} middle tier" in words(page)
    assert f"{EAST} feeder of {NORTH} , bus 23" in words(page)
    assert figures(page)["Tie flows"]["data"][0]["y"][:2] == pytest.approx(result["ties"][TIE]["flow_mw"])


def test_the_report_opens_offline_and_switches_between_participants(browser, report):
    with Tab(browser, report[0].as_uri(), NARROW) as tab:
        page = tab.page
        page.goto(tab.home)
        page.get_by_label("Participant").select_option(label=EAST)
        page.get_by_label("Period").select_option("0")
        tab.drawn()
        expect(page.locator(".ytitle:visible", has_text="Voltage (p.u.)")).to_have_count(1)
        assert NORTH in page.locator(".legendtext").all_text_contents()
        assert page.locator("main img, main script, main a[href]").count() == 0
        assert not tab.overflows()
        assert tab.complaints == []


def test_an_infeasible_round_has_a_report_too(tmp_path):
    done = gridseam(
        tmp_path, "run", scenario(tmp_path, 1.4), "--in-process", "--json", "--report", "r.html", code=3
    )
    page = words((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert " ".join(json.loads(done.stdout)["message"].split())[1:] in page


def test_the_plot_of_two_ties_has_the_polytope_and_the_error_by_iteration(browser, tmp_path):
    options = ("--boundary", "1,3", "--limit-mw", 510, "--cost-segments", 2, "--tolerance", 0.01)
    printed = json.loads(
        gridseam(tmp_path, "project", "gridseam:rts24", *options, "--json", "--plot", "p.html").stdout
    )
    plots = figures((tmp_path / "p.html").read_text(encoding="utf-8"))
    assert trace(plots["Error by iteration"], "Error bound")["y"][-1] == pytest.approx(
        printed["error_bound"], abs=1e-8
    )
    assert min(trace(plots["Offer polytope"], "Least cost")["z"]) == pytest.approx(
        min(v[2] for v in printed["vertices"])
    )
    with Tab(browser, (tmp_path / "p.html").as_uri()) as tab:
        tab.page.goto(tab.home)
        tab.drawn()
        assert tab.page.locator(".plot.solid canvas").count() > 0
        assert tab.complaints == []


@pytest.mark.parametrize(
    "command", [("run", "case.m", "--report"), ("project", "case.m", "--feeder", "--plot")]
)
def test_a_bad_place_is_refused_before_any_work(tmp_path, command):
    (tmp_path / "case.m").write_text("mine")
    assert "end its name with .html" in gridseam(tmp_path, *command, "case.m", code=2).stderr
    assert "create the folder" in gridseam(tmp_path, *command, "no/such.html", code=2).stderr
    assert (tmp_path / "case.m").read_text() == "mine"
