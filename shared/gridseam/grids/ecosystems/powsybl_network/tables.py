"""Rows of a network's tables, as plain dictionaries."""

from collections.abc import Iterator
from typing import Any

Row = dict[str, Any]
BASE_MVA = 100.0


def rows(frame: Any) -> Iterator[tuple[str, Row]]:
    """Each element with its identifier."""
    return zip(map(str, frame.index), frame.to_dict("records"), strict=True)


def elements(network: Any, table: str) -> Iterator[tuple[str, Row]]:
    return rows(getattr(network, f"get_{table}")(all_attributes=True))
