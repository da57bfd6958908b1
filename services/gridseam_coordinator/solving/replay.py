"""Clearing a stored round again, to show that its result follows from its inputs."""

import math
from dataclasses import replace

from pydantic import BaseModel
from sqlalchemy import Connection

from gridseam.protocol.admin import Replay
from gridseam.protocol.rounds import Result
from gridseam_coordinator.rounds import records, stages, submissions
from gridseam_coordinator.rounds.publishing import Inputs
from gridseam_coordinator.solving.claims import job_of
from gridseam_coordinator.solving.job import Job
from gridseam_coordinator.solving.process import SolverProcess
from gridseam_coordinator.store import documents
from gridseam_coordinator.store.database import Database
from gridseam_serving.problems import Refusal

_TOLERANCE = 1e-9
# Wording may change between versions, and time always does.
_COMPARED = [key for key in Result.model_fields if key not in ("message", "seconds")]


async def replay(database: Database, solver: SolverProcess, round_id: int, revision: int | None) -> Replay:
    job, inputs, stored = await database.read(_gather, round_id, revision)
    again = (await solver.solve(job)).result.model_copy(update={"revision": stored.revision})
    again = stages.with_bound(again, inputs.lower_bound)
    differences = differences_between(stored, again)
    return Replay(same=not differences, differences=differences, result=again)


def _gather(connection: Connection, round_id: int, revision: int | None) -> tuple[Job, Inputs, Result]:
    row = records.stored_result(connection, round_id, revision)
    inputs, stored = Inputs.model_validate_json(row.inputs), records.unpack(row.body)
    if not inputs.solved:
        detail = f"Revision {row.revision} of round {round_id} did not come from this solver: name another."
        raise Refusal(409, "no-result", detail)
    offers, equivalents = (
        {name: submissions.body_of(connection, round_id, name, digest) for name, digest in digests.items()}
        for digests in (inputs.submissions, inputs.equivalents)
    )
    round_ = records.find(connection, round_id)
    job = job_of(connection, round_, row.revision, row.network, inputs, offers, equivalents)
    models = documents.fetch(connection, row.models) if row.models else None
    switches = {name: setpoint.switches for name, setpoint in stored.setpoints.items() if setpoint.switches}
    if switches:  # given switches prove no bound, so the stored one stands
        inputs = inputs.model_copy(update={"lower_bound": stored.lower_bound})
    return replace(job, models=models, switches=switches), inputs, stored


def differences_between(stored: Result, again: Result) -> list[str]:
    """The fields that differ by more than rounding. Those that an earlier version lacked do not count."""
    dispatches = {
        name: {key: value for key, value in dispatch.items() if key in stored.dispatches.get(name, ())}
        for name, dispatch in again.dispatches.items()
    }
    again = again.model_copy(update={"dispatches": dispatches})
    compared = [key for key in _COMPARED if key in stored.model_fields_set]
    return [key for key in compared if not _same(getattr(stored, key), getattr(again, key))]


def _same(a: object, b: object) -> bool:
    if isinstance(a, BaseModel) and isinstance(b, BaseModel):
        return all(_same(getattr(a, key), getattr(b, key)) for key in a.model_fields_set)
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, int | float) and isinstance(b, int | float):
        return math.isclose(a, b, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
    return a == b
