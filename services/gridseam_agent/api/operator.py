"""What the agent's own operator may read and change. Every route here needs the operator's token."""

import asyncio
import gzip
import hmac
from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from pydantic import Field

from gridseam.core.network import Record
from gridseam.protocol.exchange import Ailment, RoundState
from gridseam.protocol.limits import MAX_STAGES
from gridseam.protocol.submission import Submission
from gridseam_agent.conditions import Calendar, Conditions
from gridseam_agent.measured import Reported
from gridseam_agent.position import Position
from gridseam_agent.records import Applied, Judgement, Measurement, RoundReport
from gridseam_agent.schedule import Interval, as_csv, intervals
from gridseam_agent.service import AgentService
from gridseam_serving.access import bearer_token, unauthorized
from gridseam_serving.bodies import documented, json_body, parse, read_body
from gridseam_serving.problems import Refusal

MAX_CONDITIONS_BYTES = 32 * 1024**2


async def service_of(request: Request) -> AgentService:
    service: AgentService = request.app.state.service
    return service


Here = Annotated[AgentService, Depends(service_of)]
RoundNumber = Annotated[int, Path(ge=1, lt=2**63)]
Format = Annotated[Literal["json", "csv"] | None, Query(alias="format", description="Or use `Accept`.")]


async def operator(service: Here, token: Annotated[str, Depends(bearer_token)]) -> None:
    if not hmac.compare_digest(token, service.operator_token()):
        raise unauthorized()


router = APIRouter(tags=["operator"], dependencies=[Depends(operator)])


class Status(Record):
    name: str
    kind: Literal["area", "feeder"]
    now: datetime = Field(description="By the coordinator's clock.")
    coordinator: str
    connected: bool
    heard_at: datetime | None
    link_problem: str | None
    clock_offset_s: float = Field(description="The coordinator's clock less this host's.")
    model_problem: str | None = Field(description="Why the files, as they are now, are not in use.")
    ailments: dict[Ailment, str] = Field(description="What is wrong now. The coordinator hears the keys.")
    rounds: list[RoundState] = Field(description="As the coordinator last told them, newest first.")


class RoundSummary(Record):
    round: int
    starts_at: datetime
    uploads: int
    upload_bytes: int
    revision: int | None
    outcome: Judgement | None
    cost: float | None
    problem: str | None


class Verdict(Applied):
    sequence: int = Field(description="Pass the last one as `after` to read each verdict once.")


@router.get("/v1/status")
async def status(service: Here) -> Status:
    """The link to the coordinator, and the health of the model."""
    agent, settings = service.agent, service.config.settings
    await service.refresh()
    return Status(
        name=settings.name,
        kind=settings.kind,
        now=agent.context.clock.now(),
        coordinator=settings.coordinator,
        connected=agent.connected,
        heard_at=agent.heard_at,
        link_problem=str(agent.client_error) if agent.client_error else None,
        clock_offset_s=agent.context.clock.offset_s,
        model_problem=service.source.problem,
        ailments=agent.faults(),
        rounds=agent.inbox.rounds if agent.inbox else [],
    )


@router.get("/v1/dispatch", response_model=Position)
async def dispatch(service: Here, request: Request, form: Format = None) -> Any:
    """What to export and generate now: the setpoint in force, or else the fallback."""
    position = await service.monitor.tracker.position()
    if not _wants_csv(request, form):
        return position
    now = intervals(service.agent.context, position.at, position.at + timedelta(days=1))[0]
    at_fallback = {"units": position.units, "stores": position.stores} if now.mode == "fallback" else {}
    return _csv([now.model_copy(update=at_fallback)] if position.mode != "waiting" else [])


@router.get("/v1/schedule", response_model=list[Interval])
async def schedule(
    service: Here, request: Request, hours: Annotated[float, Query(gt=0, le=168)] = 24, form: Format = None
) -> Any:
    """What is in force from now on, interval by interval, with the round that each comes from."""
    now = service.agent.context.clock.now()
    found = intervals(service.agent.context, now, now + timedelta(hours=hours))
    return _csv(found) if _wants_csv(request, form) else found


@router.get("/v1/setpoints")
async def setpoints(
    service: Here,
    after: Annotated[int, Query(ge=0, lt=2**63)] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 20,
) -> list[Verdict]:
    """Each setpoint with its verdict and dispatch, in the order of applying."""
    found = service.store.verdicts.after(after, limit)
    return [Verdict(sequence=sequence, **dict(applied)) for sequence, applied in found]


