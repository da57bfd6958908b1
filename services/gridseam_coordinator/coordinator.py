"""One replica: its database, and the tasks that move rounds along. All state is in the database."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import TypeVar

from sqlalchemy import Connection

from gridseam.core.errors import InputError
from gridseam.models.base import Model
from gridseam.protocol.admin import Replay
from gridseam.protocol.rounds import OpenRound, Round
from gridseam_coordinator.balance import repairs
from gridseam_coordinator.delivery.pusher import Pusher
from gridseam_coordinator.metrics import Metrics
from gridseam_coordinator.registry import outages, schedule
from gridseam_coordinator.registry.contact import Contacts
from gridseam_coordinator.rounds import corrections, gate, opening, retention
from gridseam_coordinator.settings import Settings
from gridseam_coordinator.signals import Bell, Topic, repeat
from gridseam_coordinator.solving import claims
from gridseam_coordinator.solving.clearer import Clearer
from gridseam_coordinator.solving.job import Residents
from gridseam_coordinator.solving.process import SolverProcess
from gridseam_coordinator.solving.replay import replay
from gridseam_coordinator.store import tokens
from gridseam_coordinator.store.database import Database
from gridseam_coordinator.store.gathering import Gatherer
from gridseam_coordinator.store.state import now
from gridseam_coordinator.waiting import LongPolls
from gridseam_serving.access import AtOnce, RateLimiter
from gridseam_serving.problems import Refusal
from gridseam_serving.tls import client_context

log = logging.getLogger(__name__)

T = TypeVar("T")

_BURST_S = 10
_PRUNE_EVERY_S = 60.0
_MOVES_EVERY_S = 1.0
_REPAIRS_EVERY_S = 3.0
_MOST_REST, _LONGEST_REST_S = 50, 30.0
_PAUSE_S_PER_AGENT, _LONGEST_PAUSE_S = 1e-4, 0.1


class _AnyName(frozenset[str]):
    """A relay's resident area belongs to the program around it, whatever its name."""

    def __contains__(self, name: object) -> bool:
        return True


def _timed(connection: Connection, work: Callable[[Connection], T]) -> tuple[T, float]:
    began = time.thread_time()
    return work(connection), time.thread_time() - began


