"""Ramp limits in a few coordinates: a restriction for the inner set, and a relaxation for the outer.

The lowest and the highest output over some deliverable days are deliverable days themselves. Each unit
stays between them. Where it cannot cross that corridor in one period, it moves with its group: at the
group's level, from 0 at the floor to 1 at the ceiling, give or take what its own speed allows.
"""

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.offers.vertices.day.chains import Chains
from gridseam.offers.vertices.day.decomposition import Decomposition
from gridseam.offers.vertices.day.groups import grouped

_ROUNDING_MW = 1e-8
_NARROW_MW = 1e-5
_WIDENINGS = 8
_STEEPEST = 1e3
# Levels are sent in percent, so that a solver's absolute tolerance moves a unit by next to nothing.
_TOP = 100.0


def restrict_ramps(view: Decomposition, ramps: Chains, outputs: Floats, most: int) -> None:
    """`outputs` is [day, unit, period]. No period gets more than `most` extra coordinates."""
    low, high = outputs.min(axis=0), outputs.max(axis=0)
    high = _highest_under(ramps, np.where(high - low < _NARROW_MW, low, high)).clip(min=low)
    low, high = _widened(ramps, low, high, *ramps.ranges(view.day.program))
    tight = np.minimum(*_slack(ramps, low, high)) < -_ROUNDING_MW  # [unit, transition]
    groups = _groups(tight, (outputs - low) / np.where(high > low, high - low, 1.0), high - low, most)

    width = high - low
    rises, falls = ramps.upper[:, 1:] - np.diff(low), np.diff(low) - ramps.lower[:, 1:]
    play, extras = width.copy(), np.full(low.shape, -1)
    for group in groups:
        level = {t: view.add_extra(t, 0.0, _TOP) for t in np.flatnonzero(group.any(axis=0)).tolist()}
        for t, extra in level.items():
            extras[group[:, t], t] = extra
        for t in np.flatnonzero((tight & group[:, 1:]).any(axis=0)).tolist():
            units = np.flatnonzero(tight[:, t] & group[:, t])
            for start, end, room in ((t, t + 1, rises[units, t]), (t + 1, t, falls[units, t])):
                line, spare = _limit(room.clip(min=0), width[units, start], width[units, end])
                if line:
                    view.add_link([(level[end], 1.0), (level[start], -line[1])], -np.inf, _TOP * line[0])
                play[units, t : t + 2] = np.minimum(play[units, t : t + 2], spare[:, None])
    play[play < _NARROW_MW] = 0.0
    play = np.where(extras < 0, width, play)
    view.add_rows(ramps.forms, np.indices(low.shape)[1], low, low + play, extras, (width - play) / _TOP)


def relax_ramps(view: Decomposition, ramps: Chains, duals: Floats, most: int) -> None:
    """The sum over any units obeys the sum of their limits. That loses nothing where their duals agree."""
    periods = ramps.lower.shape[1]
    shadows = duals[:, ramps.rows[:, 1:]]
    prices = np.diff(np.pad(shadows, ((0, 0), (0, 0), (1, 1))), axis=2)
    speeds = np.clip(ramps.upper - ramps.lower, _NARROW_MW, 1e6)[:, [-1] * periods]
    # The root keeps one day of wild prices from deciding the groups.
    likeness = np.sign(prices) * np.sqrt(np.abs(prices))
    for group in _groups(np.abs(shadows).max(axis=0) > 1e-7, likeness, speeds, most):
        units, before = np.flatnonzero(group.any(axis=1)), None
        ones = sparse.csr_array(np.ones((1, len(units))))
        for t in range(periods):
            extra = view.add_extra(t) if group[:, t].any() else None
            if extra is not None:
                view.add_rows(ones @ ramps.forms[units * periods + t], t, 0.0, 0.0, extra, 1.0)
                if before is not None:
                    limits = ramps.lower[units, t].sum(), ramps.upper[units, t].sum()
                    view.add_link([(extra, 1.0), (before, -1.0)], *limits)
            before = extra


