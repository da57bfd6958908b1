"""A net's lines, transformers, impedances, switches and DC lines."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from gridseam.grids.ecosystems.draft import NO_LOAD_LOSSES, Draft, DraftBranch, number_or
from gridseam.grids.ecosystems.pandapower_net.tables import Row, empty_net, flag, given_name, in_service, rows
from gridseam.grids.grid import DcLine, TapChanger

WINDINGS = ("hv", "mv", "lv")
ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SWITCH_R_OVER_X = 2.0  # in pandapower's power flow. rundcopp has the inverse, and so swaps R and X


def add_branches(draft: Draft, net: Any) -> None:
    open_at: dict[str, set[int]] = defaultdict(set)
    for _, row in rows(net, "switch"):
        if row["et"] in _SWITCHED and not flag(row, "closed", True):
            open_at[f"{_SWITCHED[row['et']]} {int(row['element'])}"].add(row["bus"])

    # In pandapower's own order, which `_per_unit` follows.
    elements = [
        (name, row, table, ENDS[table]) for table in ("line", "trafo") for name, row in rows(net, table)
    ]
    for name, row in rows(net, "trafo3w"):
        beside = draft.buses[row["hv_bus"]]
        star = draft.add_inner_bus(f"{name} star", beside, beside.base_kv)
        star.on = flag(row, "in_service", True)
    stars = [bus.number for bus in draft.buses.values()][len(net.bus) :]
    for side in WINDINGS:
        for (name, row), star_bus in zip(rows(net, "trafo3w"), stars, strict=True):
            ends = ("hv", "star") if side == "hv" else ("star", side)
            elements.append((name, row | {"star_bus": star_bus, "side": side}, "trafo3w", ends))
    elements += [(name, row, "impedance", ENDS["impedance"]) for name, row in rows(net, "impedance")]

    for (name, row, table, ends), values in zip(elements, _per_unit(net), strict=True):
        buses = [row[f"{end}_bus"] for end in ends]
        label = f"{name} {row['side']}" if table == "trafo3w" else name
        far_shunt = values.pop("far_shunt_pu")
        branch = DraftBranch(label, buses[0], buses[1], flag(row, "in_service", True), **values)
        _set_outage_data(branch, table, name, row)
        draft.branches.append(branch)
        live = [bus for bus in buses if draft.buses[bus].on and bus not in open_at[name]]
        if named := given_name(row):
            branch.given_name = f"{named} {row['side']}" if table == "trafo3w" else named
        _set_current_limits(draft, branch, table, row, ends)
        if branch.on and len(live) == 1 and (table == "line" or all(draft.buses[bus].on for bus in buses)):
            draft.open_at_one_end(branch, live[0])
        branch.on &= len(live) == 2
        if branch.on and table != "impedance":
            draft.buses[buses[1]].no_load_mw += far_shunt.real * draft.base_mva
            draft.buses[buses[1]].shunt_mvar += far_shunt.imag * draft.base_mva
        if branch.on:
            _list_differences(draft, table, name, row, branch)
        if branch.on and table == "trafo":
            _add_tap_changer(draft, row)
    _add_bus_switches(draft, net)


def add_dc_lines(draft: Draft, net: Any) -> None:
    """One way only, and with rundcopp's losses: (1 + share) * delivered = sent - loss_mw."""
    prices = {
        row["element"]: row["cp1_eur_per_mw"] if table == "poly_cost" else row["points"][0][2]
        for table in ("poly_cost", "pwl_cost")
        for _, row in rows(net, table)
        if row["et"] == "dcline" and row.get("power_type") != "q"
    }
    for name, row in rows(net, "dcline"):
        on, share = flag(row, "in_service", True), row["loss_percent"] / 100
        ends = [row["from_bus"], row["to_bus"]][:: 1 if row["p_mw"] > 0 else -1]
        if on and not row["p_mw"] > 0:
            draft.note("runs from to_bus to from_bus only, as p_mw is not above 0", name)
            if share:
                draft.note("loses loss_percent, where rundcopp lets a reversed dcline gain it", name)
        if on and row["loss_mw"] and net.sn_mva != 1:
            draft.note("loses loss_mw, which rundcopp multiplies by sn_mva", name)
        limit = number_or(row.get("max_p_mw"), math.inf)
        if on and math.isinf(limit):
            draft.note("has no max_p_mw, so it is unlimited", name)
        loss_mw, loss_share = row["loss_mw"] / (1 + share), share / (1 + share)
        # The price is on p_from_mw, which is negative when the line runs backwards.
        price = prices.get(row["index"], 0.0) * (1 if row["p_mw"] > 0 else loss_share - 1)
        terms = row["loss_mw"], limit, on, loss_mw, loss_share, price
        draft.dc_lines.append(DcLine(ends[0], ends[1], *terms, name=given_name(row)))


