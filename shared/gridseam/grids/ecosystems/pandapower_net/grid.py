"""A pandapower net as a grid. Where pandapower's own tools differ, its DC optimal power flow decides."""

import math
from dataclasses import replace
from typing import Any

from gridseam.core.errors import InputError
from gridseam.grids.customers import with_customers
from gridseam.grids.ecosystems.draft import Bus, Draft, number_or, repeated
from gridseam.grids.ecosystems.libraries import guarded, require
from gridseam.grids.ecosystems.pandapower_net.branches import add_branches, add_dc_lines
from gridseam.grids.ecosystems.pandapower_net.controllers import ControllerSeries
from gridseam.grids.ecosystems.pandapower_net.profiles import with_profiles
from gridseam.grids.ecosystems.pandapower_net.tables import Row, flag, given_name, in_service, rows
from gridseam.grids.ecosystems.pandapower_net.units import add_stores, add_units, customers
from gridseam.grids.grid import Grid

_BUS_COLUMNS = {
    **dict.fromkeys(("ext_grid", "gen", "sgen", "load", "storage", "motor", "shunt", "switch"), ("bus",)),
    **dict.fromkeys(("ward", "xward", "asymmetric_load", "asymmetric_sgen"), ("bus",)),
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
# rundcopp solves on the true curves, and this many chords come within 0.5% of it on the nets that it ships.
_COST_SEGMENTS = 20
_DC_GRID = ("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc", "line_dc", "source_dc", "load_dc")
_LISTED = {
    "svc": "left out, with its reactive power",
    "ssc": "left out, with its reactive power",
    "controller": "not run: taps and setpoints stay as they stand",
}


def from_pandapower(net: Any, start: object = None) -> Grid:
    """The grid of a pandapower net, which is left unchanged. Bus numbers are the index of `net.bus`.

    A round of several periods runs its `ConstControl`s or SimBench's `profiles`, from `start` if given.
    """
    if not isinstance(net, require("pandapower", "from_pandapower").pandapowerNet):
        raise InputError(f"a {type(net).__name__} is not a pandapower net: for a file, use read_case")
    name = str(net.name or "pandapower net")
    with guarded("pandapower", name, "correct the net until pandapower.rundcpp runs on it"):
        draft = Draft(name, float(net.sn_mva))
        _add_buses(draft, net)
        _check_references(draft, net)
        schedules = ControllerSeries.of(net)
        _list_unmodelled(draft, net, schedules.controllers)
        _add_loads(draft, net)
        _add_shunts(draft, net)
        add_units(draft, net)
        add_stores(draft, net)
        add_branches(draft, net)
        add_dc_lines(draft, net)
        # An area cut from a larger grid has no slack at all, and lives on its ties.
        if any(bus.reference and bus.on for bus in draft.buses.values()):
            for island in draft.islands():
                slacks = [f"bus {bus.number}" for bus in island if bus.reference]
                if not slacks:
                    draft.cut_off(island, "no path leads to an ext_grid or a slack gen")
                elif len(slacks) > 1:
                    draft.note("slacks in one island do not keep their angles, as in rundcopp", *slacks)
        grid = with_customers(replace(draft.finish(), cost_segments=_COST_SEGMENTS), customers(net))
        return with_profiles(grid, net, start, schedules)


def _add_buses(draft: Draft, net: Any) -> None:
    zones = _zone_numbers([row.get("zone") for _, row in rows(net, "bus")])
    for (name, row), zone in zip(rows(net, "bus"), zones, strict=True):
        if not 0 <= row["index"] < 10**11:
            draft.refuse("its index is negative or has over 11 digits: renumber the buses", name)
        if not row["vn_kv"] > 0:
            draft.refuse("vn_kv is not above 0: give the nominal voltage", name)
        bus = Bus(
            given_name(row) or name, int(row["index"]), row["vn_kv"], flag(row, "in_service", True), zone=zone
        )
        bus.min_voltage_pu = number_or(row.get("min_vm_pu"), 0.0)
        bus.max_voltage_pu = number_or(row.get("max_vm_pu"), math.inf)
        draft.add_bus(bus)
        if not bus.on:
            draft.cut_off([bus], "it is out of service")
    if all(bus.min_voltage_pu == 0 and bus.max_voltage_pu >= 2 for bus in draft.buses.values()):
        draft.note("no bus has voltage limits: for a feeder, set min_vm_pu and max_vm_pu")


def _zone_numbers(zones: list[Any]) -> list[int]:
    """Whole numbers stay; names count from 1 in alphabetical order."""
    if any(isinstance(zone, str) for zone in zones):
        order = {zone: i for i, zone in enumerate(sorted({str(zone) for zone in zones}), 1)}
        return [order[str(zone)] for zone in zones]
    return [int(number_or(zone, 1)) for zone in zones]


def _check_references(draft: Draft, net: Any) -> None:
    for table, columns in _BUS_COLUMNS.items():
        draft.refuse_each(
            "the index is used twice: renumber", (f"{table} {i}" for i in repeated(net[table].index))
        )
        for name, row in rows(net, table):
            for column in columns:
                if row[column] not in draft.buses:
                    draft.refuse(f"its {column} is not in net.bus: correct it or drop the element", name)
    targets = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
    for name, row in rows(net, "switch"):
        if row["et"] not in targets or row["element"] not in net[targets[row["et"]]].index:
            draft.refuse("its element does not exist: correct it or drop the switch", name)
    draft.check()


def _list_unmodelled(draft: Draft, net: Any, read: set[str]) -> None:
    for table, content in net.items():
        columns = set(getattr(content, "columns", ()))
        if table in _BUS_COLUMNS or table.startswith(("_", "res_")) or not columns:
            continue
        names = [name for name, _ in in_service(net, table) if name not in read]
        if table in _DC_GRID:
            draft.refuse_each("DC grids are not modelled: replace each link with a dcline", names)
        elif table == "tcsc":
            draft.refuse_each("a controlled reactance is not linear: replace it with an impedance", names)
        elif table in _LISTED:
            draft.note_each(_LISTED[table], names)
        elif "in_service" in columns and columns & {"bus", "from_bus"}:
            draft.note_each("left out, as this kind of element is not known", names)


def _add_loads(draft: Draft, net: Any) -> None:
    def draw(row: Row, mw: float, mvar: float, scale: float = 1.0) -> None:
        bus = draft.buses[row["bus"]]
        bus.load_mw += mw * scale
        bus.load_mvar += mvar * scale

    for name, row in in_service(net, "load"):
        if not flag(row, "controllable"):
            draw(row, row["p_mw"], row["q_mvar"], row["scaling"])
        if any(number_or(value, 0.0) for column, value in row.items() if column.startswith("const_")):
            draft.note("read as constant power, whatever the voltage", name)
    for _, row in in_service(net, "motor"):
        mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
        draw(row, mw, mw * math.tan(math.acos(row["cos_phi"])), row["scaling"])
    for table in ("ward", "xward"):
        for name, row in in_service(net, table):
            draw(row, row["ps_mw"], row["qs_mvar"])
            draft.buses[row["bus"]].shunt_mw += row["pz_mw"]
            draft.buses[row["bus"]].shunt_mvar -= row["qz_mvar"]
            if table == "xward":
                draft.note("its internal voltage source is left out", name)
    for table, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        for name, row in in_service(net, table):
            mw, mvar = (
                sum(row[column.format(phase)] for phase in "abc") for column in ("p_{}_mw", "q_{}_mvar")
            )
            draw(row, mw, mvar, sign * row["scaling"])
            draft.note("read as the sum of its phases, though rundcopp leaves it out", name)


def _add_shunts(draft: Draft, net: Any) -> None:
    steps = {
        (row["id_characteristic"], row["step"]): row for _, row in rows(net, "shunt_characteristic_table")
    }
    for name, row in in_service(net, "shunt"):
        bus = draft.buses[row["bus"]]
        scale = (bus.base_kv / number_or(row["vn_kv"], bus.base_kv)) ** 2
        if not flag(row, "step_dependency_table"):
            scale *= row["step"]
        elif (key := (row["id_characteristic_table"], row["step"])) in steps:
            row = steps[key]
        else:
            draft.refuse("its step is not in shunt_characteristic_table: add it", name)
        bus.shunt_mw += row["p_mw"] * scale
        bus.shunt_mvar -= row["q_mvar"] * scale
