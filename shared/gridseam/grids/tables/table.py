"""A sheet with named columns, which gathers every fault before it stops."""

import copy
import re
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.grids.grid import Grid
from gridseam.grids.names import Names
from gridseam.grids.notation import Notation, infinite_sign, is_number, split_currency
from gridseam.grids.sheets import HEAD_ROWS, Cell, Row, Sheet, read_sheet
from gridseam.grids.tables import measures
from gridseam.grids.tables.extra_rows import is_row_of_units, is_total, without_totals

BUS_SPELLINGS = ("bus_i", "bus_id", "bus_no", "bus_number", "bus_name", "node")
MAX_MAGNITUDE = 1e12
SPREAD = "column "  # before the heading of a column that is one bus, unit, branch or period

_NUMBERED = re.compile(
    r"(?:bus|unit|gen|branch|period|hour)?[ _]?(\d{1,15})(\.0+)?", re.IGNORECASE | re.ASCII
)
_REMARKS = {"name", "note", "notes", "comment", "comments", "remark", "remarks", "description"}
_WORDS = ("name", "area", "product", "budget", "group")
KINDS = {"buses": "bus", "units": "unit", "branches": "branch", "needs": "the need for"}
_SYMBOLS = {"EUR": "€", "USD": "$", "US$": "$", "GBP": "£"}
_SWITCHES = {"true", "false", "yes", "no", "y", "n", "on", "off", "in", "out"}


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


class Layout:
    """The columns that a kind of table takes, each with its other spellings."""

    def __init__(
        self, spellings: Mapping[str, Sequence[str]], needs: Sequence[Collection[str]], numbered: str = ""
    ) -> None:
        self.names = list(spellings)
        self.needs = needs  # one column at least out of each group
        self._numbered = numbered  # this column may be spread over several, headed by numbers
        self.spread_names = Names((), (), ())
        self._meanings: dict[str, tuple[str, float]] = {}
        for name, others in spellings.items():
            for spelling in (name, *others):
                self._meanings[_key(spelling)] = (name, 1.0)
                if spelling.endswith(("_mw", "_mvar", "_mva")) and "_per_" not in spelling:
                    self._meanings[_key(re.sub(r"_m(w|var|va)$", r"_k\1", spelling))] = (name, 1e-3)

    def headed_by(self, names: Names) -> "Layout":
        """The same, where a spread column may also be headed by these names."""
        layout = copy.copy(self)
        layout.spread_names = names
        return layout

    def meaning(self, heading: Cell) -> tuple[str, float] | None:
        """The column that a heading stands for, and the factor to its unit."""
        text = as_text(heading)
        if known := self._meanings.get(_key(text)):
            return known
        named, whole = self.spread_names.find(text), self._numbered and _NUMBERED.fullmatch(text)
        if whole and (not named or text[:1].isdigit()):
            return f"{SPREAD}{int(whole[1])}", 1.0
        return (f"{SPREAD}{text}", 1.0) if named else None

    def kind_of(self, column: str) -> str:
        """The column whose values a spread column holds. Any other is its own kind."""
        return self._numbered if column.startswith(SPREAD) else column

    def header(self, rows: list[Row]) -> Row | None:
        """The first row that names the most columns."""
        candidates = [row for row in rows[:HEAD_ROWS] if len(row.filled()) > 1 and self._named(row)]
        return max(candidates, key=lambda row: len(self._named(row)), default=None)

    def lone_header(self, rows: list[Row]) -> Row | None:
        """That of a table with one column. It could be a title, so it counts only where there is no other."""
        return next((row for row in rows[:HEAD_ROWS] if self._named(row)), None)

    def lacking(self, header: Row) -> list[Collection[str]]:
        return [group for group in self.needs if self._named(header).isdisjoint(group)]

    def fit(self, rows: list[Row]) -> int:
        """0: no header. 1: a header that lacks a column. More: a whole one, by the columns it names."""
        header = self.header(rows)
        if header is None:
            return 0
        return 1 if self.lacking(header) else 1 + len(self._named(header))

    def _named(self, row: Row) -> set[str]:
        names = {meaning[0] for cell in row.cells if (meaning := self.meaning(cell))}
        words = {name for name in names if not name.startswith(SPREAD)}
        return words | {self._numbered} if words and words != names else words


