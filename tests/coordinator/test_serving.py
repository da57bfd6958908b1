"""Starting, stopping, settings, TLS and limits."""

import json
import logging
import socket
import sqlite3
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import psutil
import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import select

from gridseam.core.errors import InputError
from gridseam.protocol.admin import MemberChange
from gridseam_cli.admin.client import AdminClient
from gridseam_coordinator.coordinator import Coordinator as Service
from gridseam_coordinator.settings import ENV_PREFIX, Settings
from gridseam_coordinator.store import schema, tokens
from gridseam_coordinator.store.database import Database
from gridseam_serving.logs import JsonFormatter
from gridseam_serving.server import listen
from gridseam_serving.settings import load_settings
from gridseam_serving.tls import client_context, server_context
from gridseam_serving.tokens import new_token
from tests.coordinator.market import Market, Receiver, code
from tests.support.coordinator import Coordinator, clean_environment, wait_for


def test_it_starts_with_a_port_and_a_database_and_stops_cleanly(tmp_path):
    command = [sys.executable, "-m", "gridseam_cli", "coordinator", "serve", "--port", "0"]
    command += ["--database", f"sqlite:///{tmp_path}/new/x.db"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, cwd=tmp_path, env=clean_environment()
    ) as process:
        try:
            generated, listening = (json.loads(process.stderr.readline()) for _ in range(2))
            file = tmp_path / "new" / "x.admin-token"
            assert generated["file"] == str(file)
            assert [path.stat().st_mode & 0o777 for path in (file, file.with_suffix(".db"))] == [0o600] * 2
            assert listening["url"].startswith("http://127.0.0.1:")
            with AdminClient(listening["url"], file.read_text().strip()) as admin:
                assert admin.rounds() == []
            solver = wait_for(psutil.Process(process.pid).children)
            process.terminate()
            assert process.wait(60) == 0
            assert [json.loads(line)["event"] for line in process.stderr] == ["stopped"]
            assert not solver[0].is_running()
        finally:
            process.kill()


def test_the_admin_token_is_kept_across_starts_and_replaced_by_a_configured_one(tmp_path):
    def accepted(configured, *candidates):
        database = Service(Settings(database=f"sqlite:///{tmp_path}/x.db", admin_token=configured)).database
        live = database.write_now(lambda c: set(c.scalars(select(schema.tokens.c.digest).where(tokens.LIVE))))
        database.close()
        return [tokens.hash_token(token) in live for token in candidates]

    accepted(None)
    first, second, third = (tmp_path / "x.admin-token").read_text().strip(), new_token(), new_token()
    assert accepted(None, first) == [True]
    assert accepted(second, first, second) == [False, True]
    assert accepted(third, second, third) == [False, True]
    with pytest.raises(InputError, match="was replaced"):
        accepted(second)


