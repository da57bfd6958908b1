"""The page of a day's statement."""

import asyncio
from datetime import date, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query, Request, Response

from gridseam.protocol.admin import StatementLine
from gridseam_coordinator.api.access import FIRST_DAY, LAST_DAY, Day, Service
from gridseam_coordinator.api.shared import read_statement, read_statement_csv
from gridseam_coordinator.console import views
from gridseam_coordinator.console.access import Visitor, site_of
from gridseam_coordinator.registry import schedule
from gridseam_coordinator.store.state import now
from gridseam_pages.listing import listing
from gridseam_pages.web.site import unchanged

router = APIRouter()


@router.get("/statement")
async def console_statement(
    request: Request,
    visitor: Visitor,
    service: Service,
    day: Annotated[date | None, Query(ge=FIRST_DAY, le=LAST_DAY)] = None,
    by_period: bool = False,
) -> Response:
    version, survey = await service.database.read(views.glance, visitor.participant)
    if same := unchanged(request, version):
        return same
    zone = ZoneInfo(await service.database.read(schedule.zone))
    day = day or now().astimezone(zone).date()
    statement = await read_statement(visitor, service, day, zone.key, by_period)

    def clock(line: StatementLine) -> str:
        return f"{line.starts_at.astimezone(zone):%H:%M} to {line.ends_at.astimezone(zone):%H:%M %Z}"

    def words(line: StatementLine) -> str:
        return f"{clock(line)}\n{line.market}\n{line.name}\n{line.purpose}"

    return await asyncio.to_thread(
        site_of(request).page,
        request,
        "statement.html",
        version=version,
        survey=survey,
        statement=statement,
        by_period=by_period,
        clock=clock,
        lines=listing("lines", statement.lines, words, request.query_params),
        neighbours=[day + timedelta(days=days) for days in (-1, 1)],
    )


@router.get("/statement.csv")
async def console_statement_csv(
    visitor: Visitor, service: Service, day: Day, by_period: bool = False
) -> Response:
    return await read_statement_csv(visitor, service, day, None, by_period)
