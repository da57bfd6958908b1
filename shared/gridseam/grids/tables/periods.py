"""What the tables by period share: their two shapes, and the check that no period is missing or doubled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from functools import cached_property
from typing import Any, Self

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import MAX_PERIODS
from gridseam.core.text import listed
from gridseam.grids.grid import Grid
from gridseam.grids.notation import readings
from gridseam.grids.series import by_period, window
from gridseam.grids.stamps import looks_timed, serial_date_fault
from gridseam.grids.tables.stamped import stamped_steps
from gridseam.grids.tables.table import KINDS, SPREAD, Table, by_name
from gridseam.grids.times import Axis, RoundTimes, Shares

PERIOD_SPELLINGS = (
    "hour",
    "step",
    "interval",
    "time",
    "timestep",
    "snapshot",
    "timestamp",
    "datetime",
    "date",
)

_CLOCK = "on a day with a clock change, number the periods in the order they pass, or name the `time_zone`"


@dataclass(frozen=True, eq=False)
class SideTable:
    """A table that has been read and checked once, and is laid over the grid of any number of rounds."""

    axis: Axis | None  # None: it has no periods of its own
    apply: Callable[[Grid, RoundTimes | None], Grid]  # without times, each of its steps is a period
    needs_date: bool = False

    def over(self, grid: Grid, periods: int | None) -> Grid:
        """With its steps as the periods. There must be so many, if that is given."""
        minutes = self.axis.minutes if self.axis else None
        return self.apply(grid, RoundTimes(periods, minutes or 60.0) if periods else None)


@dataclass(frozen=True, eq=False)
class Periods:
    """The period of each entry of a table, from 0; -1 where it is faulty."""

    table: Table
    of_entry: Ints
    axis: Axis | None  # None: the table has no periods, and holds for all
    first: int = 1  # people count from 1, programs from 0

    @classmethod
    def of(cls, table: Table, zone: tzinfo = UTC, numbers: Ints | None = None) -> Self:
        """From these numbers, or else from the `period` column, whose time stamps are in this zone."""
        if numbers is None and "period" not in table:
            return cls(table, np.zeros(len(table), dtype=np.int64), None)
        if numbers is None:
            if any(map(looks_timed, set(table.texts("period")))):
                return cls(table, *stamped_steps(table, zone))
            if fault := serial_date_fault(min(readings(table.texts("period")[0]).values(), default=0)):
                table.fault(0, f"period {fault}")
                table.check()
            numbers = table.whole_numbers("period")
        if (numbers < 0).any():
            table.check()
        first = min(int(numbers.min()), 1)
        count = int(numbers.max()) - first + 1
        if count > len(numbers) + MAX_PERIODS:
            last = int(numbers.argmax()) % len(table)
            table.fault(last, f"there are no {count} periods here: count them from 1, or give time stamps")
            table.check()
        return cls(table, numbers - first, Axis(count), first)

    @property
    def count(self) -> int | None:
        return self.axis.count if self.axis else None

    def shares(self, times: RoundTimes | None) -> Shares | None:
        """None where its steps are the periods already."""
        return times.shares(self.axis, self.table.source) if self.axis and times else None

    def name(self, period: int) -> str:
        """As the table has it."""
        rows = np.flatnonzero(self.of_entry == period)
        if self.axis and self.axis.edges_s is not None and len(rows):
            return self.table.texts("period")[int(rows[0]) % len(self.table)]
        return str(period + self.first)

    def span(self, period: Any) -> Any:
        """The index, into a `column`, of the periods that entries of this period set."""
        return slice(None) if self.count is None else period

    def column(self, grid: Grid, table: str, key: str) -> Any:
        """A copy of one of the grid's columns as [period, row], for the entries to be written into."""
        values = by_period(grid if self.count is None else window(grid, self.count), table, key)
        varies = self.count is not None or (grid.series and (table, key) in grid.series.columns)
        return np.array(values if varies else values[:1])

    def check_whole(self, grid: Grid, table: str, rows: Ints, what: str) -> None:
        """Raise all faults so far, and one for each of these rows of the grid that lacks a period."""
        if (rows < 0).any():
            self.table.check()
        seen = np.zeros((self.count or 1, len(getattr(grid, table).on)), dtype=bool)
        seen[self.of_entry, rows] = True
        absent = ~seen.any(axis=1)
        if absent.any():
            gaps = listed((np.flatnonzero(absent) + self.first).tolist())
            which = f"{KINDS[table]} {grid.label(table, rows[0])}"
            self.table.fault(
                None, f"{which} has no {what} in period {gaps}, nor has any other: add it, or, {_CLOCK}"
            )
        for row in np.flatnonzero(seen.any(axis=0) & ~seen[~absent].all(axis=0)).tolist():
            missing = np.flatnonzero(~seen[:, row] & ~absent).tolist()
            gaps = listed([*map(self.name, missing[:20]), *map(str, missing[20:])])
            which = f"{KINDS[table]} {grid.label(table, row)}"
            self.table.fault(None, f"{which} has no {what} in period {gaps}: add it")
        self.table.check()


