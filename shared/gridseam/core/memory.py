"""What is kept of a network from one round to the next. It saves work, and changes no answer."""

import threading
from collections.abc import Collection, Hashable
from typing import Any

_MOST_BYTES = 200_000_000


class Memory(threading.local):
    """Results under keys that hold all that they were made from, so that none can be out of date.

    Each thread has its own, as SciPy frees a factorisation only in the thread that made it.
    It reaches another process empty.
    """

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[Any, int]] = {}
        self.recalls = 0
        """How often it has saved the work."""

    def __reduce__(self) -> tuple[type["Memory"], tuple[()]]:
        return Memory, ()

    def keep_only(self, keys: Collection[Hashable]) -> None:
        self._kept = {key: self._kept[key] for key in keys if key in self._kept}

    def recall(self, key: Hashable) -> Any:
        """None if it is not known."""
        found = self._kept.get(key)
        self.recalls += found is not None
        return found and found[0]

    def note(self, key: Hashable, result: object, size: int) -> None:
        if size + sum(each for _, each in self._kept.values()) <= _MOST_BYTES:
            self._kept[key] = result, size
