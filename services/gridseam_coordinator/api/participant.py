"""What an agent calls. Its token says who it is, so no route can be pointed at another's data."""

import asyncio
import gzip
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from gridseam.protocol.exchange import Acknowledgement, Decline, Inbox, Instruction, Receipt
from gridseam.protocol.limits import MAX_WARM_BYTES, max_submission_bytes
from gridseam.protocol.submission import Submission
from gridseam.protocol.timeline import NOTHING
from gridseam_coordinator.api import warm
from gridseam_coordinator.api.access import (
    Ailments,
    Follows,
    Participant,
    Revision,
    RoundId,
    SentAt,
    Service,
    WaitSeconds,
)
from gridseam_coordinator.rounds import answers, inbox, submissions
from gridseam_coordinator.store.state import now
from gridseam_serving.bodies import documented, json_body, read_body
from gridseam_serving.problems import Refusal

router = APIRouter(prefix="/v1", tags=["participant"])

# Large offers are parsed one at a time, which bounds the memory, and never make small ones queue.
_LARGE_BYTES = 256 * 1024
_large, _small = ThreadPoolExecutor(1, "vet-large"), ThreadPoolExecutor(2, "vet-small")


@router.get("/inbox")
async def read_inbox(
    caller: Participant,
    service: Service,
    ailments: Ailments = (),
    after: Annotated[str | None, Query(max_length=100, description="The last inbox's cursor.")] = None,
    wait_s: WaitSeconds = 0,
    sent_at: SentAt = None,
    follows: Follows = (),
) -> Inbox:
    """Your calls and setpoints. With `after`, the answer waits for a change."""
    with service.polls.one_more(caller.name):
        said = sorted(set(follows) - {NOTHING}) if follows else None
        wait_s = service.contacts.hear_poll(caller.name, wait_s, ailments, sent_at, said)
        return await service.waiting.inbox(caller, after, wait_s)


@router.post(
    "/rounds/{round_id}/submission",
    status_code=201,
    responses={200: {"model": Receipt, "description": "This body was stored before."}},
    openapi_extra=documented(Submission),
)
async def submit(
    caller: Participant,
    service: Service,
    round_id: RoundId,
    request: Request,
    response: Response,
    ailments: Ailments = (),
    base: warm.Base = None,
    digest: warm.WholeDigest = None,
) -> Receipt:
    """Post your offer, plain or gzipped. The same body again gets the same receipt."""
    with service.uploads.one_more(caller.name):
        boundary = await service.database.read(submissions.boundary, round_id, caller.name)
        try:
            body = await read_body(
                request, MAX_WARM_BYTES if base else max_submission_bytes(boundary.periods)
            )
            received_at = now()
            if base or digest:
                body = await warm.whole(service.database, caller.name, body, base, digest)
            threads = _large if len(body.text) > _LARGE_BYTES else _small
            vetted = await asyncio.get_running_loop().run_in_executor(
                threads, submissions.vet, body, boundary
            )
        except Refusal as refusal:
            if refusal.code not in ("timeout", "unknown-base"):
                await service.database.write(submissions.note_refusal, round_id, caller.name, refusal.code)
            raise
        receipt, new = await service.database.write(
            submissions.accept, round_id, caller.name, vetted, received_at, ailments
        )
    response.status_code = 201 if new else 200
    return receipt


@router.get("/rounds/{round_id}/submission", response_model=Submission)
async def read_submission(caller: Participant, service: Service, round_id: RoundId) -> Response:
    """Your offer that stands, byte for byte."""
    body = await service.database.read(submissions.standing, round_id, caller.name)
    return Response(await asyncio.to_thread(gzip.decompress, body), media_type="application/json")


@router.post("/rounds/{round_id}/decline", status_code=204, openapi_extra=documented(Decline))
async def decline(
    caller: Participant,
    service: Service,
    round_id: RoundId,
    message: Annotated[Decline, json_body(Decline)],
    ailments: Ailments = (),
) -> None:
    """Say that no offer will come, so that the round need not wait for its gate."""
    await service.database.write(submissions.decline, round_id, caller.name, message, ailments)


@router.get("/rounds/{round_id}/setpoint")
async def read_setpoint(
    caller: Participant, service: Service, round_id: RoundId, revision: Revision = None
) -> Instruction:
    """Your setpoint of this round, answered or not."""
    return await service.database.read(inbox.instruction, round_id, caller.name, revision)


@router.post("/rounds/{round_id}/acknowledgement", status_code=204, openapi_extra=documented(Acknowledgement))
async def acknowledge(
    caller: Participant,
    service: Service,
    round_id: RoundId,
    answer: Annotated[Acknowledgement, json_body(Acknowledgement)],
) -> None:
    """Accept or reject your setpoint, after you have dispatched it."""
    await service.database.write(answers.acknowledge, round_id, caller.name, answer)
