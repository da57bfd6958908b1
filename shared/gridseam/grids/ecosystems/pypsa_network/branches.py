"""A network's lines and transformers."""

import math
from importlib.util import find_spec
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.grids.ecosystems.draft import NO_LOAD_LOSSES, Bus, Draft, DraftBranch
from gridseam.grids.ecosystems.libraries import require
from gridseam.grids.ecosystems.pypsa_network.tables import (
    Elements,
    finite,
    installed_release,
    side_by_side,
)

Row = dict[str, Any]
BASE_MVA = 100.0  # PyPSA's own per-unit values are on 1 MVA


def add_branches(
    draft: Draft, network: Any, tables: dict[str, Elements], buses: dict[str, Bus]
) -> dict[str, Floats]:
    """Add the lines and then the transformers, and return their columns by snapshot."""
    worked_out = _with_dependent_values(draft, network, tables)
    rows: list[Row] = []
    ratings, shifts = [], []
    for table in (tables["lines"], tables["transformers"]):
        derived = worked_out.components[table.table].static
        rating = table.series("s_max_pu") * derived.s_nom.to_numpy(dtype=float)
        table.require(draft, rating >= 0, "s_nom or s_max_pu is blank or negative")
        ratings.append(table.usable(rating))
        # A standard type overrides the element's own values, its phase shift among them.
        by_type = np.array(derived.get("phase_shift", 0.0), dtype=float)
        shifts.append(np.where(derived.type != "", by_type, finite(draft, table, "phase_shift")))
        for i, row in enumerate(derived.to_dict("records")):
            branch = DraftBranch(
                table.labels[i], buses[row["bus0"]].number, buses[row["bus1"]].number, table.active[i]
            )
            branch.given_name = table.names[i]
            branch.rating_mva, branch.shift_deg = ratings[-1][:, i].max(), np.abs(shifts[-1][:, i]).max()
            draft.branches.append(branch)
            rows.append(row)
    # The first bus decides for its whole sub-network: unless that is AC, flows divide by resistance.
    carriers = tables["buses"].static.carrier
    alternating = {
        bus.number: carriers[island[0].name] == "AC" for island in draft.islands() for bus in island
    }
    strict = tables["lines"].since(1, 4)  # earlier importers write 0 or 360 for no limit
    for branch, row in zip(draft.branches, rows, strict=True):
        effective_pu = row["x_pu_eff" if alternating[branch.from_bus] else "r_pu_eff"]  # it holds the ratio
        branch.reactance_pu = effective_pu * BASE_MVA / (row.get("tap_ratio") or 1.0)
        branch.resistance_pu = row["r_pu"] * BASE_MVA
        branch.charging_pu, branch.conductance_pu = row["b_pu"] / BASE_MVA, row["g_pu"] / BASE_MVA
        limit = row["v_ang_max"]
        if (
            ("tap_side" in row or row["carrier"] == "AC")
            and row["x_pu_eff"]
            and (0 < limit < 360 or (strict and limit == 0))
        ):
            # It limits the flow times the reactance, also where flows divide by resistance.
            branch.max_angle_deg = limit * abs(effective_pu / row["x_pu_eff"])
            branch.min_angle_deg = -branch.max_angle_deg
        if "tap_side" in row:
            _set_ratio(branch, row)
        if branch.on:
            _list_differences(draft, row, branch)
    return {"rating_mva": side_by_side(ratings), "shift_deg": side_by_side(shifts)}


def _with_dependent_values(draft: Draft, network: Any, tables: dict[str, Elements]) -> Any:
    """PyPSA applies standard types and works out per-unit values in place, so it is given a copy."""
    copy = type(network)()
    for key in ("buses", "line_types", "transformer_types", "lines", "transformers"):
        copy.components[key].static = network.components[key].static.copy()
    installed = ".".join(map(str, installed_release()))
    for kind in ("line", "transformer"):
        table, types = tables[f"{kind}s"], copy.components[f"{kind}_types"].static
        for name in sorted(set(table.static.type) - {"", *types.index}):
            if kind == "line" and (figures := _later_line_type(name)):
                types.loc[name, list(figures)] = list(figures.values())
            else:
                draft.refuse(
                    f"the installed PyPSA {installed} has no standard type {name!r}: "
                    f"install the release that saved the network, or add the type to {kind}_types",
                    *(table.labels[i] for i in np.flatnonzero(table.static.type == name)),
                )
    draft.check()
    copy.calculate_dependent_values()
    lines = copy.components["lines"].static
    lines["carrier"] = lines.carrier.where(
        lines.carrier != "", lines.bus0.map(tables["buses"].static.carrier)
    )
    return copy


def _later_line_type(name: str) -> dict[str, float] | None:
    """The types that PyPSA has gained are pandapower's, which is what keeps an earlier release installed."""
    if not find_spec("pandapower"):
        return None
    known = require("pandapower", name).std_types.basic_line_std_types()
    keys = {"r_per_length": "r_ohm_per_km", "x_per_length": "x_ohm_per_km", "c_per_length": "c_nf_per_km"}
    return {"f_nom": 50.0} | {ours: known[name][key] for ours, key in keys.items()} if name in known else None


def _set_ratio(branch: DraftBranch, row: Row) -> None:
    branch.tap = row["tap_ratio"]
    if row["tap_side"] == 1 and branch.tap > 0:
        # A tap t at bus1 is a tap 1/t at bus0, with the impedance seen through it.
        branch.resistance_pu *= branch.tap**2
        branch.reactance_pu *= branch.tap**2
        branch.charging_pu /= branch.tap**2
        branch.conductance_pu /= branch.tap**2
        branch.tap = 1 / branch.tap


def _list_differences(draft: Draft, row: Row, branch: DraftBranch) -> None:
    if branch.rating_mva == 0:
        draft.note("carries nothing, as in PyPSA's optimiser, because s_nom is 0", branch.name)
    if branch.shift_deg and installed_release() < (1, 3):
        draft.note("its phase shift is applied, which PyPSA's optimiser does only from 1.3 on", branch.name)
    if math.isfinite(branch.max_angle_deg) and installed_release() < (1, 4):
        draft.note("v_ang_max is kept, which PyPSA's optimiser does only from 1.4 on", branch.name)
    if row["g"]:
        draft.note(NO_LOAD_LOSSES, branch.name)
    if row["v_ang_min"] > max(-360, branch.min_angle_deg) and row["v_ang_min"] != 0:
        draft.note("v_ang_min is ignored, as in PyPSA: v_ang_max holds both ways", branch.name)
    if row.get("phase_shift_min", 0) < row.get("phase_shift_max", 0):
        draft.refuse("a shift is not optimised: set phase_shift, and its min and max to 0", branch.name)
