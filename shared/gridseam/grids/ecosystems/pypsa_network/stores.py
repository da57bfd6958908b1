"""A network's storage units, and after them its stores."""

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.network import MAX_POWER_MW
from gridseam.grids.ecosystems.draft import Bus, Draft
from gridseam.grids.ecosystems.pypsa_network.tables import (
    HELD,
    Elements,
    convex,
    finite,
    narrowed,
    side_by_side,
)
from gridseam.grids.grid import Stores, stacked
from gridseam.grids.series import VARYING


def add_stores(
    draft: Draft, tables: dict[str, Elements], buses: dict[str, Bus], hours: Floats
) -> dict[str, Floats]:
    """Add the stores, and return their columns by snapshot."""
    units, stores = tables["storage_units"], tables["stores"]
    parts = [
        _finish(
            draft, units, buses, "state_of_charge_initial", "cyclic_state_of_charge", _units(draft, units)
        ),
        _finish(draft, stores, buses, "e_initial", "e_cyclic", _stores(draft, stores, hours)),
    ]
    return {key: side_by_side([part[key] for part in parts]) for key in VARYING["stores"]}


def _units(draft: Draft, table: Elements) -> dict[str, Floats]:
    zero = np.zeros((1, len(table)))
    columns = {
        "charge_efficiency": table.series("efficiency_store"),
        "discharge_efficiency": table.series("efficiency_dispatch"),
        "inflow_mw": finite(draft, table, "inflow"),
        "discharge_cost_per_mwh": finite(draft, table, "marginal_cost"),
        "discharge_cost_per_mw2h": convex(draft, table),
        "spill_cost_per_mwh": finite(draft, table, "spill_cost"),
    }
    for name, most, key in (
        ("charge_mw", -table.times("p_nom", "p_min_pu"), "p_store_set"),
        ("discharge_mw", table.times("p_nom", "p_max_pu"), "p_dispatch_set"),
        ("mwh", table.times("p_nom", "max_hours"), "state_of_charge_set"),
    ):
        columns[f"min_{name}"], columns[f"max_{name}"] = narrowed(zero, most, table.series(key))
    usable = (columns["charge_efficiency"] >= 0) & (columns["discharge_efficiency"] > 0)
    table.require(draft, usable, "an efficiency is blank or below 0, or efficiency_dispatch is 0")
    return columns


def _stores(draft: Draft, table: Elements, hours: Floats) -> dict[str, Floats]:
    """A store's power has no limit of its own, but its energy bounds it, unless no time passes."""
    low, high = narrowed(
        table.times("e_nom", "e_min_pu"), table.times("e_nom", "e_max_pu"), table.series("e_set")
    )
    levels = np.vstack([low, high, table.single("e_initial"), np.zeros(len(table))])
    power = np.minimum(
        np.ptp(levels, axis=0, keepdims=True) / min(hours[hours > 0], default=1.0), MAX_POWER_MW
    )
    if not hours.all():
        power = np.where(hours[:, None] > 0, power, MAX_POWER_MW)
    price, square = finite(draft, table, "marginal_cost"), convex(draft, table)
    return {
        "min_mwh": low,
        "max_mwh": high,
        "max_charge_mw": power,
        "max_discharge_mw": power,
        "charge_cost_per_mwh": -price,
        "discharge_cost_per_mwh": price,
        "charge_cost_per_mw2h": square,
        "discharge_cost_per_mw2h": square,
    }


def _finish(
    draft: Draft, table: Elements, buses: dict[str, Bus], initial: str, cyclic: str, own: dict[str, Floats]
) -> dict[str, Floats]:
    """What the two kinds share. A `sign` scales power and energy."""
    sign = np.where(table.single("sign") > 0, table.single("sign"), 1.0)
    table.require(draft, table.single("sign") > 0, "its sign is not above 0")
    goes_round = table.flag(cyclic)
    if table.period is not None and table.since(1, 0):
        goes_round = table.flag(f"{cyclic}_per_period") | (goes_round & ~table.flag(f"{initial}_per_period"))
    added = Stores(
        np.array([buses[bus].number for bus in table.static.bus], dtype=np.int64),
        tuple(table.labels),
        tuple(table.names),
        on=table.active,
        initial_mwh=sign * finite(draft, table, initial)[0],
        cyclic=goes_round,
    )
    draft.stores = stacked(draft.stores, added)
    columns = {key: getattr(added, key)[np.newaxis] for key in VARYING["stores"]} | own
    columns["standing_loss"] = loss = table.series("standing_loss")
    columns["holding_cost_per_mwh"] = finite(draft, table, "marginal_cost_storage")
    table.require(draft, (loss >= 0) & (loss <= 1), "standing_loss is not from 0 to 1")
    for name in ("charge_mw", "discharge_mw", "mwh"):
        ordered = columns[f"min_{name}"] <= columns[f"max_{name}"]
        table.require(draft, ordered, "a limit is blank, or its limits and set values leave it no range")
    columns = {key: table.usable(values) for key, values in columns.items()} | {"held_mw": table.held()}
    draft.note_each(HELD, table.where(~np.isnan(columns["held_mw"])))
    powers = {
        key: -2 if "per_mw2h" in key else -1 if "per_mwh" in key else int("_mw" in key) for key in columns
    }
    return {key: values * sign ** powers[key] for key, values in columns.items()}
