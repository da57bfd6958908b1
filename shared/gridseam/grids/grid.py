"""A grid as tables of arrays. Rows keep the order of the source, switched-off ones included.

Readers resolve each format's conventions: here an absent limit is infinite and an absent tap is 1.
What varies stands in `Grid.series`. The tables hold its first period, and `Grid.at` gives any other.
"""
# ruff: noqa: RUF009 (`_optional` is a `field`)

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar, cast

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.contingencies import Entry
from gridseam.core.errors import Fault, InputError
from gridseam.core.graph import piece_labels
from gridseam.core.products import Reserve
from gridseam.core.text import listed
from gridseam.grids.costs import Cost
from gridseam.grids.devices import Appliance, Devices
from gridseam.grids.names import Names

if TYPE_CHECKING:
    from gridseam.grids.opendss.model import Phases

FIRST_DERIVED_NUMBER = 10**11  # a bus that has only a name gets a number from here on
# Less than this is what rounding leaves of a difference, as in a leg of a three-winding transformer.
_NO_REACTANCE_PU = 1e-12


def _optional(fill: float | bool) -> Any:
    """A column that may be left out, and then has this value in every row."""
    return field(default_factory=lambda: np.full(0, fill), metadata={"fill": fill}, kw_only=True)


@dataclass(frozen=True, eq=False)
class _Columns:
    def __post_init__(self) -> None:
        first, *others = fields(self)
        count = len(getattr(self, first.name))
        for column in others:
            if "fill" in column.metadata and (missing := count - len(getattr(self, column.name))):
                given, rest = getattr(self, column.name), np.full(max(missing, 0), column.metadata["fill"])
                object.__setattr__(self, column.name, np.r_[given[:count], rest].astype(rest.dtype))


@dataclass(frozen=True, eq=False)
class Buses(_Columns):
    number: Ints
    on: Bools  # off: isolated; its load, and all that connects to it, is left out
    reference: Bools
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats  # drawn at 1 p.u.
    shunt_mvar: Floats  # injected at 1 p.u.
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    base_kv: Floats
    area: Ints
    zone: Ints
    name: tuple[str, ...] = ()  # one per row, or none at all
    given_name: tuple[str, ...] = ()  # its author's, where `name` is an identifier such as `bus 3`
    no_load_mw: Floats = _optional(0.0)  # AC only: drawn at 1 p.u. by branches that end open
    inner: Bools = _optional(False)  # the source does not list it as a bus: a star point, say


class ReserveOffer(NamedTuple):
    price: float = 0.0  # per MW and hour
    max_mw: float = math.inf


@dataclass(frozen=True, eq=False)
class Needs(_Columns):
    """A row for each area's need of each reserve. `needs.needs_of` says whose each is."""

    mw: Floats = field(default_factory=lambda: np.empty(0))
    product: tuple[str, ...] = ()
    area: tuple[str, ...] = ()  # a name, a number, or blank for all of the grid
    name: tuple[str, ...] = ()
    given_name: tuple[str, ...] = ()
    source: tuple[str, ...] = ()
    on: Bools = _optional(True)


class BranchGroup(NamedTuple):
    """Limits on a weighted sum of flows."""

    name: str
    branches: Ints  # rows
    weights: Floats
    min_mw: float
    max_mw: float


