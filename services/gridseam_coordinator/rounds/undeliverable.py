"""A participant keeps to its setpoint, but cannot deliver some periods to come. Only those clear again."""

from sqlalchemy import Connection, select, update

from gridseam.core.network import Boundary
from gridseam.protocol.exchange import UNDECIDED, Acknowledgement
from gridseam_coordinator.rounds import corrections, records, stages
from gridseam_coordinator.store import audit
from gridseam_coordinator.store.schema import setpoints
from gridseam_coordinator.store.state import now


def note(connection: Connection, round_id: int, name: str, answer: Acknowledgement) -> None:
    """Of an acceptance that is on record. If it names periods, the state must be locked."""
    periods, own = set(answer.undeliverable), (setpoints.c.round == round_id, setpoints.c.participant == name)
    rows = connection.execute(select(setpoints.c.revision, setpoints.c.undeliverable).where(*own))
    said = {revision: set(named or ()) for revision, named in rows}
    if periods == said[answer.revision]:
        return
    changed = update(setpoints).where(*own, setpoints.c.revision == answer.revision)
    since = {} if said[answer.revision] else {"undeliverable_at": now()}
    connection.execute(changed.values(undeliverable=sorted(periods) or None, **since))
    audit.record(connection, "participant", "undeliverable", round_id, name, periods=sorted(periods))

    round_, entry = records.find(connection, round_id), records.entry(connection, round_id, name)
    # After it has declined, the next revision rests on its old offer, and asking again would bring the same.
    known = said[answer.revision] | (said.get(answer.revision - 1, set()) if entry.declined else set())
    to_come = periods & set(records.span(round_).touched(now()))
    is_due = to_come - known and answer.revision == round_.revision and corrections.is_live(round_)
    # Until its last call has led to a revision, the setpoint that has stood so long earns it no new turns.
    in_a_row = round_.status in UNDECIDED and entry.called_stage == round_.stage
    if is_due and not entry.held and stages.take_turn(connection, round_, entry, in_a_row=in_a_row):
        corrections.reconsider(connection, round_id, to_come)
        boundary = Boundary.model_validate_json(entry.boundary)
        stages.call_anew(connection, records.find(connection, round_id), {name: boundary})
