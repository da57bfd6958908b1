"""One participant's loop: watch the inbox, and start whatever work it shows to be undone."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime
from functools import partial

from gridseam.protocol.exchange import DISPATCHED, UNDECIDED, Call, Inbox, Instruction
from gridseam_agent import offers, setpoints
from gridseam_agent.client import CoordinatorError, pauses
from gridseam_agent.context import AgentContext, run_on
from gridseam_agent.records import Trouble
from gridseam_agent.tier import Tier

# Of the time to the gate: how long an offer may wait for the round before it to fix its starting state.
_WAITING_SHARE = 0.3
_CLOCK_WARNING_S = 30
_MIN_POLL_S = 0.2


class Agent:
    def __init__(self, context: AgentContext) -> None:
        self.context = context
        self.inbox: Inbox | None = None
        self.client_error: CoordinatorError | None = None
        self.heard_at: datetime | None = None
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._news = asyncio.Event()

    @property
    def connected(self) -> bool:
        return self.inbox is not None and self.client_error is None

    async def run(self) -> None:
        """Until cancelled. The store holds all that a later run needs in order to go on."""
        following = [asyncio.create_task(self._follow(self.context.tier))] if self.context.tier else []
        try:
            while True:
                await self._poll()
        finally:
            tasks = [*following, *self._tasks.values()]
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self.context.client.close()

    async def news(self) -> None:
        """Wait for the end of the next poll, good or bad."""
        await self._news.wait()

    async def settle(self, seconds: float | None = None) -> None:
        """Wait until nothing is in flight."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._tasks:
                    await asyncio.wait(list(self._tasks.values()))

    def take(self, instruction: Instruction) -> None:
        """From the inbox or from a push, any number of times."""
        self._start(
            instruction.id, instruction.valid_until, lambda: setpoints.take(self.context, instruction)
        )

    def recheck(self, round_id: int) -> bool:
        """Offer again, or judge the setpoint again, with the model as it is now. False if it is too late."""
        clock = self.context.clock
        for call in self.inbox.calls if self.inbox else []:
            if call.round == round_id and clock.seconds_until(call.gate_at) > 0:
                self._start(call.id, call.gate_at, partial(self._answer, call, renew=True), queue=True)
                return True
        return self._judge_again(round_id)

    def _judge_again(self, round_id: int) -> bool:
        report = self.context.store.report(round_id)
        if not report or not report.setpoints or report.setpoints[-1].outcome != "accepted":
            return False
        given = report.setpoints[-1].instruction
        if self.context.clock.seconds_until(given.valid_until) <= 0:
            return False
        self._start(
            f"again {time.monotonic()}",
            given.valid_until,
            lambda: setpoints.take(self.context, given, again=True),
        )
        return True

    async def _follow(self, tier: Tier) -> None:
        while True:
            try:
                self._judge_again(await tier.changed())
            except Exception as error:
                self.context.log(logging.ERROR, "work failed", error, problem=Trouble.of(error).text)
                await asyncio.sleep(1)

    async def _poll(self) -> None:
        for pause in pauses():
            asked_s, after = time.time(), self.inbox.cursor if self.inbox and self.connected else None
            try:
                inbox = await self.context.client.inbox(after)
                self._check(inbox, asked_s)
                self._act(inbox)
            except Exception as failure:
                error = (
                    failure
                    if isinstance(failure, CoordinatorError)
                    else CoordinatorError(Trouble.of(failure).text)
                )
                if str(error) != str(self.client_error):
                    self.context.log(logging.WARNING, "coordinator lost", failure, problem=str(error))
                self.client_error = error
                self._announce()
                await asyncio.sleep(pause + error.retry_after_s)
            else:
                self._announce()
                if inbox.cursor == after:  # a coordinator that is stopping answers at once
                    await asyncio.sleep(_MIN_POLL_S - (time.time() - asked_s))
                return

    def _check(self, inbox: Inbox, asked_s: float) -> None:
        context = self.context
        if inbox.participant != context.name:
            raise CoordinatorError(
                f"the token is that of {inbox.participant!r}, and this agent is {context.name!r}: "
                "correct `name` or `token`",
                403,
            )
        before_s = context.clock.offset_s
        context.clock.observe(inbox.now, asked_s, time.time())
        if abs(context.clock.offset_s) > _CLOCK_WARNING_S >= abs(before_s):
            context.log(
                logging.WARNING, "clock differs from the coordinator's", seconds=context.clock.offset_s
            )

    def _act(self, inbox: Inbox) -> None:
        first = self.inbox is None
        if not self.connected:
            self.context.log(logging.INFO, "coordinator reached", url=self.context.client.url)
        self.inbox, self.client_error, self.heard_at = inbox, None, self.context.clock.now()
        # Setpoints go first: they fix the state that the next offer starts from.
        for instruction in inbox.instructions:
            self.take(instruction)
        for call in inbox.calls:
            self._call(call)
        if self.context.tier:
            self._abandon(self.context.tier, inbox)
        if first:
            self._resume(inbox)
        if inbox.calls or inbox.instructions:
            self.context.store.prune(self.context.policy.keep_rounds, self.context.clock.now())

    def _abandon(self, tier: Tier, inbox: Inbox) -> None:
        instructed = {(entry.round, entry.starts) for entry in self.context.store.entries()}
        instructed |= {(given.round, given.valid_from) for given in inbox.instructions}
        for state in inbox.rounds:
            if state.status not in UNDECIDED + DISPATCHED and (state.id, state.starts_at) not in instructed:
                self._start(f"abandon {state.id}", state.ends_at, partial(tier.abandon, state))

    def _resume(self, inbox: Inbox) -> None:
        """Ask again for the confirmations that a crash may have swallowed."""
        for state in inbox.rounds:
            if report := self.context.store.report(state.id, state.starts_at):
                for sent in report.offers[-1:]:
                    if sent.digest and not sent.delivered:
                        self._call(sent.call)
                for applied in report.setpoints[-1:]:
                    if not applied.acknowledged:
                        self.take(applied.instruction)

    def _call(self, call: Call) -> None:
        self._start(call.id, call.gate_at, lambda: self._answer(call))

    async def _answer(self, call: Call, *, renew: bool = False) -> None:
        if not self.context.store.offers(call.id):
            with suppress(TimeoutError):
                async with asyncio.timeout(_WAITING_SHARE * self.context.clock.seconds_until(call.gate_at)):
                    while self._follows_undecided(call) and await self._carries_state(call):
                        await self.news()
                    await asyncio.sleep(0)  # lets the setpoints of that news queue for the lock
                    async with self.context.applying:
                        pass
        await offers.answer(self.context, call, renew=renew)

    def _follows_undecided(self, call: Call) -> bool:
        rounds = self.inbox.rounds if self.inbox else []
        return any(
            r.status in UNDECIDED and r.id < call.round and r.starts_at < call.starts_at for r in rounds
        )

    async def _carries_state(self, call: Call) -> bool:
        def couples() -> bool:
            two_periods = call.boundary.model_copy(update={"periods": 2})
            return self.context.source.current().model.couples_periods(two_periods)

        with suppress(Exception):  # a faulty model is reported when it is projected
            coupled = self.context.policy.carry_state and await run_on(self.context.dispatching, couples)
            return coupled and self._follows_undecided(call)
        return False

    def _announce(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    def _start(
        self, key: str, until: datetime, work: Callable[[], Awaitable[None]], queue: bool = False
    ) -> None:
        """Work under a key that is busy is dropped, or with `queue` follows."""
        before = self._tasks.get(key)
        if before is None or queue:
            self._tasks[key] = asyncio.create_task(self._keep_at(key, until, work, before))

    async def _keep_at(
        self,
        key: str,
        until: datetime,
        work: Callable[[], Awaitable[None]],
        before: asyncio.Task[None] | None,
    ) -> None:
        try:
            if before:
                await before
            for pause in pauses():
                try:
                    await work()
                    return
                except Exception as error:
                    self.context.log(
                        logging.ERROR, "work failed", error, id=key, problem=Trouble.of(error).text
                    )
                    if self.context.clock.seconds_until(until) <= 0:
                        return
                    await asyncio.sleep(pause)
        finally:
            if self._tasks.get(key) is asyncio.current_task():
                del self._tasks[key]