@dataclass(frozen=True, eq=False)
class Units(_Columns):
    bus: Ints
    on: Bools
    min_mw: Floats
    max_mw: Floats
    min_mvar: Floats
    max_mvar: Floats
    voltage_pu: Floats
    ramp_mw_per_hour: Floats
    cost: tuple[Cost | None, ...]  # None: the source gives none, and dispatch refuses the unit
    name: tuple[str, ...] = ()  # one per row, or none at all
    given_name: tuple[str, ...] = ()
    ramp_up_mw: Floats = _optional(math.inf)  # into a period, whatever its length
    ramp_down_mw: Floats = _optional(math.inf)
    initial_mw: Floats = _optional(math.nan)  # before the first period; NaN: the first ramp is free
    reach_min_mw: Floats = _optional(math.nan)  # where chords are fine: see `chords.with_reach`
    reach_max_mw: Floats = _optional(math.nan)
    max_mva: Floats = _optional(math.inf)
    min_power_factor: Floats = _optional(0.0)
    infeed: Bools = _optional(False)  # it stands for the grid outside, as pandapower's ext_grid does

    reserve_offers: tuple[Mapping[str, ReserveOffer] | None, ...] = field(default=(), kw_only=True)
    """By row and product, or none at all. Without an entry, a unit holds all that it can at no price."""
    customer: Bools = _optional(False)  # it belongs to one, so that a pool hides it

    # Commitment. The other columns here count only for a unit that is `committable`: off, it pays nothing.
    committable: Bools = _optional(False)
    status: Floats = _optional(math.nan)  # 1: it must run; 0: it must be off; NaN: to be decided
    min_up_h: Floats = _optional(0.0)
    min_down_h: Floats = _optional(0.0)
    initial_h: Floats = _optional(math.nan)  # on (above 0) or off (below) before the first period; NaN: free
    start_cost: Floats = _optional(0.0)
    stop_cost: Floats = _optional(0.0)
    warm_after_h: Floats = _optional(math.inf)  # off for so long or longer, a start costs `warm_start_cost`
    warm_start_cost: Floats = _optional(0.0)
    cold_after_h: Floats = _optional(math.inf)
    cold_start_cost: Floats = _optional(0.0)
    start_max_mw: Floats = _optional(math.nan)  # in the period of a start; NaN: Pmin, or one period's ramp
    stop_max_mw: Floats = _optional(math.nan)  # in the period before a stop
    start_min_mw: Floats = _optional(-math.inf)
    stop_min_mw: Floats = _optional(-math.inf)

    def ramps_mw(self, hours: float) -> tuple[Floats, Floats]:
        """How far each output may fall, and rise, into a period of this length."""
        by_rate = self.ramp_mw_per_hour * hours
        return np.minimum(by_rate, self.ramp_down_mw), np.minimum(by_rate, self.ramp_up_mw)


@dataclass(frozen=True, eq=False)
class Branches(_Columns):
    from_bus: Ints
    to_bus: Ints
    on: Bools
    resistance_pu: Floats
    reactance_pu: Floats
    charging_pu: Floats
    rating_mva: Floats
    tap: Floats  # on the from side
    shift_deg: Floats
    min_angle_deg: Floats
    max_angle_deg: Floats
    name: tuple[str, ...] = ()  # one per row, or none at all
    given_name: tuple[str, ...] = ()
    emergency_mva: Floats = _optional(math.nan)  # after an outage; NaN: the usual rating
    conductance_pu: Floats = _optional(0.0)  # half at each end, like the charging
    from_rating_share: Floats = _optional(1.0)  # of the rating: the limit on current at 1 p.u. of that bus
    to_rating_share: Floats = _optional(1.0)
    out: Floats = _optional(0.0)  # 1: on a planned outage. Unlike `on`, it may vary by period
    ac_reactance_pu: Floats = _optional(math.nan)  # in a feeder, where the source's power flow has another
    circuits: Ints = _optional(1)  # alike and in parallel, of which an outage takes one
    equipment: tuple[str, ...] = ()  # by row, or none at all: rows with one name here can only fail together

    @property
    def impedance_pu(self) -> Any:
        """In series, as a complex number, for a feeder."""
        own = self.ac_reactance_pu
        return self.resistance_pu + 1j * np.where(np.isnan(own), self.reactance_pu, own)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (rounding := (np.abs(self.reactance_pu) < _NO_REACTANCE_PU) & (self.reactance_pu != 0)).any():
            object.__setattr__(self, "reactance_pu", np.where(rounding, 0.0, self.reactance_pu))


