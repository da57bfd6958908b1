"""MATPOWER's cost tables."""

from itertools import pairwise

from gridseam.core.arrays import Bools
from gridseam.core.errors import InputError
from gridseam.core.text import listed
from gridseam.grids.costs import Cost, Piecewise, Polynomial
from gridseam.grids.matpower.case import PIECEWISE, POLYNOMIAL
from gridseam.grids.matpower.tables import CaseTable, CaseTables


def unit_costs(tables: CaseTables, notes: list[str]) -> tuple[Cost | None, ...]:
    """One cost per generator row; None where there is none."""
    table, count = tables.gencost, len(tables.gen)
    if not len(table) or not count:
        return (None,) * count
    if len(table) == 2 * count:
        notes.append(f"reactive power costs (gencost rows {count + 1} to {2 * count}) are ignored")
    elif len(table) != count:
        tables.faults.append(
            f"gencost has {len(table)} row(s) and gen has {count}: give each unit one cost row"
        )
        return (None,) * count
    return _costs(table, tables.live_units, notes)


def link_prices(tables: CaseTables, notes: list[str]) -> list[float]:
    """The cost per MWh of each dc line."""
    table, prices = tables.dclinecost, [0.0] * len(tables.dcline)
    if len(table) not in (0, len(prices)):
        tables.faults.append(
            f"dclinecost has {len(table)} row(s) and dcline has {len(prices)}: make them agree"
        )
        return prices
    for row, cost in enumerate(_costs(table, tables.live_links, notes) if len(table) else ()):
        if cost is None:
            continue
        if len(cost.output_mw) == 2 if isinstance(cost, Piecewise) else not any(cost.coefficients[:-2]):
            prices[row] = (
                Polynomial(cost.coefficients[:-1]).at(0) if isinstance(cost, Polynomial) else _slope(cost)
            )
            if cost.at(0) and tables.live_links[row]:
                notes.append(f"the constant cost of dc line {row + 1}, {cost.at(0):g} per hour, is left out")
        elif tables.live_links[row]:
            table.fault_at(row, "only a linear cost of a dc line is modelled: give it one slope")
    return prices


def _slope(cost: Piecewise) -> float:
    return (cost.cost[1] - cost.cost[0]) / (cost.output_mw[1] - cost.output_mw[0])


def _costs(table: CaseTable, live: Bools, notes: list[str]) -> tuple[Cost | None, ...]:
    """A row that nothing in service uses may be faulty: it gives no cost."""
    costs: list[Cost | None] = []
    spare = []
    for row, (model, _, _, count, *values) in enumerate(table.values[: len(live)].tolist()):
        try:
            costs.append(_cost(model, count, values))
            if live[row] and any(values[int(count) * (1 + (model == PIECEWISE)) :]):
                spare.append(row + 1)
        except InputError as error:
            costs.append(None)
            if live[row] and len(table.faults) < 1000:
                table.fault_at(row, str(error))
    if spare:
        notes.append(f"numbers beyond the stated count n are ignored in {table.name} row {listed(spare)}")
    return tuple(costs)


def _cost(model: float, count: float, values: list[float]) -> Cost:
    if model not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"the cost model is {model:g}: use 1 (piecewise linear) or 2 (polynomial)")
    needed = count * (2 if model == PIECEWISE else 1)
    if not count.is_integer() or not 0 <= needed <= len(values):
        raise InputError(f"n is {count:g}, and {len(values)} number(s) follow it: correct n, or add the rest")
    values = values[: int(needed)]
    if not all(abs(value) < 1e15 for value in values):
        raise InputError("the cost holds NaN, Inf or a number of 1e15 or more: give finite numbers")
    if model == POLYNOMIAL:
        return Polynomial(tuple(values))
    points = list(dict.fromkeys(zip(values[::2], values[1::2], strict=True)))
    if len(points) == 1 < count:  # the same point over and over, for a unit that cannot move
        return Polynomial((points[0][1],))
    if len(points) < 2 or any(right[0] <= left[0] for left, right in pairwise(points)):
        raise InputError("a piecewise cost needs two or more points of rising output: sort them, or add one")
    return Piecewise(tuple(mw for mw, _ in points), tuple(cost for _, cost in points))
