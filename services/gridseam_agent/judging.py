"""Dispatching the own model at a setpoint, to a verdict."""

import logging
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import cache, partial
from typing import Any

import numpy as np

from gridseam.core.errors import GridseamError, InfeasibleError
from gridseam.core.setpoint import Setpoint
from gridseam.models.base import Dispatch
from gridseam.protocol.exchange import Instruction
from gridseam.round.certify import certify_setpoint
from gridseam.round.handover import with_misses, with_past
from gridseam.round.judge import Delivery, judge_setpoint, with_own_switches
from gridseam.round.plan import DayPlan
from gridseam_agent.context import AgentContext, run_on
from gridseam_agent.course import HOUR
from gridseam_agent.database import StoreError
from gridseam_agent.records import Applied, Levels, SentOffer, Trouble
from gridseam_agent.roster import Roster
from gridseam_agent.source import RoundModel

Diagnosis = Callable[[], object]
"""Raises an error that names the limits in conflict."""


async def judge(
    context: AgentContext, instruction: Instruction, before: Applied | None = None
) -> tuple[Applied, Diagnosis | None]:
    """A setpoint that cannot be checked, for whatever reason, is rejected. `before` is an earlier verdict."""
    setpoint, boundary, now = instruction.setpoint, instruction.boundary, context.clock.now()
    verdict = partial(
        Applied,
        instruction=instruction,
        applied_at=now,
        first_applied_at=before and before.since,
        checked=circumstances(context, instruction),
    )
    if setpoint is None:
        return verdict(outcome="withdrawn"), None
    solve, stays = None, "stays" in instruction.reads
    try:
        own, setpoint = await _prepared(context, instruction, setpoint, before)
        verdict = partial(verdict, basis=own.version, elapsed=own.start.elapsed)
        model = await context.tier.model_to_dispatch(own.model, instruction) if context.tier else own.model
        solve = partial(judge_setpoint, model, boundary, setpoint, limits=instruction.limits)
        work = partial(solve, ac_check=context.policy.ac_check, diagnose=False)
        try:
            dispatch, ac = await run_on(context.dispatching, work)
        except InfeasibleError:
            if not _may_miss(context, instruction, own, before):
                raise
            dispatch, ac = await run_on(
                context.dispatching, partial(_nearest, own, instruction, setpoint, now)
            )
        kept = await run_on(context.dispatching, partial(_kept, own, setpoint, dispatch, before))
    except Exception as error:
        problem = Trouble.of(error)
        if problem.kind == "other":
            context.log(logging.ERROR, "dispatch failed", error, round=instruction.round)
        followed = {key: getattr(before, key) for key in ("roster", "plan", "state")} if before else {}
        rejected = verdict(
            outcome="rejected",
            problem=problem,
            stays=stays,
            earlier=before and before.last_dispatch,
            **followed,
        )
        return rejected, solve if problem.kind == "infeasible" else None
    if setpoint.switches and not before:  # it started from its offer's outputs, which may have changed since
        kept["checked"] = circumstances(context, instruction) + "/as offered"
    if own.start.committed and before:  # the number bounds a choice of units, and that is not made again
        kept["forgone_profit"] = before.forgone_profit
    elif _is_asked_for_profit(context, instruction):
        context.judged = {instruction.id: (own, setpoint)}
    return verdict(outcome="accepted", ac=ac, **kept), None


def _may_miss(context: AgentContext, given: Instruction, own: RoundModel, before: Applied | None) -> bool:
    """Whether a round that is followed already may be kept, though periods to come are out of reach.

    A new revision needs a change since its offer. Else the coordinator could ask about any period at will.
    """
    earlier = own.start.earlier
    if context.tier or given.held or "undeliverable" not in given.reads:
        return False
    if earlier is None or earlier.outcome != "accepted":
        return False
    sent = _last_offer(context, given)
    return before is not None or (sent is not None and sent.basis != own.basis)


def _nearest(own: RoundModel, given: Instruction, setpoint: Setpoint, now: datetime) -> Delivery:
    """Raises InfeasibleError if a period that has begun is out of reach, or all that are left."""
    span, rest = own.start.span, own.start.rest
    left = rest.shares > 0 if rest else np.ones(span.periods, dtype=bool)

    @cache
    def missing(*periods: int) -> Dispatch | None:
        model = with_misses(own.model, np.isin(np.arange(span.periods), periods))
        with suppress(GridseamError):  # whatever went wrong here, the setpoint is known to be out of reach
            if model:
                found = judge_setpoint(model, given.boundary, setpoint, limits=given.limits, diagnose=False)
                return found.dispatch if any(found.dispatch.missed_mw) else None
        return None

    if dispatch := missing(*(t for t in np.flatnonzero(left).tolist() if span.start_of(t) > now)):
        # A store or a ramp lessens a miss by spreading it over later periods, which need not change.
        missed = np.flatnonzero(dispatch.missed_mw).tolist()
        count = bisect_left(range(len(missed)), True, lo=1, key=lambda n: missing(*missed[:n]) is not None)
        dispatch = (count < len(missed) and missing(*missed[:count])) or dispatch
    if dispatch is None or (count := int(np.count_nonzero(dispatch.missed_mw))) == left.sum():
        raise InfeasibleError("the setpoint cannot be delivered")
    first = span.start_of(int(np.flatnonzero(dispatch.missed_mw)[0]))
    warning = (
        f"from {first:%d %b %H:%M} UTC, {count} period(s) of the setpoint cannot be delivered, "
        f"by up to {max(dispatch.missed_mw):.4g} MW"
    )
    return Delivery(dispatch.model_copy(update={"warnings": [*dispatch.warnings, warning]}), None)


