"""A grid: its tables of elements, and what varies over time.

What varies stands in `Grid.series`. The tables hold its first period, and `Grid.at` gives any other.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.contingencies import Entry
from gridseam.core.errors import Fault, InputError
from gridseam.core.graph import piece_labels
from gridseam.core.products import Reserve
from gridseam.core.text import listed
from gridseam.grids.columns import Branches, Buses, Needs, ReserveOffer, Stores, Table, Units, stacked, take
from gridseam.grids.devices import Appliance, Devices
from gridseam.grids.names import Names

if TYPE_CHECKING:
    from gridseam.grids.opendss.model import Phases

# All that a grid is made of can be imported from here.
__all__ = [
    "FIRST_DERIVED_NUMBER", "BranchGroup", "Branches", "Budget", "Buses", "DcLine", "Grid", "Needs",
    "Profiles", "ReserveOffer", "Series", "Stores", "Table", "TapChanger", "Units", "stacked", "take",
]  # fmt: skip

FIRST_DERIVED_NUMBER = 10**11  # a bus that has only a name gets a number from here on


class BranchGroup(NamedTuple):
    """Limits on a weighted sum of flows."""

    name: str
    branches: Ints  # rows
    weights: Floats
    min_mw: float
    max_mw: float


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
