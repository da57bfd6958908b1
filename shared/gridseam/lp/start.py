"""Where a solve ended, as a start for a like program: the rows at or near a limit, and their duals.

A start is a hint. Whatever it holds, the solver ends at an optimum of its own program.
"""

import base64
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.memory import Memory
from gridseam.lp.lazy import LazyRows, RowArrays, Rows
from gridseam.lp.program import LinearProgram

# A longer one costs more to store than it saves.
_MOST_ROWS = 10_000
# HiGHS picks a basis from the columns that lose less than this at the duals.
_EVEN = 1e-6


class StartRows(NamedTuple):
    """By row."""

    source: Ints  # which set of rows it is from
    position: Ints  # its place there
    mark: Floats  # tells it from the others, when rows have come, gone or changed places
    dual: Floats

    @classmethod
    def read(cls, text: str) -> Self:
        source, position, mark, dual = np.frombuffer(base64.b64decode(text), "<f8").reshape(4, -1)
        return cls(source.astype(np.int64), position.astype(np.int64), mark, dual)

    def text(self) -> str:
        return base64.b64encode(np.array(self, "<f8").tobytes()).decode() * (len(self.dual) <= _MOST_ROWS)

    def spread(self, count: int) -> tuple[Bools, Floats]:
        """By position, up to this one: whether it is among them, and its dual."""
        inside, held, duals = self.position < count, np.zeros(count, bool), np.zeros(count)
        held[self.position[inside]], duals[self.position[inside]] = True, self.dual[inside]
        return held, duals

    def by_source(self) -> dict[int, "StartRows"]:
        """Its rows are in the order of their sources."""
        sources, firsts = (each.tolist() for each in np.unique(self.source, return_index=True))
        runs = map(slice, firsts, [*firsts[1:], None])
        return {
            k: StartRows(self.source[run], self.position[run], self.mark[run], self.dual[run])
            for k, run in zip(sources, runs, strict=False)
        }


class KnownRows(LazyRows, Protocol):
    """Lazy rows that can be ranked, and asked for again by their positions."""

    def excess(self, values: Floats) -> Floats:
        """[period, row]: by how much these values break the rows that it would give, and else 0."""

    def beyond(self, excess: Floats, floor: float) -> Ints:
        """Their positions. It may hold back those whose excess is not above the floor."""

    def named(self, positions: Ints) -> tuple[Ints, Floats]:
        """As a start holds them: positions, and marks."""

    def find(self, start: StartRows) -> tuple[Ints, Floats]:
        """The positions of those rows of an earlier program that wait here too, and their duals."""

    def take(self, positions: Ints) -> RowArrays:
        """They wait no longer."""


def basis_by_duals(program: LinearProgram, rows: Rows, duals: Floats) -> tuple[Ints, Ints]:
    """For `Solver.start_at`. Each row with a price is at a limit, and so many columns are nearest to even."""
    at_lower, at_upper = (duals > 0) & (rows.lower > -np.inf), (duals < 0) & (rows.upper < np.inf)
    losses = program.cost - duals @ rows.matrix
    has_lower, has_upper = program.lower > -np.inf, program.upper < np.inf
    columns = np.where(has_upper & ((losses < 0) | ~has_lower), 2, np.where(has_lower, 0, 3))
    misses = np.where(program.lower < program.upper, np.abs(losses), np.inf)
    count = max(np.count_nonzero(at_lower | at_upper), np.count_nonzero(misses < _EVEN))
    columns[np.argsort(misses, kind="stable")[:count]] = 1
    return columns, 1 - at_lower + at_upper


@dataclass
class Warm:
    """What one clearing hands to the next. Its answer depends on `start`, and on nothing else here."""

    start: str = ""
    memory: Memory | None = None
    end: str = ""
    """The start for the next round, from the first program that is solved."""