def _last_offer(context: AgentContext, given: Instruction) -> SentOffer | None:
    with suppress(StoreError):
        offers = context.store.offers_in(given.round, given.valid_from)
        return next((each for each in reversed(offers) if each.digest), None)
    return None


def circumstances(context: AgentContext, instruction: Instruction) -> str:
    """Changes with each measurement, and with each verdict on another setpoint."""
    entries = context.store.verdicts.entries()
    last = next((entry.sequence for entry in reversed(entries) if entry.id != instruction.id), 0)
    measured = context.store.measurement
    stopped = ",".join(f"{row}@{at}" for row, at in sorted(measured.off.items())) if measured else ""
    return f"{stopped}/{measured.at.timestamp() if measured else ''}/{last}"


async def _prepared(
    context: AgentContext, instruction: Instruction, setpoint: Setpoint, before: Applied | None
) -> tuple[RoundModel, Setpoint]:
    """The model, and the setpoint with the commitment that goes with it.

    A new setpoint is judged from where its offer started, so that the seconds since then reject nothing.
    """
    boundary, number, starts_at = instruction.boundary, instruction.round, instruction.valid_from
    if before:
        own = await context.own_model(boundary, starts_at, number, before=before)
        return own, setpoint.model_copy(update={"switches": []})
    sent = _last_offer(context, instruction)
    if sent and not instruction.held:
        setpoint = with_own_switches(setpoint, sent.switches)
    at = sent.elapsed.at if sent and sent.elapsed else None
    if at and any(e.round == number and _since(context, e.id, at) for e in context.store.verdicts.entries()):
        at = None
    switched = sent if setpoint.switches else None
    return await context.own_model(boundary, starts_at, number, at=at, switched=switched), setpoint


def _since(context: AgentContext, instruction_id: str, moment: datetime) -> bool:
    applied = context.store.verdicts.get(instruction_id)
    return applied is not None and applied.outcome == "accepted" and applied.applied_at > moment


def _kept(own: RoundModel, setpoint: Setpoint, dispatch: Dispatch, before: Applied | None) -> dict[str, Any]:
    """What a verdict keeps of a dispatch, for the rounds that come after it."""
    start, initial = own.start, own.model.initial_mwh
    span, rest, roster = start.span, start.rest, start.roster
    shares = rest.shares if rest else np.ones(span.periods)
    plan = DayPlan.of(own.model, span, setpoint, dispatch)
    levels, filling = None, np.empty(0)
    if plan.levels_mwh:
        edges, hours = np.array(plan.levels_mwh), span.period_minutes / 60
        rises = np.diff(edges, axis=0) - (rest.shifts_mwh if rest else 0.0)
        filling = rises / (hours * np.where(shares > 0, shares, np.inf))[:, None]
        for period in np.flatnonzero(shares < 1).tolist():
            if shares[period]:  # the plan has this period's true rate, though only a part of it is left
                edges[period] = edges[period + 1] - hours * filling[period]
            elif start.earlier and (rates := start.earlier.filling_in(period)):
                filling[period] = roster.taken(start.earlier.roster, "stores", rates, 0.0)
        at = max(start.elapsed.at, span.starts_at) if start.elapsed and start.elapsed.at else span.starts_at
        levels = Levels(at=at, stored_mwh=plan.levels_mwh[0], roster=Roster(stores=roster.stores))
        if not shares[begun := span.period_at(at)]:
            # Other rounds bring all of this rise in the time that is left.
            left = (span.start_of(begun + 1) - at) / (hours * HOUR)
            edges[begun] = edges[begun + 1] - (edges[begun + 1] - edges[begun]) / left
        plan = plan.model_copy(update={"levels_mwh": edges.tolist()})
    if rest:
        dispatch = with_past(dispatch, rest.earlier, shares == 0)
        if before and before.plan and before.roster == roster:
            plan = plan.model_copy(update=before.plan.model_dump(exclude={"committed"}))
        plan = plan.model_copy(update={"committed": dispatch.committed})
        initial = (
            np.array(start.earlier.initial_mwh) if start.earlier and start.earlier.initial_mwh else initial
        )
    if dispatch.missed_mw and start.earlier and start.earlier.plan and start.earlier.roster == roster:
        worth = start.earlier.plan.model_dump(include={"short_cost", "surplus_value"})
        plan = plan.model_copy(update=worth)  # the prices of a miss are no values of energy
    stopped = [f"unit {roster.shown('units')[row]} was measured at 0 MW, so it is off" for row in start.off]
    return {
        "dispatch": dispatch.model_copy(update={"warnings": dispatch.warnings + stopped}),
        "state": start.state,
        "initial_mwh": initial.tolist(),
        "roster": roster,
        "plan": plan,
        "levels": levels,
        "filling_mw": filling.tolist(),
    }


def _is_asked_for_profit(context: AgentContext, given: Instruction) -> bool:
    is_asked = given.offered_cost is not None and "forgone_profit" in given.reads
    return is_asked and context.policy.consent.send_forgone_profit


async def forgone_profit_of(context: AgentContext, applied: Applied) -> float | None:
    """The number that certifies the round's gap, if the coordinator asks and the operator allows."""
    given, consent = applied.instruction, context.policy.consent
    if not (_is_asked_for_profit(context, given) and given.setpoint):
        return None
    if applied.forgone_profit is not None:
        return applied.forgone_profit
    try:
        judged = context.judged.pop(given.id, None)
        own, setpoint = judged or await _prepared(context, given, given.setpoint, None)
        model = own.model
        model, below = await context.tier.answers_below(model, given) if context.tier else (model, {})
        work = partial(certify_setpoint, model, given.boundary, setpoint, consent)
        return await run_on(context.dispatching, partial(work, given.offered_cost, below))
    except Exception as error:  # the acknowledgement matters more
        context.log_failure(error, given.id)
        return None
