"""What the cost of an OpenDSS store means. In the tables it is a unit and a store at one inner bus."""

from dataclasses import replace

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, raise_faults
from gridseam.grids.costs import Polynomial
from gridseam.grids.grid import Grid
from gridseam.grids.profiles import store_prices
from gridseam.grids.series import by_period, with_series


def with_valued_stores(grid: Grid, hours: float, initial_mwh: Floats) -> Grid:
    """Over a round, each store takes its unit's real power and price. With a price it may end at any level.

    A program can charge and discharge a store at once, which no store can. So over several periods
    charging earns the price only on what can be given back. In one, its power is held to its energy.
    """
    rows = [row for row, name in enumerate(grid.stores.name) if name.startswith("storage.")]
    if not rows:
        return grid
    units, table = [grid.units.name.index(grid.stores.name[row]) for row in rows], grid.stores
    low, high, costs = (np.array(by_period(grid, "units", key)) for key in ("min_mw", "max_mw", "cost"))
    priced = np.array([all(over_time) for over_time in costs[:, units].T])
    prices = np.array(
        [[store_prices(cost) if cost else (0.0, 0.0) for cost in now] for now in costs[:, units]]
    )
    raise_faults(
        [
            Fault(f"{table.name[rows[i]]} is a store", "give it one price, with cost_per_mwh")
            for i in np.flatnonzero(np.isnan(prices).any(axis=(0, 2)))
        ],
        grid.name,
    )
    inward, outward = table.charge_efficiency[rows], table.discharge_efficiency[rows]
    on, alone = grid.units.on[units], len(low) == 1
    room = (table.max_mwh - initial_mwh)[rows] / (hours * inward) if alone else np.inf
    changes = {
        "min_charge_mw": (-high[:, units]).clip(min=0) * on,
        "max_charge_mw": np.minimum(-low[:, units], room).clip(min=0) * on,
        "min_discharge_mw": low[:, units].clip(min=0) * on,
        "max_discharge_mw": high[:, units].clip(min=0) * on,
        "charge_cost_per_mwh": prices[..., 0] * (1.0 if alone else inward * outward),
        "discharge_cost_per_mwh": prices[..., 1],
    }
    columns = {key: np.array(by_period(grid, "stores", key)) for key in changes}
    for key, values in changes.items():
        columns[key][:, rows] = values
    refills = table.refills.copy()
    refills[rows] = ~priced
    low[:, units], high[:, units], costs[:, units] = 0.0, 0.0, Polynomial((0.0,))
    return with_series(
        replace(grid, stores=replace(table, refills=refills)),
        units={"min_mw": low, "max_mw": high, "cost": costs},
        stores=columns,
    )
