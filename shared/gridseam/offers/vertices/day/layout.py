"""A model's whole round as one program, taken apart into its periods and what joins them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Boundary
from gridseam.lp import Builder, LinearProgram
from gridseam.models.base import Model, PeriodColumns
from gridseam.models.links import Chain, Links
from gridseam.offers.tie_limits import build_within_reach
from gridseam.offers.vertices.day.chains import Chains


@dataclass(frozen=True, eq=False)
class Day:
    program: LinearProgram
    periods: list[PeriodColumns]
    period_of: Ints  # by column; -1 for one that belongs to the links
    offsets: Floats  # the constant cost by period
    links: Links

    @classmethod
    def of(cls, model: Model, boundary: Boundary) -> "Day":
        builder, periods, ends, offsets = Builder(), [], [0], [0.0]
        for period in range(boundary.periods):
            builder.scope = f"period {period + 1}"
            periods.append(model.build_period(builder, boundary, period))
            ends.append(builder.column_count)
            offsets.append(builder.offset)
        builder.scope = ""
        links = model.link_periods(builder, boundary, periods) or Links()
        program = build_within_reach(builder, boundary, periods)
        program.validate()
        period_of = np.full(builder.column_count, -1)
        period_of[: ends[-1]] = np.repeat(np.arange(boundary.periods), np.diff(ends))
        return cls(program, periods, period_of, np.diff([*offsets[:-1], builder.offset]), links)

    @cached_property
    def boundary_columns(self) -> Ints:
        """[period, coordinate]."""
        return np.array([period.columns for period in self.periods], dtype=np.int64)

    @cached_property
    def row_period(self) -> Ints:
        """By row: the one period that it belongs to, or -1 for a link."""
        matrix = self.program.matrix
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        first, last = np.full(matrix.shape[0], len(self.periods) - 1), np.full(matrix.shape[0], -1)
        np.minimum.at(first, row, self.period_of[matrix.indices])
        np.maximum.at(last, row, self.period_of[matrix.indices])
        return np.where((first == last) | (np.diff(matrix.indptr) == 0), first, -1)

    @cached_property
    def chains(self) -> tuple[Chains, Chains, Ints]:
        """The ramps, the stores, and the links that are neither."""
        shape, between = (len(self.periods), len(self.period_of)), np.flatnonzero(self.row_period < 0)

        def others(stores: Sequence[Chain]) -> Ints:
            declared = [chain.rows for chain in (*self.links.ramps, *stores)]
            return np.setdiff1d(between, np.concatenate([between[:0], *declared]))

        # Where another row holds a store's energy too, the store cannot be moved by itself.
        matrix, stores = self.program.matrix, self.links.stores
        shared = (self.period_of < 0) & (np.bincount(matrix[others(stores)].indices, minlength=shape[1]) > 0)
        if shared.any():
            stores = [
                chain for chain in stores if not shared[matrix[chain.rows[chain.rows >= 0]].indices].any()
            ]
        return Chains.of(self.links.ramps, *shape), Chains.of(stores, *shape), others(stores)

    def columns_of(self, period: int) -> slice:
        first, stop = np.searchsorted(self.period_of[self.period_of >= 0], [period, period + 1])
        return slice(int(first), int(stop))

    def alone(self, period: int) -> LinearProgram:
        """One period without its links."""
        whole, columns = self.program, self.columns_of(period)
        rows = np.flatnonzero(self.row_period == period)
        return LinearProgram(
            whole.cost[columns],
            whole.lower[columns],
            whole.upper[columns],
            sparse.csr_array(whole.matrix[rows][:, columns]),
            whole.row_lower[rows],
            whole.row_upper[rows],
            float(self.offsets[period]),
            states=None if whole.states is None else whole.states[columns],
            equations=None if whole.equations is None else whole.equations[rows],
        )
