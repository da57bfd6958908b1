"""What a reader of uploads learns of single cars, heat pumps, batteries and PV units.

A device shows itself by its curve: how far it can move in each period. The reader guesses curves from the
offer alone, and they are then held against the true ones.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gridseam.core.arrays import Floats, Ints
from gridseam.grids.series import by_period
from gridseam.models.horizon import Horizon
from gridseam.offers.form import Shown
from gridseam.offers.offer import AnyOffer
from gridseam.projection.factors import Couplings, Factors

_SAME_MW = 2e-7
_MANY_LEVELS = 8  # a row with more is a mean of schedules


class DeviceCount(NamedTuple):
    read: int
    by_chance: int  # of the same devices at other times of day: what a guess from the population gets
    in_all: int


def read_curves(offer: AnyOffer, periods: int, guesses: int, earlier: AnyOffer | None = None) -> Floats:
    """[curve, period]. Of the differences between schedules, the reader keeps so many of the smallest."""
    curves, schedules = _shown(offer, periods)
    found = [curves]
    for table in schedules:
        first, second = np.triu_indices(len(table), 1)
        differences = np.abs(table[first] - table[second])
        differences = differences[differences.max(axis=1, initial=0.0) > _SAME_MW]
        found += [np.ptp(table, axis=0)[None], differences[np.argsort(differences.sum(axis=1))[:guesses]]]
    if earlier:
        before, old_schedules = _shown(earlier, periods)
        found.append(np.abs(curves.sum(axis=0) - before.sum(axis=0))[None])
        for old, new in zip(old_schedules, schedules, strict=False):
            found += [np.abs(np.ptp(new, axis=0) - np.ptp(old, axis=0))[None]]
            found += [np.abs(new[: len(old)] - old[: len(new)])]
    return np.vstack(found)


def true_curves(horizon: Horizon) -> Floats:
    """Of every car and heat pump, and each customer's unit and store, that can move at all."""
    grid, units, stores = horizon.grid, horizon.units, horizon.grid.live_stores()

    def ranges(table: str, rows: Ints, *kinds: str) -> Floats:
        widths = (
            by_period(grid, table, f"max_{kind}") - by_period(grid, table, f"min_{kind}") for kind in kinds
        )
        return np.asarray(sum(widths))[:, rows[getattr(grid, table).customer[rows]]].T

    found = [ranges("units", units, "mw"), ranges("stores", stores, "charge_mw", "discharge_mw")]
    if horizon.appliances:
        found.append(horizon.appliances.fleet.high - horizon.appliances.fleet.low)
    curves = np.vstack(found)
    moves = curves.max(axis=1, initial=0.0) > 10 * _SAME_MW
    return np.asarray(curves[np.isfinite(curves).all(axis=1) & moves])


def score_curves(truth: Floats, guesses: Floats) -> dict[str, DeviceCount]:
    """A size counts with the periods of the stay, and an arrival or a departure with the size."""
    periods, rng = truth.shape[1], np.random.default_rng(0)
    shifts = rng.integers(1, max(periods, 2), (len(truth), 1))
    decoys = np.take_along_axis(truth, (np.arange(periods) + shifts) % periods, axis=1)
    own, other, guessed = map(_facts, (truth, decoys, guesses))
    return {
        fact: DeviceCount(_matched(own[fact], marks), _matched(other[fact], marks), len(truth))
        for fact, marks in guessed.items()
    }


def _facts(curves: Floats) -> dict[str, Floats]:
    moves, rows = curves > _SAME_MW, np.arange(len(curves))
    first, last = moves.argmax(axis=1), curves.shape[1] - 1 - moves[:, ::-1].argmax(axis=1)
    size = curves.max(axis=1)
    return {
        "curves": curves,
        "sizes": np.column_stack([size, first, last]),
        "arrivals": np.column_stack([size, first, curves[rows, first]]),
        "departures": np.column_stack([size, last, curves[rows, last]]),
    }


def _matched(truth: Floats, guesses: Floats) -> int:
    if not len(guesses := guesses[np.isfinite(guesses).all(axis=1)]):
        return 0
    return int(np.sum(KDTree(guesses).query(truth, p=np.inf, distance_upper_bound=_SAME_MW)[0] < np.inf))


def _shown(offer: AnyOffer, periods: int) -> tuple[Floats, list[Floats]]:
    """The curves that it lists, and its sets of schedules as [schedule, period]."""
    shown = [offer.shown(period) for period in range(periods)]
    if parts := [each.factors for each in shown if each.factors]:
        return _from_factors(parts, shown[0].couplings)
    return _from_vertices(shown)


def _from_vertices(shown: Sequence[Shown]) -> tuple[Floats, list[Floats]]:
    """Each coordinate's range, and the widths of the pieces of the cost curve in their order."""
    sets = [each.sets[0][1].vertices[:, :-1] for each in shown]
    widths = [np.r_[np.ptp(each, axis=0), np.diff(np.unique(each[:, :1]))[:20]] for each in sets]
    curves = np.zeros((max(map(len, widths)), len(shown)))
    for period, each in enumerate(widths):
        curves[: len(each), period] = each
    days = [each.day_vertices.sum(axis=1) for each in shown if each.day_vertices is not None]
    return curves, [np.transpose(days)] if days else []


def _from_factors(parts: Sequence[Factors], couplings: Couplings | None) -> tuple[Floats, list[Floats]]:
    """A step is one device through all periods of its part, and so are the steps that rows join."""
    kinds = list(dict.fromkeys(id(part.matrix) for part in parts))
    order = sorted(range(len(parts)), key=lambda period: kinds.index(id(parts[period].matrix)))
    sizes = np.concatenate([parts[period].sizes[0] for period in order])
    when = np.repeat(order, [len(parts[period].site) for period in order])
    width = max(len(part.site) for part in parts)
    owners = [
        np.concatenate(
            [kinds.index(id(parts[t].matrix)) * width + np.arange(len(parts[t].site)) for t in order]
        )
    ]
    schedules = []
    if couplings and couplings.matrix.shape[1] == len(sizes) + len(couplings.least):
        pattern = abs(couplings.matrix)
        blocks: Any = [[None, pattern.T], [pattern, None]]
        graph = sparse.block_array(blocks)
        owners.append(connected_components(graph, directed=False)[1][: len(sizes)])
        schedules = _schedules(couplings, when, len(parts))
    tables = [
        sparse.csr_array((sizes, (owner, when)), (owner.max(initial=0) + 1, len(parts))) for owner in owners
    ]
    curves = sparse.csr_array(sparse.vstack(tables))
    curves.eliminate_zeros()
    return curves[np.diff(curves.indptr) >= min(2, len(parts))].toarray(), schedules


def _schedules(couplings: Couplings, when: Ints, periods: int) -> list[Floats]:
    """The pool's total, which is the largest of its effects on the equations of a period."""
    steps, levels = (
        sparse.csr_array(couplings.matrix[:, part]) for part in (slice(len(when)), slice(len(when), None))
    )
    is_mean = (np.diff(levels.indptr) > _MANY_LEVELS) & (np.diff(steps.indptr) == 1)
    rows, table = (
        np.flatnonzero(is_mean & (couplings.lower == couplings.upper)),
        np.zeros((periods, levels.shape[1])),
    )
    for period, values in zip(when[steps.indices[steps.indptr[rows]]], levels[rows].toarray(), strict=True):
        table[period] = max(table[period], values, key=np.ptp)
    return [table.T[table.any(axis=0)]] if len(rows) else []
