"""Pushes, against receivers that are punctual, flaky, hung or elsewhere."""

import time

import pytest
from standardwebhooks import Webhook

from gridseam.protocol.admin import MemberChange
from gridseam.protocol.signing import SignatureError, sign, signing_secret, verify
from gridseam_coordinator.delivery.outbox import retry_delay_s
from tests.coordinator.market import Receiver, offer
from tests.support.coordinator import wait_for


def push_to(market, name, receiver):
    market.admin.change(name, MemberChange(callback_url=receiver.url))


def north_in(market, round_id):
    return market.admin.participations(round_id)[0]


def outbox_is_empty(market):
    return "gridseam_outbox 0.0" in market.http.get("/metrics").text


def test_a_push_is_the_polled_setpoint_signed_for_its_participant_alone(market):
    with Receiver() as receiver:
        push_to(market, "north", receiver)
        round_id = market.play().id
        headers, body, document = receiver.next()
        wait_for(lambda: north_in(market, round_id).pushed_at and outbox_is_empty(market))
    assert Webhook(signing_secret(market.north.token)).verify(body, headers) == document
    assert document == market.north.instruction(round_id).model_dump(mode="json")
    assert headers["webhook-id"] == document["id"] != market.south.instruction(round_id).id
    assert "authorization" not in headers
    assert receiver.count == 1
    for token, text in ((market.south.token, body), (market.north.token, body.replace(b"north", b"south"))):
        with pytest.raises(SignatureError):
            verify(signing_secret(token), headers, text)


def test_a_push_replayed_later_does_not_verify(local):
    secret, issued = signing_secret(local.north.token), local.north.inbox().now
    verify(secret, sign([secret], "id", b"{}", issued), b"{}")
    with pytest.raises(SignatureError):
        verify(secret, sign([secret], "id", b"{}", issued.replace(year=2001, day=1)), b"{}")


def test_a_push_is_retried_under_the_same_id_until_it_lands(market):
    with Receiver(lambda count: (503 if count < 3 else 202, {})) as receiver:
        push_to(market, "north", receiver)
        round_id = market.play().id
        assert len({receiver.next()[0]["webhook-id"] for _ in range(3)}) == 1
        part = wait_for(lambda: (part := north_in(market, round_id)).pushed_at and part)
    assert (part.push_attempts, part.push_error) == (3, None)


def test_retries_back_off_with_jitter():
    for attempt, ceiling in ((1, 0.5), (4, 4), (10, 30), (10_000, 30)):
        delays = {retry_delay_s(attempt) for _ in range(50)}
        assert len(delays) > 1
        assert ceiling / 2 <= min(delays) <= max(delays) <= ceiling


def test_retries_end_when_the_setpoint_is_answered(local):
    with Receiver(lambda count: (500, {})) as receiver:
        push_to(local, "north", receiver)
        round_id = local.play().id
        assert wait_for(lambda: north_in(local, round_id).push_error) == "answered 500"
        local.north.answer(round_id)
        wait_for(lambda: outbox_is_empty(local))


def test_retries_end_when_the_setpoint_expires(local):
    with Receiver(lambda count: (500, {})) as receiver:
        push_to(local, "north", receiver)
        minutes = 0.03
        while local.settled(local.open(gate_s=0.01, period_minutes=minutes)).status == "failed":
            minutes *= 3  # it had ended before it was cleared
        wait_for(lambda: outbox_is_empty(local))
    assert local.north.inbox().instructions == []


def test_a_redirect_is_not_followed(local):
    with Receiver() as elsewhere, Receiver(lambda count: (307, {"Location": elsewhere.url})) as receiver:
        push_to(local, "north", receiver)
        round_id = local.play().id
        assert "redirects are not followed" in wait_for(lambda: north_in(local, round_id).push_error)
    assert elsewhere.count == 0


def test_hung_agents_delay_no_other(local):
    with Receiver(lambda count: None) as hung, Receiver() as prompt:
        for name, receiver in (("north", hung), ("south", hung), ("east", prompt)):
            push_to(local, name, receiver)
        round_id = local.play().id
        hung.next(), hung.next()
        assert prompt.next()[2]["participant"] == "east"
        assert north_in(local, round_id).push_error is None  # its first attempt has not even timed out


def test_a_new_callback_gets_what_is_still_unanswered(market):
    round_id = market.play().id
    with Receiver() as receiver:
        push_to(market, "north", receiver)
        assert receiver.next()[2]["round"] == round_id


def test_during_a_rotation_both_tokens_verify_a_push_and_after_a_revocation_none_is_sent(local):
    with Receiver() as receiver:
        push_to(local, "north", receiver)
        new = local.admin.rotate("north", grace_s=3600)
        local.play()
        headers, body, _ = receiver.next()
        for token in (local.north.token, new):
            verify(signing_secret(token), headers, body)

        local.admin.revoke("north")
        round_id = local.open()
        for each in (local.south, local.east):
            each.submit(round_id, offer(each.name)).raise_for_status()
        local.settled(round_id)
        assert "no live token" in wait_for(lambda: north_in(local, round_id).push_error)
        time.sleep(0.1)
        assert receiver.count == 1
