"""What the coordinator's own grids take from the rounds in force."""

from datetime import timedelta

from sqlalchemy import Connection

from gridseam.models.base import Dispatch
from gridseam.round.resident import Inheritance, state_before
from gridseam_coordinator.rounds import ledger, records
from gridseam_coordinator.rounds.ledger import Revision
from gridseam_coordinator.rounds.publishing import Inputs
from gridseam_coordinator.store.state import AnyRow, now


def of_round(connection: Connection, round_: AnyRow) -> dict[str, Inheritance]:
    """By resident area. A round outside a market inherits only from rounds that it overlaps."""
    if round_.revision:  # the rounds beneath may have ended since
        return _inputs(connection, round_.id, round_.revision).inherited
    span, instant = records.span(round_), timedelta(milliseconds=1)
    book = ledger.read(connection, span.starts_at - instant * bool(round_.market), span.ends_at, ())
    timeline = book.timeline(ledger.as_of(now()))
    last = timeline.at(span.starts_at - instant) or timeline.at(span.starts_at)
    longer = [
        each.value for each in timeline.layers if each.value and _hours(each.value.round) > _hours(round_)
    ]
    sources: list[Revision] = [*longer, *([last.value] if last and last.value else [])]
    plans = {
        each: _inputs(connection, each.round.id, each.number).plans
        for each in sources
        if each.result.dispatches
    }
    found = {}
    for name in {name for own in plans.values() for name in own}:
        before, state = last.value if last else None, None
        if before and name in plans.get(before, ()):
            dispatch = Dispatch.model_validate(before.result.dispatches[name])
            state = state_before(span, before.span, plans[before][name], dispatch)
        around = [(each.span, plans[each][name]) for each in longer if name in plans.get(each, ())]
        found[name] = Inheritance(state=state, plans=around)
    return found


def _inputs(connection: Connection, round_id: int, revision: int) -> Inputs:
    return Inputs.model_validate_json(records.stored_result(connection, round_id, revision).inputs)


def _hours(round_: AnyRow) -> float:
    return round(float(round_.periods * round_.period_minutes) / 60, 6)
