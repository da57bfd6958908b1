"""A network's lines, transformers and boundary lines."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from gridseam.grids.ecosystems.draft import FREE, Bus, Draft, DraftBranch, Unit, number_or
from gridseam.grids.ecosystems.powsybl_network.tables import BASE_MVA, Row, elements, rows

_SIDES = {"ONE": 1, "TWO": 2, "THREE": 3}
_PERMANENT = -1  # as a duration


class _Ratings:
    """The limits in the selected groups. A current counts at the nominal voltage.

    After an outage, the temporary limit holds that may last the longest. One of no duration trips at once.
    """

    def __init__(self, network: Any) -> None:
        self._limits: dict[tuple[str, int], dict[str, dict[float, float]]] = defaultdict(dict)
        for row in network.get_loading_limits(all_attributes=True).reset_index().to_dict("records"):
            if row["value"] < 1e9 and row["acceptable_duration"] and not row["fictitious"]:
                side = self._limits[row["element_id"], _SIDES.get(row["side"], 1)]
                side.setdefault(row["type"], {})[row["acceptable_duration"]] = row["value"]

    def rate(self, branch: DraftBranch, key: str, ends: Mapping[int, Bus]) -> None:
        """`ends` has the buses by side."""
        permanent, after = math.inf, math.inf
        for side, bus in ends.items():
            for kind, by_duration in self._limits.get((key, side), {}).items():
                scale = math.sqrt(3) * bus.base_kv / 1000 if kind == "CURRENT" else 1.0
                permanent = min(permanent, by_duration.get(_PERMANENT, math.inf) * scale)
                after = min(after, by_duration[max(by_duration)] * scale)
        branch.rating_mva = permanent
        branch.emergency_mva = math.nan if after == permanent else after


def add_branches(draft: Draft, network: Any, buses: dict[str, Bus]) -> None:
    ratings = _Ratings(network)
    for table in ("lines", "2_windings_transformers"):
        for key, row in elements(network, table):
            ends = [buses[row[f"bus_breaker_bus{side}_id"]] for side in (1, 2)]
            if table == "lines":
                branch = _line(key, ends[0], ends[1], row["r"], row["x"], row["b1"] + row["b2"])
                conductance = row["g1"] + row["g2"]
            else:
                branch, conductance = _winding(key, ends[0], ends[1], row, ""), row["g_at_current_tap"]
            ratings.rate(branch, key, dict(enumerate(ends, 1)))
            live = [bus for side, bus in enumerate(ends, 1) if row[f"connected{side}"]]
            if len(live) == 1 and table == "lines":
                draft.open_at_one_end(branch, live[0].number)
            _add(draft, branch, len(live) == 2, conductance)
    for key, row in elements(network, "3_windings_transformers"):
        ends = [buses[row[f"bus_breaker_bus{side}_id"]] for side in (1, 2, 3)]
        star = draft.add_inner_bus(f"{key.strip()} star", ends[0], row["rated_u0"])
        star.on = any(row[f"connected{side}"] for side in (1, 2, 3))
        for side, bus in enumerate(ends, 1):
            branch = _winding(f"{key.strip()} winding {side}", bus, star, row, str(side))
            ratings.rate(branch, key, {side: bus})
            branch.equipment = key.strip()
            _add(draft, branch, row[f"connected{side}"], row[f"g{side}_at_current_tap"])
    _add_boundary_lines(draft, network, buses, ratings)


def _add_boundary_lines(draft: Draft, network: Any, buses: dict[str, Bus], ratings: _Ratings) -> None:
    """Each ends at an X-node. Two that pair share it; a lone one has the far side's exchange there."""
    generation = dict(rows(network.get_boundary_lines_generation()))
    table = dict(elements(network, "boundary_lines"))
    ends_kv: dict[str, list[float]] = defaultdict(list)
    for row in table.values():
        ends_kv[row["tie_line_id"]].append(buses[row["bus_breaker_bus_id"]].base_kv)
    nodes: dict[str, Bus] = {}
    taken: set[str] = set()
    for key, row in table.items():
        bus, group = buses[row["bus_breaker_bus_id"]], row["tie_line_id"] or key
        if group not in nodes:
            name = row["pairing_key"] if row["pairing_key"] not in ("", *taken) else f"{group} boundary"
            nodes[group] = draft.add_inner_bus(name, bus, bus.base_kv)
            nodes[group].on = False
            taken.add(name)
        node = nodes[group]
        node.on |= row["connected"]
        branch = _line(key, bus, node, row["r"], row["x"], row["b"])
        if row["paired"] and bus.base_kv == node.base_kv:
            # A tie line's DC flow goes by the product of the nominal voltages at its two ends.
            branch.reactance_pu *= bus.base_kv**2 / math.prod(ends_kv[group])
        ratings.rate(branch, key, {1: bus})
        _add(draft, branch, row["connected"], row["g"])
        if row["paired"] or not row["connected"]:
            continue
        node.load_mw, node.load_mvar = row["p0"], row["q0"]
        mw, mvar = (number_or(generation.get(key, {}).get(f"target_{kind}"), 0.0) for kind in "pq")
        if mw or mvar:
            draft.units.append(Unit(key.strip(), node.number, True, mw, mw, mvar, mvar, FREE))
        if mw or row["p0"]:
            draft.note("the file's exchange stays at this X-node, and a tie there adds to it", node.name)


def _line(name: str, start: Bus, end: Bus, r_ohm: float, x_ohm: float, b_siemens: float) -> DraftBranch:
    """Between unlike nominal voltages a line has a ratio, which keeps its ohms right."""
    base_ohm = end.base_kv**2 / BASE_MVA
    branch = DraftBranch(name.strip(), start.number, end.number, True, r_ohm / base_ohm, x_ohm / base_ohm)
    branch.charging_pu, branch.tap = b_siemens * base_ohm, end.base_kv / start.base_kv
    return branch


def _winding(name: str, start: Bus, end: Bus, row: Row, side: str) -> DraftBranch:
    """powsybl multiplies the first voltage by rho * exp(j alpha), where a tap divides it."""
    branch = _line(name, start, end, *(row[f"{part}{side}_at_current_tap"] for part in "rxb"))
    branch.tap /= row[f"rho{side}"]
    branch.shift_deg = 0.0 - row[f"alpha{side}"]
    return branch


def _add(draft: Draft, branch: DraftBranch, on: bool, conductance: float) -> None:
    branch.on = on
    draft.branches.append(branch)
    if on and conductance:
        draft.note("no-load losses are left out", branch.name)
    if on and math.isinf(branch.rating_mva):
        draft.note("has no permanent limit, so it is unlimited", branch.name)
