"""One page of a long table, and the search that narrows it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")

ROWS = 20


@dataclass(frozen=True)
class Listing(Generic[T]):
    key: str
    """The query parameter of its search. That of its page is `<key>_page`."""

    search: str
    rows: Sequence[T]
    page: int
    found: int
    total: int

    @property
    def first(self) -> int:
        return (self.page - 1) * ROWS + 1

    @property
    def last(self) -> int:
        return self.first + len(self.rows) - 1

    @property
    def is_long(self) -> bool:
        return self.total > ROWS or bool(self.search)


def listing(key: str, rows: Sequence[T], text: Callable[[T], str], query: Mapping[str, str]) -> Listing[T]:
    """The rows whose `text` holds the search. A page past the end is the last: tables shrink while live."""
    search = query.get(key, "").strip()
    found = [row for row in rows if search.casefold() in text(row).casefold()] if search else rows
    page = chosen(query, f"{key}_page", -(-len(found) // ROWS)) + 1
    return Listing(key, search, found[(page - 1) * ROWS : page * ROWS], page, len(found), len(rows))


def chosen(query: Mapping[str, str], key: str, count: int, default: int = 0) -> int:
    """A position from 0, for a parameter that counts from 1."""
    number = whole_number(query, key)
    return default if number is None else max(min(number, count) - 1, 0)


def whole_number(query: Mapping[str, str], key: str) -> int | None:
    text = query.get(key, "")
    return int(text) if text.isdecimal() and len(text) < 18 else None
