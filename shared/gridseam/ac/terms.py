"""The nonlinear terms of the AC equations. Each is subtracted from a row of a linear program."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SquareTerms:
    """(p^2 + q^2) / u: a squared current, or with u = 1 a squared apparent power."""

    rows: Ints
    columns: Ints  # [p, q or u, term]
    results: Ints  # the column that each row sets equal to its term

    def at(self, values: Floats) -> tuple[Floats, Floats]:
        """Each term, and its slopes along `columns`."""
        p, q, u = values[self.columns]
        square = (p * p + q * q) / u
        return square, np.stack([2 * p, 2 * q, -square]) / u

    @property
    def pairs(self) -> Ints:
        """The two columns of each second derivative that is not 0: pp, qq, pu, qu and uu."""
        return self.columns[[[0, 1, 0, 1, 2], [0, 1, 2, 2, 2]]].reshape(2, -1)

    def curvature(self, values: Floats, weights: Floats) -> Floats:
        """Those derivatives, weighted."""
        p, q, u = values[self.columns]
        own, p, q = 2 * weights / u, p / u, q / u
        return np.concatenate([own, own, -own * p, -own * q, own * (p * p + q * q)])


@dataclass(frozen=True, eq=False)
class Products:
    """a * b: a squared voltage through a tap changer."""

    rows: Ints
    columns: Ints  # [a or b, term]

    def at(self, values: Floats) -> tuple[Floats, Floats]:
        a, b = values[self.columns]
        return a * b, np.stack([b, a])


@dataclass(frozen=True, eq=False)
class Angles:
    """atan2(x p - r q, u - r p - x q): the angle across a branch."""

    rows: Ints
    columns: Ints  # [p, q or u, term]
    r: Floats
    x: Floats

    def at(self, values: Floats) -> tuple[Floats, Floats]:
        p, q, u = values[self.columns]
        across, along = self.x * p - self.r * q, u - self.r * p - self.x * q
        slopes = np.stack([self.x * along + self.r * across, self.x * across - self.r * along, -across])
        return np.arctan2(across, along), slopes / (across**2 + along**2)


@dataclass(frozen=True, eq=False)
class Bowl:
    """(x - centre)' matrix (x - centre): a single term, in many columns. The matrix is symmetric."""

    rows: Ints
    columns: Ints  # [x, 1]
    results: Ints
    centre: Floats
    matrix: Floats

    def at(self, values: Floats) -> tuple[Floats, Floats]:
        away = values[self.columns] - self.centre[:, None]
        slopes = self.matrix @ away
        return (away * slopes).sum(axis=0), 2 * slopes

    @property
    def pairs(self) -> Ints:
        return np.asarray(self.columns[np.stack(self._entries), 0])

    def curvature(self, values: Floats, weights: Floats) -> Floats:
        return np.asarray(2 * weights * self.matrix[self._entries])

    @cached_property
    def _entries(self) -> tuple[Ints, ...]:
        return np.nonzero(np.triu(self.matrix))


Terms = SquareTerms | Products | Angles | Bowl


def joined(terms: Sequence[Terms]) -> tuple[SquareTerms, list[Terms]]:
    """All of each kind as one, but for bowls: the squares, and the others."""

    def of(kind: type) -> Any:
        parts = [vars(each).values() for each in terms if type(each) is kind]
        return kind(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))) if parts else None

    bowls = [each for each in terms if isinstance(each, Bowl)]
    return of(SquareTerms), [*(found for found in map(of, (Products, Angles)) if found), *bowls]
