"""The branches and dc lines between areas, as ties.

A line that a tie cannot stand for, such as one whose phase shift varies, moves into
the receiving area, and starts at a new bus there. A plain tie, which never binds first, leads to that bus.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, raise_faults
from gridseam.core.network import MAX_POWER_MW, Tie, TiePeriod
from gridseam.grids.grid import DcLine, Grid, take
from gridseam.grids.partition import is_name
from gridseam.grids.series import by_period, varies, with_rows

_TIE_BASE_MVA = 100.0
_Keys = dict[str, Any]


class Border:
    """The ties of a partition. `grid` and `owner` have the new buses after the grid's own."""

    def __init__(self, grid: Grid, areas: list[str], owner: Ints) -> None:
        self.grid, self.owner = grid, owner
        self.ties: list[Tie] = []
        self.branch_rows: dict[str, int] = {}  # by tie
        self.dc_line_rows: dict[str, int] = {}
        self.port_rows: dict[str, int] = {}  # by the tie that leads on from a further port of a link
        self.notes: list[str] = []
        self._areas, self._faults = areas, list[Fault]()
        self._beside: dict[int, tuple[int, str]] = {}  # by new bus: a bus of its area, and its name
        self._area_at = dict(zip(grid.buses.number.tolist(), owner.tolist(), strict=True))
        self._cut_branches()
        self._cut_dc_lines()
        self._add_buses()
        raise_faults(self._faults, grid.name)

    def _cut_branches(self) -> None:
        grid, table, live = self.grid, self.grid.branches, self.grid.live_branches()
        areas = self.owner[grid.positions(np.stack([table.from_bus[live], table.to_bus[live]]))]
        starts, varying = table.from_bus.copy(), varies(grid, "branches", but=("out", "rating_mva"))
        out, ratings = by_period(grid, "branches", "out") > 0, by_period(grid, "branches", "rating_mva")
        for row in live[areas[0] != areas[1]].tolist():
            name, end = self._name("branches", row, "branch"), int(table.to_bus[row])
            self.branch_rows[name] = row
            if varying[row]:
                starts[row] = end = self._new_bus(
                    end, "border", f"the start of {name}, which varies by period"
                )
                rating = 2 * float(ratings[:, row].max())
                keys: _Keys = {"reactance": 0.0, "emergency_mw": MAX_POWER_MW}
                keys |= _limits(-rating, rating, rating)
            else:
                keys = _ac_tie(grid, row, ratings[:, row])
            keys["by_period"] = keys.get("by_period", {}) | {
                period: TiePeriod(out=True) for period in np.flatnonzero(out[:, row]).tolist()
            }
            self._add(name, int(table.from_bus[row]), end, keys | {"circuits": int(table.circuits[row])})
        self.grid = replace(grid, branches=replace(table, from_bus=starts))

    def _cut_dc_lines(self) -> None:
        grid, lines, varying = self.grid, list(self.grid.dc_lines), varies(self.grid, "dc_lines")
        low, high = (by_period(grid, "dc_lines", key) for key in ("min_mw", "max_mw"))
        isolated = set(grid.buses.number[~grid.buses.on].tolist())
        gains = -by_period(grid, "dc_lines", "loss_share")
        for row, line in enumerate(grid.dc_lines):
            start, end = line.from_bus, line.to_bus
            if line.follows is not None:
                lines[row] = self._cut_port(row, np.stack([low[:, row], high[:, row]]), gains[:, row])
                continue
            if self._area_at[start] == self._area_at[end] or not line.on or isolated & {start, end}:
                continue
            name = self._name("dc_lines", row, "dcline")
            self.dc_line_rows[name] = row
            plain = DcLine(start, end, line.min_mw, line.max_mw)
            if line != plain or varying[row] or any(each.follows == row for each in lines):
                end = self._new_bus(
                    end, "converter", f"the converter of a dc line to bus {grid.bus_label(end)}"
                )
                lines[row] = replace(line, from_bus=end)
            least, most = float(low[:, row].min()), float(high[:, row].max())
            self._add(name, start, end, {"controllable": True} | _limits(least, most, max(-least, most)))
        self.grid = replace(grid, dc_lines=tuple(lines))

    def _cut_port(self, row: int, flows_mw: Floats, gains: Floats) -> DcLine:
        """A further port stays in the area of its link, which is that of the link's second bus."""
        port = self.grid.dc_lines[row]
        home = self.grid.dc_lines[port.follows or 0].to_bus
        if self._area_at[home] == self._area_at[port.to_bus]:
            return port
        if not port.on:
            return replace(port, from_bus=home, to_bus=home)
        name, given = self._name("dc_lines", row, "dcline"), np.where(gains == 0, 0.0, flows_mw) * gains
        self.port_rows[name] = row
        bus = self._new_bus(
            home, "converter", f"the port of a link to bus {self.grid.bus_label(port.to_bus)}"
        )
        reach = float(np.abs(given).max())
        self._add(name, bus, port.to_bus, {"controllable": True} | _limits(-reach, reach, reach))
        return replace(port, from_bus=bus, to_bus=bus)

    def _name(self, table: str, row: int, prefix: str) -> str:
        """The name that its file's author gave it, if no other has that."""
        name = self.grid.names(table).shown[row]
        if table == "branches":
            given = self.grid.branches.given_name or self.grid.branches.name
            own = bool(given) and given[row] == name
        else:
            own = self.grid.dc_lines[row].name == name
        taken = name in self.branch_rows or name in self.dc_line_rows or name in self.port_rows
        looks_made = name.removeprefix("branch").removeprefix("dcline").isdecimal() and not name.isdecimal()
        return name if own and is_name(name) and not taken and not looks_made else f"{prefix}{row + 1}"

    def _new_bus(self, beside: int, kind: str, purpose: str) -> int:
        number = int(self.grid.buses.number.max()) + len(self._beside) + 1
        self._beside[number], self._area_at[number] = (beside, kind), self._area_at[beside]
        self.notes.append(f"bus {number} was added to {self._areas[self._area_at[beside]]}: {purpose}")
        return number

    def _add(self, name: str, start: int, end: int, keys: _Keys) -> None:
        first, second = ({"area": self._areas[self._area_at[bus]], "bus": bus} for bus in (start, end))
        try:
            self.ties.append(Tie.model_validate({"name": name, "from": first, "to": second} | keys))
        except ValidationError as error:
            wrong = error.errors()[0]
            cause = f"{wrong['loc'][-1]}: {wrong['msg']}" if wrong["loc"] else "its limits allow no flow"
            self._faults.append(
                Fault(f"{name} cannot be a tie ({cause})", "correct it, or keep it inside an area")
            )

    def _add_buses(self) -> None:
        if not self._beside:
            return
        numbers, kinds = zip(*self._beside.values(), strict=True)
        rows = self.grid.positions(np.array(numbers))
        added, shown = take(self.grid.buses, rows), self.grid.names("buses").shown
        for key in ("reference", "load_mw", "load_mvar", "shunt_mw", "shunt_mvar", "no_load_mw"):
            getattr(added, key)[:] = 0
        names = tuple(f"{kind} at {shown[row]}" for kind, row in zip(kinds, rows, strict=True))
        names = tuple(f"{name} ({i + 1})" if names.count(name) > 1 else name for i, name in enumerate(names))
        added = replace(added, number=np.array([*self._beside]), name=added.name and names, given_name=())
        self.grid, self.owner = with_rows(self.grid, "buses", added), np.r_[self.owner, self.owner[rows]]


