"""From a path or a name to a Grid."""

from pathlib import Path

from gridseam.grids.catalogue import locate
from gridseam.grids.grid import Grid
from gridseam.grids.matpower.convert import to_grid
from gridseam.grids.matpower.script import run_script
from gridseam.text import read_text


def read_case(spec: str | Path) -> Grid:
    """Read a grid from a file, or by name: `gridseam:NAME`, `matpower:NAME`, `pglib:NAME`."""
    path = locate(spec)
    if path.suffix.lower() not in (".m", ".mat"):
        from gridseam.grids import ecosystems

        if ecosystems.recognises(path):
            return ecosystems.read_file(path)
    return to_grid(run_script(read_text(path), str(spec)), path.stem)
