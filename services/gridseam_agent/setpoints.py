"""Taking a setpoint: check it against the own model, keep the verdict, and acknowledge it.

Under a deadline an accepted setpoint is `pending`, and is followed only once the coordinator has confirmed
the acknowledgement. If that never comes, both sides assume that this participant stays where it was.
"""

import asyncio
import logging
import math
from contextlib import suppress
from functools import partial

import numpy as np

from gridseam.core.errors import GridseamError, InfeasibleError
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.protocol.exchange import Acknowledgement, Instruction
from gridseam_agent.client import CoordinatorError, persist
from gridseam_agent.context import AgentContext
from gridseam_agent.course import has_drifted, levels_at, would_jump
from gridseam_agent.database import StoreError
from gridseam_agent.judging import Diagnosis, circumstances, forgone_profit_of, judge
from gridseam_agent.records import Applied, Trouble
from gridseam_agent.start import would_switch
from gridseam_agent.timeline import is_superseded

_LATE_SHARE = 0.005  # of a period
_REJECTED_BEFORE = Trouble(kind="other", text="the coordinator has this agent's rejection of it on record")


def receive(context: AgentContext, instruction: Instruction) -> None:
    """From the inbox or from a push, any number of times."""
    context.jobs.start(instruction.id, instruction.valid_until, partial(take, context, instruction))


async def take(context: AgentContext, instruction: Instruction, *, on_record: bool = False) -> None:
    """Safe to repeat, also after a crash. `on_record`: the coordinator has its acceptance already."""
    async with context.applying:
        if _is_moot(context, instruction):
            return
        if (applied := _verdict(context, instruction)) is None:
            applied, diagnosis = await judge(context, instruction)
            has_deadline = instruction.ack_by is not None and "provisional" in instruction.reads
            if applied.outcome == "accepted" and has_deadline and not on_record:
                context.pending[instruction.id] = applied
            else:
                _apply(context, applied, diagnosis)
        await _pass_on(context, applied)


async def judge_again(context: AgentContext, instruction: Instruction, *, asked: bool = True) -> None:
    """Check an accepted setpoint against the model as it is now.

    Unless someone `asked`, only a new dispatch or a proof that there is none replaces the verdict.
    """
    async with context.applying:
        applied = context.store.verdicts.get(instruction.id)
        if applied is None or _is_moot(context, instruction):
            return
        if not asked and applied.acknowledged and not await is_stale(context, applied):
            return
        if applied.outcome == "accepted":
            fresh, diagnosis = await judge(context, instruction, applied)
            if not _stands(context, applied):
                return
            unchecked = fresh.problem is not None and fresh.problem.kind != "infeasible"
            same = _is_same(fresh, applied) and context.tier is None
            if not asked and (unchecked or same):
                _amend(context, applied, basis=fresh.basis, checked=fresh.checked, problem=fresh.problem)
                return
            _apply(context, applied := fresh, diagnosis, again=True)
        await _pass_on(context, applied)


async def is_stale(context: AgentContext, applied: Applied) -> bool:
    """Whether the model has changed since it was judged, or the state that it counts on."""
    snapshot = await context.snapshot()
    store, now, missed = context.store, context.clock.now(), applied.undeliverable
    if applied.basis != snapshot.version:
        return True
    if missed and not applied.problem and applied.span.start_of(missed[0]) <= now:
        return True
    if (present := circumstances(context, applied.instruction)) == applied.checked:
        return False
    stopped, stopped_then = (each.split("/")[0] for each in (present, applied.checked))
    if missed or stopped != stopped_then or has_drifted(store, applied, now):
        return True
    checks = (would_jump, would_switch) if context.policy.carry_state else ()
    return any(check(store, applied, snapshot.model, now) for check in checks)


def _is_same(fresh: Applied, applied: Applied) -> bool:
    """A remainder is another program than the whole round, so its rounding differs."""
    new, old = fresh.dispatch, applied.dispatch
    if new is None or old is None or fresh.elapsed is None or fresh.roster != applied.roster:
        return new == old and fresh.roster == (applied.roster or fresh.roster)
    displaced = [each.elapsed.displaced if each.elapsed else [] for each in (applied, fresh)]
    released = [
        period for period in displaced[0] if period >= fresh.elapsed.periods and period not in displaced[1]
    ]
    tables = [(getattr(new, key), getattr(old, key)) for key in ("generation_mw", "stored_mwh", "flows_mw")]
    return (new.warnings, fresh.undeliverable, released) == (old.warnings, applied.undeliverable, []) and all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=0, atol=ROUNDING_MW) for a, b in tables
    )


def confirm(context: AgentContext, instruction: Instruction) -> None:
    """The coordinator has the acceptance on record, so a pending setpoint is now followed."""
    context.unconfirmed.pop(instruction.id, None)
    applied = context.pending.pop(instruction.id, None)
    if applied and not _is_moot(context, instruction):
        _apply(context, applied.model_copy(update={"acknowledged": context.tier is None}))
        if context.tier:
            work = partial(take, context, instruction)
            context.jobs.start(instruction.id, instruction.valid_until, work, queue=True)


async def adopt_rejection(context: AgentContext, instruction: Instruction, *, stays: bool) -> None:
    """The coordinator has a rejection that this agent's store has lost. The others rely on it."""
    async with context.applying:
        context.pending.pop(instruction.id, None)
        applied = context.store.verdicts.get(instruction.id)
        if _is_moot(context, instruction):
            return
        if applied is None or applied.outcome != "rejected":
            applied = Applied(
                instruction=instruction,
                outcome="rejected",
                applied_at=context.clock.now(),
                problem=_REJECTED_BEFORE,
                stays=stays,
            )
            _apply(context, applied, again=True)
        await _pass_on(context, applied)


