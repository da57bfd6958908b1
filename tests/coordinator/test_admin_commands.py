"""`gridseam admin`, against a real coordinator."""

import json
import re
import tomllib

import pytest
from typer.testing import CliRunner

from gridseam.core.consent import RECOMMENDED
from gridseam.core.errors import InputError
from gridseam.scenario import read_scenario
from gridseam_agent.settings import Config
from gridseam_cli.admin.files import agent_config, read_network
from gridseam_cli.commands.admin import app
from tests.coordinator.market import COST, Market, offer
from tests.support.coordinator import Coordinator
from tests.support.reference import REFERENCE


def invoke(coordinator, *arguments, token=True):
    env = {"GRIDSEAM_ADMIN_TOKEN": coordinator.token if token else None, "COLUMNS": "200"}
    return CliRunner().invoke(
        app, ["--url", coordinator.url, *map(str, arguments)], env=env, catch_exceptions=False
    )


@pytest.fixture
def admin(local):
    def run(*arguments, exit_code=0):
        result = invoke(local.coordinator, *arguments)
        assert result.exit_code == exit_code, result.output
        return json.loads(result.stdout) if "--json" in arguments else " ".join(result.output.split())

    return run


@pytest.mark.parametrize("name", ["ring3.toml", "td5.toml"])
def test_a_scenario_gives_its_network_without_its_models(tmp_path, name):
    (tmp_path / name).write_bytes((REFERENCE / name).read_bytes())
    expected = read_scenario(REFERENCE / name).network
    unrated = {"unrated_limit_mw": expected.unrated_limit_mw}
    assert (
        read_network(tmp_path / name).model_copy(update=unrated).model_dump_json()
        == expected.model_dump_json()
    )


def test_a_misspelt_key_in_a_network_is_not_ignored(tmp_path):
    (tmp_path / "n.toml").write_text('[[area]]\nname = "a"\nresidnet = true')
    with pytest.raises(InputError, match="did you mean `resident`"):
        read_network(tmp_path / "n.toml")


def test_a_network_in_an_unnamed_code_page_is_not_guessed_at(tmp_path):
    (tmp_path / "n.json").write_text('{"areas": [{"name": "Süd"}]}', encoding="cp1252")
    with pytest.raises(InputError, match="save it as UTF-8"):
        read_network(tmp_path / "n.json")


def test_the_printed_network_can_be_set_again(admin, tmp_path):
    document = admin("network", "--json")
    document["ties"][0]["limit_mw"] = 45
    (tmp_path / "n.json").write_text(json.dumps(document))
    assert admin("network", tmp_path / "n.json", "--json") == document


def test_registering_writes_a_config_that_an_agent_reads(admin, local, tmp_path):
    admin("revoke", "north")
    assert "north area no token" in admin("participants")
    path = tmp_path / "north.toml"
    admin("register", "north", "--out", path, "--case", "matpower:case9")
    settings = Config(path).settings
    assert (settings.name, settings.kind, settings.model.case) == ("north", "area", "matpower:case9")
    assert (settings.form, settings.price_blur) == (RECOMMENDED.form, RECOMMENDED.price_blur)
    assert re.search(r"# .*cost steps.*\nform = ", path.read_text())
    assert path.stat().st_mode & 0o777 == 0o600
    with local.coordinator.client(tomllib.loads(path.read_text())["token"]) as http:
        assert http.get("/v1/inbox").json()["participant"] == "north"

    admin("revoke", "south")
    for target, message in ((path, "exists"), (tmp_path / "missing" / "x.toml", "create the folder")):
        with pytest.raises(InputError, match=message):
            admin("register", "south", "--out", target)
    assert not local.admin.members()[1].registered


def test_a_config_for_a_pushed_agent_listens_where_its_callback_points():
    text = agent_config(
        'a "b"', "feeder", "https://localhost:1", "t", "c.m", "https://127.0.0.1:8471/v1/push"
    )
    keys = tomllib.loads(text)
    assert (keys["name"], keys["host"], keys["port"], keys["tls_cert"]) == (
        'a "b"',
        "127.0.0.1",
        8471,
        "agent.crt",
    )


