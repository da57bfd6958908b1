"""From any linear program to its projection as factors. The method, in order:

1. Solve for the states, which turns their limits into rows over the sites and the coordinates.
2. Let each step start at 0.
3. Drop the limits that cannot bind.
4. Bring what is left into a form that depends on its values alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.memory import Memory
from gridseam.lp import LinearProgram
from gridseam.lp.square import compressed
from gridseam.projection.canonical import canonical
from gridseam.projection.couplings import CouplingRows
from gridseam.projection.draft import DraftFactors, Steps, summed_by
from gridseam.projection.elimination import Eliminated, eliminate_all
from gridseam.projection.factors import Couplings, Factors
from gridseam.projection.family import Family, PeriodBlock, families
from gridseam.projection.screening import SLACK, Balances, screen


def factor_program(
    program: LinearProgram, spans: Sequence[PeriodBlock], units: Floats, memory: Memory | None = None
) -> tuple[tuple[Factors, ...], Couplings | None]:
    """The periods' sets, and the rows between them: those that follow the last span.

    `units` turns each coordinate into something like MW. An empty set is not noticed here.
    """
    couplings = CouplingRows(program, spans[-1])
    anchors = np.where(np.isfinite(program.lower), program.lower, program.upper)
    anchors[anchors == np.inf] = 0.0
    parts, origins = [], []
    found = families(program, spans, couplings.signatures != 0)
    for family, solved in zip(found, eliminate_all(found, memory), strict=True):
        columns = family.starts[:, None] + np.arange(family.matrix.shape[1])
        signatures = couplings.signatures[columns].sum(axis=0)
        factors, steps = _factor(family, solved, anchors[columns], signatures, units)
        parts.append(factors)
        origins.append((columns[:, steps.column].ravel(), np.tile(steps.weight, len(columns))))
    step_columns, weights = (np.concatenate(each) for each in zip(*origins, strict=True))
    return tuple(parts), couplings.over_steps(step_columns, weights, anchors)


def _factor(
    family: Family, solved: Eliminated, anchors: Floats, signatures: Floats, units: Floats
) -> tuple[Factors, Steps]:
    chosen, count = solved.steps, solved.site_count
    least, most = (
        np.hstack([summed_by(solved.site, limits[:, chosen], count), limits[:, family.coordinates]])
        for limits in (family.lower, family.upper)
    )
    rows, lower, upper, balances = _rows_that_can_bind(family, solved, least, most)
    readings, offsets = solved.dense(-1 - family.watched), -solved.rest[family.watched].T
    _refer_to_boundary(rows, (lower, upper), balances, count, most - least, lower != upper)
    _refer_to_boundary(readings, (offsets,), balances, count, most - least, np.ones(offsets.shape, bool))

    start = summed_by(solved.site, anchors[:, chosen], count)
    shift = start @ rows[:, :count].T
    reach = np.maximum(-least, most)[:, count:].max(axis=0).clip(min=0.0)
    steps = _steps(family, solved, anchors, signatures)
    draft = _with_falling_sites(DraftFactors(steps, rows, lower - shift, upper - shift, readings, reach))
    draft = canonical(draft if solved.declared else _in_even_units(draft), units)

    values = solved.rest.T.copy()
    values[:, chosen] = anchors[:, chosen]
    factors = Factors(
        family.periods,
        draft.steps.site,
        draft.steps.sizes,
        draft.steps.prices + 0.0,
        family.offsets + (family.cost * values).sum(axis=1),
        compressed(draft.rows),
        draft.lower + 0.0,
        draft.upper + 0.0,
        least[:, count:],
        most[:, count:],
        compressed(draft.readings),
        start @ readings[:, :count].T - offsets,
    )
    return factors, draft.steps


def _rows_that_can_bind(
    family: Family, solved: Eliminated, least: Floats, most: Floats
) -> tuple[Floats, Floats, Floats, Balances]:
    """The equalities, the definitions of the coordinates that are states, and the limits that are left."""
    count = solved.site_count
    defined = np.flatnonzero(solved.expressions.state[family.coordinates] >= 0)
    states = solved.states[np.bincount(family.coordinates, minlength=len(solved.rest))[solved.states] == 0]
    lines = np.concatenate([-1 - family.coordinates[defined], solved.rows, -1 - states])
    at_rest = np.vstack([family.matrix @ solved.rest, solved.rest[::-1]])[lines].T
    zero = np.zeros((len(least), len(defined)))
    lower = np.hstack([zero, family.row_lower[:, solved.rows], family.lower[:, states]]) - at_rest
    upper = np.hstack([zero, family.row_upper[:, solved.rows], family.upper[:, states]]) - at_rest

    is_equal = (lower == upper).all(axis=0)
    equalities, sides = solved.dense(lines[is_equal]), lower[:, is_equal]
    equalities[np.arange(len(defined)), count + defined] = -1.0
    said = equalities.any(axis=1) | (np.abs(sides) > SLACK).any(axis=0)
    equalities, sides = equalities[said], sides[:, said]
    balances = Balances.among(equalities, sides, least, most)

    limited = ~is_equal & (np.isfinite(lower) | np.isfinite(upper)).any(axis=0)
    lines, lower, upper = lines[limited], *(np.ascontiguousarray(t[:, limited]) for t in (lower, upper))
    screen(solved.expressions, lines, lower, upper, least, most, balances)
    kept = (np.isfinite(lower) | np.isfinite(upper)).any(axis=0)
    rows = solved.dense(lines[kept], below=equalities)
    return rows, np.hstack([sides, lower[:, kept]]), np.hstack([sides, upper[:, kept]]), balances


def _refer_to_boundary(
    rows: Floats, limits: Sequence[Floats], balances: Balances, count: int, widths: Floats, movable: Floats
) -> None:
    """A row may hold any multiple of a balance, and which one it holds shows the model's reference bus.

    Take the multiple that leaves out the balance's first coordinate or, if it has none, the mean site.
    """
    for balance, side in zip(balances.rows[:-1] if len(rows) else (), balances.sides.T, strict=False):
        weights = np.zeros(len(balance))
        if balance[count:].any():
            weights[count + np.flatnonzero(balance[count:])[0]] = 1.0
        else:
            weights[balance != 0] = (balance * widths.max(axis=0).clip(max=1e30))[balance != 0]
        multiples = (rows @ weights) / (balance @ weights or 1.0) * movable.any(axis=0)
        if not len(moved := np.flatnonzero(multiples)):
            continue
        change = np.outer(multiples[moved], balance)
        left = rows[moved] - change
        rows[moved] = np.where(np.abs(left) > 1e-13 * np.abs(change), left, 0.0)
        for table in limits:
            table -= np.outer(side, multiples)


def _steps(family: Family, solved: Eliminated, anchors: Floats, signatures: Floats) -> Steps:
    """Each column's way up from its anchor, and then, if it has no lower limit, its way down."""
    columns = np.tile(solved.steps, 2)
    signs = np.repeat([1.0, -1.0], len(solved.steps))
    sizes = np.hstack([(family.upper - anchors)[:, solved.steps], (anchors - family.lower)[:, solved.steps]])
    prices = np.where(sizes != 0, family.cost[:, columns] * signs, 0.0)
    steps = Steps(np.tile(solved.site, 2), sizes, prices, columns, signs, signatures[columns])
    return steps.take(np.flatnonzero(sizes.any(axis=0)))


