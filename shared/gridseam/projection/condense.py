"""Shrinks a sparse program to a small dense one with the same projection.

States (angles, flows, voltages) are solved for, which turns their limits into rows of shift factors.
Columns that differ only in cost become one piecewise-linear variable. Rows that can never bind go.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.lp import LinearProgram
from gridseam.projection.compiled import compiled
from gridseam.projection.redundancy import first_twins, may_bind
from gridseam.projection.simplex import Pieces
from gridseam.projection.states import follow

_MAX_ENTRIES = 6_000_000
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
    spread = np.zeros((len(fixed), len(leaders) + 1))
    spread[leaders, np.arange(len(leaders))] = 1.0
    spread[fixed, -1] = lower[fixed]
    if states.any() and not follow(program, states, equations, spread):
        plain = LinearProgram(
            program.cost, lower, upper, program.matrix, row_lower, row_upper, program.offset
        )
        return condense(plain, coordinates)
    limited = states & (np.isfinite(lower) | np.isfinite(upper))
    rows = np.vstack([spread[limited], (program.matrix @ spread)[~equations]])
    low = np.concatenate([lower[limited], row_lower[~equations]]) - rows[:, -1]
    high = np.concatenate([upper[limited], row_upper[~equations]]) - rows[:, -1]
    least, most = (np.bincount(group, bound[free]).astype(np.float64) for bound in (lower, upper))
    keep = may_bind(np.ascontiguousarray(rows[:, :-1]), low, high, least, most)
    matrix = np.vstack([rows[keep, :-1], spread[coordinates, :-1]])
    # Many columns differed only in the rows that went.
    twin = first_twins(matrix, np.abs(matrix).sum(axis=0), alone[leaders])
    stays = twin == np.arange(len(twin))
    twin = stays.cumsum()[twin] - 1
    matrix, leaders, group = matrix.compress(stays, axis=1), leaders[stays], twin[group]
    least, most = (np.bincount(twin, bound).astype(np.float64) for bound in (least, most))
    unlimited = np.full(len(coordinates), np.inf)
    low, high = np.concatenate([low[keep], -unlimited]), np.concatenate([high[keep], unlimited])
    across, down = _scales(matrix, most - least, low, high)

    order = np.lexsort((program.cost[free], group))
    members = np.array([part[free[order]] for part in (lower, upper, program.cost)], np.float64)
    (knots, slopes, first, last), intercepts = _merged_costs(members, np.bincount(group), least, across)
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


@compiled
def _merged_costs(members: Floats, counts: Ints, least: Floats, across: Floats) -> tuple[Pieces, Floats]:
    """Each group's members as segments, and their intercepts. `members` is [lower, upper or cost, member]."""
    room = members.shape[1] + len(counts)
    knots, slopes, intercepts = np.empty(room), np.empty(room), np.empty(room)
    first, last = np.empty_like(counts), np.empty_like(counts)
    start = k = 0
    for group in range(len(counts)):
        count, knot, unit, cost = counts[group], least[group], across[group], 0.0
        for i in range(start, start + count if count > 1 else 0):
            cost += members[2, i] * members[0, i]
        first[group] = k
        for i in range(start, start + count):
            low, high, price = members[0, i], members[1, i], members[2, i]
            if i == start or price * unit != slopes[k - 1]:
                knots[k], slopes[k] = knot / unit, price * unit
                intercepts[k] = cost - price * knot if count > 1 else 0.0
                k += 1
            knot, cost = (knot + high - low, cost + price * (high - low)) if count > 1 else (high, 0.0)
        knots[k], slopes[k], intercepts[k], last[group] = knot / unit, 0.0, 0.0, k - 1
        start, k = start + count, k + 1
    return Pieces(knots[:k], slopes[:k], first, last), intercepts[:k]
