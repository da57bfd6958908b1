"""Taking a participant's offer, or its word that none will come."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, and_, bindparam, false, insert, null, select, update

from gridseam.clearing.check import check_offer
from gridseam.core.errors import InputError
from gridseam.core.network import Boundary
from gridseam.protocol import limits
from gridseam.protocol.exchange import Decline, Receipt
from gridseam.protocol.submission import Submission, compress, digest_of
from gridseam_coordinator.rounds import gate, records
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.among import among
from gridseam_coordinator.store.gathering import in_turns
from gridseam_coordinator.store.schema import entries, submissions
from gridseam_coordinator.store.state import AnyRow, now
from gridseam_serving.bodies import Body, parse
from gridseam_serving.problems import Refusal

_IS_SUBMISSION = and_(
    submissions.c.round == bindparam("round_id"),
    submissions.c.participant == bindparam("who"),
    submissions.c.digest == bindparam("named"),
)
_RECEIPT = select(*submissions.c["round", "stage", "digest", "received_at", "bytes"]).where(_IS_SUBMISSION)
_INSERT = insert(submissions)
_FACTS = ("stage", "digest", "form", "vertices", "steps", "exact", "body")


@dataclass(frozen=True)
class Vetted:
    """A submission that is fit to clear."""

    stage: int
    supersedes: str | None
    digest: str
    body: bytes
    wire_bytes: int
    form: str
    vertices: int
    steps: int | None
    exact: bool


class Arrival(NamedTuple):
    name: str
    vetted: Vetted
    received_at: datetime
    ailments: Sequence[str] = ()


_OF_THESE = (entries.c.round == bindparam("round_id"), among(entries.c.participant, "names"))
_BOUNDARIES = select(entries.c.participant, entries.c.boundary).where(*_OF_THESE)
_ENTRIES = select(
    *entries.c["participant", "called_stage", "held", "awaited", "uploads", "stage_uploads", "digest"]
).where(*_OF_THESE)
_COUNT_UPLOAD = (
    update(entries)
    .where(entries.c.round == bindparam("round_id"), entries.c.participant == bindparam("who"))
    .values(
        awaited=false(),
        declined=null(),
        uploads=entries.c.uploads + 1,
        stage_uploads=entries.c.stage_uploads + 1,
        upload_bytes=entries.c.upload_bytes + bindparam("sent"),
    )
)


def boundaries(connection: Connection, round_id: int, names: Sequence[str]) -> list[Boundary | Refusal]:
    found = dict(connection.execute(_BOUNDARIES, {"round_id": round_id, "names": list(names)}).all())
    return [
        Boundary.model_validate_json(found[name]) if name in found else records.no_part(round_id)
        for name in names
    ]


def vet(body: Body, boundary: Boundary) -> Vetted:
    """Refuse at the door whatever could spoil the round for the others."""
    submission = parse(Submission, body.text, boundary.periods)
    offer = submission.to_offer()
    try:
        check_offer(offer, boundary)
    except InputError as error:
        raise Refusal(422, "unusable-offer", f"The offer cannot be used: {error}") from None
    return Vetted(
        stage=submission.stage,
        supersedes=submission.supersedes,
        digest=digest_of(body.text),
        body=compress(body.text),
        wire_bytes=body.wire_bytes,
        form=offer.form,
        vertices=offer.vertex_count,
        steps=offer.step_count,
        exact=offer.exact,
    )


@in_turns
def accept(
    connection: Connection, round_id: int, arrivals: Sequence[Arrival]
) -> list[tuple[Receipt, bool] | Refusal]:
    """Each receipt, and whether the submission is new. The same body gets the same receipt, at any time."""
    round_ = records.find(connection, round_id, lock=True)
    rows = connection.execute(_ENTRIES, {"round_id": round_id, "names": [each.name for each in arrivals]})
    known = {row.participant: row for row in rows.all()}
    answers: list[tuple[Receipt, bool] | Refusal] = []
    new = []
    for each in arrivals:
        try:
            receipt, is_new = _receipt(connection, round_, known.get(each.name), each)
        except Refusal as refusal:
            answers.append(refusal.with_traceback(None))  # which would keep the bodies alive
        else:
            answers.append((receipt, is_new))
            new += [each] * is_new
    if new:
        _store(connection, round_id, new, known)
        gate.count_answer(connection, round_, *(known[each.name] for each in new))
    return answers


def _receipt(
    connection: Connection, round_: AnyRow, entry: "AnyRow | None", arrival: Arrival
) -> tuple[Receipt, bool]:
    name, vetted, received_at, _ = arrival
    if entry is None:
        raise records.no_part(round_.id)
    if entry.uploads:
        own = {"round_id": round_.id, "who": name, "named": vetted.digest}
        if known := connection.execute(_RECEIPT, own).first():
            return Receipt(**known._asdict()), False
    _check_open(round_, entry, received_at)
    _check_turn(round_, entry, vetted)
    facts = {"stage": vetted.stage, "digest": vetted.digest, "bytes": vetted.wire_bytes}
    return Receipt(round=round_.id, received_at=received_at, **facts), True


def _store(
    connection: Connection, round_id: int, new: Sequence[Arrival], known: Mapping[str, AnyRow]
) -> None:
    superseded, rows, changes = [], [], []
    for name, vetted, received_at, ailments in new:
        own = {"round_id": round_id, "who": name}
        if known[name].stage_uploads:
            superseded.append(own | {"named": known[name].digest, "body": None})
        rows.append(
            {"round": round_id, "participant": name, "received_at": received_at, "bytes": vetted.wire_bytes}
            | {key: getattr(vetted, key) for key in _FACTS}
        )
        changes.append(own | {"digest": vetted.digest, "ailments": ailments, "sent": vetted.wire_bytes})
    if superseded:
        connection.execute(update(submissions).where(_IS_SUBMISSION), superseded)
    connection.execute(_INSERT, rows)
    connection.execute(_COUNT_UPLOAD, changes)
    subjects = ((each.name, {"digest": each.vetted.digest, "stage": each.vetted.stage}) for each in new)
    audit.record_each(connection, "participant", "submitted", round_id, subjects)


def note_refusal(connection: Connection, round_id: int, name: str, code: str) -> None:
    """So that the result can say why the participant is held. It may still send a good offer."""
    round_, entry = records.find(connection, round_id, lock=True), records.entry(connection, round_id, name)
    if round_.status == "open" and not entry.refused:
        records.change_entry(connection, round_id, name, refused=True)
        audit.record(connection, "coordinator", "submission-refused", round_id, name, code=code)


def decline(
    connection: Connection, round_id: int, name: str, message: Decline, ailments: Sequence[str]
) -> None:
    round_, entry = records.find(connection, round_id, lock=True), records.entry(connection, round_id, name)
    if not entry.awaited and (entry.declined or entry.digest):
        return
    _check_open(round_, entry, now())
    records.change_entry(
        connection, round_id, name, awaited=False, declined=message.reason, ailments=ailments
    )
    audit.record(connection, "participant", "declined", round_id, name, reason=message.reason)
    gate.count_answer(connection, round_, entry)


def standing(connection: Connection, round_id: int, name: str) -> bytes:
    """The gzipped JSON of a participant's own submission."""
    digest = records.entry(connection, round_id, name).digest
    if digest is None:
        raise Refusal(404, "not-found", f"You have no submission in round {round_id}: post one first.")
    return body_of(connection, round_id, name, digest)