@dataclass(frozen=True, eq=False)
class Entries:
    """One for each pair of a period and a bus, unit or branch, whichever shape the table has."""

    periods: Periods
    rows: Ints  # of the grid's table
    values: list[Floats]  # for each column that was asked for; NaN where blank
    origin: Ints | None = None  # once sampled: the entry of the table that each comes from

    @classmethod
    def of(
        cls,
        table: Table,
        grid: Grid,
        kind: str,
        rows_named: Callable[[], Ints],
        columns: Sequence[str],
        zone: tzinfo,
        what: str,
    ) -> Self:
        """A row for each pair, or a grid of the two with the first of the `columns` in its cells."""
        spread, count = table.spread_columns, len(table)
        keyed = any(key in table for key in ("bus", "unit", "branch", "name"))
        if spread and (any(column in table for column in columns) or keyed == ("period" in table)):
            table.fault(
                None, f"numbered columns go with one column `{KINDS[kind]}` or `period`: remove the others"
            )
        elif not spread and not keyed:
            table.fault(None, f"add a column `{KINDS[kind]}`, or give each {KINDS[kind]} a column of its own")
        table.check()
        if not spread:
            values = [table.numbers(key, required=key == columns[0]) for key in columns]
            rows, periods = rows_named(), Periods.of(table, zone)
        else:
            cells = np.concatenate([table.numbers(column, required=True) for column in spread])
            values = [cells, *(np.full(len(cells), np.nan) for _ in columns[1:])]
            headings = [column.removeprefix(SPREAD) for column in spread]
            if keyed:
                numbers = [int(text) if text.isdecimal() else -1 for text in headings]
                if -1 in numbers:
                    table.fault(None, f"column {headings[numbers.index(-1)]!r} is no period: number it")
                rows = np.tile(rows_named(), len(spread))
                periods = Periods.of(table, zone, np.repeat(numbers, count))
            else:
                named = by_name(grid, kind, headings)
                found = [table.row_named(None, grid, kind, text, names_first=named) for text in headings]
                rows, once = np.repeat(found, count), Periods.of(table, zone)
                periods = Periods(table, np.tile(once.of_entry, len(spread)), once.axis, once.first)
        entries = cls(periods, rows, values)
        entries.check(grid, kind, what)
        return entries

    def sampled(self, times: RoundTimes | None, least: Callable[[Floats], Any] | None = None) -> Self:
        """For the periods of a round, each of which takes the mean of its steps.

        Where `least` is true of the least value of the first column, the period takes that value.
        """
        if (shares := self.periods.shares(times)) is None:
            return self
        steps = np.unique(shares.matrix.indices)
        shares, entry = Shares(shares.matrix[:, steps]), self._by_step[steps]
        values = [shares.mean(column[entry]) for column in self.values]
        if least:
            lowest = shares.extreme(self.values[0][entry], np.minimum)
            values[0] = np.where(least(lowest), lowest, values[0])
        origin, count = entry[shares.main].ravel(), len(values[0])
        periods = Periods(self.periods.table, np.repeat(np.arange(count), entry.shape[1]), Axis(count))
        return replace(
            self, periods=periods, rows=self.rows[origin], values=[v.ravel() for v in values], origin=origin
        )

    @cached_property
    def _by_step(self) -> Ints:
        """[step, row that the table names]: the entry."""
        return np.lexsort((self.rows, self.periods.of_entry)).reshape(self.periods.count or 1, -1)

    def fault(self, wrong: Any, message: Callable[[int], str]) -> None:
        """Note a fault in the row of each of these entries."""
        table = self.periods.table
        for entry in np.flatnonzero(wrong)[:10].tolist():
            table.fault((entry if self.origin is None else self.origin[entry]) % len(table), message(entry))

    def written(self, column: Floats, values: Floats) -> Floats:
        """The [period, row] column with each entry's value, where that is not blank."""
        given = ~np.isnan(values)
        column[self.periods.span(self.periods.of_entry[given]), self.rows[given]] = values[given]
        return column

    def check(self, grid: Grid, kind: str, what: str) -> None:
        """Raise all faults so far, and one for each entry that is doubled or missing."""
        periods = self.periods
        again = self.rows >= 0
        again[np.unique(np.stack([periods.of_entry, self.rows]), axis=1, return_index=True)[1]] = False

        def message(entry: int) -> str:
            cause = f"{KINDS[kind]} {grid.label(kind, self.rows[entry])} has a second {what}"
            if periods.count is None:
                return f"{cause}: keep one, or add a column `period`"
            return f"{cause} in period {periods.name(periods.of_entry[entry])}: keep one, or, {_CLOCK}"

        self.fault(again, message)
        periods.check_whole(grid, kind, self.rows, what)
