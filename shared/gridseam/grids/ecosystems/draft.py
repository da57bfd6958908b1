"""A grid while it is being read: named elements, one at a time, checked and turned into tables at the end."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.graph import piece_labels
from gridseam.core.text import listed
from gridseam.grids.costs import Cost, Piecewise, Polynomial
from gridseam.grids.ecosystems.numbering import derived_number
from gridseam.grids.grid import (
    FIRST_DERIVED_NUMBER,
    Branches,
    Budget,
    Buses,
    DcLine,
    Grid,
    Stores,
    TapChanger,
    Units,
)

FREE = Polynomial((0.0,))
NO_LOAD_LOSSES = "no-load losses are left out, but for an AC feeder"
_NAMES_SHOWN = 5


@dataclass
class Bus:
    name: str
    number: int
    base_kv: float
    on: bool = True
    reference: bool = False
    load_mw: float = 0.0
    load_mvar: float = 0.0
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    min_voltage_pu: float = 0.0
    max_voltage_pu: float = math.inf
    area: int = 1
    zone: int = 1
    given_name: str = ""
    no_load_mw: float = 0.0
    inner: bool = False

    @property
    def label(self) -> str:
        return f"bus {self.number if self.number < FIRST_DERIVED_NUMBER else self.given_name or self.name}"


@dataclass
class Unit:
    name: str
    bus: int
    on: bool
    min_mw: float
    max_mw: float
    min_mvar: float
    max_mvar: float
    cost: Cost | None
    voltage_pu: float = 1.0
    given_name: str = ""
    max_mva: float = math.inf
    infeed: bool = False
    ramp_mw_per_hour: float = math.inf
    initial_mw: float = math.nan


@dataclass
class DraftBranch:
    name: str
    from_bus: int
    to_bus: int
    on: bool
    resistance_pu: float = 0.0
    reactance_pu: float = 0.0
    charging_pu: float = 0.0
    rating_mva: float = math.inf
    tap: float = 1.0
    shift_deg: float = 0.0
    min_angle_deg: float = -math.inf
    max_angle_deg: float = math.inf
    given_name: str = ""
    emergency_mva: float = math.nan
    conductance_pu: float = 0.0
    from_rating_share: float = 1.0
    to_rating_share: float = 1.0
    ac_reactance_pu: float = math.nan
    circuits: int = 1
    equipment: str = ""


@dataclass
class Draft:
    name: str
    base_mva: float
    buses: dict[int, Bus] = field(default_factory=dict)
    units: list[Unit] = field(default_factory=list)
    branches: list[DraftBranch] = field(default_factory=list)
    dc_lines: list[DcLine] = field(default_factory=list)
    stores: Stores = field(default_factory=Stores)
    tap_changers: list[TapChanger] = field(default_factory=list)
    budgets: list[Budget] = field(default_factory=list)
    _notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    _faults: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def note(self, text: str, *names: object) -> None:
        """List something that the model leaves out. Elements that share a text share a line."""
        self._notes[text] += map(str, names)

    def note_each(self, text: str, names: Iterable[object]) -> None:
        for name in names:
            self.note(text, name)

    def refuse(self, text: str, *names: object) -> None:
        """Record a fault, as `cause: remedy`. `check` reports them all at once."""
        self._faults[text] += map(str, names)

    def refuse_each(self, text: str, names: Iterable[object]) -> None:
        for name in names:
            self.refuse(text, name)

    def check(self) -> None:
        faults = (Fault(*text.split(": ", 1), component=_some(names)) for text, names in self._faults.items())
        raise_faults(faults, self.name)

    def add_bus(self, bus: Bus) -> Bus:
        if bus.number in self.buses:
            self.refuse(f"both are bus {bus.number}: rename one", self.buses[bus.number].name, bus.name)
        self.buses[bus.number] = bus
        return bus

    def add_inner_bus(self, name: str, beside: Bus, base_kv: float) -> Bus:
        """A point that the source does not list as a bus, such as a transformer's star."""
        bus = Bus(name, derived_number(name), base_kv, area=beside.area, zone=beside.zone, inner=True)
        return self.add_bus(bus)

    def open_at_one_end(self, branch: DraftBranch, live_end: int) -> None:
        """Such a branch carries nothing, but a cable still charges."""
        branch.on = False
        half = complex(branch.conductance_pu, branch.charging_pu) / 2
        admittance = half + half / (1 + complex(branch.resistance_pu, branch.reactance_pu) * half)
        if live_end == branch.from_bus:
            admittance /= branch.tap**2
        self.buses[live_end].shunt_mvar += admittance.imag * self.base_mva
        self.buses[live_end].no_load_mw += admittance.real * self.base_mva

    def fuse(self, pairs: Sequence[tuple[int, int]]) -> None:
        """Join the buses that closed switches connect. Call it after the last branch is added.

        Branches move to one bus of each group, and the others hang from it without impedance. So every
        bus keeps its number, a ring of switches is no loop, and parallel circuits are seen as parallel.
        """
        hubs: dict[int, Bus] = {}
        group = self._pieces(pairs)
        for bus in sorted(self.buses.values(), key=lambda bus: (not bus.reference, bus.number)):
            hubs.setdefault(group[bus.number], bus)
        for branch in self.branches:
            branch.from_bus, branch.to_bus = (
                hubs[group[end]].number for end in (branch.from_bus, branch.to_bus)
            )
            if branch.on and branch.from_bus == branch.to_bus:
                self.open_at_one_end(branch, branch.from_bus)
                self.note("left out, as both ends are on one busbar", branch.name)
        for bus in self.buses.values():
            hub = hubs[group[bus.number]]
            if hub is not bus:
                self.branches.append(DraftBranch(f"switches to {bus.label}", hub.number, bus.number, True))

    def islands(self) -> list[list[Bus]]:
        """The buses that are on, grouped by the branches that are on."""
        pairs = [(branch.from_bus, branch.to_bus) for branch in self.branches if branch.on]
        piece = self._pieces([pair for pair in pairs if self.buses[pair[0]].on and self.buses[pair[1]].on])
        groups: dict[int, list[Bus]] = defaultdict(list)
        for bus in self.buses.values():
            if bus.on:
                groups[piece[bus.number]].append(bus)
        return list(groups.values())

    def cut_off(self, island: Sequence[Bus], reason: str) -> None:
        for bus in island:
            bus.on = False
            self.note(f"left out with all that connects there, as {reason}", bus.label)

    def finish(self) -> Grid:
        if not self.buses:
            raise InputError(f"{self.name} has no buses: check it is the right file")
        if not 0 < self.base_mva < math.inf:
            self.refuse(f"the base power is {self.base_mva}: give one above 0")
        self._check_elements()
        self.check()
        return Grid(
            name=self.name,
            base_mva=self.base_mva,
            buses=Buses(**_columns(Bus, list(self.buses.values()))),
            units=Units(**_columns(Unit, self.units)),
            branches=Branches(**_columns(DraftBranch, self.branches)),
            dc_lines=tuple(self.dc_lines),
            notes=tuple(": ".join(filter(None, (_some(names), text))) for text, names in self._notes.items()),
            stores=self.stores,
            tap_changers=tuple(self.tap_changers),
            budgets=tuple(self.budgets),
        )

    def _check_elements(self) -> None:
        elements: list[Bus | Unit | DraftBranch] = [*self.buses.values(), *self.units, *self.branches]
        for element in elements:
            for key, value in vars(element).items():
                if isinstance(value, float) and element.on and not _is_usable(key, value):
                    self.refuse(f"{key} works out as {value}: fill in the data behind it", element.name)
        for unit in self.units:
            if unit.on and (unit.min_mw > unit.max_mw or unit.min_mvar > unit.max_mvar):
                self.refuse("a lower limit is above the upper one: correct either", unit.name)
            if unit.on and not np.isfinite(_figures(unit.cost)).all():
                self.refuse("the cost is not a finite number: fill it in", unit.name)
        for branch in self.branches:
            if branch.on and (branch.rating_mva < 0 or branch.tap <= 0):
                self.refuse("the rating is negative, or the ratio not above 0: correct it", branch.name)
        for line in self.dc_lines:
            terms = line.loss_mw + line.loss_share + line.cost_per_mwh
            if line.on and not (line.min_mw <= line.max_mw and math.isfinite(terms)):
                name = line.name or f"DC line from bus {line.from_bus} to {line.to_bus}"
                self.refuse("its limits cross, or it lacks limits, losses or a cost: correct them", name)

    def _pieces(self, pairs: Sequence[tuple[int, int]]) -> dict[int, int]:
        row = {number: i for i, number in enumerate(self.buses)}
        ends = np.array([(row[a], row[b]) for a, b in pairs], dtype=np.int64).reshape(-1, 2)
        return dict(zip(row, piece_labels(len(row), ends.T).tolist(), strict=True))


def number_or(value: Any, default: float) -> float:
    """Tables mark an absent number with NaN, None or pandas' NA."""
    try:
        return default if math.isnan(value) else float(value)
    except TypeError:
        return float(value) if isinstance(value, str) else default


def repeated(names: Iterable[object]) -> list[object]:
    return [name for name, count in Counter(names).items() if count > 1]


def _is_usable(key: str, value: float) -> bool:
    if key in ("initial_mw", "emergency_mva", "ac_reactance_pu"):
        return True
    if key.startswith(("max_", "rating_", "ramp_")) or key.endswith("rating_share"):
        return value > -math.inf
    return value < math.inf if key.startswith("min_") else math.isfinite(value)


def _figures(cost: Cost | None) -> tuple[float, ...]:
    if isinstance(cost, Piecewise):
        return cost.output_mw + cost.cost
    return cost.coefficients if cost else ()


def _columns(kind: type, rows: Sequence[object]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for column in fields(kind):
        values = [getattr(row, column.name) for row in rows]
        is_array = column.type in (bool, int, float)
        columns[column.name] = np.array(values, dtype=column.type) if is_array else tuple(values)
    return columns


def _some(names: list[str]) -> str:
    return listed(list(dict.fromkeys(names)), _NAMES_SHOWN)
