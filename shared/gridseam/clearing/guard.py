"""N-1 in the coordinator's program: a column for each overload, and a row for each pair that needs one."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
from scipy import sparse

from gridseam.clearing.meters import Meter
from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.network import Network
from gridseam.core.outages import (
    BindingLimit,
    Branch,
    FlowBounds,
    OutageFactors,
    Reason,
    SecurityReport,
    Uncovered,
)
from gridseam.core.tolerances import MISMATCH_MW
from gridseam.lp import Builder, Rows, Solution
from gridseam.lp.lazy import solve_growing
from gridseam.models.base import Model, PeriodColumns
from gridseam.offers.offer import AnyOffer
from gridseam.security.margins import Pairs, overloads, priced_limits
from gridseam.security.topologies import Topologies
from gridseam.security.watch import Watch

_NO_SHARE = 1e-11
_NO_PRICE = 1e-9


class Guard:
    """Build it last, once the ties and every participant's periods are in the program.

    A held area's entry in `offers` is its last one.
    """

    def __init__(
        self,
        builder: Builder,
        network: Network,
        tie_flows: Mapping[str, Ints],
        columns: Mapping[str, Sequence[PeriodColumns]],
        *,
        offers: Mapping[str, AnyOffer],
        resident: Mapping[str, Model],
        held: Collection[str] = (),
    ) -> None:
        assert network.security
        self._price, self._hours = network.security.overload_cost, network.period_hours
        self._factors: dict[str, OutageFactors] = {}
        meters, gaps = [], []
        boundaries = network.boundaries()
        for name in (area.name for area in network.areas):
            offer, boundary = offers.get(name), boundaries[name]
            if offer and offer.outages and name in held:
                if set(offer.outages.buses) == set(boundary.angle_buses):
                    self._factors[name] = offer.outages.without_branches()
                    meters.append(Meter.of_nothing(network.periods))
            elif offer and offer.outages:
                self._factors[name] = offer.outages
                meters.append(Meter.of_offer(offer, columns[name]))
            elif name in resident and (watch := Watch.of(resident[name], boundary)):
                self._factors[name] = watch.factors
                meters.append(
                    Meter.of_columns(np.array([watch.columns(p) for p in columns[name]]), watch.signs)
                )
            reason: Reason = "private" if boundary.angle_buses else "unseen"
            if name in held or (offer is None and name not in resident):
                reason = "held"
            elif name in self._factors and not self._factors[name].private:
                continue
            gaps.append(Uncovered(reason=reason, branch=Branch(participant=name)))
        self._grid = grid = Topologies(network, self._factors, tie_flows)
        ties = np.array([tie_flows[tie.name] for tie in grid.ties], dtype=np.int64).reshape(
            -1, network.periods
        )
        self._meters = [Meter.of_columns(ties.T, np.ones(len(ties))), *meters]
        self._spans = [slice(0, len(ties)), *grid.spans.values()]
        gaps += [Uncovered(reason="equivalent", branch=Branch(participant=name)) for name in grid.unknown]
        self._uncovered = gaps + grid.uncovered

        limited = np.isfinite(grid.limits_mw)
        self._excess: Ints = np.zeros(limited.shape, dtype=np.int64)
        self._excess[limited] = builder.columns("an overload", np.zeros(limited.sum()), np.inf, self._price)
        self._pairs = Pairs.joined([])
        self._given: set[tuple[int, ...]] = set()
        self._rows = np.empty(0, dtype=np.int64)
        self._plain_cost = 0.0

    def secure(self, solve: Callable[[], Solution], add: Callable[[Rows], Ints]) -> Solution:
        """The optimum with outages, by way of that without them. `add` puts rows into the program."""

        def grow(solution: Solution) -> bool:
            self._plain_cost = self._plain_cost if len(self._rows) else solution.objective
            if rows := self.violated(solution.values):
                self._rows = np.concatenate([self._rows, add(rows)])
            return rows is not None

        return solve_growing(solve, grow)

    def violated(self, values: Floats) -> Rows | None:
        limits = self._grid.limits_mw
        ceilings = limits + np.where(np.isfinite(limits), values[self._excess], 0.0) + MISMATCH_MW
        pairs = self._grid.beyond(self._flows(values), ceilings)
        keys = list(zip(*(column.tolist() for column in pairs[:4]), strict=True))
        pairs = pairs.take(np.flatnonzero([key not in self._given for key in keys]))
        if not len(pairs.period):
            return None
        self._given.update(keys)
        pairs = pairs.take(np.argsort(pairs.period, kind="stable"))
        self._pairs = Pairs.joined([self._pairs, pairs])
        periods = np.unique(pairs.period).tolist()
        return Rows.stacked(
            [self._rows_of(t, pairs.take(np.flatnonzero(pairs.period == t))) for t in periods]
        )

    def read(self, solution: Solution) -> tuple[SecurityReport, dict[str, FlowBounds]]:
        """What is left, and the bounds for each area that watches branches."""
        grid, flows = self._grid, self._flows(solution.values)
        worst = grid.beyond(flows, grid.limits_mw).worst()
        ceilings = grid.limits_mw.copy()
        ceilings[worst.period, worst.branch] = worst.flow_mw
        excess = np.zeros(flows.shape)
        excess[worst.period, worst.branch] = worst.flow_mw - grid.limits_mw[worst.period, worst.branch]
        costs = excess.sum(axis=0) * self._price * self._hours
        extra = max(0.0, (solution.objective - self._plain_cost) * self._hours - costs.sum())
        hidden = any(each.reason in ("private", "unseen") for each in self._uncovered)
        report = SecurityReport(
            overload_cost=costs.sum(),
            security_cost=None if hidden else extra,
            overloads=overloads(grid, worst),
            uncovered=self._uncovered,
        )

        prices, pinned = self._prices(solution.row_duals)
        # With both flows of its worst pair pinned, an overload stays just what the report says.
        _mark(pinned, worst)
        fall, rise = (np.where(pinned, 0.0, room) for room in grid.leeways(flows, ceilings))
        lower, upper = _short(flows, fall, -1.0), _short(flows, rise, 1.0)
        return report, {
            name: FlowBounds(
                signature=self._factors[name].signature,
                lower_mw=lower[:, span].tolist(),
                upper_mw=upper[:, span].tolist(),
                prices=prices[:, span].tolist(),
                report=_own_part(report, name, costs[span].sum()),
            )
            for name, span in grid.spans.items()
            if not self._factors[name].private
        }

    def limits(self, solution: Solution) -> list[BindingLimit]:
        pairs, flows = self._pairs, self._flows(solution.values)
        moved = (pairs.share * flows[pairs.period[:, None], pairs.lost]).sum(axis=1)
        after = pairs._replace(flow_mw=pairs.sign * (flows[pairs.period, pairs.branch] + moved))
        return priced_limits(self._grid, after, self._pair_prices(solution.row_duals))

    def _pair_prices(self, duals: Floats) -> Floats:
        known, price = self._rows < len(duals), np.zeros(len(self._pairs.sign))
        price[: known.sum()] = -duals[self._rows[known]]
        return price

    def _flows(self, values: Floats) -> Floats:
        return np.hstack([meter.flows(values) for meter in self._meters])

    def _weights(self, pairs: Pairs) -> sparse.csc_array:
        """[pair, branch]: the flow after the outage."""
        each, share = np.arange(len(pairs.sign)), np.where(np.abs(pairs.share) > _NO_SHARE, pairs.share, 0.0)
        entries = (
            np.r_[pairs.sign, (pairs.sign[:, None] * share).ravel()],
            (np.r_[each, each.repeat(share.shape[1])], np.r_[pairs.branch, pairs.lost.ravel()]),
        )
        return sparse.csc_array(entries, shape=(len(each), self._excess.shape[1]))

    def _rows_of(self, period: int, pairs: Pairs) -> Rows:
        weights, count = self._weights(pairs), len(pairs.sign)
        entries = [(np.full(count, -1.0), np.arange(count), self._excess[period, pairs.branch])]
        upper = self._grid.limits_mw[period, pairs.branch]
        for meter, span in zip(self._meters, self._spans, strict=True):
            if weights.indptr[span.stop] > weights.indptr[span.start]:
                own = sparse.csr_array(weights[:, span])
                found = (own @ meter.matrices[period]).tocoo()
                entries.append((found.data, found.row, meter.columns[period][found.col]))
                upper = upper - own @ meter.offsets[period]
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        kept = np.abs(data) > _NO_SHARE
        matrix = sparse.csr_array((data[kept], (rows[kept], columns[kept])), shape=(count, columns.max() + 1))
        return Rows(matrix, np.full(count, -np.inf), upper)

    def _prices(self, duals: Floats) -> tuple[Floats, Bools]:
        """By period and branch: the cost of one more MW, and whether a pair with a price holds it."""
        price = self._pair_prices(duals)
        priced = np.flatnonzero(price > _NO_PRICE)
        pairs, price = self._pairs.take(priced), price[priced]
        prices, pinned = np.zeros(self._excess.shape), np.zeros(self._excess.shape, dtype=bool)
        np.add.at(prices, (pairs.period, pairs.branch), price * pairs.sign)
        np.add.at(prices, (pairs.period[:, None], pairs.lost), (price * pairs.sign)[:, None] * pairs.share)
        _mark(pinned, pairs)
        return prices * pinned + 0.0, pinned


def _mark(pinned: Bools, pairs: Pairs) -> None:
    pair, term = np.nonzero(np.abs(pairs.share) > _NO_SHARE)
    pinned[pairs.period, pairs.branch] = pinned[pairs.period[pair], pairs.lost[pair, term]] = True


def _short(flows: Floats, room: Floats, sign: float) -> Floats:
    """The bound, drawn in to a whole kW where there is room: that is shorter to send."""
    rounded = sign * np.floor((sign * flows + room) * 1000) / 1000
    return np.where(room > 1.0, rounded, flows + sign * room) + 0.0


def _own_part(report: SecurityReport, name: str, cost: float) -> SecurityReport:
    """What concerns one area, and says nothing of another's rows."""

    def blank(branch: Branch) -> Branch:
        if branch.participant in (name, None):
            return branch.model_copy(update={"is_set": False})  # released agents refuse the key
        return Branch(participant=branch.participant)

    own = [each for each in report.overloads if each.branch.participant == name]
    gaps = [each for each in report.uncovered if each.branch.participant == name or each.branch.is_whole]
    return SecurityReport(overload_cost=cost, overloads=own, uncovered=gaps).renamed(blank)
