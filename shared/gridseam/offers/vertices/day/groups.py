"""Finds the quantities that move alike over likely days, so that one coordinate can stand for each group."""

import numpy as np

from gridseam.core.arrays import Floats, Ints


def grouped(levels: Floats, widths: Floats, most: int) -> list[Ints]:
    """Merge items until no period has more than `most` groups.

    `levels` is [item, day, period]. `widths` is [item, period]: how much an item weighs,
    and 0 where the item takes no part. This is Ward's method, a batch of pairs at a time.
    """
    members = [np.array([item]) for item in range(len(levels))]
    levels, widths = levels.copy(), widths.copy()
    while True:
        crowded = (widths > 0).sum(axis=0) > most
        if not crowded.any():
            return members
        losses = _losses(levels, widths)
        present = (widths[:, crowded] > 0).astype(np.float32)
        relief = present @ present.T
        np.fill_diagonal(relief, 0.0)
        losses = np.where(relief > 0, losses / relief.clip(min=1), np.inf)
        partner = losses.argmin(axis=1)
        best = losses[np.arange(len(partner)), partner]
        excess = int((widths > 0).sum(axis=0).max()) - most
        order = np.argsort(best, kind="stable")[: 1 + excess // 2]
        used, alive = np.zeros(len(members), dtype=bool), np.ones(len(members), dtype=bool)
        for a, b in zip(order.tolist(), partner[order].tolist(), strict=True):
            if not (used[a] or used[b]) and np.isfinite(best[a]):
                used[a] = used[b] = True
                alive[b] = False
                total = widths[a] + widths[b]
                levels[a] = (widths[a] * levels[a] + widths[b] * levels[b]) / np.where(total > 0, total, 1.0)
                widths[a], members[a] = total, np.concatenate([members[a], members[b]])
        levels, widths = levels[alive], widths[alive]
        members = [each for each, kept in zip(members, alive, strict=True) if kept]


def _losses(levels: Floats, widths: Floats) -> Floats:
    """For each pair, about the sum of w1 * w2 / (w1 + w2) * (level1 - level2)^2."""
    roots = np.sqrt(widths)
    flat = (levels * roots[:, None]).reshape(len(levels), -1)
    squares = (roots * (levels**2).sum(axis=1)) @ roots.T
    typical = widths.sum(axis=1) / (widths > 0).sum(axis=1).clip(min=1)
    blend = np.sqrt(np.outer(typical, typical)) / np.add.outer(typical, typical)
    return np.asarray(blend * (squares + squares.T - 2 * flat @ flat.T).clip(min=0))
