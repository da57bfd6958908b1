"""Short rounds within a day: whoever is absent stays at what is in force."""

import pytest

from gridseam.protocol.admin import MemberChange
from gridseam.protocol.rounds import Result
from gridseam_coordinator.registry import members
from gridseam_coordinator.rounds import publishing, records
from gridseam_serving.problems import Refusal
from tests.coordinator import market
from tests.timeline.desk import NAMES

approx = pytest.approx


def test_a_stopped_agent_is_held_at_the_setpoint_in_force(desk):
    desk.day()
    desk.go(10)
    short = desk.play(10.25, 1, 15, absent=["north"], offers={"east": {"high": 5}}, ack_s=5)
    assert desk.exports(short) == approx([50, -55, 5])
    assert (
        "'north' missed the gate and is held at its baseline, at a net export of 50 MW"
        in desk.round(short).message
    )
    desk.go(10.3)
    assert (desk.round(short).revision, desk.survey().imbalance_mw) == (1, approx(0))
    assert desk.alarms() == {("held", "north"): "warning"}


def test_the_baseline_goes_by_the_clock_and_ends_in_the_fallback(desk):
    def by_hour(boundary):
        body = desk.offer("north", boundary)
        last = body["periods"][0] | {"vertices": [[0, 3000], [30, 3300]]}
        return {"periods": [*body["periods"][1:], last]}

    desk.day(offers={"north": by_hour})
    desk.go(22)
    short = desk.play(22.5, 4, 30, offers={"north": False})
    assert [desk.exports(short, period)[0] for period in range(4)] == approx([50, 30, 30, 0])


def test_when_everyone_declines_the_day_stands(desk):
    day = desk.day()
    desk.go(10)
    short = desk.round(desk.play(10, 1, 15, offers=dict.fromkeys(NAMES, False)))
    assert (short.status, short.cost, short.gap) == ("failed", None, None)
    assert "in force stand" in short.message
    assert (desk.survey().plan, desk.alarms()) == (day, {("no-setpoints", None): "warning"})


def test_a_hold_follows_its_baseline_when_that_changes(desk):
    day = desk.day()
    desk.go(10)
    first, second = (desk.play(10, periods, 15, offers={"north": False}) for periods in (1, 2))
    desk.do(members.change, "north", MemberChange(suspended=True), False)
    desk.later(1)
    desk.accept(day)
    desk.later(1)
    assert [desk.exports(day, 10)[0], desk.exports(first)[0], desk.exports(second)[0]] == approx([0, 0, 0])
    assert [desk.round(each).revision for each in (day, first, second)] == [2, 2, 2]


@pytest.mark.parametrize(("stays", "export_mw"), [(True, 50), (False, 0)])
def test_one_that_rejects_its_hold_is_held_where_it_then_is(desk, stays, export_mw):
    """A released agent goes to its fallback, and today's stays with the day."""
    desk.day()
    desk.go(10)
    short = desk.open(10, 1, 15)
    for name in NAMES:
        desk.submit(short, name, None if name != "north" else False)
    desk.clear()
    desk.accept(short, ["south", "east"])
    desk.accept(short, ["north"], accepted=False, stays=stays)
    assert desk.survey().exports_mw["north"] == export_mw
    desk.later(1)
    assert desk.exports(short) == approx([export_mw, -20 - export_mw, 20])
    desk.accept(short, ["south", "east"])
    assert desk.survey().imbalance_mw == approx(0)


def test_after_a_cancelled_round_the_day_holds_again(desk):
    day = desk.day()
    desk.go(10)
    short = desk.play(10, 1, 15, offers={"east": {"high": 5}})
    desk.do(publishing.cancel, short)
    desk.accept(short)
    assert (desk.survey().plan, desk.survey().exports_mw["east"], desk.alarms()) == (day, 20, {})


def test_a_withdrawal_that_is_still_on_its_way_leaves_no_baseline(desk):
    desk.do(publishing.cancel, desk.day())
    assert desk.exports(desk.play(10, 1, 15, offers={"north": False})) == approx([0, -20, 20])


def test_a_failed_round_is_a_warning_until_it_is_near(desk):
    far = desk.play(90 * 24, offers={"south": {"high": -60}, "east": False})
    assert (desk.round(far).status, desk.alarms()) == ("infeasible", {("no-setpoints", None): "warning"})
    desk.go(90 * 24 - 0.5)
    assert desk.alarms() == {("no-setpoints", None): "critical"}


def withdraw(desk, round_id):
    """As when the offers no longer meet, and nobody can say by how much."""
    result = Result(round=round_id, revision=0, status="unresolved", message="The offers do not meet.")
    desk.do(lambda connection: publishing.publish(connection, records.find(connection, round_id), result))
    desk.accept(round_id)


def test_the_loss_of_a_day_is_critical_whenever_the_fallbacks_are_near(desk):
    day = desk.day()
    desk.go(1)
    withdraw(desk, day)
    (alarm,) = desk.survey().alarms
    assert (alarm.severity, f"Round {day} is unresolved and has lost" in alarm.message) == ("critical", True)
    desk.play(1, 3)
    assert desk.alarms() == {("no-setpoints", None): "warning"}
    desk.go(3.5)
    assert desk.alarms() == {("no-setpoints", None): "critical"}
    desk.day()
    assert desk.alarms() == {}


def test_the_loss_of_a_round_that_later_ones_hide_is_no_alarm(desk):
    hidden, _ = desk.day(), desk.day()
    desk.go(1)
    withdraw(desk, hidden)
    assert desk.alarms() == {}


def test_a_round_in_the_past_is_refused(desk):
    with pytest.raises(Refusal, match="time has passed"):
        desk.open(-20)


@pytest.mark.parametrize("ack_s", [None, 5])
def test_an_absent_area_whose_tie_opens_does_not_cost_the_others_their_rounds(desk, ack_s):
    day = desk.day(ack_s=ack_s)
    desk.go(10)
    desk.outage("es", 10, None)
    desk.accept(day, ["north", "south"])
    desk.later(6)
    desk.accept(day, ["north", "south"])
    short = desk.play(10.25, 1, 15, absent=["east"])
    assert (desk.exports(day, 10), desk.exports(short)) == (approx([50, -50, 0]), approx([50, -50, 0]))
    assert desk.alarms()["overload", "es"] == "critical", "it has not heard of the outage"


def test_the_hours_that_are_over_do_not_make_a_hold_infeasible(desk):
    def south(boundary):
        """At night it needs both ties."""
        night, day = (market.offer("south", high=mw, periods=12)["periods"] for mw in (-60, 0))
        return {"periods": night + day}

    day = desk.day(offers={"south": south})
    desk.go(13)
    desk.do(members.change, "east", MemberChange(suspended=True), False)
    desk.later(1)
    assert (desk.exports(day, 12), desk.exports(day, 13)) == (approx([50, -70, 20]), approx([50, -50, 0]))
    assert "is held at its fallback export of 0 MW" in desk.round(day).message
