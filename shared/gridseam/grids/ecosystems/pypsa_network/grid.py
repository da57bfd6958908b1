"""One snapshot of a PyPSA network as a grid, with the meaning that `Network.optimize` gives it."""

import math
from typing import Any

from gridseam.grids.costs import Polynomial
from gridseam.grids.ecosystems.draft import Bus, Draft, Unit, number_or
from gridseam.grids.ecosystems.libraries import guarded
from gridseam.grids.ecosystems.numbering import numbers_of
from gridseam.grids.ecosystems.pypsa_network.branches import BASE_MVA, add_branches, add_links
from gridseam.grids.ecosystems.pypsa_network.snapshots import bus_loads, changing
from gridseam.grids.ecosystems.pypsa_network.tables import (
    HELD,
    KINDS,
    REMEDY,
    Row,
    active,
    checked_name,
    position_of,
    power_range_mw,
    rows,
)
from gridseam.grids.grid import Grid

PIECEWISE = "piecewise curves are not read: use marginal_cost and a side table of unit costs"


def from_pypsa(network: Any, snapshot: Any = None) -> Grid:
    """The grid in one snapshot, by default the first. The network is left unchanged."""
    name = checked_name(network)
    position = 0 if snapshot is None else position_of(network, snapshot)
    with guarded("pypsa", name, REMEDY):
        draft = Draft(name, BASE_MVA)
        buses = _add_buses(draft, network, position)
        _check_elements(draft, network, position, buses)
        _list_unmodelled(draft, network, position)
        if snapshot is None and (series := changing(network, range(len(network.snapshots)))):
            count, first = len(network.snapshots), network.snapshots[0]
            draft.note(f"changes over {count} snapshots, and the case holds the first ({first})", *series)
        real, reactive = (bus_loads(network, key, [position])[0].tolist() for key in ("p_set", "q_set"))
        for bus, mw, mvar in zip(buses.values(), real, reactive, strict=True):
            bus.load_mw, bus.load_mvar = mw, mvar
        for label, row in active(network, "shunt_impedances", position):
            buses[row["bus"]].shunt_mvar += row["b"] * buses[row["bus"]].base_kv ** 2
            if row["g"]:
                draft.note("its conductance is left out, as in PyPSA's optimiser", label)
        add_branches(draft, network, position, buses)
        add_links(draft, network, position, buses)
        _add_generators(draft, network, position, buses)
        return draft.finish()


def _add_buses(draft: Draft, network: Any, position: int) -> dict[str, Bus]:
    table = list(rows(network, "buses", position))
    buses = {}
    for (label, row), number in zip(table, numbers_of([row["name"] for _, row in table]), strict=True):
        if not row["v_nom"] > 0:
            draft.refuse("v_nom is not above 0: give the nominal voltage", label)
        bus = buses[row["name"]] = draft.add_bus(Bus(row["name"], number, row["v_nom"]))
        bus.min_voltage_pu, bus.max_voltage_pu = row["v_mag_pu_min"], row["v_mag_pu_max"]
    return buses


def _check_elements(draft: Draft, network: Any, position: int, buses: dict[str, Bus]) -> None:
    for table in KINDS:
        for label, row in rows(network, table, position):
            ends = ("bus0", "bus1") if table in ("lines", "transformers", "links") else ("bus",)
            if table != "buses" and any(row[end] not in buses for end in ends):
                draft.refuse("its bus does not exist: correct the name or add the bus", label)
            if row["active"] and any(row.get(f"{size}_nom_extendable") for size in "pse"):
                draft.refuse(
                    "capacity expansion is not modelled: solve the network and call "
                    "optimize.fix_optimal_capacities(), or set it as not extendable",
                    label,
                )
        curves = getattr(network.components[table], "piecewise", {})
        draft.refuse_each(PIECEWISE, (f"{table}-{key}" for key, curve in curves.items() if not curve.empty))
    for component in network.components.values():
        if component.list_name == "global_constraints":
            draft.refuse_each("global constraints are not modelled: remove them", component.static.index)
        elif component.list_name == "processes":
            names = component.static.index[component.static.active]
            draft.refuse_each("processes are not modelled: replace them with links", names)
    draft.check()


def _list_unmodelled(draft: Draft, network: Any, position: int) -> None:
    for table in ("storage_units", "stores"):
        draft.note_each(
            "not dispatched, but held at p_set or idle: to dispatch it, give the model a `storage`",
            (label for label, _ in active(network, table, position)),
        )
    for table in ("generators", "links"):
        for label, row in active(network, table, position):
            if row["committable"]:
                draft.note("taken as on, with no start-up cost or minimum time: set active to choose", label)
            if row.get("maintainable"):
                draft.note("its maintenance is not scheduled", label)
            if not math.isnan(number_or(row.get("p_init"), math.nan)):
                draft.note("p_init is not read: give the model a `state`", label)


def _add_generators(draft: Draft, network: Any, position: int, buses: dict[str, Bus]) -> None:
    table = list(rows(network, "generators", position))
    voltages = {row["name"]: row["v_mag_pu_set"] for _, row in rows(network, "buses", position)}
    hours = float(network.snapshot_weightings.iloc[position].get("generators", 1.0))
    slacks = _choose_slacks(draft, [row for _, row in table if row["active"]], buses)
    for label, row in table:
        sign = row["sign"]
        low, high = power_range_mw(row)
        if row["active"] and not math.isnan(row["p_set"]):
            draft.note(HELD, label)
        if row["active"] and (math.isfinite(row["e_sum_min"]) or math.isfinite(row["e_sum_max"])):
            draft.refuse("energy limits are not modelled: remove e_sum_min and e_sum_max", label)
        constant = row["stand_by_cost"] * row["committable"]
        cost = Polynomial((row["marginal_cost_quadratic"] / sign**2, row["marginal_cost"] / sign, constant))
        least, most = (sign * low, sign * high) if sign > 0 else (sign * high, sign * low)
        q_set = sign * row["q_set"]
        q_min, q_max = (-math.inf, math.inf) if row["name"] in slacks else (q_set, q_set)
        unit = Unit(row["name"], buses[row["bus"]].number, row["active"], least, most, q_min, q_max, cost)
        unit.voltage_pu = voltages[row["bus"]]
        up, down = (number_or(row[f"ramp_limit_{way}"], math.inf) for way in ("up", "down"))
        if min(up, down) < math.inf:
            unit.ramp_mw_per_hour = min(up, down) * row["p_nom"] * abs(sign) / hours
            if up != down and unit.on:
                draft.note("the tighter of its two ramp limits holds both ways", label)
        draft.units.append(unit)


def _choose_slacks(draft: Draft, generators: list[Row], buses: dict[str, Bus]) -> set[str]:
    """As in PyPSA: in each island the first generator marked Slack, or else the first."""
    island_of = {bus.number: i for i, island in enumerate(draft.islands()) for bus in island}
    chosen: dict[int, Row] = {}
    for row in sorted(generators, key=lambda row: row["control"] != "Slack"):
        chosen.setdefault(island_of[buses[row["bus"]].number], row)
    for row in chosen.values():
        buses[row["bus"]].reference = True
    return {row["name"] for row in chosen.values()}
