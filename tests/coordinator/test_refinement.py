"""Focus between rounds, further stages, and inner sets that do not meet."""

import pytest

from gridseam.core.network import Network
from gridseam.core.setpoint import Setpoint
from gridseam_cli.admin.client import Refused
from tests.coordinator.market import COST, code, network, offer
from tests.support.coordinator import wait_for

approx = pytest.approx
# Each MW that north leaves out of its offer costs 30 - 10 an hour.
UP_TO_30, UP_TO_40 = COST + 20 * 20, COST + 10 * 20


def narrow(high, stage=1):
    return offer("north", 0, high, exact=False, stage=stage)


def call(participant, stage):
    return wait_for(
        lambda: next((c for c in participant.inbox().calls if c.stage == stage), None), "the call"
    )


def start(market, north, south=None, **refine):
    round_id = market.open(refine={"gap": 1e-4} | refine)
    for participant, body in zip(market.all, (north, south, None), strict=True):
        assert participant.submit(round_id, body).status_code == 201
    return round_id


def test_one_upload_is_the_default_and_its_gap_is_certified(market):
    round_ = market.play({"north": narrow(30)})
    assert (round_.status, round_.stage) == ("cleared", 1)
    assert (round_.cost, round_.lower_bound, round_.gap) == approx((UP_TO_30, COST, 400 / UP_TO_30))


def test_the_next_round_is_told_where_the_last_ended_at_its_own_boundary(market):
    market.play()
    market.open()
    (focus,) = market.north.inbox().calls[0].focus
    assert (focus.exports_mw, focus.prices) == ({1: [approx(50)]}, {1: [approx(10)]})

    moved = network().model_dump()
    moved["ties"][0]["from"]["bus"] = 9
    market.admin.set_network(Network.model_validate(moved))
    market.open()
    assert market.north.inbox().calls[-1].focus == []


def test_a_focus_from_the_admin_must_fit(local):
    given = Setpoint(exports_mw={1: [7.0]})
    local.open(focus={"north": [given]})
    assert local.north.inbox().calls[0].focus == [given]
    with pytest.raises(Refused, match=r"'south' needs 1 period\(s\) at buses \[2\]"):
        local.open(focus={"south": [given]})


def test_refining_calls_only_the_inexact_and_sends_no_setpoint_early(market):
    round_id = start(market, narrow(30))
    second = call(market.north, 2)
    assert [focus.exports_mw[1] for focus in second.focus] == [[approx(30)], [approx(50)]]
    assert second.submitted is None
    assert (market.south.inbox().calls, market.south.inbox().instructions) == ([], [])
    assert code(market.south.submit(round_id, offer("south", stage=2))) == (409, "wrong-stage")
    assert market.north.submit(round_id, narrow(60, 2)).status_code == 201
    round_ = market.settled(round_id)
    assert (round_.status, round_.stage, round_.revision, round_.cost) == ("cleared", 2, 1, approx(COST))
    assert [part.uploads for part in market.admin.participations(round_id)] == [2, 1, 1]


def test_the_best_stage_is_published_when_the_uploads_are_spent(market):
    round_id = start(market, narrow(30), max_uploads=3)
    for stage, high in ((2, 40), (3, 20)):
        call(market.north, stage)
        market.north.submit(round_id, narrow(high, stage))
    round_ = market.settled(round_id)
    assert (round_.stage, round_.cost, market.north.export(round_id)) == (3, approx(UP_TO_40), approx(40))
    assert market.admin.replay(round_id).same


def test_one_that_drops_out_of_a_later_stage_keeps_its_offer(market):
    round_id = start(market, narrow(30))
    call(market.north, 2)
    market.north.decline(round_id)
    round_ = market.settled(round_id)
    assert (round_.status, round_.stage, round_.cost) == ("cleared", 2, approx(UP_TO_30))


def test_inner_sets_that_do_not_meet_are_unresolved_and_refining_resolves_them(market):
    thirsty = offer("south", -100, -60)
    round_ = market.play({"north": narrow(10), "south": thirsty})
    assert (round_.status, round_.cost, market.north.inbox().instructions) == ("unresolved", None, [])

    round_id = start(market, narrow(10), thirsty)
    assert call(market.north, 2).focus
    market.north.submit(round_id, narrow(60, 2))
    assert market.settled(round_id).cost == approx(COST)
