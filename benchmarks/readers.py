"""What a reader makes of many rounds' uploads, and of the values that an iterative method exchanges."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.privacy.reader import NARROW_MW, PRICE, START, Guesses, is_flat, rounded, step_rows


def read_iterates(points: Floats, prices: Floats, is_export: Bools) -> Guesses:
    """From the boundary values of an iterative method, each with the marginal costs there.

    Where two iterates lie on one face, the change of cost between them is known, and so is its slope.
    """
    totals, moves = points[:, is_export].sum(axis=1), np.diff(points, axis=0)
    far = np.flatnonzero(np.abs(np.diff(totals)) > NARROW_MW)
    slopes = np.column_stack([(prices[far + end] * moves[far]).sum(axis=1) for end in (0, 1)])
    slopes /= np.diff(totals)[far, None]
    on_face, flat = is_flat(slopes), is_flat(prices[:, is_export])
    levels = rounded(np.concatenate([*slopes[on_face].T, prices[flat][:, is_export].mean(axis=1)]))
    seen_at = np.concatenate([totals[far[on_face]], totals[far[on_face] + 1], totals[flat]])
    spans = [(level, np.ptp(mw := seen_at[levels == level]), mw.min()) for level in np.unique(levels)]
    return Guesses(step_rows(*np.reshape(spans, (-1, 3)).T), -float(totals.min()))


def over_rounds(readings: Sequence[Guesses]) -> list[Guesses]:
    """A true price comes back when the loads drift, and a false one seldom does.

    The merit order slides with the load, which gives its change where no upload states it.
    """
    levels = [rounded(reading.steps[:, PRICE]) for reading in readings]
    counts = Counter(level for each in levels for level in set(each.tolist()))
    first, found = readings[0], []
    for reading, each in zip(readings, levels, strict=True):
        recurs = np.array([counts[level] > 1 for level in each.tolist()], dtype=bool)
        slides = _slides(first.steps, reading.steps)
        load_mw = first.load_mw + float(np.median(slides)) if len(slides) else reading.load_mw
        found.append(replace(reading, steps=reading.steps[recurs], load_mw=load_mw))
    return found


def _slides(before: Floats, after: Floats) -> Floats:
    """How far each step that both readings place has moved towards imports."""
    before, after = (steps[~np.isnan(steps[:, START])] for steps in (before, after))
    _, old, new = np.intersect1d(rounded(before[:, PRICE]), rounded(after[:, PRICE]), return_indices=True)
    return np.asarray(before[old, START] - after[new, START])
