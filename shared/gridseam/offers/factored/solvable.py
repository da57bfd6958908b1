"""Whether a factored offer can deliver anything at all."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats
from gridseam.core.coordinates import Coordinate
from gridseam.core.network import Boundary
from gridseam.lp import Builder, LinearProgram, Solver, solve_lazily
from gridseam.lp.descent import Operator, find_point
from gridseam.offers.factored.embed import EmbeddedFactors, Factored
from gridseam.offers.factored.waiting import Waiting
from gridseam.projection.draft import summed_by
from gridseam.projection.factors import Couplings, Factors

# Up to this many entries, all rows at once are quicker than some at a time.
_FEW_ENTRIES = 10_000
_BATCH = 30
# Up to this many rows and sites over all periods, pivots are quicker than gradient steps.
_FEW_PIVOTS = 3000
# For each row and column of a linked offer, before gradient steps get their turn.
_PIVOTING_S = 1e-5


def has_optimum(offer: Factored, boundary: Boundary, *, descend: bool = True) -> bool:
    """Whether its set holds a point that the ties can carry, and its cost has a floor.

    Without `descend`, it tries no gradient steps. Among a pool's dense rows they take longer than pivots.
    """
    low, high = _reach(offer.coordinates, boundary)
    links, floor = offer.couplings, _has_plain_floor(offer)
    pivots = sum(len(part.periods) * sum(part.matrix.shape) for part in offer.parts)
    pivots += len(links.lower) if links else 0
    may_descend = descend and floor and pivots > _FEW_PIVOTS
    if links is None:
        periods = (_has_optimum(part, t, low, high) for part in offer.parts for t in range(len(part.periods)))
        return (may_descend and _descends(offer, low, high)) or all(periods)
    builder = Builder()
    embedded = EmbeddedFactors(builder, offer)
    program, columns = builder.build(), np.array([period.columns for period in embedded.periods])
    least, most = _reach(offer.axes_with(offer.reserves), boundary)
    program.lower[columns] = np.maximum(program.lower[columns], least)
    program.upper[columns] = np.minimum(program.upper[columns], most)
    if floor:
        program = replace(program, cost=np.zeros(len(program.cost)))
    solver = Solver(program, presolve=False)
    if may_descend:
        # Most linked offers need few pivots, and many gradient steps. The clock picks only the method.
        solver.limit_time(_PIVOTING_S * sum(program.matrix.shape))
        with suppress(TimeoutError):
            return solve_lazily(solver, embedded.lazy).status == "optimal"
        if _descends(offer, low, high):
            return True
        solver.limit_time(np.inf)
    return solve_lazily(solver, embedded.lazy).status == "optimal"


def _reach(axes: tuple[Coordinate, ...], boundary: Boundary) -> Floats:
    """[least or most, coordinate]"""
    reach = dict(zip(boundary.buses, boundary.export_limits_mw(), strict=True))
    limits = [reach[axis.bus or 0] if axis.kind == "export" else (-np.inf, np.inf) for axis in axes]
    return np.array(limits).reshape(-1, 2).T


def _has_plain_floor(offer: Factored) -> bool:
    """Nothing that pays is without a limit of its own."""
    ends = [part.sizes[part.prices < 0] for part in offer.parts]
    if links := offer.couplings:
        ends += [links.most[links.prices < 0], links.least[links.prices > 0]]
    return all(np.isfinite(each).all() for each in ends)


def _has_optimum(part: Factors, t: int, low: Floats, high: Floats) -> bool:
    """In one period the steps count only by their sites' sums, and prices only where a step has no end."""
    sums = summed_by(part.site, part.sizes[t, None], part.site_count)[0]
    lower = np.concatenate([np.zeros(len(sums)), np.maximum(part.least[t], low)])
    upper = np.concatenate([sums, np.minimum(part.most[t], high)])
    cost, endless = np.zeros(len(lower)), np.isinf(part.sizes[t])
    if falls := (part.prices[t, endless] < 0).any():
        cost[part.site[endless]] = np.inf
        np.minimum.at(cost, part.site[endless], part.prices[t, endless])
    rows, lazy = (part.matrix, part.lower[t], part.upper[t]), []
    if part.matrix.nnz > _FEW_ENTRIES and not falls:
        tables = part.matrix, part.lower[t, None], part.upper[t, None], np.arange(len(lower))[None]
        rows, lazy = (
            Waiting(*tables, part.is_equation, 0).remaining(),
            [Waiting(*tables, ~part.is_equation, _BATCH)],
        )
    solver = Solver(LinearProgram(cost, lower, upper, *rows), presolve=False, scale=False, devex=True)
    return solve_lazily(solver, lazy).status == "optimal"


def _descends(offer: Factored, low: Floats, high: Floats) -> bool:
    """Whether gradient steps find a point. Columns are the steps, the levels, and then the coordinates."""
    parts, none = offer.parts, np.empty(0)
    steps = sum(part.sizes.size for part in parts)
    links = offer.couplings or Couplings(sparse.csr_array((0, steps)), none, none, none, none, none)
    least = [np.zeros(steps), links.least, *(np.maximum(part.least, low) for part in parts)]
    most = [*(part.sizes for part in parts), links.most, *(np.minimum(part.most, high) for part in parts)]
    lower, upper = ([getattr(each, key) for each in (links, *parts)] for key in ("lower", "upper"))
    limits = (np.concatenate([table.ravel() for table in each]) for each in (least, most, lower, upper))
    return find_point(_operator(parts, links), *limits) is not None


def _operator(parts: tuple[Factors, ...], links: Couplings) -> Operator:
    """A part's periods share its matrix, which written out for each would take too much room."""
    shapes = [(len(part.periods), *part.matrix.shape) for part in parts]
    starts = np.cumsum([0, *(count * width for count, _, width in shapes)])
    firsts = np.cumsum([len(links.lower), *(count * rows for count, rows, _ in shapes)])
    # By column: the input that it adds to. Levels add to one more, which no row holds.
    steps, coordinates = [], []
    for part, start, (count, _, width) in zip(parts, starts, shapes, strict=False):
        at = start + width * np.arange(count)[:, None]
        steps.append((at + part.site).ravel())
        coordinates.append((at + np.arange(part.site_count, width)).ravel())
    into = [*steps, np.full(len(links.least), starts[-1]), *coordinates]
    target, linked = np.concatenate(into), links.matrix.shape[1]
    matrices = [m.toarray() if 4 * m.nnz > np.prod(m.shape) else m for m in (part.matrix for part in parts)]

    def times(between: sparse.csr_array, own: list[Floats | sparse.csr_array], values: Floats) -> Floats:
        sums = np.split(np.bincount(target, values, starts[-1] + 1), starts[1:])
        rows = (each.reshape(shape[::2]) @ m.T for each, shape, m in zip(sums, shapes, own, strict=False))
        return np.concatenate([between @ values[:linked], *(each.ravel() for each in rows)])

    def transposed_times(values: Floats) -> Floats:
        between, *own = np.split(values, firsts[:-1])
        sums = (each.reshape(shape[:2]) @ m for each, shape, m in zip(own, shapes, matrices, strict=True))
        found: Floats = np.concatenate([*(each.ravel() for each in sums), [0.0]])[target]
        found[:linked] += between @ links.matrix
        return found

    squares = partial(times, links.matrix**2, [each**2 for each in matrices])
    return Operator(partial(times, links.matrix, matrices), transposed_times, squares)
