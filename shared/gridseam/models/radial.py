"""Checks that a grid is a feeder: one substation, and one path from it to every bus."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from gridseam.arrays import Floats, Ints
from gridseam.errors import InputError
from gridseam.grids.grid import Grid


@dataclass(frozen=True, eq=False)
class Tree:
    root: int  # bus row
    substation: int  # unit row
    branches: Ints  # one row of the branch table for each link of the tree
    ends: Ints  # [from or to, link]: bus rows
    circuits: Ints  # how many identical branches run side by side on each link
    link: Ints  # for each live branch, the link that it belongs to
    share: Floats  # for each live branch, its signed share of that link's flow

    @classmethod
    def of(cls, grid: Grid) -> "Tree":
        root, substation = _substation(grid)
        table, live = grid.branches, grid.live_branches()
        ends = grid.positions(np.stack([table.from_bus[live], table.to_bus[live]]))
        # Identical circuits share a flow equally, so they are one link and no loop.
        plain = (table.tap[live] == 1) & (table.shift_deg[live] == 0)
        traits = [table.resistance_pu, table.reactance_pu, table.tap, table.shift_deg]
        keys = np.column_stack(
            [*np.where(plain, np.sort(ends, axis=0), ends), *(trait[live] for trait in traits)]
        )
        _, first, link, circuits = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        _check_radial(grid, root, ends[:, first], live[first])
        sign = np.where(ends[0] == ends[0, first][link], 1.0, -1.0)
        return cls(root, substation, live[first], ends[:, first], circuits, link, sign / circuits[link])


def _substation(grid: Grid) -> tuple[int, int]:
    roots = np.flatnonzero(grid.buses.reference & grid.buses.on)
    if len(roots) != 1:
        found = ", ".join(map(str, grid.buses.number[roots])) or "none"
        raise InputError(
            f"{grid.name}: a feeder needs exactly one reference bus, its substation (found: {found}): "
            "mark one, and give each other substation's grid its own case"
        )
    units = grid.live_units()
    at_root = units[grid.units.bus[units] == grid.buses.number[roots[0]]]
    if not len(at_root):
        raise InputError(
            f"{grid.name}: the reference bus {grid.buses.number[roots[0]]} has no generator in service: "
            "add one, to give the substation's voltage and reactive limits"
        )
    return int(roots[0]), int(at_root[0])


def _check_radial(grid: Grid, root: int, ends: Ints, rows: Ints) -> None:
    count, numbers = len(grid.buses.number), grid.buses.number
    graph = sparse.csr_array((np.ones(ends.shape[1]), (ends[0], ends[1])), shape=(count, count))
    reached, parent = breadth_first_order(graph, root, directed=False)
    cut_off = np.setdiff1d(np.flatnonzero(grid.buses.on), reached)
    if len(cut_off):
        shown = ", ".join(map(str, numbers[cut_off[:10]])) + (", ..." if len(cut_off) > 10 else "")
        raise InputError(
            f"{grid.name}: no path leads from the substation to bus {shown}: "
            "close a branch to each, or mark it as isolated"
        )
    if ends.shape[1] < len(reached):
        return
    child = np.where(parent[ends[1]] == ends[0], ends[1], np.where(parent[ends[0]] == ends[1], ends[0], -1))
    in_tree = np.unique(child, return_index=True)[1]
    closing = np.setdiff1d(np.arange(len(child)), in_tree[child[in_tree] >= 0])[0]
    paths = [[int(end)] for end in ends[:, closing]]
    for path in paths:
        while path[-1] != root:
            path.append(int(parent[path[-1]]))
    shared = len(set(paths[0]) & set(paths[1]))
    loop = paths[0][: len(paths[0]) - shared + 1] + paths[1][: len(paths[1]) - shared][::-1] + paths[0][:1]
    raise InputError(
        f"{grid.name}: a feeder must be radial, but branch {rows[closing] + 1} closes the loop "
        f"{'-'.join(map(str, numbers[loop]))}: open one branch of it, or run the grid as an area"
    )
