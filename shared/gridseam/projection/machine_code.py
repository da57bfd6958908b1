"""How numba compiles a kernel: once, to a cache on disk, and free of the interpreter's lock."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's own fails for good on a file that a power cut left empty, and fails on a full disk."""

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


def translate(function: Callable[..., Any], *, reordered: bool = False) -> Any:
    """With `reordered`, sums may be taken in any order. Infinity and NaN always keep their meaning."""
    fastmath = {"reassoc", "contract"} if reordered else False
    kernel = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError):  # no folder can be written: compile in every process
        kernel._cache = _ForgivingCache(function)
    return kernel
