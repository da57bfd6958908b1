"""Signing in and out, and every route against every kind of visitor."""

import sqlite3
import ssl
from contextlib import closing
from urllib.parse import urlencode

import pytest
import trustme

from gridseam_coordinator.console import actions, pages
from gridseam_pages.web.sessions import MAX_SESSIONS, digest_of
from tests.console.rig import EAST, NORTH, SOUTH, TIE, Areas, Visit, words
from tests.support.coordinator import Coordinator, wait_for
from tests.support.postgres import Postgres

FIELDS = {"name": TIE, "limit_mw": "1", "gate_s": "60", "key": "k"}
ODD = [
    "",
    "0",
    "-1",
    "nan",
    "inf",
    "1e999",
    "1,5",
    "9" * 5000,
    "²",
    "\0",
    "%",
    "..",
    "a\r\nb",
    "é💡",
    "{{7*7}}",
]


def routes(round_id):
    """From the routers, so that a new route cannot be forgotten."""
    for route in (*pages.router.routes, *actions.router.routes):
        yield next(iter(route.methods)), "/console" + route.path.replace("{round_id}", str(round_id))


def cookie(visit):
    (found,) = visit.cookies.jar
    return found


def test_no_route_serves_a_stranger_a_revoked_token_or_an_ended_session(areas, visit, coordinator):
    round_id = areas.play().id
    found = list(routes(round_id))
    assert len(found) >= 11
    stranger, bearer, revoked, left = visit(), visit(), visit(areas.tokens[SOUTH]), visit(coordinator.token)
    areas.admin.revoke(SOUTH)
    wait_for(lambda: areas.admin.round(round_id).revision == 2)
    kept = {"Cookie": f"{cookie(left).name}={cookie(left).value}"}
    assert left.act("sign-out").status_code == 303
    left.headers.update(kept)
    bearer.headers["Cookie"] = f"{cookie(revoked).name}={coordinator.token}"
    before = areas.admin.audit(limit=10_000)
    for each in (stranger, bearer, revoked, left):
        for method, path in found:
            response = each.request(method, path, params={"name": SOUTH}, data=FIELDS | {"proof": each.proof})
            assert response.status_code == (303 if method == "GET" else 401), path
            assert method != "GET" or response.headers["location"].startswith("/console/sign-in")
    assert areas.admin.audit(limit=10_000) == before
    assert visit().post("/console/sign-in", data={"token": areas.tokens[SOUTH]}).status_code == 401


def test_a_participant_can_change_nothing_and_see_nobody_else(areas, visit):
    round_id, south = areas.play().id, visit(areas.tokens[SOUTH])
    before = areas.admin.audit(limit=10_000)
    for method, path in routes(round_id):
        response = south.request(method, path, params={"name": NORTH}, data=FIELDS | {"proof": south.proof})
        closed = method == "POST" or path.endswith(("/network", "/participant"))
        assert response.status_code == (403 if closed else 200), path
        for secret in ("onerror", "HYPERLINK", "7,800", "1,000.00", "1000.00", "10.00"):
            assert secret not in response.text.replace(urlencode({"name": NORTH}), ""), path
    assert areas.admin.audit(limit=10_000) == before
    assert "Pays 2,100.00 for 70.00 MWh imported" in south.read(f"rounds/{round_id}")


def test_a_form_from_elsewhere_changes_nothing(areas, admin, visit, coordinator):
    other, round_id = visit(coordinator.token), areas.play().id
    before = areas.admin.audit(limit=10_000)
    for path in ["/console/sign-out", *(path for method, path in routes(round_id) if method == "POST")]:
        for proof, site in (("", "same-origin"), (other.proof, "same-origin"), (admin.proof, "same-site")):
            response = admin.post(path, data=FIELDS | {"proof": proof}, headers={"Sec-Fetch-Site": site})
            assert response.status_code == 403, path
    assert areas.admin.audit(limit=10_000) == before
    assert admin.is_signed_in


