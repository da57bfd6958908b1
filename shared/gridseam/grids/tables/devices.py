"""Tables of charging sessions and of heat pumps."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, InputError
from gridseam.grids.devices import HeatPumps, Sessions, distinct
from gridseam.grids.grid import Grid
from gridseam.grids.stamps import (
    ANY_DAY,
    StampError,
    in_zone,
    is_time_of_day,
    looks_timed,
    read_stamps,
    serial_date_fault,
    shown,
)
from gridseam.grids.tables.periods import PERIOD_SPELLINGS, Periods, SideTable
from gridseam.grids.tables.table import BUS_SPELLINGS, SPREAD, Layout, Table, read_table
from gridseam.grids.tables.units import filled
from gridseam.grids.times import RoundTimes

MOST_KW = 1e6
_HOUR = timedelta(hours=1)
_SESSIONS = Layout(
    {
        "name": ("id", "session", "session_id", "car", "vehicle"),
        "bus": BUS_SPELLINGS,
        "arrive": ("arrival", "arrive_h", "arrival_time", "start", "plug_in"),
        "depart": ("departure", "depart_h", "departure_time", "end", "plug_out"),
        "energy_kwh": ("kwh",),
        "max_kw": ("power_kw",),
        **dict.fromkeys(("min_kw", "spare_kwh", "room_kwh", "received_kwh"), ()),
    },
    needs=[["bus"], ["arrive"], ["depart"], ["energy_kwh"], ["max_kw"]],
)
_PUMP_COLUMNS = ("max_kw", "cop", "buffer_kwh", "initial_kwh")
_PUMPS = Layout(
    {
        "name": ("id", "heat_pump"),
        "bus": BUS_SPELLINGS,
        **dict.fromkeys(_PUMP_COLUMNS, ()),
        "period": PERIOD_SPELLINGS,
        "heat_kw": ("demand_kw", "heat_demand_kw"),
    },
    needs=[["bus"], ["max_kw"], ["cop"], ["buffer_kwh"], ["heat_kw"]],
    numbered="heat_kw",
)


def session_table(grid: Grid, path: str | Path, zone: tzinfo = UTC) -> SideTable:
    """Times are hours from the round's start, times of day, or time stamps."""
    table = read_table(path, _SESSIONS)
    bus, (kind, arrive_h, depart_h) = _buses(table, grid), _times(table, zone)
    energy_kwh, max_kw = (table.numbers(key, required=True) for key in ("energy_kwh", "max_kw"))
    min_kw, spare_kwh, room_kwh = (
        filled(table.numbers(key), blank)
        for key, blank in (("min_kw", 0.0), ("spare_kwh", np.inf), ("room_kwh", np.inf))
    )
    _fault(
        table,
        (depart_h <= arrive_h, "it departs before it arrives: correct one, or add 24 for the next day"),
        (energy_kwh < 0, "energy_kwh is below 0: give what the car needs, and min_kw to feed back"),
        ((max_kw <= 0) | (max_kw > MOST_KW), f"max_kw must be above 0 and up to {MOST_KW:g}: check its unit"),
        ((min_kw > max_kw) | (min_kw < -MOST_KW), "min_kw is above max_kw, or has no limit: correct it"),
        ((spare_kwh < 0) | (room_kwh < 0), "spare_kwh or room_kwh is below 0: use 0 or more"),
    )
    table.check()
    # A state knows a session by its key, which must outlast a spreadsheet's saving the table again.
    places = zip(_places(table, "the car"), arrive_h.tolist(), strict=True)
    keys = distinct(f"{place} from {_shown(kind, hours, zone)}" for place, hours in places)
    received_kwh = table.numbers("received_kwh")
    table.check()
    read = Sessions(
        bus, keys, arrive_h, depart_h, energy_kwh, max_kw, min_kw, spare_kwh, room_kwh, received_kwh
    )

    def apply(grid: Grid, times: RoundTimes | None) -> Grid:
        if times and times.opening:
            return grid
        start_h: Floats | float = _start_h(kind, times, table.source)
        if kind == "times of day":  # one that is over when the round starts is the next day's
            start_h = start_h - 24 * (depart_h <= _hour_of_day(times))
        sessions = replace(read, arrive_h=arrive_h - start_h, depart_h=depart_h - start_h)
        return replace(grid, devices=replace(grid.devices, sessions=sessions))

    return SideTable(None, apply, needs_date=kind != "hours")


def heat_pump_table(grid: Grid, path: str | Path, zone: tzinfo = UTC) -> SideTable:
    """A row for each pump, with one heat demand or a column for each period; or a row for each period."""
    table = read_table(path, _PUMPS)
    owner, periods, heat_kw = _demand(table, zone)
    rows = np.unique(owner, return_index=True)[1]
    bus, columns = _buses(table, grid), {key: table.numbers(key) for key in _PUMP_COLUMNS}
    table.check()
    first = np.isin(np.arange(len(table)), rows)
    max_kw, cop, buffer_kwh, initial_kwh = columns.values()
    _fault(
        table,
        *((first & np.isnan(columns[key]), f"{key} is blank: fill it in") for key in _PUMP_COLUMNS[:3]),
        *(
            (
                ~np.isnan(each) & (each != each[rows][owner]),
                f"{key} differs from the pump's first row: keep one",
            )
            for key, each in (columns | {"bus": bus * 1.0}).items()
        ),
        ((max_kw <= 0) | (max_kw > MOST_KW), f"max_kw must be above 0 and up to {MOST_KW:g}: check its unit"),
        ((cop < 0.1) | (cop > 20), "cop is the heat for each unit of electricity, such as 3: correct it"),
        (buffer_kwh < 0, "buffer_kwh is below 0: use 0 or more"),
        ((initial_kwh < 0) | (initial_kwh > buffer_kwh), "initial_kwh must be from 0 to buffer_kwh"),
    )
    table.check()
    places = _places(table, "the heat pump")
    keys = distinct(places[row] for row in rows.tolist())
    initial_kwh = np.where(np.isnan(initial_kwh), buffer_kwh / 2, initial_kwh)
    read = HeatPumps(bus[rows], keys, max_kw[rows], cop[rows], buffer_kwh[rows], initial_kwh[rows], heat_kw)

    def apply(grid: Grid, times: RoundTimes | None) -> Grid:
        pumps = replace(read, heat_kw=shares.mean(heat_kw)) if (shares := periods.shares(times)) else read
        return replace(grid, devices=replace(grid.devices, heat_pumps=pumps))

    return SideTable(periods.axis, apply)


