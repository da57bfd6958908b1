"""A whole grid cut into areas and the ties between them, with the same DC optimum as before."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import ValidationError

from gridseam.arrays import Floats, Ints
from gridseam.errors import InputError, raise_faults
from gridseam.grids.flow_bound import flow_bound_mw
from gridseam.grids.grid import DcLine, Grid, take
from gridseam.network import MAX_POWER_MW, Area, Network, Tie
from gridseam.text import listed

Partition = Literal["area", "zone"] | Mapping[int, str] | Mapping[int, int]
Tables = Mapping[str, Sequence[Sequence[float]]]

_TIE_BASE_MVA = 100.0


@dataclass(frozen=True, eq=False)
class Split:
    """The parts of a grid. Each `*_rows` gives, for a part's rows, those of the undivided table."""

    whole: Grid
    network: Network
    grids: dict[str, Grid]
    bus_rows: dict[str, Ints]  # the converter buses that a part gains come last, and have no row
    unit_rows: dict[str, Ints]
    branch_rows: dict[str, Ints]
    tie_rows: dict[str, int]  # by tie: its row of the branch table; dc lines have none
    notes: tuple[str, ...]

    @property
    def ties(self) -> Sequence[Tie]:
        return self.network.ties

    def generation_mw(self, by_area: Tables) -> Floats:
        """The areas' [period, unit] tables as one, in the order of the undivided unit table."""
        return _join(by_area, self.unit_rows, len(self.whole.units.bus))

    def bus_prices(self, by_area: Tables) -> Floats:
        """The areas' [period, bus] tables as one, in the order of the undivided bus table."""
        return _join(by_area, self.bus_rows, len(self.whole.buses.number))


def split_grid(grid: Grid, by: Partition = "area") -> Split:
    """Cut a grid by its `area` or `zone` column, or by a mapping from bus number to area.

    Numbered areas are named `area1`, `zone1`; ties by their row, `branch7` or `dcline1`.
    """
    names, owner = _owners(grid, by)
    branches = grid.branches
    ends = owner[grid.positions(np.stack([branches.from_bus, branches.to_bus]))]
    crossing = ends[0] != ends[1]
    tie_rows = {f"branch{row + 1}": int(row) for row in grid.live_branches() if crossing[row]}
    drafts = [
        _ac_tie(grid, row) | _ends(name, names, ends[:, row], branches.from_bus[row], branches.to_bus[row])
        for name, row in tie_rows.items()
    ]
    dc_ties, dc_lines, converters = _cut_dc_lines(grid, names, owner)
    ties = _checked(grid, drafts + dc_ties)
    unrated = np.array([tie_rows[tie.name] for tie in ties[: len(drafts)] if tie.limit_mw is None], dtype=int)
    bound = min(math.ceil(min(flow_bound_mw(grid, unrated), MAX_POWER_MW)) + 1.0, MAX_POWER_MW)
    network = Network(areas=[Area(name=name) for name in names], ties=ties, unrated_limit_mw=bound)

    bus_rows = _group(names, owner)
    unit_rows = _group(names, owner[grid.positions(grid.units.bus)])
    branch_rows = _group(names, np.where(crossing, -1, ends[0]))
    grids = {}
    for index, name in enumerate(names):
        part = Grid(
            grid.name if len(names) == 1 else f"{grid.name} {name}",
            grid.base_mva,
            take(grid.buses, bus_rows[name]),
            take(grid.units, unit_rows[name]),
            take(branches, branch_rows[name]),
            tuple(dc_lines[index]),
        )
        grids[name] = _with_references(_with_converters(part, converters[index]))

    notes = list(grid.notes)
    if dead := [row + 1 for row in sorted(set(np.flatnonzero(crossing).tolist()) - set(tie_rows.values()))]:
        notes.append(f"branches between areas that are out of service became no ties: {listed(dead)}")
    notes += [
        f"bus {number} was added to {name}: the converter of a dc line to bus {beside}"
        for name, added in zip(names, converters, strict=True)
        for number, beside in added.items()
    ]
    named_notes = tuple(f"{grid.name}: {note}" for note in notes)
    return Split(grid, network, grids, bus_rows, unit_rows, branch_rows, tie_rows, named_notes)


def _owners(grid: Grid, by: Partition) -> tuple[list[str], Ints]:
    """The areas' names, and for each bus row its area. Isolated buses alone make no area."""
    numbers, on = grid.buses.number.tolist(), grid.buses.on.tolist()
    if isinstance(by, str):
        if by not in ("area", "zone"):
            raise InputError(f"cannot split by {by!r}: use `area`, `zone`, or a mapping from bus to area")
        labels = [str(label) for label in getattr(grid.buses, by).tolist()]
    else:
        faults = []
        if missing := [bus for bus, live in zip(numbers, on, strict=True) if live and bus not in by]:
            faults.append(f"the partition gives no area to bus {listed(missing)}: add a row for each")
        if unknown := sorted(set(by) - set(numbers), key=str):
            faults.append(f"the partition names bus {listed(unknown)}, not in the case: correct or remove it")
        raise_faults(faults, grid.name)
        labels = [str(by.get(bus, "")) for bus in numbers]
    used = list(dict.fromkeys(label for label, live in zip(labels, on, strict=True) if live))
    if not used:
        raise InputError(f"{grid.name}: every bus is isolated: put one in service")
    names = used
    if all(label.isascii() and label.removeprefix("-").isdecimal() for label in used):
        used.sort(key=int)
        names = [f"{'zone' if by == 'zone' else 'area'}{label}" for label in used]
    raise_faults(
        [
            f"{name!r} cannot name an area: use 1 to 120 printable characters, with no space at either end"
            for name in names
            if not (0 < len(name) <= 120 and name.isprintable() and name == name.strip())
        ],
        grid.name,
    )
    index = {label: i for i, label in enumerate(used)}
    return names, np.array([index.get(label, 0) for label in labels], dtype=np.int64)


