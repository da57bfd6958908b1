"""A net's lines, transformers, impedances, switches and DC lines."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from gridseam.grids.ecosystems.draft import Branch, Draft, number_or
from gridseam.grids.ecosystems.pandapower_net.tables import Row, flag, in_service, rows
from gridseam.grids.grid import DcLine

WINDINGS = ("hv", "mv", "lv")
ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SWITCH_R_OVER_X = 0.5  # rundcopp's default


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
        branch = Branch(label, buses[0], buses[1], flag(row, "in_service", True), **values)
        draft.branches.append(branch)
        live = [bus for bus in buses if draft.buses[bus].on and bus not in open_at[name]]
        if branch.on and len(live) == 1 and table == "line":
            draft.open_at_one_end(branch, live[0])
        branch.on &= len(live) == 2
        if branch.on:
            _list_differences(draft, table, name, row, branch)
    _add_bus_switches(draft, net)


def add_dc_lines(draft: Draft, net: Any) -> None:
    """One way only, and with rundcopp's losses: (1 + share) * delivered = sent - loss_mw."""
    prices = {
        row["element"]: row["cp1_eur_per_mw"] for _, row in rows(net, "poly_cost") if row["et"] == "dcline"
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
        draft.dc_lines.append(DcLine(ends[0], ends[1], row["loss_mw"], limit, on, loss_mw, loss_share, price))


def _per_unit(net: Any) -> list[dict[str, float]]:
    """pandapower's own impedances, ratios, shifts and ratings, from a copy with everything switched on.

    Its converter drops what is off and renumbers the rest, so it never sees switches or outages.
    """
    import pandapower
    from pandapower.converter.pypower import to_ppc
    from pandapower.pypower import idx_brch

    copy = pandapower.create_empty_network(sn_mva=net.sn_mva, f_hz=net.f_hz)
    copy.bus = net.bus.reset_index(drop=True).assign(in_service=True)
    for table in ("line", "trafo", "trafo3w", "impedance"):
        copy[table] = net[table].assign(in_service=True)
        for column in ("from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"):
            if column in copy[table]:
                copy[table][column] = net.bus.index.get_indexer(net[table][column])
        if "max_loading_percent" not in copy[table]:  # or the converter makes up 100 MVA
            copy[table]["max_loading_percent"] = 0.0
    if not any(len(copy[table]) for table in ("line", "trafo", "trafo3w", "impedance")):
        return []
    if "trafo_characteristic_table" in net:
        copy["trafo_characteristic_table"] = net.trafo_characteristic_table.copy()
    pandapower.create_ext_grid(copy, 0)
    matrix = to_ppc(copy, init="flat", mode="pf", check_connectivity=False)["branch"].real
    rating = matrix[:, idx_brch.RATE_A]
    columns = {
        "resistance_pu": matrix[:, idx_brch.BR_R],
        "reactance_pu": matrix[:, idx_brch.BR_X],
        "charging_pu": matrix[:, idx_brch.BR_B],
        "rating_mva": np.where(np.isnan(rating) | (rating == 0), np.inf, rating),
        "tap": matrix[:, idx_brch.TAP],
        "shift_deg": matrix[:, idx_brch.SHIFT],
    }
    return [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]


def _list_differences(draft: Draft, table: str, name: str, row: Row, branch: Branch) -> None:
    if math.isinf(branch.rating_mva):
        draft.note("unlimited, as in rundcopp: set max_loading_percent to keep to the rating", name)
    if any(number_or(row.get(key), 0.0) for key in ("pfe_kw", "g_us_per_km", "gf_pu", "gt_pu")):
        draft.note("no-load losses are left out", name)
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
            reactance_pu = impedance_pu / math.hypot(1, _SWITCH_R_OVER_X)
            draft.branches.append(Branch(name, *ends, True, reactance_pu * _SWITCH_R_OVER_X, reactance_pu))
        else:
            fused.append(ends)
    draft.fuse(fused)
