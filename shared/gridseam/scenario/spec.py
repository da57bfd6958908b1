"""Where one participant's model comes from: a case with side tables, or an LP of its own."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import Boundary, Bus, Name, Record
from gridseam.grids.catalogue import is_named
from gridseam.grids.ecosystems import is_pypsa
from gridseam.grids.grid import Grid, TapChanger
from gridseam.grids.read import read_case
from gridseam.grids.susceptance import with_powermodels_susceptance
from gridseam.grids.tables import with_ders, with_loads, with_ratings, with_unit_costs, with_unit_limits
from gridseam.grids.tables.commitment import EVERY_UNIT, with_commitment, with_every_unit_committable
from gridseam.grids.tables.sheets import split_sheet_name
from gridseam.lp.files import SUFFIXES, read_lp
from gridseam.models.area import AreaModel
from gridseam.models.base import Model
from gridseam.models.components.storage import Storage
from gridseam.models.custom import CustomModel
from gridseam.models.feeder import FeederModel
from gridseam.models.grid_model import GridModel
from gridseam.models.labels import bus_fault as bus_fault
from gridseam.scenario.reading import Cache, Reading, from_period, resolve

DEFAULT_COST_SEGMENTS = 10
MAX_SCALE = 1e6

Kind = Literal["area", "feeder"]

# The side tables, in the order in which they are applied. A reader takes the grid, a path and the periods.
_TABLES: dict[str, Callable[..., Grid]] = {
    "unit_costs": with_unit_costs,
    "ders": with_ders,
    "loads": with_loads,
    "unit_limits": with_unit_limits,
    "ratings": with_ratings,
    "commitment": with_commitment,
}
# The keys of one kind of model, each with the reason why the other kind refuses it.
_OWN_KEYS: dict[Kind, dict[str, str]] = {
    "area": dict.fromkeys(("outages", "monitored"), "a feeder is not studied under N-1"),
    "feeder": {
        "voltage_margin_pu": "an area's DC model has no voltages",
        **dict.fromkeys(("power_flow", "tap_changers", "joint_infeeds"), "an area has a DC model"),
    },
}
_FOR_CASES = (
    *("load_scale", "cost_segments", "storage", "first_period", "susceptance"),
    *(*_TABLES, *_OWN_KEYS["area"], *_OWN_KEYS["feeder"]),
)


# Pydantic reports a failed union once for each of its members; these give one message instead.
def _scales(value: object) -> object:
    for item in value if isinstance(value, list | tuple) and value else [value]:
        try:
            number = math.nan if isinstance(item, bool) else float(cast(Any, item))
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not 0 <= number <= MAX_SCALE:
            raise ValueError(f"should be a number from 0 to {MAX_SCALE:.0f}, or a list with one per period")
    return value


def _paths(value: object) -> object:
    items = value if isinstance(value, list | tuple) and value else [value]
    if not all(isinstance(item, str | Path) and item for item in items):
        raise ValueError("should be a path between double quotes, or a list with one per period")
    return [str(item) for item in items] if items is value else str(value)


def _variables(value: object) -> object:
    named = isinstance(value, dict) and all(
        str(k).isdecimal() and isinstance(v, str) for k, v in value.items()
    )
    if not named and not isinstance(value, str):
        raise ValueError('should name a variable for each boundary bus, as in { 1 = "p_north" }')
    return value


def _period(value: object) -> object:
    if not ((type(value) is int and value >= 1) or (isinstance(value, str) and value)):
        raise ValueError("should be a number from 1, or a time stamp between double quotes")
    return value


CostSegments = Annotated[int, Field(ge=1, le=1000)]
_File = Annotated[str, Field(min_length=1), BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v)]
_TapChangers = Annotated[
    Annotated[bool, Tag("[key]")] | Annotated[tuple[TapChanger, ...], Tag("entry")],
    Discriminator(lambda value: "[key]" if isinstance(value, bool) else "entry"),
]


class CommonKeys(Record):
    """Keys of a model that the top of a scenario, or an option, may set for all whom they concern."""

    cost_segments: CostSegments | None = Field(None, description="Chords to a curved cost.")
    power_flow: Literal["linear", "ac"] = Field("linear", description="Feeders only.")


class ModelSpec(CommonKeys):
    """One participant's model. Paths are relative to the file that holds these keys."""

    case: _File | None = Field(None, description="A grid file, `matpower:NAME` or `pglib:NAME`.")
    load_scale: Annotated[float | tuple[float, ...], BeforeValidator(_scales)] = 1.0
    cost_scale: Annotated[float, Field(ge=0, le=MAX_SCALE)] = 1.0
    storage: tuple[Storage, ...] = ()
    unit_costs: _File | None = Field(None, description="A table that replaces units' costs.")
    ders: _File | None = Field(None, description="A table of units to add.")
    loads: _File | None = Field(None, description="A table of bus loads by period, or a PyPSA network.")
    unit_limits: _File | None = Field(None, description="A table of units' limits by period.")
    ratings: _File | None = Field(None, description="A table of branch ratings by period.")
    commitment: _File | None = Field(
        None, description="A table of the units that may start and stop, or `all`."
    )
    first_period: Annotated[int | str, BeforeValidator(_period)] = Field(
        1, description="Where the round starts in the case's own series: a number from 1, or a time stamp."
    )
    susceptance: Literal["matpower", "powermodels"] = "matpower"
    outages: tuple[Name, ...] | None = Field(None, description="An area's branches that may fail under N-1.")
    monitored: tuple[Name, ...] | None = Field(None, description="And those that must then hold.")
    voltage_margin_pu: Annotated[float, Field(ge=0, lt=0.5)] = Field(0.0, description="Feeders only.")
    tap_changers: _TapChangers = Field(False, description="Those that an AC feeder moves; true: the case's.")
    joint_infeeds: bool = Field(False, description="An AC feeder's reference buses hang on one bus above.")
    lp: Annotated[str | tuple[str, ...], BeforeValidator(_paths)] | None = Field(
        None, description="In place of `case`: an MPS or LP file, or one for each period."
    )
    exports: Annotated[dict[Bus, str] | str, BeforeValidator(_variables)] = Field(
        {}, description="The variable of `lp` that is the export in MW at each boundary bus."
    )
    angles: dict[Bus, str] = Field({}, description="The same for voltage angles in radians, under `dc`.")

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if (self.case is None) == (self.lp is None):
            raise ValueError("give exactly one of `case` (a grid file) and `lp` (a linear program)")
        if self.case and self.case.lower().endswith(SUFFIXES):
            raise ValueError("this `case` is a linear program: name it with `lp`, and add `exports`")
        keys, other = (("exports", "angles"), "lp") if self.lp is None else (_FOR_CASES, "case")
        if faults := [Fault(f"`{k}` applies only with `{other}`", "remove it") for k in keys if self._has(k)]:
            raise ValueError(*faults)
        return self

    def takes(self, key: str, kind: Kind) -> bool:
        """Whether a key applies to this model."""
        foreign = _OWN_KEYS["feeder" if kind == "area" else "area"]
        return key not in foreign and (self.lp is None or key not in _FOR_CASES)

    def files(self, folder: Path) -> list[Path]:
        """The files and folders that the model is read from."""
        found: list[Path] = []

        def note(path: Path) -> str:
            found.append(path)
            return str(path)

        self.relocated(folder, note)
        return found

    def relocated(self, folder: Path, move: Callable[[Path], str]) -> Self:
        """The same model, with each of its files where `move` says."""

        def moved(name: str, part: str | None = None) -> str:
            return move(resolve(folder, name)) + (f"#{part}" if part else "")

        keys: dict[str, object] = {}
        if self.case and not is_named(self.case):
            # After `#`, a case may name one of its snapshots.
            whole = resolve(folder, self.case).exists()
            keys["case"] = moved(self.case) if whole else moved(*self.case.rsplit("#", 1))
        for key in _TABLES:
            if name := self._table(key):
                file, sheet = split_sheet_name(name)
                keys[key] = keys.get("case", name) if name == self.case else moved(str(file), sheet)
        if self.lp:
            keys["lp"] = moved(self.lp) if isinstance(self.lp, str) else tuple(map(moved, self.lp))
        return self.model_copy(update=keys)

    def grid(self, folder: Path, cache: Cache | None = None, *, periods: int | None = None) -> Grid:
        """The case, with every table applied."""
        reading = Reading(folder, cache)
        grid, _ = self._grid(reading, self._case(reading), periods)
        raise_faults(reading.faults)
        return grid

    def load(
        self,
        folder: Path,
        kind: Kind,
        *,
        cost_segments: int | None = DEFAULT_COST_SEGMENTS,
        periods: int | None = None,
        cache: Cache | None = None,
        case: Grid | None = None,
    ) -> Model:
        """Read the files and build the model, or raise one InputError with every fault.

        `cost_segments` applies unless the spec has its own. With `periods`, whatever runs over periods must
        have that many. Specs loaded with the same `cache`, an empty dict at first, read each file once.
        `case` stands in for the file of that key.
        """
        reading = Reading(folder, cache)
        if self.lp is not None:
            return self._load_lp(reading, periods)
        case = case or self._case(reading)
        grid, demanded = self._grid(reading, case, periods, kind)
        segments = self.cost_segments or cost_segments or grid.cost_segments
        own = tuple((key, getattr(self, key)) for key in _OWN_KEYS[kind])
        # A faulty table of costs would show again here, as units with no cost.
        reading.attempt(_check_model, grid, kind, own, 0 if reading.faults else segments, periods or demanded)
        if kind == "feeder" and self.ders:
            # Else a DER at a bare reference bus would be taken for the substation.
            reading.attempt(_check_model, case, kind, own, 0, None)
        raise_faults([*reading.faults, *self._misfits(grid, kind, periods or demanded)])
        return _MODELS[kind](
            grid,
            load_scale=self.load_scale,
            cost_scale=self.cost_scale,
            cost_segments=segments,
            storage=self.storage,
            periods=demanded,
            **dict(own),
        )

    def _has(self, key: str) -> bool:
        return bool(getattr(self, key) != ModelSpec.model_fields[key].default)

    def _table(self, key: str) -> str | None:
        """The file that a key names, if any."""
        name: str | None = getattr(self, key)
        return None if (key, name) == ("commitment", EVERY_UNIT) else name

    @property
    def _lp_files(self) -> tuple[str, ...]:
        return (self.lp,) if isinstance(self.lp, str) else self.lp or ()

    def _case(self, reading: Reading) -> Grid:
        if self.case is None:
            raise InputError(Fault("this model is a linear program and has no grid", "give a `case`"))
        return reading.once(read_case, self.case if is_named(self.case) else reading.path(self.case))

    def _grid(
        self, reading: Reading, case: Grid, periods: int | None, kind: Kind = "area"
    ) -> tuple[Grid, int | None]:
        """Also the periods that its tables have, if any. A faulty table is left out, to check the others."""
        grid, demanded = reading.once(from_period, case, self.first_period, periods), None
        for key, read in _TABLES.items():
            if (name := self._table(key)) is None or name == self.case:
                continue
            path, before = reading.path(name), grid.series.periods if grid.series else 1
            if is_pypsa(path) and self._has("first_period"):
                cause = "`first_period` is for the case's own series, and `loads` names another network"
                reading.faults.append(Fault(cause, "remove one of them"))
            counts = () if key in ("ders", "commitment") else (periods or demanded,)
            grid = reading.attempt(read, grid, path, *counts) or grid
            if grid.series and grid.series.periods != before and not is_pypsa(path):
                demanded = grid.series.periods
        if self.commitment == EVERY_UNIT:
            grid = reading.attempt(with_every_unit_committable, grid) or grid
        if self.susceptance == "powermodels" and kind == "area":
            grid = reading.once(with_powermodels_susceptance, grid)
        return grid, demanded

    def _misfits(self, grid: Grid, kind: Kind, periods: int | None) -> Iterator[Fault]:
        foreign = _OWN_KEYS["feeder" if kind == "area" else "area"]
        if kind == "feeder":
            foreign = foreign | {"susceptance": "a feeder's model has no DC flows"}
        yield from (Fault(why, "remove it", field=key) for key, why in foreign.items() if self._has(key))
        buses = grid.buses
        band = (buses.max_voltage_pu - buses.min_voltage_pu)[buses.on & ~buses.reference].min(initial=np.inf)
        if kind == "feeder" and self.voltage_margin_pu and 2 * self.voltage_margin_pu > band + 1e-12:
            yield Fault("voltage_margin_pu leaves a bus no voltage at all", f"use at most {band / 2:.6g}")
        yield from _wrong_count("load_scale", self.load_scale, periods)
        for number, store in enumerate(self.storage, 1):
            if fault := bus_fault(grid, store.bus):
                yield fault.within(f"storage {number}")

    def _load_lp(self, reading: Reading, periods: int | None) -> Model:
        raise_faults(_wrong_count("lp", self.lp, periods))
        programs = [reading.attempt(read_lp, reading.path(name)) for name in self._lp_files]
        raise_faults(reading.faults)
        return CustomModel(tuple(filter(None, programs)), self.exports, self.angles, self.cost_scale)


_MODELS: dict[Kind, type[GridModel]] = {"area": AreaModel, "feeder": FeederModel}


def _check_model(
    grid: Grid, kind: Kind, own: tuple[tuple[str, Any], ...], cost_segments: int, periods: int | None
) -> None:
    """Find now what a model finds only when it is built: a loop and, unless 0 segments, a bad cost."""
    model = _MODELS[kind](grid, cost_segments=cost_segments or 1, **dict(own))
    model.dispatchable_units()
    if cost_segments:
        model.horizon(Boundary(participant="alone", periods=periods or 1))


def _wrong_count(key: str, values: object, periods: int | None) -> Iterator[Fault]:
    if periods and isinstance(values, tuple) and len(values) != periods:
        yield Fault(f"{key} covers {len(values)} period(s), but the round has {periods}", "make them agree")
