"""Where one participant's model comes from: a case with side tables, or an LP of its own."""

import math
import os
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, cast

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gridseam.errors import InputError
from gridseam.grids.catalogue import is_named
from gridseam.grids.ecosystems import is_pypsa, read_snapshot_loads
from gridseam.grids.grid import Grid
from gridseam.grids.read import read_case
from gridseam.grids.susceptance import with_powermodels_susceptance
from gridseam.grids.tables import read_loads, with_ders, with_unit_costs
from gridseam.grids.tables.sheets import split_sheet_name
from gridseam.lp.files import SUFFIXES, read_lp
from gridseam.models.area import AreaModel
from gridseam.models.base import Model
from gridseam.models.custom import CustomModel
from gridseam.models.feeder import FeederModel
from gridseam.models.storage import Storage
from gridseam.network import Bus, Record
from gridseam.toml import raise_faults

DEFAULT_COST_SEGMENTS = 10
MAX_SCALE = 1e6

Kind = Literal["area", "feeder"]
Cache = dict[Hashable, Any]
T = TypeVar("T")

_FOR_CASES = (
    *("load_scale", "cost_segments", "storage", "unit_costs"),
    *("ders", "loads", "susceptance", "voltage_margin_pu"),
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


CostSegments = Annotated[int, Field(ge=1, le=1000)]
_File = Annotated[str, Field(min_length=1), BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v)]


class ModelSpec(Record):
    """One participant's model. Paths are relative to the file that holds these keys."""

    case: _File | None = Field(None, description="A grid file, `matpower:NAME` or `pglib:NAME`.")
    load_scale: Annotated[float | tuple[float, ...], BeforeValidator(_scales)] = 1.0
    cost_scale: Annotated[float, Field(ge=0, le=MAX_SCALE)] = 1.0
    cost_segments: CostSegments | None = Field(None, description="Chords to a curved cost.")
    storage: tuple[Storage, ...] = ()
    unit_costs: _File | None = Field(None, description="A table that replaces units' costs.")
    ders: _File | None = Field(None, description="A table of units to add.")
    loads: _File | None = Field(None, description="A table of bus loads by period, or a PyPSA network.")
    susceptance: Literal["matpower", "powermodels"] = "matpower"
    voltage_margin_pu: Annotated[float, Field(ge=0, lt=0.5)] = Field(0.0, description="Feeders only.")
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
        faults = [
            f"`{key}` applies only with `{other}`: remove it"
            for key in keys
            if getattr(self, key) != ModelSpec.model_fields[key].default
        ]
        if faults:
            raise ValueError("\n".join(faults))
        return self

    def files(self, folder: Path) -> list[Path]:
        """The files and folders that the model is read from."""
        case = [] if self.case is None or is_named(self.case) else [self.case]
        # After `#`, a case may name one of its snapshots.
        case = [name if _resolve(folder, name).exists() else name.rsplit("#", 1)[0] for name in case]
        tables = [split_sheet_name(name)[0] for name in (self.unit_costs, self.ders, self.loads) if name]
        names: list[str | Path] = [*case, *tables, *self._lp_files]
        return [_resolve(folder, name) for name in names]

    def grid(self, folder: Path, cache: Cache | None = None) -> Grid:
        """The case, with the tables of costs and DERs applied."""
        faults: list[str] = []
        cache = {} if cache is None else cache
        grid = self._grid(folder, cache, faults)
        raise_faults(faults)
        return self._for_dc(grid, cache)

    def load(
        self,
        folder: Path,
        kind: Kind,
        *,
        cost_segments: int = DEFAULT_COST_SEGMENTS,
        periods: int | None = None,
        cache: Cache | None = None,
    ) -> Model:
        """Read the files and build the model, or raise one InputError with every fault.

        `cost_segments` applies unless the spec has its own. With `periods`, whatever runs over periods must
        have that many. Specs loaded with the same `cache`, an empty dict at first, read each file once.
        """
        cache = {} if cache is None else cache
        if self.lp is not None:
            return self._load_lp(folder, periods, cache)
        faults: list[str] = []
        grid = self._grid(folder, cache, faults)
        segments = self.cost_segments or cost_segments
        # A faulty table of costs would show again here, as units with no cost.
        _attempt(faults, cache, _check_model, grid, kind, 0 if faults else segments)
        if kind == "feeder" and self.ders:
            # Else a DER at a bare reference bus would be taken for the substation.
            _attempt(faults, cache, _check_model, self._case(folder, cache), kind, 0)
        faults += self._misfits(grid, kind)
        loads = None
        if self.loads:
            path = _resolve(folder, self.loads)
            loads = _attempt(faults, cache, read_snapshot_loads if is_pypsa(path) else read_loads, grid, path)
        counts = {"load_scale": len(self.load_scale)} if isinstance(self.load_scale, tuple) else {}
        if loads and len(loads[0]) > 1:
            counts[str(self.loads)] = len(loads[0])
        faults += _wrong_counts(counts, periods or max(counts.values(), default=1))
        for number, store in enumerate(self.storage, 1):
            if problem := bus_fault(grid, store.bus):
                faults.append(f"storage {number}: {problem}")
        raise_faults(faults)
        arguments: dict[str, Any] = {
            "load_scale": self.load_scale,
            "cost_scale": self.cost_scale,
            "cost_segments": segments,
            "storage": self.storage,
        }
        if loads:
            arguments["load_mw"], arguments["load_mvar"] = loads
        if kind == "feeder":
            return FeederModel(grid, voltage_margin_pu=self.voltage_margin_pu, **arguments)
        return AreaModel(self._for_dc(grid, cache), **arguments)

    @property
    def _lp_files(self) -> tuple[str, ...]:
        return (self.lp,) if isinstance(self.lp, str) else self.lp or ()

    def _misfits(self, grid: Grid, kind: Kind) -> list[str]:
        if kind == "area" and self.voltage_margin_pu:
            return ["voltage_margin_pu: an area's DC model has no voltages: remove it"]
        if kind == "feeder" and self.susceptance != "matpower":
            return ["susceptance: a feeder's model has no DC flows: remove it"]
        buses = grid.buses
        band = (buses.max_voltage_pu - buses.min_voltage_pu)[buses.on & ~buses.reference].min(initial=np.inf)
        if self.voltage_margin_pu and 2 * self.voltage_margin_pu > band + 1e-12:
            return [f"voltage_margin_pu leaves a bus no voltage at all: use at most {band / 2:.6g}"]
        return []

    def _case(self, folder: Path, cache: Cache) -> Grid:
        if self.case is None:
            raise InputError("this model is a linear program and has no grid: give a `case`")
        return _once(cache, read_case, self.case if is_named(self.case) else _resolve(folder, self.case))

    def _grid(self, folder: Path, cache: Cache, faults: list[str]) -> Grid:
        """A faulty table adds to `faults` and is left out, so that the others are still checked."""
        grid = self._case(folder, cache)
        for name, apply in ((self.unit_costs, with_unit_costs), (self.ders, with_ders)):
            if name is not None:
                grid = _attempt(faults, cache, apply, grid, _resolve(folder, name)) or grid
        return grid

    def _for_dc(self, grid: Grid, cache: Cache) -> Grid:
        return _once(cache, with_powermodels_susceptance, grid) if self.susceptance == "powermodels" else grid

    def _load_lp(self, folder: Path, periods: int | None, cache: Cache) -> Model:
        if periods and isinstance(self.lp, tuple):
            raise_faults(_wrong_counts({"lp": len(self.lp)}, periods))
        faults: list[str] = []
        programs = [_attempt(faults, cache, read_lp, _resolve(folder, name)) for name in self._lp_files]
        raise_faults(faults)
        return CustomModel(tuple(filter(None, programs)), self.exports, self.angles, self.cost_scale)


