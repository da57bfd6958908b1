"""The settlement of a stored round, for as long as each of its setpoints is in force."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import pairwise

from sqlalchemy import Connection

from gridseam.core.text import spreadsheet_text
from gridseam.protocol.admin import Settlement
from gridseam.protocol.exchange import DISPATCHED
from gridseam.round.settle import Hours, settle
from gridseam_coordinator.balance import ledger
from gridseam_coordinator.balance.ledger import Ledger, Revision
from gridseam_coordinator.rounds import records
from gridseam_coordinator.store.state import AnyRow, now
from gridseam_serving.problems import Refusal


def of_round(
    connection: Connection, round_id: int, revision: int | None = None, of: str | None = None
) -> Settlement:
    """With `revision`, as if that one had held throughout.

    With `of`, that participant's energy alone: a rent would give away its neighbour's price.
    """
    if of is not None:
        records.entry(connection, round_id, of)
    round_, result = records.find(connection, round_id), records.result(connection, round_id, revision)
    planned: Hours = {}
    billed: Callable[[str], Hours] | None = None
    results = {result.revision: result}
    if revision is None:
        book = ledger.read(connection, round_.starts_at, round_.ends_at, None if of is None else [of])
        results = {each.number: each.result for each in book.revisions if each.round.id == round_id}
        planned = _hours(round_, book.changes(), book.planned)
        if any(each.round.ack_s for each in book.revisions):
            billed = cache(lambda name: _hours(round_, book.changes(name), partial(_billed, book, name)))
    elif result.status in DISPATCHED:
        planned = {revision: [round_.period_minutes / 60] * round_.periods}
    lines = settle(records.frozen_network(connection, round_id), results, planned, billed)
    if result.status not in DISPATCHED and not planned and not any(line.energy_mwh for line in lines):
        detail = (
            f"Revision {result.revision} of round {round_id} is {result.status}: it has nothing to settle."
        )
        raise Refusal(409, "no-settlement", detail)
    if of is not None:
        lines = [line for line in lines if (line.kind, line.name) == ("energy", of)]
    hours = math.fsum(map(math.fsum, planned.values()))
    return Settlement(
        round=round_id, revision=result.revision, lines=lines, hours=hours, final=round_.ends_at <= now()
    )


def _billed(book: Ledger, name: str, moment: datetime) -> Revision | None:
    """What a participant follows. Where no answer is needed of it, a setpoint counts from its issue."""

    def verdict(revision: Revision) -> bool | None:
        answer = revision.answers.get(name)
        if answer is None or not revision.round.ack_s or (name in revision.result.held and not answer.lapsed):
            return revision.issued_at <= moment or None
        return revision.verdict(name, moment)

    return book.in_force(moment, verdict)


def _hours(round_: AnyRow, changes: list[datetime], in_force: Callable[[datetime], Revision | None]) -> Hours:
    length = timedelta(minutes=round_.period_minutes)
    edges = [round_.starts_at + period * length for period in range(round_.periods)]
    within = (moment for moment in changes if round_.starts_at < moment <= round_.ends_at)
    hours: dict[int, list[float]] = defaultdict(lambda: [0.0] * round_.periods)
    for start, end in pairwise(sorted({*edges, *within})):
        if (revision := in_force(start)) and revision.round.id == round_.id:
            hours[revision.number][revision.period_at(start)] += (end - start) / timedelta(hours=1)
    return hours


def as_csv(settlement: Settlement) -> str:
    """Starts with a byte-order mark, without which Excel misreads names outside ASCII."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["round", "revision", "kind", "name", "energy_mwh", "amount"])
    for line in settlement.lines:
        figures = (f"{line.energy_mwh:z.6f}", f"{line.amount:z.2f}")
        writer.writerow(
            [settlement.round, settlement.revision, line.kind, spreadsheet_text(line.name), *figures]
        )
    return "\ufeff" + text.getvalue()
