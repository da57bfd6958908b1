"""Recognises ramps and stores among the rows between periods, whichever model wrote them."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats, Ints
from gridseam.lp import LinearProgram

# Columns with their weights.
_Form = tuple[tuple[int, float], ...]


@dataclass(frozen=True, eq=False)
class Chains:
    """Quantities with one value in each period. Limits are [chain, period].

    A ramp's limits are on the change into that period, and a store's on the sum up to it.
    """

    forms: sparse.csr_array  # row `chain * periods + period` gives the quantity from the program's columns
    lower: Floats
    upper: Floats
    rows: Ints  # [chain, period]: the program's row that holds the limit; -1 for a ramp into the first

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


class _Step(NamedTuple):
    form: _Form
    lower: float
    upper: float
    row: int


def find_chains(program: LinearProgram, period_of: Ints, links: Ints) -> tuple[Chains, Chains, Ints]:
    """The ramps, the stores, and the rest of the `links`. Each link is in exactly one of the three."""
    periods, matrix = int(period_of.max(initial=0)) + 1, program.matrix
    parts: dict[int, dict[int, _Form]] = {}
    for row in links.tolist():
        at = slice(matrix.indptr[row], matrix.indptr[row + 1])
        by_period = defaultdict(list)
        for column, weight in sorted(zip(matrix.indices[at].tolist(), matrix.data[at].tolist(), strict=True)):
            by_period[int(period_of[column])].append((column, weight))
        parts[row] = {period: tuple(terms) for period, terms in by_period.items()}
    ramps, stores = (
        _as_chains([chain for chain in found if len(chain) == periods], periods, len(period_of))
        for found in (_ramps(program, parts), _stores(program, parts))
    )
    return ramps, stores, np.setdiff1d(links, np.concatenate([ramps.rows, stores.rows]))


def _ramps(program: LinearProgram, parts: dict[int, dict[int, _Form]]) -> list[list[_Step]]:
    """Rows `lower <= q[t] - q[t - 1] <= upper`."""
    following: dict[_Form, _Step] = {}
    chains = []
    for row, part in parts.items():
        period = min(part)
        if period >= 0 and set(part) == {period, period + 1}:
            scale = part[period + 1][0][1]
            before, after = _divided(part[period], -scale), _divided(part[period + 1], scale)
            if before not in following:
                lower, upper = sorted((program.row_lower[row] / scale, program.row_upper[row] / scale))
                following[before] = _Step(after, lower, upper, row)
                if period == 0:
                    chains.append([_Step(before, -np.inf, np.inf, -1)])
    for chain in chains:
        while step := following.pop(chain[-1].form, None):
            chain.append(step)
    return chains


def _stores(program: LinearProgram, parts: dict[int, dict[int, _Form]]) -> list[list[_Step]]:
    """Rows `e[t] - e[t - 1] = q[t] + constant`, where e has limits, no cost, and no other row."""
    users = defaultdict(list)
    for row, part in parts.items():
        for column, _ in part.get(-1, ()):
            users[column].append(row)
    chains = []
    for first in (row for row, part in parts.items() if set(part) == {-1, 0}):
        chain: list[_Step] = []
        rows, before, constant = [first], -1, 0.0
        while len(rows) == 1:
            row = rows[0]
            states = dict(parts[row][-1])
            carried = states.pop(before, None)
            fits = len(states) == 1 and set(parts[row]) == {-1, len(chain)}
            if not fits or program.row_lower[row] != program.row_upper[row]:
                break
            before, scale = states.popitem()
            if program.cost[before] or carried not in (None, -scale):
                break
            constant += program.row_lower[row] / scale
            limits = program.lower[before] - constant, program.upper[before] - constant
            chain.append(_Step(_divided(parts[row][len(chain)], -scale), *limits, row))
            rows = [other for other in users[before] if other != row]
        if not rows:
            chains.append(chain)
    return chains


def _divided(form: _Form, scale: float) -> _Form:
    return tuple((column, weight / scale) for column, weight in form)


def _as_chains(chains: list[list[_Step]], periods: int, columns: int) -> Chains:
    steps = [step for chain in chains for step in chain]
    terms = np.array([term for step in steps for term in step.form]).reshape(-1, 2)
    starts = np.cumsum([0] + [len(step.form) for step in steps])
    forms = sparse.csr_array((terms[:, 1], terms[:, 0].astype(np.int64), starts), (len(steps), columns))
    lower, upper, rows = np.array([step[1:] for step in steps]).reshape(-1, periods, 3).transpose(2, 0, 1)
    return Chains(forms, lower, upper, rows.astype(np.int64))
