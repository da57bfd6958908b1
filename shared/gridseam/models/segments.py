"""Generating units as cost segments. Every period has the same segments; some may have no width."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.grids.chords import unit_chords
from gridseam.grids.costs import Cost, Polynomial, is_curved
from gridseam.grids.grid import Grid, Units
from gridseam.grids.series import by_period
from gridseam.models.labels import describe

_FAULTS_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Segments:
    """A unit's output is the sum of its segments: the first runs from Pmin, the others from 0."""

    unit: Ints  # row of the unit table
    lower_mw: Floats
    upper_mw: Floats
    price: Floats
    start_mw: Floats  # the unit's output where the segment begins
    middle_mw: Floats  # of the chord; NaN for one without width, and not finite for one without end
    sag: Floats  # per hour: how far the true curve can lie below the segment
    fixed_cost: Floats  # per hour, while the unit is on; its first chord has all of it
    constant_cost: float  # the sum of those that are paid in any case

    def output_mw(self, values: Floats, unit_count: int) -> Floats:
        return np.bincount(self.unit, values, minlength=unit_count).astype(float)

    def chord_error(self, output_mw: Floats, units: Units) -> float:
        """Per hour: the sum of each unit's deepest sag, over the chords that it can reach or stands on."""
        curved = np.flatnonzero(self.sag)
        unit, start, width = self.unit[curved], self.start_mw[curved], (self.upper_mw - self.lower_mw)[curved]
        least = np.minimum(units.reach_min_mw + ROUNDING_MW, output_mw - ROUNDING_MW)[unit]
        most = np.maximum(units.reach_max_mw - ROUNDING_MW, output_mw + ROUNDING_MW)[unit]
        touched = curved[(start + width > least) & (start < most)]
        worst = np.zeros(len(output_mw))
        np.maximum.at(worst, self.unit[touched], self.sag[touched])
        return float(worst.sum())


def segments_by_period(grid: Grid, units: Ints, chords: int, cost_scale: float) -> list[Segments]:
    """For each period of the grid's series. Raises InputError for units that no linear program can hold."""
    varying = grid.series.columns if grid.series else {}
    low, high, costs = (by_period(grid, "units", key) for key in ("min_mw", "max_mw", "cost"))
    periods = len(low)
    distinct = periods if any(("units", key) in varying for key in ("min_mw", "max_mw", "cost")) else 1
    low, high, costs = low[:distinct, units], high[:distinct, units], costs[:distinct, units]
    terms = [
        [_quadratic(cost) for cost in each] for each in costs[: None if ("units", "cost") in varying else 1]
    ]
    a, b, c = np.broadcast_to(np.reshape(terms, (len(terms), len(units), 3)), (*low.shape, 3)).transpose(
        2, 0, 1
    )

    # Nearly all costs are lines, or parabolas with chords of equal width. The others are laid one by one.
    graded = np.isfinite(grid.units.reach_max_mw[units] - grid.units.reach_min_mw[units])
    fixed, line = (low == high) & ~np.isnan(a), (a == 0) & (low < high)
    parabola = (a > 0) & (low < high) & np.isfinite(low) & np.isfinite(high) & ~graded
    others = _lay_singly(grid, units, np.argwhere(~(fixed | line | parabola)), low, high, costs, chords)
    counts = np.where(parabola, chords, 1)
    for place, (table, _) in others.items():
        counts[place] = table.shape[1]
    widths = counts.max(axis=0)
    owner, first = np.repeat(np.arange(len(units)), widths), np.cumsum(widths) - widths
    nth = np.arange(len(owner)) - first[owner]

    low, high, a, b, c, fixed, parabola, counts = (
        each[:, owner] for each in (low, high, a, b, c, fixed, parabola, counts)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        start = np.where(nth == 0, low, low + (high - low) * nth / counts)
        end = np.where(nth + 1 == counts, high, low + (high - low) * (nth + 1) / counts)
        at_start, at_end = ((a * mw + b) * mw + c for mw in (start, end))
        price = np.where(parabola, (at_end - at_start) / (end - start), np.where(fixed, 0.0, b))
        sag = np.where(parabola, a * (end - start) ** 2 / 4, 0.0)
        intercepts = np.where(parabola | fixed, at_start - price * start, c)[:, first]
    tables = np.stack([start, end, price, sag], axis=1)
    for (period, unit), (table, intercept) in others.items():
        tables[period, :, first[unit] : first[unit] + table.shape[1]] = table
        intercepts[period, unit] = intercept
    tables = np.where((nth < counts)[:, None], tables, 0.0)

    found = []
    for (start, end, price, sag), own in zip(tables, intercepts, strict=True):
        lower, upper = np.where(nth == 0, start, 0.0), end - np.where(nth == 0, 0.0, start)
        with np.errstate(invalid="ignore"):
            middle = np.where(upper > lower, start + (upper - lower) / 2, np.nan)
        costs = cost_scale * sag, cost_scale * own[owner] * (nth == 0), cost_scale * float(own.sum())
        found.append(Segments(units[owner], lower, upper, cost_scale * price, start, middle, *costs))
    return found * (periods // distinct)


def _quadratic(cost: Cost | None) -> tuple[float, ...]:
    """Its three coefficients, or NaN for a cost of any other kind."""
    if isinstance(cost, Polynomial) and not any(cost.coefficients[:-3]):
        return (0.0, 0.0, 0.0, *cost.coefficients)[-3:]
    return (np.nan,) * 3


def _lay_singly(
    grid: Grid, units: Ints, places: Ints, low: Floats, high: Floats, costs: Floats, chords: int
) -> dict[tuple[int, int], tuple[Floats, float]]:
    """By period and position among `units`: rows of starts, ends, prices and sags, and the intercept."""
    grid_at = cache(grid.at)
    known: dict[object, tuple[Floats, float]] = {}
    laid, faults = {}, dict[int, Fault]()
    for period, unit in places.tolist():
        cost, limits = costs[period, unit], (low[period, unit], high[period, unit])
        if (key := (unit, id(cost), limits)) not in known:
            try:
                if limits[0] > limits[1]:
                    raise InputError(
                        "its least output of {:g} MW exceeds its most of {:g}: lower it".format(*limits)
                    )
                points, slopes, intercept = unit_chords(grid_at(period), int(units[unit]), chords)
            except InputError as error:
                when = f", period {period + 1}" if period else ""
                faults.setdefault(unit, Fault(f"{describe(grid, 'units', units[unit])}{when}: {error}"))
                continue
            sags = [cost.sag(*ends) if is_curved(cost) else 0.0 for ends in pairwise(points)]
            known[key] = np.array([points[:-1], points[1:], slopes, sags]), intercept
        laid[period, unit] = known[key]
    more = [Fault(f"and {len(faults) - _FAULTS_SHOWN} more units")] if len(faults) > _FAULTS_SHOWN else []
    raise_faults([*faults.values()][:_FAULTS_SHOWN] + more, grid.name)
    return laid
