"""MATPOWER's tables, with their conventions resolved, as a Grid."""

from dataclasses import replace

import numpy as np

from gridseam.core.errors import Fault, InputError
from gridseam.core.text import listed
from gridseam.grids.costs import Cost
from gridseam.grids.grid import Branches, Buses, DcLine, Grid, Units, stacked
from gridseam.grids.matpower.case import ISOLATED, REFERENCE, Branch, Bus, Case, Gen, Link, Switch
from gridseam.grids.matpower.gencost import link_prices, unit_costs
from gridseam.grids.matpower.interfaces import interfaces
from gridseam.grids.matpower.tables import CaseTable, CaseTables

_READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost", "switch", "if"}
_READ |= {"gen_reach", "branch_circuits", "branch_equipment"}  # gridseam's own
# Labels, and the results of an earlier solve: no dispatch depends on them.
_INERT = {
    *("areas", "gentype", "genfuel", "bus_name", "gen_name", "branch_name", "name", "freq"),
    *("f", "x", "mu", "et", "success", "iterations", "order", "om", "raw", "var", "lin", "nle", "nli", "qdc"),
}
_MEANINGS = {
    **dict.fromkeys(("A", "l", "u"), "extra constraints"),
    **dict.fromkeys(("N", "Cw", "H", "fparm"), "extra costs"),
    "reserves": "reserve requirements",
    "softlims": "soft limits",
    "bus3p": "three-phase buses",
    "load3p": "three-phase loads",
    "gen3p": "three-phase units",
    "storage": "stores",
    "userfcn": "callbacks",
}


def to_grid(case: Case, name: str) -> Grid:
    """Raises one InputError with every fault of the case."""
    tables = CaseTables(case)
    notes: list[str] = []
    costs, prices = unit_costs(tables, notes), link_prices(tables, notes)
    tables.finish()
    links = tuple(
        DcLine(
            int(row[Link.fbus]),
            int(row[Link.tbus]),
            min_mw=row[Link.Pmin],
            max_mw=row[Link.Pmax],
            on=row[Link.status] > 0,
            loss_mw=row[Link.loss0],
            loss_share=row[Link.loss1],
            cost_per_mwh=price,
        )
        for row, price in zip(tables.dcline.values.tolist(), prices, strict=True)
    )
    buses, units, branches = _buses(tables.bus), _units(tables.gen, costs), _branches(tables.branch)
    if len(tables.gencost) >= len(units.on) > 0:
        starts, stops = tables.gencost.values[: len(units.on), 1:3].T
        units = replace(units, start_cost=starts, stop_cost=stops)
    branches = _with_switches(_with_outage_data(branches, case, name), tables.switch)
    units = _with_reach(units, case.fields.get("gen_reach"), name)
    grid = Grid(name, tables.base_mva, buses, units, branches, links, (*_left_out(tables, buses), *notes))
    return replace(grid, groups=interfaces(case, len(tables.branch)))


def _buses(bus: CaseTable) -> Buses:
    return Buses(
        number=bus[Bus.number].astype(np.int64),
        on=bus[Bus.type] != ISOLATED,
        reference=bus[Bus.type] == REFERENCE,
        load_mw=bus[Bus.Pd],
        load_mvar=bus[Bus.Qd],
        shunt_mw=bus[Bus.Gs],
        shunt_mvar=bus[Bus.Bs],
        min_voltage_pu=bus[Bus.Vmin],
        max_voltage_pu=bus[Bus.Vmax],
        base_kv=bus[Bus.baseKV],
        area=bus[Bus.area].astype(np.int64),
        zone=bus[Bus.zone].astype(np.int64),
        name=_names(bus),
    )


def _units(gen: CaseTable, costs: tuple[Cost | None, ...]) -> Units:
    ramp = gen[Gen.ramp_30]
    return Units(
        bus=gen[Gen.bus].astype(np.int64),
        on=gen[Gen.status] > 0,
        min_mw=gen[Gen.Pmin],
        max_mw=gen[Gen.Pmax],
        min_mvar=gen[Gen.Qmin],
        max_mvar=gen[Gen.Qmax],
        voltage_pu=gen[Gen.Vg],
        ramp_mw_per_hour=2 * np.where((ramp > 0) & (ramp < 1e300), ramp, np.inf),
        cost=costs,
        name=_names(gen),
    )


