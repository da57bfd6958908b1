"""A round from its call to its acknowledgements, and each way in which it can go otherwise."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from gridseam.protocol.admin import MemberChange, Schedule
from gridseam.protocol.rounds import OpenRound
from gridseam_cli.admin.client import Refused
from tests.coordinator.market import BUSES, COST, EXPORTS, PRICES, code, network, offer
from tests.support.coordinator import wait_for

approx = pytest.approx


def test_a_round_clears_at_its_last_submission(market):
    round_id = market.open(tolerance=0.01)
    (call,) = market.north.inbox().calls
    assert (call.round, call.stage, call.tolerance, call.submitted) == (round_id, 1, 0.01, None)
    assert [tie.name for tie in call.boundary.ties] == ["ns"]
    receipts = [participant.submit(round_id) for participant in market.all]
    assert [receipt.status_code for receipt in receipts] == [201] * 3

    round_ = market.settled(round_id)
    assert (round_.status, round_.revision, round_.awaited, round_.unacknowledged) == ("cleared", 1, 0, 3)
    assert round_.cost == approx(COST)
    assert 0 <= round_.gap < 1e-6
    for participant in market.all:
        name = participant.name
        (instruction,) = participant.inbox().instructions
        assert instruction.setpoint.exports_mw == {BUSES[name]: [approx(EXPORTS[name])]}
        assert instruction.setpoint.prices == {BUSES[name]: [approx(PRICES[name])]}
        assert instruction.valid_until - instruction.valid_from == timedelta(hours=1)
        assert [participant.answer(round_id).status_code for _ in range(2)] == [204, 204]
        assert participant.inbox().instructions == []
    assert market.settled(round_id, "acknowledged").unacknowledged == 0
    parts = market.admin.participations(round_id)
    assert [(p.uploads, p.vertices, p.accepted) for p in parts] == [(1, 2, True)] * 3
    assert [p.upload_bytes for p in parts] == [len(receipt.request.content) for receipt in receipts]


def test_the_gate_is_firm_and_the_others_still_clear(market):
    market.admin.set_network(network(east_fallback_mw=5))
    gate_s = 1
    while True:  # on a busy machine, the punctual may need longer
        round_id = market.open(gate_s=gate_s)
        if market.north.submit(round_id).is_success and market.south.submit(round_id).is_success:
            break
        gate_s *= 3
    round_ = market.settled(round_id)
    assert datetime.now(UTC) >= round_.gate_at
    assert round_.status == "degraded"
    assert "'east' missed the gate and is held at its fallback export of 5 MW at bus 3" in round_.message
    assert [participant.export(round_id) for participant in market.all] == approx([50, -55, 5])
    assert market.east.instruction(round_id).held == "missed-gate"
    assert code(market.east.submit(round_id)) == (409, "gate-closed")
    assert market.north.submit(round_id).status_code == 200


def test_a_round_that_nobody_answers_leaves_all_at_their_fallback(market):
    round_ = market.settled(market.open(gate_s=0.01))
    assert round_.status == "degraded"
    assert [participant.export(round_.id) for participant in market.all] == [0, 0, 0]


def test_declining_ends_the_wait_but_leaves_an_offer_standing(market):
    round_id = market.open()
    market.north.submit(round_id)
    for participant in (market.north, market.east, market.east, market.south):
        assert participant.decline(round_id).status_code == 204
    assert market.settled(round_id).status == "degraded"
    assert market.admin.result(round_id).held == {"south": "declined", "east": "declined"}


def test_an_infeasible_round_names_who_is_short_and_which_ties_are_full(market):
    round_ = market.play({"south": offer("south", -100, -65), "east": None})
    result = market.admin.result(round_.id)
    assert round_.status == "infeasible"
    assert sum(shortfall.mw for shortfall in result.shortfalls) == approx(15)
    assert "ns" in result.limiting_ties
    assert all(part in round_.message for part in ("15 MW", "'ns'", "'east' declined"))
    inbox = market.south.inbox()
    assert (inbox.instructions, inbox.rounds[0].status) == ([], "infeasible")


def test_a_rejection_gives_a_revision_with_that_participant_held(market):
    round_id = market.play().id
    market.north.answer(round_id)
    assert market.east.answer(round_id, accepted=False).status_code == 204
    round_ = market.settled(round_id)
    assert (round_.status, round_.revision, round_.unacknowledged) == ("degraded", 2, 3)
    assert [participant.export(round_id) for participant in market.all] == approx([50, -50, 0])
    assert [i.revision for i in market.south.inbox().instructions] == [2]
    assert market.admin.result(round_id, 1).cost == approx(COST)
    assert code(market.east.answer(round_id)) == (409, "already-rejected")

    # Neither a late word on the old revision nor a held participant's refusal starts another.
    market.south.answer(round_id, accepted=False)
    market.east.answer(round_id, accepted=False, revision=2)
    round_ = market.admin.round(round_id)
    assert (round_.status, round_.revision, round_.unacknowledged) == ("degraded", 2, 2)


def test_setpoints_are_withdrawn_when_a_rejection_leaves_no_solution(market):
    round_id = market.play({"south": offer("south", -100, -60)}).id
    market.east.answer(round_id)
    market.east.answer(round_id, accepted=False)
    assert market.settled(round_id).status == "infeasible"
    (instruction,) = market.north.inbox().instructions
    assert (instruction.revision, instruction.setpoint) == (2, None)


def test_rejections_at_the_same_time_end_in_one_consistent_revision(market):
    round_id = market.play().id
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda p: p.answer(round_id, accepted=False), (market.north, market.east)))
    revision = market.settled(round_id).revision
    for participant in (market.north, market.east):  # one that was overtaken rejects the revision too
        if not participant.instruction(round_id).held:
            participant.answer(round_id, accepted=False, revision=revision)
    market.settled(round_id)
    assert [participant.export(round_id) for participant in market.all] == approx([0, 0, 0])


def test_a_derating_binds_from_the_open_round_until_it_is_lifted(market):
    before = market.open()
    market.admin.derate("ns", 10)
    assert market.north.inbox().calls[0].boundary.ties[0].limit_mw == 10
    market.admin.cancel(before)
    round_id = market.play().id
    assert market.north.export(round_id) == approx(10)
    assert market.http.get(f"/v1/rounds/{round_id}/network").json()["ties"][0]["limit_mw"] == 10
    market.admin.derate("ns", None)
    assert market.north.export(market.play().id) == approx(50)
    with pytest.raises(Refused, match="rated 50 MW"):
        market.admin.derate("ns", 60)
    with pytest.raises(Refused, match="did you mean 'ns'"):
        market.admin.derate("nss", 5)


def test_a_derating_limits_the_fallback_too(local):
    local.admin.set_network(network(east_fallback_mw=15))
    local.admin.derate("es", 4)
    round_ = local.play({"east": None})
    assert (local.east.export(round_.id), local.east.instruction(round_.id).fallback_mw) == (4, {3: 4})
    assert "fallback export of 4 MW" in round_.message


def test_a_suspension_takes_hold_in_the_open_round(market):
    round_id = market.open()
    market.north.submit(round_id)
    market.admin.change("north", MemberChange(suspended=True))
    market.admin.change("east", MemberChange(suspended=True))
    assert market.east.inbox().calls == []
    assert code(market.east.submit(round_id)) == (409, "held")
    market.south.submit(round_id)
    assert market.settled(round_id).status == "degraded"
    assert market.admin.result(round_id).held == {"north": "suspended", "east": "suspended"}
    assert market.admin.round(market.open()).expected == 1


def test_one_suspended_after_the_result_is_held_in_a_new_revision(market):
    round_id = market.play().id
    market.admin.change("north", MemberChange(suspended=True))
    assert (market.settled(round_id).revision, market.north.export(round_id)) == (2, 0)
    market.east.answer(round_id, accepted=False, revision=2)
    market.settled(round_id)
    assert market.admin.result(round_id).held == {"north": "suspended", "east": "rejected"}


def test_cancelling_ends_the_call_or_withdraws_the_setpoints(market):
    round_id = market.open()
    assert [market.admin.cancel(round_id).status for _ in range(2)] == ["cancelled"] * 2
    assert market.north.inbox().calls == []
    assert code(market.north.submit(round_id)) == (409, "gate-closed")

    round_id = market.play().id
    assert market.admin.cancel(round_id).revision == 2
    assert [i.setpoint for i in market.north.inbox().instructions] == [None]
    market.north.answer(round_id, accepted=False, revision=2)
    assert market.admin.round(round_id).status == "cancelled"


def test_a_key_opens_one_round_however_often_it_is_sent(market):
    with ThreadPoolExecutor() as pool:
        assert len(set(pool.map(lambda _: market.open(key="once"), range(6)))) == 1


def test_a_day_with_a_clock_change_has_100_periods(market):
    starts_at = "2999-10-27T00:00:00+02:00"
    round_ = market.play(periods=100, period_minutes=15, starts_at=starts_at)
    assert round_.starts_at == datetime(2999, 10, 26, 22, tzinfo=UTC)
    assert round_.ends_at - round_.starts_at == timedelta(hours=25)
    assert round_.cost == approx(25 * COST)
    assert market.north.instruction(round_.id).setpoint.exports_mw[1] == approx([50] * 100)


def test_a_round_cannot_end_before_its_gate(local):
    with pytest.raises(Refused, match="change starts_at"):
        local.admin.open_round(OpenRound(starts_at="2020-01-01T00:00:00Z"))


def test_a_long_poll_ends_at_a_change_or_at_its_time(market):
    cursor = market.north.inbox().cursor
    began = time.monotonic()
    assert market.north.inbox(after=cursor, wait_s=0.3).cursor == cursor
    assert time.monotonic() - began >= 0.3
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(market.north.inbox, after=cursor, wait_s=60)
        time.sleep(0.1)
        round_id = market.open()
        assert [call.round for call in poll.result(timeout=50).calls] == [round_id]


def test_scheduled_rounds_follow_the_clock_without_overlap(market):
    first = market.open()
    market.admin.set_schedule(Schedule(every_minutes=1 / 60))
    wait_for(lambda: market.admin.rounds(1)[0].id >= first + 2, "two scheduled rounds")
    market.admin.set_schedule(None)
    later, earlier = market.admin.rounds(2)
    for round_ in (later, earlier):
        assert round_.starts_at.microsecond == 0
        assert round_.opened_at < round_.gate_at < round_.starts_at == round_.ends_at - timedelta(seconds=1)
    assert earlier.ends_at <= later.starts_at
