"""Outages and changes of the network, in a day that is in force."""

import pytest

import gridseam
from gridseam.protocol.admin import MemberChange
from gridseam_coordinator.registry import members, network, outages
from gridseam_coordinator.rounds import records
from gridseam_serving.problems import Refusal
from tests.coordinator import market
from tests.simulation import grid
from tests.timeline.desk import NAMES, Desk, replays, ring

approx = pytest.approx


def flows(desk, round_id, tie="ns"):
    return desk.result(round_id).flows_mw[tie]


def test_an_outage_changes_its_own_hours_and_ending_it_gives_them_back(desk):
    day = desk.day()
    planned = desk.outage("ns", 10, 14)
    assert flows(desk, day) == approx([50] * 10 + [0] * 4 + [50] * 10)
    assert desk.outage("ns", 10, 14) == planned
    assert replays(desk, day)
    desk.go(12.5)
    desk.do(outages.end, planned.id)
    desk.clear()
    assert flows(desk, day) == approx([50] * 10 + [0] * 2 + [50] * 12)
    assert (desk.round(day).revision, desk.do(outages.listing)) == (3, [])


def test_a_derating_of_a_few_seconds_changes_only_that_time(desk):
    day = desk.day()
    desk.go(10.5)
    desk.outage("ns", 10.5, 10.501, 20)
    assert flows(desk, day) == approx([50] * 10 + [20] + [50] * 13)
    desk.go(10.501)
    assert flows(desk, day) == approx([50] * 24)


def test_lifting_a_derating_restores_the_day(desk):
    day = desk.day()
    desk.go(10.5)
    desk.do(outages.derate, "ns", 20)
    desk.later(5)
    assert flows(desk, day) == approx([50] * 10 + [20] * 14)
    desk.do(outages.lift, "ns")
    desk.later(5)
    assert flows(desk, day) == approx([50] * 24)


def test_offers_that_were_made_under_a_derating_are_called_for_again_when_it_is_lifted(desk):
    desk.do(outages.derate, "ns", 20)
    day = desk.day(offers={"north": {"high": 20}})
    desk.do(outages.lift, "ns")
    assert (desk.round(day).status, desk.round(day).awaited) == ("open", 2)
    desk.submit(day, "north")
    desk.later(30)  # south's earlier offer stands
    assert (desk.round(day).status, flows(desk, day)) == ("cleared", approx([50] * 24))


def test_with_a_store_the_other_hours_keep_their_flows_and_prices(desk):
    """North has 100 MWh to send in three hours, and south pays most in the first two."""

    def north(boundary):
        link = {"terms": [[period, 0, 1.0] for period in range(3)], "lower": 0, "upper": 100}
        return market.offer("north", 0, periods=3, links=[link])

    def south(boundary):
        return {"periods": [market.offer("south", price=price)["periods"][0] for price in (40, 35, 30)]}

    day = desk.play(0, 3, offers={"north": north, "south": south})
    before = desk.result(day)
    desk.outage("ns", 1, 2)
    after = desk.result(day)
    assert (before.flows_mw["ns"], after.flows_mw["ns"]) == (
        approx([50, 50, 0]),
        approx([50, 0, 0], abs=1e-5),
    )
    assert after.setpoints["north"].prices[1][::2] == before.setpoints["north"].prices[1][::2]
    assert after.cost - after.lower_bound == approx(50 * (30 - 10), abs=0.01), (
        "what the third hour could save"
    )
    assert replays(desk, day)


def test_a_tie_that_is_taken_out_of_the_network_is_cleared_around_and_comes_back(desk):
    day = desk.day()
    desk.go(10.5)
    whole = market.network()
    tripped = whole.model_dump() | {"ties": [market.tie("es", "east", 20)]}
    desk.do(network.replace, gridseam.Network.model_validate(tripped), ())
    assert desk.alarms() == {("overload", "ns"): "critical"}
    desk.clear()
    desk.accept(day)
    assert (flows(desk, day), desk.alarms()) == (approx([50] * 10 + [0] * 14), {})
    desk.go(12)
    short = desk.open(12, 1, 15)
    desk.do(network.replace, whole, ())
    for name in NAMES:
        desk.submit(short, name)
    desk.clear()
    assert flows(desk, day) == approx([50] * 10 + [0] * 2 + [50] * 12)
    assert flows(desk, short) == approx([50])


def test_an_outage_that_leaves_no_solution_does_not_withdraw_the_rest_of_the_day(desk):
    day = desk.day(offers={"south": {"high": -60}})
    desk.outage("ns", 10, 14)
    found = desk.round(day)
    assert (found.status, found.revision) == ("cleared", 1)
    assert "could not be cleared again" in found.message
    assert desk.alarms() == {("outage-ahead", "ns"): "warning"}
    desk.go(9.5)
    assert desk.alarms() == {("outage-ahead", "ns"): "critical"}
    desk.go(10)
    assert desk.alarms() == {("overload", "ns"): "critical"}


def until_noon(boundary):
    """North's offer when it can send only 5 MW from 10:00 to 12:00, and its power is dearer all day."""
    highs = [5 if hour in (10, 11) else 100 for hour in range(boundary.periods)]
    return {"periods": [market.offer("north", high=high, price=35)["periods"][0] for high in highs]}


