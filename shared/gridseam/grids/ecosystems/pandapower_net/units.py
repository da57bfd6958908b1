"""A net's generators, flexible loads and stores as units, with their costs."""

import math
from collections import defaultdict
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gridseam.grids.costs import Cost, Piecewise, Polynomial
from gridseam.grids.ecosystems.draft import FREE, Draft, Unit, number_or
from gridseam.grids.ecosystems.pandapower_net.tables import Row, flag, given_name, in_service, nominal, rows
from gridseam.grids.grid import Stores, stacked

# In the order of the unit table. The sign turns an element's own power into an output.
SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}


def add_units(draft: Draft, net: Any) -> None:
    costs = _costs(draft, net)
    for table, sign in SIGNS.items():
        for name, row in rows(net, table):
            flexible = is_flexible(table, row)
            if table == "load" and not flexible:
                continue
            on = flag(row, "in_service", True)
            real = [sign * mw for mw in real_limits(net, table, row)][::sign]
            reactive = [sign * mvar for mvar in _reactive_limits(table, row)][::sign]
            unit = Unit(name, row["bus"], on, real[0], real[1], reactive[0], reactive[1], FREE)
            unit.given_name, unit.infeed = given_name(row), table == "ext_grid"
            unit.voltage_pu = row["vm_pu"] if table in ("ext_grid", "gen") else 1.0
            if flexible or table == "gen":
                # With no costs at all, pandapower would minimise generation: better to ask for some.
                unit.cost = costs.get(name, FREE if costs or unit.min_mw == unit.max_mw else None)
            draft.units.append(unit)
            if on:
                _apply_to_bus(draft, table, row)
                _list_differences(draft, table, row, unit)
                if flexible and costs and name not in costs:
                    draft.note("has no cost, so it is free, as in pandapower", name)


def add_stores(draft: Draft, net: Any) -> None:
    """The energy side of each controllable `storage`, switched off until a round has several periods."""
    for name, row in in_service(net, "storage"):
        most = number_or(row.get("max_e_mwh"), math.inf)
        if not is_flexible("storage", row) or math.isinf(most):
            continue
        least, charge = number_or(row.get("min_e_mwh"), 0.0), number_or(row.get("soc_percent"), math.nan)
        efficiency = number_or(
            row.get("efficiency_percent"), 100.0
        )  # SimBench's is a share, despite its name
        efficiency /= 100 if efficiency > 1 else 1
        kept = 1 - number_or(row.get("self-discharge_percent_per_day"), 0.0) / 100
        if not (least <= most and 0 < efficiency <= 1 and 0 < kept <= 1):
            draft.refuse("its energy limits cross, or its losses are not from 0 to 100%: correct them", name)
            continue
        columns = {
            "on": False,
            "min_mwh": least,
            "max_mwh": most,
            "initial_mwh": min(max(least, most * np.nan_to_num(charge) / 100), most),
            "cyclic": math.isnan(charge),
            "refills": not math.isnan(charge),
            "charge_efficiency": efficiency,
            "discharge_efficiency": efficiency,
            "standing_loss": 1 - kept ** (1 / 24),
        }
        arrays = {key: np.array([value]) for key, value in columns.items()}
        draft.stores = stacked(
            draft.stores, Stores(np.array([row["bus"]]), (name,), (given_name(row),), **arrays)
        )


def customers(net: Any) -> list[str]:
    """As a column `customer` says. Without one: what is controllable, at low voltage, and has a profile."""
    return [
        name
        for table in ("sgen", "load", "storage")
        for name, row in in_service(net, table)
        if table != "load" or is_flexible(table, row)
        if flag(
            row,
            "customer",
            is_flexible(table, row) and isinstance(row.get("profile"), str) and net.bus.vn_kv[row["bus"]] < 1,
        )
    ]


def is_flexible(table: str, row: Row) -> bool:
    """On an ext_grid, `controllable` concerns only the voltage."""
    return table == "ext_grid" or flag(row, "controllable", table == "gen")


def is_weather_bound(net: Any, table: str, row: Row) -> bool:
    """Whether its profile is what it can give. That of a power plant is only a schedule."""
    profiles, name = net.get("profiles"), row.get("profile")
    return table in ("gen", "sgen") and isinstance(profiles, dict) and name in profiles.get("renewables", ())


def real_limits(net: Any, table: str, row: Row) -> tuple[float, float]:
    low, high = number_or(row.get("min_p_mw"), -math.inf), number_or(row.get("max_p_mw"), math.inf)
    if is_flexible(table, row) and is_weather_bound(net, table, row):
        return low if low > -math.inf else 0.0, high if high < math.inf else nominal(row, "p_mw")
    if is_flexible(table, row):
        return low, high
    mw = min(max(row["p_mw"], low), high) if table == "sgen" else row["p_mw"]
    mw *= 1.0 if table == "gen" else row["scaling"]
    return mw, mw


def _reactive_limits(table: str, row: Row) -> tuple[float, float]:
    low, high = number_or(row.get("min_q_mvar"), -math.inf), number_or(row.get("max_q_mvar"), math.inf)
    if table in ("ext_grid", "gen"):
        return low, high
    fixed = (min(max(row["q_mvar"], low), high) if table == "sgen" else row["q_mvar"]) * row["scaling"]
    if not is_flexible(table, row):
        return fixed, fixed
    # An inverter with no stated range is not a source of unlimited reactive power.
    return low if math.isfinite(low) else min(fixed, high), high if math.isfinite(high) else max(fixed, low)


