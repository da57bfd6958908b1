"""What areas and feeders have in common: loads, units, stores, and the links between periods."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import Boundary
from gridseam.grids.chords import with_reach
from gridseam.grids.grid import Grid, Stores
from gridseam.grids.profiles import over_time
from gridseam.grids.series import by_period, window, with_series
from gridseam.lp import Builder, LinearProgram, Solution
from gridseam.models.base import Dispatch, Model, PeriodColumns, State
from gridseam.models.components.ramps import Ramps
from gridseam.models.components.storage import Storage, StoreFleet, with_storage
from gridseam.models.components.units import Segments, segments_by_period
from gridseam.models.imbalance import find_imbalance
from gridseam.models.labels import describe
from gridseam.models.links import Links
from gridseam.models.supply import Horizon, Supply

MAX_COST_SEGMENTS = 1000


@dataclass(frozen=True, eq=False)
class GridModel(Model):
    grid: Grid
    _: KW_ONLY
    load_scale: float | Sequence[float] = 1.0  # on real and reactive load; one number, or one per period
    cost_scale: float = 1.0
    cost_segments: int = 10  # chords for a curved cost
    storage: Sequence[Storage] = ()  # after the grid's own stores
    load_mw: Floats | None = None  # [period, bus row], in place of the grid's loads
    load_mvar: Floats | None = None
    state: State | None = None  # limits the first ramp, and replaces the stores' initial energy
    periods: int | None = None  # the only length of round that its tables fit

    def __post_init__(self) -> None:
        raise_faults(self._setting_faults(), self.grid.name)

    @abstractmethod
    def dispatchable_units(self) -> Ints:
        """Rows of the units whose output is chosen."""

    @abstractmethod
    def read_network(
        self, program: LinearProgram, solution: Solution, periods: Sequence[PeriodColumns]
    ) -> Dispatch:
        """The fields of a dispatch that describe the network."""

    def grid_model(self) -> Self:
        return self

    def notes(self) -> list[str]:
        own = self.grid.stores.bus[self.grid.live_stores()]
        doubled = [
            f"bus {self.grid.bus_label(bus)} has a store of its own, and `storage` adds another"
            for bus in self.stores.bus[len(self.grid.stores.on) :]
            if bus in own
        ]
        return [f"{self.grid.name}: {note}" for note in (*self.grid.notes, *doubled)]

    def warnings(self, boundary: Boundary) -> list[str]:
        """What a dispatch at this boundary must say."""
        return []

    def with_state(self, state: State) -> Self:
        fitting = State(
            output_mw=state.output_mw if len(state.output_mw) == len(self.grid.units.on) else [],
            stored_mwh=state.stored_mwh if len(state.stored_mwh) == len(self.stores.on) else [],
        )
        return replace(self, state=fitting)

    @cached_property
    def stores(self) -> Stores:
        """The grid's own, and then `storage`."""
        return with_storage(self.grid, self.storage).stores

    @property
    def initial_mwh(self) -> Floats:
        if self.state and self.state.stored_mwh:
            return np.clip(self.state.stored_mwh, self.stores.min_mwh.clip(max=0), self.stores.max_mwh)
        return self.stores.initial_mwh

    @cached_property
    def segments(self) -> Segments:
        """Those of the first period, with no ties."""
        return self.horizon(Boundary(participant="alone", periods=self.own_periods)).segments[0]

    def loads(self, period: int, periods: int) -> tuple[Floats, Floats]:
        """Real and reactive load by bus row."""
        real, reactive = self._loads(window(self.grid, periods), periods)
        return real[period], reactive[period]

    def over(self, periods: int, period_minutes: float = 60.0) -> Grid:
        """The grid over a round, with this model's loads and stores in it."""
        if self.periods not in (None, periods):
            cause = f"its tables have {self.periods} periods and the round has {periods}"
            raise InputError(Fault(cause, "give one for each period", source=self.grid.name))
        grid = window(over_time(with_storage(self.grid, self.storage), periods, period_minutes), periods)
        real, reactive = self._loads(grid, periods)
        return with_series(grid, buses={"load_mw": real, "load_mvar": reactive})

    def horizon(self, boundary: Boundary) -> Horizon:
        """Each period's builder asks for it, so the last one is kept."""
        known, horizon = self.__dict__.get("_last", (None, None))
        if known is not boundary and known != boundary:
            horizon = self._horizon(boundary)
        self.__dict__["_last"] = boundary, horizon
        return cast(Horizon, horizon)

    def live_positions(self, numbers: Sequence[int], user: str) -> Ints:
        """Bus rows for these numbers, which must be in service."""
        positions = self.grid.positions(np.array(numbers, dtype=np.int64))
        faults = [
            Fault(f"{user} is at bus {number}, which is not in the case", "correct the number")
            if position < 0
            else Fault(
                f"{user} is at {describe(self.grid, 'buses', position)}, which is isolated",
                "use a bus in service",
            )
            for number, position in zip(numbers, positions.tolist(), strict=True)
            if position < 0 or not self.grid.buses.on[position]
        ]
        raise_faults(faults, self.grid.name)
        return positions

    def sizes_mw(self) -> Floats:
        grid, units = self.grid, self.dispatchable_units()
        outputs = np.abs([by_period(grid, "units", key)[:, units] for key in ("min_mw", "max_mw")])
        loads = by_period(grid, "buses", "load_mw") if self.load_mw is None else self.load_mw
        load = (
            np.abs(loads).sum(axis=-1).max() * np.abs(self.load_scale).max()
            + np.abs(grid.buses.shunt_mw).sum()
        )
        stores = np.maximum(self.stores.max_charge_mw, self.stores.max_discharge_mw)[self.stores.on]
        return np.hstack([outputs.max(axis=(0, 1)), load, stores])

    def couples_periods(self, boundary: Boundary) -> bool:
        horizon = self.horizon(boundary)
        return bool(horizon.ramps or horizon.stores)

    def link_periods(self, builder: Builder, boundary: Boundary, periods: Sequence[PeriodColumns]) -> Links:
        horizon, supplies = self.horizon(boundary), _supplies(periods)
        outputs = np.array([supply.outputs for supply in supplies])
        return Links(
            ramps=horizon.ramps.add_to(builder, supplies[0].segments.unit, outputs),
            stores=horizon.stores.add_energy(builder, [supply.stores for supply in supplies]),
        )

    def read(
        self,
        program: LinearProgram,
        solution: Solution,
        boundary: Boundary,
        periods: Sequence[PeriodColumns],
        cost: float,
    ) -> Dispatch:
        supplies, count = _supplies(periods), len(self.grid.units.on)
        outputs = [
            supply.segments.output_mw(solution.values[supply.outputs], count).tolist() for supply in supplies
        ]
        found = {"cost": float(cost), "generation_mw": outputs, "warnings": self.warnings(boundary)}
        if len(self.stores.on):
            power, energy, warnings = self.horizon(boundary).stores.read(
                solution.values, [s.stores for s in supplies]
            )
            found |= {"storage_mw": power.tolist(), "stored_mwh": energy.tolist()}
            found["warnings"] = [*self.warnings(boundary), *warnings]
        return self.read_network(program, solution, periods).model_copy(update=found)

    def imbalance(self, program: LinearProgram, periods: Sequence[PeriodColumns]) -> Fault | None:
        return find_imbalance(
            program,
            _supplies(periods),
            lambda solution: self.read_network(program, solution, periods).binding,
        )

    def connected(self, grid: Grid, boundary: Boundary) -> Grid:
        """The grid of a round, as its ties change it."""
        limits = [max(-low, high) for low, high in boundary.export_limits_mw()]
        return with_reach(grid, dict(zip(boundary.buses, limits, strict=True)))

    def _horizon(self, boundary: Boundary) -> Horizon:
        self.live_positions(self.stores.bus[len(self.grid.stores.on) :].tolist(), "a store")
        grid, hours = (
            self.connected(self.over(boundary.periods, boundary.period_minutes), boundary),
            boundary.period_hours,
        )
        assert grid.series
        cost_hours, store_hours = (
            np.full(boundary.periods, hours) if own is None else own
            for own in (grid.series.cost_hours, grid.series.store_hours)
        )
        units, weights, state = self.dispatchable_units(), cost_hours / hours, self.state or State()
        units = units[grid.units.on[units]]
        return Horizon(
            grid,
            segments_by_period(grid, units, self.cost_segments, self.cost_scale),
            Ramps.of(grid, units, hours, np.array(state.output_mw) if state.output_mw else None),
            StoreFleet(
                grid,
                grid.live_stores(),
                store_hours,
                self.cost_scale * weights,
                self.initial_mwh if state.stored_mwh else None,
            ),
            weights,
        )

    @property
    def own_periods(self) -> int:
        """The length of round that its tables and scales are for."""
        tables = [each for each in (self.load_scale, self.load_mw, self.load_mvar) if each is not None]
        return self.periods or max(len(np.atleast_1d(each)) for each in tables)

    def _loads(self, grid: Grid, periods: int) -> tuple[Floats, Floats]:
        """[period, bus row]."""
        given = {
            "load_scale": np.atleast_1d(self.load_scale),
            "the table of real loads": self.load_mw,
            "the table of reactive loads": self.load_mvar,
        }
        for name, values in given.items():
            if values is not None and len(values) not in (1, periods):
                cause = f"{name} has {len(values)} periods and the round has {periods}"
                raise InputError(Fault(cause, "give one for each period", source=grid.name))
        scale = np.broadcast_to(self.load_scale, periods)[:, None] * grid.buses.on
        real, reactive = (
            scale * (by_period(grid, "buses", key) if table is None else table)
            for key, table in (("load_mw", self.load_mw), ("load_mvar", self.load_mvar))
        )
        return real, reactive

    def _setting_faults(self) -> Iterator[Fault]:
        if not 1 <= self.cost_segments <= MAX_COST_SEGMENTS:
            yield Fault(f"cost_segments is {self.cost_segments}", f"use 1 to {MAX_COST_SEGMENTS}")
        if not (math.isfinite(self.cost_scale) and self.cost_scale >= 0):
            yield Fault(f"cost_scale is {self.cost_scale}", "use a number of 0 or more")
        if not np.isfinite(self.load_scale).all():
            yield Fault("load_scale holds NaN or infinity", "use finite numbers")
        buses = len(self.grid.buses.number)
        for name, loads in (("load_mw", self.load_mw), ("load_mvar", self.load_mvar)):
            if loads is not None and np.shape(loads)[1:] != (buses,):
                yield Fault(
                    f"{name} has shape {np.shape(loads)}", f"give one row per period, each with {buses} buses"
                )
        state = self.state or State()
        for kind, values, count in (
            ("units", state.output_mw, len(self.grid.units.bus)),
            ("stores", state.stored_mwh, len(self.grid.stores.on) + len(self.storage)),
        ):
            if values and len(values) != count:
                yield Fault(
                    f"the state has {len(values)} {kind} and the model {count}",
                    "drop the state, or match the model",
                )


def _supplies(periods: Sequence[PeriodColumns]) -> list[Supply]:
    return [period.supply for period in periods if period.supply]
