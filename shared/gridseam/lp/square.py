"""The equations that give a program's states, factorised, and rows with those states taken out."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import SolverError
from gridseam.core.memory import Memory
from gridseam.lp.factorisation import factorise

NOISE = 1e-12
_FEW_ROWS, _FEW_OTHERS = 3, 20


class DiagonalBlocks(NamedTuple):
    """Periods and islands do not touch each other."""

    total: int
    of_state: Ints
    equations: Ints  # block by block
    starts: Ints  # of each block there


@dataclass(frozen=True, eq=False)
class Square:
    matrix: sparse.csr_array
    factors: Any
    _known: list[dict[bytes, Floats]] = field(default_factory=lambda: [{}, {}])
    """What `_solved` gave in this round, and in the last."""

    @classmethod
    def of(cls, matrix: sparse.csr_array, memory: Memory | None) -> "Square":
        key = tuple(each.tobytes() for each in (matrix.data, matrix.indices, matrix.indptr) if memory)
        if memory:
            memory.keep_only([key])
        square: Square = (memory and memory.recall(key)) or cls(
            matrix, factorise(matrix, pivot_threshold=0.1)
        )
        if square.factors is None:
            raise SolverError("the states do not follow from the equations")
        square._known[:] = {}, square._known[0]
        if memory:
            memory.note(key, square, 12 * square.factors.nnz)
        return square

    @cached_property
    def blocks(self) -> DiagonalBlocks:
        matrix, count = self.matrix, self.matrix.shape[0]
        starts = np.append(matrix.indptr, np.full(count, matrix.nnz))
        graph = sparse.csr_array((matrix.data, matrix.indices + count, starts), (2 * count, 2 * count))
        total, labels = connected_components(graph, directed=False)
        order = np.argsort(labels[:count], kind="stable")
        starts = np.searchsorted(labels[:count][order], np.arange(total + 1))
        return DiagonalBlocks(total, labels[count:].astype(np.int64), order, starts)

    def substituted(
        self, on_states: sparse.csr_array, on_inputs: sparse.csr_array, driven: sparse.csr_array
    ) -> sparse.csr_array:
        """Rows over the inputs alone, where `matrix @ states + driven @ inputs` is constant."""
        touched = np.flatnonzero(np.diff(on_states.indptr))
        # Dense rows are quicker, unless each touches only a small block, or most touch none.
        if on_states.shape[0] < 2 * len(touched) + _FEW_OTHERS and (
            len(touched) <= _FEW_ROWS or 2 * np.diff(self.blocks.starts).max() > self.matrix.shape[0]
        ):
            rows = on_inputs.toarray()
            rows[touched] -= (driven.T @ self._solved(on_states, touched)).T
            return compressed(rows, NOISE)
        left: sparse.csr_array = on_inputs - self._multipliers(on_states) @ driven
        left.data[np.abs(left.data) < NOISE] = 0.0
        left.eliminate_zeros()
        return left

    def _solved(self, rows: sparse.csr_array, chosen: Ints) -> Floats:
        """`rows @ inverse(matrix)`, transposed."""
        runs = list(map(slice, rows.indptr[chosen].tolist(), rows.indptr[chosen + 1].tolist()))
        keys = [rows.data[run].tobytes() + rows.indices[run].tobytes() for run in runs]
        known, before = self._known
        known |= {key: before[key] for key in keys if key in before}
        if new := {key: run for key, run in zip(keys, runs, strict=True) if key not in known}:
            sides = np.zeros((len(new), rows.shape[1]))
            for side, run in zip(sides, new.values(), strict=True):
                np.add.at(side, rows.indices[run], rows.data[run])
            known |= zip(new, self.factors.solve(sides.T, "T").T, strict=True)
        return np.array([known[key] for key in keys]).T

    def _multipliers(self, rows: sparse.csr_array) -> sparse.csr_array:
        """`rows @ inverse(matrix)`. One solve serves a row of each block."""
        known, count = self.blocks, self.matrix.shape[0]
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        pieces, piece = np.unique(known.of_state[rows.indices] * rows.shape[0] + row, return_inverse=True)
        blocks, owners = np.divmod(pieces, rows.shape[0])
        slots = rank_in_run(blocks)
        sides = np.zeros((count, slots.max() + 1), order="F")
        sides[rows.indices, slots[piece]] = rows.data
        solved = self.factors.solve(sides, "T")

        order = np.argsort(owners, kind="stable")
        first, lengths = known.starts[blocks[order]], np.diff(known.starts)[blocks[order]]
        ends = np.cumsum(lengths)
        equations = known.equations[np.arange(ends[-1]) + np.repeat(first - ends + lengths, lengths)]
        starts = np.append(0, ends)[np.searchsorted(owners[order], np.arange(rows.shape[0] + 1))]
        values = solved[equations, np.repeat(slots[order], lengths)]
        return sparse.csr_array((values, equations, starts), (rows.shape[0], count))


def compressed(rows: Floats, noise: float = 0.0) -> sparse.csr_array:
    held = np.abs(rows) >= noise if noise else rows != 0
    columns = np.broadcast_to(np.arange(rows.shape[1], dtype=np.int32), rows.shape)[held]
    starts = np.append(0, np.cumsum(held.sum(axis=1))).astype(np.int32)
    return sparse.csr_array((rows[held], columns, starts), rows.shape)


def rank_in_run(labels: Ints) -> Ints:
    """For sorted labels: 0 for the first of each, 1 for the second, and so on."""
    return np.arange(len(labels)) - np.searchsorted(labels, labels)
