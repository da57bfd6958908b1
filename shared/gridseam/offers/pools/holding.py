"""Where too few devices are present to hide among. There they keep to a plan, and count as load."""

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.graph import adjacency
from gridseam.grids.grid import Grid
from gridseam.grids.series import by_period
from gridseam.models.fleet.fleet import DeviceFleet
from gridseam.models.networks.radial import Tree

# Below this share of its rating, a flow is inside the polygon that stands for the rating.
_SAFE = 0.95


def held_by_bus(fleet: DeviceFleet, least: int) -> Bools:
    """[device, period], for an offer that shows the sum at each bus."""
    return np.asarray((fleet.present() < least)[np.searchsorted(fleet.buses, fleet.bus)])


def held_in_all(fleet: DeviceFleet, least: int) -> Bools:
    """For one that shows only the sum of all."""
    return np.broadcast_to(fleet.present().sum(axis=0) < least, fleet.low.shape)


def held_behind_limits(fleet: DeviceFleet, least: int, bare: Grid, tree: Tree) -> Bools:
    """For one that also shows the sum behind each branch whose rating may bind.

    A voltage depends on all devices that share the branch out of the substation, so that one always counts.
    """
    count = len(bare.buses.on)
    order, parent = breadth_first_order(adjacency(count, tree.ends), tree.root, directed=False)
    fed = np.where(parent[tree.ends[1]] == tree.ends[0], tree.ends[1], tree.ends[0])
    ratings = np.full((count, fleet.periods), np.inf)
    ratings[fed] = np.transpose([tree.ratings_mva(bare.at(t)) for t in range(fleet.periods)])

    draws, present = _draws(fleet, bare), np.zeros(ratings.shape)
    present[fleet.buses], held = fleet.present(), np.zeros(ratings.shape, dtype=bool)
    for bus in order[::-1].tolist():
        flow_mva = np.hypot(*np.abs(draws[bus]).max(axis=1))
        shown = (flow_mva > _SAFE * ratings[bus]) | (tree.root in (bus, parent[bus]))
        held[bus] = shown & (present[bus] < least)
        if bus != tree.root:
            draws[parent[bus]] += draws[bus]
            present[parent[bus]] += present[bus] * ~held[bus]
    for bus in order[1:].tolist():
        held[bus] |= held[parent[bus]]
    return np.asarray(held[fleet.bus])


def _draws(fleet: DeviceFleet, bare: Grid) -> Floats:
    """[bus, MW or Mvar, least or most, period]. Load may be shed."""
    loads = np.array([by_period(bare, "buses", key).T for key in ("load_mw", "load_mvar")])
    draws = np.stack([loads.clip(max=0), loads.clip(min=0)], axis=1).transpose(2, 0, 1, 3).copy()
    charging = np.abs(bare.branches.charging_pu).sum() * bare.base_mva / len(draws)
    shunts = 1.25 * np.abs([bare.buses.shunt_mw, np.abs(bare.buses.shunt_mvar) + charging]).T
    draws += shunts[:, :, None, None] * np.array([[-1.0], [1.0]])

    def add(table: str, rows: Ints, kind: int, *keys: tuple[str, float]) -> None:
        at = bare.positions(getattr(bare, table).bus[rows])
        for end, (key, sign) in enumerate(keys):
            reach = sign * by_period(bare, table, key)[:, rows].T
            np.add.at(draws[:, kind, end], at, reach.clip(min=0) if end else reach.clip(max=0))

    add("units", bare.live_units(), 0, ("max_mw", -1), ("min_mw", -1))
    add("units", bare.live_units(), 1, ("max_mvar", -1), ("min_mvar", -1))
    add("stores", bare.live_stores(), 0, ("max_discharge_mw", -1), ("max_charge_mw", 1))
    draws[fleet.buses, 0] += np.stack([fleet.by_bus(fleet.low), fleet.by_bus(fleet.high)], axis=1)
    return np.asarray(draws)
