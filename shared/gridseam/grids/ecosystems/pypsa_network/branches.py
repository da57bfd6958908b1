"""A network's lines, transformers and links."""

import math
from typing import Any

from gridseam.grids.ecosystems.draft import Branch, Bus, Draft, number_or
from gridseam.grids.ecosystems.pypsa_network.tables import HELD, Row, installed_release, power_range_mw, rows
from gridseam.grids.grid import DcLine

BASE_MVA = 100.0  # PyPSA's own per-unit values are on 1 MVA


def add_branches(draft: Draft, network: Any, position: int, buses: dict[str, Bus]) -> None:
    worked_out = _with_dependent_values(network)
    carriers = network.components["buses"].static.carrier.to_dict()
    for table in ("lines", "transformers"):
        values = worked_out.components[table].static.to_dict("records")
        for (label, given), derived in zip(rows(network, table, position), values, strict=True):
            # A standard type overrides the element's own values, its phase shift among them.
            by_snapshot = ("s_max_pu",) if given["type"] else ("s_max_pu", "phase_shift")
            row = derived | {key: given[key] for key in by_snapshot if key in given}
            branch = Branch(label, buses[row["bus0"]].number, buses[row["bus1"]].number, row["active"])
            branch.resistance_pu = row["r_pu"] * BASE_MVA
            # In a DC sub-network, flows divide by resistance. The effective values hold the ratio.
            effective_pu = row["x_pu_eff" if carriers[row["bus0"]] == "AC" else "r_pu_eff"]
            branch.reactance_pu = effective_pu * BASE_MVA / (row.get("tap_ratio") or 1.0)
            branch.charging_pu = row["b_pu"] / BASE_MVA
            branch.rating_mva = row["s_nom"] * row["s_max_pu"]
            if 0 < row["v_ang_max"] < 360:
                branch.min_angle_deg, branch.max_angle_deg = -row["v_ang_max"], row["v_ang_max"]
            if table == "transformers":
                _set_ratio(branch, row)
            if branch.on:
                _list_differences(draft, row, branch)
            draft.branches.append(branch)


def add_links(draft: Draft, network: Any, position: int, buses: dict[str, Bus]) -> None:
    for label, row in rows(network, "links", position):
        ends = buses[row["bus0"]].number, buses[row["bus1"]].number
        terms = {"loss_share": 1 - row["efficiency"], "cost_per_mwh": row["marginal_cost"]}
        draft.dc_lines.append(DcLine(*ends, *power_range_mw(row), row["active"], **terms))
        if not row["active"]:
            continue
        ports = [key for key in row if key.startswith("bus") and key[3:].isdigit() and int(key[3:]) > 1]
        if any(isinstance(row[key], str) and row[key] for key in ports):
            draft.refuse("links with more than two buses are not modelled: split it", label)
        ramps = [number_or(row[f"ramp_limit_{way}"], math.inf) for way in ("up", "down")]
        if row.get("delay") or min(ramps) < math.inf:
            draft.refuse("a link's delay and ramp limits are not modelled: remove them", label)
        if row["marginal_cost_quadratic"] or row["stand_by_cost"]:
            draft.note("of its costs, only marginal_cost counts", label)
        if not math.isnan(row["p_set"]):
            draft.note(HELD, label)


def _with_dependent_values(network: Any) -> Any:
    """PyPSA applies standard types and works out per-unit values in place, so it is given a copy."""
    copy = type(network)()
    for table in ("buses", "line_types", "transformer_types", "lines", "transformers"):
        copy.components[table].static = network.components[table].static.copy()
    copy.calculate_dependent_values()
    return copy


def _set_ratio(branch: Branch, row: Row) -> None:
    branch.tap, branch.shift_deg = row["tap_ratio"], row["phase_shift"]
    if row["tap_side"] == 1 and branch.tap > 0:
        # A tap t at bus1 is a tap 1/t at bus0, with the impedance seen through it.
        branch.resistance_pu *= branch.tap**2
        branch.reactance_pu *= branch.tap**2
        branch.charging_pu /= branch.tap**2
        branch.tap = 1 / branch.tap


def _list_differences(draft: Draft, row: Row, branch: Branch) -> None:
    if branch.rating_mva == 0:
        draft.note("carries nothing, as in PyPSA's optimiser, because s_nom is 0", branch.name)
    if branch.shift_deg and installed_release() < (1, 3):
        draft.note("its phase shift is applied, which PyPSA's optimiser does only from 1.3 on", branch.name)
    if math.isfinite(branch.max_angle_deg) and installed_release() < (1, 4):
        draft.note("v_ang_max is kept, which PyPSA's optimiser does only from 1.4 on", branch.name)
    if row["g"]:
        draft.note("no-load losses are left out", branch.name)
    if row["v_ang_min"] > max(-360, branch.min_angle_deg) and row["v_ang_min"] != 0:
        draft.note("v_ang_min is ignored, as in PyPSA: v_ang_max holds both ways", branch.name)
    if row.get("phase_shift_min", 0) < row.get("phase_shift_max", 0):
        draft.note("its shift is not optimised, but held at phase_shift", branch.name)
