"""One loopback server for the pushes of a fleet. It leaves the signals of its process alone."""

import asyncio
import socket
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from fastapi import Request, Response
from starlette.types import ASGIApp

from gridseam_agent.agent import Agent
from gridseam_agent.api.push import receive_push
from gridseam_serving.app import create_app
from gridseam_serving.problems import Refusal
from gridseam_serving.server import listen
from gridseam_serving.settings import ServerSettings
from gridseam_serving.tls import server_context


class _Guest(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield


@asynccontextmanager
async def serving_pushes(agents: Sequence[Agent]) -> AsyncIterator[str]:
    """Gives the server's URL. Agent n takes its pushes at /v1/push/n."""
    app = create_app("gridseam fleet", "Takes the setpoints of many agents.")

    @app.post("/v1/push/{position}", status_code=202, response_class=Response)
    async def push(position: int, request: Request) -> None:
        if not 0 <= position < len(agents):
            raise Refusal(404, "not-found", "No agent is at this address: check the callback address.")
        await receive_push(agents[position], request)

    settings, stop = ServerSettings(), asyncio.Event()
    with listen(settings) as sock:
        url = "http://{}:{}".format(*sock.getsockname())
        serving = asyncio.create_task(run_until(stop, app, settings, sock))
        try:
            yield url
        finally:
            stop.set()
            await serving


async def run_until(stop: asyncio.Event, app: ASGIApp, settings: ServerSettings, sock: socket.socket) -> None:
    tls = settings.tls_cert and server_context(settings.tls_cert, settings.tls_key, settings.tls_client_ca)
    config = uvicorn.Config(
        app,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=1,
        ssl_context_factory=(lambda _config, _default: tls) if tls else None,
    )
    server = _Guest(config)
    serving = asyncio.create_task(server.serve([sock]))
    try:
        await stop.wait()
    finally:
        server.should_exit = True
        await serving
