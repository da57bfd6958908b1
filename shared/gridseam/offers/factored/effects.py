"""What a factored offer shows of a pool: not its draw at each bus, but its effect on each limit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.errors import Fault, InputError
from gridseam.lp.square import compressed
from gridseam.offers.factored.offer import FactoredOffer
from gridseam.projection.factors import Factors

# Without its last bits, a number is shorter to send, and no noise is left to stall a solver.
_GRAIN_MW = 2.0**-28
_SLIGHT = 0.01  # of the pool's largest effect: a limit makes room for so little, and shows nothing of it


class _EffectRows(NamedTuple):
    on_steps: Any  # sparse
    on_weights: Floats
    limits: Floats  # [lower or upper, row]


def by_effects(offer: FactoredOffer, schedules: int) -> FactoredOffer:
    """Steps that are a mean of so many schedules give way to their effects on the rows."""
    if (couplings := offer.couplings) is None or schedules < 2:
        return offer
    count = sum(part.sizes.size for part in offer.parts)
    matrix, lower, upper = couplings.matrix, couplings.lower, couplings.upper
    sums = np.flatnonzero((np.diff(matrix.indptr) == schedules) & (lower == 1) & (upper == 1))
    total = next(
        row for row in sums if (matrix[[row]].data == 1).all() and matrix[[row]].indices.min() >= count
    )
    weights = matrix[[total]].indices.astype(np.int64)
    steps, values, defining = _means(matrix, lower, upper, count, weights)
    kept = np.flatnonzero(~defining)
    if matrix[np.setdiff1d(kept, total)][:, np.r_[steps, weights]].nnz:
        cause = "another rule of the model holds the pool's draw at single buses, so factors would show it"
        raise InputError(Fault(cause, 'set form = "vertices"'))

    prices, parts, places, added, first = couplings.prices.copy(), list[Factors](), [], [], 0
    for part in offer.parts:
        mine = (first <= steps) & (steps < first + part.sizes.size)
        period, step = np.divmod(steps[mine] - first, len(part.site))
        prices[weights - count] += part.prices[period, step] @ values[mine]
        new, stays, rows = _with_effects(part, period, step, values[mine])
        periods, start = np.arange(len(part.periods))[:, None], sum(each.sizes.size for each in parts)
        moved = (
            first + len(part.site) * periods + stays,
            start + len(new.site) * periods + np.arange(len(stays)),
        )
        places.append(np.reshape(moved, (2, -1)))
        added.append(rows)
        parts.append(new)
        first += part.sizes.size

    width, levels = sum(part.sizes.size for part in parts), np.arange(len(prices))
    old, new_place = np.hstack([*places, [count + levels, width + levels]])
    moves = sparse.csr_array((np.ones(len(old)), (old, new_place)), (matrix.shape[1], width + len(levels)))
    on_steps = sparse.block_diag([rows.on_steps for rows in added])
    on_weights = compressed(np.vstack([rows.on_weights for rows in added])) @ moves[weights][:, width:]
    matrix = sparse.csr_array(sparse.vstack([matrix[kept] @ moves, sparse.hstack([on_steps, on_weights])]))
    matrix.sort_indices()
    lower, upper = np.hstack([[lower[kept], upper[kept]], *(rows.limits for rows in added)])
    couplings = replace(couplings, matrix=matrix, lower=lower, upper=upper, prices=prices)
    return replace(offer, parts=tuple(parts), couplings=couplings)


def _means(
    matrix: sparse.csr_array, lower: Floats, upper: Floats, count: int, weights: Ints
) -> tuple[Ints, Floats, Bools]:
    """The steps that a row sets to a mean, their values as [step, schedule], and those rows.

    A step that is set to such a step, as at a second operating point, is a mean too.
    """
    known, values, defining = weights, np.eye(len(weights)), np.zeros(len(lower), dtype=bool)
    while True:
        others = np.setdiff1d(np.arange(matrix.shape[1]), known)
        given, rest = matrix[:, known], sparse.csr_array(matrix[:, others])
        rows = np.flatnonzero((lower == upper) & (np.diff(rest.indptr) == 1) & (np.diff(given.indptr) > 0))
        entries = rest.indptr[rows]
        steps, once = np.unique(others[rest.indices[entries]], return_index=True)
        once, steps = once[steps < count], steps[steps < count]
        rows, entries = rows[once], entries[once]
        if not len(rows):
            return known[len(weights) :], values[len(weights) :], defining
        found = (lower[rows, None] - given[rows] @ values) / rest.data[entries, None]
        known, values, defining[rows] = np.r_[known, steps], np.vstack([values, found]), True


def _with_effects(
    part: Factors, period: Ints, step: Ints, values: Floats
) -> tuple[Factors, Ints, _EffectRows]:
    """The new part, the old steps that it keeps, and the rows that tie it to the weights.

    A limit that the pool moves becomes a row between periods, which a coordinator adds only once it is
    broken. An equation stays, with a step for the pool's effect on it.
    """
    rows, sites, periods = part.matrix.toarray(), part.site_count, len(part.periods)
    sizes, pooled = part.sizes.copy(), np.unique(step)
    sizes[period, step] = 0.0
    stays = np.flatnonzero(sizes.any(axis=0))
    draws = np.zeros((periods, len(pooled), values.shape[1]))
    draws[period, np.searchsorted(pooled, step)] = values
    effects = rows[:, part.site[pooled]] @ draws
    least = effects.min(axis=2)
    effects = np.round((effects - least[..., None]) / _GRAIN_MW) * _GRAIN_MW
    lower, upper, spans = part.lower - least, part.upper - least, effects.max(axis=2)

    # The schedules reach less far than each bus could by itself, so more limits are out of reach.
    by_step, reach = rows[:, part.site[stays]], sizes[:, stays].clip(max=1e30)
    plain = ~rows[:, sites:].any(axis=1) & ~part.is_equation
    lower[plain & (reach @ by_step.T.clip(max=0) >= lower)] = -np.inf
    upper[plain & (reach @ by_step.T.clip(min=0) + spans <= upper)] = np.inf
    felt = (np.isfinite(lower) | np.isfinite(upper)) & (spans > 0)
    slight = felt & plain & (spans < _SLIGHT * spans.max(axis=1, keepdims=True))
    upper[slight] -= spans[slight]

    used = np.flatnonzero((felt & ~plain).any(axis=0))
    when, which = np.nonzero(felt & ~slight)
    own = np.hstack([by_step * plain[:, None], -1.0 * (np.arange(len(rows))[:, None] == used)])
    limits = np.where(plain[which], [lower[when, which], upper[when, which]], 0.0)
    on_steps = sparse.block_diag([compressed(own[which[when == t]]) for t in range(periods)])
    leaves = felt & plain & ~slight
    lower[leaves], upper[leaves] = -np.inf, np.inf

    kept_rows = (np.isfinite(lower) | np.isfinite(upper)).any(axis=0)
    kept_sites, site = np.unique(part.site[stays], return_inverse=True)
    table = np.hstack([rows[:, kept_sites], -own[:, len(stays) :], rows[:, sites:]])
    new = replace(
        part,
        site=np.r_[site, len(kept_sites) + np.arange(len(used))].astype(np.int64),
        sizes=np.hstack([sizes[:, stays], (spans * felt)[:, used]]),
        prices=np.hstack([part.prices[:, stays], np.zeros((periods, len(used)))]),
        matrix=compressed(table[kept_rows]),
        lower=lower[:, kept_rows],
        upper=upper[:, kept_rows],
        readings=sparse.csr_array((0, table.shape[1])),
    )
    return new, stays, _EffectRows(on_steps, effects[when, which], limits)
