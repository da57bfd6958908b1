"""The routes of the operator's page."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, Request, Response

from gridseam.errors import GridseamError
from gridseam_agent.api import operator
from gridseam_agent.api.operator import Here, RoundNumber
from gridseam_agent.page.sessions import Sessions
from gridseam_agent.page.view import boundary_of, round_values
from gridseam_agent.records import RoundReport
from gridseam_agent.station import Station
from gridseam_agent.store import StoreError
from gridseam_pages.listing import listing
from gridseam_pages.web.site import Site, unchanged, version_of
from gridseam_serving.problems import Refusal


async def _signed_in(request: Request) -> Site[str]:
    site: Site[str] = request.app.state.site
    await site.visitor(request)
    return site


Pages = Annotated[Site[str], Depends(_signed_in)]

router = APIRouter(dependencies=[Depends(_signed_in)])


def add_page(service: FastAPI, station: Station) -> None:
    site = Site("gridseam_agent.page", Sessions(station), outages=(StoreError,))
    site.app.state.station = station
    site.app.include_router(router)
    site.mount(service)


@router.get("/")
async def latest_page(request: Request, site: Pages, station: Here) -> Response:
    """The newest round that has a setpoint or a problem, so that a new call does not empty the page."""

    def pick() -> RoundReport | None:
        reports = [report for key in station.store.rounds()[:3] if (report := station.store.report(*key))]
        return next(iter([each for each in reports if each.setpoints or each.error()] + reports), None)

    return await _page(request, site, station, await asyncio.to_thread(pick))


@router.get("/rounds/{number}")
async def round_page(request: Request, site: Pages, station: Here, number: RoundNumber) -> Response:
    if report := await asyncio.to_thread(station.store.report, number):
        return await _page(request, site, station, report)
    raise Refusal(404, "not-found", f"Round {number} is not in this agent's store, or is no longer kept.")


@router.get("/rounds/{number}/offer.json")
async def offer_file(station: Here, number: RoundNumber) -> Response:
    response: Response = await operator.submission(station, number)
    response.headers["Content-Disposition"] = f'attachment; filename="offer-{number}.json"'
    return response


async def _page(request: Request, site: Site[str], station: Station, report: RoundReport | None) -> Response:
    desk, query = station.agent.desk, request.query_params
    status, position = await operator.status(station), await station.keeper.position()
    try:
        own = await desk.own_model(boundary_of(report), report.starts_at) if report else None
    except GridseamError:
        own = None
    kept = listing("rounds", station.store.rounds(), lambda key: str(key[0]), query)
    version = version_of(
        status.model_dump(exclude={"now", "heard_at", "clock_offset_s"}),
        position.model_dump(exclude={"at", "dispatch"}),
        report and (report.offers, [(each.applied_at, each.acknowledged) for each in report.setpoints]),
        (kept.rows, station.store.entries(), own and own.basis),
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
            earlier=[each for key in kept.rows if (each := station.store.report(*key))],
            is_tier=desk.tier is not None,
            **(round_values(desk, report, own, query) if report else {}),
        )

    return await asyncio.to_thread(render)
