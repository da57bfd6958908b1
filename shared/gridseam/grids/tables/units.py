"""Tables of unit costs and of DERs."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import InputError
from gridseam.core.text import listed
from gridseam.grids.costs import Cost, Piecewise, Polynomial, linearise
from gridseam.grids.grid import Grid, Units
from gridseam.grids.series import with_rows, with_series
from gridseam.grids.tables.periods import PERIOD_SPELLINGS, Periods, SideTable
from gridseam.grids.tables.table import BUS_SPELLINGS, Layout, Table, by_name, read_table
from gridseam.grids.times import Axis, RoundTimes, Shares

UNIT_COLUMNS = {
    "unit": ("gen", "generator", "unit_id", "gen_id", "gen_uid"),
    "name": ("unit_name", "gen_name"),
    "bus": BUS_SPELLINGS,
}
LIMIT_COLUMNS = {"min_mw": ("pmin", "pmin_mw", "min_p_mw"), "max_mw": ("pmax", "pmax_mw", "max_p_mw")}
# Highest power first, as in Polynomial.
_TERMS = {
    "cost_per_mw2h": ("c2", "quadratic_cost"),
    "cost_per_mwh": ("c1", "cost", "price", "price_per_mwh", "marginal_cost"),
    "cost_per_hour": ("c0", "cost_per_h", "fixed_cost"),
}
_COSTS = Layout(
    {**UNIT_COLUMNS, "period": PERIOD_SPELLINGS, **_TERMS, "output_mw": ()},
    needs=[["unit", "name", "bus"], ["cost_per_mwh", "output_mw"]],
)
_DERS = Layout(
    {
        "name": (),
        "bus": BUS_SPELLINGS,
        **LIMIT_COLUMNS,
        "min_mvar": ("qmin", "qmin_mvar", "min_q_mvar"),
        "max_mvar": ("qmax", "qmax_mvar", "max_q_mvar"),
        **_TERMS,
        "ramp_mw_per_hour": (),
        "max_mva": ("sn_mva", "smax"),
        "min_power_factor": ("power_factor", "min_cos_phi", "cos_phi"),
    },
    needs=[["bus"], ["max_mw"], ["cost_per_mwh"]],
)


def with_unit_costs(grid: Grid, path: str | Path, periods: int | None = None) -> Grid:
    return cost_table(grid, path).over(grid, periods)


def cost_table(grid: Grid, path: str | Path, zone: tzinfo = UTC) -> SideTable:
    """Costs, by period if it has that column. Other units keep their own."""
    table = read_table(path, _COSTS)
    terms = np.column_stack([table.numbers(name) for name in _TERMS])
    output_mw, units = table.numbers("output_mw"), units_named(table, grid)
    when = Periods.of(table, zone)
    rows_of: dict[tuple[int, int], list[int]] = defaultdict(list)
    for index in np.flatnonzero((units >= 0) & (when.of_entry >= 0)).tolist():
        rows_of[when.of_entry[index], units[index]].append(index)
    given = np.array([[bool(text) for text in table.texts(name)] for name in (*_TERMS, "output_mw")]).T
    named = np.unique(units[units >= 0])
    costs, place = np.full((when.count or 1, len(named)), None), {u: i for i, u in enumerate(named.tolist())}
    for (period, unit), rows in rows_of.items():
        if given[rows, 3].any():
            if (given[rows] != (False, False, True, True)).any() or len(rows) < 2:
                table.fault(rows[0], "a curve takes two or more rows of just output_mw and cost_per_hour")
            elif not np.isnan(terms[rows, 2] + output_mw[rows]).any():
                costs[period, place[unit]] = _curve(table, rows[0], output_mw[rows], terms[rows, 2])
        elif len(rows) > 1:
            earlier = table.row_number(rows[0])
            table.fault(rows[1], f"unit {grid.label('units', unit)} has a cost in row {earlier}: keep one")
        elif not given[rows[0], 1]:
            table.fault(rows[0], "cost_per_mwh is blank: fill it in, or remove the row")
        else:
            costs[period, place[unit]] = _polynomial(table, rows[0], terms[rows[0]])
    when.check_whole(grid, "units", units, "cost")

    def apply(grid: Grid, times: RoundTimes | None) -> Grid:
        taken = costs if (shares := when.shares(times)) is None else _mean_costs(costs, shares)
        column = replace(when, axis=when.axis and Axis(len(taken))).column(grid, "units", "cost")
        column[:, named] = taken
        return with_series(grid, units={"cost": column})

    return SideTable(when.axis, apply)


def _mean_costs(costs: Any, shares: Shares) -> Any:
    """[period, unit]. Polynomials have a mean. Of curves, a period takes that of its main step."""
    taken, matrix = costs[shares.main], shares.matrix
    for period in np.flatnonzero(np.diff(matrix.indptr) > 1).tolist():
        steps = slice(*matrix.indptr[period : period + 2])
        for unit, own in enumerate(costs[matrix.indices[steps]].T.tolist()):
            if len(set(own)) > 1 and all(isinstance(cost, Polynomial) for cost in own):
                terms = matrix.data[steps] @ np.array([cost.coefficients for cost in own])
                taken[period, unit] = Polynomial(tuple(terms.tolist()))
    return taken


def with_ders(grid: Grid, path: str | Path) -> Grid:
    """The grid with the table's units added after its own, in the table's order."""
    table = read_table(path, _DERS)
    rows = table.bus_rows(grid)
    terms = np.column_stack([table.numbers(name, required=name == "cost_per_mwh") for name in _TERMS])
    min_mw, max_mw = filled(table.numbers("min_mw"), 0.0), table.numbers("max_mw", required=True)
    max_mva, factor = table.numbers("max_mva"), table.numbers("min_power_factor")
    per_mw = np.tan(np.arccos(np.where(factor > 0, factor.clip(max=1), np.nan)))
    by_factor = np.where(per_mw == 0, 0.0, np.maximum(-min_mw, max_mw)) * np.where(per_mw == 0, 1.0, per_mw)
    by_rating = np.where(np.isinf(max_mva), np.nan, max_mva)  # no limit says no more than a blank
    max_mvar = filled(filled(table.numbers("max_mvar"), np.fmin(by_rating, by_factor)), 0.0)
    added: dict[str, Any] = {
        "min_mw": min_mw,
        "max_mw": max_mw,
        "max_mva": filled(max_mva, np.inf),
        "min_power_factor": np.nan_to_num(factor),
        "min_mvar": filled(table.numbers("min_mvar"), -max_mvar),
        "max_mvar": max_mvar,
        "ramp_mw_per_hour": filled(table.numbers("ramp_mw_per_hour"), np.inf),
        "bus": grid.buses.number[rows],
        "on": np.ones(len(table), dtype=bool),
        "voltage_pu": np.ones(len(table)),
    }
    for wrong, message in (
        (added["min_mw"] > added["max_mw"], "min_mw (0 if blank) is above max_mw: correct one"),
        (added["min_mvar"] > added["max_mvar"], "min_mvar is above max_mvar (0 if blank): correct one"),
        (added["ramp_mw_per_hour"] <= 0, "ramp_mw_per_hour must be above 0: leave it blank for no limit"),
        ((factor < 0) | (factor > 1), "min_power_factor must be from 0 to 1: correct it"),
        (max_mva <= 0, "max_mva must be above 0: leave it blank for no limit"),
        (np.maximum(min_mw, -max_mw) > max_mva, "max_mva is below the least output: correct one"),
        ((rows >= 0) & ~grid.buses.on[rows], "its bus is isolated: move the unit or remove the row"),
    ):
        for index in np.flatnonzero(wrong):
            table.fault(index, message)
    costs = tuple(_polynomial(table, index, row) for index, row in enumerate(terms))
    table.check()
    names = tuple(table.texts("name"))
    return with_rows(grid, "units", Units(**added, cost=costs, name=names if any(names) else ()))


def filled(values: Floats, defaults: Floats | float) -> Floats:
    return np.where(np.isnan(values), defaults, values)


def _polynomial(table: Table, index: int, terms: Floats) -> Cost:
    if terms[0] < 0:
        table.fault(index, "cost_per_mw2h is below 0, so the cost is not convex: make it 0 or more")
    return Polynomial(tuple(np.nan_to_num(terms).tolist()))


def _curve(table: Table, index: int, output_mw: Floats, cost: Floats) -> Cost:
    order = np.argsort(output_mw)
    curve = Piecewise(tuple(output_mw[order].tolist()), tuple(cost[order].tolist()))
    if any(left == right for left, right in pairwise(curve.output_mw)):
        table.fault(index, "this unit's curve has the same output_mw twice: keep one row")
        return curve
    try:
        linearise(curve, curve.output_mw[0], curve.output_mw[-1], 1)
    except InputError as error:
        table.fault(index, str(error))
    return curve


def units_named(table: Table, grid: Grid) -> Ints:
    """The unit that each row means, or -1. Its number, name and bus, where given, must agree on just one."""
    labels, names, buses = table.texts("unit"), table.texts("name"), table.texts("bus")
    if by_name(grid, "units", labels):
        labels, names, numbers = [""] * len(table), labels, np.full(len(table), -1)
    else:
        numbers = table.whole_numbers("unit", required=False)
    bus_rows, at = table.bus_rows(grid, required=False), grid.positions(grid.units.bus)
    count, known = len(at), grid.names("units")

    def find(index: int, number: int, name: str, bus_row: int) -> int:
        clues: dict[str, Iterable[int]] = {}
        if number >= 0:
            clues[f"number {number}"] = [number - 1] if 1 <= number <= count else []
        # Beside a number, a name that the case does not know is only a label.
        if name and (known.find(name) or (number < 0 and (known.rows or bus_row < 0))):
            table.check_letters(index, name)
            clues[f"name {name!r}"] = known.find(name)
        if bus_row >= 0:
            clues[f"bus {buses[index]}"] = np.flatnonzero(at == bus_row).tolist()
        units, said = set.intersection(*map(set, clues.values() or [()])), " and ".join(clues)
        if len(units) > 1:
            several = listed(sorted(unit + 1 for unit in units))
            table.fault(index, f"units {several} all have {said}: say which in a `unit` column")
        elif clues and not units:
            remedy = f"its units are numbered 1 to {count}, in the order of the case"
            remedy = remedy if known.find(name) else known.remedy(name, remedy)
            table.fault(index, f"{grid.name} has no unit with {said}: {remedy}")
        elif not (clues or labels[index] or buses[index]):
            table.fault(index, "names no unit: fill in its number, name or bus")
        return min(units) if len(units) == 1 else -1

    keys = list(zip(numbers.tolist(), names, bus_rows.tolist(), strict=True))
    found: dict[tuple[int, str, int], int] = {}
    for index, key in enumerate(keys):
        if key not in found:
            found[key] = find(index, *key)
    return np.array([found[key] for key in keys], dtype=np.int64)
