"""The whole grid at one moment, by the coordinator's records."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from sqlalchemy import Connection, bindparam, func, select

from gridseam.core.network import Network
from gridseam.protocol.timeline import Outage
from gridseam_coordinator.rounds import calendar, ledger, records
from gridseam_coordinator.rounds.fallbacks import TOLERANCE_MW
from gridseam_coordinator.rounds.ledger import Ledger, Revision
from gridseam_coordinator.store import documents
from gridseam_coordinator.store.schema import entries, members, rounds, state
from gridseam_coordinator.store.state import AnyRow, now

NEAR = timedelta(hours=1)  # trouble that is further off is only a warning
_PATIENCE_S = 10.0  # where no round sets `ack_s`
_LEAST_PATIENCE_S = 1.0

_STATE = select(state)
_FALLBACKS = select(entries.c.participant, entries.c.fallback_mw).where(entries.c.round == bindparam("last"))
_AGENTS = (
    select(members)
    .where(members.c.position.is_not(None), members.c.kind != "resident")
    .order_by(members.c.position)
)
_LAST_END = select(func.max(rounds.c.ends_at)).where(rounds.c.ends_at <= bindparam("at"))
_REPAIRS = select(rounds).where(rounds.c.ends_at > bindparam("at"), rounds.c.repairs)


@dataclass(frozen=True)
class Situation:
    at: datetime
    state: AnyRow
    network: Network
    """As it is set now, under the outages in force. An open tie has a limit of 0."""

    outages: Sequence[Outage]
    derated_at: Mapping[str, datetime]
    members: Mapping[str, AnyRow]
    ledger: Ledger
    cleared_on: Network | None
    """The network of the revision in force."""

    last_round: "AnyRow | None"
    """The latest that has begun, or else the first to come. The agents keep to its fallbacks."""

    fallbacks_mw: Mapping[str, Mapping[str, float]]
    last_end: datetime
    """Of the rounds that are over. The ledger knows nothing of the time before."""

    repairs: Sequence[AnyRow]
    """The rounds that were opened for a mismatch, and whose time has not ended."""

    of: str | None
    """The one participant whose part is true, if not all are."""

    @cached_property
    def plan(self) -> Revision | None:
        return self.ledger.planned(self.at)

    @cached_property
    def followed(self) -> dict[str, Revision | None]:
        """By participant that has an agent. None: its fallback."""
        names = [*self.fallbacks_mw, *(name for each in self.ledger.revisions for name in each.answers)]
        return {name: self.ledger.followed(name, self.at) for name in dict.fromkeys(names)}

    def export_mw(self, name: str) -> float:
        """In force."""
        return self._export_mw(name, self.followed.get(name), self.at)

    def deviation_mw(self, name: str, moment: datetime) -> float:
        """What it exports, less what it should."""
        followed, plan = self.ledger.followed(name, moment), self.ledger.planned(moment)
        if followed is plan:
            return 0.0
        return self._export_mw(name, followed, moment) - self._export_mw(name, plan, moment)

    def is_off(self, name: str, moment: datetime) -> bool:
        return abs(self.deviation_mw(name, moment)) > TOLERANCE_MW

    @cached_property
    def deviations_mw(self) -> dict[str, float]:
        """Of those who are off the plan, the largest first."""
        found = {name: self.deviation_mw(name, self.at) for name in self.followed}
        ranked = sorted(found, key=lambda name: -abs(found[name]))
        return {name: found[name] for name in ranked if abs(found[name]) > TOLERANCE_MW}

    @cached_property
    def imbalance_mw(self) -> float:
        """The sum of the exports in force. A resident area follows the plan, or takes up the fallbacks."""
        settled = self.plan is not None or any(area.resident for area in self.network.areas)
        planned = 0.0 if settled else sum(sum(mw.values()) for mw in self.fallbacks_mw.values())
        return planned + sum(self.deviations_mw.values())

    @cached_property
    def patience(self) -> timedelta:
        """How long an answer or a poll may be overdue."""
        rounds = [each.round for each in self.ledger.revisions] + [self.last_round]
        least_s = min((row.ack_s for row in rounds if row and row.ack_s), default=_PATIENCE_S)
        return timedelta(seconds=max(least_s, _LEAST_PATIENCE_S))

    def since(self, lasts: Callable[[datetime], bool], name: str | None = None) -> datetime:
        """The start of what is so now. It may change with the plan, or with this participant's answers."""
        start = self.at
        for moment in reversed(self.ledger.changes(name)):
            if self.last_end < moment <= self.at:
                if not lasts(moment):
                    return start
                start = moment
        return self.last_end if lasts(self.last_end) else start

    def _export_mw(self, name: str, revision: Revision | None, moment: datetime) -> float:
        return revision.export_mw(name, moment) if revision else sum(self.fallbacks_mw.get(name, {}).values())


def read(connection: Connection, of: str | None = None) -> Situation | None:
    """None while there is no network. With `of`, only that participant's part is true."""
    moment, whole = now(), connection.execute(_STATE).one()
    if whole.network is None:
        return None
    outages = calendar.standing(connection)
    limits = calendar.in_force(outages, moment)
    network = documents.network(connection, whole.network)
    last = next(records.from_last_begun(connection, moment), None)
    book = ledger.read(connection, moment, names=None if of is None else [of])
    plan = book.planned(moment)
    return Situation(
        at=moment,
        state=whole,
        network=calendar.derated(network, {tie: each.limit_mw or 0.0 for tie, each in limits.items()}),
        outages=outages,
        derated_at={tie: each.starts_at for tie, each in limits.items()},
        members={row.name: row for row in connection.execute(_AGENTS)},
        ledger=book,
        cleared_on=documents.network(connection, plan.network) if plan else None,
        last_round=last,
        fallbacks_mw=dict(connection.execute(_FALLBACKS, {"last": last and last.id}).all()),
        last_end=connection.scalar(_LAST_END, {"at": moment}) or whole.network_set_at,
        repairs=connection.execute(_REPAIRS, {"at": moment}).all(),
        of=of,
    )
