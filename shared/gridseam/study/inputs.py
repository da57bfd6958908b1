"""A study from a scenario, or from a whole case that is cut into its areas."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridseam.errors import Fault, InputError, raise_faults
from gridseam.grids.chords import with_reach
from gridseam.grids.grid import Grid
from gridseam.grids.split import Partition, split_grid
from gridseam.grids.tables import read_partition
from gridseam.models.area import AreaModel
from gridseam.network import MAX_PERIODS, Area, Security, Terms
from gridseam.scenario import ModelSpec, read_scenario
from gridseam.scenario import Study as Study
from gridseam.scenario.reading import Cache
from gridseam.security import split_lists
from gridseam.toml import validate

By = str | Path | Mapping[Any, Any]
"""`area`, `zone`, `none`, the path of a table, or the area of each bus by its number or name."""


def scenario_study(path: str | Path, cost_segments: int | None = None) -> Study:
    return read_scenario(path, cost_segments=cost_segments)


def is_scenario(source: object) -> bool:
    return isinstance(source, str | Path) and Path(source).suffix.lower() == ".toml"


def partition_by(by: By, grid: Grid | None = None) -> Partition:
    """With the grid, buses may go by their names."""
    if not isinstance(by, str | Path):
        return _numbered(by, grid) if grid else by
    if (word := str(by).lower()) in ("area", "zone"):
        return "area" if word == "area" else "zone"
    if word == "none" and grid:
        return dict.fromkeys(grid.buses.number.tolist(), "1")
    if Path(by).suffix or Path(by).exists():
        return read_partition(by, grid)
    raise InputError(Fault(f"--by is {by!r}", "use area, zone, or the path of a table of buses and areas"))


def case_study(
    spec: ModelSpec,
    by: By = "area",
    periods: int | None = None,
    period_minutes: float | None = None,
    *,
    case: Grid | None = None,
    whole_series: bool = False,
) -> Study:
    """Cut a case into areas, with its series. One area is solved whole.

    By default there are as many periods as its tables have. With none there is one, or with `whole_series`
    all of the case's own. `case` stands in for the spec's file.
    """
    asked = {"periods": periods, "period_minutes": period_minutes}
    validate(Terms, {key: value for key, value in asked.items() if value is not None}, "options")
    cache: Cache = {}
    model = spec.load(Path(), "area", periods=periods, cache=cache, case=case).grid_model()
    if model and periods is None:
        periods = model.own_periods if model.own_periods > 1 or not whole_series else _all_of(model.grid)
        if model.grid.series and model.grid.series.periods != periods:
            model = spec.load(Path(), "area", periods=periods, cache=cache, case=case).grid_model()
    if not model or not periods:
        raise InputError(Fault("a linear program cannot be cut into areas", "name it under `lp` in a scenario"))
    # Chords are laid for the whole grid, so that each part gets the same.
    whole = with_reach(model.over(periods))
    split = split_grid(whole, partition_by(by, whole))
    outages, monitored, lists = split_lists(split, spec.outages, spec.monitored)
    models = {
        name: AreaModel(
            part,
            cost_scale=model.cost_scale,
            cost_segments=model.cost_segments,
            outages=lists[name][0],
            monitored=lists[name][1],
        )
        for name, part in split.grids.items()
    }
    terms: dict[str, Any] = {"periods": periods, "period_minutes": period_minutes or _minutes(whole)}
    if outages is not None or monitored is not None:
        terms["security"] = Security(outages=outages, monitored=monitored)
    if len(models) == 1:
        terms["areas"] = [Area(name=name, resident=True) for name in models]
    return Study(split.network.model_copy(update=terms), models, split=split)


def _numbered(areas: Mapping[Any, Any], grid: Grid) -> dict[int, str]:
    known, found, faults = set(grid.buses.number.tolist()), dict[int, str](), []
    for bus, area in areas.items():
        try:
            number = int(bus) if bus in known else grid.bus_number(bus)
        except InputError as error:
            faults += error.faults
            continue
        label = str(int(area) if isinstance(area, float) and area.is_integer() else area)
        # None, NaN and pandas' NA are blanks, which leave the bus without an area.
        if label not in ("", "None", "nan", "<NA>") and found.setdefault(number, label) != label:
            cause = f"bus {grid.bus_label(number)} is in both {found[number]!r} and {label!r}"
            faults.append(Fault(cause, "keep one"))
    raise_faults(faults, "the partition")
    return found


def _all_of(grid: Grid) -> int:
    count = grid.series.periods if grid.series else 1
    if count > MAX_PERIODS:
        cause = f"its series cover {count} periods, and a round has at most {MAX_PERIODS}"
        raise InputError(Fault(cause, "give `periods`, and `first_period` to start later", source=grid.name))
    return count


def _minutes(grid: Grid) -> float:
    """The length that the source gives all its periods, or else an hour."""
    hours = grid.series.store_hours if grid.series else None
    even = hours is not None and np.ptp(hours) == 0 and hours[0] <= 24
    return 60 * float(hours[0]) if hours is not None and even else 60.0
