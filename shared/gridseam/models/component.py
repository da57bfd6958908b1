"""The parts that a model is made of, and where one period of them stands in a linear program."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Self

import numpy as np
from typing_extensions import TypeVar

from gridseam.core.arrays import Ints
from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import InputError
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.lp import Builder, LinearProgram, Solution
from gridseam.models.links import Links
from gridseam.models.supply import Supply, no_columns

Own = TypeVar("Own", default=Any)


@dataclass(eq=False)
class PeriodColumns(Generic[Own]):
    """Where one period stands in a linear program. A model's components fill it in, one after another."""

    coordinates: tuple[Coordinate, ...] = ()
    """The export at each of `boundary.buses` in turn, then any angles."""

    columns: Ints = field(default_factory=no_columns)
    """The column of each coordinate."""

    parts: Own = field(default=None)  # type: ignore[assignment]
    """What the network shows to those who build on it."""

    supply: Supply | None = None  # a grid's balances, units and stores
    flows: Ints = field(default_factory=no_columns)  # an area's, by live branch
    public: Ints = field(default_factory=no_columns)
    """Columns whose cost is not the operator's own. It is not blurred, and no part of a dispatch's cost."""

    period: int = 0
    hours: float = 1.0
    span: range = range(0)  # its columns; the end is known once the last component has added its own
    own: list[Any] = field(default_factory=list)  # what each component's `add_period` returned
    weighted: list[tuple[Ints, float]] = field(default_factory=list)

    @property
    def on_grid(self) -> Supply:
        """The `supply`, for a component that cannot do without."""
        if self.supply is None:
            raise InputError("this component needs the buses of a grid: add it to an area or a feeder")
        return self.supply

    def weigh(self, columns: Ints, weight: float) -> None:
        """Say that the costs of these columns, which link periods, are the operator's own times `weight`."""
        self.weighted.append((columns, weight or 1.0))

    def make_public(self, columns: Ints) -> None:
        self.public = np.concatenate([self.public, columns])


class Solved(NamedTuple):
    """A program that holds a model's periods, and its solution."""

    program: LinearProgram
    solution: Solution
    periods: Sequence[PeriodColumns]

    def at_limits(self, columns: Ints) -> Ints:
        """The positions, among these columns, of those that stand at a limit without being fixed."""
        lower, upper = self.program.lower[columns], self.program.upper[columns]
        values = self.solution.values[columns]
        return np.flatnonzero((np.minimum(values - lower, upper - values) < ROUNDING_MW) & (lower < upper))


class Component(Generic[Own]):
    """A device, a network or a rule. It adds its columns and rows, and reads its own part of a solution.

    Costs are per hour. Each call sees what the components before it have added. `builder.offset` then
    holds the constant cost of this period alone, or of the links alone.
    """

    @property
    def couples(self) -> bool:
        """Whether `link_periods` adds rows."""
        return False

    @property
    def has_switches(self) -> bool:
        """Whether `link_periods` adds switches."""
        return False

    def add_period(self, builder: Builder, placed: PeriodColumns) -> Own:
        """What it returns comes back in `own`, by period."""
        return None  # type: ignore[return-value]

    def link_periods(
        self, builder: Builder, periods: Sequence[PeriodColumns], own: Sequence[Own]
    ) -> Links | None:
        """Add what ties the periods to each other and to the state before. Return any ramps and stores."""
        return None

    def read(self, solved: Solved, own: Sequence[Own]) -> dict[str, Any]:
        """Fields of a `Dispatch`. Its `warnings` and `variables` join those of the other components."""
        return {}

    def relaxed(self) -> Self:
        """One that allows all that the real thing does, for no more cost. An exact one returns itself."""
        return self
