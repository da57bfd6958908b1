"""Whole days of AC operating points, for links that have no coordinates of their own, such as cars'."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from gridseam.ac.dispatch import dispatch
from gridseam.ac.opf import Opf
from gridseam.ac.points import RunJobs
from gridseam.ac.program import NoOptimumError, Point
from gridseam.ac.taps import solve_on_steps
from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import InfeasibleError
from gridseam.core.setpoint import Setpoint
from gridseam.projection.effort import Effort
from gridseam.projection.price_curves import like_load, likely_curves

_DAYS, _UNBALANCED_DAYS = 12, 4
_SHARES = (0.5, 0.25, 0.1)


def best_days(opf: Opf, anchor: Point, linked: Ints, expected: Floats | None, run: RunJobs) -> Floats | None:
    """Rows of each period's export, and then the cost. `linked` are the columns in those links.

    A mean of two days loses less than they do, and the feeder must find a use for the surplus. If it cannot
    for the two that lie furthest apart, all days keep nearer to the `anchor`.
    """
    usual, rng = float(np.median(opf.prices)), np.random.default_rng(0)
    load_mw = np.array([period.network.grid.buses.load_mw.sum() for period in opf.periods])
    likely = like_load(load_mw, usual) if expected is None else expected
    count = _UNBALANCED_DAYS if opf.model.grid.phases else _DAYS
    curves = likely_curves(rng, len(opf.periods), count, usual, likely, count // 2)
    exports = np.array([period.export for period in opf.periods])

    def answers(held: list[Floats | None]) -> list[tuple[Floats, Point]]:
        jobs = [partial(_answer, opf, anchor, linked, *each) for each in zip(curves, held, strict=True)]
        return [(prices, point) for prices, point in zip(curves, run(jobs), strict=True) if point]

    first = days = answers([None] * len(curves))
    curves = np.array([prices for prices, _ in first])
    for share in (*_SHARES, None) if first else ():
        found = np.array([np.append(point.values[exports], opf.cost_at(point)) for _, point in days])
        if days and _mixes(opf, np.vstack([found[:, :-1], anchor.values[exports]])):
            return found
        if share:
            rest = anchor.values[linked]
            days = answers([rest + share * (point.values[linked] - rest) for _, point in first])
    return None


def _answer(
    opf: Opf, anchor: Point, linked: Ints, prices: Floats, held: Floats | None, effort: Effort
) -> Point | None:
    """Below zero a price would pay for losses. They are charged instead: no offer counts on waste."""
    goal = opf.cheapest() if held is None else opf.cheapest().pinning(linked, held)
    cost = goal.cost + 1.1 * max(0.0, -prices.min()) * opf.losses
    cost[[period.export for period in opf.periods]] -= prices
    if effort.deadline_s is None or effort.deadline_s > 0:
        with suppress(NoOptimumError):
            return solve_on_steps(
                opf, replace(goal, cost=cost), anchor, max(np.abs(prices).max(), opf.prices[0])
            )
    return None


def _mixes(opf: Opf, exports_mw: Floats) -> bool:
    apart = ((exports_mw[:, None] - exports_mw) ** 2).sum(axis=2)
    mean = exports_mw[list(np.unravel_index(apart.argmax(), apart.shape))].mean(axis=0)
    try:
        dispatch(opf.model, opf.boundary, Setpoint(exports_mw={opf.boundary.buses[0]: mean.tolist()}))
    except InfeasibleError:
        return False
    return True
