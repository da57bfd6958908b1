"""The settlement of a stored round, and the statement of a day.

A round of a market settles its difference from the baseline. Any other settles all of its setpoints, for as
long as they are in force.
"""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from zoneinfo import ZoneInfo

from sqlalchemy import Connection

from gridseam.core.text import spreadsheet_text
from gridseam.protocol.admin import LineKind, Settlement, SettlementLine, Statement, StatementLine
from gridseam.protocol.exchange import DISPATCHED
from gridseam.protocol.schedule import local
from gridseam.round.settle import ClearedPeriod, Deal, DealTotals
from gridseam_coordinator.rounds import records
from gridseam_coordinator.rounds.billing import Billing, Part
from gridseam_coordinator.store.state import now
from gridseam_serving.problems import Refusal

_Totals = dict[tuple[LineKind, str, str | None], SettlementLine]


def of_round(
    connection: Connection, round_id: int, revision: int | None = None, of: str | None = None
) -> Settlement:
    """With `revision`, all of that one, as if it had held throughout. With `of`, that participant's lines."""
    if of is not None:
        records.entry(connection, round_id, of)
    round_, result = records.find(connection, round_id), records.result(connection, round_id, revision)
    doubts: list[str] = []
    if revision is None:
        billing = Billing(connection, round_.starts_at, round_.ends_at)
        if round_.market:
            billing.check_whole()
        parts = [(round_id, period) for period in range(round_.periods)]
        beneath = billing.book.beneath(round_id).rounds if round_.market else []
        accounts = billing.accounts([*(each[0].round.network for each in beneath), round_.network])
        billing.post(accounts, parts)
        # A revision that follows another of the same round settles the same time again.
        own = {id(each.result) for each in billing.book.revisions if each.round.id == round_id}
        deals = [deal for part in parts for _, deal in billing.planned.get(part, ())]
        deals = [deal for deal in deals if not (deal.baseline and id(deal.baseline.clearing) in own)]
        doubts = billing.unacknowledged(parts)
    else:
        network = records.frozen_network(connection, round_id)
        periods = range(round_.periods if result.status in DISPATCHED else 0)
        deals = [Deal(ClearedPeriod(result, period), round_.period_minutes / 60) for period in periods]
        accounts = DealTotals(network.participants, network.connections())
        accounts.add(deals)
    lines = accounts.lines()
    if result.status not in DISPATCHED and not deals and not any(line.energy_mwh for line in lines):
        detail = (
            f"Revision {result.revision} of round {round_id} is {result.status}: it has nothing to settle."
        )
        raise Refusal(409, "no-settlement", detail)
    return Settlement(
        round=round_id,
        revision=result.revision,
        market=round_.market,
        lines=[line for line in lines if _may_see(of, line)],
        hours=math.fsum(deal.hours for deal in deals),
        final=round_.ends_at <= now(),
        unacknowledged=[name for name in doubts if of in (None, name)],
    )


def of_day(connection: Connection, day: date, zone: str, by_period: bool, of: str | None = None) -> Statement:
    """Each market's totals or, `by_period`, what each of its periods adds to them."""
    start, end = local(day, zone), local(day, zone, 1440)
    billing = Billing(connection, start, end)
    billing.check_whole()
    markets: dict[str | None, dict[tuple[datetime, datetime], list[Part]]] = defaultdict(
        lambda: defaultdict(list)
    )
    oldest_first = [revisions[0] for revisions in reversed(billing.book.rounds)]
    for revision in oldest_first:
        for period in revision.span.touched(start, end):
            times = max(revision.span.start_of(period), start), min(revision.span.start_of(period + 1), end)
            markets[revision.round.market][times if by_period else (start, end)].append(
                (revision.round.id, period)
            )
    lines, doubts = [], set()
    for market, periods in markets.items():
        accounts = billing.accounts(each.round.network for each in oldest_first)
        before: _Totals = {}
        for (begins, ends), parts in sorted(periods.items()):
            billing.post(accounts, parts)
            unanswered = set(billing.unacknowledged(parts))
            doubts |= unanswered
            # Rounding the running totals makes each period sum to zero, and the periods to the day.
            totals = {(line.kind, line.name, line.product): line for line in accounts.lines()}
            added = (
                _added(totals, before)
                if any(part in billing.planned for part in parts) or totals != before
                else []
            )
            lines += [
                StatementLine(
                    **dict(line),
                    market=market,
                    starts_at=begins,
                    ends_at=ends,
                    acknowledged=line.kind != "energy" or line.name not in unanswered,
                )
                for line in added
                if _may_see(of, line)
            ]
            before = totals
    return Statement(
        day=day,
        zone=zone,
        lines=lines,
        final=end <= now(),
        unacknowledged=sorted(name for name in doubts if of in (None, name)),
    )


def _added(totals: _Totals, before: _Totals) -> Iterable[SettlementLine]:
    for key, line in (totals | before).items():
        figures = [
            (each.energy_mwh, each.amount) if each else (0.0, 0.0)
            for each in (totals.get(key), before.get(key))
        ]
        mwh, amount = figures[0][0] - figures[1][0], round(figures[0][1] - figures[1][1], 2) + 0.0
        if line.kind != "imbalance" or amount or abs(mwh) > 1e-6:
            yield line.model_copy(update={"energy_mwh": mwh, "amount": amount})


def _may_see(participant: str | None, line: SettlementLine) -> bool:
    """A rent would give away a neighbour's price."""
    return participant is None or (
        line.name == participant and line.kind in ("energy", "make-whole", "award")
    )


def as_csv(settlement: Settlement) -> str:
    """It has the column `acknowledged` only if somebody has not."""
    doubts = settlement.unacknowledged
    rows = [
        [settlement.round, settlement.revision, *_cells(line)]
        + [_yes(line.kind != "energy" or line.name not in doubts)] * bool(doubts)
        for line in settlement.lines
    ]
    return _csv(
        ["round", "revision", "kind", "name", "energy_mwh", "amount"] + ["acknowledged"] * bool(doubts), rows
    )


def statement_as_csv(statement: Statement) -> str:
    """Times are local, with their offset, which tells the two hours of a clock change apart."""
    zone = ZoneInfo(statement.zone)
    rows = [
        [
            *(moment.astimezone(zone).isoformat() for moment in (line.starts_at, line.ends_at)),
            spreadsheet_text(line.market or ""),
            *_cells(line),
            _yes(line.acknowledged),
        ]
        for line in statement.lines
    ]
    return _csv(["from", "to", "market", "kind", "name", "energy_mwh", "amount", "acknowledged"], rows)


def _yes(true: bool) -> str:
    return "yes" if true else "no"


def _cells(line: SettlementLine) -> list[str]:
    return [
        spreadsheet_text(line.purpose),
        spreadsheet_text(line.name),
        f"{line.energy_mwh:z.6f}",
        f"{line.amount:z.2f}",
    ]


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Starts with a byte-order mark, without which Excel misreads names outside ASCII."""
    text = io.StringIO()
    csv.writer(text).writerows([header, *rows])
    return "\ufeff" + text.getvalue()