def _ends(name: str, names: list[str], areas: Ints, from_bus: int, to_bus: int) -> dict[str, object]:
    return {
        "name": name,
        "from": {"area": names[areas[0]], "bus": int(from_bus)},
        "to": {"area": names[areas[1]], "bus": int(to_bus)},
    }


def _ac_tie(grid: Grid, row: int) -> dict[str, object]:
    """An angle limit is a flow limit, since flow = (angle difference - shift) / reactance."""
    table = grid.branches
    reactance = float(table.reactance_pu[row] * table.tap[row]) * (_TIE_BASE_MVA / grid.base_mva)
    rating, shift = float(table.rating_mva[row]), float(table.shift_deg[row])
    tie: dict[str, object] = {"reactance": reactance}
    if shift:
        tie["shift_deg"] = shift
    if rating <= MAX_POWER_MW:
        tie["limit_mw"] = rating
    if reactance:
        angles = (float(table.min_angle_deg[row]), float(table.max_angle_deg[row]))
        low, high = sorted(math.radians(angle - shift) * _TIE_BASE_MVA / reactance for angle in angles)
        tie |= _tighter(low, high, rating)
    return tie


def _tighter(low: float, high: float, rating: float) -> dict[str, object]:
    reach = min(rating, MAX_POWER_MW)
    return ({"min_mw": low} if low > -reach else {}) | ({"max_mw": high} if high < reach else {})


def _cut_dc_lines(
    grid: Grid, names: list[str], owner: Ints
) -> tuple[list[dict[str, object]], list[list[DcLine]], list[dict[int, int]]]:
    """The ties; by area, its own lines; and by area, its new converter buses with the bus each feeds.

    A tie has no losses and no cost. A line with either ends at a new bus in the receiving area, and goes on.
    """
    ties: list[dict[str, object]] = []
    lines: list[list[DcLine]] = [[] for _ in names]
    converters: list[dict[int, int]] = [{} for _ in names]
    highest = int(grid.buses.number.max())
    ends = np.array([(line.from_bus, line.to_bus) for line in grid.dc_lines], dtype=np.int64).reshape(-1, 2)
    for number, (line, rows) in enumerate(zip(grid.dc_lines, grid.positions(ends), strict=True), start=1):
        areas = owner[rows]
        if areas[0] == areas[1]:
            lines[areas[0]].append(line)
        elif line.on and grid.buses.on[rows].all():
            end = line.to_bus
            if line.loss_mw or line.loss_share or line.cost_per_mwh:
                end = highest = highest + 1
                converters[areas[1]][end] = line.to_bus
                lines[areas[1]].append(replace(line, from_bus=end))
            rating = max(abs(line.min_mw), abs(line.max_mw))
            tie = _ends(f"dcline{number}", names, areas, line.from_bus, end) | {"controllable": True}
            if rating <= MAX_POWER_MW:
                tie["limit_mw"] = rating
            ties.append(tie | _tighter(line.min_mw, line.max_mw, rating))
    return ties, lines, converters


def _checked(grid: Grid, drafts: list[dict[str, object]]) -> list[Tie]:
    ties, faults = [], []
    for draft in drafts:
        try:
            ties.append(Tie.model_validate(draft))
        except ValidationError as error:
            first = error.errors()[0]
            cause = f"{first['loc'][-1]}: {first['msg']}" if first["loc"] else "its limits allow no flow"
            faults.append(f"{draft['name']} cannot be a tie ({cause}): correct it, or keep it inside an area")
    raise_faults(faults, grid.name)
    return ties


def _group(names: list[str], owner: Ints) -> dict[str, Ints]:
    order = np.argsort(owner, kind="stable")
    starts = np.searchsorted(owner[order], np.arange(len(names) + 1))
    return {name: order[starts[i] : starts[i + 1]] for i, name in enumerate(names)}


def _with_converters(grid: Grid, converters: dict[int, int]) -> Grid:
    if not converters:
        return grid
    count = len(grid.buses.number)
    buses = take(grid.buses, np.r_[:count, grid.positions(np.array(list(converters.values())))])
    buses.number[count:] = list(converters)
    for column in (
        buses.reference,
        buses.load_mw,
        buses.load_mvar,
        buses.shunt_mw,
        buses.shunt_mvar,
        buses.no_load_mw,
    ):
        column[count:] = 0
    names = buses.name[:count] + tuple(f"converter at {name}" for name in buses.name[count:])
    return replace(grid, buses=replace(buses, name=names))


def _with_references(grid: Grid) -> Grid:
    """Other tools want a reference bus in each piece, at a unit where there is one."""
    piece, buses = grid.islands(), grid.buses
    candidates = np.concatenate(
        [
            np.flatnonzero(buses.reference & buses.on),
            grid.positions(grid.units.bus[grid.live_units()]),
            np.flatnonzero(buses.on),
        ]
    )
    reference = buses.reference.copy()
    reference[candidates[np.unique(piece[candidates], return_index=True)[1]]] = True
    return replace(grid, buses=replace(buses, reference=reference))


def _join(by_area: Tables, rows: dict[str, Ints], count: int) -> Floats:
    whole = np.zeros((max(map(len, by_area.values()), default=0), count))
    for name, table in by_area.items():
        if len(rows[name]):
            whole[:, rows[name]] = np.asarray(table)[:, : len(rows[name])]
    return whole
