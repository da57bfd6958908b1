"""One participant's loop: watch the inbox, and start whatever work it shows to be undone."""

import asyncio
import logging
from contextlib import suppress
from datetime import datetime
from functools import partial

from pydantic import ValidationError

from gridseam.core.errors import InputError
from gridseam.core.timeline import Span
from gridseam.protocol.exchange import DISPATCHED, UNDECIDED, Ailment, Call, Inbox, Instruction
from gridseam.protocol.timeline import NOTHING, Followed
from gridseam_agent import offers, setpoints
from gridseam_agent.client import CoordinatorError, pauses
from gridseam_agent.context import AgentContext, run_on
from gridseam_agent.database import StoreError
from gridseam_agent.jobs import cancel
from gridseam_agent.polling import Polls
from gridseam_agent.reconcile import reconcile
from gridseam_agent.records import Applied, Trouble
from gridseam_agent.tier import Tier
from gridseam_agent.timeline import followed, rejected_before, still_to_hold

# Of the time to the gate: how long an offer may wait for the round before it to fix its starting state.
_WAITING_SHARE = 0.3
_WAITING_SHARE_AGAIN = 0.5  # in a later stage, whose gate is near, and may have to cover a whole clearing
_MIN_POLL_S = 0.2
_UNSETTLED_S = 0.05
_CONFIRMING_S = 2.0
_REVIEWING_S = 30.0
_MOST_REVIEWS = 20


