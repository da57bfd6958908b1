"""Answering a call: project, store the bytes, and post them until they are confirmed."""

import logging
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial

from gridseam.core.consent import Consent, Form
from gridseam.core.errors import GridseamError
from gridseam.core.setpoint import Setpoint
from gridseam.core.timeline import Layer, Span, Timeline, baseline
from gridseam.models.base import Model
from gridseam.offers.offer import AnyOffer
from gridseam.projection.effort import Effort
from gridseam.protocol.exchange import Call, Decline
from gridseam.protocol.submission import Submission
from gridseam.protocol.warm import WARM_FORMS, warm_body
from gridseam.round.offer import OfferTask, make_offer
from gridseam_agent.client import CoordinatorError, persist
from gridseam_agent.context import AgentContext, run_on
from gridseam_agent.database import StoreError
from gridseam_agent.records import SentOffer, Trouble
from gridseam_agent.source import RoundModel
from gridseam_agent.timeline import followed

# Of the time to the gate. The rest is for the last solves, the encoding, the upload and a retry.
_PROJECTING_SHARE = 0.6
# A repeat of a stored submission is still confirmed after the gate.
_CONFIRMING = timedelta(seconds=30)


async def answer(context: AgentContext, call: Call, *, renew: bool = False) -> None:
    """Safe to repeat, also after a crash. With `renew`, a changed model replaces the answer that stands."""
    try:
        await _answer(context, call, renew)
    except StoreError as error:
        context.log(logging.ERROR, "no offer", round=call.round, stage=call.stage, problem=str(error))
        context.on_health()
        decline = partial(context.client.decline, call.round, Decline())
        with suppress(CoordinatorError):
            await persist(decline, lambda: context.clock.seconds_until(call.gate_at))


async def _answer(context: AgentContext, call: Call, renew: bool) -> None:
    answers = context.store.offers(call.id)
    if answers and (last := answers[-1]).is_pending:
        confirmed = bool(last.digest) and call.submitted == last.digest
        # The operator may have narrowed the consent since these bytes were made.
        if confirmed or not last.digest or last.consent.model_dump() == _consent(context, call).model_dump():
            answers[-1] = await _deliver(context, last, confirmed=confirmed)
        else:
            renew = True
    if (renew or not (answers or call.submitted)) and context.clock.seconds_until(call.gate_at) > 0:
        before = next((sent for sent in reversed(answers) if sent.digest and sent.delivered), None)
        if fresh := await _prepare(context, call, before, before.digest if before else call.submitted):
            await _deliver(context, fresh)


def sent_offer(context: AgentContext, sent: SentOffer) -> AnyOffer | None:
    body = context.store.upload(sent)
    return Submission.decode(body).to_offer() if body else None


def effort_for(own: Effort, call: Call, seconds_left: float) -> Effort:
    """A coordinator may ask for a coarser offer than the operator allows, never for a finer one."""
    tolerances = [tolerance for tolerance in (own.tolerance, call.tolerance) if tolerance is not None]
    deadline_s = max(_PROJECTING_SHARE * seconds_left, 0.0)
    return replace(
        own,
        tolerance=max(tolerances, default=None),
        deadline_s=deadline_s if own.deadline_s is None else min(deadline_s, own.deadline_s),
    )


def consent_for(own: Consent, call: Call) -> Consent:
    """The operator's consent, in a form that the coordinator reads. A call changes nothing else."""
    if not call.boundary.products:  # so it equals that of an offer which an earlier release has stored
        own = own.model_copy(update={"offer_products": True})
    if "factored" in call.forms:
        return own
    return own.model_copy(update={"form": "vertices", "outage_factors": False})


def _consent(context: AgentContext, call: Call) -> Consent:
    return consent_for(context.policy.consent, call)


async def _prepare(
    context: AgentContext, call: Call, before: SentOffer | None, standing: str | None
) -> SentOffer | None:
    if context.store.problem:
        raise StoreError(context.store.problem)
    try:
        snapshot = await context.own_model(call.boundary, call.starts_at, call.round)
        if before and before.basis == snapshot.basis:
            return None
        model = snapshot.model
        if context.tier:
            model = await context.tier.model_to_offer(model, call, context.clock.seconds_until(call.gate_at))
        above, earlier = snapshot.start.above, snapshot.start.earlier
        if (above and (call.stage == 1 or earlier)) or (earlier and earlier.undeliverable):
            call = call.model_copy(update={"focus": [_baseline(context, call, snapshot.start.span)]})
        return await run_on(context.projecting, lambda: _project(context, call, model, snapshot, standing))
    except StoreError:
        raise
    except Exception as error:
        problem = Trouble.of(error)
        context.log(
            logging.ERROR, "no offer", error, round=call.round, stage=call.stage, problem=problem.text
        )
        if standing:
            return None
        declined = SentOffer(call=call, problem=problem)
        context.store.add_offer(declined, None)
        context.on_event(context.name, declined)
        return declined


def _baseline(context: AgentContext, call: Call, span: Span) -> Setpoint:
    """What to expect where setpoints stand. An own commitment must serve it, and not an exchange of 0."""
    layers = followed(context.store.verdicts, span.starts_at, span.ends_at).layers
    setpoints = Timeline(
        [Layer(each.span, each.value.instruction.setpoint if each.value else None) for each in layers]
    )
    return baseline(setpoints, span, {bus: call.fallback_mw.get(bus, 0.0) for bus in call.boundary.buses})


