"""Runs an agent and its HTTP interface until SIGTERM or Ctrl-C."""

import asyncio
from contextlib import closing
from pathlib import Path

from gridseam_agent.app import agent_app
from gridseam_agent.service import AgentService
from gridseam_agent.settings import Config
from gridseam_agent.tier import Tier
from gridseam_serving import server
from gridseam_serving.logs import configure_logs


async def serve(
    path: Path | None, tier: Tier | None = None, stop: asyncio.Event | None = None, **overrides: object
) -> None:
    """`overrides` win over the file and the environment. With `stop`, signals and logs are the caller's."""
    config = Config(path, **overrides)
    if stop is None:
        configure_logs(config.settings.log_level)
    with server.listen(config.settings) as sock, closing(AgentService(config, tier)) as service:
        working = asyncio.create_task(service.run())
        serving = asyncio.create_task(server.run(agent_app(service), config.settings, sock=sock, stop=stop))
        try:
            done, _ = await asyncio.wait((working, serving), return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
            await service.finish()
        finally:
            working.cancel()
            serving.cancel()
            await asyncio.gather(working, serving, return_exceptions=True)
