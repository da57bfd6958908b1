"""Requests that share a transaction, or a statement."""

import asyncio
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import pytest
from sqlalchemy import Column, DateTime, MetaData, Table, create_engine, select

from gridseam_coordinator.store import audit
from gridseam_coordinator.store.database import Database
from gridseam_coordinator.store.gathering import Gatherer
from gridseam_serving.sqlite import UtcDateTime


def test_a_write_that_fails_is_undone_alone(tmp_path):
    def write(connection, number):
        audit.record(connection, "admin", "test", number)
        if number % 3 == 0:
            raise ValueError(number)
        return number

    async def main(database):
        writes = (database.write(write, number) for number in range(300))
        return await asyncio.gather(*writes, return_exceptions=True), await database.read(
            audit.entries, 0, 1000
        )

    with closing(Database(f"{tmp_path}/x.db")) as database:
        outcomes, entries = asyncio.run(main(database))
    kept = [number for number in range(300) if number % 3]
    assert [outcome for outcome in outcomes if not isinstance(outcome, ValueError)] == kept
    assert [entry.round for entry in entries] == kept


@pytest.mark.parametrize("breaks", [None, 7])
def test_gathered_requests_share_few_calls_and_each_gets_its_own_answer(tmp_path, breaks):
    calls = []

    def write(connection, round_id, numbers):
        calls.append(numbers)
        kept = [(str(number), {}) for number in numbers if number % 3]
        audit.record_each(connection, "admin", "test", round_id, kept)
        if breaks in numbers:
            raise KeyError(breaks)
        return [(round_id, number) if number % 3 else ValueError(number) for number in numbers]

    async def main(database):
        together = Gatherer(database, lambda: 0.0)
        writes = [together.write(write, number % 2, number) for number in range(60)]
        return await asyncio.gather(*writes, return_exceptions=True), await database.read(
            audit.entries, 0, 99
        )

    with closing(Database(f"{tmp_path}/x.db")) as database:
        outcomes, entries = asyncio.run(main(database))
    kept = [(number % 2, number) for number in range(60) if number % 3 and number != breaks]
    assert [each for each in outcomes if not isinstance(each, Exception)] == kept
    assert all(each.args == (at,) for at, each in enumerate(outcomes) if isinstance(each, Exception))
    assert sorted((entry.round, int(entry.subject)) for entry in entries) == sorted(kept)
    assert len(calls) == (32 if breaks else 2)


@pytest.mark.parametrize("microsecond", [0, 1, 120_000])
def test_moments_are_stored_as_sqlalchemy_stores_them(microsecond):
    moment = datetime(2030, 1, 7, 0, 5, 0, microsecond, timezone(timedelta(hours=2)))
    table = Table("t", MetaData(), Column("own", UtcDateTime), Column("theirs", DateTime))
    with create_engine("sqlite://").begin() as connection:
        table.create(connection)
        connection.execute(table.insert(), {"own": moment, "theirs": moment.astimezone(UTC)})
        own, theirs = connection.exec_driver_sql("SELECT * FROM t").one()
        assert own == theirs
        assert connection.scalar(select(table.c.own)) == moment
