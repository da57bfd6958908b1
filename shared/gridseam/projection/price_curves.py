"""Days of prices at which to ask a model for its best schedule."""

import numpy as np

from gridseam.core.arrays import Floats


def drift(rng: np.random.Generator, periods: int, count: int, shortest: float = 0.1) -> Floats:
    """[period, series], of variance 1. Each forgets its past over `shortest` of the round, or up to all."""
    kept = np.exp(-1 / (periods * np.exp(rng.uniform(np.log(shortest), 0.0, count))))
    series = rng.normal(size=(periods, count))
    for t in range(1, periods):
        series[t] = kept * series[t - 1] + np.sqrt(1 - kept**2) * series[t]
    return series


def _blind(rng: np.random.Generator, periods: int, count: int, usual: float) -> Floats:
    """[curve, period]: waves as real days have them, with noise, at levels about the usual price."""
    turns = 2 * np.pi * (np.arange(periods) + 0.5) / periods
    waves = sum(
        size * rng.uniform(size=(count, 1)) * np.cos(pace * turns + rng.uniform(0, 2 * np.pi, (count, 1)))
        for pace, size in ((0.5, 1.0), (1, 1.5), (2, 1.0))
    )
    shapes = waves + _spread(rng, count, 0.03, 1.0) * drift(rng, periods, count, 0.03).T
    shapes -= shapes.mean(axis=1, keepdims=True)
    shapes /= shapes.std(axis=1, keepdims=True) + 1e-12
    return np.asarray(usual * _spread(rng, count, 0.4, 2.5) * (1 + _spread(rng, count, 0.1, 0.8) * shapes))


def _around(rng: np.random.Generator, prices: Floats, count: int) -> Floats:
    """[curve, period]: from ones that only break ties to ones that move by as much as the prices do."""
    swing = float(prices.std()) + 0.01 * float(np.abs(prices).mean()) + 1e-6
    return np.asarray(
        prices + swing * _spread(rng, count, 0.003, 1.0) * drift(rng, len(prices), count, 0.02).T
    )


def likely_curves(
    rng: np.random.Generator, periods: int, count: int, usual: float, likely: Floats | None, near: int
) -> Floats:
    """The likely day first, if there is one, and so many of the others `near` it."""
    if likely is None:
        return _blind(rng, periods, count, usual)
    return np.vstack([likely, _blind(rng, periods, count - near, usual), _around(rng, likely, near)])


def like_load(load_mw: Floats, usual: float) -> Floats | None:
    """With no forecast, a fair guess is that prices are high when the model's own load is."""
    return usual * (1 + 0.3 * (load_mw - load_mw.mean()) / load_mw.std()) if np.ptp(load_mw) > 1e-9 else None


def usual_price(costs: Floats) -> float:
    """The median of a model's own prices, or one of the usual order if it has none."""
    return float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 50.0


def _spread(rng: np.random.Generator, count: int, least: float, most: float) -> Floats:
    return np.exp(rng.uniform(np.log(least), np.log(most), (count, 1)))
