"""What changes from one snapshot to the next."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import InputError
from gridseam.grids.ecosystems.libraries import guarded
from gridseam.grids.ecosystems.pypsa_network.tables import (
    KINDS,
    REMEDY,
    Elements,
    checked_name,
    input_series,
    installed_release,
    position_of,
)

_DRAWING = ("loads", "storage_units", "stores")


def pypsa_loads(network: Any, snapshots: Sequence[Any] | None = None) -> tuple[Floats, Floats]:
    """Real and reactive load as [snapshot, bus row], for a model's `load_mw` and `load_mvar`.

    Raises InputError if anything else changes between these snapshots. `from_pypsa` carries all series.
    """
    name = checked_name(network)
    every = range(len(network.snapshots))
    positions = list(every) if snapshots is None else [position_of(network, label) for label in snapshots]
    with guarded("pypsa", name, REMEDY):
        others = [series for series in _changing(network, positions) if not _is_load(series)]
        if others:
            raise InputError(
                f"{name}: {', '.join(others)} would change within the round, and these are only the loads: "
                "leave them out, as from_pypsa(network) carries every series"
            )
        shape = len(positions), len(network.buses)
        real, reactive = (
            np.broadcast_to(bus_loads(network, key, positions), shape).copy() for key in ("p_set", "q_set")
        )
    if not np.isfinite([real, reactive]).all():
        raise InputError(f"{name}: a load's p_set or q_set is blank in some snapshot: fill it in")
    return real, reactive


def _changing(network: Any, positions: Sequence[int]) -> list[str]:
    """The inputs that differ between these snapshots, such as `generators-p_max_pu`."""
    return [
        f"{table}-{key}"
        for table in KINDS
        for key, frame in input_series(network, table).items()
        if (frame.iloc[list(positions)].nunique(dropna=False) > 1).any()
    ]


def bus_loads(network: Any, key: str, positions: Sequence[int]) -> Floats:
    """By [snapshot, bus row], with one row if nothing varies. Stores draw their q_set too."""
    buses = network.components["buses"].static.index
    total = np.zeros((1, len(buses)))
    for table in _DRAWING if key == "q_set" else ("loads",):
        elements = Elements(network, table, positions, installed_release())
        drawn = np.where(elements.active, -elements.single("sign") * elements.series(key), 0.0)
        by_bus = np.zeros((len(buses), len(drawn)))
        np.add.at(by_bus, buses.get_indexer(elements.static.bus), drawn.T)
        total = total + by_bus.T
    return total


def _is_load(series: str) -> bool:
    table, key = series.split("-", 1)
    return (table, key) == ("loads", "p_set") or (table in _DRAWING and key == "q_set")
