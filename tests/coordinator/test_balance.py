"""Deadlines, holds, alarms and settlement by time, on a real coordinator.

Deadlines are an hour away until a test moves them, so that a busy machine misses none.
"""

from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import update

from gridseam.core.network import Network
from gridseam.protocol.admin import MemberChange
from gridseam_cli.admin.client import Refused
from gridseam_coordinator.store.schema import members, rounds
from tests.coordinator.market import EXPORTS, code, engine_of, network, offer
from tests.support.coordinator import wait_for

approx = pytest.approx


def ago(seconds):
    return datetime.now(UTC) - timedelta(seconds=seconds)


def in_force(market, offers=None, ack_s=3600, answering=None):
    """A round that has begun, and lasts for two hours more."""
    round_id = market.play(offers, ack_s=ack_s, starts_at=ago(60), period_minutes=121).id
    for participant in market.all if answering is None else answering:
        participant.answer(round_id).raise_for_status()
    return round_id


def rewrite(market, statement):
    engine = engine_of(market)
    with engine.begin() as connection:
        connection.execute(statement)
    engine.dispose()


def revised(market, round_id, revision):
    wait_for(lambda: market.admin.round(round_id).revision >= revision, f"revision {revision}")
    return market.admin.result(round_id)


def pass_deadline(market, round_id):
    revision = market.admin.round(round_id).revision
    rewrite(market, update(rounds).where(rounds.c.id == round_id).values(ack_by=ago(1)))
    return revised(market, round_id, revision + 1)


def alarms(market):
    return {(alarm.kind, alarm.subject): alarm for alarm in market.admin.alarms()}


def test_a_silent_participant_is_held_and_the_others_balance_again(market):
    round_id = in_force(market, answering=(market.north, market.south))
    imbalance = alarms(market)["imbalance", None]
    assert (imbalance.severity, imbalance.mw, imbalance.round) == ("critical", approx(-20), round_id)
    assert "'east' by -20 MW" in imbalance.message
    assert "gridseam_imbalance_mw -20.0" in (metrics := market.http.get("/metrics").text)
    assert 'gridseam_alarms{kind="imbalance",severity="critical"} 1.0' in metrics

    result = pass_deadline(market, round_id)
    assert (result.status, result.causes) == ("degraded", {"east": "silent"})
    assert result.held == {"east": "missed-gate"}  # a word that released clients know
    assert code(market.east.answer(round_id, provisional=True)) == (409, "too-late")
    for participant in (market.north, market.south):
        participant.answer(round_id, revision=2)
    assert [participant.export(round_id) for participant in market.all] == approx([50, -50, 0])
    assert list(alarms(market)) == [("held", "east")]
    assert {line.name: line.amount for line in market.admin.settlement(round_id).lines}["east"] == 0
    assert market.admin.replay(round_id).same

    in_force(market)
    assert alarms(market) == {}


def test_one_that_falls_silent_on_a_setpoint_is_held_there(market):
    round_id = in_force(market)
    market.admin.derate("ns", 30)
    revised(market, round_id, 2)
    assert alarms(market)["overload", "ns"].mw == approx(20)
    for participant in (market.north, market.south):
        participant.answer(round_id, revision=2)
    assert alarms(market) == {}  # east's two setpoints are alike
    result = pass_deadline(market, round_id)
    assert "held where it was, at a net export of 20 MW" in result.message
    assert [participant.export(round_id) for participant in market.all] == approx([30, -50, 20])


def test_a_late_acceptance_by_a_released_agent_is_cleared_around(market):
    round_id = in_force(market, answering=(market.north, market.south))
    pass_deadline(market, round_id)
    assert market.east.answer(round_id).status_code == 204  # it follows the setpoint already
    revised(market, round_id, 3)
    assert [participant.export(round_id) for participant in market.all] == approx(list(EXPORTS.values()))


def test_without_a_deadline_nobody_is_held_but_the_alarm_stands(local):
    round_id = in_force(local, ack_s=None, answering=(local.north, local.south))
    assert local.east.instruction(round_id).ack_by is None
    assert alarms(local)["imbalance", None].mw == approx(-20)


def test_a_revoked_participant_is_held_at_once_and_in_later_rounds(market):
    round_id = in_force(market, answering=(market.north, market.south))
    market.admin.revoke("east")
    assert revised(market, round_id, 2).causes == {"east": "revoked"}
    assert market.admin.round(market.open()).expected == 2


def test_a_rejection_brings_a_call_for_a_fresh_offer(market):
    round_id = in_force(market)
    market.east.answer(round_id, accepted=False)
    assert alarms(market)["rejected", "east"].severity == "critical"
    assert (market.north.inbox().calls, [call.stage for call in market.east.inbox().calls]) == ([], [2])
    assert market.east.submit(round_id, offer("east", -15, -10, stage=2)).status_code == 201
    assert revised(market, round_id, 2).status == "cleared"
    assert [participant.export(round_id) for participant in market.all] == approx([50, -40, -10])


def test_one_that_keeps_rejecting_is_held_in_the_end(local):
    round_id = in_force(local)
    for revision in (1, 2, 3, 4):
        local.east.answer(round_id, accepted=False, revision=revision)
        local.east.submit(round_id, offer("east", stage=revision + 1))
        result = revised(local, round_id, revision + 1)
        assert result.held == ({"east": "rejected"} if revision == 4 else {})


