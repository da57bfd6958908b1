"""A PyPSA network as a grid, with the meaning that `Network.optimize` gives it."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.grids.ecosystems.draft import Bus, Draft
from gridseam.grids.ecosystems.libraries import guarded
from gridseam.grids.ecosystems.numbering import numbers_of
from gridseam.grids.ecosystems.pypsa_network.branches import BASE_MVA, add_branches
from gridseam.grids.ecosystems.pypsa_network.budgets import add_budgets
from gridseam.grids.ecosystems.pypsa_network.commitment import check_commitment, with_committables
from gridseam.grids.ecosystems.pypsa_network.generators import add_generators
from gridseam.grids.ecosystems.pypsa_network.links import add_links
from gridseam.grids.ecosystems.pypsa_network.snapshots import bus_loads
from gridseam.grids.ecosystems.pypsa_network.stores import add_stores
from gridseam.grids.ecosystems.pypsa_network.tables import (
    KINDS,
    REMEDY,
    Elements,
    checked_name,
    finite,
    installed_release,
    investment_period,
    position_of,
    time_steps,
)
from gridseam.grids.grid import Grid, Series
from gridseam.grids.series import with_series

PIECEWISE = "piecewise curves are not read: use marginal_cost and a side table of unit costs"


def from_pypsa(network: Any, snapshot: Any = None) -> Grid:
    """The grid with a period for each snapshot, or with just the one named. The network is left unchanged."""
    return grid_of(network, snapshot, installed_release())


def grid_of(network: Any, snapshot: Any, meant_by: tuple[int, ...]) -> Grid:
    """The same, for a network that was made with this release."""
    name = checked_name(network)
    positions = list(range(len(network.snapshots))) if snapshot is None else [position_of(network, snapshot)]
    with guarded("pypsa", name, REMEDY):
        draft = Draft(name, BASE_MVA)
        tables = {table: Elements(network, table, positions, meant_by) for table in KINDS}
        buses = _add_buses(draft, tables["buses"])
        series, output_hours = _periods(draft, network, positions)
        _check_elements(draft, network, tables, buses)
        for key in ("p_set", "q_set"):
            finite(draft, tables["loads"], key)
        _add_shunts(draft, tables["shunt_impedances"], buses)
        hours = np.ones(1) if series.store_hours is None else series.store_hours
        columns = {
            "buses": {
                "load_mw": bus_loads(network, "p_set", positions),
                "load_mvar": bus_loads(network, "q_set", positions),
            },
            "branches": add_branches(draft, network, tables, buses),
            "dc_lines": add_links(draft, tables["links"], buses),
            "units": add_generators(draft, tables, buses),
            "stores": add_stores(draft, tables, buses, hours),
        }
        add_budgets(draft, network, tables, output_hours)
        grid = draft.finish()
    if len(positions) > 1 or series.cost_hours is not None:
        grid = replace(grid, series=series)
    return with_committables(with_series(grid, **columns), tables["generators"], positions)


def _periods(draft: Draft, network: Any, positions: list[int]) -> tuple[Series, Floats | None]:
    """Also the hours for which an output counts. PyPSA's default of 1 says nothing of a snapshot's length."""
    weightings = np.array(network.snapshot_weightings[["objective", "stores", "generators"]], dtype=float)
    if investment_period(network) is not None:
        weightings[:, 0] *= float(network.investment_period_weightings.objective.iloc[0])
    labels, hours = tuple(map(str, time_steps(network)[positions])), weightings[positions]
    draft.refuse_each(
        "a weighting is blank or below 0: give its length in hours, or drop the snapshot",
        (f"snapshot {labels[i]}" for i in np.flatnonzero(~((hours >= 0) & np.isfinite(hours)).all(axis=1))),
    )
    if (weightings[:, :2] == 1).all():
        return Series(len(positions), labels=labels), None if (weightings == 1).all() else hours[:, 2]
    return Series(len(positions), {}, hours[:, 0], hours[:, 1], labels), hours[:, 2]


def _add_buses(draft: Draft, table: Elements) -> dict[str, Bus]:
    buses = {}
    rows = zip(table.names, numbers_of(table.names), table.static.to_dict("records"), strict=True)
    for name, number, row in rows:
        bus = buses[name] = draft.add_bus(Bus(name, number, row["v_nom"]))
        bus.min_voltage_pu, bus.max_voltage_pu = row["v_mag_pu_min"], row["v_mag_pu_max"]
    draft.refuse_each(
        "v_nom is not above 0: give the nominal voltage", table.where(~(table.single("v_nom") > 0))
    )
    return buses


def _add_shunts(draft: Draft, table: Elements, buses: dict[str, Bus]) -> None:
    for row in table.static[table.active].to_dict("records"):
        buses[row["bus"]].shunt_mvar += row["b"] * buses[row["bus"]].base_kv ** 2
    draft.note_each("its conductance is left out, as in PyPSA's optimiser", table.where(table.flag("g")))


def _check_elements(draft: Draft, network: Any, tables: dict[str, Elements], buses: dict[str, Bus]) -> None:
    for name, table in tables.items():
        for end in {"bus", "bus0", "bus1"}.intersection(table.static):
            lost = np.flatnonzero(~table.static[end].isin(buses))
            draft.refuse_each(
                "its bus does not exist: correct the name or add the bus", (table.labels[i] for i in lost)
            )
        draft.refuse_each(
            "capacity expansion is not modelled: solve the network and call "
            "optimize.fix_optimal_capacities(), or set it as not extendable",
            table.where([table.flag(f"{size}_nom_extendable") for size in "pse"]),
        )
        curves = getattr(network.components[name], "piecewise", {})
        draft.refuse_each(PIECEWISE, (f"{name}-{key}" for key, curve in curves.items() if not curve.empty))
    for name in ("generators", "links"):
        check_commitment(draft, tables[name])
    for component in network.components.values():
        if component.list_name == "processes":
            names = component.static.index[component.static.active]
            draft.refuse_each("processes are not modelled: replace them with links", names)
    draft.check()
