"""Grids from pandapower, PyPSA and pypowsybl. Each library is imported when it is first needed."""

from gridseam.grids.ecosystems.files import is_pypsa, read_file, read_snapshot_loads, recognises
from gridseam.grids.ecosystems.pandapower_net.grid import from_pandapower
from gridseam.grids.ecosystems.pandapower_net.write_back import to_pandapower
from gridseam.grids.ecosystems.powsybl_network.grid import from_powsybl
from gridseam.grids.ecosystems.pypsa_network.grid import from_pypsa
from gridseam.grids.ecosystems.pypsa_network.snapshots import pypsa_loads
from gridseam.grids.ecosystems.pypsa_network.write_back import to_pypsa

__all__ = [
    "from_pandapower",
    "from_powsybl",
    "from_pypsa",
    "is_pypsa",
    "pypsa_loads",
    "read_file",
    "read_snapshot_loads",
    "recognises",
    "to_pandapower",
    "to_pypsa",
]
