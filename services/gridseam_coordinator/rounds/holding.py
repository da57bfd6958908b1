"""What a clearing needs in order to hold a participant: where it is, and how it conducts."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
from sqlalchemy import Connection, and_, insert, literal, select

from gridseam.core.network import Boundary, Network, Tie
from gridseam.core.setpoint import Setpoint
from gridseam.core.timeline import Layer, Span, Timeline, baseline
from gridseam.protocol.exchange import STAYING
from gridseam_coordinator.rounds import ledger, records
from gridseam_coordinator.rounds.fallbacks import TOLERANCE_MW, totals_mw
from gridseam_coordinator.rounds.ledger import Ledger, Revision, as_of
from gridseam_coordinator.store import documents
from gridseam_coordinator.store.schema import entries, submissions
from gridseam_coordinator.store.state import AnyRow, now

_JUST = timedelta(seconds=1)


def held(connection: Connection, round_id: int) -> Sequence[AnyRow]:
    query = select(entries).where(entries.c.round == round_id, entries.c.held.is_not(None))
    return connection.execute(query).all()


def places(
    connection: Connection, round_: AnyRow, rows: Sequence[AnyRow], *, unreachable: bool = False
) -> dict[str, Setpoint]:
    """Where to hold these entries: at their baseline or, if they are out of reach, where they are."""
    if not rows:
        return {}
    moment, span, found = now(), records.span(round_), {}
    book = ledger.read(connection, moment, round_.ends_at, [row.participant for row in rows])
    own = [each for each in book.revisions if each.round.id == round_.id]
    network, ties = documents.network(connection, round_.network), documents.ties(connection, round_.network)
    for row in rows:
        name = row.participant
        stays = unreachable or row.held in STAYING or any(_refused_hold(each, name) for each in own)
        if stays:
            rounds = book.up_to(round_.id)
        else:
            rounds = Ledger(
                [each for each in book.beneath(round_.id).rounds if not _adds_nothing(each, name)]
            )
        layers = [
            Layer(layer.span, layer.value.result.setpoints[name] if layer.value else None)
            for layer in rounds.timeline(as_of(moment, name)).layers
        ]
        fallback_mw = {int(bus): mw for bus, mw in row.fallback_mw.items()}
        found[name] = baseline(Timeline(layers), span, fallback_mw, moment)
        if layers:
            found[name] = _within_ties(found[name], network, ties.get(name, []), name, stays)
        if own and (before := own[0].result.setpoints.get(name)):
            found[name] = _with_past(found[name], before, span.touched(moment).start)
    return found


def _with_past(place: Setpoint, before: Setpoint, past: int) -> Setpoint:
    """Periods that have ended stay as they were cleared, so that they cannot make the rest infeasible."""
    tables = {
        key: {bus: getattr(before, key)[bus][:past] + series[past:] for bus, series in table.items()}
        for key in ("exports_mw", "angles_rad")
        if (table := getattr(place, key)).keys() == getattr(before, key).keys()
    }
    return place.model_copy(update=tables)


def _within_ties(place: Setpoint, network: Network, ties: Sequence[Tie], name: str, stays: bool) -> Setpoint:
    """No power passes an open tie, and one that is in reach also keeps to a derating.

    Between several AC ties the flows shift by themselves, so those buses are left as they are.
    """
    boundary = Boundary(participant=name, ties=ties, coupling=network.coupling)
    exports, felt = dict(place.exports_mw), boundary.angle_buses
    for bus in exports.keys() - set(felt if len(felt) > 1 else ()):
        own = [(tie, sign) for tie in ties for at, sign in [boundary.own_end(tie)] if at == bus]
        ranges = (np.sort(np.multiply(sign, tie.flow_ranges_mw(network))) for tie, sign in own)
        low, high = sum(ranges, np.zeros((network.periods, 2))).T
        gives_way = [not stays or all(tie.is_out(t) for tie, _ in own) for t in range(network.periods)]
        exports[bus] = np.where(gives_way, np.clip(exports[bus], low, high), exports[bus]).tolist()
    return place.model_copy(update={"exports_mw": exports})


def _refused_hold(revision: Revision, name: str) -> bool:
    answer = revision.answers.get(name)
    return bool(answer and answer.accepted is False and name in revision.result.held)


def _adds_nothing(revisions: Sequence[Revision], name: str) -> bool:
    """A round that is withdrawn, or that itself holds the participant at what lies beneath."""
    if revisions[0].withdraws:
        return True
    cause = revisions[0].result.causes.get(name)
    return (
        cause is not None
        and cause not in STAYING
        and not any(_refused_hold(each, name) for each in revisions)
    )


def off_fallback(connection: Connection, round_: AnyRow) -> dict[str, Setpoint]:
    """The places of the held, but for those that are at their fallback."""
    rows = held(connection, round_.id)
    found = places(connection, round_, rows)
    return {
        row.participant: place
        for row in rows
        if (place := found[row.participant]).angles_rad
        or any(
            abs(mw - row.fallback_mw[str(bus)]) > TOLERANCE_MW
            for bus, series in place.exports_mw.items()
            for mw in series
        )
    }


def misplaced(
    connection: Connection, round_: AnyRow, rows: Sequence[AnyRow], *, unreachable: bool = False
) -> list[str]:
    """Of these held entries, those whose place is not the one that the latest revision gives them."""
    given = records.result(connection, round_.id).setpoints
    first = records.span(round_).period_at(now())
    return [
        name
        for name, place in places(connection, round_, rows, unreachable=unreachable).items()
        if name in given
        and any(
            abs(a - b) > TOLERANCE_MW
            for a, b in zip(totals_mw(place)[first:], totals_mw(given[name])[first:], strict=False)
        )
    ]


def baseline_mw(timeline: Timeline[Revision | None], span: Span) -> dict[str, list[float]]:
    """The flows in force in a round's periods. Empty if some period has none."""
    moment = now()
    starts = [max(span.start_of(period), moment) for period in range(span.periods)]
    sampled = [(layer.value, at) for at in starts if (layer := timeline.at(at)) and layer.value]
    if len(sampled) < span.periods:
        return {}
    return {
        tie: [revision.result.flows_mw[tie][revision.span.period_at(at)] for revision, at in sampled]
        for tie in sampled[0][0].result.flows_mw
        if all(tie in revision.result.flows_mw for revision, _ in sampled)
    }


