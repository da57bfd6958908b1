"""What the two halves of an agent, offers and setpoints, work with."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

from gridseam.errors import GridseamError, InputError
from gridseam.network import Boundary
from gridseam.projection.effort import Effort
from gridseam_agent.client import CoordinatorClient
from gridseam_agent.clock import Clock
from gridseam_agent.records import Applied, SentOffer
from gridseam_agent.source import Snapshot, Source
from gridseam_agent.store import Store
from gridseam_agent.tier import Tier
from gridseam_agent.timeline import state_at

T = TypeVar("T")
Event = SentOffer | Applied

_log = logging.getLogger("gridseam_agent")


@dataclass(frozen=True)
class Policy:
    """The operator's choices."""

    effort: Effort = field(default_factory=Effort)
    boundary_buses: frozenset[int] | None = None  # None: wherever the coordinator says the ties are
    carry_state: bool = True
    keep_rounds: int = 48
    ac_check: bool = False


@dataclass
class AgentContext:
    name: str
    source: Source
    store: Store
    client: CoordinatorClient
    policy: Policy
    projecting: Executor
    dispatching: Executor  # apart, so that a setpoint never waits for the next round's projection
    tier: Tier | None = None
    on_event: Callable[[str, Event], None] = lambda name, event: None
    clock: Clock = field(default_factory=Clock)
    applying: asyncio.Lock = field(default_factory=asyncio.Lock)  # one setpoint at a time, in order

    def log(self, level: int, message: str, cause: Exception | None = None, **fields: object) -> None:
        unexpected = None if isinstance(cause, GridseamError) else cause
        extra = {"participant": self.name} | {
            key: value for key, value in fields.items() if value is not None
        }
        _log.log(level, message, extra=extra, exc_info=unexpected)

    async def own_model(self, boundary: Boundary, starts_at: datetime) -> Snapshot:
        """The model for a round, from fresh files and with the state at its start."""
        allowed = self.policy.boundary_buses
        if allowed is not None and (others := sorted(set(boundary.buses) - allowed)):
            raise InputError(
                f"the coordinator has ties at buses {others}, which are not in `boundary_buses`: "
                "add them there, or ask its admin to correct the network"
            )
        snapshot = await run_on(self.dispatching, self.source.current)
        return snapshot.with_state(state_at(self.store, starts_at)) if self.policy.carry_state else snapshot


async def run_on(executor: Executor, work: Callable[[], T]) -> T:
    return await asyncio.get_running_loop().run_in_executor(executor, work)
