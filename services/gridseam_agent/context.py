"""What the two halves of an agent, offers and setpoints, work with."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import TypeVar

from gridseam.core.consent import Consent
from gridseam.core.errors import GridseamError, InputError
from gridseam.core.memory import Memory
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.core.timeline import Span
from gridseam.grids.times import RoundTimes
from gridseam.projection.effort import Effort
from gridseam.protocol.exchange import Call, Fallback, Instruction
from gridseam_agent.client import CoordinatorClient
from gridseam_agent.clock import Clock
from gridseam_agent.database import StoreError
from gridseam_agent.jobs import AgentJobs
from gridseam_agent.records import Applied, SentOffer, Trouble
from gridseam_agent.source import RoundModel, Snapshot, Source
from gridseam_agent.start import start_of
from gridseam_agent.store import Store
from gridseam_agent.tier import Tier
from gridseam_agent.timeline import spans_around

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
    consent: Consent = field(default_factory=Consent)


@dataclass(frozen=True)
class AgreedFallback:
    """What a round says that the participant exports without a setpoint."""

    starts_at: datetime
    boundary: Boundary
    exports_mw: dict[int, float]

    @classmethod
    def of(cls, notice: Call | Fallback | Instruction) -> "AgreedFallback":
        starts_at = notice.valid_from if isinstance(notice, Instruction) else notice.starts_at
        exports = {bus: notice.fallback_mw.get(bus, 0.0) for bus in notice.boundary.buses}
        return cls(starts_at, notice.boundary, exports)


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
    pending: dict[str, Applied] = field(default_factory=dict)  # accepted, and followed once confirmed
    unconfirmed: dict[str, float] = field(default_factory=dict)  # since when each answer is on its way
    judged: dict[str, tuple[RoundModel, Setpoint]] = field(default_factory=dict)  # kept for the certificate
    answers: int = 0  # the acknowledgements that are no longer on their way
    restoring: set[str] = field(default_factory=set)  # the jobs that fetch setpoints in force
    memory: Memory = field(default_factory=Memory)  # of its network, from the last projection
    on_health: Callable[[], None] = lambda: None  # the faults, or the setpoints followed, may have changed

    def __post_init__(self) -> None:
        self.jobs = AgentJobs(self.clock, self.log_failure)
        self._heard: list[AgreedFallback] = []

    def learn_terms(self, notice: Call | Fallback | Instruction) -> None:
        """In memory, so that the fallback is known with a store that is empty or fails."""
        new, now = AgreedFallback.of(notice), self.clock.now()
        heard = sorted([*(t for t in self._heard if t.starts_at != new.starts_at), new], key=_start)
        self._heard = heard[max(sum(agreed.starts_at <= now for agreed in heard) - 1, 0) :]

    def fallback_at(self, now: datetime) -> AgreedFallback | None:
        """That of the last round that has begun, or else of the first to come."""
        found = []
        with suppress(StoreError):
            rounds = self.store.rounds()
            key = next((key for key in rounds if key[1] <= now), rounds[-1] if rounds else None)
            if report := key and self.store.report(*key):
                found.append(AgreedFallback.of(report.notice))
        found = sorted([*found, *self._heard], key=_start)
        return next(
            (agreed for agreed in reversed(found) if agreed.starts_at <= now), found[0] if found else None
        )

    def log_failure(self, error: Exception, job: str | None = None) -> None:
        self.log(logging.ERROR, "work failed", error, id=job, problem=Trouble.of(error).text)

    def log(self, level: int, message: str, cause: Exception | None = None, **fields: object) -> None:
        unexpected = None if isinstance(cause, GridseamError) else cause
        extra = {"participant": self.name} | {
            key: value for key, value in fields.items() if value is not None
        }
        _log.log(level, message, extra=extra, exc_info=unexpected)

    async def snapshot(self) -> Snapshot:
        return await run_on(self.dispatching, self.source.current)

    async def model_over(self, span: Span) -> Snapshot:
        """From fresh files, with its series and conditions as they are in these periods."""
        snapshot = await self.snapshot()
        if snapshot.for_round is None:
            return snapshot
        around = spans_around(self.store.verdicts, span.starts_at)
        times = RoundTimes(span.periods, span.period_minutes, span.starts_at, around)
        return Snapshot(await run_on(self.dispatching, partial(snapshot.for_round, times)), snapshot.version)

    async def own_model(
        self,
        boundary: Boundary,
        starts_at: datetime,
        number: int | None = None,
        *,
        at: datetime | None = None,
        switched: SentOffer | None = None,
        before: Applied | None = None,
    ) -> RoundModel:
        """The model for a round, as it stands now or stood `at` that moment: see `start_of`."""
        allowed = self.policy.boundary_buses
        if allowed is not None and (others := sorted(set(boundary.buses) - allowed)):
            raise InputError(
                f"the coordinator has ties at buses {others}, which are not in `boundary_buses`: "
                "add them there, or ask its admin to correct the network"
            )
        span = Span(starts_at, boundary.periods, boundary.period_minutes)
        snapshot, carry = await self.model_over(span), self.policy.carry_state
        start = start_of(
            self.store,
            snapshot.model,
            span,
            at or self.clock.now(),
            number=number,
            carry=carry,
            switched=switched,
            before=before,
        )
        model = await run_on(self.dispatching, partial(start.laid_on, snapshot.model, boundary))
        return RoundModel(model, snapshot.version, start)


def _start(agreed: AgreedFallback) -> datetime:
    return agreed.starts_at


async def run_on(executor: Executor, work: Callable[[], T]) -> T:
    return await asyncio.get_running_loop().run_in_executor(executor, work)