@dataclass(frozen=True, eq=False)
class Stores(_Columns):
    """Power is at the grid side. Over a period of h hours,

        energy = (1 - standing_loss) ** h * energy before
                 + h * (charge_efficiency * charge - discharge / discharge_efficiency + inflow - spill)

    with 0 <= spill <= max(inflow, 0). `initial_mwh` enters the first period whole, with no standing loss.
    """

    bus: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    name: tuple[str, ...] = ()  # one per row, or none at all
    given_name: tuple[str, ...] = ()
    on: Bools = _optional(True)
    min_charge_mw: Floats = _optional(0.0)
    max_charge_mw: Floats = _optional(0.0)
    min_discharge_mw: Floats = _optional(0.0)
    max_discharge_mw: Floats = _optional(0.0)
    held_mw: Floats = _optional(math.nan)  # discharge less charge; NaN: free
    min_mwh: Floats = _optional(0.0)  # at the end of a period
    max_mwh: Floats = _optional(0.0)
    initial_mwh: Floats = _optional(0.0)
    cyclic: Bools = _optional(False)  # the energy before the first period is that after the last
    refills: Bools = _optional(False)  # it ends no emptier than it began
    customer: Bools = _optional(False)
    charge_efficiency: Floats = _optional(1.0)
    discharge_efficiency: Floats = _optional(1.0)
    standing_loss: Floats = _optional(0.0)
    inflow_mw: Floats = _optional(0.0)
    charge_cost_per_mwh: Floats = _optional(0.0)
    discharge_cost_per_mwh: Floats = _optional(0.0)
    charge_cost_per_mw2h: Floats = _optional(0.0)
    discharge_cost_per_mw2h: Floats = _optional(0.0)
    spill_cost_per_mwh: Floats = _optional(0.0)
    holding_cost_per_mwh: Floats = _optional(0.0)  # per hour, on the energy at the end of a period
    shift_mwh: Floats = _optional(0.0)  # added to its energy in a period, by what other rounds have it do


@dataclass(frozen=True)
class DcLine:
    """A controllable link. It takes P at `from_bus`, and gives P - loss_mw - loss_share * P at `to_bus`."""

    from_bus: int
    to_bus: int
    min_mw: float
    max_mw: float
    on: bool = True
    loss_mw: float = 0.0
    loss_share: float = 0.0
    cost_per_mwh: float = 0.0  # on P, with its sign
    name: str = field(default="", compare=False)
    cost_per_mw2h: float = 0.0
    ramp_up_mw: float = math.inf  # into a period, whatever its length
    ramp_down_mw: float = math.inf
    initial_mw: float = field(default=math.nan, compare=False)  # before the first period; NaN: a free ramp
    follows: int | None = None
    """The row of the link of which this is a further port. It has that link's P and both ends at one bus,
    so it gives -loss_share * P there."""


@dataclass(frozen=True, eq=False)
class Budget:
    """Limits on a sum over a round, such as a unit's energy or an area's emissions.

    It counts `per_mwh` of each unit's output, and `per_stored_mwh` of the fall in each store's energy.
    """

    name: str
    least: float
    most: float
    units: Ints  # rows
    per_mwh: Floats  # [period, unit]; one row holds for every period
    stores: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    per_stored_mwh: Floats = field(default_factory=lambda: np.empty(0))
    hours: Floats | None = None  # for which each period's output counts. None: the round's own

    def over(self, periods: Ints) -> "Budget":
        """With just these periods. Its limits stay."""
        per_mwh, hours = (
            each if each is None or len(each) == 1 else each[periods] for each in (self.per_mwh, self.hours)
        )
        return replace(self, per_mwh=cast(Floats, per_mwh), hours=hours)

    def among(self, units: Ints, stores: Ints) -> "Budget":
        """For a grid with just these rows, in rising order."""
        mine, held = np.isin(self.units, units), np.isin(self.stores, stores)
        return replace(
            self,
            units=np.searchsorted(units, self.units[mine]),
            per_mwh=self.per_mwh[:, mine],
            stores=np.searchsorted(stores, self.stores[held]),
            per_stored_mwh=self.per_stored_mwh[held],
        )


