"""Rows of a network's tables, as plain dictionaries."""

import math
import re
from collections.abc import Iterator
from typing import Any

from gridseam.errors import InputError
from gridseam.grids.ecosystems.libraries import require

Row = dict[str, Any]
_ROUNDING_MW = 1e-6  # p_set is often a solver's own result
REMEDY = "correct the network until its consistency_check passes"
HELD = "held at p_set, as in PyPSA's optimiser: set p_set to NaN to free it"
SEVERAL_NETWORKS = "scenarios and investment periods are not modelled: make a network of just one"
# A series of p_set has always bound PyPSA's optimiser in these tables; a single value does from 1.0 on.
SCHEDULED = ("generators", "links")
# Each table that is read, and what one of its rows is called.
KINDS = {
    "buses": "bus",
    "generators": "generator",
    "loads": "load",
    "lines": "line",
    "transformers": "transformer",
    "links": "link",
    "storage_units": "storage unit",
    "stores": "store",
    "shunt_impedances": "shunt",
}


def checked_name(network: Any) -> str:
    """What messages call the network. Raises InputError for one that has no single set of tables."""
    if not isinstance(network, require("pypsa", "from_pypsa").Network):
        raise InputError(f"a {type(network).__name__} is not a PyPSA network: for a file, use read_case")
    name = str(network.name or "PyPSA network")
    if getattr(network, "has_scenarios", False) or network.has_periods:
        raise InputError(f"{name}: {SEVERAL_NETWORKS}")
    return name


def release(version: str) -> tuple[int, ...]:
    """The major and minor number of a version."""
    return tuple(int(part) for part in re.findall(r"\d+", version)[:2])


def installed_release() -> tuple[int, ...]:
    return release(require("pypsa", "from_pypsa").__version__)


def position_of(network: Any, snapshot: Any) -> int:
    """A snapshot's position, from its label or that label as text."""
    labels = network.snapshots
    try:
        position = labels.get_loc(snapshot)
    except Exception:  # pandas has several kinds of error for a label of the wrong type
        position = None
    if isinstance(position, int):
        return position
    texts = [str(label) for label in labels]
    if str(snapshot) not in texts:
        raise InputError(
            f"{checked_name(network)} has no single snapshot {str(snapshot)!r}: "
            f"name one from {texts[0]} to {texts[-1]}"
        )
    return texts.index(str(snapshot))


def input_series(network: Any, table: str) -> dict[str, Any]:
    """The attributes that are given by snapshot, without results."""
    component = network.components[table]
    inputs = component.defaults.index[component.defaults.status.str.startswith("Input")]
    return {key: frame for key, frame in component.dynamic.items() if key in inputs and not frame.empty}


def rows(network: Any, table: str, position: int) -> Iterator[tuple[str, Row]]:
    """Each element as it stands in one snapshot, with a label such as `line 3`; its name is under `name`."""
    static = network.components[table].static
    series = {key: frame.iloc[position].to_dict() for key, frame in input_series(network, table).items()}
    if table in SCHEDULED and installed_release() < (1, 0):
        static = static.assign(p_set=math.nan)
    for name, row in zip(static.index, static.to_dict("records"), strict=True):
        current = {key: values[name] for key, values in series.items() if name in values}
        yield f"{KINDS[table]} {name}", {"active": True} | row | current | {"name": str(name)}


def active(network: Any, table: str, position: int) -> Iterator[tuple[str, Row]]:
    return ((label, row) for label, row in rows(network, table, position) if row["active"])


def power_range_mw(row: Row) -> tuple[float, float]:
    """Of a generator or link. A p_set outside its limits leaves the lower above the upper."""
    low, high = (row[key] * row["p_nom"] if row[key] else 0.0 for key in ("p_min_pu", "p_max_pu"))
    if math.isnan(row["p_set"]):
        return low, high
    if low - _ROUNDING_MW <= row["p_set"] <= high + _ROUNDING_MW:
        return row["p_set"], row["p_set"]
    return max(low, row["p_set"]), min(high, row["p_set"])
