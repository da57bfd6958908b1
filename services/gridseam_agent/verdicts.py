"""The verdicts on one participant's setpoints. Those that still count are also kept in memory.

So what holds now never depends on the disk. What the disk refuses is written when it works again.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from gridseam_agent.database import StoreError, StoreFile
from gridseam_agent.records import Applied, Judgement


@dataclass(frozen=True, slots=True)
class Entry:
    """A verdict without its dispatch."""

    sequence: int
    id: str
    round: int
    revision: int
    outcome: Judgement
    starts: datetime
    ends: datetime
    issued: datetime  # of the round's first revision, where the coordinator tells that
    stays: bool = False  # a rejection after which the earlier rounds hold


class Verdicts:
    def __init__(self, database: StoreFile, participant: str) -> None:
        self._database, self._participant = database, participant
        sql = "SELECT sequence, id, round, revision, outcome, starts, ends, issued, stays FROM setpoints"
        self._entries = {
            row[1]: Entry(
                row[0],
                row[1],
                row[2],
                row[3],
                row[4],
                moment(row[5]),
                moment(row[6]),
                moment(row[7]),
                bool(row[8]),
            )
            for row in database.run(f"{sql} WHERE participant = ?", participant)
        }
        self._at_hand: dict[str, Applied] = {}
        self._unsaved: set[str] = set()

    def entries(self) -> list[Entry]:
        """In the order of applying."""
        return sorted(self._entries.values(), key=lambda entry: entry.sequence)

    def get(self, instruction_id: str) -> Applied | None:
        if (applied := self._at_hand.get(instruction_id)) or instruction_id not in self._entries:
            return applied
        sql = "SELECT record FROM setpoints WHERE participant = ? AND id = ?"
        rows = self._database.run(sql, self._participant, instruction_id)
        return Applied.model_validate_json(rows[0][0]) if rows else None

    def after(self, sequence: int, limit: int) -> list[tuple[int, Applied]]:
        later = [entry for entry in self.entries() if entry.sequence > sequence][:limit]
        return [(entry.sequence, applied) for entry in later if (applied := self.get(entry.id))]

    def add(self, applied: Applied, *, again: bool = False) -> None:
        """Fails for an instruction that has a verdict, unless it was judged `again`."""
        given = applied.instruction
        if given.id in self._entries and not again:
            raise StoreError(f"setpoint {given.id} has been applied before")
        self._entries[given.id] = Entry(
            next(self._database.sequences),
            *(given.id, given.round, given.revision, applied.outcome),
            *(given.valid_from, given.valid_until, given.first_issued_at or given.issued_at),
            applied.stays,
        )
        self.update(applied)

    def update(self, applied: Applied) -> None:
        """A change that a control system need not hear of."""
        self._at_hand[applied.instruction.id] = applied
        self._unsaved.add(applied.instruction.id)
        with suppress(StoreError):  # the database keeps the problem, and `save` is tried again
            self.save()

    def save(self) -> None:
        for entry in sorted((self._entries[key] for key in self._unsaved), key=lambda entry: entry.sequence):
            self._database.run(
                "REPLACE INTO setpoints VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                *(entry.sequence, self._participant, entry.id, entry.round),
                *(at.timestamp() for at in (entry.starts, entry.ends, entry.issued)),
                *(entry.revision, entry.outcome, self._at_hand[entry.id].model_dump_json(), entry.stays),
            )
            self._unsaved.remove(entry.id)

    def keep_at_hand(self, now: datetime) -> None:
        """Read those that have not ended into memory, and let go of the others."""
        wanted = self._unsaved | {entry.id for entry in self._entries.values() if entry.ends > now}
        self._at_hand = {key: applied for key in wanted if (applied := self.get(key))}

    def prune(self, begun_before: datetime, now: datetime) -> None:
        """Never a valid setpoint, nor the last accepted one: it has the state of the stores."""
        entries = self.entries()
        last = next((entry for entry in reversed(entries) if entry.outcome == "accepted"), None)
        for entry in entries:
            if entry.starts < begun_before and entry.ends < now and entry is not last:
                sql = "DELETE FROM setpoints WHERE participant = ? AND id = ?"
                self._database.run(sql, self._participant, entry.id)
                del self._entries[entry.id]
                self._at_hand.pop(entry.id, None)
                self._unsaved.discard(entry.id)


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
