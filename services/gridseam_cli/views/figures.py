"""Numbers and tables, formatted the same way everywhere."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.table import Table

from gridseam_cli.terminal import out

MAX_ROWS = 24


def amount(value: float | None, digits: int = 2) -> str:
    return "" if value is None else f"{round(value, digits) + 0.0:,.{digits}f}"


def span(series: Sequence[float] | None, digits: int = 2) -> str:
    """One period's value, or the range over several."""
    if not series:
        return ""
    low, high = amount(min(series), digits), amount(max(series), digits)
    return low if low == high else f"{low} to {high}"


def size(count: int) -> str:
    if count < 1000:
        return f"{count} B"
    return f"{count / 1e3:.1f} kB" if count < 1e6 else f"{count / 1e6:.2f} MB"


def show_table(headers: Sequence[str], rows: Sequence[Sequence[str]], *, names: int = 1) -> None:
    """The first `names` columns hold text, the others numbers. A long table is cut short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for position, header in enumerate(headers):
        table.add_column(header, justify="left" if position < names else "right", overflow="fold")
    for row in rows[:MAX_ROWS]:
        table.add_row(*row)
    out.print(table)
    if len(rows) > MAX_ROWS:
        out.print(f"... and {len(rows) - MAX_ROWS:,} more; --json has them all.")
    out.print()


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
