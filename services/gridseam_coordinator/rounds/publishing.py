"""A result and its setpoints, written in one transaction: there is never one without the other."""

import logging
import secrets
from collections.abc import Collection
from datetime import datetime, timedelta

from pydantic import Field
from sqlalchemy import Connection, delete, insert, select, update

from gridseam.core.network import Boundary, Record
from gridseam.core.records import is_empty
from gridseam.core.setpoint import Setpoint
from gridseam.core.timeline import Span
from gridseam.protocol.exchange import ACKNOWLEDGEMENT_KEYS, DISPATCHED, HoldCause, Instruction
from gridseam.protocol.rounds import Result, Round
from gridseam.protocol.submission import compress
from gridseam.round.plan import DayPlan
from gridseam.round.resident import Inheritance
from gridseam_coordinator.rounds import gate, records
from gridseam_coordinator.rounds.fallbacks import holds
from gridseam_coordinator.signals import Topic
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.database import notify
from gridseam_coordinator.store.schema import entries, members, results, rounds, setpoints
from gridseam_coordinator.store.state import AnyRow, announce, lock_state, now
from gridseam_serving.problems import Refusal

log = logging.getLogger(__name__)


class Inputs(Record):
    """What a result was cleared from, apart from its network and the resident models."""

    held: dict[str, HoldCause] = Field({})
    held_at: dict[str, Setpoint] = Field({}, description="Of those who are not held at their fallback.")
    equivalents: dict[str, str] = Field({}, description="Digests of the offers through which they conduct.")
    submissions: dict[str, str] = Field({}, description="Digests, by participant.")
    lower_bound: float | None = Field(None, description="The highest that any stage proved.")
    solved: bool = Field(False, description="False: no solver was asked, so there is nothing to replay.")
    certifying: list[str] = Field([], description="Whose forgone profit the certificate needs.")
    untouched: list[int] = Field([], description="The periods that keep the flows of the revision before.")
    past: int = Field(0, description="How many periods had ended.")
    baseline_mw: dict[str, list[float]] = Field({}, description="The flows to keep if no others cost less.")
    inherited: dict[str, Inheritance] = Field({}, description="By resident area.")
    plans: dict[str, DayPlan] = Field({}, description="What its resident areas leave to later rounds.")
    kept: dict[str, Setpoint] = Field({}, exclude_if=is_empty, description="Baselines whose awards stay.")
    initial_mw: dict[str, float] = Field({}, exclude_if=is_empty, description="On ties with a ramp limit.")
    around: list[Span] | None = Field(None, description="The rounds in force. Null: series go by number.")
    start: str = Field("", exclude_if=is_empty, description="The limits that bound the round before.")
    end: str = Field("", exclude_if=is_empty, description="Its own, for the next round to start from.")


def keep(
    connection: Connection, round_: AnyRow, result: Result, inputs: Inputs, models: str | None
) -> datetime:
    """Store a result. It takes the place of the round's best stage so far."""
    moment = now()
    connection.execute(delete(results).where(results.c.round == result.round, results.c.revision == 0))
    values: dict[str, object] = {"round": result.round, "revision": result.revision, "models": models}
    values |= {"network": round_.network, "issued_at": moment}
    stored = {"inputs": inputs.model_dump_json(), "body": compress(result.model_dump_json().encode())}
    connection.execute(insert(results), values | stored)
    return moment


def publish(
    connection: Connection,
    round_: AnyRow,
    result: Result,
    inputs: Inputs | None = None,
    models: str | None = None,
    actor: audit.Actor = "coordinator",
) -> None:
    """Make this the round's next revision. The state and the round must be locked.

    A result without setpoints withdraws those of the revision before.
    """
    result = result.model_copy(update={"round": round_.id, "revision": round_.revision + 1})
    inputs = inputs or Inputs(held=gate.held(connection, round_.id))
    issued_at = keep(connection, round_, result, inputs, models)
    ack_by = issued_at + timedelta(seconds=round_.ack_s) if round_.ack_s else None
    earlier = update(setpoints).where(setpoints.c.round == round_.id).values(pending=False, push_at=None)
    replaced = connection.execute(earlier).rowcount
    sent = 0
    if replaced or result.status in DISPATCHED:
        sent = _issue(connection, round_, result, inputs, issued_at, ack_by)
    figures = result.model_dump(include={"status", "revision", "cost", "lower_bound", "gap"})
    records.change(
        connection,
        round_.id,
        **figures,
        message=result.message,
        unacknowledged=sent,
        uncertified=len(inputs.certifying),
        ack_by=ack_by,
        epoch=round_.epoch + 1,
        leased_until=None,
    )
    audit.record(connection, actor, "result", round_.id, **figures, held=result.held)
    announce(connection)
    log.info("round decided", extra={"round": round_.id, "held": len(result.held)} | figures)