def test_odd_input_gets_a_page_and_never_a_5xx(areas, admin):
    round_id = areas.play().id
    keys = (
        "period",
        "x",
        "y",
        "ties",
        "ties_page",
        "participants_page",
        "buses_page",
        "before",
        "next",
        "path",
    )
    for method, path in [*routes(round_id), ("GET", "/console/sign-in"), ("POST", "/console/sign-in")]:
        for odd in ODD:
            if method == "GET":
                queries = [dict.fromkeys(keys, odd[:400]) | {"name": EAST}, {"name": odd}]
                responses = [admin.get(path, params=query) for query in queries]
            else:
                forms = [
                    FIELDS | {key: odd, "proof": admin.proof}
                    for key in ("name", "limit_mw", "gate_s", "back")
                ]
                responses = [admin.post(path, data=form) for form in forms]
            assert all(response.status_code < 500 for response in responses), (path, odd)
    for path in (
        "rounds/0",
        "rounds/99999",
        "rounds/x",
        "rounds/" + "9" * 40,
        "nothing",
        "static/%2e%2e%2fweb",
    ):
        response = admin.get(f"/console/{path}")
        assert (response.status_code, "Go back" in response.text) == (404, True), path
    assert admin.post("/console/derate", content=b"\xff\xfe=%ff").status_code == 403
    assert admin.post("/console/derate", content=b"a" * 9000).status_code == 413


def test_the_cookie_is_closed_to_scripts_and_other_sites_and_is_no_token(admin, coordinator):
    header, secret = admin.signed_in.headers["set-cookie"].lower(), cookie(admin).value
    assert {"httponly", "samesite=strict", "path=/console"} <= set(header.split("; "))
    assert cookie(admin).name == f"gridseam_{coordinator.port}"
    assert admin.get("/v1/rounds").status_code == 401
    assert admin.get("/v1/rounds", headers={"Authorization": f"Bearer {secret}"}).status_code == 401
    stored = b"".join(file.read_bytes() for file in coordinator.folder.glob("gridseam.db*"))
    assert digest_of(secret).encode() in stored
    assert secret.encode() not in stored
    assert secret not in coordinator.log


def test_every_answer_has_the_strict_policy(admin):
    for path in ("", "sign-in", "nothing", "static/live.js"):
        headers = admin.get(f"/console/{path}").headers
        assert headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")
        assert "unsafe" not in headers["content-security-policy"]
        assert (headers["cache-control"] == "no-store") != path.startswith("static")


@pytest.mark.parametrize(
    ("wanted", "given"),
    [
        ("/console/rounds/3/participant?name=a+b%2F", "/console/rounds/3/participant?name=a+b%2F"),
        *(
            (odd, "/console/")
            for odd in ("//other.invalid", "/console/../v1", "/console/\r\nX: 1", "javascript:1")
        ),
    ],
)
def test_sign_in_leads_only_to_a_page_of_the_console(visit, coordinator, wanted, given):
    response = visit().post("/console/sign-in", data={"token": f" {coordinator.token}\n", "next": wanted})
    assert response.headers["location"] == given


def test_a_wrong_token_is_told_so_and_not_echoed(visit):
    response = visit().post("/console/sign-in", data={"token": "guess-guess"})
    assert (response.status_code, "set-cookie" in response.headers) == (401, False)
    assert "unknown, expired or revoked" in words(response.text)
    assert "guess" not in response.text


def test_a_session_expires_and_a_token_has_only_so_many(areas, visit, coordinator):
    first, second = visit(areas.tokens[SOUTH]), visit(areas.tokens[SOUTH])
    with visit() as again:
        for _ in range(MAX_SESSIONS - 1):
            again.cookies.clear()
            again.post("/console/sign-in", data={"token": areas.tokens[SOUTH]})
    assert (first.is_signed_in, second.is_signed_in) == (False, True)
    with closing(sqlite3.connect(coordinator.folder / "gridseam.db", timeout=60)) as database, database:
        aged = "UPDATE sessions SET expires_at = '2001-01-01 00:00:00.000000' WHERE digest = ?"
        assert database.execute(aged, [digest_of(cookie(second).value)]).rowcount == 1
    assert not second.is_signed_in


def test_replicas_on_postgres_share_a_session_over_tls(tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(tls)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    keys = {"tls": tls, "tls_cert": tmp_path / "server.pem", "tls_key": tmp_path / "server.pem"}
    with Postgres() as postgres:
        database = postgres.new_database()
        with (
            Coordinator(tmp_path, database, **keys) as one,
            Coordinator(tmp_path, database, **keys) as two,
            Visit(one.url, one.token, tls) as here,
            Visit(two.url, verify=tls) as there,
        ):
            assert cookie(here).secure
            assert "There is no network yet" in here.read("")
            # Both stand behind one address.
            there.headers["Host"] = one.url.removeprefix("https://")
            there.headers["Cookie"], there.proof = f"{cookie(here).name}={cookie(here).value}", here.proof
            areas = Areas(one)
            with areas.http:
                assert "Total cost 7,800.00" in there.read(f"rounds/{areas.play().id}")
            assert "Latest result" in there.read("")
            assert there.act("sign-out").status_code == 303
            assert not here.is_signed_in
