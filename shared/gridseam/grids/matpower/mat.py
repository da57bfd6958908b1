"""Cases in MATLAB's binary format.

SciPy's reader can crash the interpreter on a damaged file, so it runs in a process of its own.
"""

import contextlib
import io
import pickle
import subprocess
import sys
import zlib
from typing import Any, Literal

import numpy as np

from gridseam.core.errors import InputError
from gridseam.core.text import MAX_FILE_BYTES
from gridseam.grids.matpower.case import VERSION_1_FIELDS, Case
from gridseam.grids.matpower.values import Value

_HEADER_BYTES, _COMPRESSED = 128, 15
_MAX_SECONDS = 120
_MAX_MEMORY_BYTES = 4_000_000_000
_REMEDY = "load it in MATLAB or Octave, and save it with save('case.mat', 'mpc', '-v7')"
_NOT_READ = "?"  # stands for a value that is no table, so that it is still listed


def read_mat(data: bytes, source: str) -> Case:
    """The one case in a file of version 4 to 7: a struct, or the separate tables of a version 1 case."""
    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave", b"Octave-1")):
        raise InputError(f"{source} is in MATLAB's HDF5 format (7.3) or in Octave's own: {_REMEDY}")
    try:
        if _unpacked_bytes(data) > MAX_FILE_BYTES:
            limit = f"{MAX_FILE_BYTES / 1e6:g} MB"
            raise InputError(f"{source} unpacks to more than the limit of {limit}: save the case alone")
        command = [sys.executable, "-P", "-m", __name__]
        child = subprocess.run(command, input=data, capture_output=True, check=True, timeout=_MAX_SECONDS)
    except (zlib.error, subprocess.SubprocessError):
        raise InputError(f"{source} is damaged, or is not a .mat file: copy it again, or {_REMEDY}") from None
    variables: dict[str, Value] = pickle.loads(child.stdout)  # made by `_main`, of plain values alone
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if "mpc" in cases or len(cases) == 1:
        return Case(source, cases.get("mpc") or next(iter(cases.values())))
    if cases:
        raise InputError(f"{source} holds several cases ({', '.join(cases)}): save the one you want as `mpc`")
    if "bus" not in variables:
        raise InputError(f"{source} holds no MATPOWER case, only {list(variables)[:10]}: save one as `mpc`")
    kept = (*VERSION_1_FIELDS, "version", "dcline", "dclinecost", "A", "N")
    return Case(source, {name: value for name, value in variables.items() if name in kept})


def _unpacked_bytes(data: bytes) -> int:
    """Counts no further than the limit, and keeps nothing."""
    if 0 in data[:4]:  # version 4 has no compression
        return len(data)
    order: Literal["little", "big"] = "little" if data[126:128] == b"IM" else "big"
    total, start = 0, _HEADER_BYTES
    while start < len(data) and total <= MAX_FILE_BYTES:
        kind, size = (int.from_bytes(data[at : at + 4], order) for at in (start, start + 4))
        start, end = start + 8, min(start + 8 + size, len(data))
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            for at in range(start, end, 16384):
                if total <= MAX_FILE_BYTES:
                    total += len(stream.decompress(data[at : min(at + 16384, end)]))
        elif not size:
            break
        else:
            total += end - start
        start = end
    return total


def _plain(value: Any, depth: int) -> Value:
    if hasattr(value, "nnz"):  # sparse
        return _NOT_READ if value.nnz else ""
    if not isinstance(value, np.ndarray):
        return _NOT_READ
    if not value.size:
        return "" if value.dtype.kind == "U" else np.empty((0, 0))
    if value.dtype.names and value.size == 1 and depth == 0:
        return {name: _plain(value.flat[0][name], depth + 1) for name in value.dtype.names}
    if value.dtype.kind == "U":
        return str(value.item()) if value.size == 1 else tuple(str(row).rstrip() for row in value.flat)
    if value.dtype.kind == "O" and depth < 2:
        return tuple(_plain(cell, 2) for cell in value.flat)
    if value.ndim == 2 and (value.dtype.kind in "biuf" or (value.dtype.kind == "c" and not value.imag.any())):
        return np.array(value.real, dtype=float)
    return _NOT_READ


def _main() -> None:
    from scipy.io import loadmat

    with contextlib.suppress(ImportError, OSError, ValueError):  # not every system has this limit
        import resource

        with open("/proc/self/statm") as sizes:
            limit = int(sizes.read().split()[0]) * resource.getpagesize() + _MAX_MEMORY_BYTES
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    stream: Any = io.BytesIO(sys.stdin.buffer.read())
    found = loadmat(stream)
    pickle.dump(
        {name: _plain(value, 0) for name, value in found.items() if name[:2] != "__"}, sys.stdout.buffer
    )


if __name__ == "__main__":
    _main()
