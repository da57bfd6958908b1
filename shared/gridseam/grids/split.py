"""A whole grid cut into areas and the ties between them, with the same DC optimum as before."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.core.contingencies import NamedOutage
from gridseam.core.errors import Fault, InputError, raise_faults
from gridseam.core.network import MAX_POWER_MW, Area, Network, Terms, Tie, TieGroup
from gridseam.core.products import Cap
from gridseam.core.text import listed
from gridseam.core.toml import validate
from gridseam.grids.chords import with_reach
from gridseam.grids.contingencies import Lists, Loss
from gridseam.grids.flow_bound import flow_bound_mw
from gridseam.grids.grid import Budget, Grid
from gridseam.grids.needs import reserves_for, uncapped, with_own_needs
from gridseam.grids.partition import Partition, owners
from gridseam.grids.series import with_only
from gridseam.grids.ties import Border

__all__ = ["Partition", "Split", "split_grid"]

Tables = Mapping[str, Sequence[Sequence[float]]]
TieFlows = Mapping[str, Sequence[float]]


@dataclass(frozen=True, eq=False)
class Split:
    """The parts of a grid. Each `*_rows` gives, for a part's rows, those of the undivided table.

    The methods join the areas' [period, row] tables into one, in the order of the undivided table.
    """

    whole: Grid
    network: Network
    grids: dict[str, Grid]
    bus_rows: dict[str, Ints]  # the border buses that a part gains come last, and have no row
    unit_rows: dict[str, Ints]
    branch_rows: dict[str, Ints]
    tie_rows: dict[str, int]  # by AC tie: its row of the branch table
    notes: tuple[str, ...]
    store_rows: dict[str, Ints]
    dc_line_rows: dict[str, Ints]
    dc_tie_rows: dict[str, int]
    port_tie_rows: dict[str, int] = field(default_factory=dict)  # the ties from further ports of links

    @property
    def ties(self) -> Sequence[Tie]:
        return self.network.ties

    def generation_mw(self, by_area: Tables) -> Floats:
        return _join(by_area, self.unit_rows, len(self.whole.units.bus))

    def bus_prices(self, by_area: Tables) -> Floats:
        return _join(by_area, self.bus_rows, len(self.whole.buses.number))

    def by_store(self, by_area: Tables) -> Floats:
        return _join(by_area, self.store_rows, len(self.whole.stores.bus))

    def by_device(self, by_area: Tables, buses: Ints) -> Floats:
        """For a table of devices at these buses."""
        numbers = self.whole.buses.number
        rows = {name: np.flatnonzero(np.isin(buses, numbers[own])) for name, own in self.bus_rows.items()}
        return _join(by_area, rows, len(buses))

    def flows_mw(self, by_area: Tables, by_tie: TieFlows) -> Floats:
        whole = _join(by_area, self.branch_rows, len(self.whole.branches.on))
        return _with_ties(whole, by_tie, self.tie_rows)

    def dc_lines_mw(self, by_area: Tables, by_tie: TieFlows) -> Floats:
        whole = _join(by_area, self.dc_line_rows, len(self.whole.dc_lines))
        return _with_ties(whole, by_tie, self.dc_tie_rows)


def split_grid(grid: Grid, by: Partition = "area") -> Split:
    """Cut a grid by its `area` or `zone` column, or by a mapping from bus number or name to area.

    Numbered areas are named `area1`, `zone1`. A tie with no name of its own goes by its row: `branch7`.
    """
    names, owner = owners(grid, by)
    border = Border(with_reach(grid), names, owner)
    inner, owner = border.grid, border.owner

    def area_of(buses: Sequence[int] | Ints) -> Ints:
        return owner[inner.positions(np.asarray(buses, dtype=np.int64))]

    def inside(starts: Sequence[int] | Ints, ends: Sequence[int] | Ints) -> Ints:
        return np.where(area_of(starts) == area_of(ends), area_of(starts), -1)

    branch_owner = inside(inner.branches.from_bus, inner.branches.to_bus)
    lines = inner.dc_lines
    rows = {
        "buses": _group(names, owner),
        "units": _group(names, area_of(inner.units.bus)),
        "stores": _group(names, area_of(inner.stores.bus)),
        "branches": _group(names, branch_owner),
        "dc_lines": _group(names, inside([each.from_bus for each in lines], [each.to_bus for each in lines])),
    }
    raise_faults(uncapped(grid.budgets, ()), grid.name)
    budgets, caps = _shared_budgets(inner, area_of(inner.units.bus), area_of(inner.stores.bus))
    if len(names) > 1:
        inner = _as_cut(replace(inner, budgets=budgets))
    grids = {}
    for name in names:
        part = with_only(inner, **{table: by_area[name] for table, by_area in rows.items()})
        part = with_own_needs(part, grid, names, owner[: len(grid.buses.on)], name)
        title = grid.name if len(names) == 1 else f"{grid.name} {name}"
        grids[name] = _with_references(replace(part, name=title, notes=(), lists={}))

    unrated = [
        border.branch_rows[tie.name] for tie in border.ties if tie.limit_mw is None and not tie.controllable
    ]
    bound = math.ceil(min(flow_bound_mw(grid, np.array(unrated, dtype=np.int64)), MAX_POWER_MW)) + 1.0
    products = validate(Terms, {"reserve": reserves_for([grid]), "cap": caps}, grid.name)
    network = Network(
        areas=[Area(name=name) for name in names],
        ties=border.ties,
        reserve=products.reserve,
        cap=products.cap,
        equipment=list(_cut_equipment(grid, border.branch_rows, names, branch_owner)),
        groups=_tie_groups(grid, border, branch_owner),
        unrated_limit_mw=min(bound, MAX_POWER_MW),
    )
    notes = [*grid.notes, *border.notes]
    if dead := np.setdiff1d(np.flatnonzero(branch_owner < 0), grid.live_branches()).tolist():
        labels = listed([grid.label("branches", row) for row in dead])
        notes.append(f"branches between areas that are out of service became no ties: {labels}")
    return Split(
        grid,
        network,
        grids,
        {name: own[own < len(grid.buses.on)] for name, own in rows["buses"].items()},
        rows["units"],
        rows["branches"],
        border.branch_rows,
        tuple(f"{grid.name}: {note}" for note in notes),
        rows["stores"],
        rows["dc_lines"],
        border.dc_line_rows,
        border.port_rows,
    )


def _tie_groups(grid: Grid, border: Border, branch_owner: Ints) -> list[TieGroup]:
    """The groups that cross the cut. Each of the others stays with its area."""
    ties, found = {row: name for name, row in border.branch_rows.items()}, []
    for name, rows, weights, *limits in grid.groups:
        if len(set(branch_owner[rows])) == 1 and branch_owner[rows[0]] >= 0:
            continue
        live = np.isin(rows, grid.live_branches())
        if inner := [grid.label("branches", row) for row in rows[live].tolist() if row not in ties]:
            cause = f"group {name!r} spans areas, and its branches {listed(inner)} are no ties"
            remedy = "cut the case so that a group is all ties or all within one area, or use --by none"
            raise InputError(Fault(cause, remedy, source=grid.name))
        sums = np.bincount(rows[live], weights[live])
        least, most = (float(mw) if abs(mw) <= MAX_POWER_MW else None for mw in limits)
        if live.any() and (least, most) != (None, None):
            members = {ties[row]: float(sums[row]) for row in rows[live].tolist()}
            found.append(TieGroup(name=name, ties=members, min_mw=least, max_mw=most))
    return found


def _shared_budgets(
    grid: Grid, unit_areas: Ints, store_areas: Ints
) -> tuple[tuple[Budget, ...], tuple[Cap, ...]]:
    """Each limit of a budget that spans areas becomes a cap of the round, against which its parts count."""
    budgets, caps = [], []
    for budget in grid.budgets:
        if len({*unit_areas[budget.units], *store_areas[budget.stores]}) < 2:
            budgets.append(budget)
            continue
        for sign, limit, side in ((1, budget.most, ""), (-1, -budget.least, ", from below")):
            if limit < math.inf:
                name = "".join(filter(str.isprintable, budget.name))[:100].strip() + side
                caps.append(Cap(name=name, limit=limit))
                part = replace(
                    budget, per_mwh=sign * budget.per_mwh, per_stored_mwh=sign * budget.per_stored_mwh
                )
                budgets.append(replace(part, name=name, least=-math.inf, most=math.inf))
    return tuple(budgets), tuple(caps)


def _cut_equipment(
    grid: Grid, ties: Mapping[str, int], areas: list[str], owner: Ints
) -> Iterator[NamedOutage]:
    """That of which a branch has become a tie, such as a three-winding transformer on a border."""
    found, live = Lists(grid), set(grid.live_branches().tolist())
    for name, elements in found.equipment.items():
        rows = [row for _, row in elements if row in live]
        if own := tuple(tie for tie, row in ties.items() if row in rows):
            holders = tuple(dict.fromkeys(areas[owner[row]] for row in rows if owner[row] >= 0))
            # A tie that only leads to its branch adds a bus between them.
            added = sum(owner[ties[tie]] >= 0 for tie in own)
            idle = found.idle(Loss(tuple(elements), whole=True)) + int(added)
            yield NamedOutage(name=name, elements=own, areas=holders, idle=idle)


def _as_cut(grid: Grid) -> Grid:
    """A tie of this cut replaces no `ext_grid`, and a branch with no name keeps its row in the whole."""
    names = grid.branches.name or tuple(f"branch{row + 1}" for row in range(len(grid.branches.on)))
    units = replace(grid.units, infeed=np.zeros_like(grid.units.infeed))
    return replace(grid, units=units, branches=replace(grid.branches, name=names))


def _group(names: list[str], owner: Ints) -> dict[str, Ints]:
    order = np.argsort(owner, kind="stable")
    starts = np.searchsorted(owner[order], np.arange(len(names) + 1))
    return {name: order[starts[i] : starts[i + 1]] for i, name in enumerate(names)}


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


def _with_ties(whole: Floats, by_tie: TieFlows, rows: dict[str, int]) -> Floats:
    for name, row in rows.items():
        whole[:, row] = by_tie[name]
    return whole
