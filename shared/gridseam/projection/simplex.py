"""A compiled primal simplex on a dense tableau, for many objectives over the same few limits.

The variables are the columns `v` and the rows `matrix @ v`. Each has a convex piecewise-linear cost:
its segments run from `first[i]` to `last[i]`, and segment k has `slopes[k]` between `knots[k]` and
`knots[k + 1]`. The outer knots are its limits. A next direction takes a few pivots of a microsecond
each, where a call to a general solver costs hundreds before it starts.
"""

from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.projection.compiled import compiled

# All for data scaled to about 1.
_PRIMAL = 2e-11
DUAL = 1e-11
_PIVOT = 1e-11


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
    space = np.empty((7, max(rows, columns)))
    lengths, pivot_row, along, rooms, scores = space[0], space[1], space[2], space[3], space[6]
    rising, falling = space[4], space[5]  # each nonbasic's own slope on either side
    for j in range(columns):
        lengths[j] = 1.0
    stalled, entering = 0, -1
    for _ in range(2000 + 40 * (rows + len(knots))):
        for j in range(max(entering, 0), entering + 1 if entering >= 0 else columns):
            variable = nonbasic[j]
            up = down = segment[variable]
            up += values[variable] >= knots[up + 1]
            down -= values[variable] <= knots[down]
            rising[j] = slopes[up] if up <= last[variable] and not frozen[variable] else np.inf
            falling[j] = slopes[down] if down >= first[variable] and not frozen[variable] else -np.inf
        # Devex pricing; after many steps of no length, Bland's rule, which cannot cycle.
        bland = stalled > 50 + columns
        for j in range(columns):
            up_gain, down_gain = -rates[j] - rising[j], rates[j] + falling[j]
            gain = up_gain if up_gain > down_gain else down_gain
            scores[j] = gain * gain / lengths[j] if gain > DUAL else -1.0
        for j in range(columns if bland else 0):
            scores[j] = len(values) - nonbasic[j] if scores[j] >= 0 else -1.0
        entering, best = -1, -1.0
        for j in range(columns):
            entering, best = (j, scores[j]) if scores[j] > best else (entering, best)
        if entering < 0:
            return True
        variable, gain = nonbasic[entering], -rates[entering] - rising[entering]
        into = segment[variable]
        if gain > DUAL:
            into, sign = into + (values[variable] >= knots[into + 1]), 1.0
        else:
            into, sign = into - (values[variable] <= knots[into]), -1.0
            gain = rates[entering] + falling[entering]
        segment[variable] = into
        end = knots[into + 1] if sign > 0 else knots[into]

        # Harris's ratio test: among the rows that block within the tolerance, the steepest.
        step = reach = abs(end - values[variable])
        for i in range(rows):
            along[i] = speed = sign * tableau[i, entering]
            if abs(speed) > _PIVOT:
                other = basic[i]
                k = segment[other]
                rooms[i] = room = knots[k + 1] - values[other] if speed > 0 else values[other] - knots[k]
                if room + _PRIMAL < reach * abs(speed):
                    reach = max(room + _PRIMAL, 0.0) / abs(speed)
        if reach == np.inf:
            return False
        leaving, best = -1, -np.inf
        for i in range(rows if reach < step else 0):
            speed = abs(along[i])
            if speed > _PIVOT and rooms[i] <= reach * speed:
                score = -float(basic[i]) if bland and speed > 1e-6 else speed - 1e18 * bland
                if score > best:
                    leaving, best, step = i, score, max(rooms[i], 0.0) / speed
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
            if gain - change * along[leaving] > DUAL:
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
