"""What an agent calls. Its token says who it is, so no route can be pointed at another's data."""

import asyncio
import gzip
from collections.abc import Awaitable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.routing import APIRoute

from gridseam.core.network import Boundary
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
from gridseam_coordinator.coordinator import Coordinator
from gridseam_coordinator.rounds import answers, inbox, submissions
from gridseam_coordinator.store.state import now
from gridseam_serving.bodies import Body, documented, json_body, read_body
from gridseam_serving.problems import Refusal

router = APIRouter(prefix="/v1", tags=["participant"])

# Large offers are parsed one at a time, which bounds the memory, and never make small ones queue.
_LARGE_BYTES, _TINY_BYTES = 256 * 1024, 4 * 1024
_large, _small = ThreadPoolExecutor(1, "vet-large"), ThreadPoolExecutor(2, "vet-small")


@router.get("/inbox", response_model=Inbox)
async def read_inbox(
    caller: Participant,
    service: Service,
    ailments: Ailments = (),
    after: Annotated[str | None, Query(max_length=100, description="The last inbox's cursor.")] = None,
    wait_s: WaitSeconds = 0,
    sent_at: SentAt = None,
    follows: Follows = (),
) -> Response:
    """Your calls and setpoints. With `after`, the answer waits for a change."""
    with service.polls.one_more(caller.name):
        said = sorted(set(follows) - {NOTHING}) if follows else None
        wait_s = service.contacts.hear_poll(caller.name, wait_s, ailments, sent_at, said)
        return Response(await service.waiting.inbox(caller, after, wait_s), media_type="application/json")


@router.post(
    "/rounds/{round_id}/submission",
    status_code=201,
    response_model=Receipt,
    responses={200: {"model": Receipt, "description": "This body was stored before."}},
    openapi_extra=documented(Submission),
)
async def submit(
    caller: Participant,
    service: Service,
    round_id: RoundId,
    request: Request,
    ailments: Ailments = (),
    base: warm.Base = None,
    digest: warm.WholeDigest = None,
) -> Response:
    """Post your offer, plain or gzipped. The same body again gets the same receipt."""
    with service.uploads.one_more(caller.name):
        boundary = await service.together.read(submissions.boundaries, round_id, caller.name)
        try:
            body = await read_body(
                request, MAX_WARM_BYTES if base else max_submission_bytes(boundary.periods)
            )
            received_at = now()
            if base or digest:
                body = await warm.whole(service.database, caller.name, body, base, digest)
            vetted = await _vet(service, body, boundary)
        except Refusal as refusal:
            if refusal.code not in ("timeout", "unknown-base"):
                await service.database.write(submissions.note_refusal, round_id, caller.name, refusal.code)
            raise
        arrival = submissions.Arrival(caller.name, vetted, received_at, ailments)
        receipt, new = await service.together.write(submissions.accept, round_id, arrival)
    return Response(receipt.model_dump_json(), 201 if new else 200, media_type="application/json")


def _vet(service: Coordinator, body: Body, boundary: Boundary) -> Awaitable[submissions.Vetted]:
    work = partial(submissions.vet, body, boundary)
    if len(body.text) <= _TINY_BYTES:
        return service.together.compute(work)
    return asyncio.get_running_loop().run_in_executor(
        _large if len(body.text) > _LARGE_BYTES else _small, work
    )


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
    await service.together.write(answers.acknowledge, round_id, answers.Given(caller.name, answer))


BUSIEST = [
    route
    for route in router.routes
    if isinstance(route, APIRoute) and route.endpoint in (read_inbox, submit, acknowledge)
]
"""What every agent calls in every round."""
