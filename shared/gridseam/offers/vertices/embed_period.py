"""An offer inside someone else's linear program: its inner set, or its outer set."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.lp import Builder, Label
from gridseam.offers.vertices.sets import Link, PeriodOffer
from gridseam.projection.curve import lower_hull

# A solver's tolerance is absolute, so a set's share in a mean of several sets runs from 0 to this.
WHOLE_SHARE = 1e3


def units(period: PeriodOffer) -> Floats:
    """What turns each coordinate into something like MW."""
    return np.array([axis.role.mw_per_unit for axis in period.coordinates])


def add_coordinates(builder: Builder, period: PeriodOffer) -> Ints:
    unlimited = np.full(len(period.coordinates), np.inf)
    return builder.columns("a coordinate of the offer", -unlimited, unlimited)


def add_links(
    builder: Builder, links: Sequence[Link], columns: Sequence[Ints], share: Ints | None = None
) -> Ints:
    """The rows between periods. `columns` holds each period's coordinates. Limits scale with a `share`."""
    label = Label("link {} between periods", range(1, len(links) + 1))
    lower, upper = np.array([(link.lower, link.upper) for link in links]).reshape(-1, 2).T
    running = np.flatnonzero([link.running for link in links])
    # These links get a column for their sum, which then bears the limits.
    summed = np.full(len(links), share is not None)
    summed[running] = summed[running - 1] = True
    rows = builder.rows(label, np.where(summed, 0.0, lower), np.where(summed, 0.0, upper))
    sums, label = np.zeros_like(rows), Label("link {} between periods", np.flatnonzero(summed) + 1)
    if share is None:
        sums[summed] = builder.columns(label, lower[summed], upper[summed])
    else:
        sums[:] = builder.columns(label, np.full(len(links), -np.inf), np.inf)
        for limits, sign in ((lower, 1.0), (upper, -1.0)):
            finite = np.isfinite(limits)
            sides = builder.rows("a link's share of its limit", np.zeros(finite.sum()), np.inf)
            builder.add(sides, sums[finite], sign)
            builder.add(sides, share, -sign * limits[finite] / WHOLE_SHARE)
    builder.add(rows[summed], sums[summed], -1.0)
    builder.add(rows[running], sums[running - 1])
    terms = [
        (row, columns[period][position], weight)
        for row, link in zip(rows, links, strict=True)
        for period, position, weight in link.terms
    ]
    if terms:
        builder.add(*zip(*terms, strict=True))
    return rows


@dataclass(frozen=True, eq=False)
class Mix:
    """An inner set as a weighted mean of its vertices. Each vertex is a column over `rows`."""

    rows: Ints
    entries: Floats  # [vertex, row]
    costs: Floats
    shared: bool

    @classmethod
    def of(cls, builder: Builder, period: PeriodOffer, columns: Ints, share: Ints | None = None) -> "Mix":
        """Add the rows, and no vertex yet.

        With a `share`, the set shrinks in proportion, and that column must bear the vertices' mean cost.
        """
        vertices, unit = period.projection.vertices, units(period)
        centre = vertices.mean(axis=0)
        offsets = (vertices[:, :-1] - centre[:-1]) * unit
        # The weights sum to the set's size, so that a weight's rounding moves a setpoint by no more.
        total = max(1.0, float(np.abs(offsets).max(initial=0.0)))
        sides = np.append(-centre[:-1] * unit, total)
        fixed = sides * (share is None)
        rows = builder.rows("the mean of the offer's vertices", fixed, fixed)
        builder.add(rows[:-1], columns, -unit)
        if share is None:
            builder.offset += centre[-1]
        else:
            builder.add(rows, share, -sides / WHOLE_SHARE)
        entries = np.column_stack([offsets / total, np.ones(len(vertices))])
        return cls(rows, entries, (vertices[:, -1] - centre[-1]) / total, share is not None)

    def add(self, builder: Builder, chosen: Ints) -> None:
        weights = builder.columns("weight of a vertex", 0.0, np.inf, self.costs[chosen])
        builder.add(self.rows, weights[:, None], self.entries[chosen])


@dataclass(frozen=True, eq=False)
class Cuts:
    """An outer set as rows: `entries @ columns >= floors`. The last column is the cost."""

    columns: Ints
    entries: Floats  # [half-space, column]
    floors: Floats

    @classmethod
    def of(cls, builder: Builder, period: PeriodOffer, columns: Ints, weight: float = 1.0) -> "Cuts":
        """Add the cost's column, with this weight in the objective, and no half-space yet."""
        halfspaces = period.projection.halfspaces
        cost = builder.columns("cost of the offer", -np.inf, np.inf, weight)
        size = np.abs(halfspaces[:, :-1] / np.append(units(period), 1.0)).max(axis=1)
        scaled = halfspaces[size > 0] / size[size > 0, None]
        return cls(np.concatenate([columns, cost]), scaled[:, :-1], scaled[:, -1])

    def add(self, builder: Builder, chosen: Ints) -> None:
        rows = builder.rows("a half-space of the offer", self.floors[chosen], np.inf)
        builder.add(rows[:, None], self.columns, self.entries[chosen])


def add_whole(builder: Builder, period: PeriodOffer, *, outer: bool) -> Ints:
    """Add all of one period's set, and return the columns of its coordinates."""
    columns = add_coordinates(builder, period)
    if outer and not period.projection.exact:
        cuts = Cuts.of(builder, period, columns)
        cuts.add(builder, np.arange(len(cuts.floors)))
    elif len(columns) == 1:
        curve = lower_hull(period.projection.vertices)
        widths, rises = np.diff(curve, axis=0).T
        row = builder.rows("the offer's cost curve", curve[0, 0], curve[0, 0])
        builder.add(row, columns)
        builder.add(row, builder.columns("a segment of the offer", 0.0, widths, rises / widths), -1.0)
        builder.offset += curve[0, 1]
    else:
        mix = Mix.of(builder, period, columns)
        mix.add(builder, np.arange(len(mix.costs)))
    return columns
