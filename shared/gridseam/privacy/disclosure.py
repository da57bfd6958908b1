"""What the reader got right: its guesses beside the model that they are about."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np
from pydantic import Field

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.consent import Bands, Consent
from gridseam.core.network import Boundary, Record
from gridseam.lp import Builder
from gridseam.models.base import Model
from gridseam.offers.offer import AnyOffer
from gridseam.offers.tier import TierModel
from gridseam.offers.transforms.bundles import steps_of
from gridseam.privacy.devices import DeviceCount, read_curves, score_curves, true_curves
from gridseam.privacy.reader import PRICE, SITE, SIZE, Guesses, read
from gridseam.privacy.switches import read_switches, score_switches

_SAME_PRICE = 1e-6
_SAME_MW = 1e-4  # as a share


class Found(NamedTuple):
    read: int
    in_all: int

    def __str__(self) -> str:
        return f"{self.read:,} of {self.in_all:,}"


class Fit(NamedTuple):
    """Median errors, as shares of the true prices."""

    fitted: float
    shown: float


class Disclosure(Record):
    """What one reader finds. It is a floor: a keener reader, or one who knows the grid, finds more."""

    exact_prices: Found = Field(description="Distinct step prices, read to six digits.")
    price_bands: Found = Field(description="Those read to their band. Without blur, the same.")
    parabolas: Fit | None = Field(description="Of the blurred steps that the reader fits to one.")
    unit_sizes: Found = Field(description="Units with a step whose size is read, or that of its twins' sum.")
    shared_buses: Found = Field(description="Pairs of units at one bus that are seen to act alike.")
    ratings: Found = Field(description="Distinct ratings of branches.")
    load_read_mw: float | None
    load_mw: float | None
    rows_between_periods: int = Field(0, description="Ramps and stores. Their limits are plain to read.")
    switches: dict[str, Found] = Field(
        {}, exclude_if=lambda v: not v, description="By fact: the units with a switch of which it is read."
    )
    devices: dict[str, DeviceCount] = Field(
        {}, exclude_if=lambda v: not v, description="By fact: customers' devices read, by chance, and in all."
    )

    def lines(self) -> Iterator[str]:
        yield "A reader who has only this upload finds at least:"
        yield f"  {self.exact_prices} step prices to six digits"
        if self.price_bands != self.exact_prices:
            yield f"  {self.price_bands} to their band"
        if self.parabolas:
            fitted, shown = self.parabolas
            yield f"  prices to about {fitted:.2%} by fitting parabolas, and to {shown:.2%} without"
        yield f"  the size of a step of {self.unit_sizes} units"
        if self.shared_buses.in_all:
            yield f"  {self.shared_buses} pairs of units that share a bus"
        if self.ratings.in_all:
            yield f"  {self.ratings} distinct branch ratings"
        if self.load_mw is not None and self.load_read_mw is not None:
            yield f"  a load of {self.load_read_mw:,.6g} MW, where the true one is {self.load_mw:,.6g} MW"
        if self.rows_between_periods:
            yield f"  the limits of {self.rows_between_periods:,} rows for ramps, stores and switches"
        if found := self.switches:
            yield f"  the least output of {found['least_outputs']} units that have a switch"
            yield f"  the least up and down times of {found['least_times']}"
            yield f"  the start cost of {found['start_costs']}, and its band for {found['start_cost_bands']}"
        for fact, (count, by_chance, in_all) in self.devices.items():
            yield f"  the {fact} of {Found(count, in_all)} customers' devices ({by_chance:,} by chance)"


@dataclass(frozen=True, eq=False)
class Truth:
    """One period of a model. The first four are by step."""

    prices: Floats
    sizes_mw: Floats
    units: Ints
    middles_mw: Floats  # of the unit's output; NaN where the model has no cost curves
    pairs: list[tuple[int, int]] = field(default_factory=list)  # of units at one bus
    ratings_mw: Floats = field(default_factory=lambda: np.empty(0))  # but for the ties', which are public
    load_mw: float | None = None
    weight: float = 1.0  # on the period's costs

    @classmethod
    def of(cls, model: Model, boundary: Boundary, period: int = 0) -> "Truth":
        model = model.own if isinstance(model, TierModel) else model
        if not (grid_model := model.grid_model()):
            builder = Builder()
            placed = model.build_period(builder, boundary, period)
            program = builder.build()
            columns, units = steps_of(program, placed, slice(0, builder.column_count))
            sizes = (program.upper - program.lower)[columns]
            return cls(program.cost[columns], sizes, units, np.full(len(units), np.nan))
        horizon = grid_model.horizon(boundary)
        grid, segments = horizon.grids[period], horizon.segments[period]
        is_block = (
            np.isnan(segments.middle_mw) & (segments.price == 0) & grid.units.committable[segments.unit]
        )
        sizes = np.where(is_block, 0.0, segments.upper_mw - segments.lower_mw)
        units, buses = segments.unit[sizes > 0], grid.units.bus
        at_bus = (np.unique(units[buses[units] == bus]).tolist() for bus in np.unique(buses[units]))
        ratings = grid.branches.rating_mva[grid.live_branches()]
        return cls(
            segments.price[sizes > 0],
            sizes[sizes > 0],
            units,
            segments.middle_mw[sizes > 0],
            [pair for each in at_bus for pair in combinations(each, 2)],
            np.setdiff1d(ratings[np.isfinite(ratings)], np.abs(boundary.export_limits_mw())),
            float(grid.buses.load_mw.sum()),
            float(horizon.weights[period]) or 1.0,
        )


def disclose(
    model: Model, boundary: Boundary, offer: AnyOffer, consent: Consent | None = None, *, period: int = 0
) -> Disclosure:
    """What the reader finds in this model's offer, which was made with this consent.

    Each count is that of the period in which it finds most. The load is that of `period`.
    """
    consent, periods = consent or Consent(), range(boundary.periods)
    each = [
        score(Truth.of(model, boundary, t), [read(offer, t, consent.price_blur)], consent) for t in periods
    ]
    most = {key: max(getattr(one, key) for one in each) for key, own in each[0] if isinstance(own, Found)}
    found = each[period].model_copy(update=most)
    shown, grid_model, switches = (
        offer.shown(period),
        (model.own if isinstance(model, TierModel) else model).grid_model(),
        {},
    )
    if offer.switch_count and shown.couplings and grid_model and grid_model.horizon(boundary).commitment:
        units = read_switches(shown.couplings, boundary.period_hours)
        scores = score_switches(units, grid_model.horizon(boundary), Bands.of(consent))
        switches = {fact: Found(*counts) for fact, counts in scores.items()}
    if grid_model and len(truth := true_curves(grid_model.horizon(boundary))):
        devices = score_curves(truth, read_curves(offer, boundary.periods, len(truth)))
        found = found.model_copy(update={"devices": devices})
    return found.model_copy(update={"rows_between_periods": shown.rows_between_periods, "switches": switches})


def score(truth: Truth, readings: Sequence[Guesses], consent: Consent) -> Disclosure:
    """What any of the readings has right. The load is that of the first."""
    bands, prices = Bands.of(consent), truth.weight * truth.prices
    shown = truth.weight * bands.shown_steps(truth.prices, truth.units, truth.middles_mw) if bands else prices
    guessed = np.concatenate([reading.steps[:, PRICE] for reading in readings])
    _, distinct = np.unique(prices.astype(np.float32), return_index=True)
    sized, paired = set[int](), set[tuple[int, int]]()
    for reading in readings:
        sites = _sites_by_unit(truth, shown, reading.steps)
        sized |= sites.keys()
        paired |= {(a, b) for a, b in truth.pairs if sites.get(a, set()) & sites.get(b, set())}
    chords = np.vstack([reading.chords for reading in readings])
    ratings = np.concatenate([reading.ratings_mw for reading in readings])
    return Disclosure(
        exact_prices=_found(prices[distinct], guessed, _SAME_PRICE),
        price_bands=_found(shown[distinct], guessed, _SAME_PRICE),
        parabolas=_fit(prices, shown, truth.sizes_mw, chords, consent.price_blur),
        unit_sizes=Found(len(sized), len(set(truth.units))),
        shared_buses=Found(len(paired), len(truth.pairs)),
        ratings=_found(truth.ratings_mw, ratings, _SAME_PRICE),
        load_read_mw=None if np.isnan(readings[0].load_mw) else readings[0].load_mw,
        load_mw=truth.load_mw,
    )


def _found(truth: Floats, guesses: Floats, share: float) -> Found:
    guesses, margin = np.sort(guesses), share * np.abs(truth) + 1e-9
    start, stop = (np.searchsorted(guesses, truth + side * margin) for side in (-1, 1))
    return Found(int((stop > start).sum()), len(truth))


def _near(values: Floats, value: float, share: float) -> Bools:
    return np.asarray(np.abs(values - value) <= share * abs(value) + 1e-9)


def _sites_by_unit(truth: Truth, shown: Floats, guesses: Floats) -> dict[int, set[float]]:
    """For each unit with a step whose price and size are read: the sites at which the reader has it."""
    guesses, sites = guesses[np.isfinite(guesses[:, SIZE])], dict[int, set[float]]()
    for price, size_mw, unit in zip(shown, truth.sizes_mw, truth.units.tolist(), strict=True):
        alike = guesses[_near(guesses[:, PRICE], price, _SAME_PRICE)]
        twins = (alike[:, SIZE] / size_mw).round().clip(1, _near(shown, price, _SAME_PRICE).sum())
        if np.isfinite(size_mw) and len(alike := alike[_near(alike[:, SIZE] / twins, size_mw, _SAME_MW)]):
            sites.setdefault(unit, set()).update(alike[np.isfinite(alike[:, SITE]), SITE].tolist())
    return sites


def _fit(prices: Floats, shown: Floats, sizes_mw: Floats, chords: Floats, price_blur: float) -> Fit | None:
    """Each step is matched to the fit that is nearest to its shown price, which is all that a reader has."""
    errors = []
    for price, seen, size_mw in zip(prices, shown, sizes_mw, strict=True):
        same = _near(chords[:, SIZE], size_mw, _SAME_MW) & _near(chords[:, PRICE], seen, price_blur)
        if np.isfinite(size_mw) and len(fits := chords[same, PRICE]):
            errors.append([fits[np.abs(fits - seen).argmin()] / price - 1, seen / price - 1])
    return Fit(*np.median(np.abs(errors), axis=0).tolist()) if errors else None
