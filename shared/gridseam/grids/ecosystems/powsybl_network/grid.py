"""A pypowsybl network as a grid, with the DC model of its default load flow."""

import math
from collections import defaultdict
from typing import Any

from gridseam.core.errors import InputError
from gridseam.grids.ecosystems.draft import FREE, Bus, Draft, Unit, number_or
from gridseam.grids.ecosystems.libraries import guarded, require
from gridseam.grids.ecosystems.numbering import numbers_of
from gridseam.grids.ecosystems.powsybl_network.branches import add_branches
from gridseam.grids.ecosystems.powsybl_network.hvdc import add_hvdc_lines
from gridseam.grids.ecosystems.powsybl_network.tables import BASE_MVA, Row, elements, rows
from gridseam.grids.grid import Grid

REMEDY = "correct it until pypowsybl's DC load flow runs on it"
_UNLIMITED = 1e9  # powsybl writes the largest float for no limit
_PLACEHOLDER_MW = 9999.0


def from_powsybl(network: Any) -> Grid:
    """The grid of a pypowsybl network, which is left unchanged. Its units have no costs."""
    if not isinstance(network, require("pypowsybl", "from_powsybl").network.Network):
        raise InputError(f"a {type(network).__name__} is not a pypowsybl network: for a file, use read_case")
    with guarded("pypowsybl", network.id, REMEDY):
        return finish(draft_of(network, network.id))


def draft_of(network: Any, name: str, *, notes_conductance: bool = True) -> Draft:
    per_unit, network.per_unit = network.per_unit, False
    try:
        draft = Draft(name, BASE_MVA)
        buses, fused = _add_buses(draft, network)
        _add_injections(draft, network, buses, notes_conductance)
        add_branches(draft, network, buses)
        add_hvdc_lines(draft, network, buses)
        _list_unmodelled(draft, network)
        draft.fuse(fused)
        return draft
    finally:
        network.per_unit = per_unit


def finish(draft: Draft) -> Grid:
    """Give each island one reference, and leave out those that nothing feeds."""
    capacity_mw: dict[int, float] = defaultdict(float)
    for unit in draft.units:
        if unit.on:
            capacity_mw[unit.bus] += unit.max_mw
    fed = set(capacity_mw) | {
        end for line in draft.dc_lines if line.on for end in (line.from_bus, line.to_bus)
    }
    islands = sorted(draft.islands(), key=len, reverse=True)
    for island in islands:
        # The largest may be an area that lives on its ties.
        if island is not islands[0] and not any(bus.number in fed for bus in island):
            draft.cut_off(island, "no generator is connected")
            continue
        reference = max(island, key=lambda bus: (bus.reference, capacity_mw.get(bus.number, -math.inf)))
        for bus in island:
            bus.reference = bus is reference
    return draft.finish()


def _add_buses(draft: Draft, network: Any) -> tuple[dict[str, Bus], list[tuple[int, int]]]:
    """The buses of the bus-breaker view, which outlast switching, and the pairs that switches join."""
    levels = dict(elements(network, "voltage_levels"))
    areas = _areas(draft, network)
    table = dict(elements(network, "bus_breaker_view_buses"))
    slacks = set(network.get_extensions("slackTerminal").bus_id) - {""}
    buses: dict[str, Bus] = {}
    first_of_group: dict[str, int] = {}
    fused = []
    for (key, row), number in zip(table.items(), numbers_of(list(table)), strict=True):
        level, label = levels[row["voltage_level_id"]], row["name"].strip()
        name = f"{key} ({label})" if label and label != key else key
        bus = buses[key] = draft.add_bus(Bus(name, number, level["nominal_v"]))
        bus.min_voltage_pu = number_or(level["low_voltage_limit"], 0.0) / bus.base_kv
        bus.max_voltage_pu = number_or(level["high_voltage_limit"], math.inf) / bus.base_kv
        bus.area = areas.get(row["voltage_level_id"], max(areas.values(), default=0) + 1)
        bus.reference = row["bus_id"] in slacks
        bus.load_mw, bus.load_mvar = (number_or(row.get(f"fictitious_{k}0"), 0.0) for k in "pq")
        if row["bus_id"]:
            fused.append((first_of_group.setdefault(row["bus_id"], number), number))
    return buses, fused


