"""What changes from one snapshot to the next."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError
from gridseam.grids.ecosystems.libraries import guarded
from gridseam.grids.ecosystems.pypsa_network.tables import (
    KINDS,
    REMEDY,
    checked_name,
    input_series,
    position_of,
)

_DRAWING = ("loads", "storage_units", "stores")


def pypsa_loads(network: Any, snapshots: Sequence[Any] | None = None) -> tuple[Floats, Floats]:
    """Real and reactive load as [snapshot, bus row], for a model's `load_mw` and `load_mvar`.

    Raises InputError if anything else changes between these snapshots: a model would hold it still.
    """
    name = checked_name(network)
    every = range(len(network.snapshots))
    positions = list(every) if snapshots is None else [position_of(network, label) for label in snapshots]
    with guarded("pypsa", name, REMEDY):
        others = [series for series in changing(network, positions) if not _is_load(series)]
        if others:
            raise InputError(
                f"{name}: {', '.join(others)} would change within the round, and only loads can: "
                "run a round for each snapshot"
            )
        real, reactive = (bus_loads(network, key, positions) for key in ("p_set", "q_set"))
    if not np.isfinite([real, reactive]).all():
        raise InputError(f"{name}: a load's p_set or q_set is blank in some snapshot: fill it in")
    return real, reactive


def changing(network: Any, positions: Sequence[int]) -> list[str]:
    """The inputs that differ between these snapshots, such as `generators-p_max_pu`."""
    return [
        f"{table}-{key}"
        for table in KINDS
        for key, frame in input_series(network, table).items()
        if (frame.iloc[list(positions)].nunique(dropna=False) > 1).any()
    ]


def bus_loads(network: Any, key: str, positions: Sequence[int]) -> Floats:
    """By [snapshot, bus row]: the loads, and the stores at their set power, which is 0 if none is set."""
    buses = network.components["buses"].static.index
    total = np.zeros((len(buses), len(positions)))
    for table in _DRAWING:
        component = network.components[table]
        static = component.static[component.static.active]
        powers = network.get_switchable_as_dense(component.name, key).iloc[list(positions)][static.index]
        powers = powers if table == "loads" else powers.fillna(0.0)
        np.add.at(total, buses.get_indexer(static.bus), (powers * -static.sign).to_numpy(dtype=float).T)
    return total.T


def _is_load(series: str) -> bool:
    table, key = series.split("-", 1)
    return table in _DRAWING and key in ("p_set", "q_set")
