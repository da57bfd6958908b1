"""What concerns a participant now.

An inbox is mostly JSON that the database holds already, or that is the same for everyone. So it is put
together from those texts, and nothing is parsed. The models still write each part that is not stored.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import to_json
from sqlalchemy import Connection, Text, bindparam, case, cast, select

from gridseam.core.consent import Form
from gridseam.core.network import Boundary
from gridseam.protocol.exchange import Answer, Call, Fallback, Inbox, Instruction, RoundState
from gridseam.protocol.submission import Submission
from gridseam_coordinator.rounds import calendar, records
from gridseam_coordinator.store.among import among
from gridseam_coordinator.store.schema import entries, members, rounds, setpoints, tokens
from gridseam_coordinator.store.state import AnyRow, cursor, now
from gridseam_coordinator.store.tokens import LIVE, Caller
from gridseam_serving.access import unauthorized
from gridseam_serving.problems import Refusal

_ROUNDS_SHOWN = 4
_BESIDE_BOUNDARY = {"security", "reserve", "cap"}

_PUBLIC = (column for column in rounds.c if column.name in RoundState.model_fields)
_ROUNDS = select(*_PUBLIC).order_by(rounds.c.id.desc()).limit(_ROUNDS_SHOWN)
_OPEN = select(*rounds.c["id", "uid", "stage", "gate_at", "starts_at", "tolerance", "market"]).where(
    rounds.c.status == "open", rounds.c.gate_at > bindparam("now")
)
_READERS = (
    select(tokens.c.digest, members.c.position).join(members).where(among(tokens.c.digest, "digests"), LIVE)
)
_ENTRIES = select(
    *entries.c["participant", "round", "boundary"],
    cast(entries.c.fallback_mw, Text),
    case((entries.c.held.is_(None), entries.c.called_stage)),
    case((among(entries.c.round, "open"), entries.c.focus)),
    case((entries.c.stage_uploads > 0, entries.c.digest)),
).where(among(entries.c.round, "ids"), among(entries.c.participant, "names"))
_SETPOINTS = select(
    *setpoints.c["participant", "round", "revision", "message_id", "accepted", "stays"],
    case((setpoints.c.pending, setpoints.c.body)),
).where(
    among(setpoints.c.participant, "names"),
    setpoints.c.pending.is_not(None),
    setpoints.c.valid_until > bindparam("now"),
)


def read(connection: Connection, relay: bool, callers: Sequence[Caller]) -> list[tuple[str, str] | Refusal]:
    """For each, the cursor and the JSON. A `relay` folds its offers into a tier's, which has no switches."""
    moment, names = now(), list({caller.name for caller in callers})
    digests = [caller.token_digest for caller in callers]
    positions = dict(connection.execute(_READERS, {"digests": digests, "now": moment}).all())
    position = cursor(connection)
    latest = [RoundState(**row) for row in connection.execute(_ROUNDS).mappings()]
    for_members, for_others = (
        _members(Inbox, cursor=position, now=moment, rounds=shown) for shown in (latest, [])
    )
    calls, fallbacks = _calls_and_fallbacks(connection, names, moment, relay)
    instructions, answers = _instructions_and_answers(connection, names, moment)
    outages = calendar.by_participant(connection, names)

    def text(name: str, is_member: bool) -> str:
        return (
            f'{{{for_members if is_member else for_others},"participant":{_json(name)},'
            f'"calls":[{",".join(calls[name])}],"instructions":[{",".join(instructions[name])}],'
            f'"answers":[{",".join(answers[name].values())}],"fallbacks":[{",".join(fallbacks[name])}],'
            f'"outages":{_json(outages.get(name, []))}}}'
        )

    return [
        (position, text(caller.name, positions[caller.token_digest] is not None))
        if caller.token_digest in positions
        else unauthorized()  # the token was revoked while its long poll waited
        for caller in callers
    ]


def _calls_and_fallbacks(
    connection: Connection, names: list[str], moment: datetime, relay: bool
) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
    """An agent that has lost its store, or missed a call or a derating, learns its fallbacks nowhere else."""
    open_ = {row.id: (row.stage, _call(row, relay)) for row in connection.execute(_OPEN, {"now": moment})}
    starts = {
        row.id: (order, _members(Fallback, round=row.id, starts_at=row.starts_at))
        for order, row in enumerate(records.from_last_begun(connection, moment))
    }
    wanted = {"ids": list(open_.keys() | starts.keys()), "open": list(open_), "names": names}
    calls, fallbacks = [], []
    rows: Sequence[Any] = connection.execute(_ENTRIES, wanted).all()
    for name, at, boundary, mw, stage, focus, digest in rows:
        own = _about(boundary) + ',"fallback_mw":' + mw.replace(" ", "")  # it is stored with spaces
        if at in open_ and open_[at][0] == stage:
            calls.append((at, name, f'{{{open_[at][1]},{own},"focus":{focus},"submitted":{_json(digest)}}}'))
        elif at in starts:
            fallbacks.append((starts[at][0], name, f"{{{starts[at][1]},{own}}}"))
    return _by_name(calls), _by_name(fallbacks)


def _call(row: AnyRow, relay: bool) -> str:
    return _members(
        Call,
        id=f"call_{row.uid}_{row.stage}",
        round=row.id,
        stage=row.stage,
        gate_at=row.gate_at,
        starts_at=row.starts_at,
        tolerance=row.tolerance,
        market=row.market,
        forms=list(get_args(Form)),
        reads=[*Submission.model_fields, "outage_sets", "base", *["switches"] * (not relay)],
    )


def _instructions_and_answers(
    connection: Connection, names: list[str], moment: datetime
) -> tuple[dict[str, list[str]], dict[str, dict[int, str]]]:
    instructions: dict[str, list[str]] = defaultdict(list)
    answers: dict[str, dict[int, str]] = defaultdict(dict)
    rows = connection.execute(_SETPOINTS, {"names": names, "now": moment}).all()
    for name, at, revision, message_id, accepted, stays, body in sorted(map(tuple, rows)):
        if body:
            instructions[name].append(body)
        if accepted is not None:
            answer = Answer(id=message_id, round=at, revision=revision, accepted=accepted, stays=stays)
            answers[name][at] = _json(answer)
    return instructions, answers


def _by_name(ranked: list[tuple[int, str, str]]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for _, name, text in sorted(ranked):
        found[name].append(text)
    return found


def _about(boundary: str) -> str:
    """A stored boundary as a message has it. Some of its terms travel beside it."""
    if '"security":' not in boundary and '"reserve":' not in boundary and '"cap":' not in boundary:
        return f'"boundary":{boundary}'
    whole = Fallback(
        round=0, starts_at=now(), boundary=Boundary.model_validate_json(boundary), fallback_mw={}
    )
    return whole.model_dump_json(include={"boundary", *_BESIDE_BOUNDARY})[1:-1]


def _members(model: type[BaseModel], **values: Any) -> str:
    """These keys of a message and its version, as JSON without the braces."""
    return model.model_construct(**values).model_dump_json(include={"version", *values})[1:-1]


def _json(value: object) -> str:
    return to_json(value).decode()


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
