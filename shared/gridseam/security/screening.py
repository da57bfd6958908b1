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
    """Rows `sign * (flow of branch + share @ flows of lost) + rest <= limit + overload`.

    A row with no share stands for several pairs, the worst of which adds between its two rests.
    """

    branch: Ints
    lost: Ints  # [row, term], like `share`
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
        at_ends = np.stack([shares * low[alone.lost], shares * high[alone.lost]])
        felt = alone.summed(np.abs(shares)) > 0
        for sign, own in ((1.0, high[rows]), (-1.0, -low[rows])):
            least, most = (alone.summed(end(sign * at_ends, axis=0)) for end in (np.min, np.max))
            excess = (own - limits[rows])[:, None] + most
            # A pair that adds less, at most, than another does at least is never the worst.
            matters = (
                (excess > 0) & (most >= least.max(axis=1, keepdims=True)) & (rows[:, None] != alone.outages)
            )
            most_mw[rows] = np.maximum(most_mw[rows], excess.max(axis=1) + 1.0)
            for i in np.flatnonzero(matters.any(axis=1)):
                at = np.flatnonzero(matters[i])
                at = at[np.lexsort((-most[i, at], ~felt[i, at]))]
                terms = alone.terms(shares, np.full(len(at), i), at)
                sides.append((rows[i], sign, *terms, least[i, at], most[i, at]))
    depth = _depth(np.array([side[3].any(axis=1).sum() for side in sides], dtype=np.int64))
    table, width = [], int(alone.sizes.max(initial=1))
    for row, sign, lost, shares, least, most in sides:
        kept = min(depth, int(shares.any(axis=1).sum()))
        table += [(row, sign, 0.0, 0.0, *lost[j], *shares[j]) for j in range(kept)]
        if kept < len(shares):
            table.append((row, sign, least[kept:].max(), most[kept:].max(), *[row] * width, *[0.0] * width))
    head, lost, shares = np.hsplit(np.array(table).reshape(-1, 4 + 2 * width), [4, 4 + width])
    branch, signs, least, most = head.T
    return Screened(branch.astype(np.int64), lost.astype(np.int64), signs, shares, least, most, most_mw)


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
    for supply in (period.on_grid for period in periods):
        for unit, column in supply.metered.items():
            own = supply.outputs[supply.segments.unit == unit]
            lower[column], upper[column] = lower[own].sum(), upper[own].sum()
    (low, of_sources), (high, to_sources) = (
        np.split(each, [len(watch.rows)]) for each in (lower[flows].min(axis=0), upper[flows].max(axis=0))
    )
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
    low, high = np.r_[low, of_sources], np.r_[high, to_sources]
    return np.where(watch.signs > 0, low, -high), np.where(watch.signs > 0, high, -low)


def _cheapest(effects: Floats, widths: Floats, need: float) -> Floats:
    """For each row, the least effect of amounts within these widths that sum to `need`."""
    order = np.argsort(effects, axis=1)
    sizes = widths[order]
    amounts = np.clip(need - (np.cumsum(sizes, axis=1) - sizes), 0.0, sizes)
    return np.asarray((np.take_along_axis(effects, order, axis=1) * amounts).sum(axis=1))
