"""`gridseam run --in-process`: the result, its options and its refusals."""

import csv
import json

import numpy as np
import pytest

from tests.cli import scenarios
from tests.support.power_flow import broken_limits, tables
from tests.support.reference import expected_cost

HERE = ("--in-process", "--json")


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_result_has_the_published_keys_and_adds_up(gridseam, reference):
    result = gridseam("run", reference / "td5.toml", "--verify", *HERE).json
    assert result["status"] == "cleared"
    assert result["total_cost"] == pytest.approx(expected_cost("td5.toml"), rel=1e-6)
    assert result["joint_cost"] == pytest.approx(expected_cost("td5.toml"), rel=1e-8)
    assert result["gap"] == pytest.approx(
        (result["total_cost"] - result["lower_bound"]) / result["total_cost"]
    )
    assert result["seconds"].keys() == {"projection_max", "coordination", "wall", "joint"}
    everyone = result["participants"]
    assert sum(entry["cost"] for entry in everyone.values()) == pytest.approx(result["total_cost"])
    assert [entry["uploads"] for entry in everyone.values()] == [0, 1, 1, 1, 1, 1]
    first = everyone["f1"]
    assert first["exact"]
    assert first["upload_bytes"] > first["vertices"] > 2
    assert first["generation_mw"][0][0] == 0
    assert sum(first["generation_mw"][0]) - first["exports_mw"]["3"][0] == pytest.approx(0.861 * 3.466)
    injections = {bus: -mw for bus, (mw,) in everyone["tso"]["exports_mw"].items()}
    output = everyone["tso"]["generation_mw"][0]
    assert broken_limits("matpower:case24_ieee_rts", output, injections_mw=injections, load_scale=0.85) == []


def test_a_whole_case_comes_back_in_its_own_order(gridseam):
    case = "pglib:case39_epri"
    result = gridseam("run", case, "--cost-segments", 4, *HERE).json
    assert list(result["participants"]) == ["area1", "area2", "area3"]
    assert result["total_cost"] == pytest.approx(expected_cost(case), rel=1e-6)
    assert broken_limits(case, result["generation_mw"][0]) == []
    assert "joint_cost" not in result


def test_one_area_is_a_plain_dc_opf_with_pypowers_prices(gridseam):
    from pypower.api import ppoption, rundcopf

    case = "pglib:case118_ieee"
    result = gridseam("run", case, "--json").json
    theirs = rundcopf(tables(case), ppoption(VERBOSE=0, OUT_ALL=0))
    assert result["total_cost"] == pytest.approx(theirs["f"], rel=1e-6)
    assert result["bus_prices"][0] == pytest.approx(theirs["bus"][:, 13], abs=1e-3)
    assert result["gap"] == 0


def test_rent_and_revenues_balance_on_a_full_tie(gridseam, tmp_path):
    path = scenarios.pair(tmp_path, line={"limit_mw": 50}, period_minutes=30)
    result = gridseam("run", path, *HERE).json
    west, east, link = *result["participants"].values(), result["ties"]["link"]
    assert link["flow_mw"] == pytest.approx([50])
    spread = east["prices"]["15"][0] - west["prices"]["23"][0]
    assert spread > 1
    assert link["congestion_rent"] == pytest.approx(25 * spread)
    assert west["revenue"] + east["revenue"] + link["congestion_rent"] == pytest.approx(0, abs=1e-6)
    apart = gridseam("run", scenarios.pair(tmp_path, line={"limit_mw": 0}, period_minutes=30), *HERE).json
    assert result["stand_alone_cost"] == pytest.approx(apart["total_cost"])
    assert result["saving"] == pytest.approx(apart["total_cost"] - result["total_cost"])


def test_a_coarse_round_is_bounded_and_refining_counts_its_uploads(gridseam, reference):
    optimum, path = expected_cost("ring3.toml"), reference / "ring3.toml"
    coarse = gridseam("run", path, "--tolerance", 0.2, *HERE).json
    assert coarse["lower_bound"] < optimum < coarse["total_cost"]
    assert coarse["gap"] > 1e-5
    fine = gridseam("run", path, "--tolerance", 0.2, "--refine-gap", 1e-6, "--max-uploads", 40, *HERE).json
    assert fine["gap"] <= 1e-6
    assert fine["total_cost"] == pytest.approx(optimum, rel=1e-6)
    assert 1 < fine["rounds"] == max(entry["uploads"] for entry in fine["participants"].values())
    assert fine["participants"]["a1"]["upload_bytes"] > coarse["participants"]["a1"]["upload_bytes"]
    capped = gridseam("run", path, "--tolerance", 0.2, "--refine-gap", 0, "--max-uploads", 2, *HERE).json
    assert capped["rounds"] == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_earlier_result_sharpens_a_coarse_round(gridseam, reference, tmp_path, encoding):
    path, earlier = reference / "ring3.toml", tmp_path / "earlier.json"
    earlier.write_text(gridseam("run", path, *HERE).out, encoding=encoding)  # PowerShell's > gives UTF-16
    result = gridseam("run", path, "--tolerance", 0.2, "--previous", earlier, *HERE).json
    assert result["total_cost"] == pytest.approx(expected_cost("ring3.toml"), rel=1e-6)


