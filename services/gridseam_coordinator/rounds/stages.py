"""Reopening a round: for better offers before any setpoint goes out, or a fresh one after a rejection."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta

from sqlalchemy import Connection, bindparam, select, update

from gridseam.clearing.certificate import certify
from gridseam.clearing.refinement import MAX_STAGES, Refinement, improves
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Focus
from gridseam.protocol.rounds import Result
from gridseam_coordinator.rounds import holding, records
from gridseam_coordinator.rounds.focus import stored_focus
from gridseam_coordinator.rounds.publishing import Inputs
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.schema import entries, results, setpoints, submissions
from gridseam_coordinator.store.state import AnyRow, announce, now

MAX_REOFFERS = 3
_LEAST_STAGE = timedelta(seconds=1)
_REOFFER_S = 30.0  # at most, in a round without `ack_s`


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
    same = before.held.keys() == result.held.keys() and (its_inputs.held_at, row.models) == (
        inputs.held_at,
        models,
    )
    if not same or result.status == "infeasible":
        return result.model_copy(update=seconds), inputs
    bound = certify(None, before.lower_bound, result.lower_bound).lower_bound
    if not improves(result.objective, before.objective):
        result, inputs = before, its_inputs
    inputs = inputs.model_copy(update={"lower_bound": bound})
    return with_bound(result, bound).model_copy(update=seconds), inputs


def with_bound(result: Result, bound: float | None) -> Result:
    if bound is None or bound == result.lower_bound:
        return result
    return result.model_copy(update=certify(result.objective, result.lower_bound, bound)._asdict())


def next_gate(round_: AnyRow, result: Result) -> datetime | None:
    """The gate of a further stage, if one is asked for, would help, and has time."""
    refinement = Refinement(gap=round_.refine_gap or 0.0, max_uploads=round_.max_stages)
    if round_.revision or not refinement.wants_more(round_.stage, result.status, result.gap):
        return None
    return _further_gate(round_)


def _further_gate(round_: AnyRow) -> datetime | None:
    if round_.revision:  # setpoints are out, and each second counts
        return _urgent_gate(round_)
    gate_at = now() + timedelta(seconds=round_.gate_s)
    if round_.firm_start:
        gate_at = min(gate_at, round_.starts_at)
        return gate_at if gate_at - now() >= _LEAST_STAGE else None
    return gate_at if gate_at < round_.ends_at else None


def _urgent_gate(round_: AnyRow) -> datetime:
    ends_at: datetime = round_.ends_at
    return min(now() + timedelta(seconds=round_.ack_s or min(round_.gate_s, _REOFFER_S)), ends_at)


def reopen(connection: Connection, round_: AnyRow, focus: Focus, gate_at: datetime) -> bool:
    """Call again those who answered the last stage and can do better. False if there are none."""
    query = select(entries.c.participant, entries.c.boundary).join(submissions, records.STANDING)
    able = (entries.c.held.is_(None), ~submissions.c.exact, submissions.c.stage == round_.stage)
    called = connection.execute(query.where(entries.c.round == round_.id, *able)).all()
    if called:
        _call_again(connection, round_, called, focus, gate_at)
    return bool(called)


def call_unfocused(connection: Connection, round_: AnyRow, bundled: Collection[str]) -> bool:
    """The offers do not meet, perhaps as these were bundled around a wrong focus. False if none had one."""
    query = select(entries.c.participant, entries.c.boundary).where(
        entries.c.round == round_.id, entries.c.participant.in_(bundled), entries.c.focus != "[]"
    )
    called, gate_at = connection.execute(query).all(), _further_gate(round_)
    if not called or gate_at is None or round_.stage >= MAX_STAGES:
        return False
    _call_again(connection, round_, called, {}, gate_at)
    return True


def _call_again(
    connection: Connection, round_: AnyRow, called: Sequence[AnyRow], focus: Focus, gate_at: datetime
) -> None:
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
    _open_stage(connection, round_, stage, gate_at, len(called))


def take_turn(connection: Connection, round_: AnyRow, entry: AnyRow, *, in_a_row: bool = False) -> bool:
    """Count one more fresh offer. False if it has had its turns.

    The count starts again once a setpoint has stood for a while, since a day has room for many events.
    """
    has_stood = select(setpoints.c.revision).where(
        setpoints.c.round == round_.id,
        setpoints.c.participant == entry.participant,
        setpoints.c.revision == round_.revision,
        setpoints.c.accepted_at < now() - timedelta(seconds=round_.ack_s or _REOFFER_S),
    )
    turns = entry.reoffers + 1 if in_a_row or not connection.scalar(has_stood) else 1
    if turns <= MAX_REOFFERS:
        records.change_entry(connection, round_.id, entry.participant, reoffers=turns)
    return turns <= MAX_REOFFERS


def call_afresh(connection: Connection, round_: AnyRow, entry: AnyRow) -> bool:
    """Ask one participant for a new offer in place of its old. False if it has had its turns."""
    joins = round_.status == "open"  # another's fresh offer is awaited
    stage = round_.stage + (not joins)
    if stage > MAX_STAGES or not take_turn(connection, round_, entry):
        return False
    fresh = {"digest": None, "declined": None, "refused": False, "stage_uploads": 0, "awaited": True}
    records.change_entry(connection, round_.id, entry.participant, called_stage=stage, **fresh)
    records.change(connection, round_.id, touched=None)
    _open_stage(connection, round_, stage, _urgent_gate(round_), 1 + joins * (round_.awaited - entry.awaited))
    return True


def call_anew(connection: Connection, round_: AnyRow, boundaries: Mapping[str, Boundary]) -> None:
    """Ask for offers at these boundaries. An earlier one stands meanwhile, if its buses are the same."""
    stage, is_open = round_.stage + 1, round_.status == "open"
    waiting = select(entries.c.participant).where(entries.c.round == round_.id, entries.c.awaited)
    called = {*boundaries, *(connection.scalars(waiting) if is_open else ())}
    everyone = update(entries).where(entries.c.round == round_.id)
    for entry in records.entries_of(connection, round_.id, boundaries):
        boundary = boundaries[entry.participant]
        values: dict[str, object] = {"boundary": boundary.model_dump_json()}
        if not holding.same_buses(Boundary.model_validate_json(entry.boundary), boundary):
            values |= {"digest": None, "focus": "[]", "held": "missed-gate" if stage > MAX_STAGES else None}
        records.change_entry(connection, round_.id, entry.participant, **values)
    if stage <= MAX_STAGES:
        connection.execute(everyone.values(awaited=False, stage_uploads=0))
        fresh = {"awaited": True, "called_stage": stage, "declined": None}
        connection.execute(everyone.where(entries.c.participant.in_(called)).values(fresh))
        gate_at = max(_urgent_gate(round_), round_.gate_at) if is_open else _urgent_gate(round_)
        _open_stage(connection, round_, stage, gate_at, len(called))


def _open_stage(connection: Connection, round_: AnyRow, stage: int, gate_at: datetime, awaited: int) -> None:
    opened = {"status": "open", "stage": stage, "gate_at": gate_at, "awaited": awaited}
    records.change(connection, round_.id, **opened, epoch=round_.epoch + 1, leased_until=None)
    audit.record(
        connection, "coordinator", "stage-opened", round_.id, stage=stage, gate_at=gate_at.isoformat()
    )
    announce(connection)
