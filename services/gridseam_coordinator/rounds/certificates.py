"""The gap that the acknowledgements certify, each with the profit that its sender forgoes."""

from sqlalchemy import Connection, select

from gridseam.clearing.certificate import tightened
from gridseam.protocol.rounds import Result
from gridseam_coordinator.rounds import records
from gridseam_coordinator.rounds.publishing import Inputs
from gridseam_coordinator.store.schema import setpoints
from gridseam_coordinator.store.state import AnyRow


def forgone(connection: Connection, round_id: int, revision: int | None = None) -> dict[str, float | None]:
    """By participant, for the latest revision unless one is named. None: it has not said."""
    query = select(setpoints.c.participant, setpoints.c.forgone_profit).where(
        setpoints.c.round == round_id,
        setpoints.c.revision == (revision or records.find(connection, round_id).revision),
    )
    return dict(connection.execute(query).all())


def certified(connection: Connection, round_id: int, revision: int | None = None) -> Result:
    """A stored result, with what the acknowledgements add to its certificate."""
    row = records.stored_result(connection, round_id, revision)
    result, inputs = records.unpack(row.body), Inputs.model_validate_json(row.inputs)
    if not inputs.certifying or result.cost is None:
        return result
    said = forgone(connection, round_id, row.revision)
    numbers = {name: said.get(name) for name in inputs.certifying}
    if None in numbers.values():
        return result
    found = tightened(
        result.objective,
        result.lower_bound,
        numbers,
        blurred=result.blurred,
        by_switches=result.forgone_by_switches,
    )
    return result.model_copy(update=found._asdict())


def count(connection: Connection, round_: AnyRow, numbers: int) -> None:
    """More numbers have come for the latest revision. The last one goes into the round's summary."""
    missing = (round_.uncertified or 0) - numbers
    records.change(connection, round_.id, uncertified=missing)
    if missing <= 0:
        figures = certified(connection, round_.id).model_dump(include={"lower_bound", "gap"})
        records.change(connection, round_.id, **figures)
