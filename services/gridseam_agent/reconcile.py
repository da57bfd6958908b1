"""Bringing the verdicts into line with the coordinator's record, which is what the others rely on.

They differ after a lost confirmation, and after a restart with an empty or an older store.
"""

from collections.abc import Awaitable, Callable
from datetime import timedelta
from functools import partial

from gridseam.protocol.exchange import Answer, Inbox, Instruction
from gridseam_agent import setpoints
from gridseam_agent.client import CoordinatorError
from gridseam_agent.context import AgentContext

# Every inbox asks again for what is still missing.
_PATIENCE = timedelta(hours=1)


def reconcile(context: AgentContext, inbox: Inbox, *, first: bool) -> None:
    """`first`: of this run."""
    for fallback in inbox.fallbacks or ():
        context.learn_terms(fallback)
    for answer in inbox.answers or ():
        _compare(context, answer)
    if first:
        _resume(context, inbox)


def _compare(context: AgentContext, answer: Answer) -> None:
    applied = context.pending.get(answer.id) or context.store.verdicts.get(answer.id)
    if not answer.accepted and (applied is None or applied.outcome != "rejected"):
        adopt = partial(setpoints.adopt_rejection, context, stays=answer.stays)
        _restore(context, answer.round, answer.revision, adopt)
    elif applied is None:
        _restore(context, answer.round, answer.revision, partial(setpoints.take, context, on_record=True))
    elif answer.accepted and applied.outcome == "rejected":
        setpoints.receive(context, applied.instruction)
    else:
        setpoints.confirm(context, applied.instruction)


def _resume(context: AgentContext, inbox: Inbox) -> None:
    """Finish what a crash may have cut short, and learn the fallback that is agreed now."""
    issued = [state for state in inbox.rounds if state.revision]
    entries = context.store.verdicts.entries()
    rounds = {(state.id, state.starts_at) for state in inbox.rounds}
    answered = {answer.id for answer in inbox.answers or ()}
    for entry in entries:
        if entry.ends > inbox.now and (entry.id in answered or (entry.round, entry.starts) in rounds):
            applied = context.store.verdicts.get(entry.id)
            if applied and not applied.acknowledged:
                setpoints.receive(context, applied.instruction)
    if inbox.answers is None:  # its reply to a repeated acknowledgement tells what it has on record
        for state in issued:
            if state.ends_at > inbox.now:
                _restore(context, state.id, None, partial(setpoints.take, context))
    if inbox.fallbacks is None and issued and issued[0].ends_at <= inbox.now:
        _restore(context, issued[0].id, None, None)


def _restore(
    context: AgentContext,
    round_id: int,
    revision: int | None,
    follow: Callable[[Instruction], Awaitable[None]] | None,
) -> None:
    key = f"restore {round_id} {revision}"

    async def work() -> None:
        try:
            instruction = await context.client.setpoint(round_id, revision)
        except CoordinatorError as error:
            if error.may_pass:
                raise
        else:
            context.learn_terms(instruction)
            if follow:
                await follow(instruction)
        context.restoring.discard(key)
        context.on_health()

    context.restoring.add(key)
    context.jobs.start(key, context.clock.now() + _PATIENCE, work)
