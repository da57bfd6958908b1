"""Which replica clears a round.

A row lock decides who gets the claim, and a lease lets another take over from a replica that died. A result
counts only if the round's epoch is still that of the claim, so however many solve, exactly one publishes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

from sqlalchemy import Connection, or_, select, update

from gridseam.grids.times import RoundTimes
from gridseam.lp.search import Search
from gridseam.protocol.exchange import DISPATCHED
from gridseam_coordinator.rounds import gate, holding, ledger, publishing, records, stages
from gridseam_coordinator.rounds.publishing import Inputs
from gridseam_coordinator.solving import inheritance
from gridseam_coordinator.solving.job import Job, JobResult
from gridseam_coordinator.store import documents
from gridseam_coordinator.store.schema import entries, results, rounds, submissions
from gridseam_coordinator.store.state import NOW, AnyRow, lock_state, now


@dataclass(frozen=True)
class Claim:
    round: int
    epoch: int
    earlier: int  # claims on the same inputs, whose replicas never finished


_LEAST_SEARCH_S = 15.0
_SEARCH_SHARE = 0.8  # the rest is for the prices, and for storing the result

_ANY_CLEARING = select(rounds.c.id).where(rounds.c.status == "clearing").limit(1)
_UNCLAIMED = (
    select(rounds.c.id, rounds.c.epoch, rounds.c.claims)
    .where(rounds.c.status == "clearing", or_(rounds.c.leased_until.is_(None), rounds.c.leased_until < NOW))
    .order_by(rounds.c.starts_at, rounds.c.id)
    .limit(1)
)
_TAKE = _UNCLAIMED.with_for_update(skip_locked=True, key_share=True)


def any_unclaimed(connection: Connection) -> bool:
    return all(connection.scalar(query) for query in (_ANY_CLEARING, _UNCLAIMED))


def take(connection: Connection, lease_s: float) -> Claim | None:
    """The round that starts soonest."""
    row = connection.execute(_TAKE).first()
    if row is None:
        return None
    until = now() + timedelta(seconds=lease_s)
    records.change(connection, row.id, epoch=row.epoch + 1, leased_until=until, claims=row.claims + 1)
    return Claim(row.id, row.epoch + 1, row.claims)


def renew(connection: Connection, claim: Claim, lease_s: float) -> bool:
    """False if the claim is void: the round was cancelled, changed or taken over."""
    held = update(rounds).where(rounds.c.id == claim.round, rounds.c.epoch == claim.epoch)
    return bool(connection.execute(held.values(leased_until=now() + timedelta(seconds=lease_s))).rowcount)


def release_all(connection: Connection) -> None:
    """For a coordinator that is alone with its database, and so need not wait for the leases of the dead."""
    connection.execute(update(rounds).where(rounds.c.status == "clearing").values(leased_until=None))


def gather(connection: Connection, round_id: int, timeout_s: float = math.inf) -> tuple[Job, Inputs]:
    query = select(entries.c.participant, entries.c.digest, submissions.c.body).join(
        submissions, records.STANDING
    )
    query = query.where(entries.c.round == round_id, entries.c.held.is_(None)).order_by(entries.c.position)
    rows = connection.execute(query).all()
    round_, held = records.find(connection, round_id), gate.held(connection, round_id)
    last, past = holding.last_offers(connection, round_id), records.span(round_).touched(now()).start
    touched = range(round_.periods) if round_.touched is None else round_.touched
    beneath = ledger.read(connection, max(now(), round_.starts_at), round_.ends_at, ()).beneath(round_id)
    plan = beneath.timeline(ledger.as_of(now()))
    baseline_mw, around = holding.baseline_mw(plan, records.span(round_)), [each.span for each in plan.layers]
    network = documents.network(connection, round_.network)
    inputs = Inputs(
        held=held,
        held_at=holding.off_fallback(connection, round_),
        equivalents={name: row.digest for name, row in last.items()},
        submissions={row.participant: row.digest for row in rows},
        solved=True,
        untouched=[t for t in range(round_.periods) if t < past or t not in touched]
        if round_.revision
        else [],
        past=past,
        inherited=inheritance.of_round(connection, round_),
        baseline_mw=baseline_mw if round_.market else {},
        kept=holding.kept_awards(plan, records.span(round_), network) if round_.market else {},
        initial_mw=holding.flows_before(connection, round_, network),
        around=around if around or round_.market else None,
        start=_last_end(connection, round_),
    )
    offers, equivalents = (
        {row.participant: row.body for row in rows},
        {name: row.body for name, row in last.items()},
    )
    job = job_of(connection, round_, round_.revision + 1, round_.network, inputs, offers, equivalents)
    search = replace(job.search, deadline_s=_SEARCH_SHARE * min(_seconds_to_search(round_), timeout_s / 2))
    return replace(job, search=search, displaces=bool(around) and not round_.revision), inputs


def _last_end(connection: Connection, round_: AnyRow) -> str:
    """Of the newest result in a round of the same kind."""
    alike = rounds.c.periods == round_.periods, rounds.c.market.is_not_distinct_from(round_.market)
    query = select(results.c.inputs).join(rounds, rounds.c.id == results.c.round).where(*alike)
    stored = connection.scalar(query.order_by(results.c.round.desc(), results.c.revision.desc()).limit(1))
    return Inputs.model_validate_json(stored).end if stored else ""


def _seconds_to_search(round_: AnyRow) -> float:
    """A search for switches ends by the gate. After that, it takes part of the time that is left."""
    to_gate_s, to_start_s = (
        (moment - now()).total_seconds() for moment in (round_.gate_at, round_.starts_at)
    )
    return max(0.0 if round_.revision else to_gate_s, min(round_.gate_s, to_start_s) / 2, _LEAST_SEARCH_S)


def job_of(
    connection: Connection,
    round_: AnyRow,
    revision: int,
    network: str,
    inputs: Inputs,
    offers: Mapping[str, bytes],
    equivalents: Mapping[str, bytes],
) -> Job:
    """`network` names a document."""
    return Job(
        round_.id,
        documents.fetch(connection, network),
        offers,
        inputs.held,
        inputs.held_at,
        equivalents,
        earlier=records.result(connection, round_.id, revision - 1) if inputs.untouched else None,
        untouched=inputs.untouched,
        past=inputs.past,
        span=records.span(round_),
        inherited=inputs.inherited,
        search=Search(Search.gap if round_.mip_gap is None else round_.mip_gap, round_.mip_nodes),
        baseline_mw=inputs.baseline_mw,
        kept=inputs.kept,
        initial_mw=inputs.initial_mw,
        start=inputs.start,
        times=None
        if inputs.around is None
        else RoundTimes(round_.periods, round_.period_minutes, round_.starts_at, tuple(inputs.around)),
    )


def finish(connection: Connection, claim: Claim, job: Job, solved: JobResult, inputs: Inputs) -> None:
    """Publish the result, or call for better offers, or drop it if the claim is void."""
    lock_state(connection)
    round_ = records.find(connection, claim.round, lock=True)
    if round_.epoch != claim.epoch:
        return
    if round_.ends_at <= now():
        late = JobResult.failure(
            job, "The round's last period ended before it was cleared: no setpoint was sent.", error="other"
        )
        publishing.publish(connection, round_, late.result)
        return
    if solved.result.status not in DISPATCHED and len(inputs.untouched) > inputs.past:
        publishing.let_stand(connection, round_, solved.result.message)
        return
    for name in solved.result.held.keys() - job.held.keys():
        records.change_entry(connection, claim.round, name, held=solved.result.held[name])
    for name, digest in inputs.equivalents.items():
        holding.keep_offer(connection, claim.round, name, digest)
    found = {"certifying": list(solved.certifying), "solved": solved.asked, "plans": dict(solved.plans)}
    inputs = inputs.model_copy(update=found | {"end": solved.end})
    if solved.result.status == "unresolved" and stages.call_unfocused(connection, round_, solved.bundled):
        return
    models = documents.keep(connection, solved.models) if solved.models else None
    best, inputs = stages.best_so_far(connection, solved.result, inputs, models)
    gate_at = None if solved.result.status == "failed" else stages.next_gate(round_, best)
    if gate_at and stages.reopen(connection, round_, solved.result.focus, gate_at):
        publishing.keep(connection, round_, best, inputs, models)
    else:
        publishing.publish(connection, round_, best, inputs, models)
