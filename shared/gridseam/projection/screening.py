"""Finds the limits that cannot bind, given the inputs' ranges and the balances."""

from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.projection.compiled import compiled, compiled_loosely, in_python
from gridseam.projection.elimination import Responses, write_line

# A limit that can be passed by no more than this is as good as kept.
SLACK = 2e-9
_MAX_CUTS = 40


class Balances(NamedTuple):
    """Equalities over inputs of finite range. No two hold the same input."""

    rows: Floats  # the last is empty, for the inputs that are in none
    sides: Floats  # [period, balance]
    of_input: Ints

    @classmethod
    def among(cls, rows: Floats, sides: Floats, least: Floats, most: Floats) -> "Balances":
        """The widest of these equalities. `sides` is [period, row]."""
        held, bounded = rows != 0, np.isfinite(most - least).all(axis=0)
        of_input, chosen = np.full(rows.shape[1], -1), list[int]()
        usable = np.flatnonzero(held.any(axis=1) & ~held[:, ~bounded].any(axis=1))
        for i in usable[np.argsort(-held[usable].sum(axis=1), kind="stable")].tolist():
            if (of_input[held[i]] < 0).all():
                of_input[held[i]] = len(chosen)
                chosen.append(i)
        of_input[of_input < 0] = len(chosen)
        return cls(
            np.vstack([rows[chosen], np.zeros(rows.shape[1])]),
            np.hstack([sides[:, chosen], np.zeros((len(sides), 1))]),
            of_input,
        )


@compiled
def screen(
    expressions: Responses,
    lines: Ints,
    lower: Floats,
    upper: Floats,
    least: Floats,
    most: Floats,
    balances: Balances,
) -> None:
    """Make infinite each limit that cannot bind. Tables are [period, line or input]."""
    width = least.shape[1]
    row, sizes = np.empty(width), np.zeros(width)
    for i in range(len(lines)):
        write_line(expressions, lines[i], row, sizes)
        is_open = False
        for t in range(len(lower)):  # the ranges alone rule out most
            low, high = _extremes(row, least[t], most[t])
            lower[t, i] = -np.inf if low >= lower[t, i] - SLACK else lower[t, i]
            upper[t, i] = np.inf if high <= upper[t, i] + SLACK else upper[t, i]
            is_open = is_open or lower[t, i] > -np.inf or upper[t, i] < np.inf
        if not is_open:
            continue
        which = balances.of_input[_largest(row)] if width else 0
        balance = balances.rows[which]
        left, right = _ratios(row, balance)
        margin = 1e-9 * (right - left) + 1e-300
        left, right = left - margin, right + margin
        for t in range(len(lower)):
            box = balance, balances.sides[t, which], least[t], most[t]
            if upper[t, i] < np.inf and _stays_below(row, 1.0, upper[t, i], box, left, right):
                upper[t, i] = np.inf
            if lower[t, i] > -np.inf and _stays_below(row, -1.0, -lower[t, i], box, -right, -left):
                lower[t, i] = -np.inf


@compiled_loosely
def _extremes(row: Floats, least: Floats, most: Floats) -> tuple[float, float]:
    low = high = 0.0
    for j in range(len(row)):
        rate, start, end = row[j], least[j], most[j]
        low += rate * (start if rate > 0 else end if rate < 0 else 0.0)
        high += rate * (end if rate > 0 else start if rate < 0 else 0.0)
    return low, high


@in_python(_extremes)
def _extremes_at_once(row: Floats, least: Floats, most: Floats) -> tuple[float, float]:
    ends, held = (row * least, row * most), row != 0
    return np.minimum(*ends).sum(where=held), np.maximum(*ends).sum(where=held)


@compiled
def _largest(row: Floats) -> int:
    largest = 0
    for j in range(len(row)):
        largest = j if abs(row[j]) > abs(row[largest]) else largest
    return largest


@in_python(_largest)
def _largest_at_once(row: Floats) -> int:
    return int(abs(row).argmax())


@compiled
def _ratios(row: Floats, balance: Floats) -> tuple[float, float]:
    """The least and the greatest of the entries' ratios and 0."""
    left = right = 0.0
    for j in range(len(row)):
        ratio = row[j] / balance[j] if balance[j] != 0 else 0.0
        left, right = min(left, ratio), max(right, ratio)
    return left, right


@in_python(_ratios)
def _ratios_at_once(row: Floats, balance: Floats) -> tuple[float, float]:
    ratios = np.where(balance != 0, row / balance, 0.0)
    return ratios.min(initial=0.0), ratios.max(initial=0.0)


_Box = tuple[Floats, float, Floats, Floats]


@compiled
def _stays_below(row: Floats, sign: float, limit: float, box: _Box, left: float, right: float) -> bool:
    """Each multiplier m of the balance bounds the row, and the bound is convex in m.

    Cut towards its minimum until a bound is under the limit, or the two tangents meet above it.
    """
    limit += SLACK
    at_left, slope_left = _bound(row, sign, box, left)
    at_right, slope_right = _bound(row, sign, box, right)
    for _ in range(_MAX_CUTS):
        if min(at_left, at_right) <= limit:
            return True
        if not slope_left < 0 < slope_right:
            return False
        m = (at_right - at_left + slope_left * left - slope_right * right) / (slope_left - slope_right)
        if not at_left + slope_left * (m - left) <= limit:
            return False
        at, slope = _bound(row, sign, box, m)
        if slope < 0:
            left, at_left, slope_left = m, at, slope
        else:
            right, at_right, slope_right = m, at, slope
    return False


@compiled_loosely
def _bound(row: Floats, sign: float, box: _Box, m: float) -> tuple[float, float]:
    """row @ v = m * side + (row - m * balance) @ v, and the ranges bound the last term. Also the slope."""
    balance, side, least, most = box
    bound, slope = m * side, side
    for j in range(len(row)):
        rate = sign * row[j] - m * balance[j]
        low, high = least[j], most[j]
        value = high if rate > 0 else low if rate < 0 else max(low, min(high, 0.0))
        bound += rate * value
        slope -= balance[j] * value if balance[j] != 0 else 0.0
    return bound, slope


@in_python(_bound)
def _bound_at_once(row: Floats, sign: float, box: _Box, m: float) -> tuple[float, float]:
    balance, side, least, most = box
    rates = sign * row - m * balance
    values = np.where(rates > 0, most, np.where(rates < 0, least, np.maximum(least, np.minimum(most, 0.0))))
    return m * side + (rates * values).sum(), side - (balance * values).sum(where=balance != 0)
