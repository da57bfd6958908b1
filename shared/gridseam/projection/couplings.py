"""The rows between periods, restated over the steps of a factored projection."""

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.lp import LinearProgram
from gridseam.projection.factors import Couplings
from gridseam.projection.family import PeriodBlock
from gridseam.projection.screening import SLACK


class CouplingRows:
    """The rows that follow the last period, less those that cannot bind. Later columns are levels."""

    def __init__(self, program: LinearProgram, last: PeriodBlock) -> None:
        self._program, self._levels = program, slice(last.columns.stop, None)
        self.signatures = np.zeros(len(program.cost))
        """By column: 0 unless one of the rows holds it, and equal for columns that equal rows hold."""

        first = last.rows.stop
        self._matrix: sparse.csr_array | None = None
        if first == len(program.row_lower) and not program.switches.size:
            return
        matrix, shift = _without_aliases(program, first)
        lower, upper = program.row_lower[first:] - shift, program.row_upper[first:] - shift
        # In SciPy 1.15 these share the matrix's indices, which dropping their zeros would rewrite.
        rising, falling = matrix.copy().maximum(0), matrix.copy().minimum(0)
        rising.eliminate_zeros()
        falling.eliminate_zeros()
        lower[rising @ program.lower + falling @ program.upper >= lower - SLACK] = -np.inf
        upper[rising @ program.upper + falling @ program.lower <= upper + SLACK] = np.inf
        equal = program.row_lower[first:] == program.row_upper[first:]
        lower[equal] = upper[equal] = (program.row_lower[first:] - shift)[equal]
        kept = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self._matrix, self._lower, self._upper = matrix[kept], lower[kept], upper[kept]
        pattern = abs(self._matrix)
        ranges = (program.upper - program.lower).clip(0.0, 1e9)
        marks = 2 + np.cos(self._lower.clip(min=-1e9) + 2 * self._upper.clip(max=1e9) + pattern @ ranges)
        self.signatures = np.round(marks @ pattern.sign(), 6)

    def over_steps(self, columns: Ints, weights: Floats, anchors: Floats) -> Couplings | None:
        """Step `i` moves `columns[i]` by `weights[i]` from its anchor. Rows and levels go by value."""
        program, levels = self._program, self._levels
        if self._matrix is None or not (len(self._lower) or len(anchors[levels])):
            return None
        count = len(anchors[levels])
        at = np.concatenate([columns, levels.start + np.arange(count)]), np.arange(len(columns) + count)
        moves = sparse.csr_array((np.append(weights, np.ones(count)), at), (len(anchors), len(at[1])))
        matrix = self._matrix @ moves
        shift = self._matrix @ np.append(anchors[: levels.start], np.zeros(count))
        lower, upper = self._lower - shift, self._upper - shift

        pattern = abs(matrix).sign()
        places = np.append(np.arange(1.0, len(columns) + 1), np.zeros(count))
        centres = (pattern @ places) / (pattern @ np.sign(places)).clip(min=1)
        rows = np.lexsort((upper, lower, matrix @ places, centres))
        least, most = program.lower[levels], program.upper[levels]
        order = np.lexsort((most, least, (centres @ pattern)[len(columns) :]))
        matrix = matrix[rows][:, np.append(np.arange(len(columns)), len(columns) + order)]
        matrix.sort_indices()
        tables = least[order], most[order], program.cost[levels][order]
        switches = np.argsort(order)[program.switches - levels.start]
        return Couplings(matrix, lower[rows], upper[rows], *tables, switches)


def _without_aliases(program: LinearProgram, first: int) -> tuple[sparse.csr_array, Floats]:
    """The rows from `first` on, with each state that follows one other column replaced by that column.

    Also the constant that this adds to each row.
    """
    whole, count = program.matrix, len(program.cost)
    matrix = whole[first:]
    if program.states is None or program.equations is None:
        return matrix, np.zeros(matrix.shape[0])
    pairs = np.flatnonzero(program.equations[:first] & (np.diff(whole.indptr[: first + 1]) == 2))
    entries = whole.indptr[pairs, None] + np.arange(2)
    is_state = program.states[whole.indices[entries]]
    one = is_state.sum(axis=1) == 1
    pairs, own, other = pairs[one], entries[one][is_state[one]], entries[one][~is_state[one]]
    target, weight, constant = np.arange(count), np.ones(count), np.zeros(count)
    aliases = whole.indices[own]
    target[aliases], weight[aliases] = whole.indices[other], -whole.data[other] / whole.data[own]
    constant[aliases] = program.row_lower[pairs] / whole.data[own]
    return matrix @ sparse.csr_array(
        (weight, target, np.arange(count + 1)), (count, count)
    ), matrix @ constant
