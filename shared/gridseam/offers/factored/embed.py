"""A factored offer inside someone else's linear program."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.coordinates import Coordinate
from gridseam.core.tolerances import ROUNDING_MW
from gridseam.lp import Builder
from gridseam.models.base import PeriodColumns
from gridseam.offers.factored.waiting import Waiting, WaitingLimits, WaitingLinks
from gridseam.offers.form import Embedded
from gridseam.projection.factors import Couplings, Factors

_PERIODS_PER_REACH = 12


@dataclass(frozen=True, eq=False)
class Factored:
    """A round's set. Each period is in one of the `parts`.

    With `reserves`, the periods come again for each in turn, as its operating points.
    """

    coordinates: tuple[Coordinate, ...]
    parts: tuple[Factors, ...]
    couplings: Couplings | None = None
    reserves: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def period_count(self) -> int:
        return sum(len(part.periods) for part in self.parts) // (1 + len(self.reserves))

    @property
    def boundary_axes(self) -> list[tuple[Coordinate, ...]]:
        return [self.axes_with(self.reserves)] * self.period_count

    @property
    def uncalled_parts(self) -> list[Factors]:
        """Those that hold a period with no reserve called."""
        count = self.period_count
        return [part for part in self.parts if part.periods.min() < count]

    def axes_with(self, reserves: Sequence[str]) -> tuple[Coordinate, ...]:
        moving = [axis for axis in self.coordinates if axis.kind != "use"] if reserves else []
        return (*self.coordinates, *(axis.when(name) for name in reserves for axis in moving))


class Chosen(NamedTuple):
    """One period's columns."""

    steps: list[Ints]  # by operating point
    sites: Ints  # with no reserve called


@dataclass(frozen=True, eq=False)
class PlacedFactors:
    """The columns and rows of one part. Tables are [period, step or input or row]."""

    factors: Factors
    steps: Ints
    inputs: Ints  # the sites, and then the coordinates
    equations: Ints

    @classmethod
    def of(cls, builder: Builder, factors: Factors) -> "PlacedFactors":
        """Add the steps and the equations, and none of the limits."""
        count, sites = len(factors.periods), factors.site_count
        builder.offset += float(factors.constants.sum())
        sizes, prices = factors.sizes, factors.prices
        steps = builder.columns("a step of the offer", 0.0, sizes.ravel(), prices.ravel()).reshape(
            sizes.shape
        )
        least = np.full((count, factors.matrix.shape[1]), -np.inf)
        most = -least
        least[:, sites:], most[:, sites:] = factors.least, factors.most
        is_site = np.zeros(least.shape)
        is_site[:, :sites] = 1.0
        inputs = builder.columns("an input of the offer", least.ravel(), most.ravel(), state=is_site.ravel())
        inputs = inputs.reshape(least.shape)
        sums = builder.rows("the steps of a site", np.zeros(count * sites), 0.0, equation=True)
        sums = sums.reshape(count, sites)
        builder.add(sums[:, factors.site], steps)
        builder.add(sums, inputs[:, :sites], -1.0)
        equations = _add_equations(builder, factors, inputs)
        return cls(factors, steps, inputs, equations)

    def carrying(self, builder: Builder, later: int) -> "PlacedFactors":
        """The same sites with other coordinates, so many periods later."""
        factors, sites = replace(self.factors, periods=self.factors.periods + later), self.factors.site_count
        columns = builder.columns("an input of the offer", factors.least.ravel(), factors.most.ravel())
        inputs = np.hstack([self.inputs[:, :sites], columns.reshape(factors.least.shape)])
        return PlacedFactors(factors, self.steps, inputs, _add_equations(builder, factors, inputs))


