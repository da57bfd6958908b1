"""Many agents in one process, each with its own token and connections. They keep nothing on disk."""

import asyncio
import ssl
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from typing import Self

from gridseam.core.consent import Consent
from gridseam.core.errors import InputError
from gridseam.models.base import Model
from gridseam.models.feeder import FeederModel
from gridseam.offers.offer import AnyOffer
from gridseam.projection.effort import Effort
from gridseam.protocol.limits import MAX_WAIT_S
from gridseam_agent.agent import Agent
from gridseam_agent.client import CoordinatorClient
from gridseam_agent.context import AgentContext, Event, Policy
from gridseam_agent.database import StoreFile
from gridseam_agent.inline_executor import InlineExecutor
from gridseam_agent.jobs import cancel
from gridseam_agent.offers import sent_offer
from gridseam_agent.records import RoundReport
from gridseam_agent.source import FixedSource
from gridseam_agent.store import Store
from gridseam_agent.tier import Tier
from gridseam_serving.sockets import allow_many_connections
from gridseam_serving.tls import client_context

_KEEP_ROUNDS = 4
_SMALL_BUSES = 200


@dataclass(frozen=True)
class FleetMember:
    name: str
    token: str
    model: Model
    tier: Tier | None = None
    consent: Consent = field(default_factory=Consent)


class Fleet:
    """Runs inside `async with`. With `listen`, one loopback port takes the pushes of all members.

    Projections and dispatches run on `executor`, which must be one of threads. By default they run one
    at a time.
    """

    def __init__(
        self,
        coordinator_url: str,
        members: Sequence[FleetMember],
        *,
        effort: Effort | None = None,
        executor: Executor | None = None,
        listen: bool = True,
        carry_state: bool = True,
        on_event: Callable[[str, Event], None] = lambda name, event: None,
    ) -> None:
        self._listen, self._url = listen, ""
        self._stack = AsyncExitStack()
        self._database, self._thread = StoreFile(), ThreadPoolExecutor(1)
        self._workers = executor or self._thread
        for_small = executor or InlineExecutor(self._thread)
        self._sources = {member.name: FixedSource(member.model) for member in members}
        self._positions = {member.name: position for position, member in enumerate(members)}
        policy = Policy(effort or Effort(), carry_state=carry_state, keep_rounds=_KEEP_ROUNDS)
        # Loading the system's authorities takes longer than a small round.
        secure = coordinator_url.startswith("https")
        tls = client_context() if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

        def agent_of(member: FleetMember) -> Agent:
            client = CoordinatorClient(coordinator_url, lambda: member.token, tls, MAX_WAIT_S)
            store, source = Store(self._database, member.name), self._sources[member.name]
            workers = for_small if _is_small(member.model) else self._workers
            own = replace(policy, consent=member.consent)
            return Agent(
                AgentContext(member.name, source, store, client, own, workers, workers, member.tier, on_event)
            )

        self._agents = [agent_of(member) for member in members]

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.callback(self._database.close)
            stack.callback(self._thread.shutdown, wait=False, cancel_futures=True)
            allow_many_connections()
            if self._listen:
                from gridseam_agent.api.embedded import serving_pushes

                self._url = await stack.enter_async_context(serving_pushes(self._agents))
            stack.push_async_callback(cancel, [asyncio.create_task(agent.run()) for agent in self._agents])
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *details: object) -> None:
        await self._stack.aclose()

    def callback_url(self, name: str) -> str:
        if not self._url:
            raise InputError("this fleet does not listen: pass listen=True, and enter it first")
        return f"{self._url}/v1/push/{self._positions[name]}"

    async def ready(self) -> None:
        """Wait until each member has reached the coordinator. Raises if one is refused."""
        for agent in self._agents:
            while not agent.connected:
                if agent.client_error and agent.client_error.status in (401, 403, 404):
                    raise InputError(f"{agent.context.name}: {agent.client_error}")
                await agent.news()

    async def settle(self) -> None:
        """Wait until nothing is in flight."""
        for agent in self._agents:
            await agent.context.jobs.settle()

    def report(self, name: str, round_id: int) -> RoundReport | None:
        return self._context(name).store.report(round_id)

    def offer(self, name: str, round_id: int) -> AnyOffer | None:
        """The last one of the round, as it was sent."""
        report = self.report(name, round_id)
        made = [sent for sent in report.offers if sent.digest] if report else []
        return sent_offer(self._context(name), made[-1]) if made else None

    def replace_model(self, name: str, model: Model) -> None:
        """From the next offer or setpoint on."""
        self._sources[name].replace(model)

    def _context(self, name: str) -> AgentContext:
        return self._agents[self._positions[name]].context


def _is_small(model: Model) -> bool:
    if not isinstance(model, FeederModel) or model.nonlinear():
        return False
    return len(model.grid.buses.number) <= _SMALL_BUSES
