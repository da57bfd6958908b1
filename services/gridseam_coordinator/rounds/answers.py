"""Acknowledgements. After a rejection the participant is asked for a fresh offer, or else held."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select, update

from gridseam.protocol.exchange import Acknowledgement
from gridseam_coordinator.rounds import certificates, corrections, records, stages, undeliverable
from gridseam_coordinator.signals import Topic
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.among import among
from gridseam_coordinator.store.database import notify
from gridseam_coordinator.store.gathering import in_turns
from gridseam_coordinator.store.schema import setpoints
from gridseam_coordinator.store.state import AnyRow, lock_state, now
from gridseam_serving.problems import Refusal

_RECORD = update(setpoints).where(
    setpoints.c.round == bindparam("round_id"),
    setpoints.c.participant == bindparam("who"),
    setpoints.c.revision == bindparam("named"),
)
_ANSWERS = select(
    *setpoints.c["participant", "revision", "accepted", "lapsed", "forgone_profit", "undeliverable"]
).where(setpoints.c.round == bindparam("round_id"), among(setpoints.c.participant, "names"))


class Given(NamedTuple):
    name: str
    answer: Acknowledgement


def acknowledge(connection: Connection, round_id: int, given: Sequence[Given]) -> list[Refusal | None]:
    """A participant may take back its acceptance, as after an outage, but not its rejection."""
    if any(not answer.accepted or answer.undeliverable for _, answer in given):
        lock_state(connection)
    return _acknowledge(connection, round_id, given)


@in_turns
def _acknowledge(connection: Connection, round_id: int, given: Sequence[Given]) -> list[Refusal | None]:
    round_ = records.find(connection, round_id, lock=True)
    rows = connection.execute(_ANSWERS, {"round_id": round_id, "names": [name for name, _ in given]}).all()
    known = {(row.participant, row.revision): row for row in rows}
    refusals: list[Refusal | None] = []
    accepted, rejected, numbered, partly = (list[Given]() for _ in range(4))
    for each in given:
        name, answer = each
        before = known.get((name, answer.revision))
        refusals.append(_refusal(round_, before, answer))
        if before is None or refusals[-1]:
            continue
        if before.accepted != answer.accepted:
            (accepted if answer.accepted else rejected).append(each)
        elif answer.accepted and before.forgone_profit is None and answer.forgone_profit is not None:
            numbered.append(each)  # a tier has its number only once its feeders have answered
        if answer.accepted and (answer.undeliverable or before.undeliverable):
            partly.append(each)

    moment = now()
    answered = {"acknowledged_at": moment, "pending": False, "push_at": None}
    _record(connection, round_id, accepted, "forgone_profit", accepted=True, accepted_at=moment, **answered)
    _record(connection, round_id, numbered, "forgone_profit")
    _record(connection, round_id, rejected, "stays", accepted=False, **answered)
    for action, alike in (("accepted", accepted), ("rejected", rejected)):
        subjects = ((name, {"revision": answer.revision}) for name, answer in alike)
        audit.record_each(connection, "participant", action, round_id, subjects)

    def latest(alike: list[Given]) -> list[Given]:
        return [each for each in alike if each.answer.revision == round_.revision]

    if first := sum(known[name, round_.revision].accepted is None for name, _ in latest(accepted + rejected)):
        records.change(connection, round_id, unacknowledged=round_.unacknowledged - first)
        if round_.unacknowledged == first:
            notify(connection, Topic.PROGRESS)
    if numbers := sum(answer.forgone_profit is not None for _, answer in latest(accepted + numbered)):
        certificates.count(connection, round_, numbers)
    for name, answer in latest(rejected):
        _after_rejection(connection, records.find(connection, round_id), name, answer)
    for name, answer in partly:
        undeliverable.note(connection, round_id, name, answer)
    return refusals


def _refusal(round_: AnyRow, before: "AnyRow | None", answer: Acknowledgement) -> Refusal | None:
    if before is None:
        detail = f"You have no setpoint of revision {answer.revision} in round {round_.id}: read your inbox."
        return Refusal(404, "no-setpoint", detail)
    if before.accepted or not answer.accepted:
        return None
    if before.accepted is False:
        return Refusal(409, "already-rejected", "You rejected this setpoint: answer its next revision.")
    # Any other acceptance says where the participant is already, so it goes on record however late.
    if answer.provisional and (before.lapsed or answer.revision != round_.revision):
        return Refusal(
            409, "too-late", "This setpoint no longer counts: stay as you are, and await the next."
        )
    return None


def _record(
    connection: Connection, round_id: int, given: Sequence[Given], said: str, **alike: object
) -> None:
    """`said` is a column that takes the answer's own value."""
    rows = [
        {"round_id": round_id, "who": name, "named": answer.revision, said: getattr(answer, said), **alike}
        for name, answer in given
    ]
    if rows:
        connection.execute(_RECORD, rows)


def _after_rejection(connection: Connection, round_: AnyRow, name: str, answer: Acknowledgement) -> None:
    entry = records.entry(connection, round_.id, name)
    # One that rejects even its hold is from then on held where it is, as `corrections.moved` finds.
    if entry.held or not corrections.is_live(round_):
        return
    # Without a deadline, a client that knows nothing of fresh offers would only keep the others waiting.
    if not ((round_.ack_s or answer.reoffer) and stages.call_afresh(connection, round_, entry)):
        records.change_entry(connection, round_.id, name, held="rejected")
        corrections.reconsider(connection, round_.id)
