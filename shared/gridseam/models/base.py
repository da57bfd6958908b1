"""What every private model provides."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import Field

from gridseam.core.arrays import Floats
from gridseam.core.contingencies import Entry
from gridseam.core.errors import Fault, InputError
from gridseam.core.network import Boundary, Record
from gridseam.core.outages import BindingLimit, SecurityReport
from gridseam.core.records import is_empty
from gridseam.core.setpoint import Setpoint
from gridseam.grids.grid import Grid
from gridseam.lp import Builder, LinearProgram, Solution
from gridseam.models.component import Component, Solved
from gridseam.models.component import PeriodColumns as PeriodColumns
from gridseam.models.imbalance import find_imbalance, find_unmet_need
from gridseam.models.links import Links

if TYPE_CHECKING:
    from gridseam.models.grid_model import GridModel

Kind = TypeVar("Kind", bound=Component)


class State(Record):
    """Where the last round left a model."""

    output_mw: list[float] = Field([], description="By row of the unit table.")
    stored_mwh: list[float] = Field([], description="By store.")
    dc_lines_mw: list[float] = Field([], exclude_if=is_empty, description="By dc line.")
    hours_on: list[float] = Field(
        [],
        exclude_if=is_empty,
        description="By unit: since it started; negative: since it stopped; 0: unknown.",
    )
    device_kwh: dict[str, float] = Field(
        {},
        exclude_if=is_empty,
        description="By key: what a car has received, or a heat pump's buffer holds.",
    )


class ElementPower(Record):
    """An OpenDSS element's injection by period, summed over its phases."""

    p_mw: list[float]
    q_mvar: list[float]


class Dispatch(Record):
    """A model's own schedule at a setpoint. It is private. Outer lists run over periods."""

    cost: float = Field(description="Over all periods.")
    generation_mw: list[list[float]] = Field([], description="By row of the unit table.")
    committed: list[list[int]] = Field(
        [], exclude_if=is_empty, description="With commitment: 1 for each unit that is on, and else 0."
    )
    hours_on: list[list[float]] = Field(
        [], exclude_if=is_empty, description="As in a state, after the period."
    )
    switching_costs: list[float] = Field([], exclude_if=is_empty, description="Of all starts and stops.")
    unit_losses: list[float] = Field(
        [],
        exclude_if=is_empty,
        description="By committable unit, over all periods: its cost beyond its income.",
    )
    shed_mw: list[list[float]] = Field(
        [], exclude_if=is_empty, description="With a shortage cost: by bus row."
    )
    shortage_cost: float = Field(
        0.0, exclude_if=is_empty, description="Of that, and of unmet reserves. It is no part of `cost`."
    )
    missed_mw: list[float] = Field(
        [], exclude_if=is_empty, description="An agent's only: by how much a period to come is out of reach."
    )
    reserve_up_mw: list[list[float]] = Field([], exclude_if=is_empty, description="By unit.")
    reserve_down_mw: list[list[float]] = Field([], exclude_if=is_empty)
    reserves_mw: dict[str, list[list[float]]] = Field(
        {}, exclude_if=is_empty, description="By product first."
    )
    store_reserves_mw: dict[str, list[list[float]]] = Field({}, exclude_if=is_empty)
    reserve_needs_mw: dict[str, list[float]] = Field({}, exclude_if=is_empty)
    reserve_shortage_mw: dict[str, list[float]] = Field({}, exclude_if=is_empty)
    reserve_prices: dict[str, list[float]] = Field({}, exclude_if=is_empty, description="Of its own need.")
    generation_mvar: list[list[float]] = Field([], description="Feeders only.")
    flows_mw: list[list[float]] = Field([], description="By row of the branch table, from its from-bus.")
    voltages_pu: list[list[float]] = Field([], description="By row of the bus table; feeders only.")
    bus_prices: list[list[float]] = Field([], description="By row of the bus table; areas only.")
    losses_mw: list[float] = Field([], exclude_if=is_empty, description="AC feeders only.")
    tap_positions: list[dict[int, int]] = Field([], exclude_if=is_empty, description="By branch, from 1.")
    elements: dict[str, ElementPower] = Field({}, exclude_if=is_empty, description="OpenDSS DERs, by name.")
    phase_voltages_pu: list[list[list[float | None]]] = Field(
        [], exclude_if=is_empty, description="OpenDSS feeders only: by bus row, and then by phase."
    )
    control_steps: list[dict[str, list[int]]] = Field(
        [], exclude_if=is_empty, description="OpenDSS regulators' taps, and switched capacitors' states."
    )
    opendss_script: str = Field("", exclude_if=is_empty, description="Sets this dispatch in OpenDSS.")
    dc_lines_mw: list[list[float]] = []
    storage_mw: list[list[float]] = Field([], description="By store; discharge is positive.")
    stored_mwh: list[list[float]] = Field([], description="By store, at the end of the period.")
    charging_kw: list[list[float]] = Field([], exclude_if=is_empty, description="By session.")
    heat_pump_kw: list[list[float]] = Field([], exclude_if=is_empty, description="By heat pump.")
    device_keys: list[str] = Field([], exclude_if=is_empty, description="The sessions, then the heat pumps.")
    device_kwh: list[list[float]] = Field(
        [], exclude_if=is_empty, description="As in a state, by those keys."
    )
    device_start_kwh: list[float] = Field([], exclude_if=is_empty, description="The same before the round.")
    variables: list[dict[str, float]] = Field([], description="By name; a user's own LP only.")
    setpoints: dict[str, Setpoint] = Field({}, description="For the feeders under a middle tier.")
    binding: list[list[str]] = Field([], description="The network limits that are reached.")
    limits: list[BindingLimit] = Field([], exclude_if=is_empty, description="An area's, with shadow prices.")
    security: SecurityReport | None = Field(None, exclude_if=is_empty, description="Under N-1.")
    warnings: list[str] = []

    def state(self, period: int) -> State:
        """The state at the end of a period, for the round that starts there."""
        return State(
            dc_lines_mw=self.dc_lines_mw[period] if self.dc_lines_mw else [],
            output_mw=self.generation_mw[period] if self.generation_mw else [],
            stored_mwh=self.stored_mwh[period] if self.stored_mwh else [],
            device_kwh=dict(zip(self.device_keys, self.device_kwh[period], strict=True))
            if self.device_kwh
            else {},
            hours_on=self.hours_on[period] if self.hours_on else [],
        )


