"""A network's limits on sums over its snapshots: generators' energy, and global constraints."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.grids.ecosystems.draft import Draft, number_or
from gridseam.grids.ecosystems.pypsa_network.tables import Elements, investment_period
from gridseam.grids.grid import Budget

_SUMS = ("primary_energy", "operational_limit")
_ON_EXPANSION = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    "tech_capacity_expansion_limit",
)


def add_budgets(draft: Draft, network: Any, tables: dict[str, Elements], hours: Floats | None) -> None:
    """Call it after the units and the stores are added. `hours` are the weightings for generators."""
    table = tables["generators"]
    least, most = table.single("e_sum_min", -math.inf), table.single("e_sum_max", math.inf)
    table.require(draft, ~(least > most), "e_sum_min is above e_sum_max")
    for row in np.flatnonzero(table.active & ((least > -math.inf) | (most < math.inf))).tolist():
        limits = number_or(least[row], -math.inf), number_or(most[row], math.inf)
        name, per_mwh = f"energy of {table.labels[row]}", np.full((1, 1), 1 / table.signs[row])
        draft.budgets.append(Budget(name, *limits, np.array([row]), per_mwh, hours=hours))
    static = network.components["global_constraints"].static
    for name, row in zip(map(str, static.index), static.to_dict("records"), strict=True):
        if row["type"] in _ON_EXPANSION:
            draft.note("it cannot bind, as nothing is extendable", f"global constraint {name}")
        elif row["type"] not in _SUMS:
            draft.note("ignored, as PyPSA's optimiser does not know its type", f"global constraint {name}")
        else:
            _add_constraint(draft, network, tables, f"global constraint {name}", row, hours)


def _add_constraint(
    draft: Draft,
    network: Any,
    tables: dict[str, Elements],
    name: str,
    row: dict[str, Any],
    hours: Floats | None,
) -> None:
    period, key = investment_period(network), row["carrier_attribute"]
    carriers, meant = network.components["carriers"].static, number_or(row["investment_period"], math.nan)
    if period is None and not math.isnan(meant):
        draft.refuse("it names an investment period, and the network has none: clear that", name)
    if meant != period and not math.isnan(meant):
        return None
    primary = row["type"] == "primary_energy"
    if primary and key not in carriers and key != "co2_emissions":
        return draft.refuse(f"the carriers have no attribute {key!r}: add it, or correct the name", name)
    rates = carriers[key].astype(float).to_dict() if primary else {key: 1.0}
    years = 1.0 if period is None else float(network.investment_period_weightings.years.iloc[0])

    table = tables["generators"]
    per_unit = _rates(table, table.static.carrier, rates, table.active) * years
    units = np.flatnonzero(per_unit)
    efficiency = table.series("efficiency", 1.0)[:, units] if primary else np.ones((1, len(units)))
    # A store with no carrier has that of its bus.
    own = tables["stores"].static
    held = own.carrier.where(own.carrier != "", own.bus.map(tables["buses"].static.carrier))
    kinds = (
        (tables["storage_units"], tables["storage_units"].static.carrier, "cyclic_state_of_charge"),
        (tables["stores"], held, "e_cyclic"),
    )
    # PyPSA goes by that switch here, even where those `_per_period` decide how a store begins.
    per_store = np.concatenate(
        [_rates(each, of, rates, each.flag("active", True) & ~each.flag(key)) for each, of, key in kinds]
    )
    stores, constant = np.flatnonzero((per_store != 0) & draft.stores.on), row["constant"]
    if math.isnan(meant) or not primary:
        absent = ~draft.stores.on & (per_store != 0)
        if drawn := years * float(per_store[absent] @ draft.stores.initial_mwh[absent]):
            draft.note("as in PyPSA, it counts the initial energy of stores outside their lifetime", name)
            constant -= drawn
    if not (len(units) or len(stores)):
        return draft.note("it cannot bind, as no generator or store has its carrier", name)
    if not (np.isfinite(per_unit).all() and np.isfinite(per_store).all() and (np.abs(efficiency) > 0).all()):
        return draft.refuse(f"a carrier's {key} is blank, or a generator's efficiency is 0: correct it", name)
    if row["sense"] not in ("<=", ">=", "==", "=") or math.isnan(constant):
        return draft.refuse("it needs a constant, and a sense of <=, >= or ==: correct it", name)
    least = -math.inf if row["sense"] == "<=" else float(constant)
    most = math.inf if row["sense"] == ">=" else float(constant)
    if least == -math.inf and most == math.inf:
        return draft.note("it cannot bind, as its constant is infinite", name)
    per_mwh = per_unit[units] / efficiency
    return draft.budgets.append(
        Budget(name, least, most, units, per_mwh, stores, per_store[stores] * years, hours)
    )


def _rates(table: Elements, carriers: Any, rates: Mapping[str, float], counted: Bools) -> Floats:
    """By element: what one MWh of gridseam's counts."""
    return np.where(counted, [rates.get(carrier, 0.0) for carrier in carriers], 0.0) / table.signs