def _apply_to_bus(draft: Draft, table: str, row: Row) -> None:
    bus = draft.buses[row["bus"]]
    bus.reference |= table == "ext_grid" or (table == "gen" and flag(row, "slack"))
    if table == "gen":
        bus.min_voltage_pu = max(bus.min_voltage_pu, number_or(row.get("min_vm_pu"), 0.0))
        bus.max_voltage_pu = min(bus.max_voltage_pu, number_or(row.get("max_vm_pu"), math.inf))


def _list_differences(draft: Draft, table: str, row: Row, unit: Unit) -> None:
    flexible = is_flexible(table, row)
    if table != "ext_grid" and math.isinf(unit.max_mw - unit.min_mw):
        draft.note("controllable without min_p_mw or max_p_mw, so unlimited", unit.name)
    if table == "gen" and math.isinf(unit.max_mvar - unit.min_mvar) and not flag(row, "slack"):
        draft.note("has no reactive limits: in a feeder, set min_q_mvar and max_q_mvar", unit.name)
    if table != "ext_grid" and row["scaling"] != 1 and (flexible or table == "gen"):
        draft.note("scaling is not applied to a gen or to limits, as in rundcopp", unit.name)
    if table == "storage" and flexible:
        draft.note("its energy limits hold over several periods, and as in rundcopp not in one", unit.name)
    if table == "storage" and flexible and unit.min_mw >= 0:
        draft.note("it cannot charge, as its max_p_mw is not above 0: set that to its rating", unit.name)
    if table == "storage" and flexible and row.get("soc_percent") == 0:
        draft.note("it begins empty, as its soc_percent is 0", unit.name)
    if flag(row, "reactive_capability_curve"):
        draft.note("its capability curve is not used: min_q_mvar and max_q_mvar are", unit.name)


def _costs(draft: Draft, net: Any) -> dict[str, Cost]:
    """By element name, as a function of the unit's output."""
    found: dict[str, list[Cost]] = defaultdict(list)
    for table in ("poly_cost", "pwl_cost"):
        for entry, row in rows(net, table):
            kind, name = row["et"], f"{row['et']} {int(row['element'])}"
            reactive = row.get("power_type") == "q"
            if reactive or any(number_or(value, 0.0) for key, value in row.items() if key.startswith("cq")):
                draft.note("the cost of reactive power is ignored", name)
            if kind == "dcline":
                if not reactive and (len(row["points"]) > 1 if "points" in row else row["cp2_eur_per_mw2"]):
                    draft.refuse("only a linear cost of a dcline is modelled: give it one price", name)
                elif row.get("cp0_eur"):
                    draft.note("its cp0_eur is left out of the cost", name)
            elif kind not in SIGNS or row["element"] not in net[kind].index:
                draft.note("ignored, as its element does not exist", entry)
            elif not reactive:
                found[name].append((_polynomial if table == "poly_cost" else _curve)(draft, name, row))
            if table == "poly_cost" and row["cp0_eur"] and len(net.pwl_cost):
                draft.note("cp0_eur counts, though rundcopp drops it from a net with a pwl_cost", name)
    draft.refuse_each("has several costs: keep one", (name for name, own in found.items() if len(own) > 1))
    return {name: own[0] for name, own in found.items()}


def _polynomial(draft: Draft, name: str, row: Row) -> Cost:
    """For what consumes, rundcopp negates all three terms, though only the linear one needs it.

    Of the two readings of a square term just one is convex, and that one is taken.
    """
    sign = SIGNS[row["et"]]
    square, linear, constant = (float(row[key]) for key in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"))
    if sign < 0 and square > 0:
        draft.note(
            "its cost is cp2 * p^2 + cp1 * p + cp0 of its consumption p, as pandapower's manual says; "
            "rundcopp negates cp2 and cp0, which makes it concave",
            name,
        )
        return Polynomial((square, -linear, constant))
    if sign < 0 and (square or constant):
        draft.note("cp0_eur and cp2_eur_per_mw2 count with the opposite sign, as in rundcopp", name)
    return Polynomial((sign * square, sign * linear, sign * constant))


def _curve(draft: Draft, name: str, row: Row) -> Cost:
    """Ranges of the element's own power with a price each. The first range's line passes through zero."""
    ranges = [(float(low), float(high), float(price)) for low, high, price in row["points"]]
    edges = [low for low, _, _ in ranges[:1]] + [high for _, high, _ in ranges]
    if not ranges or any(a >= b for a, b in pairwise(edges)) or edges[:-1] != [low for low, _, _ in ranges]:
        draft.refuse("the ranges of its pwl_cost overlap, fall or leave gaps: make them meet", name)
        return FREE
    steps = ((high - low) * price for low, high, price in ranges)
    costs = list(accumulate(steps, initial=edges[0] * ranges[0][2]))
    sign = SIGNS[row["et"]]
    if sign < 0 and len(ranges) > 1:
        draft.note("its cost ranges are read as consumption, though rundcopp reads them as output", name)
    return Piecewise(tuple(sign * edge for edge in edges[::sign]), tuple(costs[::sign]))
