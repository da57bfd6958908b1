"""Takes out of a draft all that its set does not need: twins, scales, order and the last digits.

What is left depends on values alone, so it shows no position in the model's tables.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.projection.draft import DraftFactors, Steps, summed_by
from gridseam.projection.screening import SLACK

# Two entries are the same if they differ by rounding, and that moves a row by no more than `_UNFELT`.
_SAME, _UNFELT = 1e-10, 1e-7
# An entry is rounded so far that, over its column's whole range, it moves its row by this at most.
_ROUNDED = 1e-9


def canonical(draft: DraftFactors, units: Floats) -> DraftFactors:
    """`units` turns each coordinate into something like MW. The draft's rows are overwritten."""
    draft = _scale_rows(draft, units)
    draft = _merge_steps(_merge_sites(draft))
    classes = _site_classes(draft)
    return _round(_order(_merge_rows(draft, classes), classes))


@lru_cache(maxsize=64)
def uneven(count: int) -> Floats:
    """Weights from 1 to 2 with no pattern, so that different vectors get different weighted sums."""
    weights = 1.5 + 0.5 * np.cos(np.arange(count) ** 1.5 + 1.0)
    weights.flags.writeable = False
    return weights


def _scale_rows(draft: DraftFactors, units: Floats) -> DraftFactors:
    rows, count = draft.rows, draft.site_count
    on_sites, on_coordinates = rows[:, :count], np.abs(rows[:, count:]) / units
    largest = np.maximum(on_sites.max(axis=1, initial=0.0), -on_sites.min(axis=1, initial=0.0))
    largest = np.maximum(largest, on_coordinates.max(axis=1, initial=0.0))
    largest[largest == 0] = 1.0
    rows /= largest[:, None]
    return replace(draft, lower=draft.lower / largest, upper=draft.upper / largest)


def _twins(vectors: Floats, ranges: Floats) -> Ints:
    """For each vector, the number of one that stands for all its equals. `ranges` broadcasts against them."""
    keys = vectors @ uneven(vectors.shape[1])
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    close = np.flatnonzero(keys[1:] - keys[:-1] <= 1e-8 * (1 + np.abs(keys[1:])))
    if not len(close):
        return np.arange(len(keys))
    first, second = order[close], order[close + 1]
    spans = ranges if ranges.ndim == 1 else np.maximum(ranges[first], ranges[second])
    ones, differences = vectors[first], vectors[second]
    differences -= ones
    scales = np.minimum(np.abs(ones, out=ones).max(axis=1, keepdims=True, initial=0.0), 1.0)
    allowed = np.minimum(_SAME, _UNFELT / spans.clip(1e-9, 1e7)) * scales
    starts = np.ones(len(keys), bool)
    starts[close + 1] = ~(np.abs(differences, out=differences) <= allowed).all(axis=1)
    leaders = np.empty(len(keys), np.int64)
    leaders[order] = order[starts][np.cumsum(starts) - 1]
    return leaders


def _merge_sites(draft: DraftFactors) -> DraftFactors:
    count = draft.site_count
    effects = np.vstack([draft.rows, draft.readings]) if len(draft.readings) else draft.rows
    leaders = _twins(effects[:, :count].T, draft.steps.ranges(count)[:, None])
    used = np.zeros(count, bool)
    used[leaders[draft.steps.site]] = True
    return draft if used.all() else draft.with_sites(np.flatnonzero(used), (np.cumsum(used) - 1)[leaders])


def _keys(steps: Steps) -> tuple[Floats, Floats]:
    """One number for each step's prices, and one for its sizes."""
    weights = uneven(len(steps.sizes))[:, None]
    return (weights * steps.prices).sum(axis=0), (weights * steps.sizes.clip(max=1e30)).sum(axis=0)


