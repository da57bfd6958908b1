"""The answers of devices that rank their periods by price alone, as most cars and heat pumps do.

The method is that of `answers`. But one sort of the prices serves all devices at a bus, so they take each
step together.
"""

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.models.fleet.fleet import DeviceFleet
from gridseam.projection.compiled import compiled

# Powers count in whole grains, so that their sums are the same in any order and can be vectorised.
_GRAIN_MW, _MOST_MW = 2.0**-40, 1e4
_NOISE_MW = 1e-10
_RUN = 128  # devices whose tables stay in the cache while the days go by
_FEW = 8  # at a bus: with limits in every period, fewer are quicker one by one


def fillings(fleet: DeviceFleet, place: Ints) -> list["Filling"]:
    """For the devices that only need an amount by a time, and for those with limits on the way."""
    hours, room = fleet.hours[:, :1], fleet.high - fleet.low
    odd = (fleet.hours != hours) | (fleet.kept != 1) | (fleet.charge_cost != 0) | (fleet.feed_cost != 0)
    lossless = (fleet.charging * fleet.feeding == 1) | (fleet.low.min(axis=1) >= 0)
    by_price = lossless & ~odd.any(axis=1) & (hours[:, 0] > 0) & (room.sum(axis=1) < _MOST_MW)
    per_mw = hours.clip(min=1e-9) * fleet.charging[:, None]
    lowest = fleet.initial[:, None] + np.cumsum(per_mw * fleet.low - fleet.drain, axis=1)
    least, most = (fleet.least - lowest) / per_mw, (fleet.most - lowest) / per_mw

    end = (fleet.least == fleet.most).argmax(axis=1)[:, None]
    due, cap = (np.take_along_axis(each, end, axis=1) for each in (least, most))
    periods = np.arange(fleet.periods)
    on_the_way = ((least > _NOISE_MW) | (most < due - _NOISE_MW)) & (periods != end)
    simple = by_price & (due == cap)[:, 0] & ~(on_the_way | (room > 0) & (periods > end)).any(axis=1)
    others = by_price & ~simple
    others &= np.bincount(place, others)[place] >= _FEW
    groups = (simple, due, due), (others, least, most)
    return [Filling(np.flatnonzero(own), place, room, *limits) for own, *limits in groups if own.any()]


class Filling:
    """What some devices draw above their lowest. Prices are as `DeviceAnswers` takes them."""

    def __init__(self, devices: Ints, place: Ints, room: Floats, least: Floats, most: Floats) -> None:
        """Tables are the fleet's. The limits are on the sum of those draws, in each of the last periods."""
        self.devices = devices[np.argsort(place[devices], kind="stable")]
        self._buses, place = int(place.max()) + 1, place[self.devices]
        self._tables = [
            np.rint(each[self.devices].clip(0.0, _MOST_MW) / _GRAIN_MW).T.astype(np.int64, order="C")
            for each in (room, least, most)
        ]
        starts = np.flatnonzero((np.arange(len(place)) - np.searchsorted(place, place)) % _RUN == 0)
        self._runs = np.column_stack([starts, np.diff(starts, append=len(place)), place[starts]])

    def by_bus(self, prices: Floats) -> Floats:
        """[day, bus, period]."""
        return np.asarray(_GRAIN_MW * self._fill(prices, np.empty(0), np.empty((0, 0))))

    def by_device(self, prices: Floats, weights: Floats) -> Floats:
        """[one of `devices`, period], weighted and summed over the days."""
        each = np.zeros(self._tables[0].shape)
        self._fill(prices, _GRAIN_MW * weights, each)
        return each.T

    def _fill(self, prices: Floats, weights: Floats, each: Floats) -> Ints:
        room, least, most = self._tables
        sums = np.zeros((len(prices), self._buses, len(room)), np.int64)
        order = np.ascontiguousarray(np.argsort(prices, axis=2, kind="stable"))
        _fill(room, least, most, self._runs, order, (prices < 0).sum(axis=2), weights, sums, each)
        return sums


@compiled
def _fill(
    room: Ints,
    least: Ints,
    most: Ints,
    runs: Ints,
    order: Ints,
    paid: Ints,
    weights: Floats,
    sums: Ints,
    each: Floats,
) -> None:
    """Adds to `sums`, and with `weights` to `each`. So many of a day's periods are `paid` for drawing."""
    periods, unlimited = len(room), len(room) - len(least)
    left, left_in_all = np.empty((periods, _RUN), np.int64), np.zeros(periods, np.int64)
    added, possible, need = np.empty(_RUN, np.int64), np.empty(_RUN, np.int64), np.empty(_RUN, np.int64)
    for run in range(len(runs)):
        first, count, bus = runs[run, 0], runs[run, 1], runs[run, 2]
        for day in range(len(order)):
            row = min(bus, order.shape[1] - 1)
            added[:], possible[:], left_in_all[:] = 0, 0, 0
            for t in range(periods):
                own, total = room[t, first : first + count], 0
                for i in range(count):
                    left[t, i] = own[i]
                    possible[i] += own[i]
                    total += own[i]
                left_in_all[t] = total
                if t < unlimited:
                    continue
                low, high = least[t - unlimited, first:], most[t - unlimited, first:]
                # Take what is lacking, drop the excess, and at the end take what pays.
                for sweep in range(2 if t < periods - 1 else 3 if paid[day, row] else 1):
                    wanted = 0
                    for i in range(count):
                        if sweep == 0:
                            need[i] = max(low[i] - added[i], 0)
                            added[i] += need[i]
                        elif sweep == 1:
                            need[i] = max(possible[i] - high[i], 0)
                            possible[i] -= need[i]
                        else:
                            need[i] = possible[i]
                        wanted += need[i]
                    for rank in range(paid[day, row] if sweep == 2 else periods):
                        s = order[day, row, periods - 1 - rank if sweep == 1 else rank]
                        if not wanted:
                            break
                        if not left_in_all[s]:
                            continue
                        if len(weights) and sweep != 1:
                            draws = each[s, first:]
                            for i in range(count):
                                draws[i] += weights[day] * min(left[s, i], need[i])
                        total = 0
                        for i in range(count):
                            amount = min(left[s, i], need[i])
                            left[s, i] -= amount
                            need[i] -= amount
                            total += amount
                        left_in_all[s] -= total
                        wanted -= total
                        sums[day, bus, s] += total * (sweep != 1)
