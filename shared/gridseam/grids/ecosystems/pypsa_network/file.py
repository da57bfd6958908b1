"""PyPSA's netCDF files and CSV folders.

PyPSA's importer asks GitHub for its latest version, and sets on the network whichever attributes a file
names. So requests are switched off, and it is handed the tables alone. A file means what it meant to the
release that wrote it, whichever release is installed.
"""

import csv
import re
import tempfile
from pathlib import Path
from typing import Any

from gridseam.core.errors import InputError
from gridseam.core.text import MAX_FILE_BYTES, read_bytes
from gridseam.grids.ecosystems.libraries import guarded, require
from gridseam.grids.ecosystems.pypsa_network.folder import clean_tables, written_by
from gridseam.grids.ecosystems.pypsa_network.grid import PIECEWISE, grid_of
from gridseam.grids.ecosystems.pypsa_network.tables import (
    KINDS,
    SAVED_P_SET,
    SCHEDULED,
    SEVERAL_NETWORKS,
    release,
)
from gridseam.grids.grid import Grid

_MAX_UNPACKED_BYTES = 10 * MAX_FILE_BYTES
_TABLES = (*KINDS, "global_constraints", "carriers", "line_types", "transformer_types")
# By table and attribute: the defaults from PyPSA 1.0 on, where an earlier release has others.
_LATER_DEFAULTS = {
    ("storage_units", "cyclic_state_of_charge_per_period"): False,
    ("stores", "e_cyclic_per_period"): False,
    **{
        (table, f"ramp_limit_{switch}"): float("nan")
        for table in ("generators", "links")
        for switch in ("start_up", "shut_down")
    },
}
# What the installed release may pass over without a word, by the name of a file or of a netCDF variable.
_REFUSED = {
    r"(_pw|[-_]piecewise)(?!_opt)([-_]|$)|-pw(-|$)": PIECEWISE,
    r"^processes(_i)?$": "processes are not modelled: replace them with links",
    r"^scenarios?(_weight)?$": SEVERAL_NETWORKS,
}


def read_pypsa(path: Path, snapshot: str | None = None) -> Grid:
    pypsa = require("pypsa", str(path))
    with (
        guarded("pypsa", str(path), "export the network again from PyPSA"),
        pypsa.option_context("general.allow_network_requests", False),
    ):
        network = pypsa.Network()
        version, given = (_import_folder if path.is_dir() else _import_netcdf)(network, path)
        # Where the file has no single p_set, the installed release's default must not pass for one.
        for static in (network.components[table].static for table in SCHEDULED):
            static[SAVED_P_SET] = static.get(SAVED_P_SET, float("nan"))
        meant_by = release(version) if version else (1, 0)
        for (table, key), default in _LATER_DEFAULTS.items():
            if meant_by >= (1, 0) and f"{table}_{key}" not in given:
                network.components[table].static[key] = default
    network.name = str(path)
    return grid_of(network, snapshot, meant_by)


def _import_netcdf(network: Any, path: Path) -> tuple[str | None, set[str]]:
    """Returns the release that saved it, and its single attributes, as in `generators_p_nom`."""
    import xarray

    if not read_bytes(path).startswith((b"CDF", b"\x89HDF")):
        raise InputError(f"{path} is not a netCDF file: write it with export_to_netcdf")
    with xarray.open_dataset(path.absolute()) as dataset:
        if "buses_i" not in dataset.coords:
            raise InputError(f"{path} holds no PyPSA buses: check it is the right file")
        if dataset.nbytes > _MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to {dataset.nbytes / 1e9:.1f} GB: export fewer snapshots")
        _refuse_parts(path, [str(name) for name, variable in dataset.variables.items() if variable.size])
        version = str(dataset.attrs.get("network_pypsa_version", ""))
        names = {
            f"{table}_p_set": f"{table}_{SAVED_P_SET}" for table in SCHEDULED if f"{table}_p_set" in dataset
        }
        tables = dataset.rename(names)
        tables.attrs = {"network_name": ""}
        network.import_from_netcdf(tables)
    return version, set(map(str, tables.variables))


def _import_folder(network: Any, folder: Path) -> tuple[str | None, set[str]]:
    files = {file.stem.lower(): file for file in sorted(folder.iterdir()) if file.suffix.lower() == ".csv"}
    _refuse_parts(folder, list(files))
    types = {table: network.components[table].defaults.type.to_dict() for table in _TABLES}
    tables = clean_tables(files, types)
    with tempfile.TemporaryDirectory() as scratch:
        for stem, lines in tables.items():
            if stem in SCHEDULED:
                lines[0] = [SAVED_P_SET if key == "p_set" else key for key in lines[0]]
            with Path(scratch, f"{stem}.csv").open("w", encoding="utf-8", newline="") as stream:
                csv.writer(stream).writerows(lines)
        network.import_from_csv_folder(scratch, encoding="utf-8")
    given = {f"{stem}_{key}" for stem, lines in tables.items() for key in lines[0]}
    return written_by(files["network"]) if "network" in files else None, given


def _refuse_parts(path: Path, names: list[str]) -> None:
    for pattern, fault in _REFUSED.items():
        if found := [name for name in names if re.search(pattern, name)]:
            raise InputError(f"{path}: {found[0]}: {fault}")
