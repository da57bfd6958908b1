"""What each page shows, read in one transaction. A participant's view is built from its own rows alone."""

import time
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from sqlalchemy import Connection, func, select

from gridseam.core.network import Network, Terminal
from gridseam.core.setpoint import Setpoint
from gridseam.protocol.admin import SettlementLine
from gridseam.protocol.exchange import DISPATCHED, UNDECIDED, Instruction, RoundState
from gridseam.protocol.rounds import Participation, Result, Round
from gridseam_coordinator.balance import alarms
from gridseam_coordinator.balance.alarms import Survey
from gridseam_coordinator.registry import schedule
from gridseam_coordinator.rounds import certificates, records, settlement
from gridseam_coordinator.store import schema, state
from gridseam_coordinator.store.schema import audit, entries, rounds, setpoints
from gridseam_pages.exchange import Exchange
from gridseam_pages.formats import hold
from gridseam_pages.web.site import version_of
from gridseam_serving.problems import Refusal

RECENT = 10
_NAMED = 3
_REDRAWN_EVERY_S = 30


@dataclass(frozen=True)
class Standing:
    """How one participant stands in a round. Each state is its words and a tone."""

    name: str
    part: Participation | None
    """None for a resident area."""

    offer: tuple[str, str]
    delivery: tuple[str, str] | None
    parent: Terminal | None = None

    @property
    def urgency(self) -> int:
        tones = (self.offer[1], self.delivery[1] if self.delivery else "")
        return min({"bad": 0, "warn": 1, "busy": 2}.get(tone, 3) for tone in tones)

    @property
    def words(self) -> str:
        """What a search looks through."""
        place = f"{self.parent.area}, bus {self.parent.bus}" if self.parent else ""
        return "\n".join([self.name, place, self.offer[0], self.delivery[0] if self.delivery else ""])


@dataclass(frozen=True)
class WholeRound:
    """The admin's view."""

    round: Round
    network: Network
    result: Result | None
    standings: list[Standing]
    neighbours: tuple[int | None, int | None]
    settled: list[SettlementLine]

    @cached_property
    def exchange(self) -> Exchange:
        marks = {each.name: "awaited" for each in self.standings if each.offer[1] == "busy"}
        marks = marks or {each.name: "held" for each in self.standings if each.part and each.part.held}
        if (result := self.result) is None:
            return Exchange(self.network, marks=marks)
        if result.status in DISPATCHED:
            # A tie that was added since carries nothing until the round has been cleared again.
            idle = {tie.name: [0.0] * self.round.periods for tie in self.network.connections()}
            return Exchange(self.network, result.setpoints, idle | result.flows_mw, marks)
        marks |= {each.participant: "short" if each.mw > 0 else "surplus" for each in result.shortfalls}
        return Exchange(self.network, marks=marks, limiting=set(result.limiting_ties))

    def amounts(self, *kinds: str) -> dict[str, float]:
        found: dict[str, float] = {}
        for line in (line for line in self.settled if line.kind in kinds):
            found[line.name] = found.get(line.name, 0.0) + line.amount
        return found


@dataclass(frozen=True)
class OwnRound:
    """One participant's view."""

    round: RoundState
    standing: Standing
    instruction: Instruction | None
    fallback_mw: dict[str, float]
    settled: list[SettlementLine]

    @property
    def setpoint(self) -> Setpoint | None:
        return self.instruction.setpoint if self.instruction else None


@dataclass(frozen=True)
class Overview:
    has_network: bool
    next_opening: datetime | None
    undecided: list[tuple[Round, list[str]]]
    """Each with the first few who are awaited."""

    latest: WholeRound | None
    """The round in force, or else the last that has a result."""

    rounds: list[Round]


def glance(connection: Connection, visitor: str | None, round_id: int | None = None) -> tuple[str, Survey]:
    """A version, which differs whenever a page would, and the top of the page."""
    survey = alarms.survey(connection, visitor)
    newest = connection.scalar(select(func.max(rounds.c.id)))
    counts = select(*rounds.c["status", "awaited", "unacknowledged"]).order_by(rounds.c.id.desc()).limit(40)
    pushes = select(
        func.sum(setpoints.c.push_attempts),
        func.count(setpoints.c.pushed_at),
        func.count(setpoints.c.push_error),
    )
    version = version_of(
        survey,
        state.cursor(connection),
        connection.scalar(select(func.max(audit.c.id))),
        connection.execute(counts).all(),
        connection.execute(pushes.where(setpoints.c.round == (round_id or newest))).one(),
        time.time() // _REDRAWN_EVERY_S,
    )
    return version, survey


