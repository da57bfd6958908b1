"""Dispatching the own model at a setpoint, to a verdict."""

import logging
from collections.abc import Callable
from functools import partial

from gridseam.protocol.exchange import Instruction
from gridseam.round.certify import certify_setpoint
from gridseam.round.judge import judge_setpoint
from gridseam_agent.context import AgentContext, run_on
from gridseam_agent.records import Applied, Trouble

Diagnosis = Callable[[], object]
"""Raises an error that names the limits in conflict."""


async def judge(
    context: AgentContext, instruction: Instruction, before: Applied | None = None
) -> tuple[Applied, Diagnosis | None]:
    """A setpoint that cannot be checked, for whatever reason, is rejected. `before` is an earlier verdict."""
    setpoint, boundary, now = instruction.setpoint, instruction.boundary, context.clock.now()
    verdict = partial(
        Applied, instruction=instruction, applied_at=now, first_applied_at=before and before.since
    )
    if setpoint is None:
        return verdict(outcome="withdrawn"), None
    # What is measured once a round has begun is not the state that it began with.
    state = before.state if before and instruction.valid_from <= now else None
    solve = None
    try:
        own = await context.own_model(boundary, instruction.valid_from, state)
        verdict = partial(verdict, basis=own.version, elapsed=own.elapsed)
        model = await context.tier.model_to_dispatch(own.model, instruction) if context.tier else own.model
        solve = partial(judge_setpoint, model, boundary, setpoint)
        work = partial(solve, ac_check=context.policy.ac_check, diagnose=False)
        dispatch, ac = await run_on(context.dispatching, work)
    except Exception as error:
        problem = Trouble.of(error)
        if problem.kind == "other":
            context.log(logging.ERROR, "dispatch failed", error, round=instruction.round)
        rejected = verdict(outcome="rejected", problem=problem)
        return rejected, solve if problem.kind == "infeasible" else None
    return verdict(
        outcome="accepted",
        state=own.state,
        initial_mwh=own.model.initial_mwh.tolist(),
        dispatch=dispatch,
        ac=ac,
    ), None


async def forgone_profit_of(context: AgentContext, applied: Applied) -> float | None:
    """The number that certifies the round's gap, if the coordinator asks and the operator allows."""
    given, consent = applied.instruction, context.policy.consent
    is_asked = given.offered_cost is not None and "forgone_profit" in given.reads
    if not (is_asked and consent.send_forgone_profit and given.setpoint):
        return None
    if applied.forgone_profit is not None:
        return applied.forgone_profit
    try:
        model = (await context.own_model(given.boundary, given.valid_from, applied.state)).model
        model, below = await context.tier.answers_below(model, given) if context.tier else (model, {})
        work = partial(certify_setpoint, model, given.boundary, given.setpoint, consent)
        return await run_on(context.dispatching, partial(work, given.offered_cost, below))
    except Exception as error:  # the acknowledgement matters more
        context.log_failure(error, given.id)
        return None
