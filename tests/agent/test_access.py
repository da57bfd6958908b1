"""Who may do what: operator tokens, signed pushes, and malformed requests."""

import re
import stat
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from gridseam.protocol.signing import sign, signing_secret
from gridseam_agent.api.push import MAX_PUSH_BYTES
from tests.agent.stub import HOUR, NAME, TOKEN, instruction
from tests.support.agent import OPERATOR_TOKEN, until

PUBLIC = {"/healthz", "/readyz", "/v1/push"}
SCRAPER = "prometheus" * 4


def signed(given, token=TOKEN, age_s=0):
    body = given.model_dump_json().encode()
    at = datetime.now(UTC) - timedelta(seconds=age_s)
    return {"content": body, "headers": sign([signing_secret(token)], given.id, body, at)}


def push(site, request):
    answer = site.stranger.post("/v1/push", **request)
    return answer.status_code, answer.json()["type"].rpartition(":")[2] if answer.content else ""


def test_every_route_refuses_all_but_the_live_operator_token(site, stub):
    site.start()
    stub.call(1)
    stub.wait("submission", 1)
    routes = [
        (method, re.sub(r"\{.*?\}", "1", path))
        for path, methods in site.stranger.get("/openapi.json").json()["paths"].items()
        for method in methods
        if path.startswith(("/v1/", "/metrics")) and path not in PUBLIC
    ]
    assert len(routes) >= 11
    live = OPERATOR_TOKEN + "new"
    site.configure(operator_token=live, metrics_token=SCRAPER)
    until(lambda: site.operator.get("/v1/status").status_code == 401)
    for method, path in routes:
        for token in (None, "", "another-operators-token-0123456789012345", TOKEN, OPERATOR_TOKEN, live[:-1]):
            headers = {} if token is None else {"Authorization": f"Bearer {token}".strip()}
            answer = site.stranger.request(method, path, headers=headers, json={})
            assert answer.status_code == 401, (method, path, token)
        answer = site.stranger.request(method, path, headers={"Authorization": f"Bearer {SCRAPER}"}, json={})
        assert answer.status_code == (200 if path == "/metrics" else 401), (method, path)
        answer = site.stranger.request(method, path, headers={"Authorization": f"Bearer {live}"}, json={})
        assert answer.is_success, (method, path, answer.text)


def test_without_an_operator_token_one_is_generated_for_the_owner_alone(site):
    site.configure(operator_token=None).start()
    state = site.folder / f"{NAME}.state"
    token = (state / "operator-token").read_text().strip()
    assert site.operator.get("/v1/status").status_code == 401
    site.stop()
    site.start().operator.headers["Authorization"] = f"Bearer {token}"
    assert site.get("/v1/status")["name"] == NAME
    assert {stat.S_IMODE(path.stat().st_mode) & 0o077 for path in (state, *state.iterdir())} == {0}


def test_a_push_is_applied_once_and_its_replay_refused_even_after_a_restart(site, stub):
    site.start()
    given = instruction(1, [1.0], stub.now())
    request = signed(given, age_s=5)
    assert push(site, request) == (202, "")
    assert stub.wait("acknowledgement", 1).json["accepted"]
    assert push(site, request) == (409, "replayed")
    site.stop()
    site.start()
    assert push(site, request) == (409, "replayed")
    request["headers"]["webhook-timestamp"] += ".5"
    assert push(site, request)[0] in (401, 409)
    assert push(site, signed(given)) == (202, ""), "the coordinator's own retry"
    stub.wait("acknowledgement", 1, 2)
    assert len(site.get("/v1/setpoints")) == 1


def test_forged_stale_and_misdirected_pushes_change_nothing(site, stub):
    site.start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [1.0], starts_at, revision=2))
    given = instruction(2, [2.0], starts_at)
    good = signed(given)

    def with_header(name, value):
        return good | {"headers": good["headers"] | {name: value}}

    forged = [
        {"content": good["content"]},
        {"content": good["content"], "headers": {"Authorization": f"Bearer {OPERATOR_TOKEN}"}},
        good | {"content": good["content"].replace(b"[2.0]", b"[3.0]")},
        good | {"content": b"\xff\xfe"},
        signed(given, token=TOKEN + "other"),
        signed(given, age_s=400),
        signed(given, age_s=-400),
        with_header("webhook-id", "setpoint_other"),
        *(with_header("webhook-timestamp", value) for value in ("1", "nan", "1e400", "soon", "9" * 30)),
        *(
            with_header("webhook-signature", value)
            for value in ("v1,", "v1", "v1,***", "v2,AAAA", b"v1,\xe9")
        ),
    ]
    assert [push(site, request) for request in forged] == [(401, "bad-signature")] * len(forged)
    assert push(site, signed(instruction(2, [2.0], starts_at, participant="f2"))) == (403, "forbidden")
    assert push(site, signed(instruction(2, [2.0], starts_at - 2 * HOUR))) == (410, "expired")
    assert push(site, signed(instruction(1, [2.0], starts_at))) == (409, "superseded")
    assert push(site, good | {"content": b" " * (MAX_PUSH_BYTES + 1)}) == (413, "too-large")
    assert push(site, good) == (202, ""), "a forgery must not use up the real push"
    stub.wait("acknowledgement", 2)
    assert [entry["instruction"]["id"] for entry in site.get("/v1/setpoints")] == ["setpoint_1_2", given.id]
    counted = f'gridseam_agent_pushes_total{{outcome="bad-signature"}} {len(forged)}.0'
    assert counted in site.operator.get("/metrics").text


def test_a_push_under_a_replaced_token_is_refused(site, stub):
    site.start().configure(token=TOKEN + "new")
    expired = instruction(1, [1.0], stub.now() - 2 * HOUR)
    until(lambda: push(site, signed(expired, token=TOKEN + "new"))[0] == 410)
    assert push(site, signed(instruction(1, [1.0], stub.now())))[0] == 401


def test_a_flood_of_pushes_is_refused_and_the_poll_still_delivers(site, stub, monkeypatch):
    monkeypatch.setattr("gridseam_agent.app.PUSHES_PER_S", 0.2)
    site.start()
    assert (429, "rate-limited") in [push(site, {"content": b"{}"}) for _ in range(20)]
    assert stub.answer(instruction(1, [1.0], stub.now()))


@pytest.mark.timeout(900)
def test_schemathesis_finds_no_server_error(site, stub, tmp_path):
    site.start()
    starts_at = stub.call(1).starts_at
    stub.wait("submission", 1)
    assert stub.answer(instruction(1, [1.0], starts_at))
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{site.url}/openapi.json"]
    command += ["--header", f"Authorization: Bearer {OPERATOR_TOKEN}", "--checks", "not_a_server_error"]
    command += ["--max-examples", "25", "--seed", "1", "--phases", "examples,coverage,fuzzing", "--no-color"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert int(re.search(r"(\d+) generated", done.stdout)[1]) > 200
