"""Whether a factored offer can deliver anything at all."""

from dataclasses import replace

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.network import Boundary
from gridseam.lp import Builder, LinearProgram, Solver, solve_lazily
from gridseam.offers.factored.embed import EmbeddedFactors, Factored, Waiting, is_boxed
from gridseam.projection.draft import summed_by
from gridseam.projection.factors import Factors

# Up to this many entries, all rows at once are quicker than some at a time.
_FEW_ENTRIES = 10_000
_BATCH = 30


def has_optimum(offer: Factored, boundary: Boundary) -> bool:
    """Whether its set holds a point that the ties can carry, and its cost has a floor."""
    reach = dict(zip(boundary.buses, boundary.export_limits_mw(), strict=True))
    axes = offer.axes_with(offer.reserves)
    limits = [reach[axis.bus or 0] if axis.kind == "export" else (-np.inf, np.inf) for axis in axes]
    low, high = np.array(limits).reshape(-1, 2).T
    boxed = is_boxed(offer)
    if boxed and boundary.periods == 1 and not offer.couplings and not offer.reserves:
        return _has_point(offer.parts[0], low, high)
    builder = Builder()
    embedded = EmbeddedFactors(builder, offer)
    program, columns = builder.build(), np.array([period.columns for period in embedded.periods])
    program.lower[columns] = np.maximum(program.lower[columns], low)
    program.upper[columns] = np.minimum(program.upper[columns], high)
    if boxed:
        program = replace(program, cost=np.zeros(len(program.cost)))
    return solve_lazily(Solver(program, presolve=False), embedded.lazy).status == "optimal"


def _has_point(part: Factors, low: Floats, high: Floats) -> bool:
    """In one period the steps count only by their sites' sums."""
    sums = summed_by(part.site, part.sizes, part.site_count)[0]
    lower = np.concatenate([0 * sums, np.maximum(part.least[0], low)])
    upper = np.concatenate([sums, np.minimum(part.most[0], high)])
    rows, lazy = (part.matrix, part.lower[0], part.upper[0]), []
    if part.matrix.nnz > _FEW_ENTRIES:
        tables = part.matrix, part.lower, part.upper, np.arange(len(lower))[None]
        rows, lazy = (
            Waiting(*tables, part.is_equation, 0).remaining(),
            [Waiting(*tables, ~part.is_equation, _BATCH)],
        )
    solver = Solver(LinearProgram(np.zeros(len(lower)), lower, upper, *rows), presolve=False)
    return solve_lazily(solver, lazy).status == "optimal"
