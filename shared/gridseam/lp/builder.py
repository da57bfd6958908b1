"""Assembles a linear program from runs of columns and rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.lp.lazy import Rows
from gridseam.lp.program import Label, LabelRuns, LinearProgram


class _Runs:
    """One axis of the matrix: its limits, one more value per entry, a flag, and names."""

    def __init__(self) -> None:
        self.count = 0
        self.parts: list[Floats] = [np.empty((4, 0))]
        self.labels: list[tuple[int, Label | str, str]] = []

    def add(self, label: Label | str, scope: str, *values: ArrayLike) -> Ints:
        part = np.empty((4, np.broadcast(*values).size))
        part[0], part[1], part[2], part[3] = values
        first = self.count
        self.count += part.shape[1]
        self.parts.append(part)
        self.labels.append((first, label, scope))
        return np.arange(first, self.count)

    def joined(self) -> Floats:
        """[lower, upper, value, flag] by entry. Writing to it changes the runs."""
        if len(self.parts) > 1:
            self.parts = [np.hstack(self.parts)]
        return self.parts[0]


class Builder:
    """Limits and costs broadcast against each other; their common length is the length of the run."""

    def __init__(self) -> None:
        self.offset = 0.0
        self.scope = ""  # added to the names of what is built next
        self._columns = _Runs()
        self._rows = _Runs()
        self._switches: list[Ints] = []
        self._entries: list[tuple[NDArray[Any], ...]] = [(np.empty(0, np.int32),) * 2 + (np.empty(0),)]

    @property
    def column_count(self) -> int:
        return self._columns.count

    @property
    def row_count(self) -> int:
        return self._rows.count

    def columns(
        self,
        label: Label | str,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike = 0.0,
        *,
        state: ArrayLike = False,
    ) -> Ints:
        """Add variables. Mark as `state` those that rows marked as `equation` determine."""
        return self._columns.add(label, self.scope, lower, upper, cost, state)

    def switches(self, label: Label | str, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0) -> Ints:
        """Add variables that are 0 or 1, as [period, switch]. A model adds them when it links its periods."""
        tables = np.broadcast_arrays(lower, upper, cost)
        columns = self.columns(label, *(table.ravel() for table in tables)).reshape(tables[0].shape)
        self.mark_switches(columns)
        return columns

    def mark_switches(self, columns: Ints) -> None:
        self._switches += [columns] if columns.size else []

    @property
    def switch_count(self) -> int:
        return sum(each.shape[1] for each in self._switches)

    def rows(
        self, label: Label | str, lower: ArrayLike, upper: ArrayLike, *, equation: ArrayLike = False
    ) -> Ints:
        """Add empty rows, to be filled by `add`."""
        return self._rows.add(label, self.scope, lower, upper, 0.0, equation)

    def add(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Add coefficients to the matrix. The three broadcast, and repeated entries sum."""
        shape = np.broadcast(rows, columns, coefficients).shape
        down, across, values = np.empty(shape, np.int32), np.empty(shape, np.int32), np.empty(shape)
        down[...], across[...], values[...] = rows, columns, coefficients
        self._entries.append((down.ravel(), across.ravel(), values.ravel()))

    def add_rows(self, label: Label | str, given: Rows) -> Ints:
        rows, matrix = self.rows(label, given.lower, given.upper), given.matrix
        self.add(np.repeat(rows, np.diff(matrix.indptr)), matrix.indices, matrix.data)
        return rows

    def table(self, columns: Ints) -> tuple[Floats, Floats, Floats]:
        """The lower limits, upper limits and costs of columns already added."""
        lower, upper, cost, _ = self._columns.joined()[:, columns]
        return lower, upper, cost

    def amend(
        self,
        columns: Ints,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        cost: ArrayLike | None = None,
        state: ArrayLike | None = None,
    ) -> None:
        """Overwrite what is given, for columns already added."""
        for row, values in zip(self._columns.joined(), (lower, upper, cost, state), strict=True):
            if values is not None:
                row[columns] = values

    def build(self) -> LinearProgram:
        lower, upper, cost, states = np.concatenate(self._columns.parts, axis=1)
        row_lower, row_upper, _, equations = np.concatenate(self._rows.parts, axis=1)
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(row_lower), len(cost)))
        matrix.eliminate_zeros()
        return LinearProgram(
            cost,
            lower,
            upper,
            matrix,
            row_lower,
            row_upper,
            self.offset,
            LabelRuns("variable", tuple(self._columns.labels)),
            LabelRuns("row", tuple(self._rows.labels)),
            states > 0,
            equations > 0,
            np.hstack(self._switches or [np.empty((0, 0), np.int64)]),
        )
