"""Reading the files of many models: each file once, and every fault at once."""

import os
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar, cast

from gridseam.core.errors import Fault, InputError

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
