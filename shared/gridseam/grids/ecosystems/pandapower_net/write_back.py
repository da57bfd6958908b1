"""A dispatch, written onto the pandapower net that it was made from."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gridseam.core.arrays import Floats
from gridseam.core.errors import Fault, InputError
from gridseam.grids.ecosystems.pandapower_net.branches import ENDS, WINDINGS
from gridseam.grids.ecosystems.pandapower_net.controllers import ControllerSeries
from gridseam.grids.ecosystems.pandapower_net.grid import from_pandapower
from gridseam.grids.ecosystems.pandapower_net.profiles import followers, shape_columns
from gridseam.grids.ecosystems.pandapower_net.tables import nominal, rows
from gridseam.grids.ecosystems.pandapower_net.units import SIGNS, is_flexible
from gridseam.grids.ecosystems.results import Dispatches, DispatchTables, Results, schedule_for
from gridseam.grids.grid import Grid, Profiles
from gridseam.grids.profiles import over_time, shapes_over, step_minutes
from gridseam.grids.series import by_period

# The sign of a dcline's p_mw fixes its direction, and 0 would turn it round.
_IDLE_FORWARD_MW = 1e-12

Columns = dict[tuple[str, str], Floats]  # by table and column of the results: [period, element]


def to_pandapower(
    net: Any,
    dispatch: DispatchTables | Dispatches,
    period: int = 0,
    *,
    start: object = None,
    period_minutes: float | None = None,
    participant: str | None = None,
) -> None:
    """Replace the net's `res_` tables with one period, and make it the controllable elements' setpoints.

    A power flow on the net then runs the dispatch. Results that the model lacks are NaN. Every period goes
    into data frames such as `net.dispatch["res_gen.p_mw"]`. For a net with profiles, give the round's
    `start`, and its `period_minutes` unless a period is one step. `dispatch` may be a study's result. If
    several of its participants have such a net, name the `participant`.
    """
    import pandas as pd
    from pandapower.results import init_results, reset_results

    dispatch = schedule_for(read := from_pandapower(net, start), dispatch, participant)
    periods = len(dispatch.generation_mw)
    if not 0 <= period < periods:
        raise InputError(
            Fault(f"the dispatch has {periods} periods, counted from 0", f"there is no period {period}")
        )
    minutes = period_minutes or step_minutes(read) or 60.0
    grid = over_time(read, periods, minutes)
    results = Results.of([grid.at(each) for each in range(periods)], dispatch)
    columns = _of_buses(net, results) | _of_units(net, grid, results) | _of_branches(net, grid, results)
    if read.profiles and not grid.profiles:
        _check_balance(grid, results)
        if (schedules := ControllerSeries.of(net)).controllers:
            _follow_controllers(net, schedules, read.profiles, (periods, minutes), period)
        else:
            _follow_profiles(net, shapes_over(read.profiles, periods, minutes)[0][period])

    reset_results(net)
    init_results(net)
    for (table, key), values in columns.items():
        net[f"res_{table}"][key] = values[period]
    net["dispatch"] = {
        f"res_{table}.{key}": pd.DataFrame(values, columns=net[table].index)
        for (table, key), values in columns.items()
        if not np.isnan(values).all()
    }
    if periods == 1:
        net["res_cost"] = dispatch.cost
    _set_units(net, grid, results.voltages_pu[period])
    sent, forward = results.sent_mw[period], net.dcline.p_mw.to_numpy() > 0
    running = net.dcline.in_service.to_numpy(dtype=bool) & ~np.isnan(sent)
    net.dcline.loc[running, "p_mw"] = np.where(forward, np.maximum(sent, _IDLE_FORWARD_MW), -sent)[running]
    for branch, position in dispatch.tap_positions[period].items() if dispatch.tap_positions else ():
        table, index = grid.branches.name[branch - 1].split()[:2]
        if table == "trafo":
            net.trafo["tap_changer_type"] = net.trafo.tap_changer_type.astype(object)
            net.trafo.loc[int(index), ["tap_pos", "tap_changer_type"]] = position, "Ratio"


def _of_buses(net: Any, results: Results) -> Columns:
    count = len(net.bus)
    return {("bus", "vm_pu"): results.voltages_pu[:, :count], ("bus", "lam_p"): results.prices[:, :count]}


def _of_units(net: Any, grid: Grid, results: Results) -> Columns:
    columns = {}
    for table, sign in SIGNS.items():
        for key, values in (("p_mw", results.output_mw), ("q_mvar", results.output_mvar)):
            columns[table, key] = sign * _pick(net, table, grid.units.name, values) + 0.0
    if grid.stores.on.any():
        columns["storage", "p_mw"] -= np.nan_to_num(
            _pick(net, "storage", grid.stores.name, results.storage_mw)
        )
        columns["storage", "e_mwh"] = _pick(net, "storage", grid.stores.name, results.stored_mwh)
    return columns


def _of_branches(net: Any, grid: Grid, results: Results) -> Columns:
    """With losses, a dispatch gives a flow at its first end only."""
    columns, names, flows = {}, grid.branches.name, results.flows_mw
    for table, (first, second) in ENDS.items():
        columns[table, f"p_{first}_mw"] = _pick(net, table, names, flows)
        columns[table, f"p_{second}_mw"] = _pick(net, table, names, results.returning_mw)
    for side in WINDINGS:
        at_bus = flows if side == "hv" else results.returning_mw
        columns["trafo3w", f"p_{side}_mw"] = _pick(net, "trafo3w", names, at_bus, f" {side}")
    forward, sent, delivered = net.dcline.p_mw.to_numpy() > 0, results.sent_mw, results.delivered_mw
    columns["dcline", "p_from_mw"] = np.where(forward, sent, -delivered)
    columns["dcline", "p_to_mw"] = np.where(forward, -delivered, sent)
    columns["dcline", "pl_mw"] = sent - delivered
    return columns


def _check_balance(grid: Grid, results: Results) -> None:
    """Another day's profiles would give a power flow that has nothing to do with the dispatch."""
    low, high = (by_period(grid, "units", key) for key in ("min_mw", "max_mw"))
    beyond = np.maximum(low - results.output_mw, results.output_mw - high)
    if (beyond[:, np.setdiff1d(grid.live_units(), np.flatnonzero(grid.units.infeed))] > 1e-5).any():
        cause = "the dispatch does not follow the net's profiles from this start"
        raise InputError(Fault(cause, "pass the round's start and period_minutes", source=grid.name))