@dataclass(frozen=True)
class TapChanger:
    """At position n, the winding at `side` has 1 + (n - neutral) * step_percent / 100 of its rated turns."""

    branch: int  # row of the branch table, from 1
    step_percent: float
    lowest: int
    highest: int
    position: int = 0  # at which the branch table's tap and impedance stand
    neutral: int = 0
    side: Literal["from", "to"] = "from"


@dataclass(frozen=True, eq=False)
class Series:
    """What varies over a run of periods."""

    periods: int
    columns: Mapping[tuple[str, str], Any] = field(default_factory=dict)
    """Arrays of [period, row], by table and column, such as `("units", "max_mw")`."""

    cost_hours: Floats | None = None
    """The hours for which each period's cost counts. None: the length of the round's periods."""

    store_hours: Floats | None = None
    """The hours over which stores fill and empty in each period. None: the same."""

    labels: tuple[str, ...] = ()
    """What the source calls each period, if anything."""

    start: datetime | None = None
    minutes: float | None = None
    """The time of the first period and the length of each, where time stamps have given them."""


@dataclass(frozen=True, eq=False)
class Profiles:
    """A long series, kept as a few shapes that many rows share. `profiles.over_time` runs part of it."""

    times: Any  # datetime64, by step, on the local clock
    shapes: Floats  # [step, shape]
    weights: Mapping[tuple[str, str], Floats]
    """By table and column: the table's own values as they were read, and under them [shape, row].

    A row with any weight is `shapes @ weights[1:]`. The others stay as in their table.
    """

    first_step: int | None = None  # None: a single period has the tables' own values
    faults: tuple[Fault, ...] = ()  # they count only once the profiles are run
    repeats: bool = False  # their dates mean nothing, and after the last step comes the first
    appliances: tuple[Appliance, ...] = ()


