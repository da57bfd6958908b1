"""Which setpoint holds when."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from gridseam.core.timeline import Layer, Span, Timeline
from gridseam.protocol.exchange import Instruction
from gridseam_agent.records import Applied
from gridseam_agent.verdicts import Entry, Verdicts


def standing(entries: Iterable[Entry]) -> list[Entry]:
    """The highest revision of each round, unless it drops out. Of two that overlap, the later one holds."""
    return [entry for entry in _latest(entries) if entry.outcome != "withdrawn" and not entry.stays]


def _latest(entries: Iterable[Entry]) -> list[Entry]:
    """A coordinator that is restored from a backup uses the numbers of rounds and revisions again."""
    rounds: list[list[Entry]] = []
    known: dict[tuple[int, datetime], list[Entry]] = {}
    for entry in sorted(entries, key=lambda entry: (entry.issued, entry.round)):
        same = known.get(key := (entry.round, entry.starts))
        if same is None or (entry.revision == 1 and entry.issued != same[0].issued):
            rounds.append(same := [])
            known[key] = same
        same.append(entry)
    return [max(found, key=lambda entry: (entry.revision, entry.sequence)) for found in rounds]


def holding(entries: list[Entry], moment: datetime) -> Entry | None:
    """Of the standing entries, the one that holds at this moment. It may be a rejection."""
    return next((entry for entry in reversed(entries) if entry.starts <= moment < entry.ends), None)


def in_force(entries: Iterable[Entry], moment: datetime) -> Entry | None:
    """The accepted setpoint that is followed at this moment. None: the fallback is."""
    held = holding(standing(entries), moment)
    return held if held and held.outcome == "accepted" else None


def still_to_hold(entries: Iterable[Entry], now: datetime) -> list[Entry]:
    """The accepted setpoints that are followed now or later, by their first moment."""
    live = [entry for entry in standing(entries) if entry.ends > now]
    moments = sorted({max(at, now) for entry in live for at in (entry.starts, entry.ends)})
    held = dict.fromkeys(holding(live, moment) for moment in moments)
    return [entry for entry in held if entry and entry.outcome == "accepted"]


def rejected_before(entries: Iterable[Entry], number: int, span: Span, now: datetime) -> list[Entry]:
    """The rejected setpoints whose next revisions this round's offer should count on.

    Longer rounds go first, and then those that start earlier. Rounds that later ones hide go last.
    """
    live = [entry for entry in _latest(entries) if entry.ends > now and entry.outcome != "withdrawn"]
    hidden = {
        entry.round
        for place, entry in enumerate(live)
        if any(e.starts <= max(entry.starts, now) and entry.ends <= e.ends for e in live[place + 1 :])
    }
    own = (number in hidden, span.starts_at - span.ends_at, span.starts_at, number)
    return [
        entry
        for entry in live
        if entry.outcome == "rejected" and entry.starts <= span.ends_at and span.starts_at <= entry.ends
        if entry.round != number
        and (entry.round in hidden, entry.starts - entry.ends, entry.starts, entry.round) < own
    ]


def is_superseded(entries: Iterable[Entry], instruction: Instruction) -> bool:
    return any(_is_of(entry, instruction) and entry.revision > instruction.revision for entry in entries)


def followed(
    verdicts: Verdicts, start: datetime, end: datetime, after: Instruction | None = None
) -> Timeline[Applied | None]:
    """The rounds that hold at some time between two moments, or only those laid `after` that one.

    A layer of None is a rejection that sends the participant to its fallback.
    """
    entries = _latest(verdicts.entries())
    if after:
        entries = entries[max((i + 1 for i, e in enumerate(entries) if _is_of(e, after)), default=0) :]
    layers = []
    for entry in entries:
        if entry.starts < end and start < entry.ends and entry.outcome != "withdrawn" and not entry.stays:
            applied = verdicts.get(entry.id) if entry.outcome == "accepted" else None
            whole = Span(entry.starts, 1, (entry.ends - entry.starts) / timedelta(minutes=1))
            layers.append(Layer(applied.span if applied else whole, applied))
    return Timeline(layers)


def spans_around(verdicts: Verdicts, moment: datetime) -> tuple[Span, ...]:
    """Of the rounds that cover this moment, and of the last one that was a day long."""
    entries = verdicts.entries()
    days = [entry for entry in entries if entry.ends - entry.starts == timedelta(days=1)]
    wanted = [entry for entry in entries if entry.starts <= moment < entry.ends] + days[-1:]
    distinct = {(entry.starts, entry.ends): entry for entry in wanted}
    return tuple(applied.span for entry in distinct.values() if (applied := verdicts.get(entry.id)))


def _is_of(entry: Entry, instruction: Instruction) -> bool:
    is_alike = (entry.round, entry.starts) == (instruction.round, instruction.valid_from)
    return is_alike and instruction.first_issued_at in (None, entry.issued)