def _follow_controllers(
    net: Any, schedules: ControllerSeries, profiles: Profiles, round_: tuple[int, float], period: int
) -> None:
    for (table, index), varying in schedules.values.items():
        own = replace(profiles, shapes=np.column_stack(list(varying.values())))
        for column, value in zip(varying, shapes_over(own, *round_)[0][period], strict=True):
            net[table].loc[index, column] = bool(value) if column == "in_service" else value


def _follow_profiles(net: Any, shapes: Floats) -> None:
    found = list(followers(net))
    place = shape_columns(found)
    for table, column in dict.fromkeys((each.table, each.column) for each in found):
        own = [each for each in found if (each.table, each.column) == (table, column)]
        _keep_nominal(net, table, column)
        values = [nominal(each.row, column) * shapes[place[each.shape]] for each in own]
        net[table].loc[[each.row["index"] for each in own], column] = values


def _keep_nominal(net: Any, table: str, column: str) -> None:
    if "profile" in net[table] and f"nominal_{column}" not in net[table]:
        net[table][f"nominal_{column}"] = net[table][column]


def _set_units(net: Any, grid: Grid, voltages_pu: Floats) -> None:
    live = {grid.units.name[row] for row in grid.live_units()}
    for table in SIGNS:
        chosen = np.array([name in live and is_flexible(table, row) for name, row in rows(net, table)], bool)
        if table == "ext_grid" or not chosen.any():
            continue
        found = net[f"res_{table}"]
        _keep_nominal(net, table, "p_mw")
        if table != "gen":
            unchanged = net[table].q_mvar * net[table].scaling
            net[table].loc[chosen, "q_mvar"] = found.q_mvar.fillna(unchanged)[chosen]
        elif not math.isnan(voltages_pu.max(initial=0, where=grid.buses.on)):
            net.gen.loc[chosen, "vm_pu"] = voltages_pu[grid.positions(net.gen.bus.to_numpy(np.int64))][chosen]
        net[table].loc[chosen, "p_mw"] = found.p_mw[chosen]
        net[table].loc[chosen, "scaling"] = 1.0


def _pick(net: Any, table: str, names: tuple[str, ...], values: Floats, suffix: str = "") -> Floats:
    """[period, element of this table]; NaN for an element that is not among the names."""
    place = {name: column for column, name in enumerate(names)}
    padded = np.column_stack([values, np.full(len(values), np.nan)])
    return padded[:, [place.get(f"{table} {index}{suffix}", -1) for index in net[table].index]]