def _with_falling_sites(draft: DraftFactors) -> DraftFactors:
    """Give the steps that go down sites of their own, with the opposite effect."""
    steps, count = draft.steps, draft.site_count
    down = steps.weight < 0
    if not down.any():
        return draft
    sites, which = np.unique(steps.site[down], return_inverse=True)
    site = steps.site.copy()
    site[down] = count + which
    rows, readings = (
        np.hstack([table[:, :count], -table[:, sites], table[:, count:]])
        for table in (draft.rows, draft.readings)
    )
    return replace(draft, steps=replace(steps, site=site), rows=rows, readings=readings)


def _in_even_units(draft: DraftFactors) -> DraftFactors:
    """A user's variables may be in any units. Give each site about the range that the coordinates have."""
    count, ranges = draft.site_count, draft.ranges
    known = np.isfinite(ranges) & (ranges > 0)
    usual = float(np.median(ranges[count:][known[count:]]).clip(1.0, 1e3)) if known[count:].any() else 1.0
    effects = np.abs(draft.rows)
    spans = (effects[:, known] * ranges[known]).max(axis=1, initial=0.0)
    # A site without limit matters as far as it takes to outweigh the others in one of its rows.
    outweighs = (effects[spans > 0, :count] / spans[spans > 0, None]).max(axis=0, initial=0.0)
    extent = np.where(known[:count], ranges[:count], 1 / np.where(outweighs > 0, outweighs, 1 / usual))
    off = np.log2(extent / usual)
    unit: Floats = np.exp2(np.round(off) * (np.abs(off) > 6))
    by_step, by_column = unit[draft.steps.site], np.append(unit, np.ones(len(draft.reach)))
    steps = draft.steps
    steps = replace(
        steps, sizes=steps.sizes / by_step, prices=steps.prices * by_step, weight=steps.weight * by_step
    )
    return replace(draft, steps=steps, rows=draft.rows * by_column, readings=draft.readings * by_column)
