"""What areas and feeders have in common: a grid, its settings, and the devices at its buses."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import Boundary
from gridseam.grids.chords import with_reach
from gridseam.grids.grid import Grid, Stores
from gridseam.grids.needs import Need, needs_of, uncapped
from gridseam.grids.profiles import over_time
from gridseam.grids.series import by_period, window, with_series
from gridseam.models.base import Dispatch, Model, State
from gridseam.models.component import Component
from gridseam.models.components.appliances import EachAppliance
from gridseam.models.components.budgets import Budgets
from gridseam.models.components.caps import Caps
from gridseam.models.components.commitment import Commitment
from gridseam.models.components.commitment_rules import Rules
from gridseam.models.components.committed_segments import committed_segments
from gridseam.models.components.dc_lines import LineRamps, Ports
from gridseam.models.components.ramps import Ramps
from gridseam.models.components.reserves import Reserves, Untraded
from gridseam.models.components.shedding import Shedding
from gridseam.models.components.squares import Squares
from gridseam.models.components.storage import Storage, StoreFleet, with_storage
from gridseam.models.components.units import Generation
from gridseam.models.fleet.appliances import KW_PER_MW
from gridseam.models.horizon import Horizon
from gridseam.models.labels import live_positions
from gridseam.models.networks.base import Balance, GridNetwork
from gridseam.models.segments import Segments, segments_by_period
from gridseam.models.supply import mvar_per_mw

MAX_COST_SEGMENTS = 1000
MAX_POOL = 100_000
MAX_SHORTAGE_COST = 1e8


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
    own_reserves: float = 0.0  # the least share of each need that its own units and stores hold
    shortage_cost: float | None = None  # per MWh of load that is shed; None: all load must be served
    switches: Floats | None = None  # [period, switch]: its own decision on the units that are open
    pool: int = 0  # an offer shows customers' devices only in sums over so many
    _last: list[Any] = field(default_factory=lambda: [(None, None)], init=False, repr=False)

    def __post_init__(self) -> None:
        raise_faults(self._setting_faults(), self.grid.name)

    @abstractmethod
    def dispatchable_units(self) -> Ints:
        """Rows of the units whose output is chosen."""

    @abstractmethod
    def network(self, horizon: Horizon, boundary: Boundary) -> GridNetwork: ...

    def devices(self, horizon: Horizon) -> list[Component]:
        """What stands at its buses in one round, and the rules that hold for it."""
        grid, weights = horizon.grid, horizon.weights
        stored = self.initial_mwh if horizon.state.stored_mwh else None
        return [
            Generation(horizon),
            *([Commitment(horizon, horizon.commitment)] if horizon.commitment else []),
            Ramps.of(horizon, horizon.units),
            StoreFleet(grid, grid.live_stores(), horizon.store_hours, self.cost_scale * weights, stored),
            *([EachAppliance(horizon.appliances)] if horizon.appliances else []),
            *([Shedding(grid, self.shortage_cost)] if self.shortage_cost and not self.nonlinear() else []),
        ]

    def needs(self, participant: str) -> list[Need]:
        """Its grid's needs for reserves that are this participant's. Only an area goes by numbers."""
        return needs_of(self.grid, participant, by_name_only=self.branch_lists() is None)

    def rules(self, horizon: Horizon) -> list[Component]:
        """Those that need the network's columns, or all of the devices'."""
        grid = horizon.grid
        return [
            *((Ports(horizon), LineRamps(horizon)) if grid.dc_lines and self.has_prices else ()),
            *([Budgets(horizon, self.initial_mwh, running=not self.nonlinear())] if grid.budgets else []),
            *filter(None, [self.squares(horizon)]),
        ]

    def squares(self, horizon: Horizon) -> Squares:
        return Squares(horizon.grid, self.cost_scale * horizon.weights, self.cost_segments)

    def chord_error(self, boundary: Boundary, output_mw: Floats) -> float:
        """The most by which chords make the optimum dearer than the true curves, over the round."""
        horizon = self.horizon(boundary)
        return (horizon.chord_error(output_mw) + self.squares(horizon).chord_error()) * boundary.period_hours

    def own_components(self, boundary: Boundary) -> Sequence[Component]:
        return self._round(boundary)[1]

    def grid_model(self) -> Self:
        return self

    def notes(self) -> list[str]:
        own = self.grid.stores.bus[self.grid.live_stores()]
        doubled = [
            f"bus {self.grid.bus_label(bus)} has a store of its own, and `storage` adds another"
            for bus in self.stores.bus[len(self.grid.stores.on) :]
            if bus in own
        ]
        unshed = ["under AC no load is shed, so `shortage_cost` has no effect"] * bool(
            self.shortage_cost and self.nonlinear()
        )
        return [f"{self.grid.name}: {note}" for note in (*self.grid.notes, *doubled, *unshed)]

    def with_state(self, state: State) -> Self:
        fitting = State(
            dc_lines_mw=state.dc_lines_mw if len(state.dc_lines_mw) == len(self.grid.dc_lines) else [],
            device_kwh=state.device_kwh,
            output_mw=state.output_mw if len(state.output_mw) == len(self.grid.units.on) else [],
            stored_mwh=state.stored_mwh if len(state.stored_mwh) == len(self.stores.on) else [],
            hours_on=state.hours_on if len(state.hours_on) == len(self.grid.units.on) else [],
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
        """Those of the first period, with no ties, and with every unit on."""
        horizon = self.horizon(Boundary(participant="alone", periods=self.own_periods))
        if horizon.commitment:
            return segments_by_period(horizon.grid, horizon.units, self.cost_segments, self.cost_scale)[0]
        return horizon.segments[0]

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

    def served(self, dispatch: Dispatch, period_minutes: float) -> Grid:
        """The grid over the periods of a dispatch, with the loads that it really serves."""
        grid = self.over(len(dispatch.generation_mw), period_minutes)
        real, reactive = (by_period(grid, "buses", key) for key in ("load_mw", "load_mvar"))
        shed = np.array(dispatch.shed_mw or 0.0)
        loads = {"load_mw": real - shed, "load_mvar": reactive - shed * mvar_per_mw(real, reactive)}
        if dispatch.device_keys:
            drawn_kw = np.hstack([table for table in (dispatch.charging_kw, dispatch.heat_pump_kw) if table])
            np.add.at(loads["load_mw"].T, grid.positions(grid.devices.bus), drawn_kw.T / KW_PER_MW)
        return with_series(grid, buses=loads)

    def on_grid(self, grid: Grid) -> Self:
        """The same model on a grid that `over` gave, and that therefore has its loads and stores."""
        return replace(self, grid=grid, load_scale=1.0, load_mw=None, load_mvar=None, storage=())

    def horizon(self, boundary: Boundary) -> Horizon:
        return self._round(boundary)[0]

    def sizes_mw(self) -> Floats:
        grid, units = self.grid, self.dispatchable_units()
        outputs = np.abs([by_period(grid, "units", key)[:, units] for key in ("min_mw", "max_mw")])
        loads = by_period(grid, "buses", "load_mw") if self.load_mw is None else self.load_mw
        load = (
            np.abs(loads).sum(axis=-1).max() * np.abs(self.load_scale).max()
            + np.abs(grid.buses.shunt_mw).sum()
        )
        stores = np.maximum(self.stores.max_charge_mw, self.stores.max_discharge_mw)[self.stores.on]
        cars, pumps = grid.devices.sessions, grid.devices.heat_pumps
        devices = (np.maximum(cars.max_kw, -cars.min_kw).sum() + pumps.max_kw.sum()) / KW_PER_MW
        return np.hstack([outputs.max(axis=(0, 1)), load + devices, stores])

    def connected(self, grid: Grid, boundary: Boundary) -> Grid:
        """The grid of a round, as its ties change it."""
        limits = [max(-low, high) for low, high in boundary.export_limits_mw()]
        return with_reach(grid, dict(zip(boundary.buses, limits, strict=True)))

    def _round(self, boundary: Boundary) -> tuple[Horizon, list[Component]]:
        """Each period's builder asks for it, so the last one is kept."""
        known, laid = self._last[0]
        if known is not boundary and known != boundary:
            horizon = self._horizon(boundary)
            network = self.network(horizon, boundary)
            own = [Balance(network), *self.devices(horizon), network, *self.rules(horizon)]
            laid = horizon, [*own, *self._products(network, boundary)]
        self._last[0] = boundary, laid
        return cast(tuple[Horizon, list[Component]], laid)

    def _products(self, network: GridNetwork, boundary: Boundary) -> Iterator[Component]:
        """What it trades beside energy."""
        horizon, caps = network.horizon, [cap.name for cap in boundary.cap]
        if budgets := [budget for budget in horizon.grid.budgets if budget.name in caps]:
            yield Caps(budgets, horizon, self.initial_mwh)
        needs = self.needs(boundary.participant)
        if boundary.reserve:
            yield Reserves(horizon, network, boundary.calls, needs, self.own_reserves)
        warnings = [fault.cause for fault in uncapped(horizon.grid.budgets, caps)]
        if untraded := {need.product for need in needs} - set(boundary.products):
            names = ", ".join(map(repr, sorted(untraded)))
            warnings.insert(0, f"the round trades no reserve {names}, so none is held for that need")
        if warnings:
            yield Untraded(warnings)

    def _horizon(self, boundary: Boundary) -> Horizon:
        live_positions(self.grid, self.stores.bus[len(self.grid.stores.on) :].tolist(), "a store")
        grid = self.connected(self.over(boundary.periods, boundary.period_minutes), boundary)
        assert grid.series
        hours, cost_hours, units = boundary.period_hours, grid.series.cost_hours, self.dispatchable_units()
        units = units[grid.units.on[units]]
        segments = segments_by_period(grid, units, self.cost_segments, self.cost_scale)
        weights = np.ones(boundary.periods) if cost_hours is None else cost_hours / hours
        state, rules = self.state or State(), None
        if grid.units.committable[units].any():
            rules = Rules.of(
                _in_round_hours(grid, hours),
                units,
                hours,
                np.array(state.output_mw),
                np.array(state.hours_on),
            )
            rules = rules if self.switches is None else rules.with_switches(self.switches)
            segments = committed_segments(segments, rules)
        return Horizon(grid, segments, units, hours, state, self.cost_scale, weights, rules)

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
        if not 0 <= self.own_reserves <= 1:
            yield Fault(f"own_reserves is {self.own_reserves}", "use a share from 0 to 1")
        if self.shortage_cost is not None and not 0 < self.shortage_cost <= MAX_SHORTAGE_COST:
            remedy = f"use a price above 0 and up to {MAX_SHORTAGE_COST:g}, such as 5000"
            yield Fault(f"shortage_cost is {self.shortage_cost}", remedy)
        if not 0 <= self.pool <= MAX_POOL:
            yield Fault(f"pool is {self.pool}", "use 0 for none, or a number of devices such as 15")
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
            ("units", state.hours_on, len(self.grid.units.bus)),
            ("stores", state.stored_mwh, len(self.grid.stores.on) + len(self.storage)),
        ):
            if values and len(values) != count:
                yield Fault(
                    f"the state has {len(values)} {kind} and the model {count}",
                    "drop the state, or match the model",
                )


def _in_round_hours(grid: Grid, hours: float) -> Grid:
    """Where a source gives its periods a length of their own, its least times count in those."""
    own = grid.series.store_hours if grid.series else None
    if own is None or np.ptp(own) or own[0] in (0, hours):
        return grid
    keys = ("min_up_h", "min_down_h", "initial_h", "warm_after_h", "cold_after_h")
    times = {key: getattr(grid.units, key) * hours / own[0] for key in keys}
    return replace(grid, units=replace(grid.units, **times))
