"""A projection left as factors: steps, the sites where they act, and the rows that can bind."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.lp.lazy import entries_of


@dataclass(frozen=True, eq=False)
class Factors:
    """The sets of some periods that share their matrices. In each of them:

        0 <= s <= sizes                          the steps
        u[j] = the sum of the steps at site j    steps at one site have the same effect
        lower <= matrix @ (u, x) <= upper        x holds the coordinates
        least <= x <= most
        cost >= prices @ s + constant

    Tables are [position among `periods`, step or row or coordinate]. Sizes and limits may be infinite.
    """

    periods: Ints
    site: Ints  # by step, rising from 0
    sizes: Floats
    prices: Floats
    constants: Floats
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats
    readings: sparse.csr_array  # what the caller asked to watch: `readings @ (u, x) + reading_offsets`
    reading_offsets: Floats

    @property
    def site_count(self) -> int:
        return int(self.matrix.shape[1] - self.least.shape[1])

    def alone(self, period: int) -> "Factors":
        """One of its periods."""
        at, shared = self.periods == period, ("site", "matrix", "readings")
        return replace(
            self, **{f.name: getattr(self, f.name)[at] for f in fields(self) if f.name not in shared}
        )

    @cached_property
    def is_equation(self) -> Bools:
        return np.asarray((self.lower == self.upper).all(axis=0))

    @cached_property
    def equation_entries(self) -> tuple[NDArray[Any], NDArray[Any], Floats]:
        """For each entry of the equations: which of them it is in, its column and its value."""
        entries, lengths = entries_of(self.matrix, self.is_equation.nonzero()[0])
        return (
            np.arange(len(lengths)).repeat(lengths),
            self.matrix.indices[entries],
            self.matrix.data[entries],
        )

    @cached_property
    def on_coordinates(self) -> Floats:
        """[equation, coordinate]: how the area conducts while its steps stay as they are."""
        which, columns, values = self.equation_entries
        dense = np.zeros((np.count_nonzero(self.is_equation), self.least.shape[1] + 1))
        dense[which, np.maximum(columns - (self.site_count - 1), 0)] = values
        return dense[:, 1:]


@dataclass(frozen=True, eq=False)
class Couplings:
    """The rows between periods: `lower <= matrix @ (steps, levels) <= upper`.

    The steps are those of each `Factors` in turn, period by period. A level, such as a store's energy,
    belongs to no period: it lies between `least` and `most`, and costs its price.
    """

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats
    prices: Floats
    switches: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64))
    """[period, switch]: the levels that must be 0 or 1."""
