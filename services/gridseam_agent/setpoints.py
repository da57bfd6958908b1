"""Taking a setpoint: check it against the own model, store the verdict once, and acknowledge it."""

import logging

import gridseam
from gridseam.models.grid_model import GridModel
from gridseam.protocol.exchange import Acknowledgement, Instruction
from gridseam_agent.desk import Desk, run_on
from gridseam_agent.link import LinkError, persist
from gridseam_agent.records import Applied, Trouble
from gridseam_agent.timeline import is_superseded


async def apply(desk: Desk, instruction: Instruction, *, again: bool = False) -> Applied | None:
    """The verdict, as stored now or before. None if the instruction is out of date. One at a time.

    With `again`, an accepted setpoint is judged anew. A rejection is final.
    """
    if is_superseded(desk.store, instruction) or desk.clock.seconds_until(instruction.valid_until) <= 0:
        return None
    applied = desk.store.setpoint(instruction.id)
    if applied is None or (again and applied.outcome == "accepted"):
        applied = await _judge(desk, instruction)
        desk.store.add_setpoint(applied, again=again)
        desk.log(
            logging.ERROR if applied.problem else logging.INFO,
            f"setpoint {applied.outcome}",
            id=instruction.id,
            round=instruction.round,
            revision=instruction.revision,
            held=instruction.held,
            problem=applied.problem and applied.problem.text,
        )
        for warning in applied.dispatch.warnings if applied.dispatch else []:
            desk.log(logging.WARNING, "dispatch needs attention", round=instruction.round, problem=warning)
        desk.on_event(desk.name, applied)
    if desk.tier and not applied.acknowledged:
        await desk.tier.pass_down(instruction, applied.dispatch)
    return applied


async def acknowledge(desk: Desk, applied: Applied) -> None:
    given = applied.instruction
    answer = Acknowledgement(revision=given.revision, accepted=applied.outcome != "rejected")
    try:
        await persist(
            lambda: desk.link.acknowledge(given.round, answer),
            lambda: desk.clock.seconds_until(given.valid_until),
        )
    except LinkError as error:
        desk.log(logging.WARNING, "acknowledgement not delivered", round=given.round, problem=str(error))
    else:
        stored = desk.store.setpoint(given.id)
        if stored and stored.outcome == applied.outcome and not stored.acknowledged:
            desk.store.update_setpoint(stored.model_copy(update={"acknowledged": True}))


async def _judge(desk: Desk, instruction: Instruction) -> Applied:
    """A setpoint that cannot be checked, for whatever reason, is rejected."""
    setpoint, boundary = instruction.setpoint, instruction.boundary
    if setpoint is None:
        return Applied(instruction=instruction, outcome="withdrawn", applied_at=desk.clock.now())
    try:
        own = (await desk.own_model(boundary, instruction.valid_from)).model
        model = await desk.tier.model_to_dispatch(own, instruction) if desk.tier else own
        dispatch = await run_on(desk.dispatching, lambda: gridseam.dispatch(model, boundary, setpoint))
    except Exception as error:
        problem = Trouble.of(error)
        if problem.kind == "other":
            desk.log(logging.ERROR, "dispatch failed", error, round=instruction.round)
        return Applied(
            instruction=instruction, outcome="rejected", applied_at=desk.clock.now(), problem=problem
        )
    return Applied(
        instruction=instruction,
        outcome="accepted",
        applied_at=desk.clock.now(),
        dispatch=dispatch,
        initial_mwh=own.initial_mwh.tolist() if isinstance(own, GridModel) else [],
    )