def _areas(draft: Draft, network: Any) -> dict[str, int]:
    """By voltage level: its control area if all have one, or else its country."""
    members = network.get_areas_voltage_levels()
    control = network.get_areas().query("area_type == 'ControlArea'").index
    members = members[members.index.isin(control)]
    labels = dict(zip(members.voltage_level_id, members.index, strict=True))
    levels = network.get_voltage_levels().substation_id
    if len(labels) < len(levels):
        countries = network.get_substations().country.to_dict()
        labels = {level: countries[station] for level, station in levels.items() if countries.get(station)}
    names = sorted(set(labels.values()))
    numbers = numbers_of(names)
    if any(number > 10**6 for number in numbers):
        numbers = list(range(1, len(names) + 1))
        if len(names) > 1:
            draft.note("areas are numbered " + ", ".join(f"{i} {name}" for i, name in enumerate(names, 1)))
    number_of = dict(zip(names, numbers, strict=True))
    return {level: number_of[label] for level, label in labels.items()}


def _add_injections(draft: Draft, network: Any, buses: dict[str, Bus], notes_conductance: bool) -> None:
    for _, row in elements(network, "loads"):
        if row["connected"]:
            bus = buses[row["bus_breaker_bus_id"]]
            bus.load_mw += row["p0"]
            bus.load_mvar += row["q0"]
    for key, row in elements(network, "shunt_compensators"):
        if row["connected"]:
            bus = buses[row["bus_breaker_bus_id"]]
            bus.shunt_mvar += row["b"] * bus.base_kv**2
            if notes_conductance and number_or(row["g"], 0.0):
                draft.note("its conductance is left out, as in pypowsybl's DC load flow", key)
    for key, row in elements(network, "generators"):
        unit = _add_unit(draft, key, row, buses, _limit(row["min_p"]), _limit(row["max_p"]))
        if row["voltage_regulator_on"] and row["regulated_bus_breaker_bus_id"] in buses:
            unit.voltage_pu = row["target_v"] / buses[row["regulated_bus_breaker_bus_id"]].base_kv
        if unit.on and max(-unit.min_mw, unit.max_mw) >= _PLACEHOLDER_MW:
            draft.note("has a real limit of 9999 MW or none, which is taken as given: check it", key)
        if unit.on and row["reactive_limits_kind"] == "CURVE":
            draft.note("its reactive limits are those at its present output", key)
    for key, row in elements(network, "batteries"):
        if _add_unit(draft, key, row, buses, row["target_p"], row["target_p"]).on:
            draft.note("held at its target: to dispatch it, give the model a `storage`", key)


def _add_unit(draft: Draft, key: str, row: Row, buses: dict[str, Bus], min_mw: float, max_mw: float) -> Unit:
    reactive = (
        _limit(number_or(row[f"{side}_q_at_target_p"], number_or(row[f"{side}_q"], unlimited)))
        for side, unlimited in (("min", -math.inf), ("max", math.inf))
    )
    bus = buses[row["bus_breaker_bus_id"]].number
    min_mvar, max_mvar = reactive
    cost = FREE if min_mw == max_mw else None
    draft.units.append(Unit(key.strip(), bus, row["connected"], min_mw, max_mw, min_mvar, max_mvar, cost))
    return draft.units[-1]


def _limit(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= _UNLIMITED else value


def _list_unmodelled(draft: Draft, network: Any) -> None:
    compensators = (key for key, row in elements(network, "static_var_compensators") if row["connected"])
    draft.note_each("left out, with its reactive power", compensators)
    shifters = (key for key, row in rows(network.get_phase_tap_changers()) if row["regulating"])
    draft.note_each("the phase shifter does not regulate: it stays at its present tap", shifters)
    for key, row in rows(network.get_voltage_angle_limits()):
        if number_or(row["low_limit"], -math.inf) > -180 or number_or(row["high_limit"], math.inf) < 180:
            draft.refuse("a limit on the angle between two buses is not modelled: remove it", key)
    switches = (
        key for key, row in elements(network, "switches") if not row["open"] and row.get("currentLimit")
    )
    draft.note_each("the coupler's current limit is not kept", switches)
    draft.refuse_each(
        "detailed DC grids are not modelled: give each link as an HVDC line", network.get_dc_nodes().index
    )