def _merge_steps(draft: DraftFactors) -> DraftFactors:
    """Sort each site's steps by price, and join the unlinked ones of equal price."""
    prices, sizes = _keys(draft.steps)
    steps = draft.steps.take(np.lexsort((sizes, draft.steps.signature, prices, draft.steps.site)))
    starts = np.ones(len(steps.site), bool)
    starts[1:] = (np.diff(steps.site) != 0) | np.diff(steps.prices).any(axis=0)
    starts[1:] |= steps.linked[1:] | steps.linked[:-1]
    joined = summed_by(np.cumsum(starts) - 1, steps.sizes, int(starts.sum()))
    return replace(draft, steps=replace(steps.take(starts), sizes=joined))


def _site_classes(draft: DraftFactors) -> Ints:
    """Sites in the order of their cheapest steps. Those whose steps are the same share a class."""
    steps, count = draft.steps, draft.site_count
    prices, sizes = _keys(steps)
    cheapest = prices[np.searchsorted(steps.site, np.arange(count))]
    rest = np.bincount(steps.site, np.cos(prices) + np.log1p(sizes) + np.cos(steps.signature), count)
    return np.unique(cheapest + 1j * rest.round(9), return_inverse=True)[1]


def _row_keys(draft: DraftFactors, classes: Ints) -> Floats:
    weights = uneven(draft.rows.shape[1])
    return np.asarray(
        draft.rows @ np.concatenate([weights[len(draft.reach) + classes], weights[: len(draft.reach)]])
    )


def _merge_rows(draft: DraftFactors, classes: Ints) -> DraftFactors:
    """Turn each row the way that makes its key positive. Of rows that are alike, the tightest limits stay."""
    keys = _row_keys(draft, classes)
    room = draft.lower.clip(min=-1e30).sum(axis=0) + draft.upper.clip(max=1e30).sum(axis=0)
    turned = np.where(np.abs(keys) > _SAME, keys < 0, room < 0)
    rows = np.multiply(draft.rows, np.where(turned, -1.0, 1.0)[:, None], out=draft.rows)
    lower, upper = np.where(turned, -draft.upper, draft.lower), np.where(turned, -draft.lower, draft.upper)
    leaders = _twins(rows, draft.ranges)
    led = np.flatnonzero(leaders != np.arange(len(leaders)))
    np.maximum.at(lower.T, leaders[led], lower.T[led])
    np.minimum.at(upper.T, leaders[led], upper.T[led])
    touching = (lower > upper) & (lower <= upper + 10 * SLACK)
    lower[touching] = upper[touching]
    return replace(draft, lower=lower, upper=upper).with_rows(leaders == np.arange(len(leaders)))


def _order(draft: DraftFactors, classes: Ints) -> DraftFactors:
    """Sites by their steps, then by the rows that they stand in. Rows by their entries in that order."""
    count = draft.site_count
    limits = (np.arcsinh(draft.lower.clip(min=-1e9)) + 2 * np.arcsinh(draft.upper.clip(max=1e9))).mean(axis=0)
    effects = (2 + np.cos(_row_keys(draft, classes) + limits)) @ draft.rows[:, :count]
    effects += uneven(len(draft.readings)) @ draft.readings[:, :count]
    sites = np.lexsort((effects, classes))
    draft = draft.with_sites(sites, np.argsort(sites))
    is_range = (draft.lower != draft.upper).any(axis=0)
    draft = draft.with_rows(np.lexsort((_row_keys(draft, np.arange(count)), is_range)))
    return replace(draft, steps=draft.steps.take(np.argsort(draft.steps.site, kind="stable")))


def _round(draft: DraftFactors) -> DraftFactors:
    """Zeros in place of the last bits make an upload smaller. A solver's tolerance is ten times this."""
    ranges = draft.ranges
    grain = np.exp2(np.floor(np.log2(2 * _ROUNDED / ranges.clip(1e-3, 1e30))))
    for table in (draft.rows, draft.readings):
        np.rint(np.multiply(table, 1 / grain, out=table), out=table)
        table *= grain
    return draft
