"""Warm uploads at the coordinator's door. The helpers write the format as the manual gives it."""

import base64
import gzip
import hashlib
import json

import numpy as np
import pytest

from gridseam.protocol import limits
from gridseam.protocol.warm import warm_body, whole_text
from tests.coordinator.market import BUSES, code

STEPS = 500
PRICES = np.random.default_rng(0).uniform(5, 15, STEPS)


def table(numbers):
    planes = np.array(numbers, "<f8").view(np.uint8).reshape(-1, 8).T
    return base64.b64encode(planes.tobytes()).decode()


def sha(text):
    return hashlib.sha256(text.encode()).hexdigest()


def offer(prices, name="north", **keys):
    """Steps of 0.2 MW at one site, which is exported."""
    prices = prices if isinstance(prices, dict) else table(prices)
    part = {"periods": [0], "rows": 1, "matrix": {"runs": table([0, 2]), "values": table([1, -1])}}
    tables = {"sites": [STEPS], "sizes": [0.2] * STEPS, "constants": [0], "lower": [0], "upper": [0]}
    part |= {key: table(each) for key, each in (tables | {"least": [0], "most": [100]}).items()}
    axes = [{"kind": "export", "bus": BUSES[name]}]
    factored = {"coordinates": axes, "exact": True, "parts": [part | {"prices": prices}]}
    return json.dumps({"periods": [], "factored": factored} | keys)


def like(runs=None, values=()):
    changes = {} if runs is None else {"runs": table(runs), "values": table(values)}
    return {"like": sha(table(PRICES))} | changes


def post(participant, round_id, text, **query):
    return participant.http.post(f"/v1/rounds/{round_id}/submission", content=text, params=query)


def after_a_cold_one(market):
    base = post(market.north, market.open(), offer(PRICES)).raise_for_status().json()["digest"]
    return market.open(), base


def test_it_is_the_whole_submission_to_all_that_follows(market):
    round_id, base = after_a_cold_one(market)
    whole = offer([*PRICES[100:], 1.5, -0.0, *PRICES[:98]])
    short = offer(like([0, 100, 400, 2, 0, 98], [1.5, -0.0]))
    first = post(market.north, round_id, short, base=base, digest=sha(whole))
    assert (first.status_code, first.json()["digest"], first.json()["bytes"]) == (201, sha(whole), len(short))
    assert market.north.http.get(f"/v1/rounds/{round_id}/submission").text == whole
    for again in (
        post(market.north, round_id, short, base=base, digest=sha(whole)),
        post(market.north, round_id, whole),
    ):
        assert (again.status_code, again.json()) == (200, first.json())


def test_another_s_digest_is_as_unknown_as_any(market):
    round_id, base = after_a_cold_one(market)
    short, whole = offer(like(), "east"), offer(PRICES, "east")
    answers = [post(market.east, round_id, short, base=each, digest=sha(whole)) for each in (base, "0" * 64)]
    assert code(answers[0]) == (409, "unknown-base")
    assert answers[0].content == answers[1].content
    own = post(market.east, market.open(), offer(PRICES + 1, "east")).json()["digest"]
    assert "has no table" in post(market.east, round_id, short, base=own, digest=sha(whole)).text
    assert post(market.east, round_id, whole).status_code == 201


def test_a_superseded_submission_is_no_base(local):
    round_id = local.open()
    base = post(local.north, round_id, offer(PRICES + 2)).json()["digest"]
    post(local.north, round_id, offer(PRICES + 3, supersedes=base)).raise_for_status()
    assert code(post(local.north, round_id, offer(like()), base=base, digest=base)) == (409, "unknown-base")


def test_a_faulty_one_is_refused_with_its_cause(local):
    round_id, base = after_a_cold_one(local)
    for text, status, words in [
        (offer(like([0, 1, STEPS])), 422, "only from within"),
        (offer(like([1, 0, 1], [1, 2])), 422, "place all `values`"),
        (offer(like([0, 0])), 422, "triples"),
        (offer(like([0, -1, 1])), 422, "whole numbers"),
        (offer(like([0, 0, np.inf])), 422, "whole numbers"),
        (offer(like([1, 0, 0], [np.nan])), 422, "NaN"),
        (offer(like([]) | {"runs": "?"}), 422, "not base64"),
        (offer(like([0, 1, 1])), 422, "does not have the `digest`"),
        (offer(like([0, 0, STEPS] * 7000)), 413, "may stand for"),
        (json.dumps([like()] * 7000), 413, "may stand for"),
        (json.dumps([like([])] * (limits.MAX_REFERENCES + 1)), 413, "may stand for"),
    ]:
        refusal = post(local.north, round_id, text, base=base, digest=base)
        assert (code(refusal)[0], words in refusal.text) == (status, True), refusal.text
    for query in ({"base": base}, {"digest": base}, {"base": "\0", "digest": base}, {}):
        assert code(post(local.north, round_id, offer(like()), **query)) == (422, "invalid")
    unfit = {"base": base, "digest": sha(offer(PRICES, "east"))}
    assert code(post(local.north, round_id, offer(like(), "east"), **unfit)) == (422, "unusable-offer")


@pytest.mark.parametrize("seed", range(20))
def test_any_changes_come_back_exactly_and_cost_only_themselves(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(200, rng.integers(50, 200)))
    if seed % 2:  # rows with much in common
        rows[:, : rows.shape[1] // 2] = rng.integers(2, size=(200, 1))
    changed = np.insert(np.delete(rows, rng.integers(200, size=3), 0), rng.integers(198, size=2), 0.5, 0)
    changed[rng.integers(190, size=5), rng.integers(50, size=5)] = rng.normal(size=5)
    base, text = (
        json.dumps(
            {"labels": ['"values":"{"like":'], "values": table(each.ravel())}, separators=",:"
        ).encode()
        for each in (rows, changed)
    )
    body = gzip.compress(text, 1)
    warm = warm_body(body, gzip.compress(base, 1))
    assert whole_text(gzip.decompress(warm), base) == text
    assert len(warm) < len(body) / 25
    other = b'{"values":"%s"}' % table(rng.normal(size=24 + seed)).encode()
    assert warm_body(body, gzip.compress(other)) is None


def test_a_name_as_long_as_a_table_is_not_read_as_one():
    base, whole = (
        json.dumps({"product": letter * 120, "prices": table(PRICES)}, ensure_ascii=False, separators=",:")
        for letter in "東西"
    )
    short = warm_body(gzip.compress(whole.encode()), gzip.compress(base.encode()))
    assert whole_text(gzip.decompress(short), base.encode()) == whole.encode()