def body_of(connection: Connection, round_id: int, name: str, digest: str) -> bytes:
    query = select(submissions.c.body).where(_IS_SUBMISSION)
    body: bytes = connection.execute(query, {"round_id": round_id, "who": name, "named": digest}).scalar_one()
    return body


def _check_open(round_: AnyRow, entry: AnyRow, moment: datetime) -> None:
    if round_.status != "open" or moment >= round_.gate_at:
        state = "past its gate" if round_.status == "open" else round_.status
        detail = f"Round {round_.id} is {state} and takes no submission: wait for the next round."
        raise Refusal(409, "gate-closed", detail)
    if entry.held:
        detail = f"You are held in round {round_.id} ({entry.held}): wait for the next round."
        raise Refusal(409, "held", detail)


def _check_turn(round_: AnyRow, entry: AnyRow, vetted: Vetted) -> None:
    if not vetted.stage == round_.stage == entry.called_stage:
        detail = (
            f"Round {round_.id} does not call you for stage {vetted.stage}: answer the call in your inbox."
        )
        raise Refusal(409, "wrong-stage", detail)
    if entry.stage_uploads and vetted.supersedes != entry.digest:
        detail = "Another submission of yours stands: to replace it, give its digest as `supersedes`."
        raise Refusal(409, "must-supersede", detail, digest=entry.digest)
    if entry.stage_uploads >= limits.MAX_UPLOADS_PER_STAGE:
        detail = f"A stage takes {limits.MAX_UPLOADS_PER_STAGE} submissions from you: the last one stands."
        raise Refusal(409, "too-many-uploads", detail)
