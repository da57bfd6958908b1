"""The migrations give the schema, and what earlier versions stored and sent still works."""

import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from gridseam.protocol.exchange import Inbox
from gridseam.protocol.rounds import Result
from gridseam_coordinator.solving.replay import differences_between
from gridseam_coordinator.store.database import Database
from gridseam_coordinator.store.schema import metadata
from tests.coordinator.market import COST, Participant
from tests.coordinator.record_fixtures import OWN_CASE, RESIDENT, TOKENS
from tests.support.coordinator import Coordinator

FIXTURES = sorted((Path(__file__).parent / "fixtures").iterdir())
each_release = pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
OWN_COST = 10 * 7
# These differ between two runs, or are free to improve.
VARYING = re.compile(r".*_at|at|now|id|cursor|seconds|message|network|focus|dispatches|gap|lower_bound")


def messages_of(fixture):
    return [json.loads(line) for line in (fixture / "messages.jsonl").read_text().splitlines()]


def still_holds(old, new, place):
    """Every recorded key is there with its value. New keys are allowed."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{place} lost {key}"
            if key == "reads":  # it is there to grow
                assert set(value) <= set(new[key]), place
            elif not VARYING.fullmatch(key):
                still_holds(value, new[key], f"{place}/{key}")
    elif isinstance(old, list):
        assert len(old) == len(new), place
        for at, pair in enumerate(zip(old, new, strict=True)):
            still_holds(*pair, f"{place}/{at}")
    else:
        assert new == (pytest.approx(old, abs=1e-6) if isinstance(old, float) else old), place


def send_again(coordinator, message):
    with coordinator.client(TOKENS[message["who"]]) as http:
        response = http.request(message["method"], f"/v1/{message['path']}", content=message["body"])
    assert response.status_code == message["status"], response.text
    still_holds(message["reply"], response.json() if response.content else None, message["path"])


def differences(connection):
    return compare_metadata(MigrationContext.configure(connection, opts={"compare_type": True}), metadata)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_the_migrations_give_the_schema(tmp_path, postgres, kind):
    url = postgres.new_database() if kind == "postgres" else f"sqlite:///{tmp_path}/x.db"
    with closing(Database(url)) as database:
        assert database.write_now(differences) == []
        database.write_now(
            lambda connection: connection.exec_driver_sql("ALTER TABLE rounds DROP COLUMN gap")
        )
        assert [change[0] for change in database.write_now(differences)] == ["add_column"]


@each_release
def test_a_stored_database_is_read_replayed_and_carried_on(tmp_path, fixture):
    with closing(sqlite3.connect(tmp_path / "gridseam.db")) as database:
        database.executescript((fixture / "database.sql").read_text())
        # Else the open round clears at start-up, and displaces round 1 while its settlement is read.
        database.executescript("UPDATE rounds SET gate_at = starts_at WHERE status = 'open'")
    with closing(Database(f"{tmp_path}/gridseam.db")) as database:
        assert database.write_now(differences) == []
    (tmp_path / "own.m").write_text(OWN_CASE.replace("2 7 0", "2 8 0"))  # a replay must not see this
    with Coordinator(tmp_path, token=TOKENS["admin"], resident=RESIDENT) as coordinator:
        for message in messages_of(fixture):
            if message["method"] == "GET" and message["path"].startswith(("rounds/1/", "audit")):
                send_again(coordinator, message)
        replay = coordinator.admin.replay(1, revision=1)
        assert replay.result.cost == pytest.approx(COST + 5 * 10 + OWN_COST)
        assert (replay.same, replay.differences) == (True, [])

        east = Participant(coordinator, "east", TOKENS["east"])
        with east.http:
            east.decline(2).raise_for_status()
            assert (coordinator.settled(2).status, east.export(2)) == ("degraded", 0)
        assert coordinator.admin.open_round().id == 3


@each_release
def test_a_replay_overlooks_rounding_and_newer_fields_but_no_other_difference(fixture):
    [reply] = (each["reply"] for each in messages_of(fixture) if each["path"].endswith("result?revision=1"))
    stored = Result.model_validate(reply)

    def scaled(value, factor):
        if isinstance(value, dict):
            return {key: scaled(each, factor) for key, each in value.items()}
        if isinstance(value, list):
            return [scaled(each, factor) for each in value]
        return value * factor if isinstance(value, float) else value

    rounded = scaled(reply, 1 + 1e-12)
    rounded["dispatches"]["own"]["added_later"] = 1
    assert differences_between(stored, Result.model_validate(rounded)) == []
    for key in ("cost", "flows_mw", "setpoints", "focus", "dispatches"):
        changed = Result.model_validate(reply | {key: scaled(reply[key], 1.001)})
        assert differences_between(stored, changed) == [key]


@each_release
def test_recorded_requests_get_their_recorded_answers(tmp_path, fixture):
    (tmp_path / "own.m").write_text(OWN_CASE)
    with Coordinator(tmp_path, token=TOKENS["admin"], resident=RESIDENT) as coordinator:
        for message in messages_of(fixture):
            send_again(coordinator, message)


@each_release
def test_an_agent_reads_recorded_inboxes_even_with_keys_added_later(fixture):
    called, instructed = (
        Inbox.model_validate(message["reply"] | {"added_later": 1})
        for message in messages_of(fixture)
        if message["path"] == "inbox"
    )
    assert called.calls[0].boundary.buses == [1]
    assert instructed.instructions[0].setpoint.exports_mw == {1: [pytest.approx(50)]}
