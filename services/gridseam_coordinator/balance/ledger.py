"""Which setpoint is in force for whom, and when. The agents go by the same rules.

A setpoint is in force from the arrival of its acceptance until a later revision is accepted. After a
rejection the fallback is. Of two rounds that overlap, the one that was first decided later holds.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property

from sqlalchemy import Connection, bindparam, select

from gridseam.core.setpoint import Setpoint
from gridseam.protocol.exchange import DISPATCHED
from gridseam.protocol.rounds import Result
from gridseam_coordinator.rounds import records
from gridseam_coordinator.store.schema import results, rounds, setpoints
from gridseam_coordinator.store.state import AnyRow

TOLERANCE_MW = 1e-3

_NEVER = datetime(9999, 1, 1, tzinfo=UTC)
_ROUNDS = select(rounds).where(
    rounds.c.ends_at > bindparam("start"), rounds.c.starts_at < bindparam("end"), rounds.c.revision > 0
)
_RESULTS = (
    select(*results.c["round", "revision", "issued_at", "body"])
    .where(results.c.round.in_(bindparam("ids")), results.c.revision > 0)
    .order_by(results.c.revision.desc())
)
_ANSWERS = select(
    *setpoints.c["round", "revision", "participant", "accepted", "accepted_at", "acknowledged_at", "lapsed"]
).where(setpoints.c.round.in_(bindparam("ids")))
_ANSWERS_OF = _ANSWERS.where(setpoints.c.participant.in_(bindparam("names")))


@dataclass(eq=False)
class Revision:
    """One result of a round, with the answers that it got."""

    round: AnyRow
    number: int
    issued_at: datetime
    body: bytes = field(repr=False)
    answers: dict[str, AnyRow] = field(default_factory=dict, repr=False)

    @cached_property
    def result(self) -> Result:
        return records.unpack(self.body)

    @property
    def withdraws(self) -> bool:
        return self.result.status not in DISPATCHED

    def period_at(self, moment: datetime) -> int:
        """The period that holds this moment, or else the nearest."""
        period: int = (moment - self.round.starts_at) // timedelta(minutes=self.round.period_minutes)
        return min(max(period, 0), int(self.round.periods) - 1)

    def export_mw(self, name: str, moment: datetime) -> float:
        setpoint, period = self.result.setpoints.get(name), self.period_at(moment)
        return sum(series[period] for series in setpoint.exports_mw.values()) if setpoint else 0.0

    def verdict(self, name: str, moment: datetime) -> bool | None:
        """Whether the participant had accepted or rejected it by then. None: neither."""
        answer = self.answers.get(name)
        if answer is None:
            return None
        if answer.accepted is False and answer.acknowledged_at <= moment:
            return False
        return True if answer.accepted_at and answer.accepted_at <= moment else None


Verdict = Callable[[Revision], bool | None]


@dataclass(frozen=True)
class Ledger:
    rounds: list[list[Revision]]
    """The one that holds first, and in each the latest revision first."""

    def in_force(self, moment: datetime, verdict: Verdict) -> Revision | None:
        """None: the fallback."""
        for revisions in self.rounds:
            if revisions[0].round.starts_at <= moment < revisions[0].round.ends_at:
                last = next((each for each in revisions if verdict(each) is not None), None)
                if last and not last.withdraws:
                    return last if verdict(last) else None
        return None

    def planned(self, moment: datetime) -> Revision | None:
        """What everyone is asked to follow."""
        return self.in_force(moment, lambda each: each.issued_at <= moment or None)

    def followed(self, name: str, moment: datetime) -> Revision | None:
        return self.in_force(moment, lambda each: each.verdict(name, moment))

    def up_to(self, round_id: int) -> "Ledger":
        """Without the rounds that take precedence over this one. A withdrawn one does so no longer."""
        ids = [revisions[0].round.id for revisions in self.rounds]
        first = ids.index(round_id) if round_id in ids else 0
        return Ledger([each for at, each in enumerate(self.rounds) if at >= first or each[0].withdraws])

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


def where_it_stays(ledger: Ledger, round_: AnyRow, entry: AnyRow, moment: datetime) -> Setpoint:
    """What a participant that hears nothing more will do in each period of a round, from this moment on."""
    name, own = entry.participant, ledger.up_to(round_.id)
    fallback = {int(bus): mw for bus, mw in entry.fallback_mw.items()}
    exports, angles = [], []
    for period in range(round_.periods):
        at = max(moment, round_.starts_at + timedelta(minutes=period * round_.period_minutes))
        revision = own.followed(name, at)
        given = revision.result.setpoints[name] if revision else None
        if revision and given and given.exports_mw.keys() == fallback.keys():
            its_period = revision.period_at(at)
            exports.append({bus: series[its_period] for bus, series in given.exports_mw.items()})
            angles.append({bus: series[its_period] for bus, series in given.angles_rad.items()})
        else:
            exports.append(fallback)
            angles.append({})
    felt = angles[0] if all(each.keys() == angles[0].keys() for each in angles) else {}
    return Setpoint(
        exports_mw={bus: [each[bus] for each in exports] for bus in fallback},
        angles_rad={bus: [each[bus] for each in angles] for bus in felt},
    )


def totals_mw(setpoint: Setpoint) -> list[float]:
    """The net export, by period."""
    return [sum(exports) for exports in zip(*setpoint.exports_mw.values(), strict=True)]
