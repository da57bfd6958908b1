"""A network's generators as units. Their `sign` turns their own power into an output."""

import math
from typing import Any

import numpy as np

from gridseam.core.arrays import Bools, Floats
from gridseam.grids.costs import Polynomial
from gridseam.grids.ecosystems.draft import FREE, Bus, Draft, Unit
from gridseam.grids.ecosystems.pypsa_network.tables import Elements, finite, power_range_mw, ramps_mw


def add_generators(draft: Draft, tables: dict[str, Elements], buses: dict[str, Bus]) -> dict[str, Any]:
    """Add the units, and return their columns by snapshot."""
    table = tables["generators"]
    table.require(draft, np.abs(table.single("sign")) > 0, "its sign is 0 or blank")
    sign = table.signs
    voltages = dict(zip(buses, tables["buses"].series("v_mag_pu_set")[0].tolist(), strict=True))
    for row, (name, bus) in enumerate(zip(table.names, table.static.bus, strict=True)):
        unit = Unit(name, buses[bus].number, table.active[row], 0.0, 0.0, 0.0, 0.0, FREE, voltages[bus])
        draft.units.append(unit)

    def turned(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return sign * np.where(sign > 0, low, high), sign * np.where(sign > 0, high, low)

    min_mw, max_mw = turned(*power_range_mw(draft, table))
    down, up = ramps_mw(draft, table)
    fall, rise = turned(-down, up)
    slack, q_set = _choose_slacks(draft, table), sign * finite(draft, table, "q_set")
    return {
        "min_mw": min_mw,
        "max_mw": max_mw,
        "min_mvar": np.where(slack, -math.inf, q_set),
        "max_mvar": np.where(slack, math.inf, q_set),
        "ramp_down_mw": -fall,
        "ramp_up_mw": rise,
        "initial_mw": sign * table.before("p", np.minimum(down, up)),
        "cost": _costs(draft, table, sign),
    }


def _costs(draft: Draft, table: Elements, sign: Floats) -> Any:
    square, linear = np.broadcast_arrays(
        finite(draft, table, "marginal_cost_quadratic") / sign**2,
        finite(draft, table, "marginal_cost") / sign,
    )
    costs = np.empty(square.shape, dtype=object)
    for row in range(len(table)):
        terms = list(zip(square[:, row].tolist(), linear[:, row].tolist(), strict=True))
        curves = {pair: Polynomial((*pair, 0.0)) for pair in set(terms)}
        costs[:, row] = [curves[pair] for pair in terms]
    return costs


def _choose_slacks(draft: Draft, table: Elements) -> Bools:
    """As in PyPSA: in each island the first generator marked Slack, or else the first."""
    island_of = {bus.number: i for i, island in enumerate(draft.islands()) for bus in island}
    marked = (table.static.control == "Slack").to_numpy()
    chosen: dict[int, int] = {}
    for row in sorted(np.flatnonzero(table.active).tolist(), key=lambda row: not marked[row]):
        chosen.setdefault(island_of[draft.units[row].bus], row)
    for row in chosen.values():
        draft.buses[draft.units[row].bus].reference = True
    return np.isin(np.arange(len(table)), list(chosen.values()))