class EmbeddedFactors(Embedded):
    """Its limits wait in `lazy`, as few of them ever bind."""

    def __init__(
        self, builder: Builder, offer: Factored, period: int | None = None, carrying: Sequence[str] = ()
    ) -> None:
        count, parts = offer.period_count, list(offer.parts)
        if period is not None:
            parts = [part.alone(t) for part in parts for t in part.periods.tolist() if t % count == period]
        own = [PlacedFactors.of(builder, part) for part in parts]
        if carrying and (offer.reserves or sum(a.kind == "export" for a in offer.coordinates) < 2):
            carrying = ()
        self._carrying = [
            (p, p.carrying(builder, (k + 1) * count)) for k in range(len(carrying)) for p in own
        ]
        self.parts: list[PlacedFactors] = own + [part for _, part in self._carrying]
        placed = {
            t: (steps, inputs[: part.factors.site_count], inputs[part.factors.site_count :])
            for part in self.parts
            for t, steps, inputs in zip(part.factors.periods.tolist(), part.steps, part.inputs, strict=True)
        }
        reserves = offer.reserves or carrying
        moving = [axis.kind != "use" for axis in offer.coordinates] if reserves else []
        self.periods, axes = [], offer.axes_with(reserves)
        for t in range(count) if period is None else [period]:
            steps, sites, (columns, *called) = zip(
                *(placed[t + k * count] for k in range(1 + len(reserves))), strict=True
            )
            columns = np.concatenate([columns, *(each[moving] for each in called)])
            self.periods.append(PeriodColumns(axes, columns, Chosen(list(steps), sites[0])))
        self.lazy: list[Waiting] = [
            WaitingLimits(p.factors, p.inputs) for p in self.parts if not p.factors.is_equation.all()
        ]
        if offer.couplings and period is None:
            self.lazy.append(add_couplings(builder, offer.couplings, [part.steps for part in own], count))
        if not is_boxed(offer):
            # A step without limit may need any of the rows to stop it.
            self.add_rest(builder)

    def limits_a_call(self, values: Floats) -> bool:
        for before, called in self._carrying:
            part = called.factors
            was, now = ((part.matrix @ values[each.inputs].T).T for each in (before, called))
            tight = np.minimum(now - part.lower, part.upper - now) < ROUNDING_MW
            if (tight & (np.abs(now - was) > ROUNDING_MW)).any():
                return True
        return False

    def add_rest(self, builder: Builder) -> list[PeriodColumns]:
        while self.lazy:
            builder.add_rows("a limit of the offer", self.lazy.pop().remaining())
        return self.periods


def is_boxed(offer: Factored) -> bool:
    levels = offer.couplings
    priced = [] if levels is None else [(levels.most - levels.least)[levels.prices != 0]]
    return all(np.isfinite(table).all() for table in (*(part.sizes for part in offer.parts), *priced))


def add_couplings(builder: Builder, couplings: Couplings, steps: Sequence[Ints], periods: int = 0) -> Waiting:
    """Add the levels, their equations, and the rows of switches, which mostly bind. Return the others."""
    levels = builder.columns("a level of the offer", couplings.least, couplings.most, couplings.prices)
    columns = np.concatenate([*(each.ravel() for each in steps), levels])
    now = couplings.lower == couplings.upper
    if couplings.switches.size:
        builder.mark_switches(levels[couplings.switches])
        first = len(columns) - len(levels)
        on_steps, on_switches = np.arange(len(columns)) < first, np.isin(columns, levels[couplings.switches])
        pattern = abs(couplings.matrix)
        now |= (pattern @ on_switches.astype(float) > 0) | (pattern @ on_steps.astype(float) == 0)
    builder.add_rows("a row between periods", WaitingLinks(couplings, columns, now, 0).remaining())
    return WaitingLinks(couplings, columns, ~now, periods // _PERIODS_PER_REACH)


def _add_equations(builder: Builder, factors: Factors, inputs: Ints) -> Ints:
    sides = factors.lower[:, factors.is_equation]
    rows = builder.rows("a row of the offer", sides.ravel(), sides.ravel()).reshape(sides.shape)
    which, columns, values = factors.equation_entries
    builder.add(rows.take(which, axis=1), inputs.take(columns, axis=1), values)
    return rows
