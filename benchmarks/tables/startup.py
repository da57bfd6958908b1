"""What a command costs right after an install, beside the import of the libraries that any solver needs."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.table import Settings, Table, figure

LIBRARIES = "import highspy, pydantic, scipy.sparse.linalg"
# Each with the most that it may take, as a multiple of that import.
COMMANDS = {
    "--help": 1.0,
    "run gridseam:rts24 --in-process": 4.0,
    "project gridseam:feeder13 --feeder": 4.0,
    "run gridseam:rts24": None,
    "demo": None,
}
_REPEATS = 5


def startup(settings: Settings) -> Table:
    """CPU time of the first command after an install, against importing the solver's libraries."""
    table = Table()
    for command, most in list(COMMANDS.items())[: 1 if settings.quick else None]:
        imports, runs = [], []
        with tempfile.TemporaryDirectory() as cache:
            for _ in range(_REPEATS if most and not settings.quick else 1):
                imports.append(_seconds(["-c", LIBRARIES], cache))
                runs.append(_seconds(["-m", "gridseam_cli", *command.split()], cache))
            table.require(not any(Path(cache).rglob("*.nbc")), f"`gridseam {command}` compiled a kernel")
        ratio = min(runs) / min(imports)
        table.require(
            settings.quick or ratio <= (most or ratio), f"`gridseam {command}` took over {most} imports"
        )
        table.add(
            {
                "Command": f"`gridseam {command}`",
                "CPU, s": figure(min(runs), 2),
                "The import, s": figure(min(imports), 2),
                "Ratio": figure(ratio, 2),
            }
        )
    return table


def _seconds(arguments: list[str], cache: str) -> float:
    """Of the process and all that it starts."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
    before = sum(os.times()[2:4])
    subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
    return sum(os.times()[2:4]) - before
