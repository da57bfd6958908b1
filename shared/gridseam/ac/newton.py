"""A nonlinear program's equations, and the sparse linear system of a Newton step on them."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridseam.ac.terms import Bowl, SquareTerms, Terms
from gridseam.core.arrays import Bools, Floats
from gridseam.core.libraries import require

# On the diagonal, these let the matrix be factored in any order. The first only damps a step.
_DAMPING, _SOFTNESS = 1e-5, 1e-11
_REFINEMENTS = 3
_GOOD = 1e-4  # what is left of the right-hand side


class Equations:
    """`matrix @ x - terms(x)`. With J its slopes and H its weighted curvature, a Newton step solves

        [ H + D   J.T ] [ dx ]
        [   J      0  ] [ dy ]

    The pattern is ordered once, for every step and every goal.
    """

    def __init__(self, matrix: sparse.csr_array, squares: SquareTerms, others: Sequence[Terms]) -> None:
        self.matrix, self.terms = matrix, (squares, *others)
        self.curved = [each for each in self.terms if isinstance(each, SquareTerms | Bowl)]
        pairs = np.hstack([each.pairs for each in self.curved])
        self._transposed, entries = sparse.csr_array(matrix.T), matrix.tocoo()
        self._count, self._size = matrix.shape[1], sum(matrix.shape)
        self._rows = np.concatenate([np.tile(each.rows, len(each.columns)) for each in self.terms])
        self.columns = np.concatenate([each.columns.ravel() for each in self.terms])
        diagonal = np.arange(self._size)
        above = np.r_[diagonal, pairs.min(axis=0), self.columns, entries.col]
        right = np.r_[diagonal, pairs.max(axis=0), self._count + np.r_[self._rows, entries.row]]
        keys, places = np.unique(right * self._size + above, return_inverse=True)
        self._at, varying = np.divmod(keys, self._size), len(places) - entries.nnz
        self._places, self._constant = (
            places[:varying],
            np.bincount(places[varying:], entries.data, len(keys)),
        )
        starts = np.searchsorted(self._at[0], np.arange(self._size + 1))
        self._upper = sparse.csc_matrix((np.ones(len(keys)), self._at[1], starts), shape=(self._size,) * 2)
        self._lower = self._upper.T  # it shares the entries
        self._upper.data[:] = self._at[0] == self._at[1]
        self._symmetric = require("qdldl").Solver(self._upper, upper=True)

    def restrict(self, free: Bools) -> None:
        """Only these columns move."""
        moves = np.r_[free, np.ones(self._size - self._count, dtype=bool)]
        self._kept = (moves[self._at[0]] & moves[self._at[1]] | (self._at[0] == self._at[1])).astype(float)

    def at(self, values: Floats, duals: Floats) -> tuple[Floats, Floats]:
        """Each row's value, and J.T @ duals. The next factors are of this point."""
        activity, slopes = self.matrix @ values, []
        for terms in self.terms:
            value, slope = terms.at(values)
            activity[terms.rows] -= value
            slopes.append(-slope.ravel())
        flat = np.concatenate(slopes)
        # A square that pays would make the step's model concave: it is taken as flat.
        curvature = [each.curvature(values, np.maximum(-duals[each.rows], 0.0)) for each in self.curved]
        self._softness = _SOFTNESS / max(1.0, np.abs(duals).max() / 10)
        self._entries = np.concatenate([*curvature, flat])
        pull = np.bincount(self.columns, flat * duals[self._rows], self._count)
        return activity, self._transposed @ duals + pull

    def factor(self, diagonal: Floats) -> None:
        padded = np.concatenate([diagonal + _DAMPING, np.full(self._size - self._count, -self._softness)])
        entries = np.bincount(self._places, np.concatenate([padded, self._entries]), len(self._constant))
        self._upper.data[:] = (entries + self._constant) * self._kept
        self._diagonal = self._upper.data[self._places[: self._size]]
        self._symmetric.update(self._upper, upper=True)
        self._factors = self._symmetric

    def solve(self, sides: Floats) -> Floats:
        """Factors without pivoting are quick but can be poor. Then they are made again, with it."""
        found, size = np.asarray(self._factors.solve(sides)), np.abs(sides).max()
        if self._factors is not self._symmetric:
            return found
        for _ in range(_REFINEMENTS):
            left = sides - self._upper @ found - self._lower @ found + self._diagonal * found
            if (error := np.abs(left).max()) <= _GOOD * size:
                return found
            if not error < size:
                break
            found = found + self._factors.solve(left)
        try:
            self._factors = splu(sparse.csc_array(self._upper + sparse.tril(self._lower, -1)))
        except RuntimeError as singular:
            raise FloatingPointError from singular
        return self.solve(sides)