def _is_moot(context: AgentContext, instruction: Instruction) -> bool:
    expired = context.clock.seconds_until(instruction.valid_until) <= 0
    return expired or is_superseded(context.store.verdicts.entries(), instruction)


def _verdict(context: AgentContext, instruction: Instruction) -> Applied | None:
    return context.pending.get(instruction.id) or context.store.verdicts.get(instruction.id)


def _stands(context: AgentContext, applied: Applied) -> bool:
    """Whether the setpoint has not been judged again since."""
    current = _verdict(context, applied.instruction)
    return current is not None and current.identity == applied.identity


def _amend(context: AgentContext, applied: Applied, **changes: object) -> None:
    stored = context.store.verdicts.get(applied.instruction.id)
    if (
        stored
        and stored.identity == applied.identity
        and (amended := stored.model_copy(update=changes)) != stored
    ):
        context.store.verdicts.update(amended)


def _apply(
    context: AgentContext, applied: Applied, diagnosis: Diagnosis | None = None, *, again: bool = False
) -> None:
    given = applied.instruction
    context.store.verdicts.add(_with_levels(context, applied), again=again)
    context.learn_terms(given)
    context.log(
        logging.ERROR if applied.problem else logging.INFO,
        f"setpoint {applied.outcome}",
        id=given.id,
        round=given.round,
        revision=given.revision,
        held=given.cause or given.held,
        problem=applied.problem and applied.problem.text,
    )
    for warning in applied.warnings:
        context.log(logging.WARNING, "dispatch needs attention", round=given.round, problem=warning)
    context.on_event(context.name, applied)
    if diagnosis:  # the search for the cause can be slow, and the answer must not wait for it
        work = partial(_diagnose, context, applied, diagnosis)
        context.jobs.start(f"diagnose {given.id}", given.valid_until, work)


def _with_levels(context: AgentContext, applied: Applied) -> Applied:
    """The energy up to now is noted first, since the verdict may change what counts as in force.

    A setpoint that comes, or is confirmed, after its start was not followed until now. Its rest is then
    judged again.
    """
    now, own = context.clock.now(), applied.levels
    is_late = own is not None and now - own.at > _LATE_SHARE * applied.period_length
    if (own is None and applied.dispatch) or (own and own.at <= now and not is_late):
        return applied
    with suppress(StoreError):
        if known := levels_at(context.store, now) or (
            own.model_copy(update={"at": now}) if own and is_late else None
        ):
            return applied.model_copy(update={"levels": known, "checked": "" if is_late else applied.checked})
    return applied


async def _pass_on(context: AgentContext, applied: Applied) -> None:
    """To the level below, and then to the coordinator."""
    given = applied.instruction
    is_pending = given.id in context.pending
    if context.tier and not applied.acknowledged and not is_pending:
        await context.tier.pass_down(given, applied.dispatch)
    work = partial(_acknowledge, context, applied, provisional=is_pending)
    context.jobs.start(f"answer {given.id} {applied.identity} {is_pending}", given.valid_until, work)


async def _acknowledge(context: AgentContext, applied: Applied, *, provisional: bool) -> None:
    given, accepted = applied.instruction, applied.outcome != "rejected"
    # A tier's number needs its feeders' answers, and they hear nothing of a pending setpoint.
    is_due = applied.dispatch is not None and not (provisional and context.tier) and not applied.undeliverable
    forgone = await forgone_profit_of(context, applied) if is_due else None
    answer = Acknowledgement(
        forgone_profit=forgone,
        revision=given.revision,
        accepted=accepted,
        provisional=provisional,
        reoffer=applied.asks_again,
        stays=applied.stays,
        undeliverable=applied.undeliverable,
    )

    async def post() -> None:
        try:
            if _stands(context, applied):
                await context.client.acknowledge(given.round, answer)
        except CoordinatorError as error:
            if error.may_pass and not provisional:  # it is acted on already, so the doubt cannot wait
                context.unconfirmed[given.id] = -math.inf
                context.on_health()
            raise

    context.unconfirmed.setdefault(given.id, context.clock.steady())
    try:
        await persist(post, lambda: context.clock.seconds_until(given.valid_until))
    except CoordinatorError as error:
        context.log(logging.WARNING, "acknowledgement not taken", round=given.round, problem=str(error))
        context.pending.pop(given.id, None)
        if error.code == "already-rejected":
            await adopt_rejection(context, given, stays="stays" in given.reads)
    else:
        if provisional:
            confirm(context, given)
        _amend(context, applied, forgone_profit=forgone, acknowledged=not (provisional and context.tier))
    finally:
        if _stands(context, applied) or _verdict(context, given) is None:
            context.unconfirmed.pop(given.id, None)
        context.answers += 1
        context.on_health()


async def _diagnose(context: AgentContext, applied: Applied, diagnosis: Diagnosis) -> None:
    try:
        await asyncio.to_thread(diagnosis)
    except GridseamError as error:
        if isinstance(error, InfeasibleError):
            _amend(context, applied, problem=Trouble.of(error))
        context.log(logging.ERROR, "cause of rejection", round=applied.instruction.round, problem=str(error))
