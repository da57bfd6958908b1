"""A point within given limits, by gradient steps that each take time in proportion to the matrix.

The simplex method goes to a corner, and needs a pivot for every limit that meets there. Where there is room
inside, or many equations with little to do with each other, this is far quicker. It may also find nothing.
"""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.tolerances import FEASIBLE

# It gives up unless so many steps cut the squared excess in half. The more rows there are, the more
# the simplex method would cost for each, and the longer it is worth trying.
_ROWS_PER_STEP, _PATIENCE = 200, (40, 1000)
# It first aims this far inside each range, as a share of what the columns can move the row by.
_MARGIN = 1e-5


class Operator(NamedTuple):
    """A matrix that is not written out."""

    times: Callable[[Floats], Floats]
    transposed_times: Callable[[Floats], Floats]
    squares_times: Callable[[Floats], Floats]


def find_point(matrix: Operator, least: Floats, most: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Some `least <= x <= most` with `lower <= matrix @ x <= upper` to the solver's tolerance, or None.

    It minimises the squared excess over the limits by FISTA, with a step that adapts, and with restarts.
    """
    if (least > most).any():
        return None
    known, point = np.isfinite(most - least), np.zeros(len(least)).clip(least, most)
    point[known] = (least[known] + most[known]) / 2
    reach = np.where(known, most - least, (most - least)[known].max(initial=1.0)) ** 2
    weights, closeness = 1 / matrix.squares_times(reach).clip(min=1e-30), 1 / reach.clip(min=1e-30)
    patience = int(np.clip(len(lower) // _ROWS_PER_STEP, *_PATIENCE))
    for share in (_MARGIN, 0.0):
        margin = np.minimum(share / np.sqrt(weights), (upper - lower) / 4)
        low, high, rows = lower + margin, upper - margin, matrix.times(point)
        ahead, rows_ahead, length, streak, mark = point, rows, 1.0, 0, np.inf
        for number in count():
            excess = rows_ahead - rows_ahead.clip(low, high)
            error, gradient = weights * excess @ excess, matrix.transposed_times(weights * excess)
            if number % patience == 0:
                if not error < mark / 2:
                    break
                mark = error
            tried: Floats = (ahead - length * reach * gradient).clip(least, most)
            rows_tried, move = matrix.times(tried), tried - ahead
            excess = rows_tried - rows_tried.clip(low, high)
            if (np.abs(excess) <= margin + FEASIBLE).all():
                return tried
            if weights * excess @ excess > error + 2 * gradient @ move + closeness * move @ move / length:
                length /= 2
                continue
            streak = 0 if gradient @ (tried - point) > 0 else streak + 1
            push = streak / (streak + 3)
            ahead, rows_ahead = tried + push * (tried - point), rows_tried + push * (rows_tried - rows)
            point, rows, length = tried, rows_tried, 1.02 * length
    return None