def let_stand(connection: Connection, round_: AnyRow, cause: str) -> None:
    """A change of some periods has no solution. Withdrawing would take all the other periods too."""
    standing = records.result(connection, round_.id)
    message = f"Revision {round_.revision} stands, as the round could not be cleared again. {cause}"
    records.change(
        connection,
        round_.id,
        status=standing.status,
        message=message,
        epoch=round_.epoch + 1,
        leased_until=None,
    )
    audit.record(connection, "coordinator", "revision-failed", round_.id, cause=cause)
    announce(connection)


def _issue(
    connection: Connection,
    round_: AnyRow,
    result: Result,
    inputs: Inputs,
    moment: datetime,
    ack_by: datetime | None,
) -> int:
    query = select(*entries.c["participant", "position", "boundary", "fallback_mw"], members.c.callback_url)
    query = query.join(members, members.c.name == entries.c.participant).where(entries.c.round == round_.id)
    first = select(results.c.issued_at).where(results.c.round == round_.id, results.c.revision == 1)
    first_issued_at, certifying, rows = connection.scalar(first), set(inputs.certifying), []
    # Not the round's own mark: after a restore, a revision's number may be given out a second time.
    mark = secrets.token_hex(8)
    for entry in connection.execute(query).all():
        name = entry.participant
        instruction = Instruction(
            id=f"setpoint_{mark}{entry.position:x}_{result.revision}",
            participant=name,
            round=round_.id,
            revision=result.revision,
            issued_at=moment,
            valid_from=round_.starts_at,
            valid_until=round_.ends_at,
            boundary=Boundary.model_validate_json(entry.boundary),
            fallback_mw=entry.fallback_mw,
            setpoint=result.setpoints[name] if result.status in DISPATCHED else None,
            held=result.held.get(name),
            cause=result.causes.get(name),
            ack_by=ack_by,
            first_issued_at=first_issued_at,
            limits=[each.as_seen_by(name) for each in result.limits if each.branch.participant == name],
            offered_cost=result.costs.get(name, 0.0) if name in certifying else None,
            reads=list(ACKNOWLEDGEMENT_KEYS),
            market=round_.market,
        )
        rows.append(
            {
                "round": round_.id,
                "participant": name,
                "revision": result.revision,
                "message_id": instruction.id,
                "valid_until": round_.ends_at,
                "pending": True,
                "push_at": moment if entry.callback_url else None,
                "push_attempts": 0,
                "body": instruction.model_dump_json(),
            }
        )
    if rows:
        connection.execute(insert(setpoints), rows)
    notify(connection, Topic.OUTBOX)
    return len(rows)


def cancel(connection: Connection, round_id: int) -> Round:
    """Stop a round. Setpoints that have gone out are withdrawn, and the earlier rounds hold again."""
    lock_state(connection)
    round_ = records.find(connection, round_id, lock=True)
    if round_.status == "cancelled":
        return records.summary(connection, round_id)
    if round_.status not in ("open", "clearing") and (
        round_.status not in DISPATCHED or round_.ends_at <= now()
    ):
        raise Refusal(
            409, "round-over", f"Round {round_id} is over ({round_.status}): nothing is left to cancel."
        )
    audit.record(connection, "admin", "round-cancelled", round_id)
    message = "Cancelled by the admin."
    if round_.revision:
        held = holds(gate.held(connection, round_id))
        result = Result(round=round_id, revision=0, status="cancelled", message=message, **held)
        publish(connection, round_, result, actor="admin")
    else:
        values = {"status": "cancelled", "message": message, "epoch": rounds.c.epoch + 1}
        connection.execute(update(rounds).where(rounds.c.id == round_id).values(values))
        announce(connection)
    return records.summary(connection, round_id)


def at_fallback(connection: Connection, round_: AnyRow, held: Collection[str]) -> dict[str, Setpoint]:
    """The setpoints of those who are held."""
    rows = connection.execute(
        select(*entries.c["participant", "fallback_mw"]).where(entries.c.round == round_.id)
    )
    return {
        name: Setpoint(exports_mw={bus: [mw] * round_.periods for bus, mw in fallback_mw.items()})
        for name, fallback_mw in rows
        if name in held
    }
