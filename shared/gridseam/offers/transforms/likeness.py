"""Which steps lose least by moving together: those alike in price, and in their effect on tight limits."""

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.lp import LinearProgram
from gridseam.lp.factorisation import factorise

_WATCHED_LIMITS = 64
# A step's partners are sought among this many of its neighbours in the merit order.
_WINDOW = 60
_EFFECT_WEIGHT = 3.0


def effects(program: LinearProgram, steps: Ints, values: Floats) -> Floats:
    """[step, limit]: how far each step moves the tightest states, such as flows near their rating."""
    nothing = np.zeros((len(steps), 0))
    if program.states is None or program.equations is None:
        return nothing
    states, rows = np.flatnonzero(program.states), sparse.csc_array(program.matrix[program.equations])
    lower, upper = program.lower[states], program.upper[states]
    limited = np.flatnonzero(np.isfinite(upper - lower) & (upper > lower))
    if not len(limited) or (factors := factorise(rows[:, states])) is None:
        return nothing
    slack = np.minimum(values[states] - lower, upper - values[states])[limited] / (upper - lower)[limited]
    tightest = np.argsort(slack, kind="stable")[:_WATCHED_LIMITS]
    picked = np.zeros((len(states), len(tightest)))
    picked[limited[tightest], np.arange(len(tightest))] = np.exp(-10 * slack[tightest])
    return np.asarray(rows[:, steps].T @ factors.solve(picked, "T"))


def in_groups(distance: Floats, likeness: Floats, units: Ints, least: int) -> Ints:
    """The group of each step, numbered from 0. Each has `least` different units or more."""
    logs = np.log(distance + 0.1 * (np.median(distance) or 1.0))
    places = np.column_stack([logs, _EFFECT_WEIGHT * likeness])
    group, waiting, count = np.full(len(units), -1), np.argsort(distance, kind="stable"), 0
    while len(waiting):
        members = _partners(waiting[:_WINDOW], places, units, least)
        members = members if len(members) == least else _partners(waiting, places, units, least)
        if len(members) < least:
            break
        group[members], count = count, count + 1
        waiting = waiting[group[waiting] < 0]
    placed = np.flatnonzero(group >= 0)
    for step in waiting:
        group[step] = group[placed[np.linalg.norm(places[placed] - places[step], axis=1).argmin()]]
    return group


def _partners(steps: Ints, places: Floats, units: Ints, count: int) -> Ints:
    """The first step, and those of other units that are most like it."""
    nearest = steps[np.argsort(np.linalg.norm(places[steps] - places[steps[0]], axis=1), kind="stable")]
    return nearest[np.sort(np.unique(units[nearest], return_index=True)[1])[:count]]
