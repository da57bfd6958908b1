"""A compiled primal simplex on a dense tableau, for many objectives over the same few limits.

The variables are the columns `v` and the rows `matrix @ v`. Each has a convex piecewise-linear cost:
its segments run from `first[i]` to `last[i]`, and segment k has `slopes[k]` between `knots[k]` and
`knots[k + 1]`. The outer knots are its limits. A next direction takes a few pivots of a microsecond
each, where a call to a general solver costs hundreds before it starts.

No answer rests on the tableau: each is checked against the matrix, for its limits and by weak duality.
"""

from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.projection.compiled import compiled

# All for data scaled to about 1.
_PRIMAL = 2e-11
_DUAL = 1e-11
_PIVOT = 1e-11
_ACCEPTED = 1e-9


class Pieces(NamedTuple):
    knots: Floats
    slopes: Floats
    first: Ints
    last: Ints


class Basis(NamedTuple):
    """values[basic] = tableau @ values[nonbasic]. A nonbasic variable may rest between knots."""

    tableau: Floats
    basic: Ints
    nonbasic: Ints
    values: Floats
    segment: Ints


@compiled
def optimise(pieces: Pieces, basis: Basis, frozen: Bools, rates: Floats) -> bool:
    """Move to an optimum, or return False. `rates` returns how the basics' cost follows each nonbasic."""
    knots, slopes, first, last = pieces
    tableau, basic, nonbasic, values, segment = basis
    rows, columns = tableau.shape
    for i in range(len(values)):
        while segment[i] < last[i] and values[i] > knots[segment[i] + 1]:
            segment[i] += 1
        while segment[i] > first[i] and values[i] < knots[segment[i]]:
            segment[i] -= 1
    for j in range(columns):
        rates[j] = 0.0
    for i in range(rows):
        slope = slopes[segment[basic[i]]]
        if slope != 0.0:
            for j in range(columns):
                rates[j] += slope * tableau[i, j]
    lengths, along, pivot_row = np.empty(columns), np.empty(rows), np.empty(columns)
    for j in range(columns):
        lengths[j] = 1.0
    stalled = 0
    for _ in range(2000 + 40 * (rows + len(knots))):
        # Devex pricing; after many steps of no length, Bland's rule, which cannot cycle.
        bland = stalled > 50 + columns
        entering, into, sign, gain, best = -1, 0, 0.0, 0.0, -np.inf
        for j in range(columns):
            variable = nonbasic[j]
            if frozen[variable]:
                continue
            up = down = segment[variable]
            up += values[variable] >= knots[up + 1]
            down -= values[variable] <= knots[down]
            if up <= last[variable] and rates[j] + slopes[up] < -_DUAL:
                k, way = up, 1.0
            elif down >= first[variable] and rates[j] + slopes[down] > _DUAL:
                k, way = down, -1.0
            else:
                continue
            rate = -way * (rates[j] + slopes[k])
            score = -float(variable) if bland else rate * rate / lengths[j]
            if score > best:
                entering, into, sign, gain, best = j, k, way, rate, score
        if entering < 0:
            return True
        variable = nonbasic[entering]
        segment[variable] = into
        end = knots[into + 1] if sign > 0 else knots[into]

        # Harris's ratio test: among the rows that block within the tolerance, the steepest.
        step = reach = abs(end - values[variable])
        for i in range(rows):
            along[i] = speed = sign * tableau[i, entering]
            if abs(speed) > _PIVOT:
                other = basic[i]
                k = segment[other]
                room = knots[k + 1] - values[other] if speed > 0 else values[other] - knots[k]
                if room + _PRIMAL < reach * abs(speed):
                    reach = max(room + _PRIMAL, 0.0) / abs(speed)
        if reach == np.inf:
            return False
        leaving, best = -1, -np.inf
        for i in range(rows if reach < step else 0):
            speed = abs(along[i])
            if speed > _PIVOT:
                other = basic[i]
                k = segment[other]
                room = knots[k + 1] - values[other] if along[i] > 0 else values[other] - knots[k]
                score = -float(other) if bland and speed > 1e-6 else speed - 1e18 * bland
                if room <= reach * speed and score > best:
                    leaving, best, step = i, score, max(room, 0.0) / speed
        stalled = stalled + 1 if step < _PRIMAL else 0
        for i in range(rows):
            values[basic[i]] += step * along[i]
        if leaving < 0:
            values[variable] = end
            continue
        values[variable] += sign * step
        other = basic[leaving]
        k = segment[other]
        beyond = k + 1 if along[leaving] > 0 else k - 1
        knot = knots[max(k, beyond)]
        if step > 0 or (values[other] - knot) * along[leaving] < 0:
            values[other] = knot
        if first[other] <= beyond <= last[other]:
            change = slopes[beyond] - slopes[k]
            if gain - change * along[leaving] > _DUAL:
                segment[other] = beyond
                for j in range(columns):
                    rates[j] += change * tableau[leaving, j]
                continue

        inverse = 1.0 / tableau[leaving, entering]
        reduced, length = rates[entering] + slopes[into], min(lengths[entering], 1e6)
        for j in range(columns):
            pivot_row[j] = -inverse * tableau[leaving, j]
            rates[j] += reduced * pivot_row[j]
            lengths[j] = max(lengths[j], length * pivot_row[j] * pivot_row[j])
        pivot_row[entering] = inverse
        rates[entering] = reduced * inverse - slopes[k]
        lengths[entering] = max(length * inverse * inverse, 1.0)
        for i in range(rows):
            factor = sign * along[i]
            if i == leaving:
                for j in range(columns):
                    tableau[i, j] = pivot_row[j]
            elif abs(factor) > 1e-15:
                tableau[i, entering] = 0.0
                for j in range(columns):
                    tableau[i, j] += factor * pivot_row[j]
        basic[leaving], nonbasic[entering] = variable, other
    return False


