"""Each device's cheapest schedule at given prices, without a solver.

A device goes through its periods, and notes each chance to add to its level, in the order of cost. It takes
the cheapest when its level would else be too low, and drops the dearest when they could no longer fit. At
the end it takes those that pay. That is the optimum, because the cost of a level stays convex throughout.
"""

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.models.fleet.fleet import DeviceFleet
from gridseam.projection.compiled import compiled

_TABLES = ("low", "high", "drain", "least", "most", "charge_cost", "feed_cost", "kept", "hours")
LOW, HIGH, DRAIN, LEAST, MOST, CHARGE_COST, FEED_COST, KEPT, HOURS = range(len(_TABLES))


class DeviceAnswers:
    """Prices are what a MW drawn costs, as [one of the fleet's `buses`, period], or one row for all."""

    def __init__(self, fleet: DeviceFleet) -> None:
        self.fleet, self._place = fleet, np.searchsorted(fleet.buses, fleet.bus)
        active = (fleet.low != 0) | (fleet.high != 0) | (fleet.drain != 0) | (fleet.kept != 1)
        active |= np.isfinite(fleet.least) | np.isfinite(fleet.most)
        first, stop = active.argmax(axis=1), active.shape[1] - active[:, ::-1].argmax(axis=1)
        self._windows = np.column_stack([first, np.where(active.any(axis=1), stop, first)])
        self._own = np.column_stack([fleet.initial, fleet.charging, fleet.feeding])
        # Only the periods in a device's window, one device after another: so they stay in the cache.
        periods = np.arange(active.shape[1])
        inside = (self._windows[:, :1] <= periods) & (periods < self._windows[:, 1:])
        self._cells = np.column_stack([getattr(fleet, key)[inside] for key in _TABLES])

    def by_bus(self, prices: Floats) -> tuple[Floats, float]:
        """The draws, and what they cost their owners."""
        draws = np.zeros((len(self.fleet.buses), self.fleet.periods))
        return draws, self._add(prices, self._place, draws, 1.0)

    def add_by_device(self, prices: Floats, draws: Floats, weight: float) -> None:
        self._add(prices, np.arange(len(self.fleet)), draws, weight)

    def _add(self, prices: Floats, rows: Ints, draws: Floats, weight: float) -> float:
        prices = np.ascontiguousarray(np.atleast_2d(prices))
        paying = self._place * (len(prices) > 1)
        return _answer(self._cells, self._windows, self._own, prices, paying, rows, draws, weight)


def prepare() -> None:
    """Compile the kernel now, as an image does when it is built. Only a model with devices needs it."""
    table, numbers = np.zeros((0, 3)), np.zeros(0, np.int64)
    _answer(table, np.zeros((0, 2), np.int64), table, table, numbers, numbers, table, 1.0)


@compiled
def _answer(
    cells: Floats,
    windows: Ints,
    own: Floats,
    prices: Floats,
    paying: Ints,
    rows: Ints,
    draws: Floats,
    weight: float,
) -> float:
    """Levels count in units of the first period's, which takes the standing loss out of the sums."""
    room = 2 * draws.shape[1]
    rates, amounts, slots = np.empty(room), np.empty(room), np.empty(room, np.int64)
    taken, per_mw = np.empty(room), np.empty(room)  # by slot: feeding less, or charging, in each period
    cost, start = 0.0, 0
    for device in range(len(windows)):
        first, stop = windows[device, 0], windows[device, 1]
        level, charging, feeding = own[device, 0], own[device, 1], own[device, 2]
        open_amount, scale, head, tail = 0.0, 1.0, 0, 0
        for t in range(first, stop):
            cell = start + t - first
            low, high = cells[cell, LOW], cells[cell, HIGH]
            scale /= cells[cell, KEPT]
            level -= scale * cells[cell, DRAIN]
            for side in range(2):
                slot = 2 * t + side
                begin, end = (max(low, 0.0), max(high, 0.0)) if side else (min(low, 0.0), min(high, 0.0))
                taken[slot] = begin
                if begin == 0.0 and end == 0.0:
                    continue
                per_mw[slot] = scale * max(cells[cell, HOURS], 1e-9) * (charging if side else 1 / feeding)
                level += per_mw[slot] * begin
                if end > begin:
                    own_cost = cells[cell, CHARGE_COST] if side else -cells[cell, FEED_COST]
                    rate, at = (prices[paying[device], t] + own_cost) / per_mw[slot], tail
                    while at > head and rates[at - 1] > rate:
                        rates[at], amounts[at], slots[at] = rates[at - 1], amounts[at - 1], slots[at - 1]
                        at -= 1
                    rates[at], amounts[at], slots[at] = rate, per_mw[slot] * (end - begin), slot
                    open_amount += amounts[at]
                    tail += 1
            lacking = scale * cells[cell, LEAST] - level
            while lacking > 0 and head < tail:
                amount = min(lacking, amounts[head])
                taken[slots[head]] += amount / per_mw[slots[head]]
                amounts[head] -= amount
                level, open_amount, lacking = level + amount, open_amount - amount, lacking - amount
                head += amounts[head] == 0
            excess = level + open_amount - scale * cells[cell, MOST]
            while excess > 0 and head < tail:
                amount = min(excess, amounts[tail - 1])
                amounts[tail - 1] -= amount
                open_amount, excess = open_amount - amount, excess - amount
                tail -= amounts[tail - 1] == 0
        while head < tail and rates[head] < 0:
            taken[slots[head]] += amounts[head] / per_mw[slots[head]]
            head += 1
        for t in range(first, stop):
            cell = start + t - first
            draws[rows[device], t] += weight * (taken[2 * t] + taken[2 * t + 1])
            cost += cells[cell, CHARGE_COST] * taken[2 * t + 1] - cells[cell, FEED_COST] * taken[2 * t]
        start += stop - first
    return cost
