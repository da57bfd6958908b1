"""Watched flows as functions of a program's columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.models.base import PeriodColumns
from gridseam.offers.offer import AnyOffer


@dataclass(frozen=True, eq=False)
class Meter:
    """In period t the flows are `matrices[t] @ values[columns[t]] + offsets[t]`."""

    matrices: Sequence[sparse.csr_array]
    columns: Sequence[Ints]
    offsets: Floats

    @classmethod
    def of_columns(cls, columns: Ints, signs: Floats) -> Self:
        """`columns` is [period, branch]."""
        each = np.arange(len(signs) + 1)
        matrix = sparse.csr_array((signs, each[:-1], each), shape=(len(signs), len(signs)))
        return cls([matrix] * len(columns), list(columns), np.zeros(columns.shape))

    @classmethod
    def of_nothing(cls, periods: int) -> Self:
        return cls.of_columns(np.empty((periods, 0), dtype=np.int64), np.empty(0))

    @classmethod
    def of_offer(cls, offer: AnyOffer, periods: Sequence[PeriodColumns]) -> Self:
        if not offer.outages or not len(offer.outages.shifts):
            return cls.of_nothing(len(periods))
        factors = [each for t in range(len(periods)) if (each := offer.shown(t).factors)]
        width = factors[0].least.shape[1]
        columns = [np.concatenate([period.parts.sites, period.columns[:width]]) for period in periods]
        return cls([f.readings for f in factors], columns, np.vstack([f.reading_offsets for f in factors]))

    def flows(self, values: Floats) -> Floats:
        """[period, branch]."""
        each = zip(self.matrices, self.columns, strict=True)
        return np.asarray(np.array([matrix @ values[columns] for matrix, columns in each]) + self.offsets)
