"""Rows of a net's tables, as plain dictionaries."""

from collections.abc import Iterator
from typing import Any

Row = dict[str, Any]


def rows(net: Any, table: str) -> Iterator[tuple[str, Row]]:
    """Each element with its name, such as `line 3`. Its index stands under `index`."""
    if table in net:
        for index, row in zip(net[table].index, net[table].to_dict("records"), strict=True):
            yield f"{table} {index}", row | {"index": index}


def in_service(net: Any, table: str) -> Iterator[tuple[str, Row]]:
    return ((name, row) for name, row in rows(net, table) if flag(row, "in_service", True))


def flag(row: Row, column: str, default: bool = False) -> bool:
    """An optional switch. A blank is NaN, None or NA, and Python would take NaN for true."""
    text = str(row.get(column))
    return default if text in ("nan", "None", "<NA>") else text.lower() in ("true", "1", "1.0")
