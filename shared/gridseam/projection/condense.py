"""Shrinks a sparse program to a small dense one with the same projection.

States (angles, flows, voltages) are solved for, which turns their limits into rows of shift factors.
Columns that differ only in cost become one piecewise-linear variable. Rows that can never bind go.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.lp import LinearProgram
from gridseam.lp.factorisation import factorise
from gridseam.projection.redundancy import may_bind
from gridseam.projection.simplex import Pieces

_MAX_ENTRIES = 6_000_000
# Below this many entries, dense arithmetic beats the overhead of sparse.
_DENSE_ENTRIES = 30_000
_NOISE = 1e-13
# The simplex would take a fainter cost for rounding, and on an unlimited column that can miss any amount.
_FAINTEST_SLOPE = 1e-7


@dataclass(frozen=True, eq=False)
class Condensed:
    """The matrix's last rows are the coordinates: `x = origin + unit * row`, and so is the cost."""

    matrix: Floats
    costs: Pieces
    intercepts: Floats
    origin: Floats  # by coordinate, then the cost
    unit: Floats
    own_column: Ints  # by coordinate: the column that it is, or -1 if it follows from others


def condense(program: LinearProgram, coordinates: Ints) -> Condensed | None:
    """None if the program is too large for a dense form, too badly scaled, or plainly infeasible."""
    lower, upper, row_lower, row_upper = program.lower, program.upper, program.row_lower, program.row_upper
    if (lower > upper).any() or (row_lower > row_upper).any():
        return None
    fixed = lower == upper
    states, equations = _solvable(program, fixed)
    free = np.flatnonzero(~fixed & ~states)
    alone = ~np.isfinite(upper - lower)
    alone[coordinates] = True
    group, leaders = parallel_groups(program.matrix, free, alone)
    if (len(row_lower) + len(coordinates)) * len(leaders) > _MAX_ENTRIES or not len(leaders):
        return None
    # Every column as a linear function of the leaders, with the constant last.
    spread = _follow(program, leaders, states, equations, fixed)
    if spread is None:
        plain = LinearProgram(
            program.cost, lower, upper, program.matrix, row_lower, row_upper, program.offset
        )
        return condense(plain, coordinates) if states.any() else None
    limited = states & (np.isfinite(lower) | np.isfinite(upper))
    rows = np.vstack([spread[limited], (program.matrix @ spread)[~equations]])
    low = np.concatenate([lower[limited], row_lower[~equations]]) - rows[:, -1]
    high = np.concatenate([upper[limited], row_upper[~equations]]) - rows[:, -1]
    least, most = (np.bincount(group, bound[free]).astype(np.float64) for bound in (lower, upper))
    keep = may_bind(np.ascontiguousarray(rows[:, :-1]), low, high, least, most)
    matrix = np.vstack([rows[keep, :-1], spread[coordinates, :-1]])
    unlimited = np.full(len(coordinates), np.inf)
    low, high = np.concatenate([low[keep], -unlimited]), np.concatenate([high[keep], unlimited])
    across, down = _scales(matrix, most - least, low, high)

    knots, slopes, intercepts, first, last = _merged_costs(program, free, group, least, across)
    cost_unit = _power_of_two(np.abs(slopes).max() or 1.0)
    open_slopes = np.abs(slopes[first[~np.isfinite(most - least)]])
    if ((open_slopes > 0) & (open_slopes < _FAINTEST_SLOPE * cost_unit)).any():
        return None
    # A row has one segment of no cost; a coordinate gets a second, for a kink at a target.
    row_knots = np.column_stack([low / down, high / down, np.full(len(low), np.inf)]).ravel()
    row_first = len(knots) + 3 * np.arange(len(low))
    row_last = row_first + (np.arange(len(low)) >= len(low) - len(coordinates))
    costs = Pieces(
        np.concatenate([knots, row_knots]),
        np.concatenate([slopes / cost_unit, np.zeros(len(row_knots))]),
        np.concatenate([first, row_first]),
        np.concatenate([last, row_last]),
    )
    position = np.full(len(lower), -1)
    position[leaders] = np.arange(len(leaders))
    return Condensed(
        matrix * across / down[:, None],
        costs,
        intercepts / cost_unit,
        np.append(spread[coordinates, -1], program.offset + program.cost[fixed] @ lower[fixed]),
        np.append(down[len(low) - len(coordinates) :], cost_unit),
        position[coordinates],
    )


def _solvable(program: LinearProgram, fixed: Bools) -> tuple[Bools, Bools]:
    """The program's hints, if they can be right."""
    if program.states is not None and program.equations is not None:
        states = program.states & ~fixed & (program.cost == 0)
        equations = program.equations & (program.row_lower == program.row_upper)
        if states.sum() == equations.sum():
            return states, equations
    return np.zeros_like(fixed), np.zeros(len(program.row_lower), dtype=bool)