def test_a_round_is_opened_shown_settled_and_cancelled(admin, local, tmp_path):
    round_id = admin("open", "--gate-s", 3600, "--json")["id"]
    for participant in local.all:
        participant.submit(round_id)
    assert admin("show", "--wait", "--json")["result"]["cost"] == pytest.approx(COST)
    local.north.answer(round_id)
    assert "accepted 50.00 10.00" in admin("show", round_id)
    assert "3/3 7,800.00" in admin("rounds", "--limit", 1)
    assert "Sum: 0.00" in admin("settlement", round_id, "--csv", tmp_path / "s.csv")
    assert "congestion-rent,ns,50.000000,1000.00" in (tmp_path / "s.csv").read_text()
    assert "cleared again" in admin("derate", "ns", "--limit-mw", 5)
    assert "50.00 5.00" in admin("network")
    assert admin("show", round_id, "--wait", "--json")["result"]["flows_mw"]["ns"] == [pytest.approx(5)]
    assert "withdrawn" in admin("cancel", round_id)
    assert "admin round-cancelled" in admin("audit", "--round", round_id)


def test_waiting_for_an_infeasible_round_exits_with_3(admin, local):
    admin("suspend", "east")
    round_id = local.open()
    local.north.submit(round_id)
    local.south.submit(round_id, offer("south", -100, -65))
    assert "15 MW short" in admin("show", "--wait", exit_code=3)
    admin("resume", "east")
    assert local.admin.round(local.open()).expected == 3


def test_the_schedule_is_set_shown_and_ended(admin):
    assert "every 1440 minutes, for 600 s" in admin("schedule", "--every-minutes", 1440, "--gate-s", 600)
    assert admin("schedule", "--json")["gate_s"] == 600
    assert admin("schedule", "--off", "--json") is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("schedule --every-minutes 7", "divide a day"),
        ("schedule --every-minutes 5 --gate-s 300", "under 300 s"),
        ("open --starts-at 2999-01-01T12:00", "timezone"),
        ("open --gate-s nan", "finite"),
        ("open --max-uploads 3", "--refine-gap"),
        ("derate ns", "either --limit-mw or --lift"),
        ("schedule --name nightly --off", "no schedule is named"),
        ("outage ns --from noon", "is not a time"),
        ("outage ns --from 2099-01-02 --to 2099-01-01", "must end after it starts"),
        ("outage --to 14:00", "name the tie"),
        ("settlement --day 7.1.2030", "is not a date"),
        ("settlement --day 2030-01-07 --zone Mars", "not a time zone"),
        ("derate ns --limit-mw -1", "greater than or equal to 0"),
        ("rotate", "either a participant's name or --admin"),
        ("suspend nort", "did you mean 'north'"),
        ("show 999999", "no round 999999"),
    ],
)
def test_bad_arguments_are_explained(admin, arguments, message):
    with pytest.raises(InputError, match=message):
        admin(*arguments.split())


def test_rotating_the_admin_token_rewrites_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Coordinator(tmp_path) as coordinator, Market(coordinator):
        with pytest.raises(InputError, match="--token-file"):
            invoke(coordinator, "rounds", token=False)
        (tmp_path / "gridseam.admin-token").write_text(coordinator.token)
        for command in (("rotate", "--admin"), ("rounds",)):
            assert invoke(coordinator, *command, token=False).exit_code == 0
        with pytest.raises(InputError, match="revoked"):
            invoke(coordinator, "rounds")


def test_markets_the_calendar_and_a_day_s_statement(admin, local, tmp_path):
    shown = admin("schedule", "--name", "day", "--daily", "12:00", "--zone", "Europe/Berlin")
    try:
        assert "day: a round opens each day at 12:00 (Europe/Berlin)" in shown
        assert admin("schedule", "--name", "day", "--json")["daily"] == "12:00"
        day = local.play(periods=24, starts_at="2099-01-06T23:00Z", market="day").id
        planned = admin(
            "outage", "ns", "--from", "2099-01-07T10:00", "--to", "14:00", "--limit-mw", 30, "--json"
        )
        assert (planned["starts_at"], planned["ends_at"]) == ("2099-01-07T09:00:00Z", "2099-01-07T13:00:00Z")
        assert "2099-01-07 10:00:00" in admin("outage")
        assert [each.tie for each in local.north.inbox().outages + local.east.inbox().outages] == ["ns"]
        local.settled(day)
        shown = admin("settlement", "--day", "2099-01-07", "--by-period", "--csv", tmp_path / "day.csv")
        assert "Sum: 0.00" in shown
        row = "2099-01-07T10:00:00+01:00,2099-01-07T11:00:00+01:00,day,energy,north,30.000000,300.00,no"
        assert row in (tmp_path / "day.csv").read_text(encoding="utf-8-sig").splitlines()
        assert "no outage" in admin("outage", "--end", planned["id"])
    finally:
        assert "on request only" in admin("schedule", "--name", "day", "--off")
