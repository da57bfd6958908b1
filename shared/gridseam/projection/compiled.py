"""How the kernels are compiled: once, to a cache on disk, and free of the interpreter's lock."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinity and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}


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


def compiled(function: Kernel) -> Kernel:
    kernel = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder can be written: compile in every process
        kernel._cache = _ForgivingCache(function)
    return cast(Kernel, kernel)
