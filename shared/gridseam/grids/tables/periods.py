"""What the tables by period share: their two shapes, and the check that no period is missing or doubled."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import MAX_PERIODS
from gridseam.core.text import listed
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period, window
from gridseam.grids.tables.table import KINDS, SPREAD, Table, by_name

PERIOD_SPELLINGS = ("hour", "step", "interval", "time", "timestep", "snapshot")

_TIME = re.compile(r"\d:\d\d|\d+[-./]\d+[-./]\d+")
_CLOCK = "number the periods in the order they pass, also on a day with a clock change"


@dataclass(frozen=True, eq=False)
class Periods:
    """The period of each entry of a table, from 0; -1 where it is faulty."""

    table: Table
    of_entry: Ints
    count: int | None  # None: the table has no periods, and holds for all
    first: int = 1  # people count from 1, programs from 0

    @classmethod
    def of(cls, table: Table, wanted: int | None, numbers: Ints | None = None) -> Self:
        """From these numbers, or else from the `period` column. There must be `wanted` periods, if given."""
        if numbers is None and "period" not in table:
            return cls(table, np.zeros(len(table), dtype=np.int64), None)
        if numbers is None:
            if timed := [i for i, text in enumerate(table.texts("period")) if _TIME.search(text)]:
                table.fault(timed[0], f"period holds dates or times, and not 1, 2, 3: {_CLOCK}")
                table.check()
            numbers = table.whole_numbers("period")
        if (numbers < 0).any():
            table.check()
        first = min(int(numbers.min()), 1)
        count = int(numbers.max()) - first + 1
        if count > MAX_PERIODS:
            last = int(numbers.argmax()) % len(table)
            table.fault(last, f"a round has at most {MAX_PERIODS} periods: count them from 1")
            table.check()
        if wanted is not None and count != wanted:
            table.fault(None, f"it covers {count} period(s), but the round has {wanted}: make them agree")
        return cls(table, numbers - first, count, first)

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
                None, f"{which} has no {what} in period {gaps}, nor has any other: add it, or {_CLOCK}"
            )
        for row in np.flatnonzero(seen.any(axis=0) & ~seen[~absent].all(axis=0)).tolist():
            gaps = listed((np.flatnonzero(~seen[:, row] & ~absent) + self.first).tolist())
            which = f"{KINDS[table]} {grid.label(table, row)}"
            self.table.fault(None, f"{which} has no {what} in period {gaps}: add it")
        self.table.check()


@dataclass(frozen=True, eq=False)
class Entries:
    """One for each pair of a period and a bus, unit or branch, whichever shape the table has."""

    periods: Periods
    rows: Ints  # of the grid's table
    values: list[Floats]  # for each column that was asked for; NaN where blank

    @classmethod
    def of(
        cls,
        table: Table,
        grid: Grid,
        kind: str,
        rows_named: Callable[[], Ints],
        columns: Sequence[str],
        wanted: int | None,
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
            rows, periods = rows_named(), Periods.of(table, wanted)
        else:
            cells = np.concatenate([table.numbers(column, required=True) for column in spread])
            values = [cells, *(np.full(len(cells), np.nan) for _ in columns[1:])]
            headings = [column.removeprefix(SPREAD) for column in spread]
            if keyed:
                numbers = [int(text) if text.isdecimal() else -1 for text in headings]
                if -1 in numbers:
                    table.fault(None, f"column {headings[numbers.index(-1)]!r} is no period: number it")
                rows = np.tile(rows_named(), len(spread))
                periods = Periods.of(table, wanted, np.repeat(numbers, count))
            else:
                named = by_name(grid, kind, headings)
                found = [table.row_named(None, grid, kind, text, names_first=named) for text in headings]
                rows, once = np.repeat(found, count), Periods.of(table, wanted)
                periods = Periods(table, np.tile(once.of_entry, len(spread)), once.count, once.first)
        entries = cls(periods, rows, values)
        entries._check_single(grid, kind, what)
        periods.check_whole(grid, kind, rows, what)
        return entries

    def fault(self, wrong: Any, message: Callable[[int], str]) -> None:
        """Note a fault in the row of each of these entries."""
        table = self.periods.table
        for entry in np.flatnonzero(wrong)[:10].tolist():
            table.fault(entry % len(table), message(entry))

    def written(self, column: Floats, values: Floats) -> Floats:
        """The [period, row] column with each entry's value, where that is not blank."""
        given = ~np.isnan(values)
        column[self.periods.span(self.periods.of_entry[given]), self.rows[given]] = values[given]
        return column

    def _check_single(self, grid: Grid, kind: str, what: str) -> None:
        periods = self.periods
        again = self.rows >= 0
        again[np.unique(np.stack([periods.of_entry, self.rows]), axis=1, return_index=True)[1]] = False

        def message(entry: int) -> str:
            cause = f"{KINDS[kind]} {grid.label(kind, self.rows[entry])} has a second {what}"
            if periods.count is None:
                return f"{cause}: keep one, or add a column `period`"
            return f"{cause} in period {periods.of_entry[entry] + periods.first}: keep one, or {_CLOCK}"

        self.fault(again, message)
