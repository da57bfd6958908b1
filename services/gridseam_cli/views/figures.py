"""Numbers and tables, formatted the same way everywhere."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.table import Table

from gridseam_cli.terminal import out

MAX_ROWS = 24
_NARROWEST_NAME = 11


def amount(value: float | None, digits: int = 2) -> str:
    return "" if value is None else f"{round(value, digits) + 0.0:,.{digits}f}"


def span(series: Sequence[float] | None, digits: int = 2) -> str:
    """One period's value, or the range over several."""
    if not series:
        return ""
    low, high = amount(min(series), digits), amount(max(series), digits)
    return low if low == high else f"{low} to {high}"


def show_table(headers: Sequence[str], rows: Sequence[Sequence[str]], *, names: int = 1) -> None:
    """The first `names` columns hold text, the others numbers. A long table is cut short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    widths = []
    for position, header in enumerate(headers):
        # A number is never broken: where the terminal is too narrow for all of them, the lines run over.
        cells = [header, *(row[position] for row in rows[:MAX_ROWS] if position < len(row))]
        longest = max(map(cell_len, " ".join(cells).split()), default=0)
        least = min(longest, _NARROWEST_NAME) if position < names else longest
        table.add_column(header, justify="left" if position < names else "right", overflow="fold")
        widths.append((least, max(cell_len(line) for cell in cells for line in cell.split("\n"))))
    for column, width in zip(table.columns, _fitted(widths, out.width - 2 * (len(headers) - 1)), strict=True):
        column.width = width
    table.width = sum(column.width or 0 for column in table.columns) + 2 * (len(headers) - 1)
    for row in rows[:MAX_ROWS]:
        table.add_row(*row)
    out.print(table, crop=False)
    if len(rows) > MAX_ROWS:
        out.print(f"... and {len(rows) - MAX_ROWS:,} more; --json has them all.")
    out.print()


def _fitted(widths: Sequence[tuple[int, int]], room: int) -> list[int]:
    """From each column's least and full width. Those with most to spare give way first."""
    found = [full for _, full in widths]
    while sum(found) > room and (
        spare := [now - least for now, (least, _) in zip(found, widths, strict=True)]
    ):
        if max(spare) <= 0:
            break
        found[spare.index(max(spare))] -= 1
    return found


def show_facts(facts: Iterable[tuple[str, str]]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in facts:
        table.add_row(label, text)
    out.print(table)


def show_notes(notes: Sequence[str]) -> None:
    for note in notes[:MAX_ROWS]:
        out.print(f"Note: {note}", style="yellow", soft_wrap=True)
    if len(notes) > MAX_ROWS:
        out.print(f"... and {len(notes) - MAX_ROWS:,} more notes; --json has them all.")