@dataclass(frozen=True, eq=False)
class BranchLists:
    """An area's grid, and its lists under N-1. None: every branch, or every unit."""

    grid: Grid
    outages: Sequence[Entry] | None = None
    monitored: Sequence[Entry] | None = None
    make_up: Sequence[Entry] | None = None
    private: bool = False  # the model secures them itself


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A participant's private model: a network and a list of components.

    A transform, such as blur or N-1 security, gives the same model with one more component.
    """

    has_prices: ClassVar[bool] = False
    """Whether `read` takes prices from the duals."""

    components: Sequence[Component] = field(default=(), kw_only=True)
    """Those that come after its own."""

    @abstractmethod
    def own_components(self, boundary: Boundary) -> Sequence[Component]:
        """Its devices and its network, for one round."""

    def all_components(self, boundary: Boundary) -> list[Component]:
        return sorted([*self.own_components(boundary), *self.components], key=operator.attrgetter("order"))

    def adding(self, component: Component) -> Self:
        return self._with([*self.components, component])

    def find(self, kind: type[Kind]) -> Kind | None:
        """The added component of this kind, if any."""
        return next((each for each in self.components if isinstance(each, kind)), None)

    def relaxed(self) -> Self:
        """A model that can do all that the real system can, for no more cost. Lower bounds come from it.

        It differs from `self` only where the model holds inner approximations.
        """
        wider = [each.relaxed() for each in self.components]
        return self if all(map(operator.is_, wider, self.components)) else self._with(wider)

    def nonlinear(self) -> bool:
        """Whether its components lack the network, whose physics no linear program holds."""
        return False

    def branch_lists(self) -> BranchLists | None:
        """With them, each period has a `supply`, and `flows`."""
        return None

    def grid_model(self) -> "GridModel | None":
        """The buses and units behind this model, if it has any."""
        return None

    def notes(self) -> list[str]:
        """What a result must say of this model, such as what it leaves out."""
        return []

    def warnings(self, boundary: Boundary) -> list[str]:
        """What a dispatch at this boundary must say."""
        return []

    def boundary_faults(self, boundary: Boundary) -> list[Fault]:
        """What this model lacks to take part at this boundary."""
        return []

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
        self.require_linear()
        scope, periods = builder.scope, []
        for period in range(boundary.periods):
            if boundary.periods > 1:
                builder.scope = ", ".join(filter(None, (scope, f"period {period + 1}")))
            periods.append(self.build_period(builder, boundary, period))
        builder.scope = scope
        if self.couples_periods(boundary):
            self.link_periods(builder, boundary, periods)
        return periods

    def require_linear(self) -> None:
        if self.nonlinear():
            cause = "an AC feeder is no linear program, so it cannot be held whole"
            raise InputError(Fault(cause, "project it, and pass its offer"))

    def build_period(self, builder: Builder, boundary: Boundary, period: int) -> PeriodColumns:
        """Add one period, with its coordinates free of any tie limit."""
        first, offset, builder.offset = builder.column_count, builder.offset, 0.0
        placed = PeriodColumns[Any](period=period, hours=boundary.period_hours, span=range(first, first))
        for component in self.all_components(boundary):
            placed.own.append(component.add_period(builder, placed))
        for name, point in placed.points.items():
            placed.coordinates += tuple(axis.when(name) for axis in point.coordinates)
            placed.columns = np.concatenate([placed.columns, point.columns])
        placed.span, builder.offset = range(first, builder.column_count), offset + builder.offset
        return placed

    def couples_periods(self, boundary: Boundary) -> bool:
        return any(component.couples for component in self.all_components(boundary))

    def link_periods(self, builder: Builder, boundary: Boundary, periods: Sequence[PeriodColumns]) -> Links:
        """Add what ties the periods together, and return those of the rows that are ramps or stores."""
        offset, builder.offset, links = builder.offset, 0.0, Links()
        for i, component in enumerate(self.all_components(boundary)):
            count = builder.switch_count
            links += component.link_periods(builder, periods, [p.own[i] for p in periods]) or Links()
            if builder.switch_count > count and not component.has_switches:
                raise InputError(f"{type(component).__name__} adds switches: let its `has_switches` say so")
        builder.offset += offset
        return links

    def read(
        self,
        program: LinearProgram,
        solution: Solution,
        boundary: Boundary,
        periods: Sequence[PeriodColumns],
        cost: float,
    ) -> Dispatch:
        """Turn a solution into a dispatch. `cost` is that of all the model's columns, public ones too."""
        public, solved = np.concatenate([p.public for p in periods]), Solved(program, solution, periods)
        cost -= boundary.period_hours * float(program.cost[public] @ solution.values[public])
        found: dict[str, Any] = {"cost": cost, "warnings": self.warnings(boundary)}
        for i, component in enumerate(self.all_components(boundary)):
            fields = component.read(solved, [p.own[i] for p in periods])
            if "variables" in fields and "variables" in found:
                fields["variables"] = list(map(operator.or_, found["variables"], fields["variables"]))
            if "shortage_cost" in fields:
                fields["shortage_cost"] += found.get("shortage_cost", 0.0)
            found |= fields | {
                key: found.get(key, []) + fields.get(key, []) for key in ("warnings", "limits")
            }
        return Dispatch(**found)

    def imbalance(
        self, program: LinearProgram, boundary: Boundary, periods: Sequence[PeriodColumns]
    ) -> Fault | None:
        """Why an infeasible program that holds these periods has no solution, in MW, if that says it."""
        supplies = [placed.supply for placed in periods if placed.supply]
        if not supplies:
            return None
        return find_unmet_need(program, periods) or find_imbalance(
            program, supplies, lambda nearest: self.read(program, nearest, boundary, periods, 0.0).binding
        )

    def _with(self, components: Sequence[Component]) -> Self:
        """A copy shares what the model has worked out, where `replace` would check and lay it again."""
        twin = copy(self)
        object.__setattr__(twin, "components", tuple(components))
        return twin