@compiled
def _feasible(matrix: Floats, pieces: Pieces, values: Floats, exact: Floats) -> bool:
    """Work out all the variables from the columns alone, into `exact`, and test their limits."""
    knots, _, first, last = pieces
    rows, columns = matrix.shape
    for j in range(columns):
        exact[j] = values[j]
    for i in range(rows):
        total = 0.0
        for j in range(columns):
            total += matrix[i, j] * values[j]
        exact[columns + i] = total
    for i in range(rows + columns):
        if not knots[first[i]] - _ACCEPTED <= exact[i] <= knots[last[i] + 1] + _ACCEPTED:
            return False
    return True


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
            if room == np.inf and abs(rate) <= 4 * _DUAL:
                room = 1 + abs(exact[i])
            gap += abs(rate) * room
    return gap


@compiled
def _copy(source: Basis, target: Basis) -> None:
    for i in range(len(source.basic)):
        target.basic[i] = source.basic[i]
        for j in range(len(source.nonbasic)):
            target.tableau[i, j] = source.tableau[i, j]
    for j in range(len(source.nonbasic)):
        target.nonbasic[j] = source.nonbasic[j]
    for i in range(len(source.values)):
        target.values[i], target.segment[i] = source.values[i], source.segment[i]


@compiled
def answer(
    matrix: Floats,
    costs: Pieces,
    intercepts: Floats,
    start: Basis,
    pieces: Pieces,
    basis: Basis,
    frozen: Bools,
    questions: Floats,
    points: Floats,
    halfspaces: Floats,
) -> None:
    """Minimise `a @ x + w * cost + pull @ |x - target|` for each row `[a..., w, pull..., target...]`.

    `x` is the matrix's last rows, and the cost on segment k is `intercepts[k] + slopes[k] * v`. A failed
    solve leaves NaN. `pieces`, `basis` and `frozen` are working space.
    """
    rows, columns = matrix.shape
    width = points.shape[1] - 1
    x = columns + rows - width
    rates, exact, tilt = np.empty(columns), np.empty(columns + rows), np.empty(columns + rows)
    _copy(start, basis)
    for n in range(len(questions)):
        question, weight = questions[n], questions[n, width]
        for _ in range(2):
            for k in range(len(costs.slopes)):
                pieces.slopes[k] = weight * costs.slopes[k]
            for i in range(width):
                k, pull = costs.first[x + i], question[width + 1 + i]
                pieces.slopes[k], pieces.slopes[k + 1] = question[i] - pull, question[i] + pull
                pieces.knots[k + 1] = question[2 * width + 1 + i] if pull > 0 else np.inf
            solved = optimise(pieces, basis, frozen, rates) and _feasible(matrix, pieces, basis.values, exact)
            gap = _duality_gap(matrix, pieces, basis, rates, exact, tilt) if solved else np.inf
            floor = -gap
            for i in range(width):
                halfspaces[n, i] = -tilt[x + i]
                floor -= tilt[x + i] * exact[x + i]
            if weight == 0 and gap <= _ACCEPTED:
                # Of the points that tie, take the cheapest: only the lower hull counts.
                for j in range(columns):
                    frozen[basis.nonbasic[j]] = abs(rates[j]) > _DUAL or basis.nonbasic[j] >= x
                for k in range(len(costs.slopes)):
                    pieces.slopes[k] = costs.slopes[k]
                solved = optimise(pieces, basis, frozen, rates)
                solved = solved and _feasible(matrix, pieces, basis.values, exact)
                for i in range(len(frozen)):
                    frozen[i] = False
            if solved and gap <= _ACCEPTED:
                cost = 0.0
                for j in range(columns):
                    cost += intercepts[basis.segment[j]] + costs.slopes[basis.segment[j]] * exact[j]
                for i in range(width):
                    points[n, i] = exact[x + i]
                points[n, width] = cost
                halfspaces[n, width], halfspaces[n, width + 1] = weight, floor + weight * cost
                break
            points[n, width] = np.nan
            _copy(start, basis)