def bus_fault(grid: Grid, bus: int) -> str | None:
    """Why nothing can connect to this bus, if that is so."""
    rows = np.flatnonzero(grid.buses.number == bus)
    if not len(rows):
        return f"bus {bus} is not in {grid.name}: use one of its bus numbers"
    return None if grid.buses.on[rows[0]] else f"bus {bus} of {grid.name} is isolated: use one in service"


def _check_model(grid: Grid, kind: Kind, cost_segments: int) -> None:
    """Find now what a model finds only when it is built: a loop and, unless 0 segments, a bad cost."""
    model = (FeederModel if kind == "feeder" else AreaModel)(grid, cost_segments=cost_segments or 1)
    _ = model.segments if cost_segments else model.dispatchable_units()


def _wrong_counts(counts: dict[str, int], periods: int) -> list[str]:
    return [
        f"{what} covers {count} period(s), but the round has {periods}: make them agree"
        for what, count in counts.items()
        if count != periods
    ]


def _resolve(folder: Path, name: str | Path) -> Path:
    # A path typed on Windows works here too.
    return folder / os.path.expanduser(str(name).replace("\\", "/"))


def _once(cache: Cache, read: Callable[..., T], *arguments: Hashable) -> T:
    """Failures are kept too: 200 feeders on one bad file read it once."""
    key = (read, *arguments)
    if key not in cache:
        try:
            cache[key] = read(*arguments)
        except InputError as error:
            cache[key] = error
    if isinstance(cache[key], InputError):
        raise InputError(str(cache[key]))
    return cast(T, cache[key])


def _attempt(faults: list[str], cache: Cache, read: Callable[..., T], *arguments: Hashable) -> T | None:
    try:
        return _once(cache, read, *arguments)
    except InputError as error:
        faults += str(error).splitlines()
        return None