def test_a_result_of_another_network_is_only_a_hint(gridseam, tmp_path):
    earlier = tmp_path / "earlier.json"
    west = {"exports_mw": {"23": [9e6, 1, 2], "7": [1, 2, 3]}, "prices": {"23": [-5, 1, 2]}}
    earlier.write_text(json.dumps({"participants": {"west": west, "gone": west}}))
    result = gridseam("run", scenarios.pair(tmp_path), "--previous", earlier, "--verify", *HERE).json
    assert result["total_cost"] == pytest.approx(result["joint_cost"], rel=1e-8)
    assert "no focus for 'east'" in result["notes"][0]


def test_ties_too_thin_are_infeasible_with_the_shortfall(gridseam, tmp_path):
    # The RTS-24 has 3,405 MW of units, and 2,850 MW of load at scale 1.
    ties = [scenarios.tie("link", ("west", 23), ("east", 15), limit_mw=500)]
    areas = [scenarios.area("west", load_scale=1.18), scenarios.area("east", load_scale=1.22)]
    path = scenarios.write(tmp_path, area=areas, tie=ties)
    result = gridseam("run", path, "--verify", *HERE, code=3).json
    assert (result["status"], result["joint_status"], result["total_cost"]) == (
        "infeasible",
        "infeasible",
        None,
    )
    assert sum(entry["mw"] for entry in result["shortfalls"]) >= 2.4 * 2850 - 2 * 3405 - 1e-6
    assert "Short (MW)" in gridseam("run", path, "--in-process", code=3).out


def test_an_area_that_is_infeasible_by_itself_is_named(gridseam, tmp_path):
    result = gridseam("run", scenarios.pair(tmp_path, east={"load_scale": 2}), *HERE, code=3).json
    assert result["status"] == "infeasible"
    assert result["message"].startswith("'east'")


def test_offers_that_do_not_meet_are_never_called_infeasible(gridseam, tmp_path, monkeypatch):
    import dataclasses

    import gridseam as library

    project = library.project

    def one_vertex(*arguments, **options):
        """Everyone offers only its largest export, and knows no more than that exports are limited."""
        offer = project(*arguments, **options)
        (period,) = offer.periods
        thin = dataclasses.replace(
            period.projection,
            vertices=period.projection.vertices[[period.projection.vertices[:, 0].argmax()]],
            halfspaces=np.array([[1.0, 0, -200], [-1, 0, -200], [0, 1, 0]]),
            exact=False,
        )
        return dataclasses.replace(offer, periods=(dataclasses.replace(period, projection=thin),))

    monkeypatch.setattr(library, "project", one_vertex)
    path = scenarios.pair(tmp_path)
    assert gridseam("run", path, "--form", "vertices", *HERE, code=4).json["status"] == "unresolved"
    text = gridseam("run", path, "--form", "vertices", "--in-process", code=4).out
    assert "--refine-gap" in text
    assert "infeasible" not in text.lower()


def test_names_stay_text_in_csv_and_on_the_terminal(gridseam, tmp_path):
    name = "=1+1 [red]Zürich[/]"
    path = scenarios.write(
        tmp_path,
        periods=2,
        area=[scenarios.area("tso", resident=True, load_scale=[0.7, 0.9])],
        feeder=[scenarios.feeder(name, "tso", 3, load_scale=0.7)],
    )
    assert "[red]" in gridseam("run", path, "--in-process").out
    result = gridseam("run", path, "--csv", tmp_path / "out", *HERE).json
    entry = result["participants"][name]
    own = [row for row in rows(tmp_path / "out/setpoints.csv") if row["participant"] == f"'{name}"]
    assert [float(row["export_mw"]) for row in own] == entry["exports_mw"]["3"]
    assert [row["period"] for row in own] == ["1", "2"]
    units = [row for row in rows(tmp_path / "out/generation.csv") if row["participant"] == f"'{name}"]
    assert [float(row["generation_mw"]) for row in units] == np.ravel(entry["generation_mw"]).tolist()
    assert float(rows(tmp_path / "out/summary.csv")[0]["total_cost"]) == result["total_cost"]


def test_the_ac_check_reports_the_losses_that_the_model_lacks(gridseam, reference):
    first = gridseam("run", reference / "td5.toml", "--ac-check", *HERE).json["participants"]["f1"]
    check = first["ac_check"]
    assert 0 < check["losses_mw"][0] < 0.2
    assert check["export_mw"][0] == pytest.approx(
        first["exports_mw"]["3"][0] - check["losses_mw"][0], abs=1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.toml"], "missing.toml"),
        (["missing.m"], "missing.m"),
        (["scenario.toml", "--tolerance", "nan"], "--tolerance"),
        (["scenario.toml", "--tolerance", "-1"], "--tolerance"),
        (["scenario.toml", "--cost-segments", "0"], "--cost-segments"),
        (["scenario.toml", "--load-scale", "2"], "only for a case"),
        (["scenario.toml", "--max-uploads", "2"], "--refine-gap"),
        (["scenario.toml", "--ac-check"], "has none"),
        (["scenario.toml", "--previous", "scenario.toml"], "not JSON"),
        (["scenario.toml", "--previous", "missing.json"], "missing.json"),
        (["scenario.toml", "--csv", "scenario.toml"], "name a folder"),
        (["gridseam:rts24", "--load-scale", "-1"], "load_scale"),
        (["gridseam:rts24", "--by", "zones"], "area, zone"),
    ],
)
def test_bad_input_names_its_cause(gridseam, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    scenarios.pair(tmp_path)
    ended = gridseam("run", *arguments, "--json", code=2)
    assert cause in ended.err
    assert not ended.out
