"""Where one participant's model comes from: a case with side tables, or an LP of its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import MAX_PERIODS, Boundary
from gridseam.grids.appliances import FROM_PROFILES, steering
from gridseam.grids.catalogue import is_named
from gridseam.grids.contingency_files import with_outage_list
from gridseam.grids.customers import with_customers
from gridseam.grids.ecosystems import is_pypsa
from gridseam.grids.grid import Grid
from gridseam.grids.opendss import is_opendss
from gridseam.grids.opendss.read import files_of, read_opendss, with_dss_ders
from gridseam.grids.read import read_case
from gridseam.grids.series import window
from gridseam.grids.sheets import split_sheet_name
from gridseam.grids.stamps import zone_named
from gridseam.grids.susceptance import with_powermodels_susceptance
from gridseam.grids.tables.commitment import EVERY_UNIT, with_commitment, with_every_unit_committable
from gridseam.grids.tables.devices import heat_pump_table, session_table
from gridseam.grids.tables.limits import limit_table, rating_table
from gridseam.grids.tables.loads import load_table
from gridseam.grids.tables.periods import SideTable
from gridseam.grids.tables.planned import outage_table
from gridseam.grids.tables.reserves import need_table, with_reserve_offers
from gridseam.grids.tables.sums import with_branch_groups, with_budgets
from gridseam.grids.tables.units import cost_table, with_ders
from gridseam.grids.times import Axis, RoundTimes, dated
from gridseam.lp.files import SUFFIXES, read_lp
from gridseam.models.area import AreaModel
from gridseam.models.base import Model
from gridseam.models.custom import CustomModel
from gridseam.models.feeder import FeederModel
from gridseam.models.grid_model import GridModel
from gridseam.models.labels import bus_fault as bus_fault
from gridseam.scenario.keys import MAX_SCALE as MAX_SCALE
from gridseam.scenario.keys import CostSegments as CostSegments
from gridseam.scenario.keys import ModelKeys
from gridseam.scenario.reading import Cache, Reading, resolve
from gridseam.scenario.sampling import by_the_clock, from_period, has_series, study_times

DEFAULT_COST_SEGMENTS = 10

Kind = Literal["area", "feeder"]

# The side tables, in the order in which they are applied. Those that hold for all periods come first.
_TABLES: dict[str, Callable[..., Grid]] = {
    "ders": with_ders,
    "commitment": with_commitment,
    "reserve_offers": with_reserve_offers,
    "budgets": with_budgets,
    "branch_groups": with_branch_groups,
    "outage_list": with_outage_list,
}
_TIMED_TABLES: dict[str, Callable[..., SideTable]] = {  # of a grid, a path and a time zone
    "unit_costs": cost_table,
    "loads": load_table,
    "unit_limits": limit_table,
    "ratings": rating_table,
    "planned_outages": outage_table,
    "charging": session_table,
    "heat_pumps": heat_pump_table,
    "reserves": need_table,
}
_WORDS = {
    "commitment": EVERY_UNIT,
    "charging": FROM_PROFILES,
    "heat_pumps": FROM_PROFILES,
}  # in place of a table
# The keys of one kind of model, each with the reason why the other kind refuses it.
_OWN_KEYS: dict[Kind, dict[str, str]] = {
    "area": dict.fromkeys(("outages", "monitored", "make_up"), "a feeder is not studied under N-1"),
    "feeder": {
        **dict.fromkeys(("voltage_margin_pu", "voltage_limits_pu"), "an area's DC model has no voltages"),
        **dict.fromkeys(
            ("tolerate_breaches", "transformer_ratings", "max_unbalance_percent", "regulators"),
            "it is for a feeder",
        ),
        **dict.fromkeys(("power_flow", "tap_changers", "joint_infeeds"), "an area has a DC model"),
    },
}
_FOR_CASES = (
    *(
        "load_scale",
        "cost_segments",
        "storage",
        "first_period",
        "susceptance",
        "shortage_cost",
        "pool",
        "customers",
    ),
    *("own_reserves", "actual_loads", "actual_unit_limits"),
    *("time_zone", "outage_area", *_TABLES, *_TIMED_TABLES, *_OWN_KEYS["area"], *_OWN_KEYS["feeder"]),
)


class ModelSpec(ModelKeys):
    """One participant's model. Paths are relative to the file that holds these keys."""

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

    @property
    def has_timed_data(self) -> bool:
        """Whether it names anything that may differ from round to round, beside the case's own series."""
        return isinstance(self.load_scale, tuple) or any(map(self._table, _TIMED_TABLES))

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
        return [each for path in found for each in (files_of(path) if is_opendss(path) else [path])]

    def relocated(self, folder: Path, move: Callable[[Path], str]) -> Self:
        """The same model, with each of its files where `move` says."""

        def moved(name: str, part: str | None = None) -> str:
            return move(resolve(folder, name)) + (f"#{part}" if part else "")

        keys: dict[str, object] = {}
        if self.case and not is_named(self.case):
            # After `#`, a case may name one of its snapshots.
            whole = resolve(folder, self.case).exists()
            keys["case"] = moved(self.case) if whole else moved(*self.case.rsplit("#", 1))
        for key in (*_TABLES, *_TIMED_TABLES):
            if name := self._table(key):
                file, sheet = split_sheet_name(name)
                keys[key] = keys.get("case", name) if name == self.case else moved(str(file), sheet)
        if self.lp:
            keys["lp"] = moved(self.lp) if isinstance(self.lp, str) else tuple(map(moved, self.lp))
        return self.model_copy(update=keys)

    def grid(self, folder: Path, cache: Cache | None = None, *, periods: int | None = None) -> Grid:
        """The case, with every table applied."""
        reading = Reading(folder, cache)
        grid, *_ = self._grid(reading, self._case(reading), "area", periods)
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
        period_minutes: float | None = None,
        times: RoundTimes | None = None,
    ) -> Model:
        """Read the files and build the model, or raise one InputError with every fault.

        `cost_segments` applies unless the spec has its own. A study gives `periods` and `period_minutes`,
        or takes all that the tables have. In operation, `times` says where the round lies on the clock.
        Specs loaded with the same `cache`, an empty dict at first, read each file once. `case` stands in for
        the file of that key.
        """
        reading = Reading(folder, cache)
        if self.lp is not None:
            return self._load_lp(reading, periods)
        case = case or self._case(reading)
        grid, times, demanded = self._grid(reading, case, kind, periods, period_minutes, times)
        scale, periods = self._scale(reading, times), times.periods if times and times.around else periods
        segments = self.cost_segments or cost_segments or grid.cost_segments
        own = tuple((key, getattr(self, key)) for key in _OWN_KEYS[kind])
        # A faulty table of costs would show again here, as units with no cost.
        reading.attempt(_check_model, grid, kind, own, 0 if reading.faults else segments, periods or demanded)
        if kind == "feeder" and self.ders:
            # Else a DER at a bare reference bus would be taken for the substation.
            reading.attempt(_check_model, case, kind, own, 0, None)
        raise_faults([*reading.faults, *self._misfits(grid, kind)])
        return _MODELS[kind](
            grid,
            load_scale=scale,
            cost_scale=self.cost_scale,
            cost_segments=segments,
            storage=self.storage,
            periods=demanded,
            shortage_cost=self.shortage_cost,
            pool=self.pool,
            own_reserves=float(self.own_reserves),
            **dict(own),
        )

    def _has(self, key: str) -> bool:
        return bool(getattr(self, key) != ModelSpec.model_fields[key].default)

    def _table(self, key: str) -> str | None:
        """The file that a key names, if any."""
        name: str | None = getattr(self, key)
        return None if name == _WORDS.get(key) else name

    @property
    def _lp_files(self) -> tuple[str, ...]:
        return (self.lp,) if isinstance(self.lp, str) else self.lp or ()

    def _case(self, reading: Reading) -> Grid:
        if self.case is None:
            raise InputError(Fault("this model is a linear program and has no grid", "give a `case`"))
        if is_opendss(self.case) and self.ders and is_opendss(self.ders):
            return reading.once(read_opendss, reading.path(self.case), reading.path(self.ders))
        return reading.once(read_case, self.case if is_named(self.case) else reading.path(self.case))

    def _grid(
        self,
        reading: Reading,
        case: Grid,
        kind: Kind,
        periods: int | None,
        minutes: float | None = None,
        times: RoundTimes | None = None,
    ) -> tuple[Grid, RoundTimes | None, int | None]:
        """Also the round's times, and its periods if a table has any. A faulty table is left out."""
        grid, zone, tables = case, zone_named(self.time_zone), list[SideTable]()
        if self.ders and is_opendss(self.ders):
            case = grid = reading.attempt(with_dss_ders, case, reading.path(self.ders)) or case
        for key, read in _TABLES.items():
            if (name := self._table(key)) and not (key == "ders" and is_opendss(name)):
                more = [bool(self.unit_limits)] if key == "commitment" else []
                grid = reading.attempt(read, grid, reading.path(name), *more) or grid
        for key, read_timed in _TIMED_TABLES.items():
            if (name := self._table(key)) is None or name == self.case:
                continue
            if is_pypsa(reading.path(name)) and self._has("first_period"):
                cause = "`first_period` is for the case's own series, and `loads` names another network"
                reading.faults.append(Fault(cause, "remove one of them"))
            # Added units have their costs already, and must not make another's bus ambiguous.
            known = case if key == "unit_costs" else grid
            whose = [self.outage_area] if key == "planned_outages" else []
            if whose and self.commitment == EVERY_UNIT:  # an outage stops the units that are committable
                tables.append(SideTable(None, lambda grid, _: with_every_unit_committable(grid)))
            tables += filter(None, [reading.attempt(read_timed, known, reading.path(name), zone, *whose)])
        axes = [table.axis for table in tables if table.axis]
        scales = [Axis(len(self.load_scale))] if isinstance(self.load_scale, tuple) else []
        first = self.first_period if "first_period" in self.model_fields_set else None
        if times:
            counted = first if isinstance(first, int) and not has_series(case) else None
            times = replace(times, zone=zone, first=counted and counted - 1)
            if has_series(case):
                grid = reading.once(by_the_clock, grid, self.first_period, times)
        else:
            needs_date = any(table.needs_date for table in tables)
            # A faulty table is left out, and may be the one with the dates.
            needs_date |= bool(reading.faults) and isinstance(first, str)
            times = study_times(case, axes + scales, first, periods, minutes, zone, needs_date=needs_date)
            if has_series(case) or not (axes or scales or self.planned_outages or needs_date):
                grid = reading.once(from_period, grid, self.first_period, periods)
            if times and not (periods or axes or scales) and grid.series:
                times = replace(times, periods=grid.series.periods)
        for table in tables:
            if times and times.opening and table.axis and not has_series(case):
                reading.attempt(table.apply, grid, None)  # a fault in a later row shows now, not at its gate
            grid = reading.attempt(table.apply, grid, times) or grid
        if times and times.around is None and (times.start or any(axis.minutes for axis in axes)):
            grid = reading.once(dated, grid, times) if not reading.faults else grid
        for key in (key for key in ("charging", "heat_pumps") if getattr(self, key) == FROM_PROFILES):
            grid = reading.attempt(steering, grid, key) or grid
        if self.customers:
            grid = reading.attempt(with_customers, grid, self.customers) or grid
        if self.commitment == EVERY_UNIT:
            grid = reading.attempt(with_every_unit_committable, grid) or grid
        if self.susceptance == "powermodels" and kind == "area":
            grid = reading.once(with_powermodels_susceptance, grid)
        return grid, times, times.periods if times and axes and not times.opening else None

    def _scale(self, reading: Reading, times: RoundTimes | None) -> float | tuple[float, ...]:
        if times is None or not isinstance(self.load_scale, tuple):
            return self.load_scale
        shares = reading.attempt(times.shares, Axis(len(self.load_scale)), "load_scale")
        return tuple(shares.mean(self.load_scale).tolist()) if shares else 1.0

    def _misfits(self, grid: Grid, kind: Kind) -> Iterator[Fault]:
        foreign = _OWN_KEYS["feeder" if kind == "area" else "area"]
        if kind == "feeder":
            foreign = foreign | {"branch_groups": "a feeder has no groups of branches"}
            foreign = foreign | {"susceptance": "a feeder's model has no DC flows"}
        yield from (Fault(why, "remove it", field=key) for key, why in foreign.items() if self._has(key))
        buses = grid.buses
        band = (buses.max_voltage_pu - buses.min_voltage_pu)[buses.on & ~buses.reference].min(initial=np.inf)
        if kind == "feeder" and self.voltage_margin_pu and 2 * self.voltage_margin_pu > band + 1e-12:
            yield Fault("voltage_margin_pu leaves a bus no voltage at all", f"use at most {band / 2:.6g}")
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
    if (
        periods and periods > MAX_PERIODS
    ):  # a long study is cut into rounds, and each is checked as it is built
        grid, periods = window(grid, MAX_PERIODS), MAX_PERIODS
    model = _MODELS[kind](grid, cost_segments=cost_segments or 1, **dict(own))
    model.dispatchable_units()
    if cost_segments:
        model.horizon(Boundary(participant="alone", periods=periods or 1))


def _wrong_count(key: str, values: object, periods: int | None) -> Iterator[Fault]:
    if periods and isinstance(values, tuple) and len(values) != periods:
        yield Fault(f"{key} covers {len(values)} period(s), but the round has {periods}", "make them agree")
