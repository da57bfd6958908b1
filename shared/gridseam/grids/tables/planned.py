"""The table of planned outages."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path

import numpy as np

from gridseam.core.errors import Fault, InputError
from gridseam.grids.calendar import with_outages
from gridseam.grids.grid import Grid
from gridseam.grids.notation import infinite_sign, readings
from gridseam.grids.stamps import (
    StampError,
    in_zone,
    is_time_of_day,
    looks_timed,
    read_stamps,
    serial_date_fault,
)
from gridseam.grids.tables.periods import SideTable
from gridseam.grids.tables.table import Layout, Table, by_name, read_table
from gridseam.grids.times import RoundTimes

_LAYOUT = Layout(
    {
        "from": ("start", "starts_at", "begin", "first_period", "from_period"),
        "to": ("end", "ends_at", "until", "last_period", "to_period"),
        "branch": ("line", "tie"),
        "unit": ("gen", "generator", "unit_id", "gen_id", "gen_uid"),
        "area": ("participant",),
    },
    needs=[["from"], ["to"], ["branch", "unit"]],
)
_FOR_EVER = 10**9


@dataclass(frozen=True)
class Planned:
    """One row. Periods count from 0, and the end is not included."""

    index: int
    table: str  # `units` or `branches`
    name: str
    area: str
    when: range | tuple[datetime, datetime | None]

    def periods(self, times: RoundTimes) -> range:
        """Those that it touches at all."""
        when = self.when
        if times.opening:
            return range(0)
        if isinstance(when, range):
            if (frame := times.frame()) is None:
                return range(when.start - (times.first or 0), when.stop - (times.first or 0))
            ends = (frame.start_of(min(each, frame.periods)) for each in (when.start, when.stop))
            return times.span.touched(*ends)
        if times.start is None:
            cause = "the planned outages have time stamps, and the round has no date"
            raise InputError(Fault(cause, "give `first_period` as a time stamp, or number their periods"))
        return times.span.touched(*when)


def read_planned(path: str | Path, zone: tzinfo = UTC) -> tuple[Table, list[Planned]]:
    """Periods include both ends, and so do dates. An outage with a time of day ends at its `to`."""
    table = read_table(path, _LAYOUT)
    starts, ends, found = table.texts("from"), table.texts("to"), []
    try:
        stamps = read_stamps([text for text in (*starts, *ends) if looks_timed(text)])
    except StampError as error:
        table.fault((starts + ends).index(error.text) % len(table), str(error))
        table.check()
    columns = zip(starts, ends, table.texts("branch"), table.texts("unit"), table.texts("area"), strict=True)
    for index, (start, end, branch, unit, area) in enumerate(columns):
        when = _stretch(start, end, stamps, zone)
        if isinstance(when, str):
            table.fault(index, when)
        elif not (branch or unit):
            table.fault(index, "names no branch and no unit: fill in one")
        else:
            named = (("branches", branch), ("units", unit))
            found += [Planned(index, kind, name, area, when) for kind, name in named if name]
    table.check()
    return table, found


def located(table: Table, planned: list[Planned], grid: Grid) -> list[int]:
    """The row of the grid's table that each one names."""
    named = {
        kind: by_name(grid, kind, [each.name for each in planned if each.table == kind])
        for kind in ("units", "branches")
    }
    return [table.row_named(p.index, grid, p.table, p.name, names_first=named[p.table]) for p in planned]


def outage_table(grid: Grid, path: str | Path, zone: tzinfo = UTC, area: str | None = None) -> SideTable:
    table, planned = read_planned(path, zone)
    planned = [each for each in planned if area in (None, each.area)]
    rows = located(table, planned, grid)
    if len({each.area for each in planned}) > 1:
        table.fault(None, "it lists several areas: say which with `outage_area`, or remove the column")
    table.check()

    def apply(grid: Grid, times: RoundTimes | None) -> Grid:
        times = times or RoundTimes(grid.series.periods if grid.series else 1)
        outages = [(each.table, row, each.periods(times)) for each, row in zip(planned, rows, strict=True)]
        return with_outages(grid, times.periods, outages)

    return SideTable(None, apply, needs_date=any(not isinstance(each.when, range) for each in planned))


def _stretch(
    start: str, end: str, stamps: dict[str, datetime], zone: tzinfo
) -> range | tuple[datetime, datetime | None] | str:
    """Or what is wrong with it. A blank end is none."""
    end = "" if infinite_sign(end) in (0, 1) else end
    backwards = f"it ends at {end}, and starts only at {start}: correct one"
    if is_time_of_day(start) or is_time_of_day(end):
        return "a time of day does not say which day: add the date"
    if start in stamps and (end in stamps or not end):
        begins = in_zone(stamps[start], zone)
        ends = in_zone(stamps[end] + timedelta(days=":" not in end), zone) if end else None
        return backwards if ends and ends <= begins else (begins, ends)
    first, last = (_number(text) for text in (start, end or str(_FOR_EVER)))
    if fault := serial_date_fault(first or min(readings(start).values(), default=0)):
        return fault
    if min(first, last) < 1:
        return f"from {start!r} to {end!r}: give two periods, counted from 1, or two time stamps"
    return backwards if last < first else range(first - 1, last)


def _number(text: str) -> int:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return 0
    return int(number) if np.isfinite(number) and number.is_integer() and number <= _FOR_EVER else 0