class Agent:
    def __init__(self, context: AgentContext) -> None:
        self.context = context
        self.inbox: Inbox | None = None
        self.client_error: CoordinatorError | None = None
        self.heard_at: datetime | None = None
        self.fallback_problem: str | None = None
        self.schedule_problem: str | None = None
        self._news = asyncio.Event()
        self._polls = Polls(context, self.faults)
        context.on_health = self._polls.tell
        context.client.faults, context.client.follows = self.faults, self._follows

    @property
    def connected(self) -> bool:
        return self.inbox is not None and self.client_error is None

    def faults(self) -> dict[Ailment, str]:
        """What is wrong now. The coordinator hears the keys; the texts are for the operator alone."""
        context = self.context
        found: dict[Ailment, str | None] = {
            "store": context.store.problem,
            "model": context.source.problem or self._unchecked(),
            "clock": context.clock.problem,
            "setpoint": self._doubt(),
            "fallback": self.fallback_problem,
            "shortage": self._shortage(),
            "schedule": self.schedule_problem,
        }
        return {kind: text for kind, text in found.items() if text}

    async def run(self) -> None:
        """Until cancelled. The store holds all that a later run needs in order to go on."""
        following = [asyncio.create_task(self._follow(self.context.tier))] if self.context.tier else []
        try:
            while True:
                await self._poll()
        finally:
            await cancel(following)
            await self.context.jobs.cancel()
            await self.context.client.close()

    async def news(self) -> None:
        """Wait for the end of the next poll, good or bad."""
        await self._news.wait()

    async def review(self) -> None:
        """Check each setpoint that holds now or later, if the model or the state has changed since."""
        context = self.context
        for turn in range(_MOST_REVIEWS):  # each new verdict may put the others out of date
            keys = []
            for given in await self._stale(unchecked=turn == 0):
                keys.append(f"review {given.id}")
                work = partial(setpoints.judge_again, context, given, asked=False)
                context.jobs.start(keys[-1], given.valid_until, work, queue=True)
            if not (keys and await context.jobs.settle(_REVIEWING_S, keys)):
                return

    async def _stale(self, *, unchecked: bool = False) -> list[Instruction]:
        """One that could not be checked stays out of date, however often it is tried."""
        wanted = (each for each in self._to_follow() if unchecked or not each.problem)
        return [each.instruction for each in wanted if await setpoints.is_stale(self.context, each)]

    def recheck(self, round_id: int) -> bool:
        """Offer again, or judge the setpoint again, with the model as it is now. False if it is too late."""
        context = self.context
        for call in self.inbox.calls if self.inbox else []:
            if call.round == round_id and context.clock.seconds_until(call.gate_at) > 0:
                context.jobs.start(call.id, call.gate_at, partial(self._answer, call, renew=True), queue=True)
                return True
        return self._judge_again(round_id)

    def _judge_again(self, round_id: int) -> bool:
        context = self.context
        entries = [entry for entry in context.store.verdicts.entries() if entry.round == round_id]
        last = max(entries, key=lambda entry: (entry.starts, entry.revision), default=None)
        applied = context.store.verdicts.get(last.id) if last and last.ends > context.clock.now() else None
        if applied is None or applied.outcome != "accepted":
            # A change of conditions may have had it judged again, a moment before its operator asked.
            return bool(applied and applied.outcome == "rejected" and applied.first_applied_at)
        given = applied.instruction
        work = partial(setpoints.judge_again, context, given)
        context.jobs.start(f"review {given.id}", given.valid_until, work, queue=True)
        return True

    def _to_follow(self) -> list[Applied]:
        verdicts = self.context.store.verdicts
        with suppress(StoreError):
            entries = still_to_hold(verdicts.entries(), self.context.clock.now())
            return [applied for entry in entries if (applied := verdicts.get(entry.id))]
        return []

    def _follows(self) -> list[str]:
        """For each poll. An id that a poll cannot carry is another product's, and nothing is said."""
        with suppress(ValidationError):
            return [
                str(Followed(id=each.instruction.id, round=each.instruction.round, **vars(each.span)))
                for each in self._to_follow()
            ] or [NOTHING]
        return []

    def _shortage(self) -> str | None:
        now = self.context.clock.now()
        ends = [each.span.ends_at for each in self._to_follow() if each.dispatch and each.dispatch.shed_mw]
        end, verdicts = max(ends, default=now), self.context.store.verdicts
        with suppress(StoreError):
            for start, _, layer, period in followed(verdicts, now, end).stretches(now, end):
                if layer and layer.value and layer.value.sheds_load(period):
                    return f"Round {layer.value.instruction.round} sheds load from {start:%d %b %H:%M} UTC."
        return None

    def _unchecked(self) -> str | None:
        for applied in self._to_follow():
            if applied.problem:
                return (
                    f"The setpoint of round {applied.instruction.round} cannot be checked against the model "
                    f"as it is now, so its earlier dispatch stands: {applied.problem.text}"
                )
        return None

    def _doubt(self) -> str | None:
        """Why the coordinator's record may differ from what this agent follows."""
        context = self.context
        if not self.connected:
            return "Without the coordinator, the agent cannot tell whether its setpoint and time are current."
        if context.restoring:
            return "The setpoints in force are being fetched from the coordinator."
        if any(context.clock.steady() - since_s > _CONFIRMING_S for since_s in context.unconfirmed.values()):
            return "The coordinator has not confirmed an acknowledgement: check the connection."
        return None

    async def _follow(self, tier: Tier) -> None:
        while True:
            try:
                self._judge_again(await tier.changed())
            except Exception as error:
                self.context.log_failure(error)
                await asyncio.sleep(1)

    async def _poll(self) -> None:
        context = self.context
        for pause in pauses():
            asked_s, after = (
                context.clock.steady(),
                self.inbox.cursor if self.inbox and self.connected else None,
            )
            try:
                inbox = await self._polls.read(after, knows_time=self.inbox is not None)
                self._check(inbox, asked_s)
                self._act(inbox)
            except Exception as failure:
                error = (
                    failure
                    if isinstance(failure, CoordinatorError)
                    else CoordinatorError(Trouble.of(failure).text)
                )
                if str(error) != str(self.client_error):
                    context.log(logging.WARNING, "coordinator lost", failure, problem=str(error))
                self.client_error = error
                self._announce()
                await asyncio.sleep(pause + error.retry_after_s)
            else:
                self._announce()
                if inbox.cursor == after:  # a coordinator that is stopping answers at once
                    await asyncio.sleep(_MIN_POLL_S - (context.clock.steady() - asked_s))
                return

    def _check(self, inbox: Inbox, asked_s: float) -> None:
        context = self.context
        if inbox.participant != context.name:
            raise CoordinatorError(
                f"the token is that of {inbox.participant!r}, and this agent is {context.name!r}: "
                "correct `name` or `token`",
                403,
            )
        context.clock.observe(inbox.now, asked_s, context.clock.steady())

    def _act(self, inbox: Inbox) -> None:
        context, first = self.context, self.inbox is None
        if not self.connected:
            context.log(logging.INFO, "coordinator reached", url=context.client.url)
        self.inbox, self.client_error, self.heard_at = inbox, None, context.clock.now()
        # Setpoints go first: they fix the state that the next offer starts from.
        with suppress(StoreError):
            reconcile(context, inbox, first=first)
        for instruction in inbox.instructions:
            setpoints.receive(context, instruction)
        for call in inbox.calls:
            self._call(call)
        if context.tier:
            self._abandon(context.tier, inbox)
        with suppress(StoreError):
            if first:
                self._resume_offers(inbox)
            if inbox.calls or inbox.instructions:
                context.store.prune(context.policy.keep_rounds, context.clock.now())

    def _abandon(self, tier: Tier, inbox: Inbox) -> None:
        instructed = {(entry.round, entry.starts) for entry in self.context.store.verdicts.entries()}
        instructed |= {(given.round, given.valid_from) for given in inbox.instructions}
        for state in inbox.rounds:
            if state.status not in UNDECIDED + DISPATCHED and (state.id, state.starts_at) not in instructed:
                self.context.jobs.start(f"abandon {state.id}", state.ends_at, partial(tier.abandon, state))

    def _resume_offers(self, inbox: Inbox) -> None:
        """Ask again for the receipts that a crash may have swallowed."""
        for state in inbox.rounds:
            for sent in self.context.store.offers_in(state.id, state.starts_at)[-1:]:
                if sent.digest and not sent.delivered:
                    self._call(sent.call)

    def _call(self, call: Call) -> None:
        self.context.learn_terms(call)
        self.context.jobs.start(call.id, call.gate_at, partial(self._answer, call))

    async def _answer(self, call: Call, *, renew: bool = False) -> None:
        context = self.context
        with suppress(TimeoutError, StoreError):
            if not context.store.offers(call.id):
                share = _WAITING_SHARE if call.stage == 1 else _WAITING_SHARE_AGAIN
                async with asyncio.timeout(share * context.clock.seconds_until(call.gate_at)):
                    await self._await_start_state(call)
        await offers.answer(context, call, renew=renew)

    async def _await_start_state(self, call: Call) -> None:
        context = self.context
        while self._follows_undecided(call) and await self._carries_state(call):
            if self._follows_undecided(call):
                await self.news()
        await asyncio.sleep(0)  # lets the setpoints of that news queue for the lock
        async with context.applying:
            pass
        if await self._is_unsettled(call) and await self._carries_state(call):
            while await self._is_unsettled(call):
                await asyncio.sleep(_UNSETTLED_S)

    async def _is_unsettled(self, call: Call) -> bool:
        """Whether a verdict is still to come that would put an offer for this call out of date."""
        context, span = (
            self.context,
            Span(call.starts_at, call.boundary.periods, call.boundary.period_minutes),
        )
        if context.pending or context.restoring or context.applying.locked():
            return True
        verdicts = context.store.verdicts
        for entry in rejected_before(verdicts.entries(), call.round, span, context.clock.now()):
            if (applied := verdicts.get(entry.id)) and applied.asks_again:
                return True
        with suppress(InputError):  # a faulty model is reported when it is projected
            # One rejection uncovers the round beneath it, which may be out of reach as well.
            return bool(await self._stale())
        return False

    def _follows_undecided(self, call: Call) -> bool:
        """Among rounds that are all called again, `rejected_before` sets the order."""
        rounds = [r for r in (self.inbox.rounds if self.inbox else []) if call.stage == 1 or not r.revision]
        return any(
            r.status in UNDECIDED and r.id < call.round and r.starts_at < call.starts_at for r in rounds
        )

    async def _carries_state(self, call: Call) -> bool:
        def couples() -> bool:
            two_periods = call.boundary.model_copy(update={"periods": 2})
            model = self.context.source.current().model
            return model.couples_periods(call.boundary if call.boundary.periods > 1 else two_periods)

        with suppress(Exception):  # a faulty model is reported when it is projected
            return self.context.policy.carry_state and await run_on(self.context.dispatching, couples)
        return False

    def _announce(self) -> None:
        self._news.set()
        self._news = asyncio.Event()
