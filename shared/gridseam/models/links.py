"""Ramps and stores, as a model declares them to whoever takes its round apart into periods."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridseam.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Chain:
    """A quantity with one value in each period: `weights[t] @ columns[t]`, from that period alone."""

    columns: Ints  # [period, term]
    weights: Floats
    lower: Floats  # by period
    upper: Floats
    rows: Ints  # by period: the program's row that holds the limit; -1 for none


@dataclass(frozen=True, eq=False)
class Links:
    """Rows between periods that are in neither list are of a general kind."""

    ramps: Sequence[Chain] = ()
    """Limits on the change into each period. The first period has none: a limit there is its own row."""

    stores: Sequence[Chain] = ()
    """Limits on the sum up to each period."""

    def __add__(self, other: "Links") -> "Links":
        return Links([*self.ramps, *other.ramps], [*self.stores, *other.stores])
