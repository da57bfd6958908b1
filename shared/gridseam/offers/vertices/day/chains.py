"""The ramps or the stores that a model declares, side by side in tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.lp import LinearProgram
from gridseam.models.links import Chain, Links
from gridseam.offers.vertices.sets import Link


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
        rising, falling = self.forms.maximum(0), self.forms.minimum(0)
        rising.eliminate_zeros()
        falling.eliminate_zeros()
        least = rising @ program.lower + falling @ program.upper
        most = rising @ program.upper + falling @ program.lower
        return least.reshape(self.lower.shape), most.reshape(self.lower.shape)


def declared_by(links: Sequence[Link], columns: Sequence[Ints], rows: Ints) -> Links:
    """An offer's ramps and stores, for the tier that holds it. `columns` has each period's coordinates.

    An offer lists each in the order of the periods: a store as running links, a ramp as differences.
    """

    def chain(run: slice, positions: list[int], blank: int) -> Chain:
        at = np.array([[own[position]] for own, position in zip(columns, positions, strict=True)])
        limits = np.array([(-np.inf, np.inf)] * blank + [(link.lower, link.upper) for link in links[run]])
        return Chain(at, np.ones(at.shape), limits[:, 0], limits[:, 1], np.append([-1] * blank, rows[run]))

    ramps, stores, count = [], [], len(columns)
    for first in (i for i, link in enumerate(links) if link.terms and link.terms[-1][0] == 0):
        run = slice(first, first + count)
        shapes = [(link.terms, link.running) for link in links[run]]
        at = [terms[0][1] for terms, _ in shapes if terms]
        continued = [link.running for link in links[first : first + count + 1]]
        is_store = shapes == [(((t, i, 1.0),), t > 0) for t, i in enumerate(at)]
        if is_store and len(at) == count and not any(continued[count:]):
            stores.append(chain(run, at, 0))
        at = [links[first].terms[-1][1], *at[: count - 1]]
        steps = [(((t, at[t], 1.0), (t - 1, at[t - 1], -1.0)), False) for t in range(1, len(at))]
        if len(at) == count > 1 and shapes[: count - 1] == steps and not any(continued[:count]):
            ramps.append(chain(slice(first, first + count - 1), at, 1))
    return Links(ramps, stores)
