"""The services inside one of the processes that `run` starts. Each method is an order from the parent.

The coordinator is imported on first use, because most of these processes hold only agents.
"""

import asyncio
import gc
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from tempfile import mkdtemp
from typing import TYPE_CHECKING

from pydantic import SecretStr

from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Model
from gridseam.offers.offer import AnyOffer
from gridseam.projection.effort import Effort
from gridseam_agent.fleet import Fleet, FleetMember
from gridseam_agent.records import RoundReport

if TYPE_CHECKING:
    from gridseam_coordinator.coordinator import Coordinator
    from gridseam_tier.feeders import Feeders

_NO_LIMIT = 1e9
_POLL_S = 0.02
_RETENTION_DAYS = 1 / 24  # a demo that is left serving must not fill the disk


@dataclass(frozen=True)
class Account:
    """What an agent tells its own operator after a round."""

    report: RoundReport
    offer: AnyOffer | None


class Host:
    def __init__(self, folder: Path, tasks: asyncio.TaskGroup) -> None:
        self._folder, self._tasks = folder, tasks
        self._open, self._stop = AsyncExitStack(), asyncio.Event()
        self._tiers: dict[str, Feeders] = {}
        self._fleets: dict[str, Fleet] = {}

    async def serve_coordinator(self, admin_token: str, resident: Mapping[str, Model], port: int) -> str:
        """Returns its URL, once its solver is loaded."""
        return (await self._serve(admin_token, port, models=resident))[1]

    async def serve_tier(self, name: str, admin_token: str, focus: Mapping[str, Sequence[Setpoint]]) -> str:
        """Start a middle tier's coordinator, and return its URL. Its agent joins like any other."""
        from gridseam_coordinator.relay import Relay
        from gridseam_tier.feeders import Feeders

        coordinator, url = await self._serve(admin_token, 0, relay=True)
        self._tiers[name] = Feeders(Relay(coordinator), focus)
        return url

    async def prepare_agents(self) -> None:
        import_module("gridseam_agent.api.embedded")
        gc.freeze()

    async def join(self, url: str, members: Sequence[FleetMember], effort: Effort) -> dict[str, str]:
        """Start agents of the coordinator at `url`, and return the addresses to push to."""
        members = [replace(member, tier=self._tiers.get(member.name)) for member in members]
        fleet = Fleet(url, members, effort=effort, carry_state=False)
        await self._open.enter_async_context(fleet)
        await fleet.ready()
        self._fleets |= {member.name: fleet for member in members}
        return {member.name: fleet.callback_url(member.name) for member in members}

    async def replace_models(self, models: Mapping[str, Model]) -> None:
        for name, model in models.items():
            self._fleets[name].replace_model(name, model)

    async def accounts(self, round_id: int) -> dict[str, Account]:
        for fleet in set(self._fleets.values()):
            await fleet.settle()
        return {
            name: Account(report, fleet.offer(name, round_id))
            for name, fleet in self._fleets.items()
            if (report := fleet.report(name, round_id))
        }

    async def close(self) -> None:
        await self._open.aclose()
        self._stop.set()

    async def _serve(
        self, admin_token: str, port: int, *, models: Mapping[str, Model] | None = None, relay: bool = False
    ) -> "tuple[Coordinator, str]":
        from gridseam_coordinator.app import create_app
        from gridseam_coordinator.coordinator import Coordinator
        from gridseam_coordinator.settings import Settings
        from gridseam_serving import server

        settings = Settings(
            port=port,
            database=f"sqlite:///{Path(mkdtemp(dir=self._folder)) / 'rounds.db'}",
            admin_token=SecretStr(admin_token),
            solver_timeout_s=_NO_LIMIT,
            requests_per_s=_NO_LIMIT,
            lease_s=600,
            retention_days=_RETENTION_DAYS,
        )
        sock = server.listen(settings)
        url = "http://{}:{}".format(*sock.getsockname())
        coordinator = Coordinator(settings, models=models, relay=relay)
        self._tasks.create_task(
            server.run(create_app(coordinator), settings, coordinator.stop, sock, stop=self._stop)
        )
        while not coordinator.ready:
            await asyncio.sleep(_POLL_S)
        return coordinator, url
