"""Guesses at the outside world: the prices and the exchanges that a model is likely to meet.

Neighbours pay about one energy price for power at any bus. A congested line elsewhere tilts those
prices smoothly, and puts a matching price on the angles, so that wheeling alone earns nothing.
Directions drawn without that match only push against limits that seldom bind.
"""

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.lp import LinearProgram
from gridseam.projection.condense import Condensed
from gridseam.projection.frame import Frame

_OCTAVES = 20
_RUNGS_PER_OCTAVE = 16


class Prior:
    """Prices are rows over the coordinates. The same seed gives the same draws."""

    def __init__(
        self, program: LinearProgram, coordinates: Ints, form: Condensed | None, frame: Frame, seed: int
    ) -> None:
        self.random = np.random.default_rng(seed)
        self._frame = frame
        # Powers are the coordinates with limits of their own, those of the ties. The others follow.
        limited = np.isfinite(program.upper - program.lower)[coordinates]
        self.powers = np.flatnonzero(limited | ~limited.any())
        self._others = np.flatnonzero(~limited & limited.any())
        self._follow = self._sensitivities(form)

        widths = (program.upper - program.lower).clip(max=frame.scale[self.powers].sum())
        priced = (program.cost != 0) & (widths > 0)
        self.levels, level = np.unique(np.append(program.cost[priced], 0.0), return_inverse=True)
        """The model's own marginal costs."""
        sizes = np.bincount(level[:-1], widths[priced], len(self.levels))
        shares = 1 / len(sizes) + sizes / (sizes.sum() or 1.0)
        self._shares = shares / shares.sum()
        self._slope = float(frame.scale[-1] / frame.scale[self.powers].max())
        self.typical = float(np.median(np.abs(program.cost[priced]))) if priced.any() else self._slope

    def sizes(self, count: int, least: float, most: float) -> Floats:
        """A column of log-uniform numbers."""
        return np.exp(self.random.uniform(np.log(least), np.log(most), (count, 1)))

    def flat(self, levels: Floats) -> Floats:
        """One price for all power, and none for the rest."""
        prices = np.zeros((len(levels), len(self.powers) + len(self._others)))
        prices[:, self.powers] = levels.reshape(-1, 1)
        return prices

    def ladder(self, most: int) -> Floats:
        """Public prices over the range of the model's own: 0, and some rungs in each octave."""
        sizes = np.abs(self.levels[self.levels != 0])
        if not len(sizes):
            return np.zeros(1)
        top = np.ceil(np.log2(sizes.max()))
        bottom = max(np.floor(np.log2(sizes.min())), top - _OCTAVES)
        signs = np.unique(np.sign(self.levels[self.levels != 0]))
        rungs = max(1, min(_RUNGS_PER_OCTAVE, most // int(len(signs) * (top - bottom + 1))))
        powers = 2 ** (np.arange(bottom * rungs, top * rungs + 1) / rungs + 0.5 / rungs)
        return np.sort(np.append(np.outer(signs, powers), 0.0))

    def energy_prices(self, count: int) -> Floats:
        """A column. Most lie near an own marginal cost, where the response changes."""
        levels = self.random.choice(self.levels, (count, 1), p=self._shares)
        levels += self.typical * self.random.normal(size=(count, 1)) * self.sizes(count, 1e-3, 0.3)
        kind = self.random.random((count, 1))
        levels = np.where(kind < 0.08, levels * self.sizes(count, 0.3, 6.0), levels)
        return np.where(kind > 0.96, self._slope * self.random.normal(0.5, 1.0, (count, 1)), levels)

    def magnitudes(self, prices: Floats) -> Floats:
        """A column: what counts as a large change of each row."""
        means: Floats = prices[:, self.powers].mean(axis=1, keepdims=True)
        return np.abs(means).clip(min=0.3 * self.typical)

    def tilts(self, sizes: Floats) -> Floats:
        """Changes of price from congestion elsewhere, with a spread of about `sizes` between buses."""
        count, others = len(sizes), len(self._others)
        tilts = self.flat(np.zeros(count))
        if not others:
            return tilts + sizes * self.random.normal(size=tilts.shape) * (
                self.random.random(tilts.shape) < 0.4
            )
        pushes = self.random.normal(size=(count, others))
        pushes *= self.random.random(pushes.shape) < self.random.uniform(0.1, 1.0, (count, 1))
        pushes -= pushes.sum(axis=1, keepdims=True) / (others + 1) * (self.random.random((count, 1)) < 0.8)
        if self._follow is None:
            scale = self._frame.scale
            tilts[:, self._others] = sizes * pushes * np.median(scale[self.powers]) / scale[self._others]
            return tilts + self.noise(sizes)
        matching = -pushes @ self._follow
        matching -= matching.mean(axis=1, keepdims=True)
        spread = matching.std(axis=1, keepdims=True)
        factor = np.divide(
            sizes, spread, out=np.zeros_like(spread), where=spread > 1e-9 * np.abs(self._follow).max()
        )
        tilts[:, self._others], tilts[:, self.powers] = pushes * factor, matching * factor
        return tilts

    def noise(self, sizes: Floats) -> Floats:
        """Unrelated changes of the prices of power. A tiny one picks a corner of the face it meets."""
        noise = self.flat(np.zeros(len(sizes)))
        noise[:, self.powers] = sizes * self.random.normal(size=(len(sizes), len(self.powers)))
        return noise

    def anywhere(self, count: int) -> Floats:
        """Prices with no structure, for breadth."""
        scale = self._frame.scale
        normals = self.random.normal(size=(count, len(scale) - 1))
        return np.asarray(normals * self.sizes(count, 0.03, 30.0) * scale[-1] / scale[:-1])

    def with_less_wheeling(self, points: Floats) -> Floats:
        """Best responses wheel all they can. These have the same total, and some share of the wheeling."""
        targets = points[:, :-1].copy()
        powers = targets[:, self.powers]
        reach = self._frame.scale[self.powers]
        even = powers.sum(axis=1, keepdims=True) * reach / reach.sum()
        targets[:, self.powers] = even + (powers - even) * self.random.random((len(points), 1))
        return targets

    def _sensitivities(self, form: Condensed | None) -> Floats | None:
        """How each of the other coordinates follows each power, if the condensed form tells."""
        if form is None or (form.own_column[self.powers] < 0).any() or not len(self._others):
            return None
        rows = form.matrix[-len(form.own_column) :] * form.unit[:-1, None]
        columns = form.own_column[self.powers]
        follow: Floats = rows[self._others][:, columns] / rows[self.powers, columns]
        return follow if follow.any() else None
