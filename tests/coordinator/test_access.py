"""Every route against every kind of token, and the life of a token."""

import re
from pathlib import Path

import pytest

from gridseam.core.errors import InputError
from gridseam.core.network import Network
from gridseam.protocol.admin import Registration
from gridseam_cli.admin.client import Refused
from gridseam_serving.tls import check_url
from tests.coordinator.market import code, network, offer
from tests.support.coordinator import wait_for

OPEN = {("get", "/healthz"), ("get", "/readyz")}


def routes(market, round_id):
    """From the service's own description, so that a new route cannot be forgotten."""
    for template, operations in market.http.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            if (method, template) not in OPEN:
                path = template.replace("{round_id}", str(round_id)).replace("{name}", "north")
                yield method, path, operation["tags"][0]


def test_every_route_refuses_no_token_a_wrong_one_and_a_revoked_one(market):
    round_id = market.play().id
    market.admin.revoke("east")
    wait_for(lambda: market.admin.round(round_id).revision == 2)
    found = list(routes(market, round_id))
    assert len(found) >= 31
    before = market.admin.audit(limit=10_000)
    for token in (None, "x" * 50, market.east.token, market.coordinator.token[:-1]):
        with market.coordinator.client(token) as http:
            for method, path, _ in found:
                response = http.request(method, path, json={})
                assert code(response) == (401, "unauthorized"), (method, path)
                assert response.headers["www-authenticate"] == "Bearer"
    assert market.admin.audit(limit=10_000) == before


def test_each_role_keeps_to_its_own_routes(market):
    for method, path, tag in routes(market, market.play().id):
        if tag != "everyone":
            http = market.http if tag == "participant" else market.south.http
            assert code(http.request(method, path, json={})) == (403, "forbidden"), (method, path)


def test_nothing_that_a_participant_can_read_holds_another_s_figures(market):
    prices = {"north": 11.125, "south": 33.375, "east": 22.625}
    round_ = market.play({name: offer(name, price=price) for name, price in prices.items()})
    market.open()
    paths = [
        path
        for method, path, tag in routes(market, round_.id)
        if method == "get" and tag in ("participant", "everyone")
    ]
    day = {"day": str(round_.starts_at.date())}
    seen = "".join(market.east.http.get(path, params=day).raise_for_status().text for path in paths)
    numbers = {round(abs(float(number)), 2) for number in re.findall(r"-?\d+\.\d+", seen)}
    result = market.admin.result(round_.id)
    amounts = {line.name: line.amount for line in market.admin.settlement(round_.id).lines}
    others = [
        prices["north"],
        prices["south"],
        result.cost,
        result.costs["north"],
        70,
        amounts["north"],
        amounts["es"],
    ]
    assert amounts["east"] in numbers
    assert not numbers & {round(abs(figure), 2) for figure in others}
    assert market.admin.participations(round_.id)[0].digest not in seen


def test_one_that_has_left_the_network_learns_nothing_new(local):
    local.admin.set_network(Network(areas=network().areas[:2], ties=network().ties[:1]))
    round_id = local.open()
    assert code(local.east.http.get("/v1/network")) == (403, "forbidden")
    assert code(local.east.submit(round_id)) == (404, "not-found")
    assert code(local.east.http.get(f"/v1/rounds/{round_id}")) == (404, "not-found")
    inbox = local.east.inbox()
    assert (inbox.calls, round_id in [state.id for state in inbox.rounds]) == ([], False)


def test_a_rotated_token_works_through_its_grace_and_no_longer(market):
    def works(token):
        with market.coordinator.client(token) as http:
            return http.get("/v1/inbox").is_success

    second = market.admin.rotate("north", grace_s=3600)
    assert (works(market.north.token), works(second)) == (True, True)
    third = market.admin.rotate("north", grace_s=0.2)
    wait_for(lambda: not works(market.north.token) and not works(second))
    assert works(third)
    market.admin.rotate("north")
    assert not works(third)


def test_registration_is_all_or_nothing_and_repeatable_with_an_own_token(market):
    own = f"{market.north.token[-20:]}-a-secret-of-my-own"
    market.admin.revoke("north")
    with pytest.raises(Refused, match="'south' has a token already"):
        market.admin.register([Registration(name="north"), Registration(name="south")])
    assert [member.registered for member in market.admin.members()] == [False, True, True]
    with pytest.raises(Refused, match="did you mean 'north'"):
        market.admin.register([Registration(name="nort")])
    for used in (market.north.token, market.south.token, market.coordinator.token):
        with pytest.raises(Refused, match="used before"):
            market.admin.register([Registration(name="north", token=used)])
    for _ in range(2):
        assert market.admin.register([Registration(name="north", token=own)]) == {"north": own}


def test_no_token_is_stored_or_logged(local):
    local.play()
    local.north.http.post("/v1/rounds/1/decline", json={"reason": local.north.token})
    files = Path(local.coordinator.folder).glob("gridseam.db*")
    written = b"".join(file.read_bytes() for file in files) + local.coordinator.log.encode()
    assert b"north" in written
    for token in (local.coordinator.token, *(participant.token for participant in local.all)):
        assert token.encode() not in written


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://agent.invalid/v1/push", "plain HTTP"),
        ("https://user:secret@localhost/", "user name"),
        ("https://localhost/?key=secret", "query"),
        ("localhost:8471", "not a URL"),
        ("ftp://localhost/", "not a URL"),
        ("https://localhost:99999/", "not a URL"),
        ("https://localhost/\r\nX: 1", "not a URL"),
    ],
)
def test_addresses_that_are_refused(url, cause):
    with pytest.raises(InputError, match=cause) as caught:
        check_url(url, allow_plain_http=False)
    assert "secret" not in str(caught.value)


def test_a_callback_is_checked_when_it_is_set(local):
    response = local.http.patch("/v1/participants/north", json={"callback_url": "not a URL"})
    assert code(response) == (422, "invalid")
    assert local.admin.members()[0].callback_url is None
