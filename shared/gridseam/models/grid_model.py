"""What areas and feeders have in common: loads, units, stores, and the links between periods."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gridseam.arrays import Floats, Ints
from gridseam.errors import InputError
from gridseam.grids.grid import Grid
from gridseam.lp import Builder, Label, LinearProgram, Solution
from gridseam.models.base import Dispatch, Model, PeriodColumns, State
from gridseam.models.storage import Storage, add_storage_energy, add_storage_power, stored_mwh
from gridseam.models.units import Segments, add_ramps, ramped_units
from gridseam.network import Boundary

MAX_COST_SEGMENTS = 1000
_REACHED = 1e-6


@dataclass(frozen=True, eq=False)
class GridModel(Model):
    grid: Grid
    _: KW_ONLY
    load_scale: float | Sequence[float] = 1.0  # on real and reactive load; one number, or one per period
    cost_scale: float = 1.0
    cost_segments: int = 10  # chords for a curved cost
    storage: Sequence[Storage] = ()
    load_mw: Floats | None = None  # [period, bus row], in place of the grid's loads
    load_mvar: Floats | None = None
    state: State | None = None  # limits the first ramp, and replaces the stores' initial energy

    def __post_init__(self) -> None:
        faults = []
        if not 1 <= self.cost_segments <= MAX_COST_SEGMENTS:
            faults.append(f"cost_segments is {self.cost_segments}: use 1 to {MAX_COST_SEGMENTS}")
        if not (math.isfinite(self.cost_scale) and self.cost_scale >= 0):
            faults.append(f"cost_scale is {self.cost_scale}: use a number of 0 or more")
        if not np.isfinite(self.load_scale).all():
            faults.append("load_scale holds NaN or infinity: use finite numbers")
        buses = len(self.grid.buses.number)
        faults += [
            f"{name} has shape {np.shape(loads)}: give one row per period, each with {buses} buses"
            for name, loads in (("load_mw", self.load_mw), ("load_mvar", self.load_mvar))
            if loads is not None and np.shape(loads)[1:] != (buses,)
        ]
        state = self.state or State()
        faults += [
            f"the state has {len(values)} {kind} and the model {count}: drop the state, or match the model"
            for kind, values, count in (
                ("units", state.output_mw, len(self.grid.units.bus)),
                ("stores", state.stored_mwh, len(self.storage)),
            )
            if values and len(values) != count
        ]
        if faults:
            raise InputError("\n".join(f"{self.grid.name}: {fault}" for fault in faults))

    def grid_model(self) -> Self:
        return self

    def with_state(self, state: State) -> Self:
        fitting = State(
            output_mw=state.output_mw if len(state.output_mw) == len(self.grid.units.on) else [],
            stored_mwh=state.stored_mwh if len(state.stored_mwh) == len(self.storage) else [],
        )
        return replace(self, state=fitting)

    @abstractmethod
    def dispatchable_units(self) -> Ints:
        """Rows of the units whose output is chosen."""

    @abstractmethod
    def read_network(
        self, program: LinearProgram, solution: Solution, parts: dict[str, Ints]
    ) -> dict[str, Any]:
        """One period's entry for each of the `Dispatch` fields that describe the network."""

    @cached_property
    def segments(self) -> Segments:
        return Segments.of(self.grid, self.dispatchable_units(), self.cost_segments, self.cost_scale)

    @property
    def initial_mwh(self) -> Floats:
        if self.state and self.state.stored_mwh:
            return np.clip(self.state.stored_mwh, 0.0, [store.energy_mwh for store in self.storage])
        return np.array([store.initial_mwh for store in self.storage])

    @property
    def output_before_mw(self) -> Floats | None:
        return np.array(self.state.output_mw) if self.state and self.state.output_mw else None

    def loads(self, period: int, periods: int) -> tuple[Floats, Floats]:
        """Real and reactive load by bus row."""
        buses = self.grid.buses
        scale = self._in_period("load_scale", np.atleast_1d(self.load_scale), period, periods)
        real, reactive = (
            scale * (usual if given is None else self._in_period(name, np.asarray(given), period, periods))
            for name, given, usual in (
                ("the table of real loads", self.load_mw, buses.load_mw),
                ("the table of reactive loads", self.load_mvar, buses.load_mvar),
            )
        )
        return real * buses.on, reactive * buses.on

    def live_positions(self, numbers: Sequence[int], user: str) -> Ints:
        """Bus rows for these numbers, which must be in service."""
        positions = self.grid.positions(np.array(numbers, dtype=np.int64))
        faults = [
            f"{self.grid.name}: {user} is at bus {number}, which is "
            + ("not in the case: correct the number" if position < 0 else "isolated: use a bus in service")
            for number, position in zip(numbers, positions, strict=True)
            if position < 0 or not self.grid.buses.on[position]
        ]
        if faults:
            raise InputError("\n".join(faults))
        return positions

    def add_real_balance(self, builder: Builder, load_mw: Floats, determines_state: Any) -> dict[str, Ints]:
        """One row per bus, `units + stores + ... = load`, for the network to complete."""
        label = Label("power balance at bus {}", self.grid.buses.number)
        balance = builder.rows(label, load_mw, load_mw, equation=determines_state)
        segments = self.segments.add_to(builder)
        builder.add(balance[self.grid.positions(self.grid.units.bus[self.segments.unit])], segments)
        parts = {"balance": balance, "segments": segments}
        if self.storage:
            at = self.live_positions([store.bus for store in self.storage], "a store")
            parts |= add_storage_power(builder, self.storage, balance[at])
        return parts

    def couples_periods(self, boundary: Boundary) -> bool:
        has_before = boundary.periods > 1 or self.output_before_mw is not None
        ramped = has_before and len(ramped_units(self.grid, self.segments, boundary.period_hours)) > 0
        return ramped or bool(self.storage)

    def link_periods(self, builder: Builder, boundary: Boundary, periods: Sequence[PeriodColumns]) -> None:
        hours = boundary.period_hours
        add_ramps(
            builder, self.grid, self.segments, _stack(periods, "segments"), hours, self.output_before_mw
        )
        if self.storage:
            charge, discharge = _stack(periods, "charge"), _stack(periods, "discharge")
            add_storage_energy(builder, self.storage, self.initial_mwh, charge, discharge, hours)

    def read(
        self,
        program: LinearProgram,
        solution: Solution,
        boundary: Boundary,
        periods: Sequence[PeriodColumns],
        cost: float,
    ) -> Dispatch:
        network = [self.read_network(program, solution, period.parts) for period in periods]
        fields: dict[str, Any] = {key: [entry[key] for entry in network] for key in network[0]}
        fields["generation_mw"] = [
            self.segments.output_mw(values, len(self.grid.units.bus)).tolist()
            for values in solution.values[_stack(periods, "segments")]
        ]
        if self.storage:
            charge, discharge = (solution.values[_stack(periods, key)] for key in ("charge", "discharge"))
            energy = stored_mwh(self.storage, self.initial_mwh, charge, discharge, boundary.period_hours)
            fields |= {"storage_mw": (discharge - charge).tolist(), "stored_mwh": energy.tolist()}
            fields["warnings"] = [
                f"the store at bus {self.storage[i].bus} would charge {charge[t, i]:.4g} MW and discharge "
                f"{discharge[t, i]:.4g} MW at once in period {t + 1}, to burn energy: check for surplus "
                "that cannot be curtailed"
                for t, i in np.argwhere(np.minimum(charge, discharge) > _REACHED)
                if self.storage[i].efficiency < 1
            ]
        return Dispatch(cost=cost, **fields)

    def _in_period(self, name: str, values: Floats, period: int, periods: int) -> Any:
        if len(values) not in (1, periods):
            raise InputError(
                f"{self.grid.name}: {name} has {len(values)} periods and the round has {periods}: "
                "give one for each period"
            )
        return values[period % len(values)]


def limits_reached(program: LinearProgram, solution: Solution, columns: Ints) -> Ints:
    """The positions, among these columns, of those that stand at a limit without being fixed."""
    lower, upper, values = program.lower[columns], program.upper[columns], solution.values[columns]
    return np.flatnonzero((np.minimum(values - lower, upper - values) < _REACHED) & (lower < upper))


def _stack(periods: Sequence[PeriodColumns], key: str) -> Ints:
    return np.array([period.parts[key] for period in periods])
