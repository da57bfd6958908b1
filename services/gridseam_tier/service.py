"""Runs both halves of a middle tier on one loop, until SIGTERM or Ctrl-C."""

import asyncio
import signal
from pathlib import Path

from gridseam.core.errors import InputError
from gridseam_agent.serve import serve as serve_agent
from gridseam_agent.settings import Config
from gridseam_coordinator.app import create_app
from gridseam_coordinator.coordinator import Coordinator
from gridseam_coordinator.relay import Relay
from gridseam_coordinator.settings import Settings
from gridseam_serving import server
from gridseam_serving.logs import configure_logs
from gridseam_tier.feeders import Feeders


async def serve(agent_config: Path, settings: Settings) -> None:
    """`settings` are those of the coordinator that the feeders talk to."""
    config = Config(agent_config)
    if config.settings.kind != "area":
        raise InputError('a middle tier is an area with feeders under it: set kind = "area" in its config')
    if settings.resident:
        raise InputError("a tier's own grid is the [model] of its agent config: remove [resident]")
    if "database" not in settings.model_fields_set:
        # Not the coordinator's default, which the level above may be using from this very folder.
        config.state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        settings = settings.model_copy(update={"database": f"sqlite:///{config.state_dir / 'feeders.db'}"})
    configure_logs(settings.log_level)
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda _number, _frame: loop.call_soon_threadsafe(stop.set))

    with server.listen(settings) as sock:
        coordinator, agent_is_done = Coordinator(settings, relay=True), asyncio.Event()
        app = create_app(coordinator)
        below = asyncio.create_task(server.run(app, settings, coordinator.stop, sock, stop=agent_is_done))
        below.add_done_callback(lambda _task: stop.set())
        try:
            await serve_agent(agent_config, Feeders(Relay(coordinator)), stop)
        finally:
            # The agent goes first: a setpoint that it is passing down needs the relay.
            agent_is_done.set()
            await below
