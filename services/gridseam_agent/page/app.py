"""The routes of the operator's page."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, Request, Response

from gridseam.core.errors import GridseamError
from gridseam_agent.api import operator
from gridseam_agent.api.operator import Here, RoundNumber
from gridseam_agent.database import StoreError
from gridseam_agent.page.ahead import Ahead
from gridseam_agent.page.sessions import OperatorSessions
from gridseam_agent.page.view import round_values
from gridseam_agent.records import RoundReport
from gridseam_agent.service import AgentService
from gridseam_pages.listing import listing
from gridseam_pages.web.site import Site, unchanged, version_of
from gridseam_serving.problems import Refusal


async def _signed_in(request: Request) -> Site[str]:
    site: Site[str] = request.app.state.site
    await site.visitor(request)
    return site


Pages = Annotated[Site[str], Depends(_signed_in)]

router = APIRouter(dependencies=[Depends(_signed_in)])


def add_page(app: FastAPI, service: AgentService) -> None:
    site = Site("gridseam_agent.page", OperatorSessions(service), outages=(StoreError,))
    site.app.state.service = service
    site.app.include_router(router)
    site.mount(app)


@router.get("/")
async def latest_page(request: Request, site: Pages, service: Here) -> Response:
    """The newest round that has a setpoint or a problem, so that a new call does not empty the page."""

    def pick() -> RoundReport | None:
        reports = [report for key in service.store.rounds()[:3] if (report := service.store.report(*key))]
        return next(iter([each for each in reports if each.setpoints or each.error()] + reports), None)

    return await _page(request, site, service, await asyncio.to_thread(pick), looks_ahead=True)


@router.get("/rounds/{number}")
async def round_page(request: Request, site: Pages, service: Here, number: RoundNumber) -> Response:
    if report := await asyncio.to_thread(service.store.report, number):
        return await _page(request, site, service, report)
    raise Refusal(404, "not-found", f"Round {number} is not in this agent's store, or is no longer kept.")


@router.get("/rounds/{number}/offer.json")
async def offer_file(service: Here, number: RoundNumber) -> Response:
    response: Response = await operator.submission(service, number)
    response.headers["Content-Disposition"] = f'attachment; filename="offer-{number}.json"'
    return response


async def _page(
    request: Request,
    site: Site[str],
    service: AgentService,
    report: RoundReport | None,
    *,
    looks_ahead: bool = False,
) -> Response:
    context, query = service.agent.context, request.query_params
    status, position = await operator.status(service), await service.monitor.tracker.position()
    try:
        own = (
            await context.own_model(report.notice.boundary, report.starts_at, report.round)
            if report
            else None
        )
    except GridseamError:
        own = None
    kept = listing("rounds", service.store.rounds(), lambda key: str(key[0]), query)
    ahead = Ahead.of(service, status.now) if looks_ahead else None
    version = version_of(
        ahead and (ahead.outages, ahead.intervals[0].ends_at if len(ahead.intervals) > 1 else None),
        status.model_dump(exclude={"now", "heard_at", "clock_offset_s"}),
        position.model_dump(exclude={"at", "dispatch"}),
        report and (report.offers, [(each.applied_at, each.acknowledged) for each in report.setpoints]),
        (kept.rows, service.store.verdicts.entries(), own and own.version),
    )
    if same := unchanged(request, version):
        return same

    def render() -> Response:
        return site.page(
            request,
            "agent.html",
            version=version,
            now=status.now,
            status=status,
            position=position,
            report=report,
            kept=kept,
            ahead=ahead,
            earlier=[each for key in kept.rows if (each := service.store.report(*key))],
            is_tier=context.tier is not None,
            **(round_values(context, report, own, query) if report else {}),
        )

    return await asyncio.to_thread(render)