def _set_outage_data(branch: DraftBranch, table: str, name: str, row: Row) -> None:
    """`_per_unit` gives a branch with no `max_loading_percent` its rating at 100%, which is no limit."""
    if table == "impedance":
        return
    percent = number_or(row.get("max_loading_percent"), 0.0)
    if after := number_or(row.get("max_loading_percent_nminus1"), 0.0):
        branch.emergency_mva = branch.rating_mva * after / (percent or 100.0)
    branch.rating_mva = branch.rating_mva if percent else math.inf
    if table == "trafo3w":
        branch.equipment = name
    else:
        branch.circuits = max(1, int(number_or(row.get("parallel"), 1)))


def _set_current_limits(
    draft: Draft, branch: DraftBranch, table: str, row: Row, ends: tuple[str, str]
) -> None:
    """A rating is a current: at a winding's rated voltage, or at that of a line's first bus."""
    bus_kv = [draft.buses[bus].base_kv for bus in (branch.from_bus, branch.to_bus)]
    rated_kv = [row.get(f"vn_{end}_kv", bus_kv[0]) for end in ends]
    if table != "impedance":
        branch.from_rating_share, branch.to_rating_share = (
            math.inf if end == "star" else kv / rated
            for end, kv, rated in zip(ends, bus_kv, rated_kv, strict=True)
        )


def _add_tap_changer(draft: Draft, row: Row) -> None:
    """For the branch just added. SimBench's have no type, so pandapower holds them at neutral."""
    typed = str(row.get("tap_changer_type")) == "Ratio"
    untyped = not isinstance(row.get("tap_changer_type"), str)
    on_load = flag(row, "autoTap") and (typed or untyped) if "autoTap" in row else typed
    keys = ("tap_min", "tap_max", "tap_pos" if typed else "tap_neutral", "tap_neutral")
    positions = [number_or(row.get(key), math.nan) for key in keys]
    step = number_or(row.get("tap_step_percent"), 0.0)
    plain = not (number_or(row.get("tap_step_degree"), 0.0) or flag(row, "tap_dependency_table"))
    plain &= not flag(row, "tap_dependent_impedance") and str(row.get("tap_side")) in ("hv", "lv")
    if on_load and plain and step and all(map(float.is_integer, positions)) and positions[0] < positions[1]:
        lowest, highest, position, neutral = map(int, positions)
        changer = TapChanger(len(draft.branches), step, lowest, highest, position, neutral)
        draft.tap_changers.append(changer if row["tap_side"] == "hv" else replace(changer, side="to"))