def kept_awards(timeline: Timeline[Revision | None], span: Span, network: Network) -> dict[str, Setpoint]:
    """The baseline of each participant that has awards in force."""
    found: dict[str, Setpoint] = {}
    for name, boundary in network.boundaries().items() if network.products else ():
        layers = [
            Layer(each.span, each.value.result.setpoints.get(name) if each.value else None)
            for each in timeline.layers
        ]
        own = baseline(Timeline(layers), span, dict.fromkeys(boundary.buses, 0.0), now())
        found |= {name: own} if own.awards else {}
    return found


def flows_before(connection: Connection, round_: AnyRow, network: Network) -> dict[str, float]:
    """Where each tie with a ramp limit stands as the round starts, if an earlier round says."""
    names, moment = (
        [tie.name for tie in network.ties if tie.ramp_mw_per_hour is not None],
        round_.starts_at - _JUST,
    )
    book = ledger.read(connection, moment, round_.starts_at, ()).beneath(round_.id) if names else None
    last = book.planned(moment) if book else None
    flows = last.result.flows_mw if last else {}
    return {name: flows[name][last.span.period_at(moment)] for name in names if last and name in flows}


def last_offers(connection: Connection, round_id: int) -> dict[str, AnyRow]:
    """For each held area that can conduct, its latest submission for the same buses.

    One in factors comes first, as only that form has the area's impedances.
    """
    held = select(entries.c.participant, entries.c.boundary).where(
        entries.c.round == round_id, entries.c.held.is_not(None), entries.c.held != "unusable"
    )
    its_entry = and_(
        entries.c.round == submissions.c.round, entries.c.participant == submissions.c.participant
    )
    latest = (
        select(*submissions.c["round", "digest", "body"], entries.c.boundary)
        .join(entries, its_entry)
        .where(submissions.c.body.is_not(None), entries.c.held.is_distinct_from("unusable"))
        .order_by(submissions.c.round.desc(), submissions.c.received_at.desc())
        .limit(1)
    )
    found = {}
    for name, text in connection.execute(held).all():
        boundary = Boundary.model_validate_json(text)
        if len(boundary.angle_buses) > 1:
            own = latest.where(submissions.c.participant == name)
            for query in (own.where(submissions.c.steps.is_not(None)), own):
                row = connection.execute(query).first()
                if row and same_buses(Boundary.model_validate_json(row.boundary), boundary):
                    found[name] = row
                    break
    return found


def same_buses(one: Boundary, other: Boundary) -> bool:
    return (set(one.buses), set(one.angle_buses)) == (set(other.buses), set(other.angle_buses))


def keep_offer(connection: Connection, round_id: int, name: str, digest: str) -> None:
    """Copy another round's submission into this one, which then replays after that one is removed."""
    same = (
        submissions.c.participant == name,
        submissions.c.digest == digest,
        submissions.c.body.is_not(None),
    )
    own = select(submissions.c.round).where(*same[:2], submissions.c.round == round_id)
    if connection.scalar(own) is None:
        rest = [column for column in submissions.c if column.name != "round"]
        copy = select(literal(round_id), *rest).where(*same).limit(1)
        connection.execute(insert(submissions).from_select(["round", *rest], copy))
