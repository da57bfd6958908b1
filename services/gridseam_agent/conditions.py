"""Loads, limits and outages that the operator lays over the model's files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gridseam.arrays import Floats
from gridseam.errors import InputError, raise_faults
from gridseam.grids.grid import Grid
from gridseam.models.base import Model
from gridseam.models.grid_model import GridModel
from gridseam.network import MAX_PERIODS, MAX_POWER_MW, Bus, Record
from gridseam.protocol.message import example
from gridseam.scenario.spec import MAX_SCALE, bus_fault

_Power = Annotated[float, Field(strict=True, ge=-MAX_POWER_MW, le=MAX_POWER_MW)]
_Scale = Annotated[float, Field(strict=True, ge=0, le=MAX_SCALE)]
_Powers = _Power | Annotated[list[_Power], Field(min_length=1, max_length=MAX_PERIODS)]
_Scales = _Scale | Annotated[list[_Scale], Field(min_length=1, max_length=MAX_PERIODS)]
_Row = Annotated[int, Field(strict=True, ge=1, lt=2**31, description="Its row in the case, from 1.")]
_Switch = Annotated[bool, Field(strict=True)]


class BusLoad(Record):
    """A bus's load as it is, not scaled again: one number, or one for each period."""

    bus: Annotated[Bus, Field(strict=True)]
    load_mw: _Powers
    load_mvar: _Powers | None = Field(None, description="Absent: the bus keeps its power factor.")


class UnitChange(Record):
    unit: _Row
    on: _Switch | None = None
    min_mw: _Power | None = None
    max_mw: _Power | None = None


class BranchChange(Record):
    branch: _Row
    on: _Switch | None = None
    rating_mva: Annotated[_Power, Field(gt=0)] | None = None


class Conditions(Record):
    """What differs from the files. It stands until it is replaced."""

    model_config = example(
        {
            "load_scale": 1.05,
            "loads": [{"bus": 3, "load_mw": 1.2}],
            "units": [{"unit": 2, "on": False}],
            "branches": [{"branch": 1, "rating_mva": 4.0}],
        }
    )

    load_scale: _Scales | None = Field(None, description="In place of the config's.")
    loads: list[BusLoad] = Field([], fail_fast=True)
    units: list[UnitChange] = Field([], fail_fast=True)
    branches: list[BranchChange] = Field([], fail_fast=True)

    def apply(self, model: Model) -> Model:
        """The model under these conditions, or one InputError with every fault."""
        if self == Conditions():
            return model
        if (found := model.grid_model()) is None:
            raise InputError("this model is a linear program, without buses or units: change its file")
        model = found
        raise_faults(self._misfits(model.grid))
        grid = replace(
            model.grid,
            units=_changed(model.grid.units, "unit", self.units),
            branches=_changed(model.grid.branches, "branch", self.branches),
        )
        raise_faults(
            [
                f"unit {change.unit}: min_mw {low:g} exceeds max_mw {high:g}: give both, or switch it off"
                for change in self.units
                for low, high in [(grid.units.min_mw[change.unit - 1], grid.units.max_mw[change.unit - 1])]
                if low > high and grid.units.on[change.unit - 1]
            ]
        )
        scale = model.load_scale if self.load_scale is None else self.load_scale
        changed = self._with_loads(replace(model, grid=grid, load_scale=scale))
        _ = changed.segments  # finds a loop, a cut feeder or a unit without a cost now, not at the gate
        return changed

    def _misfits(self, grid: Grid) -> list[str]:
        faults = [fault for load in self.loads if (fault := bus_fault(grid, load.bus))]
        units, branches = [c.unit for c in self.units], [c.branch for c in self.branches]
        for kind, rows, count in (
            ("unit", units, len(grid.units.on)),
            ("branch", branches, len(grid.branches.on)),
        ):
            faults += [f"{grid.name} has no {kind} {row}: use 1 to {count}" for row in rows if row > count]
        for kind, keys in (("bus", [c.bus for c in self.loads]), ("unit", units), ("branch", branches)):
            faults += [
                f"{kind} {k} is listed {n} times: list it once" for k, n in Counter(keys).items() if n > 1
            ]
        return faults

    def _with_loads(self, model: GridModel) -> GridModel:
        series = [model.load_scale, model.load_mw, model.load_mvar]
        series += [values for load in self.loads for values in (load.load_mw, load.load_mvar)]
        counts = {len(np.atleast_1d(values)) for values in series if values is not None} | {1}
        if len(counts) > 2:
            found = " and ".join(map(str, sorted(counts - {1})))
            raise InputError(f"the loads and load_scale cover {found} periods: make them agree")
        if not self.loads:
            return model
        periods = max(counts)
        real, reactive = np.stack([model.loads(period, periods) for period in range(periods)], axis=1)
        rows = model.grid.positions(np.array([load.bus for load in self.loads]))
        for row, load in zip(rows, self.loads, strict=True):
            kept = reactive[:, row] * _ratio(np.asarray(load.load_mw), real[:, row])
            real[:, row], reactive[:, row] = load.load_mw, kept if load.load_mvar is None else load.load_mvar
        return replace(model, load_scale=1.0, load_mw=real, load_mvar=reactive)


def _ratio(new: Floats, old: Floats) -> Floats:
    return np.divide(new, old, out=np.ones_like(old), where=old != 0)


def _changed(table: Any, key: str, changes: Sequence[Record]) -> Any:
    """A copy of a table. A change's fields bear the names of its columns."""
    columns: dict[str, Any] = {}
    for change in changes:
        for name, value in change.model_dump(exclude_none=True, exclude={key}).items():
            if name not in columns:
                columns[name] = getattr(table, name).copy()
            columns[name][getattr(change, key) - 1] = value
    return replace(table, **columns)
