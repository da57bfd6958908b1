"""Gives freed memory back to the system, which glibc otherwise keeps for each thread."""

import ctypes
import sys

_M_MMAP_THRESHOLD, _LARGE_BYTES = -3, 2 * 1024**2


def map_large_blocks() -> None:
    """They then grow in place, and go back as soon as they are freed."""
    _call("mallopt", _M_MMAP_THRESHOLD, _LARGE_BYTES)


def release_memory() -> None:
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
