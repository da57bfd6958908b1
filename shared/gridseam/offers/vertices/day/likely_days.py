"""Days that the coordinator might well choose, found by playing the neighbours' part."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.setpoint import Setpoint
from gridseam.offers.setpoints import prices_at, values_at
from gridseam.offers.vertices.day.layout import Day
from gridseam.offers.vertices.day.responses import Question, Responder, Response
from gridseam.projection.price_curves import drift, likely_curves, usual_price

# Times the typical price: a pull that holds a target wherever the model can.
_FIRM = 1e3


class Likely:
    """The neighbours are a target, a price, and a pull: how far the price moves to hold the target."""

    def __init__(self, day: Day, focus: Sequence[Setpoint]) -> None:
        axes = day.periods[0].coordinates
        self.units = np.array([axis.role.mw_per_unit for axis in axes])
        self._exports = np.array([axis.is_export for axis in axes], dtype=float)
        self._responder = Responder(day.program, day.boundary_columns, self.units)
        self._zero: Floats = np.zeros(day.boundary_columns.shape)
        costs = day.program.cost
        self._dearest = float(np.abs(costs).max(initial=0.0)) or 1.0
        self._usual = float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
        self._price_level = max(usual_price(costs), self._dearest)
        self._focus = [
            [
                np.array([read(axes, setpoint, t) for t in range(len(day.periods))])
                for read in (values_at, prices_at)
            ]
            for setpoint in focus
        ]
        self.seen: list[Response] = []
        self.alone = self.ask(self.holding(np.where(self._exports, self._zero, np.nan)))
        """The nearest to no exchange."""
        self.focused = [self.ask(self.holding(point)) for point, _ in self._focus]
        firm = _FIRM * self._dearest * self._exports
        # The extremes are far from every other day, so a fresh solver finds each sooner than a warm one.
        self.extremes = [
            Responder(day.program, day.boundary_columns, self.units).answer(
                Question(self._zero + sign * firm, self._zero, self._zero)
            )
            for sign in (1, -1)
        ]
        self.seen += self.extremes
        totals = [(extreme.point * self._exports).sum(axis=1).mean() for extreme in self.extremes]
        self.price = max(float(np.abs(self._own_prices(self.base)).mean()), 0.25 * self._usual)
        self._reach_mw = (totals[0] - totals[1]) / 2 / max(1.0, self._exports.sum())

    @property
    def base(self) -> Response:
        return self.focused[0] if self.focused else self.alone

    def ask(self, question: Question) -> Response:
        self.seen.append(self._responder.answer(question))
        return self.seen[-1]

    def holding(self, point: Floats) -> Question:
        pulls = np.where(np.isnan(point), 0.0, _FIRM * self._dearest * self.units)
        return Question(self._zero, pulls, np.nan_to_num(point))

    def around_alone(self, rng: np.random.Generator) -> Iterator[Question]:
        prices = self._own_prices(self.alone)
        level = self.price
        while True:
            size = self._reach_mw * np.exp(rng.uniform(np.log(0.15), np.log(0.5)))
            yield Question(
                (prices.mean() + 0.3 * level * drift(rng, len(prices), 1)) * self._exports,
                self._zero + level * np.exp(rng.uniform(np.log(0.5), np.log(2.5))) * self._exports,
                (self.alone.point + size * self._noise(rng)) * self._exports,
            )

    def at_prices(self, rng: np.random.Generator, count: int) -> Iterator[Question]:
        """For one that is too small to move its prices."""
        known = self._focus and not np.isnan(expected := self._focus[0][1] @ self._exports).any()
        curves = likely_curves(
            rng, len(self._zero), count, self._price_level, expected if known else None, count // 2
        )
        return (Question(np.outer(prices, self._exports), self._zero, self._zero) for prices in curves)

    def around_focus(self, rng: np.random.Generator, spread: float) -> Iterator[Question]:
        own = self._own_prices(self.base) * self._exports
        points = [response.point for response in self.focused]
        tame = _FIRM / 20 * self._dearest * self.units
        prices = [np.where(np.isnan(price), own, price).clip(-tame, tame) for _, price in self._focus]
        level = self.price
        yield Question(prices[0], self._zero + 1e-3 * level * self._exports, points[0])
        while True:
            other, size = rng.integers(len(points)), spread * np.exp(rng.uniform(np.log(0.3), np.log(2.0)))
            point = points[0] + rng.uniform(0, 0.5) * (points[other] - points[0])
            price = prices[0] + rng.uniform(0, 1) * (prices[other] - prices[0])
            yield Question(
                price + level * size * drift(rng, len(price), 1) * self._exports,
                self._zero + level * np.exp(rng.uniform(np.log(0.03), np.log(1.0))) * self._exports,
                point + self._reach_mw * size * self._noise(rng) * self._exports,
            )

    def is_tame(self, response: Response) -> bool:
        """False where a pull could not hold its target, so that the prices are the pull's own."""
        return bool(np.abs(response.prices / self.units).max() < _FIRM / 20 * self._dearest)

    def _own_prices(self, response: Response) -> Floats:
        """The mean over the boundary buses in each period, with a usual one in place of a pull's."""
        prices = (response.prices * self._exports).sum(axis=1, keepdims=True) / max(1.0, self._exports.sum())
        tame = np.where(np.abs(prices) <= self._dearest, prices, np.sign(prices) * self._usual)
        return np.asarray(tame + self._zero)

    def _noise(self, rng: np.random.Generator) -> Floats:
        periods, width = self._zero.shape
        return drift(rng, periods, 1) + 0.4 * drift(rng, periods, width)
