"""One period's cost over its export, found by asking the optimal power flow at one price after another."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridseam.ac.opf import Opf
from gridseam.ac.program import Goal, NoOptimumError, Point
from gridseam.ac.taps import solve_on_steps
from gridseam.projection.effort import Effort

END_PRICE = 300.0
"""The curve ends where a MW costs this many times the feeder's dearest price."""

_LEAST_TOLERANCE = 1e-7
_MAX_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Offered:
    """An operating point, and the price at which it is the best."""

    point: Point
    price: float
    export_mw: float
    cost: float


def sweep(
    opf: Opf, goal: Goal, effort: Effort, tolerance: float, start: Point | None = None
) -> list[Offered]:
    """Operating points from left to right. No chord between them sags by more than the tolerance.

    That is the effort's, if it has one above 0. Taps are continuous, but the two ends are on real steps:
    the curve reaches no further than a dispatch can.
    """
    deadline = time.monotonic() + (np.inf if effort.deadline_s is None else effort.deadline_s)
    first, last = (end_of(opf, goal, side, start) for side in (-1, 1))
    span = last.export_mw - first.export_mw
    if span < 1e-7 * opf.size_mva:
        return [min(first, last, key=lambda each: each.cost)]
    typical = min(np.median(opf.prices), abs(last.cost - first.cost) / span or np.inf)
    per_price = max(effort.tolerance or tolerance, _LEAST_TOLERANCE) * span
    found, chords, most = [first, last], [(first, last)], min(_MAX_POINTS, effort.max_numbers // 2)
    if opf.model.changers or opf.model.grid.phases:
        goal = goal.within(opf.periods[0].export, first.export_mw, last.export_mw)
    least_price = opf.prices[0] / 2
    while chords and len(found) < most and time.monotonic() < deadline:
        left, right = chords.pop(0)
        width = right.export_mw - left.export_mw
        slope = float(np.clip((right.cost - left.cost) / max(width, 1e-12), left.price, right.price))
        allowed = per_price * max(abs(slope), typical, 1e-3 * opf.prices[0])
        # The curve lies between the chord and the tangents at its ends.
        sag = width * (slope - left.price) * (right.price - slope)
        # Below zero, reactive power raises the voltage so that loads draw more. However near such a point
        # lies to the curve, no price above zero may lead to it.
        if crosses := bool(opf.model.grid.phases) and left.price < 0 and slope > least_price:
            slope = least_price
        elif sag <= allowed * (right.price - left.price):
            continue
        with suppress(NoOptimumError):
            nearer = left if slope - left.price < right.price - slope else right
            tip = respond(opf, goal, slope, nearer.point, Opf.solve)
            found.append(tip)
            if crosses or left.cost + slope * (tip.export_mw - left.export_mw) - tip.cost > allowed:
                chords += [(left, tip), (tip, right)]
    return sorted(found, key=lambda each: each.export_mw)


def end_of(opf: Opf, goal: Goal, side: int, start: Point | None = None) -> Offered:
    """The least export for a side of -1, and the most for 1."""
    return respond(opf, goal, side * END_PRICE * opf.prices[-1], start, solve_on_steps)


def respond(
    opf: Opf,
    goal: Goal,
    price: float,
    start: Point | None,
    solve: Callable[[Opf, Goal, Point | None, float], Point],
) -> Offered:
    """Below zero a price would pay for losses. They are charged instead: no offer counts on waste."""
    export = opf.periods[0].export
    cost = goal.cost + 1.1 * max(0.0, -price) * opf.losses
    cost[export] -= price
    point = solve(opf, replace(goal, cost=cost), start, max(abs(price), opf.prices[0], 1e-3 * opf.prices[-1]))
    return Offered(point, price, float(point.values[export]), opf.cost_at(point))
