"""The units and stores that belong to customers, as a fleet."""

from dataclasses import replace

import numpy as np

from gridseam.core.arrays import Bools, Floats, Ints
from gridseam.core.consent import Bands
from gridseam.core.errors import Fault, raise_faults
from gridseam.grids.grid import Grid, take
from gridseam.grids.series import RAMPS, by_period, with_series
from gridseam.models.fleet.fleet import DeviceFleet
from gridseam.models.horizon import Horizon
from gridseam.models.labels import describe

_FAULTS_SHOWN = 5


def customers_rows(horizon: Horizon) -> tuple[Ints, Ints]:
    """Of the units, and of the stores."""
    grid, stores = horizon.grid, horizon.grid.live_stores()
    return horizon.units[grid.units.customer[horizon.units]], stores[grid.stores.customer[stores]]


def without_customers(horizon: Horizon) -> Grid:
    """Reactive power that a customer's unit cannot help giving counts as load. It gives no other."""
    grid, (units, stores) = horizon.grid, customers_rows(horizon)
    least, most = (by_period(grid, "units", key)[:, units] for key in ("min_mvar", "max_mvar"))
    load_mvar = np.array(by_period(grid, "buses", "load_mvar"))
    np.subtract.at(load_mvar.T, grid.positions(grid.units.bus[units]), np.clip(0.0, least, most).T)
    left = {
        name: replace(table, on=table.on & ~np.isin(np.arange(len(table.on)), rows))
        for name, table, rows in (("units", grid.units, units), ("stores", grid.stores, stores))
    }
    return with_series(replace(grid, **left), buses={"load_mvar": load_mvar})  # type: ignore[arg-type]


def customers_fleet(
    horizon: Horizon, state_mwh: Floats | None, bands: Bands | None
) -> tuple[DeviceFleet, float]:
    """Also their constant cost, summed over the periods. Under blur, costs are those of their bands."""
    units, stores = customers_rows(horizon)
    raise_faults(_misfits(horizon, units, stores)[:_FAULTS_SHOWN], horizon.grid.name)
    shown = bands.shown if bands else np.asarray
    grid, weights = horizon.grid, horizon.weights
    mine = np.isin(horizon.segments[0].unit, units)
    unit = horizon.segments[0].unit[mine]
    lower, upper, price, fixed = (
        np.array([getattr(each, key)[mine] for each in horizon.segments]).T
        for key in ("lower_mw", "upper_mw", "price", "fixed_cost")
    )
    price = shown(price) * weights
    generators = DeviceFleet.of(
        grid.positions(grid.units.bus[unit]),
        horizon.store_hours,
        owner=np.searchsorted(units, unit),
        low=-upper,
        high=-lower,
        charge_cost=-price,
        feed_cost=price,
        wish=np.where(lower < 0, -lower, -upper),
    )
    costs = (by_period(grid, "stores", f"{way}_cost_per_mwh")[:, stores].T for way in ("charge", "discharge"))
    charge_cost, feed_cost = (shown(horizon.cost_scale * each) * weights for each in costs)
    batteries = replace(_stores(horizon, stores, state_mwh), charge_cost=charge_cost, feed_cost=feed_cost)
    return DeviceFleet.joined([generators, batteries]), float((shown(fixed) * weights).sum())


def _stores(horizon: Horizon, rows: Ints, state_mwh: Floats | None) -> DeviceFleet:
    """One that must end where it began, and may choose where that is, begins half full."""
    grid, hours = horizon.grid, horizon.store_hours
    table = take(grid.stores, rows)

    def column(key: str) -> Floats:
        return np.array(by_period(grid, "stores", key)[:, rows].T)

    least, most, kept = column("min_mwh"), column("max_mwh"), (1 - column("standing_loss")) ** hours
    cyclic = table.cyclic & (state_mwh is None)
    begins = table.initial_mwh if state_mwh is None else state_mwh[rows]
    begins = np.where(cyclic, (least[:, -1] + most[:, -1]) / 2, begins)
    back = np.clip(begins, least[:, -1], most[:, -1])
    least[:, -1] = np.where(table.refills | table.cyclic, back, least[:, -1])
    most[:, -1] = np.where(cyclic, back, most[:, -1])
    kept[:, 0] = np.where(cyclic | (state_mwh is not None), kept[:, 0], 1.0)
    low, high = (
        column(f"{a}_charge_mw") - column(f"{b}_discharge_mw") for a, b in (("min", "max"), ("max", "min"))
    )
    held = -column("held_mw")
    return DeviceFleet.of(
        grid.positions(table.bus),
        hours,
        initial=begins,
        kept=kept,
        charging=table.charge_efficiency,
        feeding=table.discharge_efficiency,
        low=np.where(np.isnan(held), low, held),
        high=np.where(np.isnan(held), high, held),
        drain=-column("shift_mwh"),
        least=least,
        most=most,
    )


def _misfits(horizon: Horizon, units: Ints, stores: Ints) -> list[Fault]:
    grid = horizon.grid

    def ever(table: str, key: str, usual: float) -> Bools:
        values = by_period(grid, table, key)
        return np.asarray((values != usual).any(axis=0))

    widths = by_period(grid, "units", "max_mw") - by_period(grid, "units", "min_mw")
    budgeted = [np.concatenate([[], *(getattr(b, key) for b in grid.budgets)]) for key in ("units", "stores")]
    ramps = np.any([ever("units", key, np.inf) for key in RAMPS], 0)
    extras = ("inflow_mw", "holding_cost_per_mwh", "charge_cost_per_mw2h", "discharge_cost_per_mw2h")
    odd = np.any([ever("stores", key, 0.0) for key in extras], axis=0)
    for key in ("charge_efficiency", "discharge_efficiency"):
        odd |= np.ptp(by_period(grid, "stores", key), axis=0) > 0
    checks = [
        ("units", units[(ramps | grid.units.committable)[units]], "has a ramp limit, or starts and stops"),
        ("units", units[~np.isfinite(widths).all(axis=0)[units]], "has no limit"),
        ("units", np.intersect1d(units, budgeted[0]), "is in a budget"),
        ("stores", np.intersect1d(stores, budgeted[1]), "is in a budget"),
        (
            "stores",
            stores[odd[stores]],
            "has an inflow, a cost of holding, a curved cost or an efficiency that varies",
        ),
    ]
    return [
        Fault(
            f"{describe(grid, table, int(row))} {cause}, so it cannot be pooled",
            "leave it out of `customers`",
        )
        for table, rows, cause in checks
        for row in rows
    ]
