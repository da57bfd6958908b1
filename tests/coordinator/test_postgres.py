"""What only PostgreSQL does: commit out of order, and answer as a standby."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

from gridseam.core.errors import InputError
from gridseam.protocol.rounds import OpenRound
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.database import Database
from gridseam_serving.problems import Refusal
from tests.coordinator.market import COST, Market, code
from tests.support.coordinator import wait_for

ENTRY = "INSERT INTO audit (at, actor, action, details) VALUES (now(), 'admin', %s, '{}')"


@pytest.fixture
def market(on_postgres):
    with Market(on_postgres) as market:
        yield market


def test_the_audit_log_never_shows_an_entry_ahead_of_one_that_is_yet_to_commit(postgres, monkeypatch):
    url = postgres.new_database()

    async def read():
        with monkeypatch.context() as patch:
            patch.setattr(audit, "_PATIENCE_S", 0.05)
            with pytest.raises(Refusal, match="stalled"):
                await audit.page(database, 0, 10, None)
        page = asyncio.create_task(audit.page(database, 0, 10, None))
        await asyncio.wait([page], timeout=0.1)
        slow.commit()
        return await page

    with closing(Database(url)) as database, psycopg.connect(url) as slow:
        slow.execute(ENTRY, ["slow"])
        database.write_now(audit.record, "admin", "quick")
        assert [entry.action for entry in asyncio.run(read())] == ["slow", "quick"]


def test_a_reader_that_pages_during_20_concurrent_rounds_misses_nothing(market):
    def page(after):
        return [entry["id"] for entry in market.http.get(f"/v1/audit?after={after}&limit=10000").json()]

    def follow():
        while not ended.is_set():
            seen.extend(page(seen[-1]))

    def offer_in_all(participant, rounds):
        for round_id in rounds:
            participant.submit(round_id).raise_for_status()

    seen, ended = [0], threading.Event()
    while earlier := page(seen[-1]):
        seen = earlier[-1:]
    rounds = [market.open() for _ in range(20)]
    with ThreadPoolExecutor(10) as pool:
        reader = pool.submit(follow)
        try:
            senders = [
                pool.submit(offer_in_all, each, rounds[at::3]) for each in market.all for at in range(3)
            ]
            assert [sender.result() for sender in senders] == [None] * 9
            assert [market.settled(round_id).revision > 0 for round_id in rounds] == [True] * 20
        finally:
            ended.set()
        reader.result()
    seen += page(seen[-1])
    assert seen[1:] == page(seen[0])[: len(seen) - 1]
    assert len(seen) > 20 * 5


def assert_unavailable_without_an_error(market, logged):
    wait_for(lambda: market.http.get("/readyz").status_code == 503, "the coordinator to be unready")
    assert code(market.http.post("/v1/rounds", json={})) == (503, "unavailable")
    assert market.http.get("/healthz").status_code == 200
    assert '"level": "error"' not in market.coordinator.log[logged:]


def test_a_standby_gives_503_until_it_is_promoted(market, postgres):
    logged = len(market.coordinator.log)
    with postgres.standby():
        assert_unavailable_without_an_error(market, logged)
        with pytest.raises(InputError, match="read-only"):
            Database(market.coordinator.database)
    wait_for(lambda: market.http.get("/readyz").is_success, "the coordinator to be ready")
    assert market.play().cost == pytest.approx(COST)


@pytest.mark.parametrize(("method", "path"), [("GET", "/readyz"), ("POST", "/v1/rounds")])
def test_a_database_that_turns_read_only_under_open_connections_gives_503(market, method, path):
    def set_read_only(value):
        owner.execute(f"ALTER SYSTEM SET default_transaction_read_only = {value}")
        owner.execute("SELECT pg_reload_conf()")
        wait_for(lambda: owner.execute("SHOW transaction_read_only").fetchone() == (value,))

    logged = len(market.coordinator.log)
    with psycopg.connect(market.coordinator.database, autocommit=True) as owner:
        set_read_only("on")
        try:
            wait_for(lambda: market.http.request(method, path, json={}).status_code == 503, "a 503", 30)
            assert_unavailable_without_an_error(market, logged)
        finally:
            set_read_only("off")
    wait_for(lambda: market.http.get("/readyz").is_success, "the coordinator to be ready")
    assert market.admin.open_round(OpenRound()).status == "open"
