"""Cars that arrive and leave, and what each car and heat pump has received so far."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from gridseam.core.errors import raise_faults
from gridseam.grids.devices import Sessions, distinct
from gridseam.grids.times import RoundTimes
from gridseam.models.grid_model import GridModel
from gridseam.models.labels import bus_fault
from gridseam.round.plan import device_levels
from gridseam_agent.conditions import ChargingSession
from gridseam_agent.store import Store
from gridseam_agent.timeline import followed

_HOUR, _LOOK_BACK = timedelta(hours=1), timedelta(days=2)


def with_sessions(own: GridModel, sessions: Sequence[ChargingSession], times: RoundTimes | None) -> GridModel:
    """They come after those of its table. Without times, they are checked and left out."""
    buses = dict.fromkeys(each.bus for each in sessions)
    raise_faults(filter(None, (bus_fault(own.grid, bus) for bus in buses)), "charging")
    if times is None or times.opening:
        return own
    grid, start = own.over(times.periods, times.minutes), times.span.starts_at
    numbers = {bus: grid.bus_number(bus) for bus in buses}
    rows = [
        (
            (each.arrive - start) / _HOUR,
            (each.depart - start) / _HOUR,
            each.energy_kwh,
            each.max_kw,
            each.min_kw,
        )
        for each in sessions
    ]
    keys = distinct(f"{each.name} from {each.arrive:%Y-%m-%d %H:%M%z}" for each in sessions)
    free, unknown = np.full(len(rows), np.inf), np.full(len(rows), np.nan)
    spare_kwh = np.array([np.inf if each.spare_kwh is None else each.spare_kwh for each in sessions])
    arrive_h, depart_h, energy_kwh, max_kw, min_kw = np.transpose(rows)
    offset_h = grid.devices.first * times.minutes / 60
    added = Sessions(
        np.array([numbers[each.bus] for each in sessions]),
        keys,
        *(arrive_h + offset_h, depart_h + offset_h, energy_kwh, max_kw, min_kw, spare_kwh, free, unknown),
    )
    return own.on_grid(replace(grid, devices=replace(grid.devices, sessions=grid.devices.sessions + added)))


def devices_at(store: Store, moment: datetime) -> dict[str, float]:
    """By key, as the setpoints that were followed have moved each. At the fallback nothing is known.

    A round's dispatch begins from the levels of its time, so the count starts with the last round that began.
    """
    stretches = [
        (begins, ends, layer.span, layer.value.dispatch)
        for begins, ends, layer, _ in followed(store.verdicts, moment - _LOOK_BACK, moment).stretches(
            moment - _LOOK_BACK, moment
        )
        if layer and layer.value and layer.value.dispatch and layer.value.dispatch.device_keys
    ]
    first = max(
        (i for i, (begins, _, span, _) in enumerate(stretches) if begins == span.starts_at), default=0
    )
    levels: dict[str, float] = {}
    for begins, ends, span, dispatch in stretches[first:]:
        table = [dispatch.device_start_kwh, *dispatch.device_kwh]
        before, after = (device_levels(dispatch.device_keys, table, span, at) for at in (begins, ends))
        levels |= {key: levels.get(key, before[key]) + kwh - before[key] for key, kwh in after.items()}
    return levels
