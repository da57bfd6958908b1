"""A whole offer inside someone else's program: a mean of its inner sets, or the meet of its outer sets."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from gridseam.core.arrays import Ints
from gridseam.lp import Builder
from gridseam.models.base import PeriodColumns
from gridseam.models.links import Chain, Links
from gridseam.offers.form import Embedded
from gridseam.offers.vertices.column_generation import Pool
from gridseam.offers.vertices.embed_period import (
    WHOLE_SHARE,
    Cuts,
    Mix,
    add_coordinates,
    add_links,
    add_whole,
    units,
)
from gridseam.offers.vertices.sets import Link, Linked, PeriodOffer, Sets


class EmbeddedPeriod(Embedded):
    def __init__(self, builder: Builder, period: PeriodOffer, *, outer: bool) -> None:
        self.periods = [PeriodColumns(period.coordinates, add_whole(builder, period, outer=outer))]


class EmbeddedSets(Embedded):
    """Most of the vertices and half-spaces of a large set wait in `pools`."""

    def __init__(self, builder: Builder, offer: Sets, *, outer: bool) -> None:
        self._builder = builder
        self._sources: list[Mix | Cuts] = []
        self.links: list[Ints] = []
        axes = offer.boundary_axes
        whole = PeriodOffer(tuple(chain(*axes)), offer.schedules) if offer.schedules else None
        if outer:
            columns = self._add_outer(offer.relaxation or offer, whole)
        elif offer.alternatives or whole:
            columns = self._add_mean([offer, *offer.alternatives], whole)
        else:
            columns = self._add_inner(offer)
        each = np.split(columns, np.cumsum([len(period) for period in axes[:-1]], dtype=np.int64))
        self.periods = [PeriodColumns(*period) for period in zip(axes, each, strict=True)]
        self.pools: list[Pool] = [Pool.of(builder, source) for source in self._sources]

    def add_rest(self, builder: Builder) -> list[PeriodColumns]:
        for pool in self.pools:
            pool.source.add(builder, np.flatnonzero(pool.waiting))
        return self.periods

    def _add_inner(self, linked: Linked, share: Ints | None = None) -> Ints:
        columns = [add_coordinates(self._builder, period) for period in linked.periods]
        for period, at in zip(linked.periods, columns, strict=True):
            self._sources.append(Mix.of(self._builder, period, at, share))
        return self._join(linked, columns, share)

    def _add_mean(self, sets: list[Linked], whole: PeriodOffer | None) -> Ints:
        builder = self._builder
        members = [linked.periods for linked in sets] + ([(whole,)] if whole else [])
        means = np.array([sum(p.projection.vertices[:, -1].mean() for p in periods) for periods in members])
        # Small costs keep the solver's perturbation of them small.
        builder.offset += means[0]
        shares = builder.columns("share of a set", 0.0, np.inf, (means - means[0]) / WHOLE_SHARE)[:, None]
        builder.add(builder.rows("the shares of the offer's sets", WHOLE_SHARE, WHOLE_SHARE), shares)
        parts = [self._add_inner(linked, share) for linked, share in zip(sets, shares, strict=False)]
        if whole:
            parts.append(add_coordinates(builder, whole))
            self._sources.append(Mix.of(builder, whole, parts[-1], shares[-1]))
        zero = np.zeros(len(parts[0]))
        columns = builder.columns("a coordinate of the offer", zero - np.inf, np.inf)
        rows = builder.rows("the sum over the offer's sets", zero, zero)
        unit = np.concatenate([units(period)[period.at_boundary] for period in sets[0].periods])
        builder.add(rows, columns, -unit)
        builder.add(rows, np.array(parts), unit)
        return columns

    def _add_outer(self, linked: Linked, whole: PeriodOffer | None) -> Ints:
        builder, costs = self._builder, []
        columns = [add_coordinates(builder, period) for period in linked.periods]
        for period, at in zip(linked.periods, columns, strict=True):
            if period.projection.exact and not whole:
                self._sources.append(Mix.of(builder, period, at))
            else:
                cuts = Cuts.of(builder, period, at, weight=0.0 if whole else 1.0)
                self._sources.append(cuts)
                costs.append(cuts.columns[-1])
        boundary = self._join(linked, columns)
        if whole:
            cuts = Cuts.of(builder, whole, boundary)
            self._sources.append(cuts)
            row = builder.rows("the cost of all periods", 0.0, np.inf)
            builder.add(row, cuts.columns[-1])
            builder.add(row, costs, -1.0)
        return boundary

    def _join(self, linked: Linked, columns: list[Ints], share: Ints | None = None) -> Ints:
        """Add the links, and return each period's exports and angles in turn."""
        self.links.append(add_links(self._builder, linked.links, columns, share))
        return np.concatenate([at[p.at_boundary] for p, at in zip(linked.periods, columns, strict=True)])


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
