"""Links that are neither ramps nor stores. They get no coordinate."""

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.offers.vertices.day.decomposition import Decomposition


def restrict_others(view: Decomposition, links: Ints, values: Floats) -> None:
    """Around a solution, each period of a link gets an equal part of the link's slack."""
    day, program = view.day, view.day.program
    own = day.period_of < 0
    view.offset = float(program.cost[own] @ values[own])
    matrix = program.matrix[links]
    entries, periods = matrix.tocoo(), len(day.periods)
    placed = ~own[entries.col]
    keys = entries.row[placed].astype(np.int64) * periods + day.period_of[entries.col[placed]]
    parts, part = np.unique(keys, return_inverse=True)
    forms = sparse.csr_array((entries.data[placed], (part, entries.col[placed])), (len(parts), len(own)))
    link, period = np.divmod(parts, periods)
    count, used, now = np.bincount(link)[link], matrix @ values, forms @ values
    below, above = (
        (program.row_lower[links] - used).clip(max=0),
        (program.row_upper[links] - used).clip(min=0),
    )
    view.add_rows(forms, period, now + below[link] / count, now + above[link] / count)


def relax_others(view: Decomposition) -> None:
    """The links are dropped, and their own columns cost the least that their limits allow."""
    program = view.day.program
    priced = (view.day.period_of < 0) & (program.cost != 0)
    view.offset = float(
        program.cost[priced] @ np.where(program.cost > 0, program.lower, program.upper)[priced]
    )