@router.get("/v1/rounds")
async def rounds(service: Here, limit: Annotated[int, Query(ge=1, le=1000)] = 20) -> list[RoundSummary]:
    """The stored rounds, the latest start first."""
    reports = (service.store.report(*key) for key in service.store.rounds()[:limit])
    return await asyncio.to_thread(lambda: [_summary(report) for report in reports if report])


@router.get("/v1/rounds/{number}")
async def round_report(service: Here, number: RoundNumber) -> RoundReport:
    """The offers, setpoints and dispatch of one round."""
    if report := service.store.report(number):
        return report
    raise Refusal(404, "not-found", f"Round {number} is not in this agent's store: see /v1/rounds.")


@router.get("/v1/rounds/{number}/submission", response_model=Submission)
async def submission(
    service: Here, number: RoundNumber, stage: Annotated[int | None, Query(ge=1, le=MAX_STAGES)] = None
) -> Any:
    """Byte for byte the whole JSON of the last offer, in the round or in one stage of it."""
    for sent in reversed((await round_report(service, number)).offers):
        if stage in (None, sent.stage) and (body := service.store.upload(sent)):
            return Response(await asyncio.to_thread(gzip.decompress, body), media_type="application/json")
    raise Refusal(404, "not-found", f"No such offer was made: /v1/rounds/{number} says why.")


@router.post("/v1/rounds/{number}/recheck", status_code=202, response_class=Response)
async def recheck(service: Here, number: RoundNumber) -> None:
    """After an outage: replace the offer of an open round, or judge an accepted setpoint again."""
    if not service.agent.recheck(number):
        raise Refusal(
            409, "too-late", f"Round {number} is not open, and has no accepted setpoint that is still valid."
        )


@router.get("/v1/conditions", response_model_exclude_none=True)
async def conditions(service: Here) -> Conditions:
    """The loads, limits and outages that lie over the files."""
    return service.source.conditions


@router.put("/v1/conditions", openapi_extra=documented(Conditions), response_model_exclude_none=True)
async def set_conditions(
    service: Here, body: Annotated[Conditions, json_body(Conditions, MAX_CONDITIONS_BYTES)]
) -> Conditions:
    """Replace all conditions, and check the setpoints in force against them. `{}` clears them."""
    await service.lay(body)
    return body


@router.get("/v1/outages", response_model_exclude_none=True)
async def outages(service: Here) -> Calendar:
    """The calendar of the participant's own branches and units."""
    return service.source.calendar


@router.put("/v1/outages", openapi_extra=documented(Calendar), response_model_exclude_none=True)
async def set_outages(
    service: Here, body: Annotated[Calendar, json_body(Calendar, MAX_CONDITIONS_BYTES)]
) -> Calendar:
    """Replace the calendar, and check the setpoints in force against it. `{}` clears it."""
    await service.lay(body)
    return body


@router.put("/v1/state", openapi_extra=documented(Reported))
async def set_state(service: Here, request: Request) -> Measurement:
    """Measured outputs and stored energy, in place of the schedule's.

    With `Content-Type: text/csv`, the body is a table with the columns `name`, `output_mw` and `stored_mwh`.
    """
    body = (await read_body(request, MAX_CONDITIONS_BYTES)).text
    if "csv" in request.headers.get("content-type", "").lower():
        return await service.set_state(await asyncio.to_thread(Reported.from_csv, body))
    return await service.set_state(parse(Reported, body))


def _wants_csv(request: Request, form: str | None) -> bool:
    return form == "csv" or (form is None and request.headers.get("accept", "").startswith("text/csv"))


def _csv(found: list[Interval]) -> Response:
    return Response(as_csv(found), media_type="text/csv; charset=utf-8")


def _summary(report: RoundReport) -> RoundSummary:
    last, error = report.setpoints[-1] if report.setpoints else None, report.error()
    uploads = [sent for sent in report.offers if sent.digest and sent.delivered]
    return RoundSummary(
        round=report.round,
        starts_at=report.starts_at,
        uploads=len(uploads),
        upload_bytes=sum(sent.bytes for sent in uploads),
        revision=last.instruction.revision if last else None,
        outcome=last.outcome if last else None,
        cost=report.dispatch.cost if report.dispatch else None,
        problem=str(error) if error else None,
    )
