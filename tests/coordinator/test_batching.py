"""Writes that share a transaction."""

import asyncio
from contextlib import closing

from gridseam_coordinator.store import audit
from gridseam_coordinator.store.database import Database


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
