"""Watched flows as functions of a program's columns, and the check that an offer's factors fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, raise_faults
from gridseam.core.network import Boundary
from gridseam.models.base import PeriodColumns
from gridseam.offers.offer import FactoredOffer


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
    def of_offer(cls, offer: FactoredOffer, periods: Sequence[PeriodColumns]) -> Self:
        count = len(offer.outages.shifts) if offer.outages else 0
        if not count:
            return cls.of_nothing(len(periods))
        matrices = {t: part.readings for part in offer.parts for t in part.periods.tolist()}
        offsets = np.empty((len(periods), count))
        for part in offer.parts:
            offsets[part.periods] = part.reading_offsets
        columns = [np.concatenate([period.parts, period.columns]) for period in periods]
        return cls([matrices[t] for t in range(len(periods))], columns, offsets)

    def flows(self, values: Floats) -> Floats:
        """[period, branch]."""
        each = zip(self.matrices, self.columns, strict=True)
        return np.asarray(np.array([matrix @ values[columns] for matrix, columns in each]) + self.offsets)


def check_outages(offer: FactoredOffer, name: str, boundary: Boundary) -> None:
    """Refuse factors that were not made for this boundary."""
    factors, causes = offer.outages, []
    if factors is None:
        return
    if set(factors.buses) != set(boundary.angle_buses):
        causes.append(f"they are for buses {sorted(factors.buses)}, not for {sorted(boundary.angle_buses)}")
    if len(factors.limits_mw) not in (1, boundary.periods):
        causes.append(f"they have limits for {len(factors.limits_mw)} periods, not for {boundary.periods}")
    count = len(factors.shifts)
    for part in offer.parts if count else ():
        width = part.matrix.shape[1]
        if part.readings.shape != (count, width) or part.reading_offsets.shape != (len(part.periods), count):
            causes.append(f"the offer lacks a reading for each of their {count} branches")
    remedy = "project again with this round's boundary"
    raise_faults([Fault(cause, remedy, field="outage factors") for cause in causes], name)
