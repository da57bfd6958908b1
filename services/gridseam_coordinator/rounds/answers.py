"""Acknowledgements. After a rejection the participant is asked for a fresh offer, or else held."""

from sqlalchemy import Connection, and_, bindparam, select, update

from gridseam.protocol.exchange import Acknowledgement
from gridseam_coordinator.rounds import certificates, corrections, records, stages
from gridseam_coordinator.signals import Topic
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.database import notify
from gridseam_coordinator.store.schema import setpoints
from gridseam_coordinator.store.state import AnyRow, lock_state, now
from gridseam_serving.problems import Refusal

_IS_SETPOINT = and_(
    setpoints.c.round == bindparam("round_id"),
    setpoints.c.participant == bindparam("who"),
    setpoints.c.revision == bindparam("named"),
)
_ANSWER = select(*setpoints.c["accepted", "lapsed", "forgone_profit"]).where(_IS_SETPOINT)
_RECORD = update(setpoints).where(_IS_SETPOINT)


def acknowledge(connection: Connection, round_id: int, name: str, answer: Acknowledgement) -> None:
    """A participant may take back its acceptance, as after an outage, but not its rejection."""
    if not answer.accepted:
        lock_state(connection)
    round_ = records.find(connection, round_id, lock=True)
    own = {"round_id": round_id, "who": name, "named": answer.revision}
    before = connection.execute(_ANSWER, own).first()
    if before is None:
        detail = f"You have no setpoint of revision {answer.revision} in round {round_id}: read your inbox."
        raise Refusal(404, "no-setpoint", detail)
    replaced = answer.revision != round_.revision
    if before.accepted == answer.accepted:
        # A tier has its number only once its feeders have answered, and sends it afterwards.
        if answer.accepted and before.forgone_profit is None and answer.forgone_profit is not None:
            connection.execute(_RECORD, own | {"forgone_profit": answer.forgone_profit})
            if not replaced:
                certificates.count(connection, round_)
        return
    if before.accepted is False:
        raise Refusal(409, "already-rejected", "You rejected this setpoint: answer its next revision.")
    # Any other acceptance says where the participant is already, so it goes on record however late.
    if answer.accepted and answer.provisional and (before.lapsed or replaced):
        raise Refusal(409, "too-late", "This setpoint no longer counts: stay as you are, and await the next.")
    moment = now()
    values = {"accepted": answer.accepted, "acknowledged_at": moment, "pending": False, "push_at": None}
    if answer.accepted:
        values |= {"accepted_at": moment, "forgone_profit": answer.forgone_profit}
    else:
        values["stays"] = answer.stays
    connection.execute(_RECORD, own | values)
    action = "accepted" if answer.accepted else "rejected"
    audit.record(connection, "participant", action, round_id, name, revision=answer.revision)
    if replaced:
        return
    if before.accepted is None:
        records.change(connection, round_id, unacknowledged=round_.unacknowledged - 1)
        if round_.unacknowledged == 1:
            notify(connection, Topic.PROGRESS)
    if not answer.accepted:
        _after_rejection(connection, round_, name, answer)
    elif answer.forgone_profit is not None:
        certificates.count(connection, round_)


def _after_rejection(connection: Connection, round_: AnyRow, name: str, answer: Acknowledgement) -> None:
    entry = records.entry(connection, round_.id, name)
    # One that rejects even its hold is from then on held where it is, as `corrections.moved` finds.
    if entry.held or not corrections.is_live(round_):
        return
    # Without a deadline, a client that knows nothing of fresh offers would only keep the others waiting.
    if not ((round_.ack_s or answer.reoffer) and stages.call_afresh(connection, round_, entry)):
        records.change_entry(connection, round_.id, name, held="rejected")
        corrections.reconsider(connection, round_.id)
