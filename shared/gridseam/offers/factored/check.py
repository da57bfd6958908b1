"""What makes a factored offer absurd, or unable to deliver anything."""

from collections.abc import Collection, Iterator

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import SolverError
from gridseam.core.network import Boundary
from gridseam.core.outages import OutageFactors
from gridseam.offers.factored.embed import Factored
from gridseam.offers.factored.solvable import has_optimum
from gridseam.offers.form import MAX_COST_PER_HOUR, MAX_PRICE, misplaced
from gridseam.projection.factors import Factors

MAX_FACTOR = 1e9
MAX_SIZE = 1e12
_UNITS = "check the model's units"


def misfits(offer: Factored, periods: int, buses: Collection[int], felt: Collection[int]) -> Iterator[str]:
    listed = sorted(period for part in offer.parts for period in part.periods.tolist())
    if len(listed) != periods * (points := 1 + len(offer.reserves)):
        yield f" has {len(listed) / points:g} periods and the round has {periods}"
    if listed != list(range(len(listed))):
        yield " needs each period in exactly one part"
    if len(set(offer.reserves)) < len(offer.reserves) or (offer.reserves and not buses):
        yield " may name each reserve once, and none if it has no tie"
    if any(axis.kind == "extra" or (axis.product and axis.called) for axis in offer.coordinates):
        yield " has a coordinate that is neither an export nor an angle"
    if offer.couplings and offer.couplings.switches.size and len(offer.couplings.switches) != periods:
        yield f" has switches for {len(offer.couplings.switches)} periods and the round has {periods}"
    yield from misplaced(offer.coordinates, buses, felt)


def outage_misfits(
    offer: Factored, factors: OutageFactors, periods: int, felt: Collection[int]
) -> Iterator[str]:
    if set(factors.buses) != set(felt):
        yield f" has outage factors for buses {sorted(factors.buses)}, not for {sorted(felt)}"
    if len(factors.limits_mw) not in (1, periods):
        yield f" has outage factors with limits for {len(factors.limits_mw)} periods, not for {periods}"
    count = len(factors.shifts)
    for part in offer.uncalled_parts if count else ():
        width = part.matrix.shape[1]
        if part.readings.shape != (count, width) or part.reading_offsets.shape != (len(part.periods), count):
            yield f" lacks a reading for each of the {count} branches of its outage factors"


def faults(offer: Factored, boundary: Boundary) -> Iterator[str]:
    for part in offer.parts:
        yield from _absurd(part)
    if rows := offer.couplings:
        if not _within(rows.matrix.data, MAX_FACTOR) or not _within(rows.prices, MAX_PRICE):
            yield f"a factor between periods or a level's price is beyond ±{MAX_FACTOR:g}: {_UNITS}"
        if not (_are_limits(rows.lower, rows.upper) and _are_limits(rows.least, rows.most)):
            yield f"the limits of a row between periods or of a level cross, or are beyond ±{MAX_SIZE:g}"
        if not np.isin([rows.least[rows.switches], rows.most[rows.switches]], (0, 1)).all():
            yield "a switch has a limit other than 0 or 1: give it these, or make it a plain level"
    try:
        if not has_optimum(offer, boundary):
            yield (
                "no choice of its steps keeps its rows within what its ties carry, or its cost falls for "
                "ever: project a model that can run, for this boundary"
            )
    except SolverError:
        yield f"its rows are too badly scaled to solve: {_UNITS}"


def _absurd(part: Factors) -> Iterator[str]:
    if not _are_limits(np.zeros(part.sizes.shape), part.sizes):
        yield f"a step's size is negative, or beyond {MAX_SIZE:g}: {_UNITS}"
    if not _within(part.prices, MAX_PRICE) or not _within(part.constants, MAX_COST_PER_HOUR):
        yield f"a price is beyond ±{MAX_PRICE:g}, or a cost beyond ±{MAX_COST_PER_HOUR:g} an hour: {_UNITS}"
    if not _within(part.matrix.data, MAX_FACTOR):
        yield f"a factor is beyond ±{MAX_FACTOR:g}: scale its row"
    if not (_are_limits(part.lower, part.upper) and _are_limits(part.least, part.most)):
        yield f"the limits of a row or of a coordinate cross, or are beyond ±{MAX_SIZE:g}: {_UNITS}"


def _within(numbers: Floats, largest: float) -> bool:
    return bool((np.abs(numbers) <= largest).all())


def _are_limits(lower: Floats, upper: Floats) -> bool:
    finite = np.concatenate([lower[lower != -np.inf], upper[upper != np.inf]])
    return _within(finite, MAX_SIZE) and bool((lower <= upper).all())