def parallel_groups(matrix: sparse.csr_array, free: Ints, alone: Bools) -> tuple[Ints, Ints]:
    """The group of each free column, and one column of each group. Equal columns have equal hashes."""
    row = np.repeat(np.arange(matrix.shape[0], dtype=np.uint64), np.diff(matrix.indptr))
    mixed = (
        np.ascontiguousarray(matrix.data, dtype=np.float64).view(np.uint64) + (row + 1) * 0x9E3779B97F4A7C15
    )
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> 31)) * factor
    keys = np.zeros(matrix.shape[1], dtype=np.uint64)
    np.add.at(keys, matrix.indices, mixed ^ (mixed >> 29))
    keys[alone] = np.flatnonzero(alone) + 1
    _, first, group = np.unique(keys[free], return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[group], free[first[order]]


def _follow(
    program: LinearProgram, leaders: Ints, states: Bools, equations: Bools, fixed: Bools
) -> Floats | None:
    spread = np.zeros((len(fixed), len(leaders) + 1))
    spread[leaders, np.arange(len(leaders))] = 1.0
    spread[fixed, -1] = program.lower[fixed]
    if not states.any():
        return spread
    small = program.matrix.shape[0] * program.matrix.shape[1] <= _DENSE_ENTRIES
    rows = program.matrix.toarray()[equations] if small else program.matrix[np.flatnonzero(equations)]
    sides = -(rows @ spread)
    sides[:, -1] += program.row_lower[equations]
    square: Any = rows[:, np.flatnonzero(states)]
    try:
        solved = np.linalg.solve(square, sides) if small else (lu := factorise(square)) and lu.solve(sides)
    except np.linalg.LinAlgError:
        solved = None
    if solved is None:
        return None
    size = np.abs(solved).max(axis=0)
    # A loop of branches without reactance leaves its flows open: the factors are then rounding noise.
    if not (size <= 1e9 * np.abs(sides).max(axis=0) / np.abs(program.matrix.data).clip(1e-3, 1).min()).all():
        return None
    solved[np.abs(solved) < _NOISE * size] = 0.0
    spread[states] = solved
    return spread


def _power_of_two(values: Floats | float) -> Floats:
    return np.asarray(np.exp2(np.round(np.log2(values))))


def _scales(matrix: Floats, widths: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Units for columns and rows, in which each one's largest entry and the typical range are about 1."""
    sizes = np.abs(matrix)
    across = np.where(np.isfinite(widths), widths, 0.0)
    spans = np.where(np.isfinite(high - low), high - low, 0.0)
    for sweep in range(4):
        down = (sizes * across).max(axis=1)
        if sweep == 0:
            sides = np.where(np.isfinite(low), np.abs(low), np.where(np.isfinite(high), np.abs(high), 0.0))
            # A row with an unlimited column may hold only rounding noise on the others.
            reach = sizes[:, ~np.isfinite(widths)].max(axis=1, initial=0.0)
            open_ended = reach > 0
            down = np.where((down > 0) & ~open_ended, down, np.maximum(down, np.maximum(sides, spans)))
            usual = np.median(down[open_ended] / reach[open_ended]) if open_ended.any() else 0.0
            down[down < 1e-4 * min(1.0, usual) * reach] = 0.0
        if sweep == 3 or not down.any():
            down[down == 0] = 1.0
        largest = (sizes / np.where(down > 0, down, np.inf)[:, None]).max(axis=0, initial=0.0)
        across = np.divide(1.0, largest, out=across.copy(), where=largest > 0)
        if across.all() and down.all():
            break
    across[across == 0] = 1.0
    ranges = np.concatenate([widths / across, spans / down])
    ranges = np.sort(ranges[np.isfinite(ranges) & (ranges > 0)])
    typical = ranges[len(ranges) // 2] if len(ranges) else 1.0
    return _power_of_two(across * typical), _power_of_two(down * typical)


def _merged_costs(
    program: LinearProgram, free: Ints, group: Ints, least: Floats, across: Floats
) -> tuple[Floats, Floats, Floats, Ints, Ints]:
    """Each group's members as segments in order of cost: knots, slopes, intercepts, first and last."""
    order = np.lexsort((program.cost[free], group))
    members = zip(
        *(part[free[order]].tolist() for part in (program.lower, program.upper, program.cost)), strict=True
    )
    at_least = np.bincount(group, program.cost[free] * np.nan_to_num(program.lower[free], neginf=0.0))
    knots: list[float] = []
    slopes: list[float] = []
    intercepts: list[float] = []
    first = []
    for count, knot, cost, unit in zip(
        np.bincount(group).tolist(), *(a.tolist() for a in (least, at_least, across)), strict=True
    ):
        first.append(len(knots))
        for _ in range(count):
            low, high, price = next(members)
            if len(knots) == first[-1] or price * unit != slopes[-1]:
                knots.append(knot / unit)
                slopes.append(price * unit)
                intercepts.append(cost - price * knot if count > 1 else 0.0)
            knot, cost = (knot + high - low, cost + price * (high - low)) if count > 1 else (high, 0.0)
        knots.append(knot / unit)
        slopes.append(0.0)
        intercepts.append(0.0)
    starts = np.array(first)
    return (
        np.array(knots),
        np.array(slopes),
        np.array(intercepts),
        starts,
        np.append(starts[1:], len(knots)) - 2,
    )