def _key(heading: str) -> str:
    """`Max (MW)`, `max_mw` and `MaxMW` are one heading."""
    return re.sub(r"[\W_]", "", heading.lower().replace("/", "per").replace("²", "2"))


class Table:
    def __init__(self, sheet: Sheet, header: Row, layout: Layout) -> None:
        self.source = sheet.source
        self._sheet = sheet
        self._faults: list[tuple[int, Fault]] = []
        self._layout, self._currencies = layout, set[str]()
        below = [row for row in sheet.rows if row.number > header.number and row.filled() != header.filled()]
        units = below[0] if below and is_row_of_units(below[0], _quantities(header, layout)) else None
        self._header = header = _completed(header, units, layout) if units else header
        rows = [row for row in below if not (_is_comment(row) or (units and row.cells == units.cells))]
        self._rows = sheet.unmerged(rows)
        self._columns: dict[str, tuple[int, float]] = {}
        self.unread: list[str] = []  # the headings of unknown columns of words, which pass for remarks
        for position, cell in enumerate(header.cells):
            heading = as_text(cell)
            meaning = layout.meaning(cell)
            if _is_skipped(heading) and position:
                continue
            if meaning is None:
                self._check_unknown(position, heading, layout)
            elif meaning[0] in self._columns:
                self._note(header, f"two columns give `{meaning[0].removeprefix(SPREAD)}`: remove one")
            else:
                self._columns[meaning[0]] = (position, meaning[1])
        if units:
            self._apply_units(units)
        sizes = {at for name, (at, _) in self._columns.items() if measures.is_figure(layout.kind_of(name))}
        self._rows = without_totals(self._rows, {at for at, _ in self._columns.values()} - sizes, sizes)
        for group in layout.lacking(header):
            self._note(header, f"add a column {' or '.join(f'`{name}`' for name in group)}")
        if not self._rows:
            self._note(header, "the table has no rows below its header: fill it in")
        self._check_widths()
        self.check()

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    @property
    def spread_columns(self) -> list[str]:
        return [name for name in self._columns if name.startswith(SPREAD)]

    def texts(self, column: str) -> list[str]:
        """A column as text; all blank if the table lacks it."""
        return [as_text(cell) for cell in self._cells(column)]

    def check_letters(self, index: int | None, text: str) -> None:
        """For text that is more than a label: a wrong guess at the code page would change the result."""
        if not self._sheet.certain and not text.isascii():
            self.fault(index, f"{text!r} is ambiguous, as the file names no code page: save it as UTF-8")

    def numbers(self, column: str, *, required: bool = False, whole: bool = False) -> Floats:
        """A column in its own unit. Blank and faulty cells are NaN.

        By its name, a column of money may show a currency, and a limit may be `inf`: see `measures`.
        """
        values, kind = np.full(len(self), np.nan), self._layout.kind_of(column)
        money, side = measures.is_money(kind), measures.open_side(kind)
        for index, cell in enumerate(self._cells(column)):
            if cell == "":
                if required:
                    self.fault(index, f"{column} is blank: fill it in, or remove the row")
                continue
            if side and isinstance(cell, str) and infinite_sign(cell) in (0, side):
                values[index] = side * np.inf
                continue
            try:
                if money and isinstance(cell, str):
                    cell = self._without_currency(cell)
                value = cell if isinstance(cell, float) else self._notation.read(cell, whole=whole)
            except ValueError as error:
                self.fault(index, f"{column} {error}")
                continue
            if abs(value) <= MAX_MAGNITUDE:
                values[index] = value * self._columns[column][1]
            else:
                self.fault(index, f"{column} {value:g} is beyond {MAX_MAGNITUDE:g}: check its unit")
        return values

    def whole_numbers(self, column: str, *, required: bool = True) -> Ints:
        """A column of counts or identifiers. Blank and faulty cells are -1."""
        values = self.numbers(column, required=required, whole=True)
        good = (values >= 0) & (values == np.round(values))
        for index in np.flatnonzero(~good & ~np.isnan(values)):
            self.fault(index, f"{column} {values[index]:g} is not a whole number from 0 up: correct it")
        return np.where(good, values, -1).astype(np.int64)

    def bus_rows(self, grid: Grid, *, required: bool = True) -> Ints:
        """The `bus` column, of numbers or the case's own names, as rows of the bus table; else -1."""
        texts = self.texts("bus")
        if not by_name(grid, "buses", texts):
            numbers = self.whole_numbers("bus", required=required)
            rows = np.where(numbers >= 0, grid.positions(numbers), -1)
            for index in np.flatnonzero((rows < 0) & (numbers >= 0)).tolist():
                self.fault(index, f"bus {texts[index]!r} is not in {grid.name}: correct or remove it")
            return rows
        found: dict[str, int] = {} if required else {"": -1}
        for index, text in enumerate(texts):
            if text not in found:
                found[text] = self.row_named(index, grid, "buses", text, names_first=True)
        return np.array([found[text] for text in texts], dtype=np.int64)

    def row_named(self, index: int | None, grid: Grid, table: str, text: str, *, names_first: bool) -> int:
        """The row of one of the grid's tables that a name or a number means; -1 after a fault."""
        kind, names = KINDS[table], grid.names(table)
        rows = names.find(text) if names_first else []
        self.check_letters(index, "" if rows else text)
        if not rows and (row := _numbered_row(grid, table, text)) >= 0:
            if table != "buses" and names.find(text) not in ([], [row]):
                self.fault(index, f"{text} is one {kind}'s number and another's name: use a column `name`")
            return row
        if not rows:
            remedy = names.remedy(text, "correct or remove it")
            self.fault(
                index, f"{kind} {text if text.isdecimal() else repr(text)} is not in {grid.name}: {remedy}"
            )
        elif len(rows) > 1:
            self.fault(index, f"several {table} are named {text!r}: use {kind} numbers")
        return rows[0] if len(rows) == 1 else -1

    def row_number(self, index: int | np.integer) -> int:
        return self._rows[index].number

    def fault(self, index: int | np.integer | None, message: str) -> None:
        """Note a fault in a row, or with None in the header."""
        self._note(self._header if index is None else self._rows[index], message)

    def check(self) -> None:
        """Raise the faults so far, if there are any."""
        faults, self._faults = self._faults, []  # a table that is kept may suit the next round
        raise_faults([line for _, line in sorted(faults, key=lambda fault: fault[0])])

    def _note(self, row: Row, message: str) -> None:
        self._faults.append((row.number, Fault(message, source=f"{self.source}, row {row.number}")))

    def _cells(self, column: str) -> list[Cell]:
        return self._cells_at(self._columns[column][0]) if column in self else [""] * len(self)

    def _cells_at(self, position: int) -> list[Cell]:
        return [row.cells[position] if position < len(row.cells) else "" for row in self._rows]

    @cached_property
    def _notation(self) -> Notation:
        cells = (cell for name in self._columns if name not in _WORDS for cell in self._cells(name))
        figures = (c if c.isdecimal() else split_currency(c)[0] for c in cells if isinstance(c, str))
        return Notation.of(figures, self._sheet.delimiter)

    def _without_currency(self, text: str) -> str:
        figure, currency = split_currency(text)
        self._currencies |= {_SYMBOLS.get(currency, currency)} - {""}
        if currency and len(self._currencies) > 1:
            raise ValueError(f"{text!r} is not in the currency of the other cells: convert them to one")
        return figure if figure != "-" or not currency else "0"  # an accountant's zero

    def _apply_units(self, units: Row) -> None:
        """They decide where a heading names no unit, and must agree with one that does."""
        for name, (position, factor) in self._columns.items():
            text = as_text(units.cells[position]) if position < len(units.cells) else ""
            own, heading = (
                measures.of_column(self._layout.kind_of(name)),
                as_text(self._header.cells[position]),
            )
            given = measures.written(text)
            if own is None and given and given.size != 1 and name != "period":
                self._note(units, f"{heading!r} cannot be in {text!r}: convert it to MW, MWh or hours")
            if own is None or measures.says_no_unit(text):
                continue
            if given is None or given.quantity != own.quantity:
                self._note(
                    units, f"{text!r} is not a unit of {own.quantity}, as {heading!r} needs: correct it"
                )
            elif measures.states_unit(heading) and not np.isclose(given.size / own.size, factor):
                self._note(units, f"{text!r} is not the unit that {heading!r} names: make them agree")
            else:
                self._columns[name] = (position, given.size / own.size)

    def _check_unknown(self, position: int, heading: str, layout: Layout) -> None:
        """Pass over words. A column of numbers or switches may be meant to count, so it is refused."""
        if (
            heading.lower() in _REMARKS
            or _is_skipped(heading)
            or is_total(heading)
            or (position and not heading)
        ):
            return
        texts = [as_text(cell) for cell in self._cells_at(position)]
        counts = [[str(n) for n in range(first, first + len(self))] for first in (0, 1)]
        if not heading and texts in counts:  # the index that pandas and R write
            return
        close = get_close_matches(heading.lower(), layout.names, n=1, cutoff=0.7)
        close = close or get_close_matches(heading, layout.spread_names.rows, n=1)
        if any(is_number(text) or text.lower() in _SWITCHES for text in texts):
            remedy = f"did you mean `{close[0]}`?" if close else f"use {', '.join(layout.names)}."
            skip = "" if heading.startswith("#") else " To skip it, start it with #"
            self._note(self._header, f"unknown column {heading!r}: {remedy}{skip}")
        elif heading and any(texts):
            self.unread.append(heading)

    def _check_widths(self) -> None:
        headings = self._header.cells
        last = max((position for position, _ in self._columns.values()), default=0)
        for row in self._rows:
            stray = any(
                cell != "" and position and (position >= len(headings) or headings[position] == "")
                for position, cell in enumerate(row.cells)
            )
            if stray:
                commas = ", or write decimals with a point" if self._sheet.delimiter == "," else ""
                self._note(row, f"a cell stands under no heading: name its column, remove it{commas}")
            elif self._sheet.delimiter and len(row.cells) <= last:
                self._note(row, f"only {len(row.cells)} of {last + 1} cells: complete or remove the row")


