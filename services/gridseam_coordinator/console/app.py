"""The console, put together."""

from fastapi import FastAPI

from gridseam_coordinator.console import actions, pages, statements
from gridseam_coordinator.console.plots import Plotter
from gridseam_coordinator.console.sessions import ConsoleSessions
from gridseam_coordinator.coordinator import Coordinator
from gridseam_pages.web.site import Site
from gridseam_serving.unavailable import DATABASE_OUTAGES


def add_console(service: FastAPI, coordinator: Coordinator) -> None:
    site = Site("gridseam_coordinator.console", ConsoleSessions(coordinator), DATABASE_OUTAGES)
    site.app.state.coordinator, site.app.state.plotter = coordinator, Plotter(coordinator.database)
    for routes in (pages, statements, actions):
        site.app.include_router(routes.router)
    site.mount(service)
