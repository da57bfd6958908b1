"""One loopback server for the pushes of a fleet. It leaves the signals of its process alone."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from fastapi import Request, Response

from gridseam_agent.agent import Agent
from gridseam_agent.api.push import receive_push
from gridseam_serving.app import create_app
from gridseam_serving.problems import Refusal
from gridseam_serving.server import listen, run
from gridseam_serving.settings import ServerSettings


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
        serving = asyncio.create_task(run(app, settings, sock=sock, stop=stop))
        try:
            yield url
        finally:
            stop.set()
            await serving
