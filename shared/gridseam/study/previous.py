"""An earlier result as the focus of a new round. A focus is only a hint, so a stale one does no harm."""

import json
from pathlib import Path
from statistics import fmean

from pydantic import ConfigDict, Field

from gridseam.core.errors import Fault, InputError
from gridseam.core.network import Boundary, Bus, Network, Record
from gridseam.core.setpoint import Focus, Setpoint
from gridseam.core.text import read_text
from gridseam.core.toml import validate
from gridseam.study.result import StudyResult
from gridseam.study.tiers import Hierarchy


class _Participant(Record):
    model_config = ConfigDict(extra="ignore")

    focus: tuple[Setpoint, ...] = ()
    exports_mw: dict[Bus, list[float]] = Field({})
    prices: dict[Bus, list[float]] = Field({})
    angles_rad: dict[Bus, list[float]] = Field({})


class _Result(Record):
    model_config = ConfigDict(extra="ignore")

    participants: dict[str, _Participant]


def read_focus(source: str | Path | StudyResult, network: Network) -> tuple[Focus, list[str]]:
    """The focus for each participant that an earlier `run --json` knew, and notes on what did not fit."""
    path = "the previous result" if isinstance(source, StudyResult) else source
    earlier = (source if isinstance(source, StudyResult) else _read(source)).participants
    resident = {area.name for area in network.areas if area.resident}
    boundaries = network.boundaries() | Hierarchy.of(network).top.boundaries()
    wanted = [name for name, boundary in boundaries.items() if boundary.ties and name not in resident]
    focus = {}
    for name in wanted:
        if entry := earlier.get(name):
            cleared = Setpoint(
                **{key: getattr(entry, key) or {} for key in ("exports_mw", "prices", "angles_rad")}
            )
            fitted = (_fitted(point, boundaries[name]) for point in entry.focus or (cleared,))
            if points := tuple(point for point in fitted if point is not None):
                focus[name] = points
    missing = [name for name in wanted if name not in focus]
    if not missing:
        return focus, []
    others = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
    return focus, [f"{path} gives no focus for {missing[0]!r}{others}: projected without one"]


def _read(path: str | Path) -> _Result:
    """Only the keys that a focus needs, so that a result of any release will do."""
    remedy = "pass what `gridseam run --json` printed"
    try:
        data = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(Fault(f"{path} is not JSON ({error})", remedy)) from None
    if not isinstance(data, dict) or "participants" not in data:
        raise InputError(Fault(f"{path} is not a result", remedy))
    return validate(_Result, data, str(path))


def _fitted(point: Setpoint, boundary: Boundary) -> Setpoint | None:
    """The setpoint on a boundary whose buses or periods may have changed since."""
    exports, prices, angles, angle_prices = (
        {bus: _stretched(table[bus], boundary.periods) for bus in buses if table.get(bus)}
        for table, buses in (
            (point.exports_mw, boundary.buses),
            (point.prices, boundary.buses),
            (point.angles_rad, boundary.angle_buses),
            (point.angle_prices, boundary.angle_buses),
        )
    )
    if not exports:
        return None
    tables = (point.exports_mw, point.prices, point.angles_rad, point.angle_prices)
    if tables == (exports, prices, angles, angle_prices) and len(exports) == len(boundary.buses):
        return point
    if prices:
        typical = [fmean(values) for values in zip(*prices.values(), strict=True)]
        prices = {bus: prices.get(bus, typical) for bus in boundary.buses}
    if len(angles) < len(boundary.angle_buses):
        angles, angle_prices = {}, {}
    exports = {bus: exports.get(bus, [0.0] * boundary.periods) for bus in boundary.buses}
    return Setpoint(exports_mw=exports, prices=prices, angles_rad=angles, angle_prices=angle_prices)


def _stretched(series: list[float], periods: int) -> list[float]:
    return [series[period * len(series) // periods] for period in range(periods)]
