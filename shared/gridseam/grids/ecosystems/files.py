"""Which paths belong to which ecosystem."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from gridseam.core.arrays import Floats
from gridseam.core.errors import InputError
from gridseam.grids.ecosystems.pandapower_net.file import read_pandapower
from gridseam.grids.ecosystems.powsybl_network.cgmes import is_one_profile
from gridseam.grids.ecosystems.powsybl_network.file import read_cgmes, read_raw, read_ucte, read_xiidm
from gridseam.grids.ecosystems.pypsa_network.file import read_pypsa
from gridseam.grids.ecosystems.rts_gmlc import read_rts_gmlc, source_folder
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period, window


def recognises(path: Path) -> bool:
    """Whether `read_file` is the reader for this path. It says why, for those it refuses."""
    return _reader(path) is not None


def read_file(path: Path) -> Grid:
    """Read a file or folder. After `#` stand PyPSA's snapshots, or the start of a net's profiles."""
    reader = _reader(path)
    if reader is None:
        raise InputError(f"{path} is not a pandapower, PyPSA, PSS/E, CGMES or UCTE file: check its suffix")
    return reader(path)


def cases_under(folder: Path) -> list[Path]:
    """The grid files in a folder, MATPOWER's too. Loose CGMES profiles make the folder itself a case."""
    if is_pypsa(folder) or source_folder(folder):
        return [folder]
    entries = sorted(folder / name for name in _names_in(folder) if not name.startswith("."))
    found = [path for path in entries if path.suffix.lower() in (".m", ".mat") or recognises(path)]
    loose = [path for path in found if not path.is_dir() and is_one_profile(path)]
    return [folder] * bool(loose) + [path for path in found if path not in loose]


def is_pypsa(path: Path) -> bool:
    if os.path.isdir(path):
        return any(name.lower() == "buses.csv" for name in _names_in(path))
    return path.suffix.lower() == ".nc"


def read_snapshot_loads(grid: Grid, path: Path, periods: int | None = None) -> tuple[Floats, Floats]:
    """Real and reactive loads of the saved PyPSA network that the grid is from, as [snapshot, bus row]."""
    source = _read_pypsa(path)
    if source.buses.name != grid.buses.name:
        raise InputError(f"{path} has other buses than {grid.name}: name the same network as the case")
    source = window(source, periods) if periods else source
    return by_period(source, "buses", "load_mw"), by_period(source, "buses", "load_mvar")


def _reader(path: Path) -> Callable[[Path], Grid] | None:
    if is_pypsa(_without_snapshot(path)[0]):
        return _read_pypsa
    if source_folder(_without_snapshot(path)[0]):
        return lambda path: read_rts_gmlc(*_without_snapshot(path))
    if _without_snapshot(path)[0].suffix.lower() == ".json":
        return lambda path: read_pandapower(*_without_snapshot(path))
    if os.path.isdir(path):
        return read_cgmes if _suffixes_in(path) & {".xml", ".zip"} else None
    return _READERS.get(path.suffix.lower())


def _without_snapshot(path: Path) -> tuple[Path, str | None]:
    name, mark, snapshot = path.name.rpartition("#")
    return (path.with_name(name), snapshot) if name and mark and not os.path.exists(path) else (path, None)


def _names_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError as error:
        raise InputError(f"{folder} cannot be read ({error.strerror}): check its rights") from None


def _suffixes_in(folder: Path) -> set[str]:
    return {Path(name).suffix.lower() for name in _names_in(folder)}


def _read_pypsa(path: Path) -> Grid:
    return read_pypsa(*_without_snapshot(path))


def _refuse_pickle(path: Path) -> NoReturn:
    raise InputError(
        f"{path} may hold pickles, and opening those can run any code: if you trust it, load it yourself "
        "and save it with pandapower.to_json or PyPSA's export_to_netcdf"
    )


def _refuse_other_psse(path: Path) -> NoReturn:
    raise InputError(f"{path} is in a PSS/E format that is not read: save it as RAW version 32 to 35")


_READERS: dict[str, Callable[[Path], Grid]] = {
    ".raw": read_raw,
    ".xiidm": read_xiidm,
    **dict.fromkeys((".uct", ".ucte"), read_ucte),
    **dict.fromkeys((".zip", ".xml"), read_cgmes),
    **dict.fromkeys((".p", ".pkl", ".pickle", ".h5"), _refuse_pickle),
    **dict.fromkeys((".sav", ".rawx"), _refuse_other_psse),
}
