"""A setpoint, read along the coordinates of an offer."""

from collections.abc import Sequence

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.coordinates import Coordinate
from gridseam.core.setpoint import Setpoint


def values_at(coordinates: Sequence[Coordinate], setpoint: Setpoint, period: int) -> Floats:
    """The value of each coordinate under a setpoint; NaN where it gives none."""

    def value(table: dict[int, list[float]], bus: int | None) -> float:
        series = table.get(-1 if bus is None else bus, [])
        return series[period] if period < len(series) else np.nan

    angles = setpoint.angles_rad
    return np.array(
        [
            value(angles, c.bus) - value(angles, c.reference_bus)
            if c.is_angle
            else value(setpoint.exports_mw, c.bus)
            for c in coordinates
        ]
    )


def prices_at(coordinates: Sequence[Coordinate], setpoint: Setpoint, period: int) -> Floats:
    """What a unit of each coordinate earned under a setpoint; NaN where it does not say."""
    tables = {"export": setpoint.prices, "angle": setpoint.angle_prices, "extra": {}}
    series = [tables[axis.kind].get(-1 if axis.bus is None else axis.bus, []) for axis in coordinates]
    return np.array([prices[period] if period < len(prices) else np.nan for prices in series])
