"""Which of an area's own pairs can set an overload, wherever its units and exports stand."""

from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import MAX_POWER_MW, Boundary
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.series import by_period
from gridseam.lp import Builder
from gridseam.models.base import Model
from gridseam.security.circuit import BASE_MVA
from gridseam.security.interconnection import Interconnection
from gridseam.security.watch import Watch

# An offer cannot add rows lazily. Beyond this many, each branch's weakest pairs become one row.
MOST_PAIRS = 4000
_NO_SHARE = 1e-10


@dataclass(frozen=True, eq=False)
class Screened:
    """Rows `sign * (flow of branch + share * flow of outage) + rest <= limit + overload`.

    A row with no share stands for several pairs, the worst of which adds between its two rests.
    """

    branch: Ints
    outage: Ints
    sign: Floats
    share: Floats
    least_rest: Floats
    most_rest: Floats
    most_mw: Floats  # by watched branch: no overload is larger

    @property
    def exact(self) -> bool:
        return bool((self.least_rest == self.most_rest).all())


def screen(alone: Interconnection, low: Floats, high: Floats) -> Screened:
    """`low` and `high` bound the watched flows."""
    limits, most_mw = alone.limits_mw.min(axis=0), np.zeros(len(low))
    sides = []
    for rows, shares in alone.blocks():
        shares = np.where(np.abs(shares) > _NO_SHARE, shares, 0.0)
        at_ends = np.stack([shares * low[alone.outages], shares * high[alone.outages]])
        for sign, own in ((1.0, high[rows]), (-1.0, -low[rows])):
            least, most = (sign * at_ends).min(axis=0), (sign * at_ends).max(axis=0)
            excess = (own - limits[rows])[:, None] + most
            # A pair that adds less, at most, than another does at least is never the worst.
            matters = (
                (excess > 0) & (most >= least.max(axis=1, keepdims=True)) & (rows[:, None] != alone.outages)
            )
            most_mw[rows] = np.maximum(most_mw[rows], excess.max(axis=1) + 1.0)
            for i in np.flatnonzero(matters.any(axis=1)):
                at = np.flatnonzero(matters[i])
                at = at[np.lexsort((-most[i, at], shares[i, at] == 0))]
                sides.append((rows[i], sign, alone.outages[at], shares[i, at], least[i, at], most[i, at]))
    depth = _depth(np.array([np.count_nonzero(side[3]) for side in sides], dtype=np.int64))
    table = []
    for row, sign, outages, shares, least, most in sides:
        kept = min(depth, int(np.count_nonzero(shares)))
        table += [(row, outages[j], sign, shares[j], 0.0, 0.0) for j in range(kept)]
        if kept < len(shares):
            table.append((row, row, sign, 0.0, least[kept:].max(), most[kept:].max()))
    branch, outage, *rest = np.array(table).reshape(-1, 6).T
    return Screened(branch.astype(np.int64), outage.astype(np.int64), *rest, most_mw)  # type: ignore[call-arg]


def _depth(counts: Ints) -> int:
    """The most pairs for each branch and direction that keep within `MOST_PAIRS`, and 2 at least."""
    totals = np.cumsum((counts[:, None] > np.arange(counts.max(initial=0))).sum(axis=0))
    return max(2, int(np.searchsorted(totals, MOST_PAIRS, side="right")))


def flow_ranges(model: Model, boundary: Boundary, watch: Watch) -> tuple[Floats, Floats]:
    """Bounds on the watched flows in any period: their own limits, and what balanced power can drive."""
    builder = Builder()
    periods = [model.build_period(builder, boundary, t) for t in range(boundary.periods)]
    program, circuit = builder.build(), watch.circuit
    lower, upper = (np.clip(side, -MAX_POWER_MW, MAX_POWER_MW) for side in (program.lower, program.upper))
    flows = np.array([watch.columns(period) for period in periods])
    low, high = lower[flows].min(axis=0), upper[flows].max(axis=0)
    for period in periods:
        exports = period.columns[: len(boundary.buses)]
        lower[exports], upper[exports] = np.array(boundary.export_limits_mw()).reshape(-1, 2).T
        lower[period.flows] = upper[period.flows] = 0.0
    balance = np.array([period.supply.balance for period in periods if period.supply])
    middle = (program.matrix @ ((lower + upper) / 2))[balance] - program.row_lower[balance]
    radius = (abs(program.matrix) @ ((upper - lower) / 2))[balance]
    least, most = (middle - radius).min(axis=0), (middle + radius).max(axis=0)

    shifts = by_period(watch.grid, "branches", "shift_deg")[: boundary.periods, circuit.live]
    circling = circuit.from_series(-BASE_MVA * np.radians(shifts).T)[watch.rows]
    driven = circuit.from_power(least[:, None])[0][watch.rows, 0]
    fall, rise = driven + circling.min(axis=1), driven + circling.max(axis=1)
    for root in np.unique(circuit.root[circuit.ends[0, watch.rows]]):
        buses = np.flatnonzero((circuit.root == root) & (most > least))
        effects, need = circuit.from_buses(buses)[0][watch.rows], -least[circuit.root == root].sum()
        fall += _cheapest(effects, (most - least)[buses], need)
        rise -= _cheapest(-effects, (most - least)[buses], need)
    slack = ROUNDING_MW + 1e-12 * (most - least).sum()
    bounded = ~circuit.undetermined[watch.rows]
    low = np.where(bounded, np.maximum(low, fall - slack), low)
    high = np.where(bounded, np.minimum(high, rise + slack), high)
    return np.where(watch.signs > 0, low, -high), np.where(watch.signs > 0, high, -low)


def _cheapest(effects: Floats, widths: Floats, need: float) -> Floats:
    """For each row, the least effect of amounts within these widths that sum to `need`."""
    order = np.argsort(effects, axis=1)
    sizes = widths[order]
    amounts = np.clip(need - (np.cumsum(sizes, axis=1) - sizes), 0.0, sizes)
    return np.asarray((np.take_along_axis(effects, order, axis=1) * amounts).sum(axis=1))
