"""How numba compiles a kernel: once, to a cache on disk, and free of the interpreter's lock."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's own fails for good on a file that a power cut left empty, and fails on a full disk.

    It also overlooks a change to the options, or to a kernel in another file. The `stamp` holds those.
    """

    def __init__(self, function: Callable[..., Any], stamp: object) -> None:
        super().__init__(function)
        self._stamp = stamp

    def _index_key(self, *parts: Any) -> Any:
        return super()._index_key(*parts), self._stamp

    def load_overload(self, *key: Any) -> Any:
        try:
            return super().load_overload(*key)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):
            super().save_overload(*entry)


def translate(function: Callable[..., Any], files: Iterable[str] = (), *, reordered: bool = False) -> Any:
    """With `reordered`, sums may be taken in any order. Infinity and NaN always keep their meaning."""
    fastmath = {"reassoc", "contract"} if reordered else False
    kernel = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError, OSError):  # no folder can be written: compile in every process
        # Not the files' times, which a copy into an image rounds.
        sources = tuple(hashlib.sha256(Path(file).read_bytes()).digest() for file in sorted(files))
        kernel._cache = _ForgivingCache(function, (reordered, sources))
    return kernel
