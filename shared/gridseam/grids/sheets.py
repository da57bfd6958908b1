"""CSV files and workbooks as rows of cells, with no meaning attached yet."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, cast

from gridseam.core.errors import InputError
from gridseam.core.text import MAX_FILE_BYTES, decode, read_bytes

MAX_TABLE_BYTES = 50_000_000
MAX_CELLS = 20_000_000
HEAD_ROWS = 50  # a header may stand below this many rows of titles

# A workbook's numbers stay floats, so that no decimal mark is ever guessed for them.
Cell = str | float


@dataclass(frozen=True)
class Row:
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Cell]

    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


class Merged(NamedTuple):
    """A workbook's cell that spans rows, and has its value only in the first."""

    column: int  # from 0
    first: int
    last: int


@dataclass(frozen=True)
class Sheet:
    source: str
    rows: list[Row]  # none of them blank
    delimiter: str | None = None  # None: from a workbook
    certain: bool = True  # False: letters outside ASCII came from an unnamed code page
    merged: Sequence[Merged] = ()

    def unmerged(self, rows: list[Row]) -> list[Row]:
        """These rows, where a cell that is merged over several of them stands in each."""
        cells = {row.number: list(row.cells) for row in rows} if self.merged else {}
        for column, first, last in self.merged:
            if len(cells.get(first, ())) > column:
                for own in filter(None, map(cells.get, range(first + 1, min(last, rows[-1].number) + 1))):
                    own += [""] * (column + 1 - len(own))
                    own[column] = cells[first][column]
        return [Row(row.number, cells.get(row.number, row.cells)) for row in rows]


def split_sheet_name(path: str | Path) -> tuple[Path, str | None]:
    """`book.xlsx#costs` names one sheet of a workbook."""
    found = re.fullmatch(r"(.*\.xls[xm])#([^/\\]+)", str(path), re.IGNORECASE)
    return (Path(found[1]), found[2]) if found else (Path(path), None)


def read_sheet(path: str | Path, fit: Callable[[list[Row]], int]) -> Sheet:
    """Pick the delimiter or the sheet by how `fit` scores its first rows: 0 not, 1 partly, more fully."""
    file, name = split_sheet_name(path)
    data = read_bytes(file, max_bytes=MAX_TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file} is an old or password-protected workbook: save it as plain .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, file, name, fit)
    text, certain = decode(data, str(file))
    # Excel reads a first line `sep=;` as the name of the delimiter.
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text, delimiter = text[declared.end() - 1 :], declared[1]
    else:
        head = text[:1_000_000]
        delimiter = max(",;\t| ", key=lambda mark: _fit_of_split(head, mark, fit))
    return Sheet(str(file), list(_split(text, delimiter, str(file))), delimiter, certain)


def _fit_of_split(text: str, delimiter: str, fit: Callable[[list[Row]], int]) -> int:
    try:
        return fit(list(islice(_split(text, delimiter, ""), HEAD_ROWS)))
    except InputError:
        return 0


def _split(text: str, delimiter: str, source: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A quote left open swallows the rows below it.
            if any(cell.count("\n") and delimiter in cell.split("\n", 1)[1] for cell in cells):
                _check_quotes(text.split("\n")[line - 1 : reader.line_num], delimiter)
            row = Row(line, [_trim(cell) for cell in cells])
            if row.filled():
                yield row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f'{source}, row {line}: a quote (") is not closed: close or remove it') from None


def _check_quotes(lines: list[str], delimiter: str) -> None:
    list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))


def _trim(text: str) -> str:
    """Spaces, invisible marks, and the wrappers that make a spreadsheet keep a cell as text."""
    text = text.strip().strip("\u200b\u200e\u200f\u2060\ufeff").strip()
    if not text.isascii():
        full_width_number = re.fullmatch("[\uff0b-\uff0e\uff10-\uff19]+", text)
        text = unicodedata.normalize("NFKC" if full_width_number else "NFC", text)
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith("'") and not text.endswith("'") else text


def _read_workbook(data: bytes, file: Path, name: str | None, fit: Callable[[list[Row]], int]) -> Sheet:
    try:
        sheets = _sheets(data, file)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{file} is damaged or is not an xlsx workbook: save it as .xlsx or CSV") from None
    if name is not None:
        chosen = [title for title in sheets if title.strip().lower() == name.strip().lower()]
        if not chosen:
            raise InputError(f"{file} has no sheet {name!r}: use one of {', '.join(sheets)}")
    else:
        scores = {title: fit(own.rows[:HEAD_ROWS]) for title, own in sheets.items() if own.rows}
        chosen = [title for title, score in scores.items() if score > 1]
        if not scores:
            raise InputError(f"{file} is empty: fill in the table")
        chosen = chosen or [max(scores, key=scores.__getitem__)]
        if len(chosen) > 1:
            raise InputError(
                f"{file}: the sheets {', '.join(chosen)} could each be this table: "
                f"name one, as in {file.name}#{chosen[0]}"
            )
    return sheets[chosen[0]]


def _sheets(data: bytes, file: Path) -> dict[str, Sheet]:
    import openpyxl

    too_large = InputError(f"{file} unpacks to too many cells: copy just the table to a new file")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise too_large
    sheets: dict[str, Sheet] = {}
    count = 0
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        for sheet, twin in zip(values.worksheets, formulas.worksheets, strict=True):
            for each in (sheet, twin):
                each.reset_dimensions()  # writers often state a wrong size
            rows: list[Row] = []
            for number, pair in enumerate(zip(sheet.iter_rows(), twin.values, strict=True), 1):
                count += len(pair[0]) + 1
                if count > MAX_CELLS:
                    raise too_large
                row = Row(number, list(_cells(((c.value, c.data_type) for c in pair[0]), pair[1])))
                if row.filled():
                    rows.append(row)
            # A read-only sheet has no other way to its merged cells.
            with cast(Any, sheet)._get_source() as source:
                sheets[sheet.title] = Sheet(f"{file}#{sheet.title}", rows, merged=_merged(source.read()))
    return sheets


def _merged(xml: bytes) -> list[Merged]:
    from openpyxl.utils import column_index_from_string

    ranges = re.findall(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})["']""", xml)
    found = (Merged(column_index_from_string(at.decode()) - 1, int(a), int(b)) for at, a, b in ranges)
    # Ranges that overlap are damage, and could take any time to fill.
    ends: dict[int, int] = {}
    kept = []
    for each in sorted(found):
        if each.first > ends.get(each.column, 0):
            ends[each.column] = each.last
            kept.append(each)
    return kept


def _cells(values: Iterable[tuple[object, str]], formulas: Iterable[object]) -> Iterator[Cell]:
    for (value, kind), formula in zip(values, formulas, strict=True):
        if value is None:
            # A formula that no spreadsheet has worked out has no value, and must not pass for a blank.
            yield "" if formula is None or kind == "str" else "=(formula with no saved result)"
        elif isinstance(value, int | float) and not isinstance(value, bool):
            yield float(value)
        else:
            yield _trim(str(value))
