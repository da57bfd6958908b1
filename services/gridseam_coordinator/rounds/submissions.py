"""Taking a participant's offer, or its word that none will come."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, and_, bindparam, insert, select, update

from gridseam.clearing.check import check_offer
from gridseam.core.errors import InputError
from gridseam.core.network import Boundary
from gridseam.protocol import limits
from gridseam.protocol.exchange import Decline, Receipt
from gridseam.protocol.submission import Submission, compress, digest_of
from gridseam_coordinator.rounds import gate, records
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.schema import submissions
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


def boundary(connection: Connection, round_id: int, name: str) -> Boundary:
    return Boundary.model_validate_json(records.entry(connection, round_id, name).boundary)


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


def accept(
    connection: Connection,
    round_id: int,
    name: str,
    vetted: Vetted,
    received_at: datetime,
    ailments: Sequence[str],
) -> tuple[Receipt, bool]:
    """The receipt, and whether the submission is new. The same body gets the same receipt, at any time."""
    round_, entry = records.find(connection, round_id, lock=True), records.entry(connection, round_id, name)
    own = {"round_id": round_id, "who": name}
    if entry.uploads and (known := connection.execute(_RECEIPT, own | {"named": vetted.digest}).first()):
        return Receipt(**known._asdict()), False
    _check_open(round_, entry, received_at)
    _check_turn(round_, entry, vetted)
    if entry.stage_uploads:
        connection.execute(
            update(submissions).where(_IS_SUBMISSION), own | {"named": entry.digest, "body": None}
        )
    receipt = Receipt(
        round=round_id,
        stage=vetted.stage,
        digest=vetted.digest,
        received_at=received_at,
        bytes=vetted.wire_bytes,
    )
    facts = {key: getattr(vetted, key) for key in ("form", "vertices", "steps", "exact", "body")}
    connection.execute(_INSERT, receipt.model_dump(exclude={"version"}) | facts | {"participant": name})
    records.change_entry(
        connection,
        round_id,
        name,
        digest=vetted.digest,
        awaited=False,
        declined=None,
        ailments=ailments,
        uploads=entry.uploads + 1,
        stage_uploads=entry.stage_uploads + 1,
        upload_bytes=entry.upload_bytes + vetted.wire_bytes,
    )
    audit.record(
        connection, "participant", "submitted", round_id, name, digest=vetted.digest, stage=vetted.stage
    )
    gate.count_answer(connection, round_, entry)
    return receipt, True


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
