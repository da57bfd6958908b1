"""The coordinator as a web application."""

from fastapi import FastAPI

from gridseam_coordinator.api import admin, calendar, health, participant, shared
from gridseam_coordinator.console.app import add_console
from gridseam_coordinator.coordinator import Coordinator
from gridseam_coordinator.metrics import CountRequests
from gridseam_serving import app as serving
from gridseam_serving.shortcut import Shortcut
from gridseam_serving.unavailable import DATABASE_OUTAGES

_DESCRIPTION = (
    "Gathers one offer from each participant, clears them, and delivers setpoints. "
    "Power is in MW, exports are positive, prices are per MWh, and lists run over periods."
)


def create_app(coordinator: Coordinator) -> FastAPI:
    """The application runs the coordinator's background work, and closes it at shutdown."""
    app = serving.create_app(
        "gridseam coordinator", _DESCRIPTION, lambda _app: coordinator.running(), DATABASE_OUTAGES
    )
    app.state.coordinator = coordinator
    for routes in (participant, shared, admin, calendar, health):
        app.include_router(routes.router)
    add_console(app, coordinator)
    shortcut = Shortcut(app.build_middleware_stack(), participant.BUSIEST, DATABASE_OUTAGES)
    app.middleware_stack = CountRequests(shortcut, coordinator.metrics)
    return app