def keep_ramps(view: Decomposition, ramps: Chains) -> None:
    """One coordinate for each unit: nothing is lost."""
    count, periods = ramps.lower.shape
    extras = np.array([[view.add_extra(t) for t in range(periods)] for _ in range(count)])
    view.add_rows(ramps.forms, np.tile(np.arange(periods), count), 0.0, 0.0, extras, 1.0)
    for unit, t in np.ndindex(count, periods - 1):
        terms = [(int(extras[unit, t + 1]), 1.0), (int(extras[unit, t]), -1.0)]
        view.add_link(terms, ramps.lower[unit, t + 1], ramps.upper[unit, t + 1])


def _highest_under(ramps: Chains, ceiling: Floats) -> Floats:
    """The highest outputs that keep the ramp limits."""
    high, steps = ceiling.copy(), range(1, ceiling.shape[1])
    for t in steps:
        high[:, t] = np.minimum(high[:, t], high[:, t - 1] + ramps.upper[:, t])
    for t in reversed(steps):
        high[:, t - 1] = np.minimum(high[:, t - 1], high[:, t] - ramps.lower[:, t])
    return high


def _slack(ramps: Chains, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """What is left of each ramp, up and down, after crossing the whole corridor."""
    return ramps.upper[:, 1:] - (high[:, 1:] - low[:, :-1]), (low[:, 1:] - high[:, :-1]) - ramps.lower[:, 1:]


def _widened(ramps: Chains, low: Floats, high: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """Share out the speed that the corridor leaves unused."""
    edge = np.full((len(low), 1), np.inf)
    for _ in range(_WIDENINGS):
        up, down = (np.hstack([edge, slack.clip(0.0, 1e9), edge]) for slack in _slack(ramps, low, high))
        low, high = (
            low - np.minimum(np.minimum(down[:, :-1], up[:, 1:]) / 2, low - least).clip(min=0),
            high + np.minimum(np.minimum(up[:, :-1], down[:, 1:]) / 2, most - high).clip(min=0),
        )
    return low, high


def _groups(tight: Bools, levels: Floats, widths: Floats, most: int) -> list[Bools]:
    """A unit may change its group wherever it can cross its corridor."""
    spells: list[tuple[int, Ints]] = []
    for unit, row in enumerate(tight):
        runs = np.split(np.arange(len(row) + 1), np.flatnonzero(~row) + 1)
        spells += [(unit, run) for run in runs if len(run) > 1]
    sizes = np.zeros((len(spells), widths.shape[1]))
    for size, (unit, run) in zip(sizes, spells, strict=True):
        size[run] = widths[unit, run].clip(min=_NARROW_MW)
    groups = []
    for members in grouped(levels.transpose(1, 0, 2)[[unit for unit, _ in spells]], sizes, most):
        groups.append(np.zeros(widths.shape, dtype=bool))
        for unit, run in (spells[member] for member in members):
            groups[-1][unit, run] = True
    return groups


def _limit(room: Floats, start: Floats, end: Floats) -> tuple[tuple[float, float] | None, Floats]:
    """Each unit needs `end * z1 - start * z0 <= room`. One line `z1 <= a + b * z0` implies them all.

    Also returns the play that each unit can have in both periods: `play * (1 - z1 + z0)` must fit in
    what the levels leave.
    """
    line, (a, b) = None, (1.0, 0.0)
    binds = end > room + _ROUNDING_MW
    if binds.any():
        a = float((room[binds] / end[binds]).min())
        # The level from which every unit can reach its ceiling.
        free = min(1.0, float(((end - room)[binds] / start[binds].clip(min=_ROUNDING_MW)).max()))
        line = a, b = a, min((1 - a) / free, _STEEPEST)
    z0, z1 = np.array([[0.0, 0.0], [0.0, a], [(1 - a) / b if b else 0.0, 1.0], [1.0, 1.0], [1.0, 0.0]]).T
    left = room[:, None] + np.outer(start, z0) - np.outer(end, z1)
    weight = 1 - z1 + z0
    return line, (left[:, weight > 0] / weight[weight > 0]).min(axis=1).clip(min=0)
