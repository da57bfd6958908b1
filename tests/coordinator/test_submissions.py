"""What the door lets in, and what it turns away."""

import gzip
import hashlib
import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from gridseam.core.errors import SolverError
from gridseam.protocol import limits
from gridseam.protocol.submission import Submission
from gridseam.round.isolation import clear_around_faults
from tests.coordinator.market import COST, code, offer

GZIP = {"Content-Encoding": "gzip"}


def post(participant, round_id, content, headers=None):
    return participant.http.post(f"/v1/rounds/{round_id}/submission", content=content, headers=headers)


def with_period(**keys):
    return {"periods": [offer("east")["periods"][0] | keys]}


def test_the_same_body_gets_the_same_receipt_however_it_is_packed(market):
    round_id, text = market.open(), json.dumps(offer("north")).encode()
    first = post(market.north, round_id, gzip.compress(text), GZIP)
    again = post(market.north, round_id, text)
    assert (first.status_code, again.status_code, first.json()) == (201, 200, again.json())
    assert (
        first.json()["digest"] == hashlib.sha256(text).hexdigest() == market.north.inbox().calls[0].submitted
    )
    assert market.north.http.get(f"/v1/rounds/{round_id}/submission").content == text
    assert market.admin.round(round_id).awaited == 2


def test_another_body_must_name_the_one_it_replaces(market):
    round_id = market.open()
    digest = market.north.submit(round_id).json()["digest"]
    for wrong in ({}, {"supersedes": "0" * 64}):
        refusal = market.north.submit(round_id, offer("north", price=5, **wrong))
        assert (code(refusal), refusal.json()["digest"]) == ((409, "must-supersede"), digest)
    assert market.north.submit(round_id, offer("north", price=5, supersedes=digest)).status_code == 201
    assert market.north.submit(round_id).status_code == 200  # a late retry does not bring the first back
    market.south.submit(round_id)
    market.east.submit(round_id)
    assert market.settled(round_id).cost == pytest.approx(COST - 5 * 50)


def test_of_bodies_that_race_exactly_one_is_taken(market):
    round_id = market.open()
    with ThreadPoolExecutor(3) as pool:
        answers = list(
            pool.map(lambda price: market.north.submit(round_id, offer("north", price=price)), (1, 2, 3))
        )
    assert sorted(answer.status_code for answer in answers) == [201, 409, 409]
    assert market.admin.round(round_id).awaited == 2


def test_uploads_are_counted(local):
    round_id, keys = local.open(), {}
    for price in range(limits.MAX_UPLOADS_PER_STAGE):
        keys = {
            "supersedes": local.north.submit(round_id, offer("north", price=price, **keys)).json()["digest"]
        }
    assert code(local.north.submit(round_id, offer("north", price=99, **keys))) == (409, "too-many-uploads")


