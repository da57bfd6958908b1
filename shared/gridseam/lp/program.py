"""A linear program as arrays, with names that are spelt out only when a message needs them."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.errors import InputError

# HiGHS refuses matrix entries from this size on.
_LARGEST_ENTRY = 1e15


class Label:
    """Names a run of rows or columns: `Label("flow on branch {}-{}", from_buses, to_buses)`."""

    def __init__(self, template: str, *fields: Sequence[object] | NDArray[Any]) -> None:
        self._template = template
        self._fields = fields

    def __call__(self, position: int) -> str:
        return self._template.format(*(values[position] for values in self._fields))


@dataclass(frozen=True)
class LabelRuns:
    """Runs of labels as (first index, label, scope)."""

    fallback: str
    runs: Sequence[tuple[int, Label | str, str]] = ()

    def __getitem__(self, index: int) -> str:
        if not self.runs:
            return f"{self.fallback} {index}"
        first, label, scope = self.runs[bisect_right(self.runs, index, key=lambda run: run[0]) - 1]
        return (label if isinstance(label, str) else label(index - first)) + (f" ({scope})" if scope else "")


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise `cost @ v + offset` with `lower <= v <= upper` and `row_lower <= matrix @ v <= row_upper`."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    offset: float = 0.0
    column_names: LabelRuns = field(default=LabelRuns("variable"))
    row_names: LabelRuns = field(default=LabelRuns("row"))
    states: Bools | None = None
    """Costless columns that follow from the others through the `equations`. Only a hint, for speed."""
    equations: Bools | None = None
    switches: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64))
    """[period, switch]: the columns that must be 0 or 1. A `Solver` lets them take any value between."""

    def validate(self) -> None:
        """HiGHS can answer "optimal" to a model that holds NaN, so refuse such a model first."""
        rows, columns = self.matrix.shape
        sizes = [len(part) for part in (self.cost, self.lower, self.upper, self.row_lower, self.row_upper)]
        if sizes != [columns] * 3 + [rows] * 2:
            raise InputError(
                f"the matrix is {rows} by {columns}, but cost, lower, upper, row_lower and row_upper "
                f"have {sizes} entries: give one per column or row"
            )
        bad_columns = ~(np.abs(self.cost) < _LARGEST_ENTRY) | ~(self.lower < np.inf) | ~(self.upper > -np.inf)
        bad_columns[self.matrix.indices[~(np.abs(self.matrix.data) < _LARGEST_ENTRY)]] = True
        bad_rows = ~(self.row_lower < np.inf) | ~(self.row_upper > -np.inf)
        if np.isfinite(self.offset) and not (bad_columns.any() or bad_rows.any()):
            return
        faults = [self.column_names[int(i)] for i in np.flatnonzero(bad_columns)[:5]]
        faults += [self.row_names[int(i)] for i in np.flatnonzero(bad_rows)[:5]]
        faults += [] if np.isfinite(self.offset) else ["the constant cost"]
        raise InputError(
            f"a cost, coefficient or limit is NaN, or too large, for: {'; '.join(faults)}. "
            "Correct the data, or give it in larger units"
        )