def _ac_tie(grid: Grid, row: int, ratings: Floats) -> _Keys:
    """An angle limit is a flow limit, since flow = (angle difference - shift) / reactance."""
    table = grid.branches
    reactance = float(table.reactance_pu[row] * table.tap[row]) * (_TIE_BASE_MVA / grid.base_mva)
    rating, shift = float(ratings.max()), float(table.shift_deg[row])
    low, high = -math.inf, math.inf
    if reactance:
        angles = (float(table.min_angle_deg[row]), float(table.max_angle_deg[row]))
        low, high = sorted(math.radians(angle - shift) * _TIE_BASE_MVA / reactance for angle in angles)
    keys = {"reactance": reactance, "shift_deg": shift or 0.0} | _limits(low, high, rating)
    emergency = float(table.emergency_mva[row])
    if not math.isnan(emergency) and emergency != rating:
        keys["emergency_mw"] = min(emergency, MAX_POWER_MW)
    lowered = np.flatnonzero(ratings < min(rating, MAX_POWER_MW)).tolist()
    if lowered and math.isnan(emergency):  # its rating then holds after an outage too
        keys["by_period"] = {period: TiePeriod(limit_mw=ratings[period]) for period in lowered}
    elif lowered:
        keys |= dict.fromkeys(("forward_mw", "backward_mw"), tuple(ratings.clip(max=MAX_POWER_MW).tolist()))
    return keys


def _limits(low: float, high: float, rating: float) -> _Keys:
    reach = min(rating, MAX_POWER_MW)
    kept = {
        "limit_mw": (rating, rating == reach),
        "min_mw": (low, low > -reach),
        "max_mw": (high, high < reach),
    }
    return {key: value for key, (value, binds) in kept.items() if binds}
