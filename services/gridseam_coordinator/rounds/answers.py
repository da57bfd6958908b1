"""Acknowledgements. A rejection has the round cleared again, with that participant held."""

from sqlalchemy import Connection, and_, bindparam, select, update

from gridseam.protocol.exchange import DISPATCHED, Acknowledgement
from gridseam_coordinator.rounds import gate, records
from gridseam_coordinator.signals import Topic
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.database import notify
from gridseam_coordinator.store.schema import setpoints
from gridseam_coordinator.store.state import now
from gridseam_serving.problems import Refusal

_IS_SETPOINT = and_(
    setpoints.c.round == bindparam("round_id"),
    setpoints.c.participant == bindparam("who"),
    setpoints.c.revision == bindparam("named"),
)
_ANSWER = select(setpoints.c.accepted).where(_IS_SETPOINT)
_RECORD = update(setpoints).where(_IS_SETPOINT)


def acknowledge(connection: Connection, round_id: int, name: str, answer: Acknowledgement) -> None:
    """A participant may take back its acceptance, as after an outage, but not its rejection."""
    round_ = records.find(connection, round_id, lock=True)
    own = {"round_id": round_id, "who": name, "named": answer.revision}
    before = connection.execute(_ANSWER, own).first()
    if before is None:
        detail = f"You have no setpoint of revision {answer.revision} in round {round_id}: read your inbox."
        raise Refusal(404, "no-setpoint", detail)
    if before.accepted == answer.accepted:
        return
    if before.accepted is False:
        raise Refusal(409, "already-rejected", "You rejected this setpoint: answer its next revision.")
    moment = now()
    connection.execute(
        _RECORD,
        own | {"accepted": answer.accepted, "acknowledged_at": moment, "pending": False, "push_at": None},
    )
    action = "accepted" if answer.accepted else "rejected"
    audit.record(connection, "participant", action, round_id, name, revision=answer.revision)
    if answer.revision != round_.revision:
        return
    if before.accepted is None:
        records.change(connection, round_id, unacknowledged=round_.unacknowledged - 1)
        if round_.unacknowledged == 1:
            notify(connection, Topic.PROGRESS)
    in_force = round_.status in (*DISPATCHED, "clearing") and moment < round_.ends_at
    # One that cannot even keep its fallback leaves nothing better to assume: that is for people to settle.
    if not answer.accepted and in_force and not records.entry(connection, round_id, name).held:
        records.change_entry(connection, round_id, name, held="rejected")
        gate.hold_suspended(connection, round_id)
        gate.clear_again(connection, round_id)