def _per_unit(net: Any) -> list[Row]:
    """pandapower's own impedances, ratios, shifts and ratings, from a copy with everything switched on.

    Its converter drops what is off and renumbers the rest, so it never sees switches or outages.
    """
    import pandapower
    from pandapower.converter.pypower import to_ppc
    from pandapower.pypower import idx_brch

    copy = empty_net()
    copy.sn_mva, copy.f_hz = net.sn_mva, net.f_hz
    copy.bus = net.bus.reset_index(drop=True).assign(in_service=True)
    for table in ("line", "trafo", "trafo3w", "impedance"):
        copy[table] = net[table].assign(in_service=True)
        for column in ("from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"):
            if column in copy[table]:
                copy[table][column] = net.bus.index.get_indexer(net[table][column])
        percent = np.nan_to_num(np.array(copy[table].get("max_loading_percent", 0.0), dtype=float))
        copy[table]["max_loading_percent"] = np.where(percent == 0, 100.0, percent)
    if not any(len(copy[table]) for table in ("line", "trafo", "trafo3w", "impedance")):
        return []
    for table in {"trafo_characteristic_table", "characteristic"}.intersection(net):
        copy[table] = net[table].copy()
    pandapower.create_ext_grid(copy, 0)
    case = to_ppc(copy, init="flat", mode="pf", check_connectivity=False)
    matrix = case["branch"].real
    rating = matrix[:, idx_brch.RATE_A]
    # Where `leakage_*_ratio_hv` is not a half, a transformer's second end has more of its shunt.
    g, b = (case.get(f"branch_{part}_asym", np.zeros(len(matrix))).real / 2 for part in "gb")
    columns = {
        "far_shunt_pu": g + 1j * b,
        "resistance_pu": matrix[:, idx_brch.BR_R],
        "reactance_pu": matrix[:, idx_brch.BR_X],
        "charging_pu": matrix[:, idx_brch.BR_B],
        "conductance_pu": case.get("branch_g", np.zeros(len(matrix))).real,
        "rating_mva": np.where(np.isnan(rating) | (rating == 0), np.inf, rating),
        "tap": matrix[:, idx_brch.TAP],
        "shift_deg": matrix[:, idx_brch.SHIFT],
    }
    return [
        dict(zip(columns, row, strict=True))
        for row in zip(*(each.tolist() for each in columns.values()), strict=True)
    ]


def _list_differences(draft: Draft, table: str, name: str, row: Row, branch: DraftBranch) -> None:
    if math.isinf(branch.rating_mva):
        draft.note("unlimited, as in rundcopp: set max_loading_percent to keep to the rating", name)
    if any(number_or(row.get(key), 0.0) for key in ("pfe_kw", "g_us_per_km", "gf_pu", "gt_pu")):
        draft.note(NO_LOAD_LOSSES, name)
    if flag(row, "tap_dependent_impedance") and "tap_dependency_table" in row:
        draft.note("as in pandapower, tap_dependency_table overrules tap_dependent_impedance", name)
    pairs = (("rft_pu", "rtf_pu"), ("xft_pu", "xtf_pu"), ("bf_pu", "bt_pu"))
    if table == "impedance" and any(
        number_or(row.get(a), 0.0) != number_or(row.get(b), 0.0) for a, b in pairs
    ):
        draft.note("differs by direction: the values from from_bus are used, as in rundcopp", name)


def _add_bus_switches(draft: Draft, net: Any) -> None:
    fused = []
    for name, row in in_service(net, "switch"):
        if not flag(row, "closed", True):
            continue
        if number_or(row.get("in_ka"), 0.0):
            draft.note("its rated current is not a limit, as in rundcopp", name)
        ends = (row["bus"], int(row["element"]))
        if row["et"] != "b" or not all(draft.buses[end].on for end in ends):
            continue
        impedance_pu = number_or(row.get("z_ohm"), 0.0) * draft.base_mva / draft.buses[ends[0]].base_kv ** 2
        if impedance_pu > 0:
            less = impedance_pu / math.hypot(1, _SWITCH_R_OVER_X)
            more = less * _SWITCH_R_OVER_X
            branch = DraftBranch(
                name, *ends, True, more, more, given_name=given_name(row), ac_reactance_pu=less
            )
            draft.branches.append(branch)
        else:
            fused.append(ends)
    draft.fuse(fused)
