"""The calendar of outages, laid over the agreed network: for one moment, or for the periods of a round."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple, TypeVar

from sqlalchemy import Connection, select

from gridseam.core.network import Feeder, Network, Tie, TiePeriod
from gridseam.core.timeline import Span
from gridseam.protocol.timeline import Outage
from gridseam_coordinator.rounds.fallbacks import fallbacks_mw
from gridseam_coordinator.store import documents
from gridseam_coordinator.store.schema import outages, state

Line = TypeVar("Line", Tie, Feeder)

_STANDING = select(outages).where(~outages.c.ended).order_by(outages.c.starts_at, outages.c.id)


class Rating(NamedTuple):
    """Of a tie in one period."""

    out: bool
    limit_mw: float


def standing(connection: Connection) -> list[Outage]:
    """The entries that have not ended, or did so a moment ago. The earliest first."""
    return [Outage(**row) for row in connection.execute(_STANDING).mappings()]


def by_participant(connection: Connection, names: Iterable[str]) -> dict[str, list[Outage]]:
    """The entries of each one's own ties."""
    entries = standing(connection)
    if not entries or (digest := connection.scalar(select(state.c.network))) is None:
        return {}
    ties = documents.ties(connection, digest)
    own = {name: {tie.name for tie in ties.get(name, ())} for name in names}
    return {name: [each for each in entries if each.tie in lines] for name, lines in own.items()}


def in_force(calendar: Sequence[Outage], moment: datetime) -> dict[str, Outage]:
    """By tie, the entry that limits it most."""
    begun = [each for each in calendar if each.starts_at <= moment and not each.is_over(moment)]
    return {
        each.tie: each
        for each in sorted(begun, key=lambda each: 1.0 if each.limit_mw is None else -each.limit_mw)
    }


def derated(network: Network, limits_mw: Mapping[str, float]) -> Network:
    def lowered(line: Line) -> Line:
        if line.name not in limits_mw:
            return line
        return line.model_copy(update={"limit_mw": min(_limit(line), limits_mw[line.name])})

    return network.model_copy(
        update={"ties": [*map(lowered, network.ties)], "feeders": [*map(lowered, network.feeders)]}
    )


def ratings(line: Tie | Feeder, periods: int) -> list[Rating]:
    states = [line.by_period.get(period) for period in range(periods)]
    return [Rating(bool(each and each.out), min(_limit(line), _limit(each))) for each in states]


def fitted(
    own: Network, agreed: Network, calendar: Sequence[Outage], span: Span, moment: datetime, *, past: int = 0
) -> Network:
    """A round's `own` copy, with the ties as they are agreed now and as the calendar leaves them.

    Its participants and its terms stay, and so do its first `past` periods. A tie that is no longer agreed is
    open. An entry counts for each period that it touches from this moment on.
    """
    areas = {area.name for area in own.areas}
    current = span.period_at(moment)

    def lay(before: Line | None, line: Line | None) -> Line:
        either = line or before
        assert either is not None
        if before == line and not either.by_period and all(each.tie != either.name for each in calendar):
            return either
        found = [Rating(each.out or line is None, each.limit_mw) for each in ratings(either, span.periods)]
        for outage in (each for each in calendar if each.tie == either.name):
            for period in span.touched(max(outage.starts_at, moment), outage.ends_at):
                out, limit_mw = found[period]
                found[period] = Rating(out or outage.limit_mw is None, min(limit_mw, _limit(outage)))
        found[:current] = [found[current]] * current
        found[:past] = ratings(before, past) if before else [Rating(True, _limit(either))] * past
        return _rated(either, found)

    ties = {tie.name: tie for tie in agreed.ties if {tie.from_.area, tie.to.area} <= areas}
    feeders = {feeder.name: feeder for feeder in agreed.feeders if feeder.parent.area in areas}
    before = {tie.name: tie for tie in own.ties}
    lines = {
        "ties": [lay(before.get(name), ties.get(name)) for name in before | ties],
        "feeders": [lay(feeder, feeders.get(feeder.name)) for feeder in own.feeders],
    }
    return _with_fallbacks(own.model_copy(update=lines), agreed, current)


def _limit(of: Tie | Feeder | TiePeriod | Outage | None) -> float:
    return math.inf if of is None or of.limit_mw is None else of.limit_mw


def _rated(line: Line, found: Sequence[Rating]) -> Line:
    """What holds in every period becomes its own limit, which its ends then see."""
    widest = max(each.limit_mw for each in found)
    changes: dict[str, object] = {}
    if isinstance(line, Tie) and widest < _limit(line):
        widest = max(widest, line.min_mw or 0.0, -(line.max_mw or 0.0))
        changes["emergency_mw"] = line.emergency_mw and min(line.emergency_mw, widest)
    changes["limit_mw"] = widest if math.isfinite(widest) else None
    changes["by_period"] = {
        period: TiePeriod(out=out, limit_mw=limit_mw if limit_mw < widest else None)
        for period, (out, limit_mw) in enumerate(found)
        if out or limit_mw < widest
    }
    return line.model_copy(update=changes)


def _with_fallbacks(network: Network, agreed: Network, first: int) -> Network:
    """As agreed, and within what the ties can carry in every period from the first on."""
    wanted = {area.name: area.fallback_mw for area in agreed.areas}
    ends = {(end.area, end.bus) for tie in network.connections() for end in (tie.from_, tie.to)}

    def with_areas(exports: Mapping[str, Mapping[int, float]]) -> Network:
        areas = []
        for area in network.areas:
            own = exports.get(area.name, area.fallback_mw)
            kept = {bus: own[bus] for bus in wanted.get(area.name, own) if (area.name, bus) in ends}
            areas.append(area.model_copy(update={"fallback_mw": kept}))
        return network.model_copy(update={"areas": areas})

    network = with_areas(wanted)
    least_mw = {
        tie.name: min(0.0 if out else limit_mw for out, limit_mw in ratings(tie, network.periods)[first:])
        for tie in network.connections()
        if tie.by_period
    }
    if not least_mw:
        return network
    tightest = derated(network, least_mw)
    carried = fallbacks_mw(tightest, tightest.boundaries())
    feeders = [f.model_copy(update={"fallback_mw": carried[f.name][f.parent.bus]}) for f in network.feeders]
    return with_areas(carried).model_copy(update={"feeders": feeders})
