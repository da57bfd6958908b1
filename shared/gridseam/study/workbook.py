"""A result as one workbook. Tables by unit, branch, store or bus have a row for each period."""

from collections.abc import Iterable, Iterator
from itertools import chain, count, islice
from pathlib import Path

from gridseam.core.errors import InputError
from gridseam.study.frames import row_names
from gridseam.study.result import StudyResult
from gridseam.study.sheets import GRID_TABLES, Row, parts_of, tables_of

# What one sheet can hold, less its header and the two columns of the period.
_MOST_ROWS, _MOST_COLUMNS = 1_048_575, 16_382


def check_name(path: Path) -> None:
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path} would be a workbook: end its name with .xlsx")


def write_workbook(result: StudyResult, path: Path) -> None:
    """Empty tables are left out. One that is too large for a sheet goes on in the next."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, bold = Workbook(write_only=True), Font(bold=True)

    def text(value: str) -> object:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type = "s"  # or a name that begins with = would be a formula
        if in_header:
            cell.font = bold
        return cell

    for name, header, rows in _sheets(result):
        left = iter(rows)
        for number in count(1):
            if (first := next(left, None)) is None:
                break
            sheet = book.create_sheet(name if number == 1 else f"{name} {number}")
            sheet.freeze_panes = "A2"
            for column, heading in enumerate(header, 1):
                sheet.column_dimensions[get_column_letter(column)].width = min(max(len(heading) + 2, 14), 40)
            for position, row in enumerate(chain([header, first], islice(left, _MOST_ROWS - 1))):
                in_header = not position
                sheet.append([text(cell) if isinstance(cell, str) else cell for cell in row])
    try:
        book.save(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}): close it, or choose another"
        ) from None


def _sheets(result: StudyResult) -> Iterator[tuple[str, list[str], Iterable[Row]]]:
    for prefix, part in parts_of(result).items():
        long = (table for table in tables_of(part) if table[0] not in (*GRID_TABLES, "periods"))
        yield from ((prefix + name, header, rows) for name, header, rows in chain(long, _by_period(part)))


def _by_period(result: StudyResult) -> Iterator[tuple[str, list[str], Iterable[Row]]]:
    labels = result.period_labels or (None,) * result.terms.periods
    for kind, keys in GRID_TABLES.values():
        for key in keys.values():
            grids = [
                (owner, grid, table) for owner, grid in result.grids.items() if (table := getattr(grid, key))
            ]
            header = [
                f"{owner}: {name}" if owner else str(name)
                for owner, grid, table in grids
                for name in row_names(grid, kind, len(table[0]))
            ]
            for start in range(0, len(header), _MOST_COLUMNS):
                part = slice(start, start + _MOST_COLUMNS)
                rows = (
                    [t + 1, label, *[value for *_, table in grids for value in table[t]][part]]
                    for t, label in enumerate(labels)
                )
                yield f"{key} from {start + 1}" if start else key, ["period", "time", *header[part]], rows
