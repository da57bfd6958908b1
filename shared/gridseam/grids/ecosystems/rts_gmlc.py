"""The folder in which RTS-GMLC is published: `SourceData`, and the series that it points to."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, InputError
from gridseam.core.products import STANDARD
from gridseam.core.text import read_text
from gridseam.grids.costs import Cost, Piecewise, Polynomial
from gridseam.grids.grid import Branches, Buses, DcLine, Grid, Needs, Series, Stores, Units
from gridseam.grids.series import by_period, holding, with_series

_SIMULATIONS = ("DAY_AHEAD", "REAL_TIME")
_STORES = ("CSP", "STORAGE")
_UNIT_SERIES = {"PMax MW": "max_mw", "PMin MW": "min_mw"}
_MAX_POINTS = 12
_RESERVES = "its reserves are one product up and one down: put #ENERGY after the folder to leave them out"
_NOTES = (
    "concentrating solar plants are stores with an inflow, and have no least output",
    "forced outages and emissions are left out",
)


def source_folder(folder: Path) -> Path | None:
    """`SourceData`, from itself, from `RTS_Data` or from the top of the repository."""
    places = (folder, folder / "SourceData", folder / "RTS_Data" / "SourceData")
    return next((each for each in places if (each / "timeseries_pointers.csv").is_file()), None)


def read_rts_gmlc(folder: Path, choices: str | None = None) -> Grid:
    """The grid over the whole year, with its thermal units free to start and stop.

    `choices` may hold REAL_TIME for the five-minute series, and ENERGY to leave the reserves out.
    """
    words = set((choices or "").upper().replace("-", "_").replace(",", " ").split())
    found = source_folder(folder)
    if found is None or not words <= {*_SIMULATIONS, "ENERGY"}:
        remedy = "name the folder RTS_Data, and after `#` at most REAL_TIME and ENERGY, with a comma between"
        raise InputError(Fault("this is no part of RTS-GMLC", remedy, source=str(folder)))
    year = _Year(found, _SIMULATIONS["REAL_TIME" in words])
    gen = _Table(year.folder / "gen.csv")
    buses, units = _buses(_Table(year.folder / "bus.csv")), _units(gen)
    stores, store_rows = _stores(gen, _Table(year.folder / "storage.csv"))
    branches, links = _Table(year.folder / "branch.csv"), _Table(year.folder / "dc_branch.csv")
    columns: dict[tuple[str, str], Any] = {}

    def column(table: str, key: str, still: Floats) -> Any:
        if (table, key) not in columns:
            columns[table, key] = np.tile(still, (len(values), 1))
        return columns[table, key]

    for name, parameter, values in year.series("Area", "Generator"):
        if parameter == "MW Load" and (inside := buses.area.astype(str) == name).any():
            share = values[:, None] / buses.load_mw[inside].sum()
            for key in ("load_mw", "load_mvar"):
                column("buses", key, getattr(buses, key))[:, inside] = share * getattr(buses, key)[inside]
        elif parameter in _UNIT_SERIES and name in units.name:
            key = _UNIT_SERIES[parameter]
            column("units", key, getattr(units, key))[:, units.name.index(name)] = values
        elif parameter == "Natural_Inflow" and name in store_rows:
            column("stores", "inflow_mw", stores.inflow_mw)[:, store_rows[name]] = values
        else:
            cause = f"it has a series of {parameter} for {name!r}, which the case cannot take"
            raise InputError(Fault(cause, "correct or remove the row", source=year.pointers.source))
    ends = zip(links.wholes("From Bus").tolist(), links.wholes("To Bus").tolist(), strict=True)
    lines = tuple(
        DcLine(start, end, -mw, mw, name=name)
        for (start, end), mw, name in zip(ends, links["MW Load"].tolist(), links.texts("UID"), strict=True)
    )
    grid = Grid("RTS-GMLC", 100.0, buses, units, _branches(branches), lines, _NOTES, stores)
    grid = holding(grid, replace(year.axis, columns=columns)) if columns else grid
    return grid if "ENERGY" in words else _with_reserves(grid, year)


def _with_reserves(grid: Grid, year: "_Year") -> Grid:
    """One need up and one down for each area. It shares a product of several areas by its load."""
    required = {name: values for name, _, values in year.series("Reserve")}
    if not required:
        return grid
    table, areas = _Table(year.folder / "reserves.csv"), np.unique(grid.buses.area)
    loads_mw = by_period(grid, "buses", "load_mw") @ (grid.buses.area[:, None] == areas)
    needs_mw = np.zeros((year.axis.periods, 2, len(areas)))
    keys = ("Reserve Product", "Eligible Regions", "Direction")
    for name, regions, direction in zip(*map(table.texts, keys), strict=True):
        weights = loads_mw * np.isin(areas.astype(str), re.findall(r"\d+", regions))
        if name in required and weights.any(axis=1).all():
            shares = weights / weights.sum(axis=1, keepdims=True)
            needs_mw[:, int(direction.lower() == "down")] += required[name][:, None] * shares
    products, places = zip(*product(STANDARD, map(str, areas)), strict=True)
    names = tuple(f"{kind!r} of area {area}" for kind, area in zip(products, places, strict=True))
    needs = Needs(np.zeros(len(names)), products, places, names, source=(table.source,) * len(names))
    grid = replace(grid, needs=needs, reserve=tuple(STANDARD.values()), notes=(*grid.notes, _RESERVES))
    return with_series(grid, needs={"mw": needs_mw.reshape(len(needs_mw), -1)})


class _Year:
    """The series of one of the two simulations. All must cover the same periods."""

    def __init__(self, folder: Path, simulation: str) -> None:
        self.folder, self.simulation, self.axis = folder, simulation, Series(0)
        self.pointers = _Table(folder / "timeseries_pointers.csv")
        self._file = cache(self._read)

    def series(self, *categories: str) -> Iterator[tuple[str, str, Floats]]:
        """Each as its object, its parameter and its values. The files hold MW already."""
        keys = ("Simulation", "Category", "Object", "Parameter", "Data File")
        for simulation, category, name, parameter, file in zip(*map(self.pointers.texts, keys), strict=True):
            if simulation == self.simulation and category in categories:
                table = self._file(file)
                if "Period" not in table.header:  # a row for each day
                    yield name, parameter, np.transpose([table[key] for key in table.header[3:]]).ravel()
                else:  # the series of a plant's store is headed by the plant
                    yield name, parameter, table[name if len(table.header) > 5 else table.header[-1]]

    def _read(self, file: str) -> "_Table":
        path = self.folder
        for part in file.replace("\\", "/").split("/"):  # the pointers were written with no regard to case
            twins = (each for each in path.glob("*") if each.name.lower() == part.lower())
            path = path / part if (path / part).exists() else next(twins, path / part)
        table = _Table(path)
        with table.reading():
            dates = zip(*(table.wholes(key).tolist() for key in ("Year", "Month", "Day")), strict=True)
            days = [datetime(year, month, day, tzinfo=UTC) for year, month, day in dict.fromkeys(dates)]
            steps = int(table["Period"].max()) if "Period" in table.header else len(table.header) - 3
        count, minutes = steps * len(days), 1440 / steps
        whole = days == [days[0] + timedelta(days=day) for day in range(len(days))]
        if "Period" in table.header:
            whole = whole and np.array_equal(table["Period"], np.arange(count) % steps + 1)
        if not self.axis.periods:
            starts = (days[0] + timedelta(minutes=minutes * step) for step in range(count))
            labels = tuple(f"{start:%Y-%m-%d %H:%M}" for start in starts)
            self.axis = Series(count, labels=labels, start=days[0], minutes=minutes)
        if not whole or (count, days[0], minutes) != (self.axis.periods, self.axis.start, self.axis.minutes):
            cause = "its periods have gaps, or are not those of the other series"
            raise InputError(Fault(cause, "give each series the same whole days", source=table.source))
        return table


class _Table:
    def __init__(self, path: Path) -> None:
        self.source = str(path)
        with self.reading():
            self.header, *rows = (row for row in csv.reader(io.StringIO(read_text(path))) if any(row))
            self._columns = dict(zip(self.header, zip(*rows, strict=True), strict=True)) if rows else {}

    @contextmanager
    def reading(self, key: str = "") -> Iterator[None]:
        try:
            yield
        except (ValueError, ZeroDivisionError, csv.Error) as error:
            remedy = "compare it with the published file"
            raise InputError(
                Fault(f"cannot be read ({error})", remedy, source=self.source, field=key)
            ) from None

    def texts(self, key: str) -> tuple[str, ...]:
        if key not in self.header:
            raise InputError(Fault(f"it has no column {key!r}", "add it", source=self.source))
        return self._columns.get(key, ())

    def __getitem__(self, key: str) -> Floats:
        with self.reading(key):
            values = np.array(self.texts(key), dtype=float)
            if not np.isfinite(values).all():
                raise ValueError("a number is not finite")
            return values

    def wholes(self, key: str) -> Any:
        return self[key].astype(np.int64)

    def optional(self, key: str) -> Floats:
        """NaN where the file says NA, or has no such column."""
        texts = self._columns.get(key) or [""] * len(self.texts(self.header[0]))
        with self.reading(key):
            return np.array(["nan" if text in ("", "NA") else text for text in texts], dtype=float)


def _buses(table: _Table) -> Buses:
    number = table.wholes("Bus ID")
    ones = np.ones(len(number))
    columns: list[Any] = [
        *(number, ones > 0, np.array([kind.lower() == "ref" for kind in table.texts("Bus Type")])),
        *(table["MW Load"], table["MVAR Load"], table["MW Shunt G"], table["MVAR Shunt B"]),
        *(0.95 * ones, 1.05 * ones, table["BaseKV"], table.wholes("Area"), table.wholes("Zone")),
        table.texts("Bus Name"),
    ]
    return Buses(*columns)


def _branches(table: _Table) -> Branches:
    ratio = table["Tr Ratio"]
    zero = np.zeros(len(ratio))
    return Branches(
        *(table.wholes("From Bus"), table.wholes("To Bus"), zero == 0),
        *(table["R"], table["X"], table["B"], table["Cont Rating"]),
        *(np.where(ratio == 0, 1.0, ratio), zero, zero - np.inf, zero + np.inf),
        name=table.texts("UID"),
        emergency_mva=table["STE Rating"],
    )


def _units(gen: _Table) -> Units:
    """A unit that burns fuel may stop. The others follow their series, or are stores."""
    price, most = gen["Fuel Price $/MMBTU"], gen["PMax MW"]
    thermal = price > 0
    hot, warm, cold = (
        price * gen[f"Start Heat {state} MBTU"] + gen["Non Fuel Start Cost $"]
        for state in ("Hot", "Warm", "Cold")
    )
    min_down_h, cold_after_h = gen["Min Down Time Hr"], gen["Start Time Cold Hr"]
    # Every start is a cold one where no other can happen, or where the file has only placeholders for them.
    graded = thermal & (min_down_h < cold_after_h) & (hot <= warm) & (warm <= cold)
    return Units(
        *(gen.wholes("Bus ID"), ~np.isin(gen.texts("Unit Type"), _STORES), gen["PMin MW"], most),
        *(gen["QMin MVAR"], gen["QMax MVAR"], gen["V Setpoint p.u."]),
        np.where(thermal, 60 * gen["Ramp Rate MW/Min"], np.inf),
        tuple(_costs(gen)),
        name=gen.texts("GEN UID"),
        committable=thermal,
        min_up_h=gen["Min Up Time Hr"],
        min_down_h=min_down_h,
        start_cost=np.where(graded, hot, cold),
        stop_cost=gen["Non Fuel Shutdown Cost $"],
        warm_after_h=np.where(graded, gen["Start Time Warm Hr"], np.inf),
        warm_start_cost=warm,
        cold_after_h=np.where(graded, cold_after_h, np.inf),
        cold_start_cost=cold,
    )


def _costs(gen: _Table) -> Iterator[Cost]:
    """Heat rates are in BTU per kWh: the mean one up to the first point, and then increments."""
    keys = [
        ("Output_pct_0", "HR_avg_0"),
        *((f"Output_pct_{i}", f"HR_incr_{i}") for i in range(1, _MAX_POINTS)),
    ]
    shares, rates = (np.transpose([gen.optional(pair[side]) for pair in keys]) for side in (0, 1))
    rows = zip(shares, rates, gen["PMax MW"], gen["Fuel Price $/MMBTU"], gen["VOM"].tolist(), strict=True)
    for share, rate, most_mw, price, upkeep in rows:
        given = ~np.isnan(share + rate)
        outputs = share[given] * most_mw
        costs = np.cumsum(np.diff(outputs, prepend=0.0) * (rate[given] * price / 1000 + upkeep))
        if price and len(outputs) > 1 and (np.diff(outputs) > 0).all():
            yield Piecewise(tuple(outputs.tolist()), tuple(costs.tolist()))
        else:
            yield Polynomial((float(np.nan_to_num(rate[0]) * price / 1000 + upkeep), 0.0))


def _stores(gen: _Table, storage: _Table) -> tuple[Stores, dict[str, int]]:
    """Also the row of each, by the name of its reservoir. Hydro plants follow their series instead."""
    plants, names = np.flatnonzero(np.isin(gen.texts("Unit Type"), _STORES)), gen.texts("GEN UID")
    places = zip(storage.texts("GEN UID"), storage.texts("position"), strict=True)
    heads = {plant: row for row, (plant, position) in enumerate(places) if position == "head"}
    if lacking := [names[row] for row in plants if names[row] not in heads]:
        raise InputError(Fault(f"it has no head storage of {lacking[0]}", "add one", source=storage.source))
    rows = [heads[names[row]] for row in plants]
    pumped = gen["Pump Load MW"][plants] > 0
    each_way = np.where(pumped, np.sqrt(gen["Storage Roundtrip Efficiency"][plants] / 100), 1.0)
    stores = Stores(
        gen.wholes("Bus ID")[plants],
        tuple(names[row] for row in plants),
        max_charge_mw=gen["Pump Load MW"][plants],
        max_discharge_mw=gen["PMax MW"][plants],
        max_mwh=1000 * storage["Max Volume GWh"][rows],
        initial_mwh=1000 * storage["Initial Volume GWh"][rows],
        refills=pumped,
        charge_efficiency=each_way,
        discharge_efficiency=each_way,
    )
    return stores, {storage.texts("Storage")[row]: place for place, row in enumerate(rows)}
