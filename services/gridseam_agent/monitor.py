"""What an agent keeps an eye on by itself: its model, its store, its clock and its position."""

import asyncio
import logging
from contextlib import suppress

from gridseam.core.errors import InputError
from gridseam.protocol.exchange import Ailment
from gridseam_agent.agent import Agent
from gridseam_agent.clock import ClockReading
from gridseam_agent.context import run_on
from gridseam_agent.database import StoreError
from gridseam_agent.jobs import Work
from gridseam_agent.position import Position, Tracker
from gridseam_agent.steps import first_break
from gridseam_agent.timeline import in_force

_TICK_S = 0.5
_STORE_EVERY_S = 10.0


class Monitor:
    """Make it before the agent runs: it takes up the clock where the last run left it."""

    def __init__(self, agent: Agent, tick_s: float = _TICK_S) -> None:
        self._agent, self._context, self._tick_s = agent, agent.context, tick_s
        self.tracker = Tracker(agent.context)
        if last := agent.context.store.note("clock", ClockReading):
            agent.context.clock.resume(last)
        self._stored_s: float | None = None
        self._logged_setpoint: str | None = None
        self._logged_faults: set[Ailment] = set()

    async def run(self) -> None:
        """Until cancelled. Apart, so that a slow solve or file delays no other check."""
        async with asyncio.TaskGroup() as group:
            for check in (self._check_store, self._check_model, self._check_position, self._check_health):
                group.create_task(self._repeat(check))

    async def _repeat(self, check: Work) -> None:
        while True:
            try:
                await check()
            except StoreError:
                pass  # it shows as a fault
            except Exception as error:
                self._context.log_failure(error)
            await asyncio.sleep(self._tick_s)

    async def _check_store(self) -> None:
        store, clock = self._context.store, self._context.clock
        if store.problem:
            store.recover()
        store.verdicts.keep_at_hand(clock.now())
        is_due = self._stored_s is None or clock.steady() - self._stored_s >= _STORE_EVERY_S
        if is_due and (reading := clock.reading()):
            self._stored_s = clock.steady()
            store.set_note("clock", reading)
            store.check_room()

    async def _check_model(self) -> None:
        with suppress(InputError):  # the source has logged it
            await run_on(self._context.dispatching, self._context.source.current)
            await self._agent.review()
            self._agent.schedule_problem = await first_break(self._context)

    async def _check_position(self) -> None:
        context = self._context
        entry = in_force(context.store.verdicts.entries(), context.clock.now())
        current = entry.id if entry else None
        if current and current == self._logged_setpoint:
            return
        position = await self.tracker.position()
        problem = position.problem if position.problem and position.problem.kind == "infeasible" else None
        self._agent.fallback_problem = (
            f"The fallback cannot be delivered: {problem.text}" if problem else None
        )
        if current != self._logged_setpoint:
            self._log(position)
            self._logged_setpoint = current

    async def _check_health(self) -> None:
        faults = self._agent.faults()
        faults.pop("setpoint", None)  # comes and goes with each start and each lost poll
        for kind in faults.keys() - self._logged_faults:
            self._context.log(logging.ERROR, "ailing", ailment=kind, problem=faults[kind])
        for kind in self._logged_faults - faults.keys():
            self._context.log(logging.INFO, "recovered", ailment=kind)
        self._logged_faults = set(faults)
        self._context.on_health()

    def _log(self, position: Position) -> None:
        fields = position.model_dump(include={"round", "revision", "reason", "exports_mw"}, exclude_none=True)
        if position.mode == "setpoint":
            self._context.log(logging.INFO, "setpoint in force", **fields)
        elif position.problem:
            self._context.log(logging.ERROR, "falling back", problem=position.problem.text, **fields)
        else:
            self._context.log(logging.WARNING, "falling back", **fields)
