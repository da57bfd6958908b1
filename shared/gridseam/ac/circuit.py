"""A feeder's live branches as pi circuits between two ideal transformers, in MW and per-unit voltages."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from gridseam.core.arrays import Floats, Ints
from gridseam.grids.grid import Grid, TapChanger

_LEAST_IMPEDANCE_PU = 1e-8  # a switch has none, and neither an admittance nor its share of a flow follows


@dataclass(frozen=True, eq=False)
class Circuit:
    rows: Ints  # of the branch table
    ends: Ints  # [from or to, branch]: bus rows
    ratio: Floats  # [from or to, branch]: the bus's voltage over that of the pi circuit
    impedance: Any  # complex: the voltage drop per MVA
    shunt: Any  # complex: the admittance at each end, in MVA at 1 p.u.
    bus_shunt: Any  # likewise, by bus row
    shift_rad: Floats  # what is left of the phase shifts around each loop
    rating_mva: Floats  # [from or to, branch]: the limit on current, as power at 1 p.u. of the bus
    meshed: bool
    no_load_mw: Floats  # by bus row: the part of its shunt that is a loss of branches

    @classmethod
    def of(cls, grid: Grid, roots: Ints) -> "Circuit":
        buses, table, live = grid.buses, grid.branches, grid.live_branches()
        ends = grid.positions(np.stack([table.from_bus[live], table.to_bus[live]]))
        impedance = table.impedance_pu[live]
        impedance[np.abs(impedance) < _LEAST_IMPEDANCE_PU] = 1j * _LEAST_IMPEDANCE_PU
        meshed = len(live) > buses.on.sum() - len(roots)
        shifts = np.radians(table.shift_deg[live])
        return cls(
            live,
            ends,
            np.stack([table.tap[live], np.ones(len(live))]),
            impedance / grid.base_mva,
            (table.conductance_pu + 1j * table.charging_pu)[live] * grid.base_mva / 2,
            (buses.shunt_mw + buses.no_load_mw + 1j * buses.shunt_mvar) * buses.on,
            _around_loops(shifts, ends, roots, len(buses.on)) if meshed and shifts.any() else 0 * shifts,
            (table.rating_mva * np.stack([table.from_rating_share, table.to_rating_share]))[:, live],
            bool(meshed),
            buses.no_load_mw * buses.on,
        )

    def place(self, changer: TapChanger) -> tuple[int, int]:
        """Its end and its branch."""
        return int(changer.side == "to"), int(np.searchsorted(self.rows, changer.branch - 1))

    def tapped(self, changers: Sequence[TapChanger], positions: Mapping[int, int]) -> "Circuit":
        """With the tap changers of these branches at these positions."""
        ratio = self.ratio.copy()
        for changer in changers:
            ratio[self.place(changer)] *= turns(changer, positions.get(changer.branch, changer.position))
        return replace(self, ratio=ratio)

    def gangs(self, changers: Sequence[TapChanger]) -> list[list[TapChanger]]:
        """Like changers between the same two buses move together, so that no current circles."""
        found = defaultdict(list)
        for changer in changers:
            found[*self.ends[:, self.place(changer)[1]], replace(changer, branch=0)].append(changer)
        return list(found.values())


def turns(changer: TapChanger, position: Any) -> Any:
    """The turns of its winding at a position, over those that the branch table stands for."""
    step = changer.step_percent / 100
    return (1 + (position - changer.neutral) * step) / (1 + (changer.position - changer.neutral) * step)


def _around_loops(shifts: Floats, ends: Ints, roots: Ints, count: int) -> Floats:
    """A shift on the way to a bus only turns all that lies behind it, and moves no power."""
    links = np.hstack([ends, [np.full(len(roots), count), roots]])
    graph = sparse.csr_array((np.ones(links.shape[1]), (links[0], links[1])), shape=(count + 1, count + 1))
    order, parent = breadth_first_order(graph, count, directed=False)
    lag = np.zeros(count + 1)
    for child, sign in ((1, 1.0), (0, -1.0)):
        on_the_way = parent[ends[child]] == ends[1 - child]
        lag[ends[child, on_the_way]] = sign * shifts[on_the_way]
    for bus in order[1:]:
        lag[bus] += lag[parent[bus]]
    return np.asarray(np.angle(np.exp(1j * (shifts + lag[ends[0]] - lag[ends[1]]))))
