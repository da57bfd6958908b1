"""Energy at boundary prices, and the congestion rent of each tie.

Every tie is settled by itself: its sending end is paid its own price, its receiving end pays its own, and
the rent is the difference, which bears its losses and includes its tariff. Each end is rounded to hundredths
first, so the lines sum to exactly zero.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridseam.clearing import Clearing
from gridseam.core.arrays import Floats
from gridseam.core.network import Terminal, Tie
from gridseam.core.products import ENERGY, KINDS
from gridseam.core.setpoint import Setpoint
from gridseam.protocol.admin import LineKind, SettlementLine

_NO_ENERGY_MWH = 1e-6


class ClearedPeriod(NamedTuple):
    """One period of one clearing."""

    clearing: Clearing
    period: int


class Deal(NamedTuple):
    """For so many hours, a position takes the place of its baseline, and the change goes at its prices."""

    position: ClearedPeriod
    hours: float
    baseline: ClearedPeriod | None = None


class DealTotals:
    """Sums of deals. They are rounded only when `lines` are asked for."""

    def __init__(self, participants: Iterable[str], ties: Sequence[Tie]) -> None:
        self._participants, self._ties = list(participants), ties
        self._ends: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for row, tie in enumerate(ties):
            for side, end in enumerate((tie.from_, tie.to)):
                self._ends[end.area].append((side, row))
        self._planned, self._billed = np.zeros((2, 2, 2, len(ties)))
        """[energy or worth, from or to, tie]."""
        self._make_whole: dict[str, float] = defaultdict(float)
        self._awards: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        """By product, and then by participant."""
        self._tables: dict[int, tuple[Clearing, Floats]] = {}

    def add(self, planned: Sequence[Deal], billed: Callable[[str], Sequence[Deal]] | None = None) -> None:
        """Rents go by the `planned` deals, and so does energy unless `billed` gives a participant's own."""
        sums = {id(planned): (planned, self._sum(planned))}
        self._planned += sums[id(planned)][1]
        clearings = {
            id(at.clearing): at.clearing for deal in planned for at in (deal.position, deal.baseline) if at
        }
        traded = any(each.awards for clearing in clearings.values() for each in clearing.setpoints.values())
        for name, ends in self._ends.items():
            own = billed(name) if billed else planned
            if id(own) not in sums:
                sums[id(own)] = own, self._sum(own)
            sides, rows = np.transpose(ends)
            self._billed[:, sides, rows] += sums[id(own)][1][:, sides, rows]
            for deal in own if traded else ():
                for product, worth in _awarded(name, deal):
                    self._awards[product][name] += worth

    def make_whole(self, name: str, amount: float) -> None:
        """Pay a participant what its units lose at the prices."""
        self._make_whole[name] += amount

    def lines(self) -> list[SettlementLine]:
        sign = (1, -1)
        planned, billed = (np.round(100 * table[1]).astype(object) for table in (self._planned, self._billed))
        found: list[tuple[LineKind, str, float, float]] = []
        for name in self._participants:
            ends = self._ends[name]
            mwh = math.fsum(sign[side] * self._billed[0, side, row] for side, row in ends)
            found.append(("energy", name, mwh, sum(sign[side] * billed[side, row] for side, row in ends)))
        lost_mwh = math.fsum(self._planned[0, 0] - self._planned[0, 1])
        missing_mwh = lost_mwh - math.fsum(mwh for _, _, mwh, _ in found)
        for row, tie in enumerate(self._ties):
            found.append(
                ("congestion-rent", tie.name, self._planned[0, 0, row], planned[1, row] - planned[0, row])
            )
        left = -sum(hundredths for *_, hundredths in found)
        if left or abs(missing_mwh) > _NO_ENERGY_MWH:
            found.append(("imbalance", "imbalance", missing_mwh, left))
        if paid := {name: round(100 * amount) for name, amount in self._make_whole.items()}:
            found += [("make-whole", name, 0.0, hundredths) for name, hundredths in paid.items()]
            found.append(("uplift", "uplift", 0.0, -sum(paid.values())))
        lines = [_line(*each) for each in found]
        for product, worths in self._awards.items():
            paid = {name: round(100 * worth) for name, worth in worths.items()}
            lines += [_line("award", name, 0.0, hundredths, product) for name, hundredths in paid.items()]
            lines.append(_line("award-rent", product, 0.0, -sum(paid.values()), product))
        return lines

    def _sum(self, deals: Sequence[Deal]) -> Floats:
        total = np.zeros(self._planned.shape)
        for position, hours, baseline in deals:
            own = self._table(position)
            mw, prices = own[:2], own[2:]
            if baseline:
                before = self._table(baseline)
                # A tie that the round no longer has is bought back at the price that it was sold for.
                mw, prices = mw - before[:2], np.where(np.isnan(prices), before[2:], prices)
            total[0] += mw * hours
            total[1] += mw * hours * np.nan_to_num(prices)
        return total

    def _table(self, position: ClearedPeriod) -> Floats:
        """[flow at `from` and at `to`, price at each; tie]. A price that is not known is NaN."""
        clearing = position.clearing
        if id(clearing) not in self._tables:
            periods = max(map(len, clearing.flows_mw.values()), default=position.period + 1)
            table = np.full((periods, 4, len(self._ties)), np.nan)
            for row, tie in enumerate(self._ties):
                flow, lost = clearing.flows_mw.get(tie.name, 0.0), clearing.tie_losses_mw.get(tie.name)
                table[:, 0, row], table[:, 1, row] = metered_mw(tie, flow, lost)
                for side, end in enumerate((tie.from_, tie.to), start=2):
                    table[:, side, row] = prices_at(tie, end, clearing.setpoints) or np.nan
            self._tables[id(clearing)] = clearing, table
        return np.asarray(self._tables[id(clearing)][1][position.period if self._ties else 0])


