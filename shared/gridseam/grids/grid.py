"""A grid as tables of arrays. Rows keep the order of the source, switched-off ones included.

Readers resolve each format's conventions: here an absent limit is infinite and an absent tap is 1.
"""

from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridseam.arrays import Bools, Floats, Ints
from gridseam.grids.costs import Cost


@dataclass(frozen=True, eq=False)
class Buses:
    number: Ints
    on: Bools  # off: isolated; its load, and all that connects to it, is left out
    reference: Bools
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats  # drawn at 1 p.u.
    shunt_mvar: Floats  # injected at 1 p.u.
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    base_kv: Floats
    area: Ints
    zone: Ints
    name: tuple[str, ...] = ()  # one per row, or none at all


@dataclass(frozen=True, eq=False)
class Units:
    bus: Ints
    on: Bools
    min_mw: Floats
    max_mw: Floats
    min_mvar: Floats
    max_mvar: Floats
    voltage_pu: Floats
    ramp_mw_per_hour: Floats
    cost: tuple[Cost | None, ...]  # None: the source gives none, and dispatch refuses the unit
    name: tuple[str, ...] = ()  # one per row, or none at all


@dataclass(frozen=True, eq=False)
class Branches:
    from_bus: Ints
    to_bus: Ints
    on: Bools
    resistance_pu: Floats
    reactance_pu: Floats
    charging_pu: Floats
    rating_mva: Floats
    tap: Floats  # on the from side
    shift_deg: Floats
    min_angle_deg: Floats
    max_angle_deg: Floats
    name: tuple[str, ...] = ()  # one per row, or none at all


@dataclass(frozen=True)
class DcLine:
    """A controllable link. It takes P at `from_bus`, and gives P - loss_mw - loss_share * P at `to_bus`."""

    from_bus: int
    to_bus: int
    min_mw: float
    max_mw: float
    on: bool = True
    loss_mw: float = 0.0
    loss_share: float = 0.0
    cost_per_mwh: float = 0.0  # on P, with its sign


@dataclass(frozen=True, eq=False)
class Grid:
    name: str
    base_mva: float
    buses: Buses
    units: Units
    branches: Branches
    dc_lines: tuple[DcLine, ...] = ()
    notes: tuple[str, ...] = field(default=())  # what the source holds and the model leaves out

    def positions(self, numbers: Ints) -> Ints:
        """Rows of the bus table for these bus numbers; -1 for a number that is not there."""
        order = np.argsort(self.buses.number, kind="stable")
        found = order[np.searchsorted(self.buses.number, numbers, sorter=order).clip(max=len(order) - 1)]
        return np.where(self.buses.number[found] == numbers, found, -1)

    def live_units(self) -> Ints:
        """Rows of the units that are on, at a bus that is on."""
        return np.flatnonzero(self.units.on & self.buses.on[self.positions(self.units.bus)])

    def live_branches(self) -> Ints:
        """Rows of the branches that are on, between buses that are on."""
        ends = self.positions(np.stack([self.branches.from_bus, self.branches.to_bus]))
        return np.flatnonzero(self.branches.on & self.buses.on[ends].all(axis=0))

    def islands(self) -> Ints:
        """For each bus row, a label that it shares with all it reaches over live branches."""
        live, count = self.live_branches(), len(self.buses.number)
        ends = self.positions(np.stack([self.branches.from_bus[live], self.branches.to_bus[live]]))
        graph = sparse.coo_array((np.ones(len(live)), (ends[0], ends[1])), shape=(count, count))
        return connected_components(graph, directed=False)[1].astype(np.int64)


Table = TypeVar("Table", Buses, Units, Branches)


def take(table: Table, rows: Ints) -> Table:
    """A copy of these rows of a table."""
    columns: dict[str, Any] = {
        key: tuple(column[row] for row in rows.tolist() if column)
        if isinstance(column, tuple)
        else column[rows]
        for key, column in vars(table).items()
    }
    return type(table)(**columns)
