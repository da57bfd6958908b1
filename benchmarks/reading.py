"""Whether the time to read a MATPOWER file grows linearly with its size."""

import tempfile
import time
from pathlib import Path

from gridseam import InputError, read_case
from gridseam.grids.catalogue import locate

CASES = ("case_ACTIVSg2000", "case_ACTIVSg10k", "case_ACTIVSg25k", "case_ACTIVSg70k")
REPEATS = 3


def _cpu_seconds(path: Path) -> float:
    started = time.process_time()
    read_case(path)
    return time.process_time() - started


def main() -> None:
    print("| Case | MB | CPU seconds | Time per byte, against the first |\n|---|---|---|---|")
    first = None
    for name in CASES:
        path = locate(f"matpower:{name}")
        size, seconds = path.stat().st_size, min(_cpu_seconds(path) for _ in range(REPEATS))
        first = first or seconds / size
        print(f"| {name} | {size / 1e6:.1f} | {seconds:.3f} | {seconds / size / first:.2f} |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "huge.m"
        with path.open("wb") as stream:
            stream.truncate(10**9)
        started = time.process_time()
        try:
            read_case(path)
        except InputError:
            print(f"\nA 1 GB file is refused in {1e3 * (time.process_time() - started):.1f} ms.")


if __name__ == "__main__":
    main()