def _quantities(header: Row, layout: Layout) -> list[int]:
    """The positions of the columns that have a unit, or whose heading may need one to be known."""
    meanings = enumerate(map(layout.meaning, header.cells))
    return [at for at, known in meanings if not known or measures.is_figure(layout.kind_of(known[0]))]


def _completed(header: Row, units: Row, layout: Layout) -> Row:
    """`Load` above `MW` is the heading `Load MW`."""
    cells = list(header.cells)
    for position, (cell, unit) in enumerate(zip(header.cells, units.cells, strict=False)):
        if cell != "" and not layout.meaning(cell) and layout.meaning(both := f"{as_text(cell)} {unit}"):
            cells[position] = both
    return Row(header.number, cells)


def by_name(grid: Grid, table: str, texts: Sequence[str]) -> bool:
    """Whether these cells hold names. Numerals are numbers, unless they all fit as names and not so."""
    names, filled = grid.names(table), set(texts) - {""}
    if not names.rows or not all(map(is_number, filled)):
        return bool(names.rows)
    return all(map(names.find, filled)) and any(_numbered_row(grid, table, text) < 0 for text in filled)


def _numbered_row(grid: Grid, table: str, text: str) -> int:
    if not (whole := _NUMBERED.fullmatch(text)):
        return -1
    if table == "buses":
        return int(grid.positions(np.array([int(whole[1])]))[0])
    return int(whole[1]) - 1 if int(whole[1]) <= len(getattr(grid, table).on) else -1


def is_error(text: str) -> bool:
    """`#N/A` or `#REF!`, which a spreadsheet leaves where a value should be, in any language."""
    return bool(re.fullmatch(r"#(N/[A-Z]|NV|[^\sa-z]+[!?])|=\(.*", text))


def _is_skipped(text: str) -> bool:
    return text.startswith("#") and not is_error(text)


def _is_comment(row: Row) -> bool:
    first = as_text(row.cells[0])
    return _is_skipped(first) or first.startswith(("%", "//"))


def read_table(path: str | Path, layout: Layout) -> Table:
    sheet = read_sheet(path, layout.fit)
    header = layout.header(sheet.rows) or layout.lone_header(sheet.rows)
    if header is None:
        wanted = ", ".join(next(iter(group)) for group in layout.needs)
        raise InputError(f"{sheet.source} has no header: add a row that names the columns, such as {wanted}")
    return Table(sheet, header, layout)
