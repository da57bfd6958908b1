"""The ramps or the stores that a model declares, side by side in tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.lp import LinearProgram
from gridseam.models.links import Chain


@dataclass(frozen=True, eq=False)
class Chains:
    """Quantities with one value in each period. Limits are [chain, period].

    A ramp's limits are on the change into that period, and a store's on the sum up to it.
    """

    forms: sparse.csr_array  # row `chain * periods + period` gives the quantity from the program's columns
    lower: Floats
    upper: Floats
    rows: Ints  # [chain, period]: the program's row that holds the limit; -1 for a ramp into the first

    @classmethod
    def of(cls, chains: Sequence[Chain], periods: int, column_count: int) -> "Chains":
        terms = np.repeat(np.array([chain.columns.shape[1] for chain in chains], np.int64), periods)
        columns = np.concatenate([terms[:0], *(chain.columns.ravel() for chain in chains)])
        weights = np.concatenate([np.empty(0), *(chain.weights.ravel() for chain in chains)])
        forms = sparse.csr_array((weights, columns, np.append(0, terms.cumsum())), (len(terms), column_count))
        lower, upper, rows = np.reshape(
            [(c.lower, c.upper, c.rows) for c in chains], (-1, 3, periods)
        ).swapaxes(0, 1)
        return cls(forms, lower, upper, rows.astype(np.int64))

    def __len__(self) -> int:
        return len(self.lower)

    def values(self, solutions: Floats) -> Floats:
        """From [solution, column] to [solution, chain, period]."""
        return np.asarray(self.forms @ solutions.T).T.reshape(len(solutions), *self.lower.shape)

    def ranges(self, program: LinearProgram) -> tuple[Floats, Floats]:
        """What the columns' own limits allow."""
        # In SciPy 1.15 these share the indices of `forms`, which dropping their zeros would rewrite.
        rising, falling = self.forms.copy().maximum(0), self.forms.copy().minimum(0)
        rising.eliminate_zeros()
        falling.eliminate_zeros()
        least = rising @ program.lower + falling @ program.upper
        most = rising @ program.upper + falling @ program.lower
        return least.reshape(self.lower.shape), most.reshape(self.lower.shape)
