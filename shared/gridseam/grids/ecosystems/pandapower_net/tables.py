"""Rows of a net's tables, as plain dictionaries."""

from collections.abc import Iterator
from copy import deepcopy
from functools import cache
from typing import Any

from gridseam.grids.ecosystems.draft import number_or

Row = dict[str, Any]


def empty_net() -> Any:
    """A copy takes a tenth of the time that pandapower needs to make one."""
    return deepcopy(_first_empty_net())


@cache
def _first_empty_net() -> Any:
    import pandapower

    return pandapower.create_empty_network()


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


def given_name(row: Row) -> str:
    return row["name"] if isinstance(row.get("name"), str) else ""


def nominal(row: Row, column: str) -> float:
    """What a profile multiplies. A write-back keeps it, as it puts one period's power in the column."""
    return number_or(row.get(f"nominal_{column}"), row[column])
