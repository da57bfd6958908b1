"""Splits a program with one coordinate into blocks that meet only in the row that sums to it.

Branches of a feeder that meet only at the substation are such blocks. Each has a small curve of its
own, and the curves merge by slope.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.graph import piece_labels
from gridseam.lp import LinearProgram

# Blocks are joined up to about this many columns: below it, the set-up outweighs the sweep.
_BLOCK_COLUMNS = 120


@dataclass(frozen=True, eq=False)
class Blocks:
    """The coordinate is `shift[0]` plus the programs' last columns; `shift[1]` is the other cost."""

    programs: list[LinearProgram]
    shift: Floats


def split(program: LinearProgram, coordinate: int) -> Blocks | None:
    """None if the program does not fall apart, or is too small to gain by it."""
    if len(program.cost) < 3 * _BLOCK_COLUMNS or program.cost[coordinate]:
        return None
    entries = program.matrix.tocoo()
    row, column, value = entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data
    own = np.flatnonzero(column == coordinate)
    if len(own) != 1 or program.row_lower[row[own[0]]] != program.row_upper[row[own[0]]]:
        return None
    total, weight = int(row[own[0]]), float(value[own[0]])
    fixed = program.lower == program.upper
    constant = program.matrix @ np.where(fixed & (np.arange(len(fixed)) != coordinate), program.lower, 0.0)
    rows = ~_implied(program, row, column, value)
    rows[total] = False
    columns = ~fixed
    columns[coordinate] = False
    live = rows[row] & columns[column]
    count = len(rows)
    piece = piece_labels(count + len(fixed), np.stack([row[live], count + column[live]]))
    sizes = np.bincount(piece[count:][columns], minlength=piece.max() + 1)
    _, block = np.unique((np.cumsum(sizes) - sizes) // _BLOCK_COLUMNS, return_inverse=True)
    if block.max() < 1:
        return None

    share = np.zeros(len(fixed))
    share[column[row == total]] = -value[row == total] / weight
    row_groups, column_groups = (
        _members(block[piece[:count]], rows, block.max()),
        _members(block[piece[count:]], columns, block.max()),
    )
    position = np.zeros(len(fixed), dtype=np.int64)
    for members in column_groups:
        position[members] = np.arange(len(members))
    matrix = sparse.csr_array((value[live], (row[live], position[column[live]])), (count, len(fixed)))
    programs = [
        _block(program, matrix[own_rows], own_rows, own_columns, constant, share)
        for own_rows, own_columns in zip(row_groups, column_groups, strict=True)
    ]
    shift = (program.row_lower[total] - constant[total]) / weight
    return Blocks(programs, np.array([shift, program.offset + program.cost[fixed] @ program.lower[fixed]]))


def _implied(program: LinearProgram, row: Ints, column: Ints, value: Floats) -> Bools:
    """Rows that hold whatever the columns do, once a costless column that is in no other row has helped."""
    ends = value * np.stack([program.lower[column], program.upper[column]])
    least, most = ends.min(axis=0), ends.max(axis=0)
    slack = (np.bincount(column)[column] == 1) & (program.cost[column] == 0)
    count = len(program.row_lower)
    with np.errstate(invalid="ignore"):
        lowest = np.bincount(row, np.where(slack, most, least), count)
        highest = np.bincount(row, np.where(slack, least, most), count)
    implied: Bools = (lowest >= program.row_lower) & (highest <= program.row_upper)
    return implied if program.equations is None else implied & ~program.equations


def _members(block: Ints, kept: Bools, last: int) -> list[Ints]:
    indices = np.flatnonzero(kept)
    indices = indices[np.argsort(block[indices], kind="stable")]
    return np.split(indices, np.searchsorted(block[indices], np.arange(1, last + 1)))


def _block(
    program: LinearProgram, part: sparse.csr_array, rows: Ints, columns: Ints, constant: Floats, share: Floats
) -> LinearProgram:
    """These rows and columns, then one row that defines one more column as their share of the coordinate."""
    terms = np.append(share[columns], -1.0)
    at = np.flatnonzero(terms)
    entries = (
        np.append(part.data, terms[at]),
        np.append(part.indices, at),
        np.append(part.indptr, part.nnz + len(at)),
    )
    return LinearProgram(
        np.append(program.cost[columns], 0.0),
        np.append(program.lower[columns], -np.inf),
        np.append(program.upper[columns], np.inf),
        sparse.csr_array(entries, (len(rows) + 1, len(terms))),
        np.append(program.row_lower[rows] - constant[rows], 0.0),
        np.append(program.row_upper[rows] - constant[rows], 0.0),
        states=None if program.states is None else np.append(program.states[columns], True),
        equations=None if program.equations is None else np.append(program.equations[rows], True),
    )
