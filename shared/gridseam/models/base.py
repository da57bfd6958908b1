"""What every private model provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, Self

import numpy as np
from pydantic import Field
from typing_extensions import TypeVar

from gridseam.core.arrays import Floats, Ints
from gridseam.core.consent import Bands
from gridseam.core.coordinates import Coordinate
from gridseam.core.errors import Fault
from gridseam.core.network import Boundary, Record
from gridseam.core.outages import SecurityReport
from gridseam.core.setpoint import Setpoint
from gridseam.grids.grid import Grid
from gridseam.lp import Builder, LinearProgram, Solution
from gridseam.models.links import Links
from gridseam.models.supply import Supply
from gridseam.offers.offer import Offer
from gridseam.projection.effort import Effort

if TYPE_CHECKING:
    from gridseam.models.grid_model import GridModel

_REACHED = 1e-6

Parts = TypeVar("Parts", default=Any)


def _is_empty(value: Any) -> bool:
    return not value


class State(Record):
    """Where the last round left a model."""

    output_mw: list[float] = Field([], description="By row of the unit table.")
    stored_mwh: list[float] = Field([], description="By store.")


class Dispatch(Record):
    """A model's own schedule at a setpoint. It is private. Outer lists run over periods."""

    cost: float = Field(description="Over all periods.")
    generation_mw: list[list[float]] = Field([], description="By row of the unit table.")
    generation_mvar: list[list[float]] = Field([], description="Feeders only.")
    flows_mw: list[list[float]] = Field([], description="By row of the branch table, from its from-bus.")
    voltages_pu: list[list[float]] = Field([], description="By row of the bus table; feeders only.")
    bus_prices: list[list[float]] = Field([], description="By row of the bus table; areas only.")
    losses_mw: list[float] = Field([], exclude_if=_is_empty, description="AC feeders only.")
    tap_positions: list[dict[int, int]] = Field([], exclude_if=_is_empty, description="By branch, from 1.")
    dc_lines_mw: list[list[float]] = []
    storage_mw: list[list[float]] = Field([], description="By store; discharge is positive.")
    stored_mwh: list[list[float]] = Field([], description="By store, at the end of the period.")
    variables: list[dict[str, float]] = Field([], description="By name; a user's own LP only.")
    setpoints: dict[str, Setpoint] = Field({}, description="For the feeders under a middle tier.")
    binding: list[list[str]] = Field([], description="The network limits that are reached.")
    security: SecurityReport | None = Field(None, exclude_if=_is_empty, description="Under N-1.")
    warnings: list[str] = []

    def state(self, period: int) -> State:
        """The state at the end of a period, for the round that starts there."""
        return State(
            output_mw=self.generation_mw[period] if self.generation_mw else [],
            stored_mwh=self.stored_mwh[period] if self.stored_mwh else [],
        )


@dataclass(frozen=True, eq=False)
class PeriodColumns(Generic[Parts]):
    """Where one period of a model stands in a linear program."""

    coordinates: tuple[Coordinate, ...]
    """The export at each of `boundary.buses` in turn, then any angles."""

    columns: Ints
    """The column of each coordinate."""

    parts: Parts = field(default=None)  # type: ignore[assignment]
    """The model's own record of the columns and rows that it wants back, to link periods and to read."""

    supply: Supply | None = None
    """A grid's balances, units and stores."""

    flows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """An area's, by live branch."""

    public: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Columns whose prices are not the operator's own."""


@dataclass(frozen=True, eq=False)
class BranchLists:
    """An area's grid, and its branches to study under N-1, by name. None: all."""

    grid: Grid
    outages: Sequence[str] | None = None
    monitored: Sequence[str] | None = None
    private: bool = False  # the model secures them itself


class Nonlinear(Protocol):
    """Physics that no linear program holds. It makes its own offer, an inner set that bounds nothing."""

    def project(
        self, boundary: Boundary, run: Callable[[Sequence[Callable[[Effort], Any]]], list[Any]]
    ) -> Offer: ...

    def dispatch(self, boundary: Boundary, setpoint: Setpoint) -> Dispatch: ...

    def blurred(self, bands: Bands) -> "Nonlinear": ...


class Model(ABC):
    """A participant's private model. Costs in its programs are per hour."""

    has_prices: ClassVar[bool] = False
    """Whether `read` takes prices from the duals."""

    @abstractmethod
    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns:
        """Add one period, with its coordinates free of any tie limit."""

    def couples_periods(self, boundary: Boundary) -> bool:
        """Whether `link_periods` adds anything."""
        return False

    def link_periods(
        self, builder: Builder, boundary: Boundary, periods: Sequence[PeriodColumns]
    ) -> Links | None:
        """Add what ties the periods to each other, and to the state before the first.

        Return those of the rows that are ramps or stores.
        """
        return None

    def relaxed(self) -> "Model":
        """A model that can do all that the real system can, for no more cost. Lower bounds come from it.

        It differs from `self` only where the model holds inner approximations of others.
        """
        return self

    @abstractmethod
    def read(
        self,
        program: LinearProgram,
        solution: Solution,
        boundary: Boundary,
        periods: Sequence[PeriodColumns],
        cost: float,
    ) -> Dispatch:
        """Turn a solution into the dispatch that has this cost."""

    def nonlinear(self) -> Nonlinear | None:
        return None

    def branch_lists(self) -> BranchLists | None:
        """With them, each period has a `supply`, and `flows`."""
        return None

    def grid_model(self) -> "GridModel | None":
        """The buses and units behind this model, if it has any."""
        return None

    def notes(self) -> list[str]:
        """What a result must say of this model, such as what it leaves out."""
        return []

    def boundary_faults(self, boundary: Boundary) -> list[Fault]:
        """What this model lacks to take part at this boundary."""
        return []

    def imbalance(self, program: LinearProgram, periods: Sequence[PeriodColumns]) -> Fault | None:
        """Why an infeasible program that holds these periods has no solution, in MW, if that says it."""
        return None

    def sizes_mw(self) -> Floats:
        """Everything that can be made, used or driven round a loop."""
        return np.array([np.inf])

    @property
    def initial_mwh(self) -> Floats:
        """By store."""
        return np.empty(0)

    def with_state(self, state: State) -> Self:
        """The model that starts from this state, or from the parts of it that fit."""
        return self

    def build(self, builder: Builder, boundary: Boundary) -> list[PeriodColumns]:
        """Add every period and the links between them."""
        scope, periods = builder.scope, []
        for period in range(boundary.periods):
            if boundary.periods > 1:
                builder.scope = ", ".join(filter(None, (scope, f"period {period + 1}")))
            periods.append(self.build_period(builder, boundary, period))
        builder.scope = scope
        if self.couples_periods(boundary):
            self.link_periods(builder, boundary, periods)
        return periods


def limits_reached(program: LinearProgram, solution: Solution, columns: Ints) -> Ints:
    """The positions, among these columns, of those that stand at a limit without being fixed."""
    lower, upper, values = program.lower[columns], program.upper[columns], solution.values[columns]
    return np.flatnonzero((np.minimum(values - lower, upper - values) < _REACHED) & (lower < upper))
