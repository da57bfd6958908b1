"""From a path or a name to a Grid."""

import os
import re
from dataclasses import replace
from pathlib import Path

from gridseam.core.errors import InputError
from gridseam.core.text import decode, read_bytes
from gridseam.grids.catalogue import PGLIB_UC, SIMBENCH, locate, similar_name
from gridseam.grids.grid import Grid
from gridseam.grids.matpower.convert import to_grid
from gridseam.grids.matpower.mat import read_mat
from gridseam.grids.matpower.script import run_script
from gridseam.grids.pglib_uc import read_pglib_uc

_FORMATS = (
    "MATPOWER (.m, .mat), pandapower (.json), PyPSA (.nc, CSV folder), PSS/E (.raw), OpenDSS (.dss), "
    "CGMES and UCTE"
)
_OTHER_FILES = {
    ".toml": "is a scenario or a config, not a case: name one of the cases in it",
    ".py": "is Python code, which is never run: save the case with scipy.io.savemat(path, {'mpc': ppc})",
    **dict.fromkeys((".csv", ".xlsx", ".xls"), f"is a table, not a case: the formats are {_FORMATS}"),
    **dict.fromkeys((".lp", ".mps"), "is a linear program, not a case: name it under `lp` in a scenario"),
}
_CASE_SIGN = re.compile(r"^[ \t]*+function\b|\bbus[ \t]*+=|\bmpc(?:\.\w| *+=)", re.MULTILINE)


def read_case(spec: str | Path) -> Grid:
    """Read a grid from a file or folder, or by name: `gridseam:NAME`, `simbench:CODE` and so on.

    Raises one InputError that lists the faults. What the model leaves out stands in `Grid.notes`.
    """
    collection, colon, name = str(spec).partition(":")
    if colon and collection.strip().lower() == SIMBENCH:
        from gridseam.grids.ecosystems.pandapower_net.file import read_simbench

        code, _, start = name.partition("#")
        return read_simbench(code.strip(), start or None)
    if colon and collection.strip().lower() == PGLIB_UC:
        day, _, areas = str(spec).partition("#")
        return read_pglib_uc(locate(day), areas.strip())
    path, source = locate(spec), str(spec)
    suffix = path.suffix.lower()
    if suffix == ".dss":
        from gridseam.grids.opendss.read import read_opendss

        return read_opendss(path)
    if suffix not in (".m", ".mat"):
        from gridseam.grids import ecosystems

        if ecosystems.recognises(path):
            return ecosystems.read_file(path)
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder, but of neither PyPSA nor CGMES files: name a case in it")
        if suffix in _OTHER_FILES:
            raise InputError(f"{path} {_OTHER_FILES[suffix]}")
    if not os.path.exists(path) and not os.path.exists(f"{path}.m") and (meant := similar_name(path)):
        raise InputError(f"{path}: no such file: did you mean {meant}?")
    data = read_bytes(path)
    if suffix == ".mat" or data.startswith(b"MATLAB 5.0 MAT-file"):
        return to_grid(read_mat(data, source), path.stem)
    text, letters_certain = decode(data, source)
    del data
    if not _CASE_SIGN.search(text):
        problem = "holds no MATPOWER case" if text.strip() else "is empty"
        raise InputError(f"{source} {problem}: check the file and its suffix; the formats are {_FORMATS}")
    grid = to_grid(run_script(text, source), path.stem)
    if colon and collection.strip().lower() == "gridseam" and path.with_suffix("").is_dir():
        return _with_tables(grid, path.with_suffix(""))
    if letters_certain or all(map(str.isascii, (*grid.buses.name, *grid.units.name, *grid.branches.name))):
        return grid
    note = "the file is not UTF-8, so names were read as Windows-1252: if they look wrong, save it as UTF-8"
    return replace(grid, notes=(*grid.notes, note))


def _with_tables(grid: Grid, folder: Path) -> Grid:
    """A built-in case that is a whole day."""
    from gridseam.grids.tables import with_loads, with_unit_limits
    from gridseam.grids.tables.commitment import with_commitment

    grid = with_unit_limits(with_loads(grid, folder / "loads.csv"), folder / "unit-limits.csv")
    return with_commitment(grid, folder / "commitment.csv")