def test_periods_that_an_area_cannot_deliver_clear_again_and_no_others(desk):
    day = desk.day()
    desk.go(2.5)
    for _ in range(2):
        desk.accept(day, ["north"], undeliverable=[11, 10, 0, 99])
    assert (desk.round(day).stage, desk.alarms()) == (2, {("outage-ahead", "north"): "warning"})
    desk.submit(day, "north", until_noon)
    desk.clear()
    desk.accept(day)
    found = flows(desk, day)
    assert (found[:10] + found[12:], max(found[10:12]) <= 5, desk.alarms()) == (approx([50] * 22), True, {})
    assert replays(desk, day)


def test_ever_new_lists_of_periods_cannot_keep_a_round_from_clearing(desk):
    day = desk.day()
    desk.go(2.5)
    for period in range(10, 20):
        desk.later(1)
        desk.accept(day, ["north"], undeliverable=[period])
    assert desk.round(day).stage == 1 + 3


def test_a_day_has_room_for_more_than_three_rejections_but_not_in_a_row(desk):
    day = desk.day()
    statuses = []
    for seconds in (3600, 3600, 3600, 3600, 1, 1, 1):
        desk.later(seconds)
        desk.accept(day, ["north"], accepted=False, reoffer=True)
        if desk.round(day).status == "open":
            desk.submit(day, "north")
        desk.clear()
        desk.accept(day)
        statuses.append(desk.round(day).status)
    assert statuses == ["cleared"] * 6 + ["degraded"]


def test_a_fallback_gives_way_to_an_outage(monkeypatch):
    desk = Desk(monkeypatch, market.network(east_fallback_mw=15))
    desk.outage("es", 1, 2, 4)
    day = desk.play(0, 3, offers={"east": False})
    assert flows(desk, day, "es") == approx([4, 4, 4])
    assert desk.do(records.entry, day, "east").fallback_mw == {"3": 4}


def test_an_ac_tie_that_opens_within_a_period_leaves_the_flows_unknown_until_then(monkeypatch):
    desk = ring(monkeypatch, gridseam.Consent(form="factored"))
    day = desk.play(0, 3)
    desk.outage("en", 1.5, 3)
    desk.accept(day)
    found = []
    for hours in (0.5, 1.25, 1.75):
        desk.go(hours)
        found.append(desk.alarms())
    assert found == [{}, {("unknown-flow", "en"): "critical"}, {}]


def test_under_n_1_a_derating_above_the_flow_clears_again(monkeypatch):
    consent = gridseam.Consent(form="factored", outage_factors=True)
    desk = ring(monkeypatch, consent, security=gridseam.core.network.Security())
    day = desk.play(0, 2)
    before = desk.result(day)
    limit_mw = abs(before.flows_mw["ns"][1]) + 2
    desk.outage("ns", 1, 2, limit_mw)
    after = desk.result(day)
    assert (after.revision, after.security.overloads) == (2, [])
    assert after.flows_mw["ns"][0] == approx(before.flows_mw["ns"][0])
    # In a ring, the loss of north's other tie puts all of its export on this one.
    assert abs(desk.exports(day, 1)[0]) == approx(limit_mw)
    assert abs(desk.exports(day, 0)[0]) > limit_mw + 1


@pytest.mark.parametrize(("form", "periods"), [("factored", 1), ("vertices", 2)])
def test_a_suspended_area_conducts_as_its_impedances_say_or_it_is_critical(monkeypatch, form, periods):
    desk = ring(monkeypatch, gridseam.Consent(form=form))
    desk.play(0, periods)
    desk.go(2)
    desk.do(members.change, "east", MemberChange(suspended=True), False)
    short = desk.play(2, absent=["east"])
    published = {tie: mw for tie, (mw,) in desk.result(short).flows_mw.items()}
    are_real = published == approx(grid.flows_mw(dict(zip(NAMES, desk.exports(short), strict=True))))
    unknown = {severity for (kind, _), severity in desk.alarms().items() if kind == "unknown-flow"}
    assert (are_real, unknown) == ((True, set()) if form == "factored" else (False, {"critical"}))


@pytest.mark.parametrize("form", ["vertices", "factored"])
def test_an_area_that_is_held_at_its_baseline_carries_real_flows(monkeypatch, form):
    desk = ring(monkeypatch, gridseam.Consent(form=form))
    day = desk.play(0, 3)
    desk.go(1)
    short = desk.play(1, 1, 15, absent=["east"])
    exports = desk.exports(short)
    published = {tie: mw for tie, (mw,) in desk.result(short).flows_mw.items()}
    assert exports[2] == approx(desk.exports(day, 1)[2]) != 0
    assert published == approx(grid.flows_mw(dict(zip(NAMES, exports, strict=True))))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("sn", 1, 2), "no tie or feeder 'sn'"),
        (("ns", 1, 2, 60), "rated 50 MW"),
        (("ns", -20, -15), "is past"),
    ],
)
def test_a_bad_outage_is_refused(desk, arguments, message):
    with pytest.raises(Refusal, match=message):
        desk.outage(*arguments)
    assert desk.do(outages.listing) == []
