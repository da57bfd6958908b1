"""What an agent keeps of its rounds."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal, TypeVar

from gridseam.core.network import Record
from gridseam_agent.database import StoreFile
from gridseam_agent.records import Measurement, RoundReport, SentOffer
from gridseam_agent.verdicts import Verdicts, moment

R = TypeVar("R", bound=Record)

_PUSH_MEMORY_S = 3600  # far longer than a signature stays fresh


class Store:
    """One participant's rows."""

    def __init__(self, database: StoreFile, participant: str) -> None:
        self._database = database
        self._participant = participant
        self.verdicts = Verdicts(database, participant)
        self.measurement = self.note("measurement", Measurement)

    @property
    def problem(self) -> str | None:
        return self._database.problem

    def check_room(self) -> None:
        self._database.check_room()

    def recover(self) -> None:
        self.verdicts.save()
        self._database.recover()

    def add_offer(self, offer: SentOffer, body: bytes | None, warm: bytes | None = None) -> None:
        call = offer.call
        times = (call.starts_at.timestamp(), call.gate_at.timestamp())
        values = (self._participant, *_key(offer), call.round, *times, offer.model_dump_json())
        with self._database.transaction(len(body or b"") + len(warm or b"")) as connection:
            added = connection.execute("REPLACE INTO offers VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", values)
            if body is not None:
                connection.execute("INSERT INTO uploads VALUES (?, ?, ?)", (added.lastrowid, body, warm))

    def update_offer(self, offer: SentOffer) -> None:
        sql = "UPDATE offers SET record = ?4 WHERE participant = ?1 AND id = ?2 AND digest = ?3"
        self._run(sql, *_key(offer), offer.model_dump_json())

    def offers(self, call_id: str) -> list[SentOffer]:
        """The answers to a call, oldest first. Only the operator's recheck makes a second."""
        sql = "SELECT record FROM offers WHERE participant = ?1 AND id = ?2 ORDER BY sequence"
        return [SentOffer.model_validate_json(record) for (record,) in self._run(sql, call_id)]

    def newest_offers(self) -> Iterator[SentOffer]:
        sql = "SELECT record FROM offers WHERE participant = ?1 AND digest != '' ORDER BY sequence DESC"
        return (SentOffer.model_validate_json(record) for (record,) in self._run(sql))

    def upload(self, offer: SentOffer, form: Literal["body", "warm"] = "body") -> bytes | None:
        """The whole submission, or its changes from `offer.base`."""
        sql = f"SELECT {form} FROM offers JOIN uploads ON offer = sequence"
        rows = self._run(f"{sql} WHERE participant = ?1 AND id = ?2 AND digest = ?3", *_key(offer))
        return rows[0][0] if rows else None

    def offers_in(self, number: int, starts_at: datetime) -> list[SentOffer]:
        sql = "SELECT record FROM offers WHERE participant = ?1 AND round = ?2 AND starts = ?3"
        rows = self._run(f"{sql} ORDER BY sequence", number, starts_at.timestamp())
        return [SentOffer.model_validate_json(record) for (record,) in rows]

    def rounds(self) -> list[tuple[int, datetime]]:
        """The number and the start of each stored round, the latest start first."""
        offered = self._run("SELECT round, starts FROM offers WHERE participant = ?1")
        found = {(number, moment(starts)) for number, starts in offered}
        found |= {(entry.round, entry.starts) for entry in self.verdicts.entries()}
        return sorted(found, key=lambda key: key[::-1], reverse=True)

    def report(self, number: int, starts_at: datetime | None = None) -> RoundReport | None:
        starts_at = starts_at or next((start for found, start in self.rounds() if found == number), None)
        if starts_at is None:
            return None
        entries = [e for e in self.verdicts.entries() if (e.round, e.starts) == (number, starts_at)]
        verdicts = (self.verdicts.get(e.id) for e in sorted(entries, key=lambda entry: entry.revision))
        return RoundReport(
            round=number,
            starts_at=starts_at,
            offers=self.offers_in(number, starts_at),
            setpoints=list(filter(None, verdicts)),
        )

    def take_push(self, instruction_id: str, signed_s: float) -> bool:
        """False for a replay: a retry by the coordinator is signed later than the attempt before."""
        self._run("DELETE FROM pushes WHERE participant = ?1 AND signed < ?2", signed_s - _PUSH_MEMORY_S)
        sql = "INSERT INTO pushes VALUES (?1, ?2, ?3) ON CONFLICT (participant, id)"
        sql += " DO UPDATE SET signed = ?3 WHERE signed < ?3"
        with self._database.transaction() as connection:
            return connection.execute(sql, (self._participant, instruction_id, signed_s)).rowcount > 0

    def note(self, key: str, record: type[R]) -> R | None:
        rows = self._run("SELECT record FROM notes WHERE participant = ?1 AND key = ?2", key)
        return record.model_validate_json(rows[0][0]) if rows else None

    def set_note(self, key: str, record: Record) -> None:
        self._run("INSERT OR REPLACE INTO notes VALUES (?1, ?2, ?3)", key, record.model_dump_json())

    def set_measurement(self, measurement: Measurement) -> None:
        self.set_note("measurement", measurement)
        self.measurement = measurement

    def prune(self, keep_rounds: int, now: datetime) -> None:
        """Forget older rounds, but never an open one, a valid setpoint, or the last state of the stores."""
        rounds = self.rounds()
        if len(rounds) > keep_rounds:
            cut = rounds[keep_rounds - 1][1]
            self.verdicts.prune(cut, now)
            self._run(
                "DELETE FROM offers WHERE participant = ?1 AND starts < ?2 AND gate < ?3 AND (round, starts) "
                "NOT IN (SELECT round, starts FROM setpoints WHERE participant = ?1)",
                *(cut.timestamp(), now.timestamp()),
            )

    def _run(self, sql: str, *values: object) -> list[Any]:
        return self._database.run(sql, self._participant, *values)


def _key(offer: SentOffer) -> tuple[str, str]:
    return offer.call.id, offer.digest or ""
