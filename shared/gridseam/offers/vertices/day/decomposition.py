"""A way to look at a round period by period: limits and extra coordinates in place of the model's links."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.lp import Builder, LinearProgram
from gridseam.offers.vertices.day.layout import Day
from gridseam.offers.vertices.sets import Link


class Decomposition:
    """Rows `lower <= form @ columns - weight * extra <= upper` in each period, and links on the extras."""

    def __init__(self, day: Day) -> None:
        self.day = day
        self.links: list[Link] = []
        self.offset = 0.0  # stands in for the cost of the links' own columns
        self._extras: list[tuple[int, int, float, float]] = []  # period, position, lower, upper
        self._widths = [len(period.columns) for period in day.periods]
        self._forms = [sparse.csr_array((0, len(day.period_of)))]
        self._rows = [np.empty((5, 0))]  # period, lower, upper, extra, weight

    @property
    def width(self) -> int:
        """The most coordinates that a period has."""
        return max(self._widths)

    def add_extra(self, period: int, lower: float = -np.inf, upper: float = np.inf) -> int:
        self._extras.append((period, self._widths[period], lower, upper))
        self._widths[period] += 1
        return len(self._extras) - 1

    def add_rows(
        self,
        forms: sparse.csr_array,
        periods: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        extras: ArrayLike = -1,
        weights: ArrayLike = 0.0,
    ) -> None:
        count = forms.shape[0]
        self._forms.append(forms)
        parts = periods, lower, upper, extras, weights
        self._rows.append(np.array([np.broadcast_to(np.ravel(part), count) for part in parts], dtype=float))

    def add_link(
        self, terms: Sequence[tuple[int, float]], lower: float, upper: float, *, running: bool = False
    ) -> None:
        """`terms` are extras with their weights."""
        placed = tuple((*self._extras[extra][:2], float(weight)) for extra, weight in terms if weight)
        self.links.append(Link(placed, float(lower), float(upper), running))

    def programs(self) -> list[tuple[LinearProgram, Ints]]:
        """Each period's program, with the columns of its boundary coordinates and then its extras."""
        forms, table = sparse.vstack(self._forms, format="csr"), np.hstack(self._rows)
        extras = np.array(self._extras).reshape(-1, 4)
        found = []
        for period, placed in enumerate(self.day.periods):
            own, columns = self.day.alone(period), self.day.columns_of(period)
            rows, mine = np.flatnonzero(table[0] == period), np.flatnonzero(extras[:, 0] == period)
            _, lower, upper, extra, weight = table[:, rows]
            builder = Builder()
            add_program(builder, replace(own, offset=own.offset + (period == 0) * self.offset))
            added = builder.columns("an extra coordinate", extras[mine, 2], extras[mine, 3])
            limits = builder.rows("a limit that stands in for the links between periods", lower, upper)
            entries = forms[rows][:, columns].tocoo()
            builder.add(limits[entries.row], entries.col, entries.data)
            builder.add(
                limits[extra >= 0], added[np.searchsorted(mine, extra[extra >= 0])], -weight[extra >= 0]
            )
            found.append((builder.build(), np.concatenate([placed.columns - columns.start, added])))
        return found


def add_program(builder: Builder, program: LinearProgram) -> Ints:
    """Add a whole program, and return its columns."""
    states: Floats | bool = False if program.states is None else program.states.astype(float)
    equations: Floats | bool = False if program.equations is None else program.equations.astype(float)
    columns = builder.columns(
        "a variable of the model", program.lower, program.upper, program.cost, state=states
    )
    rows = builder.rows("a row of the model", program.row_lower, program.row_upper, equation=equations)
    entries = program.matrix.tocoo()
    builder.add(rows[entries.row], columns[entries.col], entries.data)
    builder.offset += program.offset
    return columns
