"""Where an agent follows something else than the records say, as after a restore from a backup."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from gridseam.core.timeline import Span
from gridseam.protocol.alarms import Alarm
from gridseam.protocol.timeline import Followed
from gridseam_coordinator.balance.situation import Situation
from gridseam_coordinator.rounds.ledger import as_of
from gridseam_coordinator.store.state import AnyRow


class Mismatch(NamedTuple):
    participant: str
    round: int
    span: Span
    since: datetime
    is_lost: bool
    """The agent has a setpoint that the records lack. Else the records have one that the agent lacks."""


def find(now: Situation) -> Iterator[Mismatch]:
    for name, member in now.members.items():
        if member.follows is not None and now.of in (None, name):
            yield from _of(now, name, member)


def _of(now: Situation, name: str, member: AnyRow) -> Iterator[Mismatch]:
    answers = {
        each.message_id: each for revision in now.ledger.revisions if (each := revision.answers.get(name))
    }
    said = [each for each in map(Followed.parse, member.follows) if each.span.ends_at > now.at]
    if lost := [each for each in said if each.id not in answers]:
        yield from (Mismatch(name, each.round, each.span, member.follows_since, True) for each in lost)
        return
    # An answer and the poll that tells of it travel apart, and either may come first.
    latest = max(
        [member.follows_since, *(each.acknowledged_at for each in answers.values() if each.acknowledged_at)]
    )
    if (
        member.polled_at < latest
        or now.at < latest + now.patience
        or not all(answers[each.id].accepted for each in said)
    ):
        return
    believed = now.ledger.timeline(as_of(now.at, name))
    end = max((layer.span.ends_at for layer in believed.layers), default=now.at)
    ids = {each.id for each in said}
    for layer in {id(each.layer): each.layer for each in believed.stretches(now.at, end)}.values():
        if layer and layer.value and layer.value.answers[name].message_id not in ids:
            yield Mismatch(name, layer.value.round.id, layer.span, latest, False)


def alarms(now: Situation) -> Iterator[Alarm]:
    found = {each.participant: each for each in find(now)}
    for name, each in found.items():
        yield Alarm(
            kind="mismatch",
            severity="critical",
            since=each.since,
            mw=now.export_mw(name),
            subject=name,
            round=None if each.is_lost else each.round,
            message=f"{name!r} follows a setpoint of round {each.round} that is not on record."
            if each.is_lost
            else f"{name!r} does not follow its setpoint of round {each.round}, which is on record.",
            remedy="A new round for that time opens by itself. If this alarm stays, open one.",
        )
    for repair in now.repairs:
        for name, member in now.members.items():
            if name not in found and _is_in_doubt(now, name, member, repair):
                found[name] = Mismatch(name, repair.id, Span(repair.starts_at, 1, 1), repair.opened_at, True)
                yield Alarm(
                    kind="mismatch",
                    severity="critical",
                    since=repair.opened_at,
                    mw=now.export_mw(name),
                    subject=name,
                    round=repair.id,
                    message=f"The records have missed a setpoint, and {name!r} has not said what it follows.",
                    remedy="Ask its control room what it exports.",
                )


def _is_in_doubt(now: Situation, name: str, member: AnyRow, repair: AnyRow) -> bool:
    """Until it has told what it follows, or accepted a round that has been decided since."""
    if member.follows is not None and member.polled_at >= repair.opened_at:
        return False
    followed = now.ledger.followed(name, max(now.at, repair.starts_at))
    return followed is None or followed.round.id < repair.id
