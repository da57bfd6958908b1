"""Refinement: calling for better offers before any setpoint goes out."""

from datetime import datetime, timedelta

from sqlalchemy import Connection, bindparam, select, update

from gridseam.network import Boundary
from gridseam.protocol.exchange import DISPATCHED
from gridseam.protocol.rounds import Result
from gridseam_coordinator.rounds import records
from gridseam_coordinator.rounds.opening import Focus, stored_focus
from gridseam_coordinator.rounds.publishing import Inputs
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.schema import entries, results, submissions
from gridseam_coordinator.store.state import AnyRow, announce, now

_LEAST_STAGE = timedelta(seconds=1)


def best_so_far(
    connection: Connection, result: Result, inputs: Inputs, models: str | None
) -> tuple[Result, Inputs]:
    """The cheaper of this stage and the best before it, under the highest bound that either proved."""
    row = connection.execute(
        select(results).where(results.c.round == result.round, results.c.revision == 0)
    ).first()
    if row is None:
        return result, inputs
    before, its_inputs = records.unpack(row.body), Inputs.model_validate_json(row.inputs)
    seconds = {"seconds": before.seconds + result.seconds}
    # With others held or another model, the stages solved different problems, and neither bounds the other.
    if before.held.keys() != result.held.keys() or row.models != models or result.status == "infeasible":
        return result.model_copy(update=seconds), inputs
    bound = max((r.lower_bound for r in (before, result) if r.lower_bound is not None), default=None)
    if before.cost is not None and (result.cost is None or before.cost < result.cost):
        result, inputs = before, its_inputs
    return with_bound(result, bound).model_copy(update=seconds), inputs.model_copy(
        update={"lower_bound": bound}
    )


def with_bound(result: Result, bound: float | None) -> Result:
    if bound is None or (result.lower_bound is not None and result.lower_bound >= bound):
        return result
    if result.cost is None:
        return result.model_copy(update={"lower_bound": bound})
    if bound > result.cost:  # the stages contradict each other, so the other one certifies nothing here
        return result
    gap = (result.cost - bound) / abs(result.cost) if result.cost else (None if bound else 0.0)
    return result.model_copy(update={"lower_bound": bound, "gap": gap})


def next_gate(round_: AnyRow, result: Result) -> datetime | None:
    """The gate of a further stage, if one is asked for, would help, and has time."""
    if (
        round_.revision
        or round_.stage >= round_.max_stages
        or result.status not in (*DISPATCHED, "unresolved")
    ):
        return None
    if result.gap is not None and result.gap <= round_.refine_gap:
        return None
    gate_at = now() + timedelta(seconds=round_.gate_s)
    if round_.firm_start:
        gate_at = min(gate_at, round_.starts_at)
        return gate_at if gate_at - now() >= _LEAST_STAGE else None
    return gate_at if gate_at < round_.ends_at else None


def reopen(connection: Connection, round_: AnyRow, focus: Focus, gate_at: datetime) -> bool:
    """Call again those who answered the last stage and can do better. False if there are none."""
    query = select(entries.c.participant, entries.c.boundary).join(submissions, records.STANDING)
    able = (entries.c.held.is_(None), ~submissions.c.exact, submissions.c.stage == round_.stage)
    called = connection.execute(query.where(entries.c.round == round_.id, *able)).all()
    if not called:
        return False
    stage = round_.stage + 1
    everyone = update(entries).where(entries.c.round == round_.id)
    connection.execute(everyone.values(awaited=False, stage_uploads=0))
    connection.execute(
        everyone.where(entries.c.participant == bindparam("who")).values(awaited=True, called_stage=stage),
        [
            {"who": name, "focus": stored_focus(focus.get(name, ()), Boundary.model_validate_json(boundary))}
            for name, boundary in called
        ],
    )
    records.change(
        connection,
        round_.id,
        status="open",
        stage=stage,
        gate_at=gate_at,
        awaited=len(called),
        epoch=round_.epoch + 1,
        leased_until=None,
    )
    audit.record(
        connection, "coordinator", "stage-opened", round_.id, stage=stage, gate_at=gate_at.isoformat()
    )
    announce(connection)
    return True
