"""A feeder's shape: where it is fed, and for the linear model the one path from there to every bus."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from gridseam.core.arrays import Floats, Ints
from gridseam.core.errors import Fault, InputError
from gridseam.core.text import listed
from gridseam.grids.grid import Grid

USE_AC = 'set power_flow = "ac" (--power-flow ac)'


@dataclass(frozen=True, eq=False)
class Infeeds:
    """The substation: each reference bus, with the units there that stand for the grid above."""

    buses: Ints  # bus rows
    voltage_pu: Floats  # at each of them
    units: Ints  # unit rows

    @classmethod
    def of(cls, grid: Grid, *, joint: bool) -> "Infeeds":
        """With `joint`, several reference buses hang on one bus of the grid above."""

        def refusal(cause: str, remedy: str) -> InputError:
            return InputError(Fault(cause, remedy, source=grid.name))

        roots, live = np.flatnonzero(grid.buses.reference & grid.buses.on), grid.live_units()
        if not len(roots):
            raise refusal("a feeder needs a reference bus, its substation, and has none", "mark one")
        if len(roots) > 1 and not joint:
            raise refusal(
                f"a feeder has one exchange, but it is fed at {len(roots)} reference buses "
                f"({listed([grid.label('buses', row) for row in roots])})",
                f"if they all hang on one bus of the grid above, {USE_AC} and joint_infeeds = true "
                "(--joint-infeeds). If not, open the branches between them, and give each part its own "
                "case and parent",
            )
        units = []
        for root in roots:
            there = live[grid.units.bus[live] == grid.buses.number[root]]
            if not len(there):
                raise refusal(
                    f"the reference bus {grid.label('buses', root)} has no generator in service",
                    "add one, to give the substation's voltage and reactive limits",
                )
            units.append(there[grid.units.infeed[there]] if grid.units.infeed[there].any() else there[:1])
        islands = grid.islands()
        if len(cut_off := np.flatnonzero(grid.buses.on & ~np.isin(islands, islands[roots]))):
            raise refusal(
                "no path leads from the substation to bus "
                + listed([grid.label("buses", row) for row in cut_off]),
                "close a branch to each, or mark it as isolated",
            )
        return cls(roots, grid.units.voltage_pu[[each[0] for each in units]], np.concatenate(units))


@dataclass(frozen=True, eq=False)
class Tree:
    root: int  # bus row
    branches: Ints  # one row of the branch table for each link of the tree
    ends: Ints  # [from or to, link]: bus rows
    circuits: Ints  # how many identical branches run side by side on each link
    link: Ints  # for each live branch, the link that it belongs to
    share: Floats  # for each live branch, its signed share of that link's flow

    @classmethod
    def of(cls, grid: Grid, root: int) -> "Tree":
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
        return cls(root, live[first], ends[:, first], circuits, link, sign / circuits[link])

    def ratings_mva(self, grid: Grid) -> Floats:
        """By link. The weakest of identical circuits limits them all."""
        ratings = np.full(len(self.branches), np.inf)
        np.minimum.at(ratings, self.link, grid.branches.rating_mva[grid.live_branches()])
        return np.asarray(ratings * self.circuits)


def _check_radial(grid: Grid, root: int, ends: Ints, rows: Ints) -> None:
    count, numbers = len(grid.buses.number), grid.buses.number
    graph = sparse.csr_array((np.ones(ends.shape[1]), (ends[0], ends[1])), shape=(count, count))
    reached, parent = breadth_first_order(graph, root, directed=False)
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
    cause = (
        f"a linear feeder must be radial, but branch {grid.label('branches', rows[closing])} closes the loop "
        + "-".join(map(str, numbers[loop]))
    )
    raise InputError(Fault(cause, f"{USE_AC}, or open one branch of it", source=grid.name))
