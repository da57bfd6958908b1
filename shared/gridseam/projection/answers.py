"""The simplex's answers to a run of directions.

No answer rests on the tableau: each is checked against the matrix, for its limits and by weak duality.
"""

from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.projection.compiled import compiled, in_python
from gridseam.projection.simplex import DUAL, Basis, Pieces, optimise

_ACCEPTED = 1e-9


class Tables(NamedTuple):
    """Of a condensed program. The cost on segment k is `intercepts[k] + slopes[k] * v`."""

    matrix: Floats
    transposed: Floats
    intercepts: Floats
    origin: Floats
    unit: Floats


@compiled
def answer(
    tables: Tables, costs: Pieces, start: Basis, questions: Floats, points: Floats, halfspaces: Floats
) -> int:
    """Minimise `a @ x + w * cost + pull @ |x - target|` for each row `[a..., w, pull..., target...]`.

    `x` is the matrix's last rows. A failed solve leaves a cost of NaN. Returns how many failed.
    """
    matrix, transposed, intercepts, origin, unit = tables
    rows, columns = matrix.shape
    width, failures = points.shape[1] - 1, 0
    x = columns + rows - width
    rates, exact, tilt = np.empty(columns), np.empty(columns + rows), np.empty(columns + rows)
    pieces = Pieces(costs.knots.copy(), costs.slopes.copy(), costs.first, costs.last)
    basis, frozen = _copy(start), np.zeros(columns + rows, np.bool_)
    for n in range(len(questions)):
        size = 0.0
        for i in range(width + 1):
            size = max(size, abs(questions[n, i]) * unit[i])
        for i in range(width):
            size = max(size, questions[n, width + 1 + i] * unit[i] / 1e3)
        size = size if size > 0 else 1.0
        weight = questions[n, width] * unit[width] / size
        for attempt in range(2):
            for k in range(len(costs.slopes)):
                pieces.slopes[k] = weight * costs.slopes[k]
            for i in range(width):
                k, target = costs.first[x + i], (questions[n, 2 * width + 1 + i] - origin[i]) / unit[i]
                slope, pull = questions[n, i] * unit[i] / size, questions[n, width + 1 + i] * unit[i] / size
                pieces.slopes[k], pieces.slopes[k + 1] = slope - pull, slope + pull
                pieces.knots[k + 1] = target if pull > 0 else np.inf
            solved = optimise(pieces, basis, frozen, rates) and _feasible(transposed, pieces, basis, exact)
            gap = _duality_gap(matrix, pieces, basis, rates, exact, tilt) if solved else np.inf
            floor = -gap
            for i in range(width):
                halfspaces[n, i] = -tilt[x + i] * size / unit[i]
                floor -= tilt[x + i] * exact[x + i]
            if weight == 0 and gap <= _ACCEPTED:
                # Of the points that tie, take the cheapest: only the lower hull counts.
                for j in range(columns):
                    frozen[basis.nonbasic[j]] = abs(rates[j]) > DUAL or basis.nonbasic[j] >= x
                for k in range(len(costs.slopes)):
                    pieces.slopes[k] = costs.slopes[k]
                solved = optimise(pieces, basis, frozen, rates)
                solved = solved and _feasible(transposed, pieces, basis, exact)
                for i in range(len(frozen)):
                    frozen[i] = False
            if solved and gap <= _ACCEPTED:
                cost = 0.0
                for j in range(columns):
                    cost += intercepts[basis.segment[j]] + costs.slopes[basis.segment[j]] * exact[j]
                halfspaces[n, width], floor = weight * size / unit[width], (floor + weight * cost) * size
                for i in range(width + 1):
                    points[n, i] = origin[i] + unit[i] * (exact[x + i] if i < width else cost)
                    floor += halfspaces[n, i] * origin[i]
                halfspaces[n, width + 1] = floor
                break
            points[n, width], basis, failures = np.nan, _copy(start), failures + attempt
    return failures


@compiled
def _copy(basis: Basis) -> Basis:
    tableau, basic, nonbasic, values, segment = basis
    return Basis(tableau.copy(), basic.copy(), nonbasic.copy(), values.copy(), segment.copy())


@compiled
def _feasible(transposed: Floats, pieces: Pieces, basis: Basis, exact: Floats) -> bool:
    """Work out all the variables from the columns alone, into `exact`, and test their limits."""
    knots, _, first, last = pieces
    _multiply(transposed, basis.values, exact)
    for i in range(len(exact)):
        if not knots[first[i]] - _ACCEPTED <= exact[i] <= knots[last[i] + 1] + _ACCEPTED:
            return False
    return True


@compiled
def _multiply(transposed: Floats, values: Floats, exact: Floats) -> None:
    """Column by column, which vectorises without reordering any sum."""
    columns, rows = transposed.shape
    totals = exact[columns:]
    for i in range(rows):
        totals[i] = 0.0
    for j in range(columns):
        exact[j] = value = values[j]
        for i in range(rows if value != 0 else 0):
            totals[i] += transposed[j, i] * value


@in_python(_multiply)
def _multiply_at_once(transposed: Floats, values: Floats, exact: Floats) -> None:
    columns = len(transposed)
    exact[:columns] = values[:columns]
    exact[columns:] = (transposed * values[:columns, None]).cumsum(axis=0)[-1] + 0.0


@compiled
def _duality_gap(
    matrix: Floats, pieces: Pieces, basis: Basis, rates: Floats, exact: Floats, tilt: Floats
) -> float:
    """How far the cost could still fall at most. `tilt` returns each variable's Lagrangian slope."""
    knots, slopes, first, last = pieces
    _, basic, nonbasic, _, segment = basis
    rows, columns = matrix.shape
    for i in range(rows):
        tilt[basic[i]] = -slopes[segment[basic[i]]]
    for j in range(columns):
        tilt[nonbasic[j]] = rates[j]
    for j in range(columns):
        tilt[j] = 0.0
    for i in range(rows):
        dual = tilt[columns + i]
        if dual != 0.0:
            for j in range(columns):
                tilt[j] -= dual * matrix[i, j]
    gap = 0.0
    for i in range(rows + columns):
        for k in range(first[i], last[i] + 1):
            rate = slopes[k] + tilt[i]
            if rate < 0 and exact[i] < knots[k + 1] and knots[k] < np.inf:
                room = knots[k + 1] - max(exact[i], knots[k])
            elif rate > 0 and exact[i] > knots[k]:
                room = min(exact[i], knots[k + 1]) - knots[k]
            else:
                continue
            # Rounding times no limit would prove nothing: the variable's own size stands in.
            if room == np.inf and abs(rate) <= 4 * DUAL:
                room = 1 + abs(exact[i])
            gap += abs(rate) * room
    return gap
