"""What concerns one participant now."""

from datetime import datetime
from typing import get_args

from sqlalchemy import Connection, bindparam, case, select

from gridseam.core.consent import Form
from gridseam.core.network import Boundary
from gridseam.protocol.exchange import Answer, Call, Fallback, Inbox, Instruction, RoundState
from gridseam.protocol.submission import Submission
from gridseam_coordinator.rounds import calendar, records
from gridseam_coordinator.rounds.focus import FOCUS
from gridseam_coordinator.store.database import once
from gridseam_coordinator.store.schema import entries, members, rounds, setpoints, tokens
from gridseam_coordinator.store.state import cursor, now
from gridseam_coordinator.store.tokens import LIVE, Caller
from gridseam_serving.access import unauthorized
from gridseam_serving.problems import Refusal

_ROUNDS_SHOWN = 4

_PUBLIC = (column for column in rounds.c if column.name in RoundState.model_fields)
_ROUNDS = select(*_PUBLIC).order_by(rounds.c.id.desc()).limit(_ROUNDS_SHOWN)
_ANY_OPEN = select(rounds.c.id).where(rounds.c.status == "open").limit(1)
_READER = (
    select(members.c.name, members.c.position)
    .join(tokens)
    .where(tokens.c.digest == bindparam("digest"), LIVE)
)
_CALLS = (
    select(
        *rounds.c["id", "uid", "stage", "gate_at", "starts_at", "tolerance", "market"],
        *entries.c["boundary", "fallback_mw", "focus", "stage_uploads", "digest"],
    )
    .join_from(rounds, entries)
    .where(
        rounds.c.status == "open",
        rounds.c.gate_at > bindparam("now"),
        entries.c.participant == bindparam("who"),
        entries.c.called_stage == rounds.c.stage,
        entries.c.held.is_(None),
    )
)
_SETPOINTS = select(
    *setpoints.c["round", "revision", "message_id", "accepted", "stays"],
    case((setpoints.c.pending, setpoints.c.body)).label("body"),
).where(
    setpoints.c.participant == bindparam("who"),
    setpoints.c.pending.in_([True, False]),  # so that the index serves the next condition too
    setpoints.c.valid_until > bindparam("now"),
)
_FALLBACKS = select(*entries.c["round", "boundary", "fallback_mw"]).where(
    entries.c.round.in_(bindparam("ids")), entries.c.participant == bindparam("who")
)


def _starts(connection: Connection) -> dict[int, datetime]:
    return {row.id: row.starts_at for row in records.from_last_begun(connection, now())}


def _fallbacks(connection: Connection, name: str, called: set[int]) -> list[Fallback]:
    """An agent that has lost its store, or missed a call or a derating, learns them nowhere else."""
    starts = once(connection, _starts)
    rows = connection.execute(_FALLBACKS, {"ids": list(starts.keys() - called), "who": name})
    return [
        Fallback(round=at, starts_at=starts[at], boundary=Boundary.model_validate_json(text), fallback_mw=mw)
        for at, text, mw in sorted(rows, key=lambda row: (starts[row.round], row.round))
    ]


def _for_everyone(connection: Connection) -> tuple[str, list[RoundState], bool]:
    latest = [RoundState(**row) for row in connection.execute(_ROUNDS).mappings()]
    return cursor(connection), latest, connection.scalar(_ANY_OPEN) is not None


def read(connection: Connection, caller: Caller, relay: bool = False) -> Inbox:
    """A `relay` folds its offers into a tier's, where switches have no place."""
    moment = now()
    reader = connection.execute(_READER, {"digest": caller.token_digest, "now": moment}).first()
    if reader is None:  # the token was revoked while its long poll waited
        raise unauthorized()
    position, latest, any_open = once(connection, _for_everyone)
    own = {"who": reader.name, "now": moment}
    calls = [
        Call(
            id=f"call_{row.uid}_{row.stage}",
            round=row.id,
            stage=row.stage,
            gate_at=row.gate_at,
            starts_at=row.starts_at,
            boundary=Boundary.model_validate_json(row.boundary),
            fallback_mw=row.fallback_mw,
            focus=FOCUS.validate_json(row.focus),
            tolerance=row.tolerance,
            market=row.market,
            submitted=row.digest if row.stage_uploads else None,
            forms=list(get_args(Form)),
            reads=[*Submission.model_fields, "outage_sets", "base", *["switches"] * (not relay)],
        )
        for row in sorted(connection.execute(_CALLS, own) if any_open else (), key=lambda row: row.id)
    ]
    sent = sorted(connection.execute(_SETPOINTS, own), key=lambda row: (row.round, row.revision))
    answered = {row.round: row for row in sent if row.accepted is not None}
    return Inbox(
        cursor=position,
        now=moment,
        participant=reader.name,
        rounds=[] if reader.position is None else latest,
        calls=calls,
        instructions=[Instruction.model_validate_json(row.body) for row in sent if row.body],
        answers=[
            Answer(
                id=row.message_id,
                round=row.round,
                revision=row.revision,
                accepted=row.accepted,
                stays=row.stays,
            )
            for row in answered.values()
        ],
        fallbacks=_fallbacks(connection, reader.name, {call.round for call in calls}),
        outages=once(connection, calendar.by_participant).get(reader.name, []),
    )


def instruction(connection: Connection, round_id: int, name: str, revision: int | None) -> Instruction:
    """The latest, unless a revision is named."""
    records.entry(connection, round_id, name)
    own = select(setpoints.c.body).where(setpoints.c.round == round_id, setpoints.c.participant == name)
    if revision is not None:
        own = own.where(setpoints.c.revision == revision)
    body = connection.scalar(own.order_by(setpoints.c.revision.desc()).limit(1))
    if body is None:
        status = records.find(connection, round_id).status
        raise Refusal(
            404, "no-setpoint", f"Round {round_id} is {status} and has no such setpoint: watch your inbox."
        )
    return Instruction.model_validate_json(body)