def _demand(table: Table, zone: tzinfo) -> tuple[Ints, Periods, Floats]:
    """Each row's pump, the table's periods, and the heat as [period, pump]."""
    spread, owner = table.spread_columns, np.arange(len(table))
    if spread and ("period" in table or "heat_kw" in table):
        table.fault(None, "numbered columns take the place of `period` and `heat_kw`: keep one kind")
        table.check()
    if "period" in table:
        pumps = list(zip(table.texts("name"), table.texts("bus"), strict=True))
        numbers = {pump: i for i, pump in enumerate(dict.fromkeys(pumps))}
        owner = np.array([numbers[pump] for pump in pumps])
    headings = [int(column.removeprefix(SPREAD)) for column in spread]
    periods = Periods.of(table, zone, np.repeat(headings, len(table)) if spread else None)
    cells = np.concatenate([table.numbers(column, required=True) for column in spread or ["heat_kw"]])
    for entry in np.flatnonzero((cells < 0) | (cells > MOST_KW)):
        table.fault(entry % len(table), f"its heat demand must be from 0 to {MOST_KW:g} kW: correct it")
    table.check()
    at = periods.of_entry, np.resize(owner, len(cells))
    heat_kw, counts = np.zeros((2, periods.count or 1, owner.max() + 1))
    heat_kw[at] = cells
    np.add.at(counts, at, 1)
    for pump in np.flatnonzero((counts != 1).any(axis=0)):
        period = int((counts[:, pump] != 1).argmax())
        cause = f"this pump has {counts[period, pump]:g} heat demands in period {periods.name(period)}"
        table.fault(int((owner == pump).argmax()), f"{cause}: give it one, and each pump a `name` of its own")
    return owner, periods, heat_kw


def _times(table: Table, zone: tzinfo) -> tuple[str, Floats, Floats]:
    """Hours: as they are, since midnight for times of day, and of Unix time for stamps."""
    texts = table.texts("arrive") + table.texts("depart")
    if not any(map(looks_timed, texts)):
        arrive, depart = (table.numbers(key, required=True) for key in ("arrive", "depart"))
        if fault := serial_date_fault(arrive[0]):
            table.fault(0, f"arrive {fault}")
        return "hours", arrive, depart
    try:
        stamps = read_stamps(texts)
    except StampError as error:
        table.fault(texts.index(error.text) % len(table), str(error))
        table.check()
    daily = [is_time_of_day(text) for text in texts]
    if any(daily) and not all(daily):
        table.fault(
            daily.index(not daily[0]) % len(table), "some times have a date and some none: give all one"
        )
        table.check()
    if not daily[0]:
        arrive, depart = np.reshape(
            [in_zone(stamps[text], zone).timestamp() / 3600 for text in texts], (2, -1)
        )
        return "stamps", arrive, depart
    arrive, depart = np.reshape([(stamps[t].replace(tzinfo=None) - ANY_DAY) / _HOUR for t in texts], (2, -1))
    return "times of day", arrive, depart + 24 * (depart < arrive)


def _start_h(kind: str, times: RoundTimes | None, source: str) -> float:
    """The round's start, counted as the table's times are. In operation, hours count from the day's round."""
    if kind == "stamps":
        if times is None or times.start is None:
            cause = "its sessions have time stamps, and the round has no date"
            raise InputError(Fault(cause, "give `first_period` as a time stamp, or use hours", source=source))
        return times.start.timestamp() / 3600
    frame = times.frame() if times and times.start else None
    elapsed = (times.span.starts_at - frame.starts_at) / _HOUR if times and frame else 0.0
    return elapsed + (_hour_of_day(times) if kind == "times of day" else 0.0)


def _hour_of_day(times: RoundTimes | None) -> float:
    """At which the round starts, or in operation the day's round. Numbered periods count from midnight."""
    if times is None or times.start is None:
        return (times.first or 0) * times.minutes / 60 % 24 if times else 0.0
    local = (times.frame() or times.span).starts_at.astimezone(times.zone)
    return local.hour + local.minute / 60


def _places(table: Table, unnamed: str) -> list[str]:
    rows = zip(table.texts("name"), table.texts("bus"), strict=True)
    return [f"{name or unnamed} at bus {bus.removesuffix('.0')}" for name, bus in rows]


def _shown(kind: str, hours: float, zone: tzinfo) -> str:
    if kind == "hours":
        return f"{hours:g}"
    moment = datetime.fromtimestamp(round(3600 * hours), UTC)
    return shown(moment, zone) if kind == "stamps" else f"{moment:%H:%M}"


def _buses(table: Table, grid: Grid) -> Ints:
    rows = table.bus_rows(grid)
    _fault(table, ((rows >= 0) & ~grid.buses.on[rows], "its bus is isolated: move it, or remove the row"))
    return grid.buses.number[rows]


def _fault(table: Table, *checks: tuple[Any, str]) -> None:
    for wrong, message in checks:
        for index in np.flatnonzero(wrong)[:10]:
            table.fault(index, message)