def _project(
    context: AgentContext, call: Call, model: Model, own: RoundModel, standing: str | None
) -> SentOffer:
    earlier, consent = _earlier(context, call, own.basis), _consent(context, call)
    seconds_left = context.clock.seconds_until(call.gate_at)
    if seconds_left <= 0:
        raise GridseamError("the gate closed before the projection could start: ask for a later gate")
    effort = effort_for(context.policy.effort, call, seconds_left)
    context.log(logging.DEBUG, "projecting", round=call.round, stage=call.stage, deadline_s=effort.deadline_s)
    task = OfferTask(
        model, call.boundary, effort, tuple(call.focus), earlier, consent, call.reads, context.memory
    )
    _, offer, seconds, switches = make_offer(task)
    upload = Submission.from_offer(offer, stage=call.stage, supersedes=standing).encode()
    base = _base(context, call, consent, offer.form)
    held = base and context.store.upload(base)
    warm = warm_body(upload.body, held) if held else None
    sent = SentOffer(
        call=call,
        basis=own.basis,
        digest=upload.digest,
        bytes=len(warm or upload.body),
        base=base.digest if base and warm else None,
        consent=consent,
        form=offer.form,
        vertices=offer.vertex_count,
        exact=offer.exact,
        seconds=seconds,
        state=own.start.state,
        elapsed=own.start.elapsed,
        switches=[list(row) for row in switches],
    )
    # Stored first: a deadline makes projections differ, and a restart must post these very bytes.
    context.store.add_offer(sent, upload.body, warm)
    return sent


def _base(context: AgentContext, call: Call, consent: Consent, form: Form) -> SentOffer | None:
    """The last offer that the coordinator has confirmed: in the same market, if there is one.

    Changes tell something of their base, so it must be one that the operator would still send.
    """
    if "base" not in call.reads or form not in WARM_FORMS:
        return None
    other = None
    for sent in context.store.newest_offers():
        if sent.delivered and (sent.form, sent.consent.model_dump()) == (form, consent.model_dump()):
            if (sent.call.market, sent.call.boundary.periods) == (call.market, call.boundary.periods):
                return sent
            other = other or sent
    return other


def _earlier(context: AgentContext, call: Call, basis: str) -> AnyOffer | None:
    """The last stage's offer, unless its points might be out of reach now, or show more than is allowed."""
    report = context.store.report(call.round, call.starts_at) if call.stage > 1 else None
    if report is None or any(applied.outcome == "rejected" for applied in report.setpoints):
        return None
    same = (basis, call.boundary, _consent(context, call).model_dump())
    for sent in reversed(report.offers):
        if sent.stage < call.stage and (sent.basis, sent.call.boundary, sent.consent.model_dump()) == same:
            return sent_offer(context, sent)
    return None


async def _deliver(context: AgentContext, sent: SentOffer, *, confirmed: bool = False) -> SentOffer:
    call = sent.call
    body = context.store.upload(sent)

    async def post() -> None:
        nonlocal sent
        if body is not None:
            if not await _post_warm(context, sent):
                sent = sent.model_copy(update={"base": None, "bytes": len(body)})
                await context.client.submit(call.round, body)
        else:
            infeasible = sent.problem is not None and sent.problem.kind == "infeasible"
            await context.client.decline(
                call.round, Decline(reason="infeasible" if infeasible else "unavailable")
            )

    try:
        if not confirmed:
            await persist(post, lambda: context.clock.seconds_until(call.gate_at + _CONFIRMING))
    except CoordinatorError as error:
        context.log(logging.ERROR, "answer not delivered", round=call.round, problem=str(error))
        sent = sent.model_copy(update={"problem": sent.problem or Trouble.of(error)})
        if body is not None and error.status in (400, 413, 422):
            await _release(context, call)
    else:
        sent = sent.model_copy(update={"delivered": True})
    context.store.update_offer(sent)
    if body is not None:
        if sent.delivered:
            details = sent.model_dump(include={"digest", "bytes", "form", "vertices", "exact", "seconds"})
            context.log(logging.INFO, "offer delivered", round=call.round, stage=call.stage, **details)
        context.on_event(context.name, sent)
    return sent


async def _post_warm(context: AgentContext, sent: SentOffer) -> bool:
    """False if the whole offer must go instead. Only its refusal is final."""
    warm = sent.base and context.store.upload(sent, "warm")
    if not (warm and sent.base and sent.digest):
        return False
    try:
        await context.client.submit(sent.call.round, warm, base=sent.base, digest=sent.digest)
    except CoordinatorError as error:
        if error.code not in ("unknown-base", "invalid", "too-large"):
            raise
        context.log(logging.INFO, "sending the whole offer", round=sent.call.round, problem=str(error))
        return False
    return True


async def _release(context: AgentContext, call: Call) -> None:
    """The offer is refused for good, so spare the others the wait for the gate."""
    try:
        await context.client.decline(call.round, Decline())
    except CoordinatorError as error:
        context.log(logging.WARNING, "decline not delivered", round=call.round, problem=str(error))
