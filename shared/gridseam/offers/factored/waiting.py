"""The rows of a factored offer that stay out of a program until a solution breaks them."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.tolerances import FEASIBLE
from gridseam.lp import Rows
from gridseam.lp.lazy import RowArrays, entries_of
from gridseam.lp.start import StartRows
from gridseam.projection.factors import Couplings, Factors

# Rows to add for one period of one offer, in each pass.
_BATCH = 12
# A row's key holds its number below `_ROWS`, and above that its mark in units of `_GRAIN`.
_ROWS, _GRAIN = 2**24, 1e-5


class Waiting:
    """Rows that are not in the program yet. Each period has them over its own `columns`.

    A row's position counts on through the periods.
    """

    def __init__(
        self, matrix: sparse.csr_array, lower: Floats, upper: Floats, columns: Ints, rows: Bools, batch: int
    ) -> None:
        self._matrix, self._lower, self._upper, self._columns = matrix, lower, upper, columns
        self._waiting, self._batch = rows[None].repeat(len(columns), 0), batch

    def violated(self, values: Floats) -> Rows | None:
        return self._rows(broken) if len(broken := self.beyond(self.excess(values), 0.0)) else None

    def remaining(self) -> Rows:
        return self._rows(np.flatnonzero(self._waiting))

    def excess(self, values: Floats) -> Floats:
        inputs = values[self._columns]
        levels = self._matrix @ inputs[0] if len(inputs) == 1 else (self._matrix @ inputs.T).T
        excess: Floats = np.maximum(levels - self._upper, self._lower - levels)
        excess[~(broken := (excess > FEASIBLE) & self._waiting)] = 0.0
        if np.count_nonzero(broken) > self._batch:
            excess[excess < np.sort(excess, axis=1)[:, -self._batch :][:, :1]] = 0.0
        return excess

    def beyond(self, excess: Floats, floor: float) -> Ints:
        return (excess > floor).ravel().nonzero()[0]

    def named(self, positions: Ints) -> tuple[Ints, Floats]:
        periods, rows = np.divmod(positions, self._waiting.shape[1])
        return periods * _ROWS + rows, self._marks[rows]

    def find(self, start: StartRows) -> tuple[Ints, Floats]:
        """Each is the nearest row that has its mark, or the opposite one."""
        count, width = self._waiting.shape
        if not width:
            return start.position[:0], start.dual[:0]
        periods, rows = np.divmod(start.position, _ROWS)
        keys, sought = _keys(self._marks, np.arange(width)), _keys(start.mark, rows)
        order = keys.argsort()
        keys = keys[order]
        nearest = (keys[:-1] + keys[1:]).searchsorted(2 * sought)
        periods, rows = periods % count, order[nearest]
        found = (keys[nearest] // _ROWS == sought // _ROWS) & self._waiting[periods, rows]
        duals = np.where(self._marks[rows] * start.mark < 0, -start.dual, start.dual)
        once = dict(zip((periods * width + rows)[found].tolist(), duals[found].tolist(), strict=True))
        return np.array([*once], dtype=np.int64), np.array([*once.values()])

    @cached_property
    def _marks(self) -> Floats:
        return np.asarray(self._matrix @ np.ones(self._matrix.shape[1]))

    def take(self, positions: Ints) -> RowArrays:
        chosen = periods, rows = np.divmod(positions, self._waiting.shape[1] or 1)
        self._waiting[chosen] = False
        entries, lengths = entries_of(self._matrix, rows)
        columns = self._matrix.indices[entries]
        if len(self._columns) > 1:
            columns = columns + (periods * self._columns.shape[1]).repeat(lengths)
        limits = self._lower[chosen], self._upper[chosen]
        return RowArrays(self._matrix.data[entries], self._columns.take(columns), lengths, *limits)

    def _rows(self, positions: Ints) -> Rows:
        return self.take(positions).rows(int(self._columns.max(initial=-1)) + 1)


def _keys(marks: Floats, rows: Ints) -> Ints:
    return (np.abs(marks) % 1e6 / _GRAIN + 0.5).astype(np.int64) * _ROWS + rows


class WaitingLimits(Waiting):
    """The limits of one part, over its sites and coordinates."""

    def __init__(self, part: Factors, inputs: Ints) -> None:
        super().__init__(part.matrix, part.lower, part.upper, inputs, ~part.is_equation, _BATCH)
        self._part = part

    @cached_property
    def _marks(self) -> Floats:
        """Sites may merge or change places, so a row goes by its coordinates, or else by prices."""
        part, weights = self._part, np.ones(self._matrix.shape[1])
        weights[: part.site_count] = 0.0
        marks = self._matrix @ weights
        weights[: part.site_count] = 2 + np.cos(np.bincount(part.site, part.prices[0], part.site_count))
        return np.asarray(np.where(marks % 1 != 0, marks, self._matrix @ weights))


class WaitingLinks(Waiting):
    """Rows between periods. Holding one ramp breaks the next, so each brings those within `reach` along."""

    def __init__(self, couplings: Couplings, columns: Ints, rows: Bools, reach: int) -> None:
        limits = couplings.lower[None], couplings.upper[None]
        super().__init__(couplings.matrix, *limits, columns[None], rows, len(rows))
        self._pattern, self._reach = abs(couplings.matrix), reach

    def beyond(self, excess: Floats, floor: float) -> Ints:
        """They are sparse, so none waits for its turn."""
        chosen = excess[0] > 0
        for _ in range(self._reach if chosen.any() else 0):
            chosen |= (self._pattern @ (self._pattern.T @ chosen.astype(float)) > 0) & self._waiting[0]
        return np.flatnonzero(chosen)
