"""The memory of gridseam's own processes. The library leaves a user's process as it finds it."""

import atexit
import ctypes
import gc
import sys
from contextlib import suppress
from pathlib import Path

_M_MMAP_THRESHOLD, _LARGE_BYTES = -3, 2 * 1024**2
_GC_THRESHOLD, _OBJECTS_PER_REQUEST = 10_000, 150


def collect_less() -> None:
    """Most objects live on, and by default the collector takes a quarter of a short command's time."""
    gc.set_threshold(max(gc.get_threshold()[0], _GC_THRESHOLD))
    atexit.register(gc.freeze)


def collect_beyond(connections: int) -> None:
    """Requests in flight come and go in waves, which are no reason to search for garbage."""
    if gc.get_threshold()[0]:
        gc.set_threshold(_GC_THRESHOLD + _OBJECTS_PER_REQUEST * connections)


def import_less() -> None:
    """httpx imports its own command line with three libraries, 5 MB in all, and does as well without."""
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]


def map_large_blocks() -> None:
    """They then grow in place, and go back as soon as they are freed."""
    _call("mallopt", _M_MMAP_THRESHOLD, _LARGE_BYTES)


def release_memory() -> None:
    """Give freed memory back to the system. glibc otherwise keeps it for each thread."""
    _call("malloc_trim", 0)


def be_killed_first() -> None:
    """When memory runs out, Linux then ends this process and spares its parent."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
