"""The pages. Each answers a live update with 204 while nothing has changed."""

import asyncio
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from sqlalchemy import Connection

from gridseam.core.network import Name, Tie
from gridseam.protocol.admin import Member
from gridseam.protocol.exchange import RoundState
from gridseam_coordinator.api.access import RoundId, Service
from gridseam_coordinator.api.shared import read_settlement_csv
from gridseam_coordinator.console import outlook, views
from gridseam_coordinator.console.access import Visitor, require_admin, site_of
from gridseam_coordinator.console.plots import Plotter, commitment_plots, history_plot, switch_plots
from gridseam_coordinator.registry import members, outages
from gridseam_coordinator.store import documents
from gridseam_coordinator.store.state import now
from gridseam_pages.diagram.drawing import draw
from gridseam_pages.figures.offers import Viewpoint
from gridseam_pages.figures.schedules import TimeAxis, setpoint_plots
from gridseam_pages.listing import chosen, listing, whole_number
from gridseam_pages.web.sessions import new_secret
from gridseam_pages.web.site import unchanged
from gridseam_serving.problems import Refusal

router = APIRouter()

Before = Annotated[int | None, Query(ge=1, lt=2**31)]


@router.get("/")
async def console_overview(
    request: Request, visitor: Visitor, service: Service, before: Before = None
) -> Response:
    version, survey = await service.database.read(views.glance, visitor.participant)
    if same := unchanged(request, version):
        return same
    values = {"version": version, "survey": survey, "recent": views.RECENT, "before": before}
    values["outlook"] = ahead = await service.database.read(outlook.read, visitor.participant)
    if visitor.participant is not None:
        own = await service.database.read(views.own_rounds, visitor.participant, before)
        return await asyncio.to_thread(
            site_of(request).page, request, "own-rounds.html", rounds=own, **values
        )
    view = await service.database.read(
        views.overview, before, ahead.in_force.round.id if ahead.in_force else None
    )

    def render() -> Response:
        more: dict[str, object] = {
            "relay": service.relay,
            "gate_s": service.settings.gate_s,
            "ack_s": service.settings.ack_s,
            "key": new_secret(),
        }
        if view.latest:
            more |= _exchange(request, view.latest, service.relay)
        history = history_plot(view.rounds)
        return site_of(request).page(request, "overview.html", view=view, history=history, **values, **more)

    return await asyncio.to_thread(render)


@router.get("/rounds/{round_id}")
async def console_round(request: Request, visitor: Visitor, service: Service, round_id: RoundId) -> Response:
    if visitor.participant is not None:
        return await console_participant(request, visitor, service, round_id, visitor.participant)
    version, survey = await service.database.read(views.glance, visitor.participant, round_id)
    if same := unchanged(request, version):
        return same
    whole, query = await service.database.read(views.whole_round, round_id), request.query_params

    def render() -> Response:
        values = _exchange(request, whole, service.relay)
        period, timeline = _period(request, whole.round)
        ties, full = whole.exchange.ties(period), whole.exchange.full_feeders(period)
        standings = sorted(
            whole.standings, key=lambda each: (each.urgency, bool(each.parent), each.name not in full)
        )
        return site_of(request).page(
            request,
            "round.html",
            version=version,
            survey=survey,
            whole=whole,
            relay=service.relay,
            ties=listing("ties", ties, lambda line: _words(line.tie), query),
            people=listing(
                "participants", standings, lambda each: each.words + "\nfull" * (each.name in full), query
            ),
            full=full,
            switches=commitment_plots(whole.result, timeline),
            **values,
        )

    return await asyncio.to_thread(render)


@router.get("/rounds/{round_id}/participant")
async def console_participant(
    request: Request, visitor: Visitor, service: Service, round_id: RoundId, name: Name
) -> Response:
    """The name is in the query: in a path, a browser would resolve a name such as `..`."""
    if visitor.participant not in (None, name):
        raise Refusal(403, "forbidden", "A participant sees only its own part of a round.")
    version, survey = await service.database.read(views.glance, visitor.participant, round_id)
    if same := unchanged(request, version):
        return same
    own, query = await service.database.read(views.own_round, round_id, name), request.query_params
    period, timeline = _period(request, own.round)
    plotter: Plotter = request.app.state.plotter
    view = Viewpoint(period, (whole_number(query, "x"), whole_number(query, "y")))
    return await asyncio.to_thread(
        site_of(request).page,
        request,
        "participant.html",
        version=version,
        survey=survey,
        own=own,
        period=period,
        timeline=timeline,
        offer=await plotter.plots(own, view, visitor.participant),
        buses=listing("buses", list(own.setpoint.exports_mw if own.setpoint else ()), str, query),
        schedules=[
            *setpoint_plots(timeline, own.setpoint),
            *switch_plots(timeline, {name: own.setpoint and own.setpoint.switches}),
        ],
    )


@router.get("/rounds/{round_id}/settlement.csv")
async def console_settlement(visitor: Visitor, service: Service, round_id: RoundId) -> Response:
    return await read_settlement_csv(visitor, service, round_id)


@router.get("/network", dependencies=[Depends(require_admin)])
async def console_network(request: Request, service: Service) -> Response:
    (version, survey), query = await service.database.read(views.glance, None), request.query_params
    if same := unchanged(request, version):
        return same
    lines, limits, listed = await service.database.read(_network)
    return await asyncio.to_thread(
        site_of(request).page,
        request,
        "network.html",
        version=version,
        survey=survey,
        limits=limits,
        calendar=await service.database.read(outages.listing),
        feeders={member.name for member in listed if member.kind == "feeder"},
        suspended=[member.name for member in listed if member.suspended],
        lines=listing("ties", lines, lambda tie: _words(tie) + "\nderated" * (tie.name in limits), query),
        people=listing("participants", listed, lambda m: m.name + "\nsuspended" * m.suspended, query),
    )


def _network(connection: Connection) -> tuple[list[Tie], dict[str, float], list[Member]]:
    if not views.has_network(connection):
        return [], {}, []
    return (
        documents.agreed(connection).connections(),
        outages.deratings(connection),
        members.listing(connection),
    )


def _exchange(request: Request, whole: views.WholeRound, relay: bool) -> dict[str, object]:
    """In a middle tier's console, the resident area is the tier itself."""
    period, timeline = _period(request, whole.round)
    tiers = [area.name for area in whole.network.areas if relay and area.resident]
    return {
        "period": period,
        "timeline": timeline,
        "drawings": draw(whole.exchange, period, tiers),
    }


def _period(request: Request, round_: RoundState) -> tuple[int, TimeAxis]:
    """The one in force, unless the visitor has chosen another."""
    timeline = TimeAxis(round_.periods, round_.period_minutes, round_.starts_at)
    period = chosen(request.query_params, "period", round_.periods, timeline.period_at(now()))
    return period, replace(timeline, marked=period)


def _words(tie: Tie) -> str:
    return f"{tie.name}\n{tie.from_.area}\n{tie.to.area}"