def has_network(connection: Connection) -> bool:
    return connection.scalar(select(schema.state.c.network)) is not None


def overview(connection: Connection, before: int | None, in_force: int | None) -> Overview:
    undecided = select(rounds).where(rounds.c.status.in_(UNDECIDED)).order_by(rounds.c.id)
    awaited = (
        select(entries.c.participant).where(entries.c.awaited).order_by(entries.c.position).limit(_NAMED)
    )
    decided = select(func.max(rounds.c.id)).where(rounds.c.revision > 0, rounds.c.status != "cancelled")
    latest = in_force or connection.scalar(decided)
    return Overview(
        has_network=has_network(connection),
        next_opening=schedule.next_opening(connection),
        undecided=[
            (Round(**row), list(connection.scalars(awaited.where(entries.c.round == row["id"]))))
            for row in connection.execute(undecided).mappings().all()
        ],
        latest=whole_round(connection, latest) if latest else None,
        rounds=records.latest(connection, 4 * RECENT, before),
    )


def whole_round(connection: Connection, round_id: int) -> WholeRound:
    round_, network = _found(connection, round_id), records.frozen_network(connection, round_id)
    awaited = select(entries.c.participant).where(entries.c.round == round_id, entries.c.awaited)
    waiting, parents = set(connection.scalars(awaited)), {f.name: f.parent for f in network.feeders}
    standings = [Standing(area.name, None, ("Resident", ""), None) for area in network.areas if area.resident]
    standings += [
        _standing(round_, part, part.participant in waiting, parents.get(part.participant))
        for part in records.participations(connection, round_id)
    ]
    neighbours = (
        connection.scalar(select(func.max(rounds.c.id)).where(rounds.c.id < round_id)),
        connection.scalar(select(func.min(rounds.c.id)).where(rounds.c.id > round_id)),
    )
    result = certificates.certified(connection, round_id) if round_.revision else None
    return WholeRound(round_, network, result, standings, neighbours, _settled(connection, round_id))


def _settled(connection: Connection, round_id: int, of: str | None = None) -> list[SettlementLine]:
    try:
        return settlement.of_round(connection, round_id, of=of).lines
    except Refusal:  # no setpoint was ever in force
        return []


def own_rounds(connection: Connection, name: str, before: int | None) -> list[OwnRound]:
    listed = records.latest(connection, RECENT + 1, before, name)
    return [own_round(connection, round_.id, name, settled=False) for round_ in listed]


def own_round(connection: Connection, round_id: int, name: str, *, settled: bool = True) -> OwnRound:
    round_, parts = _found(connection, round_id), records.participations(connection, round_id, name)
    if not parts:
        raise Refusal(404, "not-found", f"Round {round_id} has no offer or setpoint of {name!r}.")
    entry = records.entry(connection, round_id, name)
    sent = (
        setpoints.c.round == round_id,
        setpoints.c.participant == name,
        setpoints.c.revision == round_.revision,
    )
    body = connection.scalar(select(setpoints.c.body).where(*sent))
    return OwnRound(
        RoundState(**round_.model_dump()),
        _standing(round_, parts[0], entry.awaited),
        Instruction.model_validate_json(body) if body else None,
        entry.fallback_mw,
        _settled(connection, round_id, name) if settled else [],
    )


def _found(connection: Connection, round_id: int) -> Round:
    try:
        return records.summary(connection, round_id)
    except Refusal:
        raise Refusal(404, "not-found", f"There is no round {round_id}, or it is no longer kept.") from None


def _standing(round_: Round, part: Participation, awaited: bool, parent: Terminal | None = None) -> Standing:
    if part.held:
        offer = f"Held: {hold(part.cause or part.held)}", "warn"
    elif awaited and round_.status == "open":
        offer = "Awaited", "busy"
    elif part.digest and part.ailments:
        offer = f"Submitted: ailing ({', '.join(part.ailments)})", "warn"
    elif part.digest:
        offer = "Submitted", "good"
    else:
        offer = ("Declined", "warn") if part.declined else ("None", "")
    if part.accepted is not None:
        delivery = ("Accepted", "good") if part.accepted else ("Rejected", "bad")
    elif round_.status not in DISPATCHED and not round_.unacknowledged:
        delivery = None
    elif part.pushed_at:
        delivery = "Pushed, unanswered", "busy"
    else:
        delivery = ("Push failing", "warn") if part.push_error else ("Unanswered", "busy")
    return Standing(part.participant, part, offer, delivery, parent)
