"""What can be made of uploads alone, by one who knows the method and the settings. It guesses freely."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.coordinates import Coordinate
from gridseam.offers.form import Shown
from gridseam.offers.offer import AnyOffer
from gridseam.projection.curve import lower_hull
from gridseam.projection.factors import Factors

PRICE, SIZE, START, SITE = range(4)

_DIGITS = 7
_NEIGHBOURS = 12
_REPEATS = 3
_MOST_VERTICES = 5000
_MOST_CHORDS = 1000
NARROW_MW = 1e-3


@dataclass(frozen=True, eq=False)
class Guesses:
    """Guesses about one period. NaN stands for no guess."""

    steps: Floats
    """Rows [price, size in MW, the total export at which it starts, its site]."""

    load_mw: float = np.nan
    """Less the units' minimum outputs, which no offer tells apart from it."""

    ratings_mw: Floats = field(default_factory=lambda: np.empty(0))
    chords: Floats = field(default_factory=lambda: np.empty((0, 4)))
    """Steps of equal size, with their blurred prices put back on a line, as a parabola's would lie."""


def read(offer: AnyOffer, period: int = 0, price_blur: float = 0.0) -> Guesses:
    shown = offer.shown(period)
    exports = np.array([axis.is_export for axis in shown.coordinates], dtype=bool)
    found = _from_factors(shown.factors, exports) if shown.factors else _from_vertices(shown)
    return replace(found, chords=_chords(found.steps, price_blur)) if price_blur else found


def _from_vertices(shown: Shown) -> Guesses:
    exports = np.vstack([each.vertices[:, _exports(axes)] for axes, each in shown.sets])
    if not exports.shape[1]:
        return Guesses(np.empty((0, 4)))
    cost = np.concatenate([each.vertices[:, -1] for _, each in shown.sets])
    normals = [_normals(each.halfspaces, _exports(axes)) for axes, each in shown.sets]
    if shown.day_halfspaces is not None:
        normals.append(_normals(shown.day_halfspaces, _exports(shown.coordinates)))
    prices, totals = np.vstack(normals), exports.sum(axis=1)
    in_plane = np.unique(np.column_stack([totals, cost]).round(7), axis=0)
    steps = [
        _merit_order(in_plane),
        _parallel_edges(exports, totals, cost),
        _parallel_edges(in_plane[:, :1], *in_plane.T),
        step_rows(prices[is_flat(prices)].mean(axis=1)),
    ]
    # A boundary bus with nothing else at it can export what its line is rated for.
    return Guesses(np.vstack(steps), -float(totals.min()), np.ptp(exports, axis=0) / 2)


def _exports(axes: Sequence[Coordinate]) -> Ints:
    return np.flatnonzero([axis.is_export for axis in axes])


def _normals(halfspaces: Floats, at: Ints) -> Floats:
    floors = halfspaces[halfspaces[:, -2] > 0]
    return np.asarray(-floors[:, at] / floors[:, -2:-1])


def _merit_order(points: Floats) -> Floats:
    """The least cost of each total export rises step by step."""
    curve = lower_hull(points, tolerance=1e-10 * (1 + np.abs(points[:, 1]).max()))
    sizes, rises = np.diff(curve, axis=0).T
    wide = sizes > NARROW_MW
    return step_rows(rises[wide] / sizes[wide], sizes[wide], curve[:-1, 0][wide])


def _parallel_edges(places: Floats, totals: Floats, cost: Floats) -> Floats:
    """A step that is marginal only behind a full line still leaves edges, all of one slope."""
    if len(places) <= _NEIGHBOURS:
        return np.empty((0, 4))
    starts = np.arange(len(places))[:: 1 + len(places) // _MOST_VERTICES]
    ends = np.asarray(KDTree(places).query(places[starts], _NEIGHBOURS + 1)[1])[:, 1:]
    first, second = np.unique(np.sort([np.repeat(starts, _NEIGHBOURS), ends.ravel()], axis=0), axis=1)
    sizes, rises = totals[second] - totals[first], cost[second] - cost[first]
    wide = np.abs(sizes) > NARROW_MW
    edges = rounded(np.column_stack([rises[wide] / sizes[wide], np.abs(sizes[wide])]))
    slopes, slope_counts = np.unique(edges[:, 0], return_counts=True)
    whole, counts = np.unique(edges, axis=0, return_counts=True)
    return np.vstack([step_rows(*whole[counts >= _REPEATS].T), step_rows(slopes[slope_counts >= _REPEATS])])


def _from_factors(part: Factors, exports: Bools) -> Guesses:
    """The steps are listed. A balance is a row in which every site and export counts alike."""
    rows, count = part.matrix.toarray(), part.site_count
    powers = np.hstack([rows[:, :count], -rows[:, count:][:, exports]])
    even = (np.abs(powers * (np.abs(powers) - 1)) < 1e-6).all(axis=1)
    balances = part.is_equation & even & ~rows[:, count:][:, ~exports].any(axis=1)
    signs = np.sign(powers[balances].sum(axis=1))
    load = float(signs @ part.lower[0, balances]) if balances.any() else np.nan
    used = part.sizes[0] > 0
    steps = step_rows(part.prices[0, used], part.sizes[0, used], site=part.site[used])

    # A row is scaled, but across a line that is the only way to some bus, the shift factors differ by 1.
    spreads = np.ptp(np.pad(powers, ((0, 0), (0, 1))), axis=1)
    limits = ~part.is_equation & (spreads > 0)
    lower, upper = (table[0, limits] / spreads[limits] for table in (part.lower, part.upper))
    ratings = np.abs([(upper - lower) / 2, lower, upper])
    return Guesses(steps, load, ratings[np.isfinite(ratings)])


def _chords(steps: Floats, price_blur: float) -> Floats:
    """Each price is known to its band only, but few lines pass through all the bands of one curve."""
    steps = steps[np.isfinite(steps[:, SIZE]) & (steps[:, PRICE] > 0)]
    steps = steps[np.isfinite(steps[:, START]) | np.isfinite(steps[:, SITE])]
    steps, found = steps[np.argsort(steps[:, PRICE])], [np.empty((0, 4))]
    sites = np.nan_to_num(steps[:, SITE])
    for site in np.unique(sites):
        left = steps[sites == site]
        while len(left) > 1:
            width = left[:, SIZE].min()
            counts = left[:, SIZE] / width
            own = (np.abs(counts - counts.round()) < 1e-6 * counts) & (counts <= _MOST_CHORDS)
            shown, left = np.repeat(left[own, PRICE], counts[own].round().astype(int)), left[~own]
            if own.sum() > 1 and len(shown) > 2:
                line = np.polynomial.Polynomial.fit(np.arange(len(shown)), shown, 1)(np.arange(len(shown)))
                if (np.abs(line / shown - 1) < 0.75 * price_blur).all():
                    found.append(step_rows(line, width, site=site))
    return np.vstack(found)


def step_rows(
    prices: ArrayLike, sizes: ArrayLike = np.nan, starts: ArrayLike = np.nan, site: ArrayLike = np.nan
) -> Floats:
    return np.column_stack(np.broadcast_arrays(prices, sizes, starts, site)).astype(float)


def is_flat(prices: Floats) -> Bools:
    return np.asarray(np.ptp(prices, axis=1) <= 1e-6 * np.abs(prices).max(axis=1))


def rounded(values: Floats) -> Floats:
    scale = 10 ** (_DIGITS - 1 - np.floor(np.log10(np.abs(values).clip(min=1e-3))))
    return np.asarray(np.round(values * scale) / scale)
