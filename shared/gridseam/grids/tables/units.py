"""Tables of unit costs and of DERs."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError
from gridseam.grids.costs import Cost, Piecewise, Polynomial, linearise
from gridseam.grids.grid import Grid
from gridseam.grids.tables.numbers import is_number
from gridseam.grids.tables.table import BUS_SPELLINGS, Layout, Table, read_table

# Highest power first, as in Polynomial.
_TERMS = {
    "cost_per_mw2h": ("c2", "quadratic_cost"),
    "cost_per_mwh": ("c1", "cost", "price", "price_per_mwh", "marginal_cost"),
    "cost_per_hour": ("c0", "cost_per_h", "fixed_cost"),
}
_COSTS = Layout(
    {"unit": ("gen", "generator"), "name": (), "bus": BUS_SPELLINGS, **_TERMS, "output_mw": ()},
    needs=[["unit", "name", "bus"], ["cost_per_mwh", "output_mw"]],
)
_DERS = Layout(
    {
        "name": (),
        "bus": BUS_SPELLINGS,
        "min_mw": ("pmin", "pmin_mw", "min_p_mw"),
        "max_mw": ("pmax", "pmax_mw", "max_p_mw"),
        "min_mvar": ("qmin", "qmin_mvar", "min_q_mvar"),
        "max_mvar": ("qmax", "qmax_mvar", "max_q_mvar"),
        **_TERMS,
        "ramp_mw_per_hour": (),
    },
    needs=[["bus"], ["max_mw"], ["cost_per_mwh"]],
)


def with_unit_costs(grid: Grid, path: str | Path) -> Grid:
    """The grid with the table's costs. Units that the table leaves out keep their own."""
    table = read_table(path, _COSTS)
    terms = np.column_stack([table.numbers(name) for name in _TERMS])
    output_mw = table.numbers("output_mw")
    rows_of: dict[int, list[int]] = defaultdict(list)
    for index, unit in enumerate(_units_named(table, grid)):
        if unit is not None:
            rows_of[unit].append(index)
    given = np.array([[bool(text) for text in table.texts(name)] for name in (*_TERMS, "output_mw")]).T
    costs = list(grid.units.cost)
    for unit, rows in rows_of.items():
        if given[rows, 3].any():
            if (given[rows] != (False, False, True, True)).any() or len(rows) < 2:
                table.fault(rows[0], "a curve takes two or more rows of just output_mw and cost_per_hour")
            elif not np.isnan(terms[rows, 2] + output_mw[rows]).any():
                costs[unit] = _curve(table, rows[0], output_mw[rows], terms[rows, 2])
        elif len(rows) > 1:
            table.fault(rows[1], f"unit {unit + 1} has a cost in row {table.row_number(rows[0])}: keep one")
        elif not given[rows[0], 1]:
            table.fault(rows[0], "cost_per_mwh is blank: fill it in, or remove the row")
        else:
            costs[unit] = _polynomial(table, rows[0], terms[rows[0]])
    table.check()
    return replace(grid, units=replace(grid.units, cost=tuple(costs)))


def with_ders(grid: Grid, path: str | Path) -> Grid:
    """The grid with the table's units added after its own, in the table's order."""
    table = read_table(path, _DERS)
    rows = table.bus_rows(grid)
    terms = np.column_stack([table.numbers(name, required=name == "cost_per_mwh") for name in _TERMS])
    max_mvar = np.nan_to_num(table.numbers("max_mvar"))
    added = {
        "min_mw": np.nan_to_num(table.numbers("min_mw")),
        "max_mw": table.numbers("max_mw", required=True),
        "min_mvar": _filled(table.numbers("min_mvar"), -max_mvar),
        "max_mvar": max_mvar,
        "ramp_mw_per_hour": _filled(table.numbers("ramp_mw_per_hour"), np.full(len(table), np.inf)),
        "bus": grid.buses.number[rows],
        "on": np.ones(len(table), dtype=bool),
        "voltage_pu": np.ones(len(table)),
    }
    for wrong, message in (
        (added["min_mw"] > added["max_mw"], "min_mw (0 if blank) is above max_mw: correct one"),
        (added["min_mvar"] > added["max_mvar"], "min_mvar is above max_mvar (0 if blank): correct one"),
        (added["ramp_mw_per_hour"] <= 0, "ramp_mw_per_hour must be above 0: leave it blank for no limit"),
        ((rows >= 0) & ~grid.buses.on[rows], "its bus is isolated: move the unit or remove the row"),
    ):
        for index in np.flatnonzero(wrong):
            table.fault(index, message)
    costs = tuple(_polynomial(table, index, row) for index, row in enumerate(terms))
    table.check()
    units, names = grid.units, table.texts("name")
    own_names = units.name or ("",) * len(units.bus)
    return replace(
        grid,
        units=replace(
            units,
            cost=units.cost + costs,
            name=(*own_names, *names) if units.name or any(names) else (),
            **{field: np.concatenate([getattr(units, field), values]) for field, values in added.items()},
        ),
    )


def _filled(values: Floats, defaults: Floats) -> Floats:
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


def _units_named(table: Table, grid: Grid) -> list[int | None]:
    """The unit that each row means. Its number, name and bus, where given, must agree on exactly one."""
    count = len(grid.units.bus)
    by_name: dict[str, set[int]] = defaultdict(set)
    by_bus: dict[int, set[int]] = defaultdict(set)
    for unit, name in enumerate(grid.units.name):
        by_name[name].add(unit)
    for unit, row in enumerate(grid.positions(grid.units.bus).tolist()):
        by_bus[row].add(unit)
    labels, names, buses = table.texts("unit"), table.texts("name"), table.texts("bus")
    if by_name and any(label and not is_number(label) for label in labels):
        labels, names, numbers = [""] * len(table), labels, np.full(len(table), -1)
    else:
        numbers = table.whole_numbers("unit", required=False)
    bus_rows = table.bus_rows(grid, required=False)
    found: list[int | None] = []
    for index, (number, name, bus_row) in enumerate(zip(numbers, names, bus_rows, strict=True)):
        clues: dict[str, set[int]] = {}
        if number >= 0:
            clues[f"number {number}"] = {int(number) - 1} if 1 <= number <= count else set()
        # Beside a number, a name that the case does not know is only a label.
        if name and (name in by_name or (number < 0 and (by_name or bus_row < 0))):
            table.check_letters(index, name)
            clues[f"name {name!r}"] = by_name.get(name, set())
        if bus_row >= 0:
            clues[f"bus {buses[index]}"] = by_bus.get(int(bus_row), set())
        units = set.intersection(*clues.values()) if clues else set()
        found.append(min(units) if len(units) == 1 else None)
        if len(units) > 1:
            listed = ", ".join(str(unit + 1) for unit in sorted(units))
            table.fault(index, f"units {listed} all have {' and '.join(clues)}: say which in a `unit` column")
        elif clues and not units:
            table.fault(
                index,
                f"{grid.name} has no unit with {' and '.join(clues)}: "
                f"its units are numbered 1 to {count}, in the order of the case",
            )
        elif not (clues or labels[index] or buses[index]):
            table.fault(index, "names no unit: fill in its number, name or bus")
    return found