def test_the_command_line_overrides_the_environment_which_overrides_the_file(tmp_path, monkeypatch):
    (tmp_path / "c.toml").write_text(
        'port = 1\ngate_s = 5\nlease_s = 3\npush_ca = "ca.pem"\n', encoding="utf-16"
    )
    (tmp_path / "secret").write_text("s" * 40 + "\r\n", encoding="utf-8-sig")
    monkeypatch.setenv("GRIDSEAM_PORT", "2")
    monkeypatch.setenv("GRIDSEAM_GATE_S", "6")
    monkeypatch.setenv("GRIDSEAM_ADMIN_TOKEN_FILE", str(tmp_path / "secret"))
    monkeypatch.setenv("GRIDSEAM_RESIDENT", '{"TSO": {"case": "a.m"}}')
    settings = load_settings(Settings, tmp_path / "c.toml", ENV_PREFIX, port=3, host=None)
    assert (settings.port, settings.gate_s, settings.lease_s, settings.push_ca) == (
        3,
        6,
        3,
        tmp_path / "ca.pem",
    )
    assert (settings.admin_token.get_secret_value(), settings.resident["TSO"].case) == ("s" * 40, "a.m")
    assert "sssss" not in repr(settings)
    (tmp_path / "secret").write_text("\n")
    with pytest.raises(InputError, match="is empty"):
        load_settings(Settings, None, ENV_PREFIX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('host = "coordinator.invalid"', "--allow-plain-http"),
        ('tls_client_ca = "ca.pem"', "need tls_cert"),
        ('admin_token = "hunter2"', "32 to 200"),
        ("retention_day = 3", "did you mean `retention_days`"),
        ("[resident.tso]\ncas = 'a.m'", "did you mean `case`"),
    ],
)
def test_bad_settings_name_their_remedy(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        load_settings(Settings, tmp_path / "c.toml", ENV_PREFIX)
    assert "hunter2" not in str(caught.value)


def test_an_unusable_database_is_explained_and_left_as_it_is(tmp_path):
    (tmp_path / "text.db").write_text("not a database, but worth keeping\n" * 10)
    with closing(sqlite3.connect(tmp_path / "newer.db")) as newer, newer:
        newer.execute("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
    with closing(Database(f"{tmp_path}/busy.db")):
        for url, message in {
            "sqlite:///:memory:": "must be a file",
            "mysql://me:hunter2@/x": "not supported",
            f"postgresql://me:hunter2@/x?host={tmp_path}": "cannot be used",
            f"sqlite:///{tmp_path}/text.db": "not a database",
            f"sqlite:///{tmp_path}/text.db/x": "cannot be opened",
            f"sqlite:///{tmp_path}/newer.db": "newer gridseam",
            f"sqlite:///{tmp_path}/busy.db": "in use by another process",
        }.items():
            with pytest.raises(InputError, match=message) as caught:
                Database(url)
            assert "hunter2" not in str(caught.value)
    assert (tmp_path / "text.db").read_text().count("worth keeping") == 10


def test_a_port_in_use_is_explained():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(InputError, match="another host or port"),
    ):
        listen(Settings(port=taken.getsockname()[1]))


def test_logs_are_json_without_secrets():
    token = new_token()
    text = f"failed:\n{token} Bearer {'b' * 40} postgresql://me:hunter2@db/x"
    line = JsonFormatter().format(logging.makeLogRecord({"msg": text, "levelname": "ERROR", "round": 7}))
    assert json.loads(line)["round"] == 7
    assert not any(secret in line for secret in (token, "bbbb", "hunter2", "\n"))


def test_unknown_routes_and_bad_parameters_are_problems(local):
    assert code(local.http.get("/v1/nothing")) == (404, "not-found")
    assert code(local.http.delete("/v1/rounds")) == (405, "method-not-allowed")
    for path in (f"/v1/rounds/{2**70}", "/v1/rounds/1?wait_s=nan", "/v1/rounds/1?wait_s=61"):
        assert code(local.http.get(path)) == (422, "invalid")
    assert code(local.http.put("/v1/deratings/ns", json={"limit_mw": True})) == (422, "invalid")
    assert code(local.http.delete("/v1/tokens/a%00b")) == (422, "invalid")


def test_metrics_count_rounds_and_name_no_participant(local):
    def samples():
        text = local.http.get("/metrics").text
        assert "north" not in text
        return {
            (s.name, *s.labels.values()): s.value
            for f in text_string_to_metric_families(text)
            for s in f.samples
        }

    before = samples()
    local.play()
    after = samples()
    for key, rise in ((("gridseam_rounds", "cleared"), 1), (("gridseam_requests_total", "submit", "201"), 3)):
        assert after[key] - before.get(key, 0) == rise
    assert after["gridseam_last_round_unacknowledged",] == 3


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    for name in ("ours", "theirs"):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(folder / f"{name}-ca.pem")
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")
    return folder


@pytest.fixture(scope="module")
def guarded(certificates):
    """Mutual TLS both ways, and a low limit on requests."""
    ca, cert = certificates / "ours-ca.pem", certificates / "ours.pem"
    settings = {"tls_cert": cert, "tls_client_ca": ca, "push_ca": ca, "push_cert": cert, "requests_per_s": 2}
    with Coordinator(
        certificates, tls=client_context(ca, cert), metrics_token="m" * 40, **settings
    ) as coordinator:
        yield coordinator


def test_mutual_tls_admits_only_clients_of_the_authority(guarded, certificates):
    for cert in (None, certificates / "theirs.pem"):
        with pytest.raises((httpx.TransportError, ssl.SSLError)):
            httpx.get(
                f"{guarded.url}/healthz",
                verify=client_context(certificates / "ours-ca.pem", cert),
                trust_env=False,
            )
    with guarded.client() as http:
        assert http.get("/healthz").is_success
        assert code(http.get("/v1/rounds")) == (401, "unauthorized")


def test_pushes_go_only_to_agents_of_the_authority(guarded, certificates):
    ours, theirs = (
        server_context(certificates / f"{n}.pem", None, certificates / "ours-ca.pem")
        for n in ("ours", "theirs")
    )
    with Market(guarded) as market, Receiver(tls=ours) as genuine, Receiver(tls=theirs) as impostor:
        market.admin.change("north", MemberChange(callback_url=impostor.url))
        market.admin.change("south", MemberChange(callback_url=genuine.url))
        round_id = market.play().id
        assert genuine.next()[2]["participant"] == "south"
        assert "CERTIFICATE_VERIFY_FAILED" in wait_for(
            lambda: market.admin.participations(round_id)[0].push_error
        )
        assert impostor.count == 0


def test_the_metrics_token_reads_nothing_else(guarded):
    with guarded.client("m" * 40) as http:
        assert (http.get("/metrics").status_code, http.get("/v1/rounds").status_code) == (200, 401)


def test_one_participant_s_haste_limits_nobody_else(guarded):
    with Market(guarded) as market, guarded.client("wrong") as stranger:
        for http in (market.north.http, stranger):
            refusal = next(r for r in (http.get("/v1/inbox") for _ in range(2000)) if r.status_code == 429)
            assert (code(refusal), refusal.headers["retry-after"]) == ((429, "rate-limited"), "1")
        assert market.south.http.get("/v1/inbox").is_success


def test_a_shutdown_answers_long_polls_at_once(tmp_path):
    with Coordinator(tmp_path) as coordinator, Market(coordinator) as market, ThreadPoolExecutor(40) as pool:
        query = {"after": market.north.inbox().cursor, "wait_s": 60}
        polls = [pool.submit(market.north.http.get, "/v1/inbox", params=query) for _ in range(33)]
        wait_for(lambda: any(poll.done() for poll in polls), "the poll that is one too many")
        assert coordinator.stop() == 0
        assert sorted(poll.result().status_code for poll in polls) == [200] * 32 + [429]
