"""PyPSA's netCDF files and CSV folders.

PyPSA's importer asks GitHub for its latest version, and sets on the network whichever attributes a file
names. So requests are switched off, and it is handed the tables alone.
"""

import csv
import re
import tempfile
from pathlib import Path
from typing import Any

from gridseam.errors import InputError
from gridseam.grids.ecosystems.libraries import guarded, require
from gridseam.grids.ecosystems.pypsa_network.folder import clean_tables
from gridseam.grids.ecosystems.pypsa_network.grid import PIECEWISE
from gridseam.grids.ecosystems.pypsa_network.tables import KINDS
from gridseam.text import MAX_FILE_BYTES, read_bytes

_MAX_UNPACKED_BYTES = 10 * MAX_FILE_BYTES
_TABLES = (*KINDS, "global_constraints", "line_types", "transformer_types")


def load_network(path: Path) -> Any:
    pypsa = require("pypsa", str(path))
    with (
        guarded("pypsa", str(path), "export the network again from PyPSA"),
        pypsa.option_context("general.allow_network_requests", False),
    ):
        network = pypsa.Network()
        (_import_folder if path.is_dir() else _import_netcdf)(network, path)
    network.name = str(path)
    return network


def _import_netcdf(network: Any, path: Path) -> None:
    import xarray

    if not read_bytes(path).startswith((b"CDF", b"\x89HDF")):
        raise InputError(f"{path} is not a netCDF file: write it with export_to_netcdf")
    with xarray.open_dataset(path.absolute()) as dataset:
        if "buses_i" not in dataset.coords:
            raise InputError(f"{path} holds no PyPSA buses: check it is the right file")
        if dataset.nbytes > _MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to {dataset.nbytes / 1e9:.1f} GB: export fewer snapshots")
        _refuse_curves(path, [str(name) for name in dataset.variables])
        dataset.attrs = {}
        network.import_from_netcdf(dataset)


def _import_folder(network: Any, folder: Path) -> None:
    files = {file.stem.lower(): file for file in sorted(folder.iterdir()) if file.suffix.lower() == ".csv"}
    _refuse_curves(folder, list(files))
    if "processes" in files:
        raise InputError(f"{files['processes']}: processes are not modelled: replace them with links")
    types = {table: network.components[table].defaults.type.to_dict() for table in _TABLES}
    with tempfile.TemporaryDirectory() as scratch:
        for stem, lines in clean_tables(files, types).items():
            with Path(scratch, f"{stem}.csv").open("w", encoding="utf-8", newline="") as stream:
                csv.writer(stream).writerows(lines)
        network.import_from_csv_folder(scratch, encoding="utf-8")


def _refuse_curves(path: Path, names: list[str]) -> None:
    """PyPSA before 1.3 would pass over these without a word."""
    curves = [name for name in names if re.search(r"(_pw|[-_]piecewise)(?!_opt)([-_]|$)|-pw-", name)]
    if curves:
        raise InputError(f"{path}: {curves[0]}: {PIECEWISE}")
