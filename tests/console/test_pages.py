"""What the console says of each kind of round."""

import csv
import io
import re
import socket

from gridseam.core.network import Network
from gridseam.protocol.admin import MemberChange, Registration
from gridseam.protocol.rounds import OpenRound
from tests.console.rig import EAST, NORTH, SOUTH, TIE, figures, offer, trace, words
from tests.support.coordinator import wait_for


def test_a_cleared_round_shows_flows_prices_settlement_and_the_gap(areas, admin):
    round_id = areas.play().id
    areas.accept(SOUTH, round_id)
    page = admin.read(f"rounds/{round_id}")
    for expected in (
        "Total cost 7,800.00",
        "% lower bound 7,800.00",
        "Congestion rent 1,000.00 1 of 2 ties full",
        "Setpoints accepted 1 of 3 2 unanswered",
        f"{TIE} HVDC {NORTH} bus 1 → south bus 2 50.00 50.00 100% ▲ Full 10.00 → 30.00 1,000.00",
        f"se HVDC {EAST} bus 3 → south bus 2 20.00 80.00 25% 30.00 → 30.00 0.00",
        "-70.00 30.00 -2,100.00",
        "Balance 0.00",
    ):
        assert expected in page


def test_an_inexact_round_shows_its_true_gap(areas, admin):
    round_id = areas.play({NORTH: offer(NORTH, high=39, exact=False)}).id
    assert "Certified gap 2.8% lower bound 7,800.00" in admin.read(f"rounds/{round_id}")


def test_a_formula_stays_text_in_the_csv(areas, admin):
    text = admin.get(f"/console/rounds/{areas.play().id}/settlement.csv").content.decode("utf-8-sig")
    amounts = {row["name"]: row["amount"] for row in csv.DictReader(io.StringIO(text))}
    assert amounts == {NORTH: "500.00", SOUTH: "-2100.00", f"'{EAST}": "600.00", TIE: "1000.00", "se": "0.00"}


def test_each_bad_round_shows_its_cause_to_the_admin_alone(areas, admin, visit):
    north = visit(areas.tokens[NORTH])
    degraded = areas.play({EAST: None})
    short = {SOUTH: offer(SOUTH, -100, -85)}
    infeasible = areas.play(short)
    unresolved = areas.play({SOUTH: offer(SOUTH, -100, -85, exact=False)})
    assert [r.status for r in (degraded, infeasible, unresolved)] == ["degraded", "infeasible", "unresolved"]
    for round_ in (degraded, infeasible, unresolved):
        assert " ".join(round_.message.split())[1:] in admin.read(f"rounds/{round_.id}")
        assert "south" not in north.read(f"rounds/{round_.id}")
    assert "Held: declined" in admin.read(f"rounds/{degraded.id}")
    page = admin.read(f"rounds/{infeasible.id}")
    assert "15.000 short" in page
    assert f"Ties in the way: {TIE}" in page
    assert "the offers do not meet" in admin.read("")


def test_a_failing_push_shows_with_its_cause(areas, admin):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        areas.admin.change(SOUTH, MemberChange(callback_url=f"http://127.0.0.1:{closed.getsockname()[1]}/"))
        round_id = areas.play().id
        wait_for(lambda: "Push failing" in admin.read(f"rounds/{round_id}"), "the push to fail")
        assert "could not be pushed" in admin.read(f"rounds/{round_id}/participant", name=SOUTH)
        areas.admin.change(SOUTH, MemberChange(callback_url=None))


def test_a_day_shows_schedules_and_any_one_period(areas, admin):
    cheap, dear = offer(NORTH)["periods"], offer(NORTH, price=40)["periods"]
    day = {NORTH: {"periods": [*cheap, *dear, *cheap]}}
    round_id = areas.play(day, periods=3, period_minutes=15, starts_at="2100-01-01T23:30:00Z").id
    south = trace(figures(admin.get(f"/console/rounds/{round_id}").text)["Net export by area"], SOUTH)
    assert south["y"] == [-70, 30, -70, -70]
    assert south["x"][::2] == ["2100-01-01 23:30:00", "2100-01-02 00:00:00"]
    assert f"south bus 2 → {NORTH} bus 1 50.00" in admin.read(f"rounds/{round_id}", period=2)
    own = admin.get(f"/console/rounds/{round_id}/participant", params={"name": NORTH, "period": 2}).text
    assert trace(figures(own)["Cost curve"], "Setpoint")["y"] == [3000 - 40 * 50]


def test_the_admin_s_actions_are_the_api_s(areas, admin):
    assert admin.act("derate", name=TIE, limit_mw="12.5").status_code == 303
    refused = admin.act("derate", name=TIE, limit_mw="51")
    assert (refused.status_code, areas.admin.deratings()) == (422, {TIE: 12.5})
    assert "Nothing was changed" in words(refused.text)
    assert "is rated 50 MW" in words(refused.text)
    admin.act("lift", name=TIE)
    assert areas.admin.deratings() == {}
    first, again = (admin.act("open", gate_s="3600", key="twice").headers["location"] for _ in range(2))
    assert first == again
    admin.act("suspend", name=EAST)
    assert "Held: suspended" in admin.read(first.removeprefix("/console/"))
    admin.act("resume", name=EAST)
    assert "nobody is suspended" in admin.read("network")
    admin.act(first.removeprefix("/console/") + "/cancel")
    assert "Cancelled by the admin" in admin.read(first.removeprefix("/console/"))


def test_a_live_page_is_sent_again_only_when_it_changes(areas, admin):
    path = f"/console/rounds/{(round_id := areas.admin.open_round(OpenRound(gate_s=3600)).id)}"

    def poll():
        seen = {"Gridseam-Version": re.search(r'data-version="(\w+)"', admin.get(path).text)[1]}
        return seen if admin.get(path, headers=seen).status_code == 204 else None

    seen = wait_for(poll, "an unchanged page")
    areas.submit(SOUTH, round_id)
    assert "Offers in 1 of 3" in words(admin.get(path, headers=seen).text)


def test_two_thousand_feeders_make_a_short_page_with_the_missing_first(areas, admin):
    names = [f"f{i}" for i in range(2000)]
    feeders = [{"name": name, "parent": {"area": SOUTH, "bus": 2}, "limit_mw": 5} for name in names]
    areas.admin.set_network(Network.model_validate({"areas": [{"name": SOUTH}], "feeders": feeders}))
    areas.tokens |= areas.admin.register([Registration(name="f0")])
    round_id = areas.admin.open_round(OpenRound(gate_s=3600)).id
    areas.submit("f0", round_id, offer("f0", -1, 1, bus=2, price=5))
    areas.submit(SOUTH, round_id)
    assert "2 of 2,001 answered Waiting for f1 , f2 , f3 and 1,996 more" in admin.read("")
    for path in ("", f"rounds/{round_id}", "network"):
        assert len(admin.get(f"/console/{path}").content) < 60_000
    page = admin.read(f"rounds/{round_id}")
    assert "▲ 1,999 awaited" in page
    assert "Submitted" not in page
    assert "1 to 2 of 2 that match" in admin.read(f"rounds/{round_id}", participants="SUBMITTED")
    assert "2,001 to 2,001 of 2,001" in admin.read(f"rounds/{round_id}", participants_page=500)
    assert "1 to 11 of 11 that match" in admin.read("network", ties="f199")
