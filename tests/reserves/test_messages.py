"""What a user of reserves and caps is told: certificates, settlement lines, notes and errors."""

import csv
from dataclasses import replace
from types import SimpleNamespace as Data

import pytest

import gridseam as gs
from gridseam.grids.tables.sums import with_budgets
from gridseam.round.settle import ClearedPeriod, Deal, DealTotals
from gridseam.study.request import requested_study
from gridseam.study.run import carry_out
from gridseam.study.sheets import write_csv
from tests.reserves.systems import case_text
from tests.reserves.test_rules import area, pair, unit
from tests.support.rounds import play

SCENARIO = """
reserves = "needs.csv"
reserve = [{ name = "up", direction = "up", shortage_cost = 400 }]
cap = [{ name = "co2", limit = 90 }]
group = [{ name = "border", ties = { link = 1 }, max_mw = 40 }]
area = [{ name = "west", case = "west.m", budgets = "co2.csv" }, { name = "east", case = "east.m" }]
[[tie]]
name = "link"
from = { area = "east", bus = 1 }
to = { area = "west", bus = 1 }
controllable = true
limit_mw = 50
loss_share = 0.01
"""
CASE = case_text(
    [(1, 20, 1), (2, 80, 2)],
    [unit(1, 200, 10, low=10), unit(2, 100, 30, low=10)],
    [Data(start=1, end=2, x=0.1, limit=50)],
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "s.toml": SCENARIO,
        "two.m": CASE,
        "west.m": case_text(
            [(1, 60, 1), (2, 0, 1)], [unit(1, 200, 10)], [line := Data(start=1, end=2, x=0.1, limit=None)]
        ),
        "east.m": case_text([(1, 80, 1), (2, 0, 1)], [unit(1, 100, 30)], [line]),
        "needs.csv": "area,up_mw,down_mw\neast,100,5\n",
        "co2.csv": "budget,unit\nco2,1\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_a_round_that_is_short_of_reserve_is_certified_and_settled_as_by_a_coordinator(folder):
    study = requested_study("s.toml", {})
    result, best = carry_out(study, {"verify": True})
    assert result.shortage_cost > 1000
    assert result.gap < 1e-6
    assert result.ties["link"].flow_mw == pytest.approx([-30])
    assert result.lower_bound == pytest.approx(result.joint_cost + result.joint_shortage_cost)

    totals = DealTotals(study.network.participants, study.network.ties)
    totals.add([Deal(ClearedPeriod(best.clearing, 0), 1.0)])
    write_csv(result, folder / "out")
    rows = csv.DictReader((folder / "out" / "settlement.csv").read_text("utf-8-sig").splitlines())
    found = {(r["kind"], r["name"], r["product"]): (float(r["energy_mwh"]), float(r["amount"])) for r in rows}
    assert found == {
        (line.kind, line.name, line.product or ""): pytest.approx((line.energy_mwh, line.amount), abs=0.02)
        for line in totals.lines()
    }
    assert max(found["award", "west", "co2"][1], found["award", "east", "up"][1]) < -100


def test_a_settlement_of_energy_alone_keeps_its_columns_and_idle_keys_get_a_note(folder):
    (folder / "offers.csv").write_text("unit,product,price\n1,up,3\n")
    result = gs.run("two.m", own_reserves=True, reserve_offers="offers.csv")
    assert [note.split()[0] for note in result.notes] == ["`own_reserves`", "`reserve_offers`"]
    write_csv(result, folder / "out")
    lines = (folder / "out" / "settlement.csv").read_text("utf-8-sig").splitlines()
    assert (lines[0], {line.count(",") for line in lines}) == ("kind,name,energy_mwh,amount", {3})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('name = "up"', 'name = "co2"', "2 products are named 'co2'"),
        ("limit = 90 }", 'limit = 90 }, { name = "co2", limit = 1 }', "2 products are named 'co2'"),
        ('name = "co2"', 'name = "CO2"', "'west': the budget 'co2' has no limit.* a cap's name: 'CO2'"),
        ('name = "up"', 'name = "down"', "reserve 'down': its direction is 'up'"),
        ('"east.m"', '"east.m", reserves = "own.csv"', "'east' has a table of `reserves` of its own"),
        ("limit_mw = 50", "limit_mw = 50\ninitial_mw = -500", "tie 'link': initial_mw is -500, beyond"),
        ("max_mw", "limit_mw", "did you mean `max_mw`"),
    ],
)
def test_a_faulty_scenario_is_refused_with_its_cause(folder, old, new, words):
    (folder / "own.csv").write_text("up_mw\n5\n")
    (folder / "s.toml").write_text(SCENARIO.replace(old, new))
    with pytest.raises(gs.InputError, match=words):
        gs.read_scenario("s.toml")


def test_a_cap_cannot_take_the_name_of_a_reserve_that_only_a_table_names(folder):
    (folder / "s.toml").write_text(SCENARIO.replace('name = "co2"', 'name = "down"'))
    (folder / "co2.csv").write_text("budget,unit\ndown,1\n")
    with pytest.raises(gs.InputError, match="2 products are named 'down'"):
        gs.read_scenario("s.toml")


@pytest.mark.parametrize(
    ("key", "table", "words"),
    [
        ("budgets", "budget,unit,most\nco2,1,200\nCO2,2,\n", "the budget 'CO2' has no limit"),
        ("budgets", "budget,unit,most\nenergy,1,200\nenergy,2,\n", "2 products are named 'energy'"),
        ("reserves", "area,up_mw\n1,10\narea1,20\n", "row 3: 'area1' and '1' are the same area"),
        ("reserves", "zone,up_mw\n1,10\n", "name the column `area`"),
        ("reserves", "area,up_mw\nzone1,10\n", "has no area 'zone1'"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(folder, key, table, words):
    (folder / "t.csv").write_text(table)
    with pytest.raises(gs.InputError, match=words):
        gs.run("two.m", **{key: "t.csv"})


@pytest.mark.parametrize(
    ("key", "table", "words"),
    [
        ("budgets", "budget,unit,most\nw,1,5\nw,2,\n", "the cap 'w'. Raise the cap"),
        (
            "reserves",
            "area,up_mw\n2,500\n",
            "430 MW short of reserve when 'up' is called: lower the need, or",
        ),
        ("reserves", "area,down_mw\n2,500\n", "380 MW short of reserve when 'down' is called"),
    ],
)
def test_a_round_with_no_solution_names_the_product(folder, key, table, words):
    (folder / "t.csv").write_text(table)
    assert words in gs.run("two.m", **{key: "t.csv"}).message


def test_a_dispatch_warns_of_a_budget_that_limits_nothing(folder):
    east = area(folder, (10, 0), [unit(1, 100, 30)])
    west = replace(east, grid=with_budgets(east.grid, "co2.csv"))
    warnings = play(pair(), {"west": west, "east": east}).dispatches["west"].warnings
    assert "the budget 'co2' has no limit, and the round has no cap of that name" in warnings
