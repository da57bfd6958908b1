"""Each device's cheapest schedule at given prices, without a solver.

A device goes through its periods, and notes each chance to add to its level, in the order of cost. It takes
the cheapest when its level would else be too low, and drops the dearest when they could no longer fit. At
the end it takes those that pay. That is the optimum, because the cost of a level stays convex throughout.
Most cars and heat pumps go the quicker way of `filling`.
"""

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.models.fleet.filling import fillings
from gridseam.models.fleet.fleet import DeviceFleet
from gridseam.projection.compiled import compiled, use_machine_code

_DAYS_PER_CALL = 20  # a kernel cannot be interrupted
AMOUNT, MW_PER_LEVEL, OWN_COST = range(3)


class DeviceAnswers:
    """Prices are what a MW drawn costs, as [day, one of the fleet's `buses`, period], or one row for all."""

    def __init__(self, fleet: DeviceFleet) -> None:
        place = np.searchsorted(fleet.buses, fleet.bus)
        self.buses, self.range_mw = fleet.buses, float(fleet.high.sum() - fleet.low.sum())
        self._low, self._low_by_bus = fleet.low, fleet.by_bus(fleet.low)
        self._fillings, self._others = fillings(fleet, place), np.arange(len(fleet))
        for filling in self._fillings:
            self._others = np.setdiff1d(self._others, filling.devices)
        others = fleet.take(self._others)
        self._place, self._low_cost = place[self._others], others.cost(others.low)
        self._tables = _in_levels(others)

    def by_bus(self, prices: Floats) -> tuple[Floats, Floats]:
        """The draws as [day, bus, period], and by day what they cost their owners."""
        draws, costs = np.tile(self._low_by_bus, (len(prices), 1, 1)), np.full(len(prices), self._low_cost)
        for first in range(0, len(prices), _DAYS_PER_CALL):
            days = slice(first, first + _DAYS_PER_CALL)
            draws[days] += sum(filling.by_bus(prices[days]) for filling in self._fillings)
            self._add(prices[days], self._place, np.ones(_DAYS_PER_CALL), draws[days], costs[days])
        return draws, costs

    def by_device(self, prices: Floats, weights: Floats) -> Floats:
        """[device, period]: the sum of the days' draws, each times its weight."""
        draws = self._low * weights.sum()
        for filling in self._fillings:
            draws[filling.devices] += filling.by_device(prices, weights)
        for first in range(0, len(prices), _DAYS_PER_CALL):
            days = slice(first, first + _DAYS_PER_CALL)
            self._add(prices[days], self._others, weights[days], draws[None], np.zeros(_DAYS_PER_CALL))
        return np.asarray(draws)

    def _add(self, prices: Floats, rows: Ints, weights: Floats, draws: Floats, costs: Floats) -> None:
        if len(rows):
            paying = self._place * (prices.shape[1] > 1)
            _answer(*self._tables, np.ascontiguousarray(prices), paying, rows, weights, draws, costs)


def prepare() -> None:
    """Compile the kernels now, as an image does when it is built. Only a model with devices needs them."""
    use_machine_code()
    fleet = DeviceFleet.of(np.arange(2), np.ones(1), high=1.0, least=[[0.0], [1.0]], most=1.0)
    DeviceAnswers(fleet).by_bus(np.ones((1, 1, 1)))


def _in_levels(fleet: DeviceFleet) -> tuple[Floats, Floats, Ints]:
    """Each device's chances, the least and most that they must have added by each period, and its window.

    A period has two chances above its lowest draw: to feed less, and to charge. Levels count in units of
    the first period's, which takes the standing loss out of the sums.
    """
    scale, hours = 1 / np.cumprod(fleet.kept, axis=1), fleet.hours.clip(min=1e-9)
    chances, gains = np.empty((*scale.shape, 2, 3)), -scale * fleet.drain
    for side, clip, efficiency, cost in (
        (0, np.minimum, 1 / fleet.feeding, -fleet.feed_cost),
        (1, np.maximum, fleet.charging, fleet.charge_cost),
    ):
        begin, per_mw = clip(fleet.low, 0.0), scale * hours * efficiency[:, None]
        gains += per_mw * begin
        chances[:, :, side] = np.stack([per_mw * (clip(fleet.high, 0.0) - begin), 1 / per_mw, cost], axis=-1)
    level = fleet.initial[:, None] + np.cumsum(gains, axis=1)
    limits = np.stack([scale * fleet.least - level, scale * fleet.most - level], axis=-1)
    active = (fleet.low != fleet.high) | np.isfinite(fleet.least) | np.isfinite(fleet.most)
    first, stop = active.argmax(axis=1), fleet.periods - active[:, ::-1].argmax(axis=1)
    windows = np.column_stack([first, np.where(active.any(axis=1), stop, first)])
    return chances.reshape(len(fleet), 2 * fleet.periods, 3), limits, windows


@compiled
def _answer(
    chances: Floats,
    limits: Floats,
    windows: Ints,
    prices: Floats,
    paying: Ints,
    rows: Ints,
    weights: Floats,
    draws: Floats,
    costs: Floats,
) -> None:
    """Adds to `costs`, and to `draws` as [day, row, period]. If those have one day, all days add to it."""
    room = chances.shape[1]
    rates, queue = np.empty(room), np.empty(room, np.int64)
    left, taken = np.empty(room), np.empty(room)  # by chance
    for device in range(len(windows)):
        first, stop = windows[device, 0], windows[device, 1]
        own, ends = chances[device], limits[device]
        for day in range(len(prices)):
            price, draw = prices[day, paying[device]], draws[min(day, len(draws) - 1), rows[device]]
            added, possible, head, tail = 0.0, 0.0, 0, 0
            for t in range(first, stop):
                for chance in range(2 * t, 2 * t + 2):
                    left[chance], taken[chance] = own[chance, AMOUNT], 0.0
                    if left[chance] > 0:
                        rate, at = (price[t] + own[chance, OWN_COST]) * own[chance, MW_PER_LEVEL], tail
                        while at > head and rates[at - 1] > rate:
                            rates[at], queue[at] = rates[at - 1], queue[at - 1]
                            at -= 1
                        rates[at], queue[at] = rate, chance
                        possible += left[chance]
                        tail += 1
                lacking, excess = ends[t, 0] - added, possible - ends[t, 1]
                while lacking > 0 and head < tail:
                    chance = queue[head]
                    amount = min(lacking, left[chance])
                    taken[chance] += amount
                    left[chance] -= amount
                    added, lacking = added + amount, lacking - amount
                    head += int(left[chance] == 0)
                while excess > 0 and head < tail:
                    chance = queue[tail - 1]
                    amount = min(excess, left[chance])
                    left[chance] -= amount
                    possible, excess = possible - amount, excess - amount
                    tail -= int(left[chance] == 0)
            while head < tail and rates[head] < 0:
                taken[queue[head]] += left[queue[head]]
                head += 1
            cost = 0.0
            for t in range(first, stop):
                less = taken[2 * t] * own[2 * t, MW_PER_LEVEL]
                more = taken[2 * t + 1] * own[2 * t + 1, MW_PER_LEVEL]
                draw[t] += weights[day] * (less + more)
                cost += less * own[2 * t, OWN_COST] + more * own[2 * t + 1, OWN_COST]
            costs[day] += cost