def test_a_derating_that_leaves_no_solution_withdraws_the_setpoints_with_an_alarm(local):
    round_id = in_force(local, {"south": offer("south", -100, -60)})
    local.admin.derate("ns", 10)
    assert revised(local, round_id, 2).status == "infeasible"
    [short] = [each for each in local.admin.alarms() if (each.kind, each.round) == ("no-setpoints", round_id)]
    assert (short.mw, alarms(local)["overload", "ns"].mw) == approx((30, 40))


def test_a_derating_that_the_flow_keeps_changes_nothing(local):
    round_id = in_force(local, {"north": offer("north", 0, 25)})
    local.admin.derate("ns", 30)
    assert (local.admin.round(round_id).status, local.admin.round(round_id).revision) == ("cleared", 1)


def test_fallbacks_that_do_not_balance_are_refused(local):
    wanted = network().model_dump()
    wanted["areas"][0]["fallback_mw"] = {1: 40}
    with pytest.raises(Refused, match=r"sum to \+40 MW \('north' \+40 MW\).*opposite `fallback_mw`"):
        local.admin.set_network(Network.model_validate(wanted))
    assert local.admin.network().model_dump_json() == network().model_dump_json()


def test_what_an_agent_says_of_itself_is_an_alarm_until_it_stops(market):
    market.east.inbox(ailment=["store", "named-later"])
    alarm = wait_for(lambda: alarms(market).get(("ailing", "east")))
    assert "cannot store" in alarm.message
    assert market.admin.members()[2].ailments == ["store"]
    market.east.inbox()
    wait_for(lambda: ("ailing", "east") not in alarms(market))


def test_an_agent_that_stops_polling_is_missed(local):
    in_force(local)
    began = datetime.now(UTC)
    local.east.inbox()
    wait_for(lambda: (local.admin.members()[2].heard_at or ago(60)) >= began)
    rewrite(local, update(members).where(members.c.name == "east").values(due_at=ago(3601)))
    alarm = alarms(local)["unheard", "east"]
    assert (alarm.mw, alarm.severity) == (approx(20), "critical")


def test_a_late_copy_of_a_poll_takes_back_nothing_and_does_not_wait(market):
    now = market.east.inbox().now.timestamp()
    cursor = market.east.inbox(ailment="store", sent_at=now + 3600).cursor
    wait_for(lambda: ("ailing", "east") in alarms(market))
    late = market.east.inbox(after=cursor, wait_s=60, sent_at=now - 60)
    assert late.now.timestamp() < now + 60
    wait_for(lambda: market.admin.members()[2].heard_at.timestamp() > now)
    market.north.inbox(ailment="clock")
    wait_for(lambda: ("ailing", "north") in alarms(market))
    assert ("ailing", "east") in alarms(market)
    for participant in (market.north, market.east):
        participant.inbox()
    wait_for(lambda: not any(kind == "ailing" for kind, _ in alarms(market)))


@pytest.mark.parametrize("sent_at", ["nan", "inf", "-1", "soon"])
def test_a_poll_with_no_real_time_is_refused(local, sent_at):
    assert code(local.east.http.get("/v1/inbox", params={"sent_at": sent_at})) == (422, "invalid")


def test_the_inbox_tells_the_fallback_of_a_round_that_gave_no_setpoint(market):
    market.admin.set_network(network(east_fallback_mw=10))
    round_id = market.open(starts_at=datetime.now(UTC), period_minutes=121)
    assert round_id not in [each.round for each in market.east.inbox().fallbacks]
    market.admin.cancel(round_id)
    told = market.east.inbox().fallbacks[0]
    assert (told.round, told.fallback_mw, told.boundary.participant) == (round_id, {3: 10}, "east")

    market.admin.derate("es", 4)
    assert alarms(market)["overload", "es"].mw == approx(6)


def test_only_the_admin_reads_alarms(local):
    assert code(local.north.http.get("/v1/alarms")) == (403, "forbidden")


def test_rounds_that_overlap_settle_each_minute_once(market):
    start = datetime(2100, 1, 1, tzinfo=UTC)
    first, second = (market.play(starts_at=start + timedelta(minutes=late)).id for late in (0, 15))
    settled = [market.admin.settlement(round_id) for round_id in (first, second)]
    assert [each.hours for each in settled] == approx([0.25, 1])
    assert [each.lines[0].amount for each in settled] == [125, 500]
    market.admin.cancel(second)
    assert market.admin.settlement(first).hours == approx(1)


def test_a_cancelled_round_settles_the_time_that_it_was_in_force(market):
    round_id = in_force(market, ack_s=None)
    market.admin.cancel(round_id)
    settled, withdrawal = market.admin.settlement(round_id), market.north.instruction(round_id)
    assert (
        0 < settled.hours == approx((withdrawal.issued_at - withdrawal.first_issued_at) / timedelta(hours=1))
    )
    assert settled.lines[0].energy_mwh == approx(50 * settled.hours)


def test_a_suspension_acts_on_the_setpoints_in_force(local):
    round_id = in_force(local)
    local.admin.change("north", MemberChange(suspended=True))
    revised(local, round_id, 2)
    for participant in local.all:
        participant.answer(round_id, revision=2)
    assert [participant.export(round_id) for participant in local.all] == approx([0, -20, 20])
    assert list(alarms(local)) == [("held", "north")]
