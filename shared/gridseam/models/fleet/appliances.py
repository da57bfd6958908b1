"""A round's charging sessions and heat pumps as a fleet, and what a dispatch says of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, InputError
from gridseam.core.text import listed
from gridseam.grids.devices import Devices
from gridseam.grids.grid import Grid
from gridseam.models.fleet.fleet import DeviceFleet
from gridseam.models.labels import live_positions

KW_PER_MW = 1e3
_MISSING_KWH = 1e-6
_NO_TIME_H = 1e-6
_SHOWN = 20


@dataclass(frozen=True, eq=False)
class Appliances:
    """The sessions, and then the heat pumps. One that cannot be served asks for what is possible."""

    devices: Devices
    fleet: DeviceFleet
    warnings: list[str]

    @classmethod
    def of(cls, grid: Grid, periods: int, hours: float, state_kwh: Mapping[str, float]) -> Self:
        devices, lengths = grid.devices, np.full(periods, hours)
        live_positions(grid, np.unique(devices.bus).tolist(), "a car or a heat pump")
        cars, missing = _sessions(grid, lengths, _by_key(devices.sessions.key, state_kwh))
        pumps, cold = _heat_pumps(grid, lengths, _by_key(devices.heat_pumps.key, state_kwh))
        warnings = _named(
            "session(s) cannot get just their energy in their time", devices.sessions.key, missing
        )
        warnings += _named("heat pump(s) cannot meet their demand", devices.heat_pumps.key, cold)
        return cls(devices, DeviceFleet.joined([cars, pumps]), warnings)

    def report(self, draw_mw: Floats) -> dict[str, Any]:
        """The fields of a dispatch, from the draws as [device, period]."""
        fleet, count = self.fleet, len(self.devices.sessions)
        draw_mw = draw_mw.clip(fleet.low, fleet.high) + 0.0
        levels = fleet.initial[:, None] + np.cumsum(fleet.gains(draw_mw) - fleet.drain, axis=1)
        draw_kw = KW_PER_MW * draw_mw.T
        return {
            "charging_kw": draw_kw[:, :count].tolist() if count else [],
            "heat_pump_kw": draw_kw[:, count:].tolist() if count < len(fleet) else [],
            "device_keys": self.devices.keys,
            "device_start_kwh": (KW_PER_MW * fleet.initial).tolist(),
            "device_kwh": (KW_PER_MW * levels.T).tolist(),
            "warnings": self.warnings,
        }


def _sessions(grid: Grid, hours: Floats, state_kwh: Floats) -> tuple[DeviceFleet, Floats]:
    """One that outlasts the round gets its share by time. So did one that came before, unless it is known."""
    devices, table = grid.devices, grid.devices.sessions
    edges = hours[0] * (devices.first + np.arange(len(hours) + 1).clip(min=devices.bygone))
    stays = np.diff(np.clip(edges, table.arrive_h[:, None], table.depart_h[:, None]), axis=1)
    stays[stays < _NO_TIME_H] = 0.0
    inside, since = stays.sum(axis=1), np.clip(edges[0], table.arrive_h, table.depart_h)
    left = table.depart_h - since

    measured = np.where(devices.first + devices.bygone, np.nan, table.received_kwh)
    known = np.where(np.isnan(state_kwh), measured, state_kwh)
    by_time = table.energy_kwh * (since - table.arrive_h) / (table.depart_h - table.arrive_h)
    received = np.where(np.isnan(known) | (since == table.arrive_h), by_time, known)
    wanted = table.energy_kwh - received
    possible = np.clip(wanted, table.min_kw * left, table.max_kw * left)
    later = (left - inside).clip(min=0)
    planned = _by_key(table.key, devices.targets_kwh) - received
    due = np.where(np.isnan(planned), possible * inside / np.maximum(left, _NO_TIME_H), planned)
    due = np.clip(due, possible - table.max_kw * later, possible - table.min_kw * later)
    due = np.clip(due, table.min_kw * inside, table.max_kw * inside)

    there = stays > 0
    last = there & (np.cumsum(there, axis=1) == there.sum(axis=1, keepdims=True))
    final = received + due
    least = np.minimum(-table.spare_kwh, np.minimum(received, final))
    most = np.maximum(table.energy_kwh + table.room_kwh, np.maximum(received, final))
    levels = {
        key: np.where(last, final[:, None], np.where(there, limit[:, None], free)) / KW_PER_MW
        for key, limit, free in (("least", least, -np.inf), ("most", most, np.inf))
    }
    powers = {"low": table.min_kw, "high": table.max_kw, "wish": due / np.maximum(inside, _NO_TIME_H)}
    draws = {key: kw[:, None] * stays / (hours[0] * KW_PER_MW) for key, kw in powers.items()}
    fleet = DeviceFleet.of(grid.positions(table.bus), hours, initial=received / KW_PER_MW, **draws, **levels)
    overfed = (since > table.arrive_h) & (wanted < 0)  # nothing can be done about the past
    return fleet, np.where((inside > 0) & ~overfed, wanted - possible, 0.0)


def _heat_pumps(grid: Grid, hours: Floats, state_kwh: Floats) -> tuple[DeviceFleet, Floats]:
    """Heat that a pump at full power from the start could not give is left out of its demand."""
    devices, table = grid.devices, grid.devices.heat_pumps
    steps = devices.first + np.arange(len(hours)) if len(table.heat_kw) > 1 else np.zeros(len(hours), int)
    if steps[-1] >= len(table.heat_kw):
        cause = f"the heat demand covers {len(table.heat_kw)} periods, and the round needs {steps[-1] + 1}"
        raise InputError(Fault(cause, "give one for each period", source=grid.name))
    initial = np.where(np.isnan(state_kwh), table.initial_kwh, state_kwh).clip(0.0, table.buffer_kwh)
    hours = hours * (np.arange(len(hours)) >= devices.bygone)
    drain, fullest = table.heat_kw[steps].T * hours, initial
    missing = np.zeros(len(table))
    for t, length in enumerate(hours):
        fullest = fullest + length * table.max_kw * table.cop - drain[:, t]
        lacking, fullest = (-fullest).clip(min=0), fullest.clip(0.0, table.buffer_kwh)
        drain[:, t] -= lacking
        missing += lacking
    planned, least = _by_key(table.key, devices.targets_kwh), np.zeros(drain.shape)
    least[:, -1] = np.minimum(np.where(np.isnan(planned), initial, planned), fullest)
    tables = {
        "initial": initial,
        "high": table.max_kw[:, None] * (hours > 0),
        "drain": drain,
        "least": least,
        "most": table.buffer_kwh[:, None],
        "wish": table.heat_kw[steps].T / table.cop[:, None],
    }
    scaled = {key: values / KW_PER_MW for key, values in tables.items()}
    return DeviceFleet.of(grid.positions(table.bus), hours, charging=table.cop, **scaled), missing


def _by_key(keys: Any, kwh: Mapping[str, float]) -> Floats:
    return np.array([kwh.get(key, np.nan) for key in keys], float) if kwh else np.full(len(keys), np.nan)


def _named(what: str, keys: Any, missing_kwh: Floats) -> list[str]:
    rows = np.flatnonzero(np.abs(missing_kwh) > _MISSING_KWH)
    each = [
        f"{keys[row]} is {abs(missing_kwh[row]):.4g} kWh {'short' if missing_kwh[row] > 0 else 'over'}"
        for row in rows[np.argsort(-np.abs(missing_kwh[rows]), kind="stable")]
    ]
    return [f"{len(rows)} {what}, and get what is possible: {listed(each, _SHOWN)}"] if each else []
