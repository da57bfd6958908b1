"""The reserves of an AC feeder. Each is one more operating point, with a network and a power flow of its own.

At the prices of its cost curve, the feeder is asked again with a reward for moving its export when called.
An answer holds all reserves at once. Any of them can be left out, which gives more vertices for nothing.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from gridseam.ac.curve import Offered, respond
from gridseam.ac.opf import Opf
from gridseam.ac.program import Goal, NoOptimumError, Point
from gridseam.ac.taps import solve_on_steps
from gridseam.core.arrays import Floats
from gridseam.core.products import Called

_MAX_PRICES = 16
_LOW_REWARD = 0.05  # of the lowest price: it takes the reserve that costs no energy
_HIGH_REWARD = 3.0  # of the highest: it also backs off units that are at their limit
_SHAVED = 0.995  # a mix of points has other losses than their mean, so it is promised a little less


def with_reserves(opf: Opf, curve: Floats, found: Sequence[Offered], until: float) -> Floats:
    """Rows of the export, the export at each call, and the cost. `curve` has those of energy alone.

    No more is sought after `until`, on the monotonic clock.
    """
    calls, (period,) = opf.boundary.calls, opf.periods
    rows = [np.r_[np.full(1 + len(calls), mw), cost] for mw, cost in curve]
    chosen = np.unique(np.linspace(0, len(found) - 1, _MAX_PRICES).round().astype(int))
    units = period.network.grid.units
    rates = [units.ramp_mw_per_hour, units.ramp_up_mw, units.ramp_down_mw]
    is_slow = bool(np.isfinite(rates).any()) or any(units.reserve_offers)
    for reward in [_LOW_REWARD * opf.prices[0], *[_HIGH_REWARD * opf.prices[-1]] * is_slow]:
        goal, point = _rewarded(opf, reward, relative=reward > opf.prices[0]), None
        for each in (found[i] for i in chosen if time.monotonic() < until):
            with suppress(NoOptimumError):
                own = goal.within(period.export, curve[0, 0], curve[-1, 0])
                point = respond(opf, own, each.price, point, solve_on_steps).point
                rows += _corners(opf, point, calls)
    return np.unique(np.round(rows, 8), axis=0)


def _rewarded(opf: Opf, reward: float, *, relative: bool) -> Goal:
    """Only a `relative` reward counts a move from the export, and so may change that too."""
    goal, (period,) = opf.cheapest(), opf.periods
    cost = goal.cost.copy()
    for call, called in zip(opf.boundary.calls, period.called, strict=True):
        columns, weights = called.network.losses()
        cost[called.export] -= reward * call.reserve.sign
        cost[period.export] += reward * call.reserve.sign * relative
        # No reserve counts on waste, at whichever point is rewarded for a lower export.
        cost[columns] += 1.1 * reward * weights * (call.reserve.sign < 0)
        cost += 1.1 * reward * opf.losses * (relative and call.reserve.sign > 0)
    return replace(goal, cost=cost)


def _corners(opf: Opf, point: Point, calls: Sequence[Called]) -> Iterator[Floats]:
    """A slower reserve may take over what a faster one holds, unless some holders may not hold both."""
    (period,) = opf.periods
    export = point.values[period.export]
    moves = _SHAVED * (point.values[[each.export for each in period.called]] - export)
    alike = not any(period.network.grid.units.reserve_offers) and len({c.reserve.stores for c in calls}) == 1
    for held in product((False, True), repeat=len(calls)):
        if alike or all(held[call.after - 1] for call in calls if held[call.point - 1] and call.after):
            exports = [export]
            for (reserve, _, after), holds, move in zip(calls, held, moves, strict=True):
                further = holds and reserve.sign * (export + move - exports[after]) > 0
                exports.append(export + move if further else exports[after])
            if len(set(exports)) > 1:
                yield np.r_[exports, opf.cost_at(point)]