def _awarded(name: str, deal: Deal) -> Iterator[tuple[str, float]]:
    """What a participant earns of each product but energy. One no longer traded goes at its old price."""
    shares: dict[tuple[str, int], tuple[float, float]] = {}
    for position, sign in ((deal.baseline, -1), (deal.position, 1)):
        setpoint = position.clearing.setpoints.get(name) if position else None
        for product, kind, bus, amounts, prices in setpoint.trades() if setpoint else ():
            if position and product != ENERGY:
                change, price = shares.get((product, bus), (0.0, 0.0))
                change += sign * KINDS[kind].earns * amounts[position.period]
                shares[product, bus] = change, prices[position.period] if prices else price
    return ((product, change * price * deal.hours) for (product, _), (change, price) in shares.items())


def _line(
    kind: LineKind, name: str, mwh: float, hundredths: float, product: str | None = None
) -> SettlementLine:
    amount = hundredths / 100 + 0.0
    return SettlementLine(kind=kind, name=name, energy_mwh=mwh + 0.0, amount=amount, product=product)


def metered_mw(tie: Tie, flow_mw: ArrayLike, losses_mw: ArrayLike | None) -> tuple[Floats, Floats]:
    """The flow at `from` and at `to`. Each way's losses are missing at the end that receives it."""
    flow = np.asarray(flow_mw, dtype=float)
    if losses_mw is None:
        return flow, flow
    lost = np.asarray(losses_mw, dtype=float)
    forth = np.clip((lost + tie.loss_share * flow) / 2, 0.0, lost)
    return flow + (lost - forth), flow - forth


def prices_at(tie: Tie, end: Terminal, setpoints: Mapping[str, Setpoint]) -> list[float]:
    """An end that has no price, because it is held, settles at the other's."""
    known = (each for each in (end, tie.from_, tie.to) if each.area in setpoints)
    return next(filter(None, (setpoints[each.area].prices.get(each.bus) for each in known)), [])