@dataclass(frozen=True, eq=False)
class Grid:
    name: str
    base_mva: float
    buses: Buses
    units: Units
    branches: Branches
    dc_lines: tuple[DcLine, ...] = ()
    notes: tuple[str, ...] = field(default=())  # what the source holds and the model leaves out
    stores: Stores = field(default_factory=Stores)
    series: Series | None = None
    tap_changers: tuple[TapChanger, ...] = ()
    profiles: Profiles | None = None
    phases: "Phases | None" = None  # of an OpenDSS model, whose network the other tables only outline
    cost_segments: int = 10  # for a whole case, where the user names no number
    budgets: tuple[Budget, ...] = ()
    devices: Devices = field(default_factory=Devices)
    lists: Mapping[str, tuple[Entry, ...]] = field(default_factory=dict)  # under N-1, from a file of them
    groups: tuple[BranchGroup, ...] = ()
    needs: Needs = field(default_factory=Needs)
    reserve: tuple[Reserve, ...] = ()  # its own terms for the products that it needs

    def at(self, period: int) -> "Grid":
        """The grid in one period, from 0, with no series. A table that does not vary is the same object."""
        if self.series is None:
            return self
        period = period if self.series.periods > 1 else 0
        if period >= self.series.periods:
            cause = f"its series cover {self.series.periods} periods, and the round has more"
            raise InputError(Fault(cause, "shorten the round, or extend the series", source=self.name))
        changes: dict[str, dict[str, Any]] = {}
        for (table, key), values in self.series.columns.items():
            changes.setdefault(table, {})[key] = tuple(values[period]) if key == "cost" else values[period]
        lines = changes.pop("dc_lines", {})
        tables = {table: replace(getattr(self, table), **columns) for table, columns in changes.items()}
        if lines:
            tables["dc_lines"] = tuple(
                replace(line, **{key: values[row].item() for key, values in lines.items()})
                for row, line in enumerate(self.dc_lines)
            )
        return replace(self, series=None, **tables)

    def names(self, table: str) -> Names:
        """For `buses`, `units`, `branches`, `stores` or `dc_lines`."""
        if table not in self._names:
            if table == "dc_lines":
                identifiers, given = tuple(line.name for line in self.dc_lines), ()
                count = len(identifiers)
            else:
                rows = getattr(self, table)
                identifiers, given, count = rows.name, rows.given_name, len(rows.on)
            numbers = self.buses.number.tolist() if table == "buses" else range(1, count + 1)
            self._names[table] = Names(numbers, identifiers, given, any_case=self.phases is not None)
        return self._names[table]

    @cached_property
    def _names(self) -> dict[str, Names]:
        return {}

    def label(self, table: str, row: int | np.integer[Any]) -> str:
        """How a message calls a row. A bus shows its number too, unless that was made from its name."""
        name = self.names(table).shown[row]
        if table != "buses" or (number := self.buses.number[row]) >= FIRST_DERIVED_NUMBER:
            return name
        return str(number) if re.fullmatch(rf"(?i:bus)?\s*{number}", name) else f"{number} ({name})"

    def bus_label(self, number: int) -> str:
        row = int(self.positions(np.array([number]))[0])
        return str(number) if row < 0 else self.label("buses", row)

    def bus_number(self, bus: int | str) -> int:
        """The number of the bus that a user means. Text is a bus's name, or else its number."""
        text, names = str(bus).strip(), self.names("buses")
        rows = names.find(text) if isinstance(bus, str) else []
        if len(rows) > 1:
            numbers = listed(self.buses.number[rows].tolist())
            raise InputError(
                Fault(f"several buses of {self.name} are named {bus!r}", f"use one of {numbers}")
            )
        if rows:
            return int(self.buses.number[rows[0]])
        if text.isdecimal() and len(text) < 19 and int(text) in self.buses.number:
            return int(text)
        remedy = names.remedy(text, "use one of its bus numbers or names")
        raise InputError(Fault(f"bus {bus!r} is not in {self.name}", remedy))

    def positions(self, numbers: Ints) -> Ints:
        """Rows of the bus table for these bus numbers; -1 for a number that is not there."""
        order = np.argsort(self.buses.number, kind="stable")
        found = order[np.searchsorted(self.buses.number, numbers, sorter=order).clip(max=len(order) - 1)]
        return np.where(self.buses.number[found] == numbers, found, -1)

    def live_units(self) -> Ints:
        """Rows of the units that are on, at a bus that is on."""
        return np.flatnonzero(self.units.on & self.buses.on[self.positions(self.units.bus)])

    def live_stores(self) -> Ints:
        """Rows of the stores that are on, at a bus that is on."""
        return np.flatnonzero(self.stores.on & self.buses.on[self.positions(self.stores.bus)])

    def live_branches(self) -> Ints:
        """Rows of the branches that are on, between buses that are on."""
        ends = self.positions(np.stack([self.branches.from_bus, self.branches.to_bus]))
        return np.flatnonzero(self.branches.on & self.buses.on[ends].all(axis=0))

    def islands(self) -> Ints:
        """For each bus row, a label that it shares with all it reaches over live branches."""
        live, count = self.live_branches(), len(self.buses.number)
        ends = self.positions(np.stack([self.branches.from_bus[live], self.branches.to_bus[live]]))
        return piece_labels(count, ends)


Table = TypeVar("Table", Buses, Units, Branches, Stores)


def take(table: Table, rows: Ints) -> Table:
    """A copy of these rows of a table."""
    columns: dict[str, Any] = {
        key: tuple(column[row] for row in rows.tolist() if column)
        if isinstance(column, tuple)
        else column[rows]
        for key, column in vars(table).items()
    }
    return type(table)(**columns)


def stacked(first: Table, second: Table) -> Table:
    """The rows of two tables as one. Where only one has names, the other's are blank."""
    columns: dict[str, Any] = {
        key: column + getattr(second, key)
        if isinstance(column, tuple)
        else np.concatenate([column, getattr(second, key)])
        for key, column in vars(first).items()
    }
    for key in ("name", "given_name", "equipment", "reserve_offers"):
        if columns.get(key):
            columns[key] = sum((getattr(each, key) or ("",) * len(each.on) for each in (first, second)), ())
    return type(first)(**columns)
