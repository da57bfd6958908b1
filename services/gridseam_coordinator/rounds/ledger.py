"""Which setpoint is in force for whom, and when. Holds, alarms, settlement and the console all read this.

A setpoint is in force from the arrival of its acceptance until a later revision is accepted. Of two rounds
that overlap, the one that was first decided later holds. After a rejection the earlier rounds hold again if
the participant said that it `stays`, and else its fallback does. The agents go by the same rules.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Literal

from sqlalchemy import Connection, bindparam, select

from gridseam.core.timeline import Layer, Span, Timeline
from gridseam.protocol.exchange import DISPATCHED
from gridseam.protocol.rounds import Result
from gridseam_coordinator.rounds import records
from gridseam_coordinator.store.schema import results, rounds, setpoints
from gridseam_coordinator.store.state import AnyRow

_NEVER = datetime(9999, 1, 1, tzinfo=UTC)
_ROUNDS = select(rounds).where(
    rounds.c.ends_at > bindparam("start"), rounds.c.starts_at < bindparam("end"), rounds.c.revision > 0
)
_RESULTS = (
    select(*results.c["round", "revision", "issued_at", "network", "body"])
    .where(results.c.round.in_(bindparam("ids")), results.c.revision > 0)
    .order_by(results.c.revision.desc())
)
_ANSWERS = select(
    *setpoints.c["round", "revision", "participant", "message_id", "accepted", "accepted_at"],
    *setpoints.c["acknowledged_at", "lapsed", "stays", "undeliverable", "undeliverable_at"],
).where(setpoints.c.round.in_(bindparam("ids")))
_ANSWERS_OF = _ANSWERS.where(setpoints.c.participant.in_(bindparam("names")))

Stand = Literal["follows", "stays", "falls back"]


@dataclass(eq=False)
class Revision:
    """One result of a round, with the answers that it got."""

    round: AnyRow
    number: int
    issued_at: datetime
    network: str  # the document that it was cleared on
    body: bytes = field(repr=False)
    answers: dict[str, AnyRow] = field(default_factory=dict, repr=False)

    @cached_property
    def result(self) -> Result:
        return records.unpack(self.body)

    @cached_property
    def span(self) -> Span:
        return records.span(self.round)

    @property
    def withdraws(self) -> bool:
        return self.result.status not in DISPATCHED

    @cached_property
    def was_firm(self) -> bool:
        """Whether all who took part have accepted it."""
        return all(answer.accepted_at or name in self.result.held for name, answer in self.answers.items())

    def export_mw(self, name: str, moment: datetime) -> float:
        setpoint, period = self.result.setpoints.get(name), self.span.period_at(moment)
        return sum(series[period] for series in setpoint.exports_mw.values()) if setpoint else 0.0

    def stand(self, name: str | None, moment: datetime) -> Stand | None:
        """What the participant had made of it by then, if anything. Without a name: what all are asked."""
        if name is None:
            return "follows" if self.issued_at <= moment else None
        answer = self.answers.get(name)
        if answer is None:
            return None
        if answer.accepted is False and answer.acknowledged_at <= moment:
            return "stays" if answer.stays else "falls back"
        return "follows" if answer.accepted_at and answer.accepted_at <= moment else None


Verdict = Callable[[Revision], Stand | None]


def as_of(moment: datetime, name: str | None = None) -> Verdict:
    return lambda revision: revision.stand(name, moment)


@dataclass(frozen=True)
class Ledger:
    rounds: list[list[Revision]]
    """The one that holds first, and in each the latest revision first."""

    def _standing(self, verdict: Verdict, moment: datetime | None = None) -> Iterator[list[Revision]]:
        """For each round that counts, from the top: the revision followed, and those before it.

        An empty list stands for the fallback.
        """
        for revisions in self.rounds:
            if moment is None or revisions[0].round.starts_at <= moment < revisions[0].round.ends_at:
                at = next((at for at, each in enumerate(revisions) if verdict(each)), None)
                if at is not None and not revisions[at].withdraws and verdict(revisions[at]) != "stays":
                    yield revisions[at:] if verdict(revisions[at]) == "follows" else []

    def timeline(self, verdict: Verdict) -> Timeline[Revision | None]:
        """A layer of None stands for the fallback."""
        layers = [
            Layer(revisions[0].span, found[0] if found else None)
            for revisions in reversed(self.rounds)
            for found in Ledger([revisions])._standing(verdict)
        ]
        return Timeline(layers)

    def followed(self, name: str | None, moment: datetime) -> Revision | None:
        """None: the fallback."""
        return next(iter(next(self._standing(as_of(moment, name), moment), [])), None)

    def planned(self, moment: datetime) -> Revision | None:
        """What everyone is asked to follow."""
        return self.followed(None, moment)

    def deals(self, moment: datetime, verdict: Verdict) -> list[Revision]:
        """The revisions that led to what is in force, oldest first. Each is the baseline of the next.

        A round outside a market replaces all before it. A revision that a later round hid changed nothing,
        and one that was replaced before all had accepted it binds nobody.
        """
        found: list[Revision] = []
        for revisions in self._standing(verdict, moment):
            if not revisions:
                break
            hidden_at = found[-1].issued_at if found else _NEVER
            seen = [each for each in revisions if each.issued_at <= hidden_at and verdict(each) == "follows"]
            last, *earlier = seen or revisions
            found.append(last)
            if last.round.market is None:
                break
            found += [each for each in earlier if each.was_firm and verdict(each) == "follows"]
        return found[::-1]

    def up_to(self, round_id: int) -> "Ledger":
        """Without the rounds that take precedence over this one. A withdrawn one does so no longer."""
        ids = [revisions[0].round.id for revisions in self.rounds]
        first = ids.index(round_id) if round_id in ids else 0
        return Ledger([each for at, each in enumerate(self.rounds) if at >= first or each[0].withdraws])

    def beneath(self, round_id: int) -> "Ledger":
        """The rounds that make this one's baseline."""
        return Ledger([each for each in self.up_to(round_id).rounds if each[0].round.id != round_id])

    @property
    def revisions(self) -> Iterator[Revision]:
        return (each for revisions in self.rounds for each in revisions)

    def changes(self, name: str | None = None) -> list[datetime]:
        """In order, the moments at which the plan, or what this participant follows, may change."""
        moments = set()
        for each in self.revisions:
            moments |= {each.issued_at, each.round.starts_at, each.round.ends_at}
            if name is not None and (answer := each.answers.get(name)):
                moments |= {answer.accepted_at, answer.acknowledged_at} - {None}
        return sorted(moments)


def read(
    connection: Connection, start: datetime, end: datetime | None = None, names: Collection[str] | None = None
) -> Ledger:
    """The rounds that last beyond `start` and begin before `end`, with the answers of `names`, or of all."""
    found = {row.id: row for row in connection.execute(_ROUNDS, {"start": start, "end": end or _NEVER})}
    if not found:
        return Ledger([])
    wanted = {"ids": list(found), "names": list(names or ())}
    revisions = {
        (row.round, row.revision): Revision(found[row.round], *row[1:])
        for row in connection.execute(_RESULTS, wanted)
    }
    for row in connection.execute(_ANSWERS if names is None else _ANSWERS_OF, wanted):
        # On PostgreSQL a writer may see a revision appear between its two queries.
        if revision := revisions.get((row.round, row.revision)):
            revision.answers[row.participant] = row
    by_round = defaultdict(list)
    for revision in revisions.values():
        by_round[revision.round.id].append(revision)
    return Ledger(sorted(by_round.values(), key=lambda each: (each[-1].issued_at, each[-1].round.id))[::-1])
