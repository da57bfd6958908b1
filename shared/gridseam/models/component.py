"""The parts that a model is made of, and where one period of them stands in a linear program."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Self

import numpy as np
from typing_extensions import TypeVar

from gridseam.core.arrays import Floats, Ints
from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import InputError
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.lp import Builder, LinearProgram, Solution
from gridseam.models.links import Links
from gridseam.models.supply import Supply, no_columns

Own = TypeVar("Own", default=Any)
JOINT = -1
"""In place of an operating point, for the columns and rows that tie several together."""


@dataclass(eq=False)
class PeriodColumns(Generic[Own]):
    """Where one period stands in a linear program. A model's components fill it in, one after another."""

    coordinates: tuple[Coordinate, ...] = ()
    """The export at each of `boundary.buses` in turn, then any angles and caps, then those of `points`."""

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
    points: dict[str, "PeriodColumns"] = field(default_factory=dict)  # by reserve: where it is called
    runs: list[tuple[int, range, range]] = field(default_factory=list)  # what `part` has marked

    @property
    def on_grid(self) -> Supply:
        """The `supply`, for a component that cannot do without."""
        if self.supply is None:
            raise InputError("this component needs the buses of a grid: add it to an area or a feeder")
        return self.supply

    @contextmanager
    def part(self, builder: Builder, point: int) -> Iterator[None]:
        """Mark the columns and rows that are added meanwhile as those of this operating point."""
        column, row = builder.column_count, builder.row_count
        yield
        self.runs.append((point, range(column, builder.column_count), range(row, builder.row_count)))

    def at(self, called: str | None) -> tuple[tuple[Coordinate, ...], Ints]:
        """The exports and angles with this reserve called, and their columns."""
        own = [
            i for i, axis in enumerate(self.coordinates) if axis.product == called and axis.bus is not None
        ]
        return tuple(self.coordinates[i].when(None) for i in own), self.columns[own]

    def uses(self) -> dict[str | None, int]:
        """The column of each cap that it counts towards."""
        return {
            a.product: int(at)
            for a, at in zip(self.coordinates, self.columns, strict=True)
            if a.kind == "use"
        }

    def bus_prices(self, solution: Solution) -> Floats:
        """By bus row, times the period's weight. More load is more load at every operating point."""
        balances = [each.on_grid.balance for each in (self, *self.points.values())]
        return np.asarray(solution.row_duals[np.array(balances)].sum(axis=0))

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

    order: ClassVar[int] = 0
    """Higher ones come later: reserves at 1, a tier's feeders at 2, and what hides detail at 3."""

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