class Coordinator:
    def __init__(
        self,
        settings: Settings,
        folder: Path = Path(),
        *,
        models: Mapping[str, Model] | None = None,
        relay: bool = False,
    ) -> None:
        """Open the database. Resident models come from `models`, or from the settings' files under `folder`.

        A `relay` gathers offers and delivers setpoints, and leaves the deciding to a `Relay`.
        """
        self.settings, self.relay = settings, relay
        self._sources = Residents(settings.resident, folder.absolute(), models or {})
        self.residents = _AnyName() if relay else frozenset((*settings.resident, *(models or ())))
        for name, spec in settings.resident.items():
            try:
                spec.load(folder, "area")
            except InputError as error:
                raise InputError(f"resident {name!r}: {error}") from None
        tls = client_context(settings.push_ca, settings.push_cert, settings.push_key)
        rate = settings.requests_per_s
        self.participant_rate = RateLimiter(rate, max(1, _BURST_S * rate))
        self.admin_rate = RateLimiter(10 * rate, max(1, 10 * _BURST_S * rate))
        self.stranger_rate = RateLimiter(rate, max(1, _BURST_S * rate))
        self.polls, self.uploads = AtOnce(32, "long polls"), AtOnce(3, "uploads")
        self.metrics = Metrics()
        self.database = Database(settings.database)
        self.contacts, self.together = Contacts(self.database), Gatherer(self.database, self._pause_s)
        self.waiting = LongPolls(self.database, self.together, relay)
        self._pusher = Pusher(
            self.database, tls, settings.allow_plain_http, settings.lease_s, self.metrics.pushes
        )
        self._solver = SolverProcess(self._sources, settings.solver_timeout_s)
        self._replaying = asyncio.Lock()
        try:
            self._prepare_database()
        except BaseException:
            self.database.close()
            raise

    def _prepare_database(self) -> None:
        database, configured = self.database, self.settings.admin_token
        file = (
            (database.file or Path(database.url.database or "gridseam"))
            .with_suffix(".admin-token")
            .absolute()
        )
        token = configured.get_secret_value() if configured else None
        if database.write_now(tokens.ensure_admin, token, file):
            log.warning(
                "admin token generated: `gridseam admin` reads it from this file", extra={"file": file}
            )
        elif not configured:
            log.info("admin token unchanged: if it is lost, set GRIDSEAM_ADMIN_TOKEN", extra={"file": file})
        if database.file:
            database.write_now(claims.release_all)
        database.write_now(corrections.renew_deadlines)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Work in the background, and close everything at the end."""
        bells = self.database.bells
        loops = [
            repeat(self.waiting.watch, bells[Topic.INBOXES]),
            repeat(self._keep_time, Bell()),
            repeat(self._store_contacts, Bell()),
            repeat(self._pusher.step, bells[Topic.OUTBOX]),
        ]
        if not self.relay:
            clearer = Clearer(self.database, self._solver, self.settings.lease_s, self.metrics)
            loops.append(repeat(clearer.step, bells[Topic.CLEARING]))
            loops.append(repeat(self._follow_moves, Bell(), _MOVES_EVERY_S))
            loops.append(repeat(self._repair, Bell(), _REPAIRS_EVERY_S))
        if days := self.settings.retention_days:
            every_s = min(_PRUNE_EVERY_S, max(1.0, days * 86400))
            loops.append(repeat(lambda: self.database.write(retention.prune, days), Bell(), every_s))
        tasks = [asyncio.create_task(loop) for loop in loops]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            await self._pusher.close()
            await self._solver.close()
            await asyncio.to_thread(self.database.close)

    def stop(self) -> None:
        """The first step of a shutdown: no longer ready, and every long poll is answered."""
        self.waiting.stop()

    @property
    def ready(self) -> bool:
        return not self.waiting.stopping and (self.relay or self._solver.has_started)

    async def identify(self, token: str, address: str | None = None) -> tokens.Caller:
        """The holder of a token, with this request counted against its rate. `address` is the client's."""
        try:
            caller = await self.together.read(tokens.identify, None, tokens.hash_token(token))
        except Refusal:
            self.stranger_rate.check(address)
            raise
        (self.participant_rate if caller.participant else self.admin_rate).check(caller.participant)
        if caller.participant:
            self.contacts.hear(caller.participant)
        return caller

    async def open_round(self, request: OpenRound) -> Round:
        request = request.model_copy(update={"ack_s": request.ack_s or self.settings.ack_s})
        return await self.database.write(opening.open_round, request, self.residents, self.settings.gate_s)

    async def replay(self, round_id: int, revision: int | None = None) -> Replay:
        """On a solver of its own, so that no live round waits for it."""
        async with self._replaying:
            solver = SolverProcess(self._sources, self.settings.solver_timeout_s)
            try:
                return await replay(self.database, solver, round_id, revision)
            finally:
                await solver.close()

    def _pause_s(self) -> float:
        """Between batches. A few agents never wait, and thousands wait a little so that batches fill."""
        return min(_PAUSE_S_PER_AGENT * self.contacts.count, _LONGEST_PAUSE_S)

    async def _store_contacts(self) -> None:
        await self.contacts.store()
        await asyncio.sleep(10 * self._pause_s())

    async def _keep_time(self) -> None:
        for round_id, gate_at, ack_by in await self.database.read(gate.deadlines):
            if gate_at is not None and gate_at <= now():
                await self.database.write(gate.close_if_overdue, round_id)
            if ack_by is not None and ack_by <= now():
                await self.database.write(corrections.hold_silent, round_id)
        if await self.database.read(outages.any_passed):
            await self.database.write(outages.close_passed)
        due = await self.database.read(schedule.next_opening)
        if due is not None and due <= now():
            await self.database.write(schedule.open_due, self.residents, self.settings.ack_s)

    async def _follow_moves(self) -> None:
        moved, cpu_s = await self.database.read(_timed, corrections.moved)
        for round_id in moved:
            await self.database.write(corrections.follow_move, round_id)
        await self._rest(cpu_s)

    async def _repair(self) -> None:
        are_needed, cpu_s = await self.database.read(_timed, repairs.are_needed)
        if are_needed:
            settings = self.settings
            await self.database.write(repairs.open_rounds, self.residents, settings.gate_s, settings.ack_s)
        await self._rest(cpu_s)

    async def _rest(self, cpu_s: float) -> None:
        """After a look at everyone's records. With thousands of agents, those must stay a small share."""
        await asyncio.sleep(min(cpu_s * min(self.contacts.count // 20, _MOST_REST), _LONGEST_REST_S))
