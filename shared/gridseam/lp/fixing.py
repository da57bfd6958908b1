"""A program with some or all of its switches set, and without the rows and columns that this settles."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.lp.program import LinearProgram

_MET = 1e-9
# A status settles the starts or the stops, these settle the others, and both settle the limits of an output.
_PASSES = 3


def fix_switches(program: LinearProgram, values: Floats) -> LinearProgram:
    """`values` is [period, switch], with NaN for one that stays free. Rows and columns keep their numbers.

    A row that holds a switch becomes a limit once a single column is left in it, and is then emptied.
    """
    given = ~np.isnan(values)
    lower, upper, columns = program.lower.copy(), program.upper.copy(), program.switches[given]
    lower[columns] = np.maximum(lower[columns], values[given])
    upper[columns] = np.minimum(upper[columns], values[given])
    marks = np.bincount(columns, minlength=len(lower))
    rows = np.flatnonzero(abs(program.matrix) @ marks)
    part, floor, ceiling = program.matrix[rows], program.row_lower[rows], program.row_upper[rows]
    row, column = np.repeat(np.arange(len(rows)), np.diff(part.indptr)), part.indices
    for _ in range(_PASSES):
        least, most = _ranges(part, lower, upper)
        free = (lower < upper)[column]
        alone = np.flatnonzero(free & (np.bincount(row, free, len(rows)) == 1)[row])
        rest = part @ np.where(lower < upper, 0.0, lower)
        ends = np.array([floor - rest, ceiling - rest])[:, row[alone]] / part.data[alone]
        at_least, at_most = (free & tight[row] for tight in (least >= ceiling - _MET, most <= floor + _MET))
        down, up = (
            column[np.where(part.data > 0, a, b)] for a, b in ((at_least, at_most), (at_most, at_least))
        )
        upper[down] = lower[down]
        lower[up] = upper[up]
        np.minimum.at(upper, column[alone], np.maximum(ends.max(axis=0), lower[column[alone]]))
        np.maximum.at(lower, column[alone], np.minimum(ends.min(axis=0), upper[column[alone]]))
    least, most = _ranges(part, lower, upper)
    kept = np.ones(len(program.row_lower), bool)
    kept[rows] = (least < floor - _MET) | (most > ceiling + _MET)
    lengths, matrix = np.diff(program.matrix.indptr), program.matrix
    entries, starts = np.repeat(kept, lengths), np.append(0, np.cumsum(lengths * kept))
    return replace(
        program,
        lower=lower,
        upper=upper,
        matrix=sparse.csr_array((matrix.data[entries], matrix.indices[entries], starts), matrix.shape),
        row_lower=np.where(kept, program.row_lower, -np.inf),
        row_upper=np.where(kept, program.row_upper, np.inf),
    )


def compacted(program: LinearProgram) -> tuple[LinearProgram, Ints]:
    """Without its fixed columns and its rows that have no limit. Also returns the columns that stay."""
    fixed = np.where(program.lower == program.upper, program.lower, 0.0)
    columns = np.flatnonzero(program.lower != program.upper)
    rows = np.flatnonzero(np.isfinite(program.row_lower) | np.isfinite(program.row_upper))
    matrix = program.matrix[rows]
    shift = matrix @ fixed
    small = LinearProgram(
        program.cost[columns],
        program.lower[columns],
        program.upper[columns],
        matrix[:, columns],
        program.row_lower[rows] - shift,
        program.row_upper[rows] - shift,
        program.offset + float(program.cost @ fixed),
    )
    return small, columns


def _ranges(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the most that each row can be."""
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    ends = matrix.data * lower[matrix.indices], matrix.data * upper[matrix.indices]
    least, most = (np.bincount(row, pick(*ends), matrix.shape[0]) for pick in (np.minimum, np.maximum))
    return least.astype(float), most.astype(float)
