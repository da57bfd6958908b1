"""Energy at boundary prices, and the congestion rent of each tie.

Every tie is settled by itself: its sending end is paid its own price, its receiving end pays its own, and
the rent is the difference. Each end is rounded to hundredths first, so the lines sum to exactly zero.
"""

import csv
import io
import math
from collections import defaultdict

from sqlalchemy import Connection

from gridseam.network import Network, Terminal
from gridseam.protocol.admin import Settlement, SettlementLine
from gridseam.protocol.exchange import DISPATCHED
from gridseam.protocol.rounds import Result
from gridseam.text import spreadsheet_text
from gridseam_coordinator.rounds import records
from gridseam_serving.problems import Refusal


def of_round(
    connection: Connection, round_id: int, revision: int | None = None, of: str | None = None
) -> Settlement:
    """With `of`, that participant's energy alone: a rent would give away its neighbour's price."""
    if of is not None:
        records.entry(connection, round_id, of)
    result = records.result(connection, round_id, revision)
    if result.status not in DISPATCHED:
        detail = (
            f"Revision {result.revision} of round {round_id} is {result.status}: it has nothing to settle."
        )
        raise Refusal(409, "no-settlement", detail)
    lines = settle(records.frozen_network(connection, round_id), result)
    if of is not None:
        lines = [line for line in lines if (line.kind, line.name) == ("energy", of)]
    return Settlement(round=round_id, revision=result.revision, lines=lines)


def settle(network: Network, result: Result) -> list[SettlementLine]:
    def prices(end: Terminal) -> list[float]:
        setpoint = result.setpoints.get(end.area)
        return setpoint.prices.get(end.bus, []) if setpoint else []

    hundredths: dict[str, int] = defaultdict(int)
    exported: dict[str, float] = defaultdict(float)
    rents = []
    for tie in network.connections():
        energy = [mw * network.period_hours for mw in result.flows_mw[tie.name]]
        # An end that has no price, because it is held, settles at the other's.
        sending, receiving = prices(tie.from_) or prices(tie.to), prices(tie.to) or prices(tie.from_)
        paid, charged = (
            round(100 * math.fsum(mwh * price for mwh, price in zip(energy, series, strict=False)))
            for series in (sending, receiving)
        )
        total = math.fsum(energy)
        hundredths[tie.from_.area] += paid
        hundredths[tie.to.area] -= charged
        exported[tie.from_.area] += total
        exported[tie.to.area] -= total
        rents.append(
            SettlementLine(
                kind="congestion-rent", name=tie.name, energy_mwh=total, amount=(charged - paid) / 100
            )
        )
    accounts = [
        SettlementLine(kind="energy", name=name, energy_mwh=exported[name], amount=hundredths[name] / 100)
        for name in network.participants
    ]
    return accounts + rents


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
