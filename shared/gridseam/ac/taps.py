"""From tap changers between their steps to tap changers on them."""

from contextlib import suppress

import numpy as np

from gridseam.ac.branch_flow import Gang
from gridseam.ac.opf import Opf, Period
from gridseam.ac.program import Goal, NoOptimumError, Point

_ON_A_STEP = 1e-7


def solve_on_steps(opf: Opf, goal: Goal, start: Point | None, price: float) -> Point:
    """Solve with continuous taps, then move each in turn to the better of the steps on either side."""
    point = opf.solve(goal, start, price)
    if not opf.model.changers:
        return point
    if len(opf.periods) == 1:
        return _rounded(opf, goal, point, price)
    for period in opf.periods:
        goal = _with_steps_in(opf, period, goal, point, price)
    return opf.solve(goal, point, price)


def positions(period: Period, point: Point) -> dict[int, int]:
    """By branch number."""
    return {
        changer.branch: int(gang.positions[np.abs(gang.levels - point.values[gang.column]).argmin()])
        for gang in period.network.gangs
        for changer in gang.changers
    }


def _rounded(opf: Opf, goal: Goal, point: Point, price: float) -> Point:
    for gang in opf.periods[0].network.gangs:
        tried, failures = [], []
        for level in _steps_around(gang, point):
            pinned = goal.pinning(gang.column, level)
            try:
                tried.append((pinned, opf.solve(pinned, point, price)))
            except NoOptimumError as failure:
                failures.append(failure)
        if not tried:
            raise failures[0]
        goal, point = min(tried, key=lambda each: float(each[0].cost @ each[1].values))
    return point


def _with_steps_in(opf: Opf, period: Period, goal: Goal, point: Point, price: float) -> Goal:
    """The steps that suit one period best, while what links it to the others stays as it is."""
    own, alone = period.columns, opf.period_alone(period)
    columns = np.array([gang.column for gang in period.network.gangs])
    levels = np.array([_steps_around(gang, point)[0] for gang in period.network.gangs])
    held = opf.linked_columns(period)
    part = goal.part(own).pinning(held - own.start, point.values[held])
    with suppress(NoOptimumError):
        levels = _rounded(alone, part, point.part(own), price).values[columns - own.start]
    return goal.pinning(columns, levels)


def _steps_around(gang: Gang, point: Point) -> list[float]:
    """The nearest first."""
    distance = np.abs(gang.levels - point.values[gang.column])
    return list(gang.levels[distance.argsort()[: 1 if distance.min() < _ON_A_STEP else 2]])
