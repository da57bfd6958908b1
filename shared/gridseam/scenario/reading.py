"""Reading the files of many models: each file once, and every fault at once."""

import os
from collections.abc import Callable, Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.grids.grid import Grid
from gridseam.grids.profiles import label
from gridseam.grids.series import window

Cache = dict[Hashable, Any]
T = TypeVar("T")


def resolve(folder: Path, name: str | Path) -> Path:
    # A path typed on Windows works here too.
    return folder / os.path.expanduser(str(name).replace("\\", "/"))


class Reading:
    def __init__(self, folder: Path, cache: Cache | None) -> None:
        self.faults: list[Fault] = []
        self._folder, self._cache = folder, {} if cache is None else cache

    def path(self, name: str) -> Path:
        return resolve(self._folder, name)

    def once(self, read: Callable[..., T], *arguments: Hashable) -> T:
        """Failures are kept too: 200 feeders on one bad file read it once."""
        key = (read, *arguments)
        if key not in self._cache:
            try:
                self._cache[key] = read(*arguments)
            except InputError as error:
                self._cache[key] = error
        if isinstance(self._cache[key], InputError):
            raise InputError(*self._cache[key].faults)
        return cast(T, self._cache[key])

    def attempt(self, read: Callable[..., T], *arguments: Hashable) -> T | None:
        """The same, but a failure adds to `faults`."""
        try:
            return self.once(read, *arguments)
        except InputError as error:
            self.faults += error.faults
            return None


def from_period(grid: Grid, first: int | str, periods: int | None) -> Grid:
    """The grid with its own series cut to a round that starts there. With no `periods`, to their end."""
    count, labels = (grid.series.periods, grid.series.labels) if grid.series else (1, ())
    if grid.profiles and first != 1:
        raise_faults(grid.profiles.faults, grid.name)
        count, labels = len(grid.profiles.times), tuple(map(label, grid.profiles.times))
    start = _position(first, labels)
    if not 0 <= start < count:
        span = f", from {labels[0]!r} to {labels[-1]!r}" if labels else ""
        cause = f"{first!r} is not among its {count} period(s){span}"
        raise InputError(Fault(cause, "name one of them", source=grid.name, field="first_period"))
    if grid.profiles and first != 1:
        return replace(grid, profiles=replace(grid.profiles, first_step=start))
    periods = periods or count - start
    if count in (1, periods) and not start:
        return grid
    cut = window(grid, periods, start)
    taken = f"{periods} from period {start + 1}" + (f" ({labels[start]})" if labels else "")
    note = f"its series cover {count} periods, and the round takes {taken}: see `periods` and `first_period`"
    return replace(cut, notes=(*cut.notes, note))


def _position(first: int | str, labels: tuple[str, ...]) -> int:
    """A time stamp may be cut short: a date means the first period of that day."""
    if isinstance(first, int) or (first.isdecimal() and len(first) < 10):
        return int(first) - 1
    if first in labels:
        return labels.index(first)
    stamp = first.strip().replace("T", " ")
    whole = (f"{stamp} ", f"{stamp}:", f"{stamp}+")
    return next((i for i, label in enumerate(labels) if label == stamp or label.startswith(whole)), -1)