def _with_reach(units: Units, table: object, name: str) -> Units:
    """gridseam's own table, in the parts of a split grid. Rows that were added since have no mark."""
    if table is None:
        return units
    if not isinstance(table, np.ndarray) or table.shape[1:] != (2,) or len(table) > len(units.on):
        raise InputError(Fault("gen_reach does not fit the gen table", "remove it", source=name))
    return replace(units, reach_min_mw=table[:, 0], reach_max_mw=table[:, 1])


def _branches(branch: CaseTable) -> Branches:
    low, high = branch[Branch.angmin], branch[Branch.angmax]
    free = (low == 0) & (high == 0)
    return Branches(
        from_bus=branch[Branch.fbus].astype(np.int64),
        to_bus=branch[Branch.tbus].astype(np.int64),
        on=branch[Branch.status] != 0,
        resistance_pu=branch[Branch.r],
        reactance_pu=branch[Branch.x],
        charging_pu=branch[Branch.b],
        rating_mva=np.where(branch[Branch.rateA] == 0, np.inf, branch[Branch.rateA]),
        emergency_mva=np.where(branch[Branch.rateC] > 0, branch[Branch.rateC], np.nan),
        tap=np.where(branch[Branch.ratio] == 0, 1.0, branch[Branch.ratio]),
        shift_deg=branch[Branch.angle],
        min_angle_deg=np.where(free | (low <= -360), -np.inf, low),
        max_angle_deg=np.where(free | (high >= 360), np.inf, high),
        name=_names(branch),
    )


def _with_outage_data(branches: Branches, case: Case, name: str) -> Branches:
    """What the parts of a split grid keep of another format. Rows that were added since are plain."""
    circuits, equipment = (
        case.fields.get("branch_circuits", np.ones(0)),
        case.fields.get("branch_equipment", ()),
    )
    count = len(branches.on)
    if not (
        isinstance(circuits, np.ndarray)
        and circuits.size <= count
        and np.isin(circuits, range(1, 1000)).all()
    ):
        raise InputError(
            Fault("branch_circuits does not fit the branch table", "give each row 1 or more", source=name)
        )
    if not (isinstance(equipment, tuple) and len(equipment) <= count):
        raise InputError(
            Fault("branch_equipment does not fit the branch table", "give each row a text", source=name)
        )
    names = tuple(each if isinstance(each, str) else "" for each in equipment)
    names = names and names + ("",) * (count - len(names))
    return replace(branches, circuits=circuits.ravel().astype(np.int64), equipment=names)


def _with_switches(branches: Branches, switch: CaseTable) -> Branches:
    """PowerModels' switches come after the branches. A closed one is a branch with no impedance."""
    if not len(switch):
        return branches
    values = np.zeros((len(switch), len(Branch)))
    values[:, [Branch.fbus, Branch.tbus, Branch.rateA]] = switch.values[
        :, [Switch.fbus, Switch.tbus, Switch.rating]
    ]
    values[:, Branch.status] = (switch[Switch.state] != 0) & (switch[Switch.status] != 0)
    values[switch[Switch.fbus] == switch[Switch.tbus], Branch.status] = 0
    added = _branches(CaseTable(switch.case, switch.name, [], values))
    return stacked(branches, replace(added, name=tuple(f"switch {row + 1}" for row in range(len(switch)))))


def _names(table: CaseTable) -> tuple[str, ...]:
    cells = table.case.fields.get(f"{table.name}_name")
    if not isinstance(cells, tuple) or not cells or not len(table) or len(cells) % len(table):
        return ()
    # Further columns give a unit's type and fuel.
    names = tuple(cell for cell in cells[:: len(cells) // len(table)] if isinstance(cell, str))
    return names if len(names) == len(table) else ()


def _left_out(tables: CaseTables, buses: Buses) -> list[str]:
    notes = []
    if not buses.on.all():
        load_mw = buses.load_mw[~buses.on].sum()
        notes.append(
            f"isolated buses (type 4) are left out, with {load_mw:g} MW of load and all that connects to "
            f"them: {listed(buses.number[~buses.on].tolist())}"
        )
    gen = tables.gen
    if sloped := (np.flatnonzero(tables.live_units & (gen[Gen.Pc1] < gen[Gen.Pc2])) + 1).tolist():
        notes.append(f"capability curves are left out, so only box limits hold, for unit {listed(sloped)}")
    unread = [
        f"{key} ({_MEANINGS[key]})" if key in _MEANINGS else key
        for key, value in tables.case.fields.items()
        if key not in _READ
        and key not in _INERT
        and (value.size if isinstance(value, np.ndarray) else len(value))
    ]
    if unread:
        notes.append(f"fields that are not modelled, and left out: {listed(unread, 30)}")
    return notes
