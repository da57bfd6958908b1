"""Taking a setpoint: check it against the own model, store the verdict once, and acknowledge it."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial

import gridseam
from gridseam.ac_check import AcCheck, check_ac
from gridseam.errors import GridseamError, InfeasibleError
from gridseam.models.base import Dispatch, Model
from gridseam.models.feeder import FeederModel
from gridseam.models.grid_model import GridModel
from gridseam.protocol.exchange import Acknowledgement, Instruction
from gridseam_agent.client import CoordinatorError, persist
from gridseam_agent.context import AgentContext, run_on
from gridseam_agent.records import Applied, Trouble
from gridseam_agent.timeline import is_superseded

_Diagnosis = Callable[[], object]  # raises an error that names the limits in conflict


async def take(context: AgentContext, instruction: Instruction, *, again: bool = False) -> None:
    """Safe to repeat, also after a crash. With `again`, an accepted setpoint is judged anew."""
    async with context.applying:
        if (
            is_superseded(context.store, instruction)
            or context.clock.seconds_until(instruction.valid_until) <= 0
        ):
            return
        applied, diagnosis = context.store.setpoint(instruction.id), None
        if applied is None or (again and applied.outcome == "accepted"):
            applied, diagnosis = await _judge(context, instruction)
            context.store.add_setpoint(applied, again=again)
            _tell(context, applied)
        if context.tier and not applied.acknowledged:
            await context.tier.pass_down(instruction, applied.dispatch)
    # The search for the cause can be slow, and the others must not wait for it.
    await asyncio.gather(
        _acknowledge(context, applied), *([_diagnose(context, applied, diagnosis)] if diagnosis else [])
    )


async def _judge(context: AgentContext, instruction: Instruction) -> tuple[Applied, _Diagnosis | None]:
    """A setpoint that cannot be checked, for whatever reason, is rejected."""
    setpoint, boundary = instruction.setpoint, instruction.boundary
    verdict = partial(Applied, instruction=instruction)
    if setpoint is None:
        return verdict(outcome="withdrawn", applied_at=context.clock.now()), None
    solve, began_at = None, context.clock.now()
    try:
        own = (await context.own_model(boundary, instruction.valid_from)).model
        model = await context.tier.model_to_dispatch(own, instruction) if context.tier else own
        solve = partial(gridseam.dispatch, model, boundary, setpoint)
        dispatch = await run_on(context.dispatching, partial(solve, diagnose=False))
        ac = await _under_ac(context, own, instruction, dispatch)
    except Exception as error:
        problem = Trouble.of(error)
        if problem.kind == "other":
            context.log(logging.ERROR, "dispatch failed", error, round=instruction.round)
        rejected = verdict(outcome="rejected", applied_at=began_at, problem=problem)
        return rejected, solve if problem.kind == "infeasible" else None
    initial_mwh = own.initial_mwh.tolist() if isinstance(own, GridModel) else []
    return verdict(
        outcome="accepted", applied_at=began_at, dispatch=dispatch, initial_mwh=initial_mwh, ac=ac
    ), None


async def _under_ac(
    context: AgentContext, model: Model, instruction: Instruction, dispatch: Dispatch
) -> AcCheck | None:
    if not (context.policy.ac_check and isinstance(model, FeederModel)):
        return None
    limit_mw = next((tie.limit_mw for tie in instruction.boundary.ties), None)
    return await run_on(context.dispatching, partial(check_ac, model, dispatch, limit_mw=limit_mw))


def _tell(context: AgentContext, applied: Applied) -> None:
    given = applied.instruction
    context.log(
        logging.ERROR if applied.problem else logging.INFO,
        f"setpoint {applied.outcome}",
        id=given.id,
        round=given.round,
        revision=given.revision,
        held=given.held,
        problem=applied.problem and applied.problem.text,
    )
    warnings = applied.dispatch.warnings if applied.dispatch else []
    for warning in warnings + (applied.ac.violations if applied.ac else []):
        context.log(logging.WARNING, "dispatch needs attention", round=given.round, problem=warning)
    context.on_event(context.name, applied)


async def _acknowledge(context: AgentContext, applied: Applied) -> None:
    given = applied.instruction
    answer = Acknowledgement(revision=given.revision, accepted=applied.outcome != "rejected")
    try:
        await persist(
            lambda: context.client.acknowledge(given.round, answer),
            lambda: context.clock.seconds_until(given.valid_until),
        )
    except CoordinatorError as error:
        context.log(logging.WARNING, "acknowledgement not delivered", round=given.round, problem=str(error))
    else:
        _amend(context, applied, acknowledged=True)


async def _diagnose(context: AgentContext, applied: Applied, diagnosis: _Diagnosis) -> None:
    try:
        await asyncio.to_thread(diagnosis)
    except GridseamError as error:
        if isinstance(error, InfeasibleError):
            _amend(context, applied, problem=Trouble.of(error))
        context.log(logging.ERROR, "cause of rejection", round=applied.instruction.round, problem=str(error))


def _amend(context: AgentContext, applied: Applied, **changes: object) -> None:
    """Unless the setpoint has been judged again meanwhile."""
    stored = context.store.setpoint(applied.instruction.id)
    if stored and stored.applied_at == applied.applied_at:
        context.store.update_setpoint(stored.model_copy(update=changes))
