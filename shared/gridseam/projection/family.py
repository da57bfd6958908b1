"""A round's program, taken apart into families of periods that share one matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.lp import LinearProgram


@dataclass(frozen=True, eq=False)
class PeriodBlock:
    """Where one period stands in the program. Its rows hold no other column."""

    columns: range
    rows: range
    offset: float
    coordinates: Ints
    watched: Ints


@dataclass(frozen=True, eq=False)
class Family:
    """Tables are [member, column or row]. Columns count from the start of the period."""

    periods: Ints
    starts: Ints  # each member's first column in the program
    matrix: sparse.csr_array
    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    offsets: Floats
    states: Bools
    equations: Bools
    linked: Bools  # a row between periods holds this column
    coordinates: Ints
    watched: Ints


def families(program: LinearProgram, spans: Sequence[PeriodBlock], linked: Bools) -> list[Family]:
    whole = program.matrix
    states = np.zeros(whole.shape[1], bool) if program.states is None else program.states
    equations = np.zeros(whole.shape[0], bool) if program.equations is None else program.equations
    members: dict[tuple[bytes, ...], list[int]] = {}
    for period, span in enumerate(spans):
        first = span.columns.start
        hints = states[first : span.columns.stop], equations[span.rows.start : span.rows.stop]
        shape = (*_block(whole, span), *hints, span.coordinates - first, span.watched - first)
        members.setdefault(tuple(part.tobytes() for part in shape), []).append(period)

    found = []
    for periods in members.values():
        span = spans[periods[0]]
        starts = np.array([spans[t].columns.start for t in periods])
        columns = starts[:, None] + np.arange(len(span.columns))
        rows = np.array([spans[t].rows.start for t in periods])[:, None] + np.arange(len(span.rows))
        found.append(
            Family(
                np.array(periods),
                starts,
                sparse.csr_array(_block(whole, span), (len(span.rows), len(span.columns))),
                program.cost[columns],
                program.lower[columns],
                program.upper[columns],
                program.row_lower[rows],
                program.row_upper[rows],
                np.array([spans[t].offset for t in periods]),
                states[columns[0]],
                equations[rows[0]],
                linked[columns].any(axis=0),
                span.coordinates - starts[0],
                span.watched - starts[0],
            )
        )
    return found


def _block(matrix: sparse.csr_array, span: PeriodBlock) -> tuple[Floats, Any, Any]:
    starts = matrix.indptr[span.rows.start : span.rows.stop + 1]
    entries = slice(starts[0], starts[-1])
    return matrix.data[entries], matrix.indices[entries] - span.columns.start, starts - starts[0]
