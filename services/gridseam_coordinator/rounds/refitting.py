"""After a change of the network or the calendar: clearing again just the time that it touches."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import ValidationError
from sqlalchemy import Connection, delete, select

from gridseam.core.network import Boundary, Network, Tie
from gridseam.offers.tie_limits import proportions
from gridseam.protocol.exchange import UNDECIDED
from gridseam.protocol.rounds import Result
from gridseam.protocol.timeline import Outage
from gridseam_coordinator.rounds import calendar, corrections, holding, records, stages
from gridseam_coordinator.rounds.fallbacks import TOLERANCE_MW, fallbacks_mw
from gridseam_coordinator.store import documents
from gridseam_coordinator.store.schema import entries, results
from gridseam_coordinator.store.state import AnyRow, announce, now

log = logging.getLogger(__name__)

_RATINGS = {"limit_mw", "emergency_mw", "by_period"}


def refit(connection: Connection, agreed: Network) -> None:
    """Bring every round that has not ended into line. The state must be locked."""
    outages = calendar.standing(connection)
    for round_id in connection.scalars(corrections.LIVE).all():
        round_ = records.find(connection, round_id, lock=True)
        if corrections.is_live(round_):
            _refit(connection, round_, agreed, outages)
    announce(connection)


def _refit(connection: Connection, round_: AnyRow, agreed: Network, outages: Sequence[Outage]) -> None:
    before, span, moment = documents.network(connection, round_.network), records.span(round_), now()
    left = span.touched(moment)
    text = calendar.fitted(before, agreed, outages, span, moment, past=left.start).model_dump_json()
    if text == before.model_dump_json():
        return
    try:
        after = Network.model_validate_json(text)
    except ValidationError as error:  # the alarms still hold its flows against the agreed network
        log.warning("round keeps its network", extra={"round": round_.id, "cause": error.errors()[0]["msg"]})
        return
    records.change(connection, round_.id, network=documents.keep_network(connection, after))
    connection.execute(delete(results).where(results.c.round == round_.id, results.c.revision == 0))
    outdated, moved = _refit_entries(connection, round_, after)
    result = records.result(connection, round_.id) if round_.revision else None
    earlier = {tie.name: tie for tie in before.connections()}
    touched = {
        period
        for tie in after.connections()
        if tie != earlier.get(tie.name)
        for period in _touched(earlier.get(tie.name), tie, after, result)
        if period in left
    }
    if touched or moved or round_.status in UNDECIDED:
        corrections.reconsider(connection, round_.id, touched)
    if outdated and (touched or round_.status in UNDECIDED):
        stages.call_anew(connection, records.find(connection, round_.id), outdated)


def _refit_entries(
    connection: Connection, round_: AnyRow, network: Network
) -> tuple[Mapping[str, Boundary], bool]:
    """The new boundaries of those whose offer would not do, and whether a fallback has changed."""
    boundaries = network.boundaries()
    fallbacks, outdated, moved = fallbacks_mw(network, boundaries), {}, False
    for entry in connection.execute(select(entries).where(entries.c.round == round_.id)).all():
        name, changes = entry.participant, dict[str, object]()
        if {int(bus): mw for bus, mw in entry.fallback_mw.items()} != fallbacks[name]:
            changes["fallback_mw"], moved = fallbacks[name], True
        if (text := boundaries[name].model_dump_json()) != entry.boundary:
            if not entry.held and not _serves(Boundary.model_validate_json(entry.boundary), boundaries[name]):
                outdated[name] = boundaries[name]
            elif entry.held or not entry.digest:
                changes["boundary"] = text
        if changes:
            records.change_entry(connection, round_.id, name, **changes)
    return outdated, moved


def _serves(offered: Boundary, wanted: Boundary) -> bool:
    """Whether an offer that was made for one boundary holds all that can be done at the other."""
    if not holding.same_buses(offered, wanted):
        return False
    (low, high), (least, most) = (
        np.reshape(each.export_limits_mw(), (-1, 2)).T for each in (offered, wanted)
    )
    shares, same = proportions(offered), proportions(wanted)
    alike = not len(shares[1]) or all(map(np.array_equal, shares, same))
    return alike and bool((low <= least).all() and (high >= most).all())


def _touched(before: Tie | None, after: Tie, network: Network, result: Result | None) -> list[int]:
    """The periods in which the change of a tie may change the result."""
    periods = range(network.periods)
    flows = result.flows_mw.get(after.name) if result else None
    if not (before and result and flows) or before.model_dump(exclude=_RATINGS) != after.model_dump(
        exclude=_RATINGS
    ):
        return list(periods)
    old, new = (tie.flow_ranges_mw(network) for tie in (before, after))
    doubtful = network.security is not None or after.name in result.unknown_flows
    secure = [tie.limits_after_outage_mw(network.periods) for tie in (before, after)]

    def matters(period: int) -> bool:
        if before.is_out(period) != after.is_out(period):
            return True
        if old[period] == new[period]:
            return doubtful and secure[0][period] != secure[1][period]
        flow, (low, high) = flows[period], new[period]
        was_full = min(flow - old[period][0], old[period][1] - flow) <= TOLERANCE_MW
        return doubtful or was_full or not low - TOLERANCE_MW <= flow <= high + TOLERANCE_MW

    return list(filter(matters, periods))
