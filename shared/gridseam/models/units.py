"""Generating units as cost segments, and their ramp limits."""

from dataclasses import dataclass

import numpy as np

from gridseam.arrays import Floats, Ints
from gridseam.errors import InputError
from gridseam.grids.costs import linearise
from gridseam.grids.grid import Grid
from gridseam.lp import Builder, Label


@dataclass(frozen=True, eq=False)
class Segments:
    """A unit's output is the sum of its segments: the first runs from Pmin, the others from 0."""

    unit: Ints  # row of the unit table
    lower_mw: Floats
    upper_mw: Floats
    price: Floats
    constant_cost: float
    label: Label

    @classmethod
    def of(cls, grid: Grid, units: Ints, cost_segments: int, cost_scale: float) -> "Segments":
        owner: list[int] = []
        lower: list[float] = []
        upper: list[float] = []
        price: list[float] = []
        part: list[str] = []
        constant, faults = 0.0, []
        limits = zip(grid.units.min_mw[units].tolist(), grid.units.max_mw[units].tolist(), strict=True)
        for row, (low, high) in zip(units.tolist(), limits, strict=True):
            cost = grid.units.cost[row]
            try:
                if cost is None:
                    raise InputError("it has no cost: add a gencost table, or a side table of unit costs")
                points, slopes, intercept = linearise(cost, low, high, cost_segments)
            except InputError as error:
                faults.append(f"{grid.name}: unit {row + 1} at bus {grid.units.bus[row]}: {error}")
                continue
            count = len(slopes)
            owner += [row] * count
            lower += [low] + [0.0] * (count - 1)
            upper += [points[1]] + [points[i + 1] - points[i] for i in range(1, count)]
            price += slopes
            part += [f", cost segment {i + 1}" for i in range(count)] if count > 1 else [""]
            constant += intercept
        if faults:
            more = [f"and {len(faults) - 10} more units"] if len(faults) > 10 else []
            raise InputError("\n".join(faults[:10] + more))
        unit = np.array(owner, dtype=np.int64)
        label = Label("output of unit {} at bus {}{}", unit + 1, grid.units.bus[unit], part)
        return cls(
            unit, np.array(lower), np.array(upper), cost_scale * np.array(price), cost_scale * constant, label
        )

    def add_to(self, builder: Builder) -> Ints:
        builder.offset += self.constant_cost
        return builder.columns(self.label, self.lower_mw, self.upper_mw, self.price)

    def output_mw(self, values: Floats, unit_count: int) -> Floats:
        return np.bincount(self.unit, values, minlength=unit_count).astype(float)


def ramped_units(grid: Grid, segments: Segments, hours: float) -> Ints:
    """The units that cannot cross their whole range in one period."""
    units = np.unique(segments.unit)
    table = grid.units
    return units[table.ramp_mw_per_hour[units] * hours < table.max_mw[units] - table.min_mw[units]]


def add_ramps(
    builder: Builder, grid: Grid, segments: Segments, columns: Ints, hours: float, before_mw: Floats | None
) -> None:
    """Limit each unit's change between periods. `columns` is [period, segment]."""
    units = ramped_units(grid, segments, hours)
    step = grid.units.ramp_mw_per_hour[units] * hours
    mine = np.isin(segments.unit, units)
    owner = np.searchsorted(units, segments.unit[mine])
    for period in range(0 if before_mw is not None else 1, len(columns)):
        start = np.zeros(len(units))
        if period == 0 and before_mw is not None:
            # A unit that was off, or has been derated since, starts from the nearest output it may have.
            start = np.clip(before_mw[units], grid.units.min_mw[units], grid.units.max_mw[units])
        label = Label(
            f"ramp of unit {{}} at bus {{}} into period {period + 1}", units + 1, grid.units.bus[units]
        )
        rows = builder.rows(label, start - step, start + step)
        builder.add(rows[owner], columns[period, mine])
        if period:
            builder.add(rows[owner], columns[period - 1, mine], -1.0)
