"""A setpoint, read along the coordinates of an offer, and made from them."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.coordinates import Coordinate
from gridseam.core.network import Boundary, Terms
from gridseam.core.products import KINDS, NO_BUS
from gridseam.core.setpoint import Award, Setpoint

Table = Mapping[int, Sequence[float]]


def values_at(coordinates: Sequence[Coordinate], setpoint: Setpoint, period: int) -> Floats:
    """The value of each coordinate under a setpoint; NaN where it gives none."""

    def value(axis: Coordinate) -> float:
        if axis.kind == "use":
            cap = setpoint.awards.get(axis.product or "")
            return _entry(cap.amounts if cap else {}, NO_BUS, period)
        total, award = (
            at(axis, setpoint.exports_mw, setpoint.angles_rad),
            setpoint.awards.get(axis.called or ""),
        )
        for _ in setpoint.awards:
            if award:
                total += KINDS[award.kind].moves * at(axis, award.amounts, award.angles_rad)
                award = setpoint.awards.get(award.after or "")
        return total

    def at(axis: Coordinate, exports: Table, angles: Table) -> float:
        if axis.is_angle:
            return _entry(angles, axis.bus, period) - _entry(angles, axis.reference_bus, period)
        return _entry(exports, axis.bus, period)

    return np.array([value(axis) for axis in coordinates])


def prices_at(coordinates: Sequence[Coordinate], setpoint: Setpoint, period: int) -> Floats:
    """What a unit of each coordinate earned under a setpoint, by itself; NaN where it does not say.

    More energy moves every operating point, and more of a reserve moves those that are called after it.
    """

    def price(axis: Coordinate) -> float:
        def of(record: Setpoint | Award) -> float:
            return _entry(record.angle_prices if axis.is_angle else record.prices, axis.bus, period)

        award = setpoint.awards.get(axis.product or "")
        if axis.kind == "use":
            return -_entry(award.prices if award else {}, NO_BUS, period)
        own = of(setpoint) if axis.product is None else KINDS[award.kind].moves * of(award) if award else 0.0
        later = (
            each for each in setpoint.awards.values() if each.after == axis.product and KINDS[each.kind].moves
        )
        return own - sum(KINDS[each.kind].moves * of(each) for each in later)

    return np.array([price(axis) for axis in coordinates])


def as_awarded(boundary: Boundary, setpoint: Setpoint) -> Boundary:
    """With only the setpoint's products. One who has no tie covers its own need in any case."""
    return boundary.trading(
        [*setpoint.awards, *(each.name for each in boundary.reserve if not boundary.ties)]
    )


def cap_award(amounts: Floats, prices: Floats | float) -> Award:
    tables = (np.broadcast_to(each + 0.0, amounts.shape).tolist() for each in (amounts, prices))
    return Award(kind="cap", amounts={NO_BUS: next(tables)}, prices={NO_BUS: next(tables)})


def setpoint_of(terms: Terms, buses: Sequence[int], felt: Sequence[int], tables: Floats) -> Setpoint:
    """From [export, its price, angle or its price; bus; operating point; period].

    Only the `felt` buses get angles. With a single operating point, it is of energy alone.
    """
    place = {bus: i for i, bus in enumerate(buses)}
    at = [place[bus] for bus in felt]

    def keys(amounts: str, values: Floats, prices: Floats) -> dict[str, dict[int, list[float]]]:
        (exports, angles), (worth, angle_prices) = (values + 0.0).tolist(), (prices + 0.0).tolist()
        return {
            amounts: dict(zip(buses, exports, strict=True)),
            "prices": dict(zip(buses, worth, strict=True)),
            "angles_rad": {buses[i]: angles[i] for i in at},
            "angle_prices": {buses[i]: angle_prices[i] for i in at},
        }

    values, prices, awards = tables[::2], tables[1::2], {}
    calls = terms.calls if tables.shape[2] > 1 else []
    for reserve, point, after in calls:
        moved = [c.point for c in calls if c.reserve.sign == reserve.sign and c.point >= point]
        change, worth = values[:, :, point] - values[:, :, after], prices[:, :, moved].sum(axis=2)
        before = calls[after - 1].reserve.name if after else None
        own = keys("amounts", reserve.sign * change, reserve.sign * worth)
        awards[reserve.name] = Award.model_validate(own | {"kind": reserve.direction, "after": before})
    return Setpoint.model_validate(
        keys("exports_mw", values[:, :, 0], prices.sum(axis=2)) | {"awards": awards}
    )


def _entry(table: Table, bus: int | None, period: int) -> float:
    series = table.get(-1 if bus is None else bus, ())
    return series[period] if period < len(series) else np.nan


def mean_prices(focus: Sequence[Setpoint], periods: int) -> Floats | None:
    """By period: the first setpoint's prices of energy, as their mean over its boundary."""
    prices = [series for each in focus[:1] for series in each.prices.values() if len(series) == periods]
    return np.mean(prices, axis=0) if prices else None
