"""The rows around a table's data that people add: units under the header, and totals."""

import re
from collections.abc import Collection, Sequence

from gridseam.grids.notation import is_number, readings
from gridseam.grids.sheets import Cell, Row
from gridseam.grids.tables import measures

_TOTAL = re.compile(
    r"(?i)((grand|sub)[ -]?)?(totals?|totale|sum|summe|suma|somme|gesamt|\u03c3|∑)( [\w ]+)?:?"
)


def is_total(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def is_row_of_units(row: Row, quantities: Collection[int]) -> bool:
    """`quantities` are the positions of the columns that have a unit."""
    if any(not isinstance(cell, str) or is_number(cell) for cell in row.filled()):
        return False
    own = [str(_at(row, position)) for position in quantities]
    texts = list(map(str, row.filled()))
    named = [text for text in texts if not measures.says_no_unit(text)]
    return (
        any(map(measures.written, own)) or not named or (len(texts) > 1 and all(map(measures.written, named)))
    )


def without_totals(rows: Sequence[Row], keys: Collection[int], quantities: Collection[int]) -> list[Row]:
    """`keys` are the positions of the columns that say what a row is about.

    A unit may well be named Total. So where the word could be a name, a figure must bear it out.
    """
    labelled = {row.number for row in rows if any(map(is_total, row.cells))}
    data = [row for row in rows if row.number not in labelled]

    def adds_up(row: Row, position: int) -> bool:
        others = [_at(each, position) for each in data if each is not row]
        return any(_is_sum(_at(row, position), others, mark) for mark in ".,")

    def is_extra(row: Row) -> bool:
        figures = [position for position in quantities if _at(row, position) != ""]
        if named := [at for at in keys if _at(row, at) != "" and not is_total(_at(row, at))]:
            # A sum that was dragged across all columns has added up the bus numbers too.
            is_last = row is rows[-1] and row.number in labelled
            return is_last and bool(figures) and all(adds_up(row, at) for at in (*named, *figures))
        if row.number not in labelled:
            return row is rows[-1] and len(data) > 2 and any(adds_up(row, position) for position in figures)
        may_be_name = any(
            is_total(_at(row, position)) and any(_is_word(_at(each, position)) for each in data)
            for position in keys
        )
        return not may_be_name or not figures or any(adds_up(row, position) for position in figures)

    return [row for row in rows if not ((row.number in labelled or row is rows[-1]) and is_extra(row))]


def _at(row: Row, position: int) -> Cell:
    return row.cells[position] if position < len(row.cells) else ""


def _is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(re.search(r"[^\W\d_]{2}|^[^\W\d_]", cell))


def _is_sum(total: Cell, parts: Sequence[Cell], mark: str) -> bool:
    """To the rounding of figures that a spreadsheet shows shorter than it holds them."""
    stated, *values = (
        cell if isinstance(cell, float) else readings(cell).get(mark) for cell in (total, *parts)
    )
    found = sum(value or 0.0 for value in values)
    return stated is not None and abs(stated - found) <= 5e-3 * abs(found)
