import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from gridseam.core.errors import InputError
from gridseam.protocol.submission import Submission
from gridseam_agent.conditions import Conditions
from gridseam_agent.database import StoreError, StoreFile
from gridseam_agent.records import Measurement
from gridseam_agent.store import Store
from tests.agent.stub import BUS, NAME

RELEASED = Path(__file__).with_name("store-1.sql")


@pytest.fixture
def released(tmp_path):
    """A store as schema version 1 wrote it. Every later release must read it."""
    with closing(sqlite3.connect(tmp_path / "agent.db")) as connection:
        connection.executescript(RELEASED.read_text())
    return tmp_path / "agent.db"


def schema(path):
    StoreFile(path).close()
    with closing(sqlite3.connect(path)) as connection:
        return sorted(connection.execute("SELECT name, sql FROM sqlite_master").fetchall())


def test_a_released_store_is_still_read(released):
    with closing(StoreFile(released)) as database:
        store = Store(database, NAME)
        report = store.report(1)
        [sent], [applied] = report.offers, report.setpoints
        assert Submission.decode(store.upload(sent)).to_offer().vertex_count == sent.vertices == 3
        assert applied.instruction.setpoint.exports_mw == {BUS: [2.0]}
        assert report.dispatch.cost == pytest.approx(30)
        assert store.note("conditions", Conditions).load_scale == 0.5
        assert store.note("measurement", Measurement).state.output_mw == [0, 1, 0]
        assert Store(database, "f2").report(1) is None
        with pytest.raises(StoreError, match="applied before"):
            store.verdicts.add(applied)


def test_a_released_store_migrates_to_the_schema_of_a_new_one(released, tmp_path):
    assert schema(released) == schema(tmp_path / "new.db")


def test_a_store_from_a_newer_release_is_left_alone(released):
    with closing(sqlite3.connect(released)) as connection:
        connection.execute("PRAGMA user_version = 99")
    before = released.read_bytes()
    with pytest.raises(InputError, match="newer gridseam"):
        StoreFile(released)
    assert released.read_bytes() == before


def test_a_damaged_store_is_named_and_left_alone(tmp_path):
    (tmp_path / "agent.db").write_text("not a database " * 100)
    with pytest.raises(InputError, match="move it away"):
        StoreFile(tmp_path / "agent.db")
    assert (tmp_path / "agent.db").read_text() == "not a database " * 100


def test_two_agents_cannot_share_a_store(released):
    with closing(StoreFile(released)), pytest.raises(InputError, match="in use by another agent"):
        StoreFile(released)