def test_bad_submissions_are_refused_and_spoil_nothing(local):
    good = json.dumps(offer("east")).encode()
    most = limits.max_submission_bytes(1)
    invalid, unusable = (422, "invalid"), (422, "unusable-offer")
    documents = [
        (with_period(vertices=[[float("nan"), 1]]), invalid),
        (with_period(vertices=[[0, 1e300]]), invalid),
        (with_period(vertices=[[True, 1]]), invalid),
        (with_period(vertices=[["1", 1]]), invalid),
        (with_period(vertices=[[0, 1], [0]]), invalid),
        (with_period(vertices=[]), invalid),
        (with_period(vertices=[[0, 1]] * (limits.MAX_ROWS_PER_PERIOD + 1)), invalid),
        (with_period(coordinates=[{"kind": "extra"}] * (limits.MAX_COORDINATES + 1)), invalid),
        (offer("east", generators=[1]), invalid),
        (offer("east", version=2), invalid),
        (offer("north"), unusable),
        (offer("east", periods=2), unusable),
        (offer("east", 50, 60), unusable),
        (with_period(vertices=[[0, 0], [1, 1e14]], halfspaces=[]), unusable),
        (with_period(halfspaces=[[0, 1, 1e6]]), unusable),
        (offer("east", links=[{"terms": [[0, 7, 1.0]], "upper": 1}]), unusable),
        (offer("east", links=[{"terms": [[0, 0, 1.0]], "lower": 500}]), unusable),
        (offer("east", stage=2), (409, "wrong-stage")),
    ]
    bodies = [(json.dumps(document).encode(), None, expected) for document, expected in documents] + [
        (b"", None, invalid),
        (b"\xff\x00", None, invalid),
        (b"[" * 100_000, None, invalid),
        (b'{"\\ud800": 1}', None, invalid),
        (good, GZIP, (400, "bad-encoding")),
        (gzip.compress(good)[:-4], GZIP, (400, "bad-encoding")),
        (gzip.compress(good) * 2, GZIP, (400, "bad-encoding")),
        (good, {"Content-Encoding": "br"}, (415, "unsupported-encoding")),
        (gzip.compress(b" " * (most + 1), 1), GZIP, (413, "too-large")),
        (gzip.compress(b"0," * (limits.max_submission_numbers(1) + 1), 1), GZIP, (413, "too-large")),
    ]
    round_id = local.open()
    for content, headers, expected in bodies:
        response = post(local.east, round_id, content, headers)
        assert code(response) == expected, content[:200]
        assert len(response.content) < 10_000
    for participant in local.all:
        assert participant.submit(round_id).status_code == 201
    assert local.settled(round_id).cost == pytest.approx(COST)


def test_a_fault_is_pointed_at(local):
    problem = local.east.submit(local.open(), with_period(vertices=[[0, "x"]])).json()
    assert [fault["pointer"] for fault in problem["errors"]] == ["/periods/0/vertices/0/1"]


def test_one_that_sent_only_an_unusable_offer_is_held_for_that(local):
    gate_s = 1
    while True:
        round_id = local.open(gate_s=gate_s)
        local.east.submit(round_id, offer("north"))
        if local.north.submit(round_id).is_success:
            break
        gate_s *= 3
    local.settled(round_id)
    assert local.admin.result(round_id).held == {"south": "missed-gate", "east": "unusable"}


@pytest.mark.parametrize(("with_token", "status"), [(True, b"413"), (False, b"401")])
def test_a_huge_body_is_refused_before_it_is_sent(local, with_token, status):
    token = local.north.token if with_token else "wrong"
    head = (
        f"POST /v1/rounds/{local.open()}/submission HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n"
    )
    with socket.create_connection(("127.0.0.1", local.coordinator.port), timeout=20) as connection:
        connection.sendall(f"{head}Content-Length: {10**12}\r\n\r\n".encode())
        assert connection.recv(100).split()[1] == status


def test_a_body_of_unknown_length_is_counted_as_it_comes(local):
    chunks = (b" " * 1024 for _ in range(limits.MAX_SMALL_BODY_BYTES // 1024 + 1))
    assert code(local.north.http.post(f"/v1/rounds/{local.open()}/decline", content=chunks)) == (
        413,
        "too-large",
    )


def test_an_offer_that_defeats_the_solver_is_set_aside(market):
    cliff = [[-1e-8, 0.0], [0.0, -1e10], [20.0, 0.0]]
    round_ = market.play({"east": with_period(vertices=cliff, halfspaces=[])})
    assert (round_.status, market.north.export(round_.id)) == ("degraded", pytest.approx(50))
    assert (
        market.east.instruction(round_.id).held
        == market.admin.participations(round_.id)[2].held
        == "unusable"
    )


@pytest.mark.parametrize("faulty", [{"0"}, {"36"}, {"3", "4", "20"}])
def test_bisection_sets_aside_exactly_the_faulty(faulty):
    offers = dict.fromkeys(map(str, range(37)), Submission.model_validate(offer("east")).to_offer())

    def clear_without(absent):
        if faulty - set(absent):
            raise SolverError("no answer")
        return "cleared"

    clearing, aside = clear_around_faults(offers, clear_without)
    assert (clearing, set(aside)) == ("cleared", faulty)
    faulty = {"the resident model"}
    with pytest.raises(SolverError):
        clear_around_faults(offers, clear_without)
