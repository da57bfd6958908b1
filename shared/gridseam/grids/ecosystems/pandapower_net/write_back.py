"""A dispatch, written onto the pandapower net that it was made from."""

import math
from typing import Any

import numpy as np

from gridseam.arrays import Floats
from gridseam.grids.ecosystems.pandapower_net.branches import ENDS, WINDINGS
from gridseam.grids.ecosystems.pandapower_net.grid import from_pandapower
from gridseam.grids.ecosystems.pandapower_net.tables import rows
from gridseam.grids.ecosystems.pandapower_net.units import SIGNS, is_flexible
from gridseam.grids.ecosystems.results import Results, Schedule
from gridseam.grids.grid import Grid

# The sign of a dcline's p_mw fixes its direction, and 0 would turn it round.
_IDLE_FORWARD_MW = 1e-12


def to_pandapower(net: Any, dispatch: Schedule, period: int = 0) -> None:
    """Replace the net's `res_` tables with one period, and make it the controllable elements' setpoints.

    A power flow on the net then runs the dispatch. Results that the linear model lacks are NaN.
    """
    grid = from_pandapower(net)
    results = Results.of(grid, dispatch, period)
    from pandapower.results import init_results, reset_results

    reset_results(net)
    init_results(net)
    count = len(net.bus)
    net.res_bus["vm_pu"], net.res_bus["lam_p"] = results.voltages_pu[:count], results.prices[:count]
    if len(dispatch.generation_mw) == 1:
        net["res_cost"] = dispatch.cost
    _write_units(net, grid, results)
    _write_branches(net, grid, results)
    forward = net.dcline.p_mw.to_numpy() > 0
    sent, delivered = results.sent_mw, results.delivered_mw
    net.res_dcline["p_from_mw"] = np.where(forward, sent, -delivered)
    net.res_dcline["p_to_mw"] = np.where(forward, -delivered, sent)
    net.res_dcline["pl_mw"] = sent - delivered
    running = net.dcline.in_service.to_numpy(dtype=bool) & ~np.isnan(sent)
    net.dcline.loc[running, "p_mw"] = np.where(forward, np.maximum(sent, _IDLE_FORWARD_MW), -sent)[running]


def _write_units(net: Any, grid: Grid, results: Results) -> None:
    live = {grid.units.name[row] for row in grid.live_units()}
    for table, sign in SIGNS.items():
        names = [f"{table} {index}" for index in net[table].index]
        mw, mvar = (
            sign * _pick(grid.units.name, values, names) + 0.0
            for values in (results.output_mw, results.output_mvar)
        )
        net[f"res_{table}"]["p_mw"], net[f"res_{table}"]["q_mvar"] = mw, mvar
        chosen = np.array([name in live and is_flexible(table, row) for name, row in rows(net, table)], bool)
        if table == "ext_grid" or not chosen.any():
            continue
        if table != "gen":
            unchanged = (net[table].q_mvar * net[table].scaling).to_numpy()
            net[table].loc[chosen, "q_mvar"] = np.where(np.isnan(mvar), unchanged, mvar)[chosen]
        elif not math.isnan(results.voltages_pu.max(initial=0, where=grid.buses.on)):
            voltages = results.voltages_pu[grid.positions(net.gen.bus.to_numpy(dtype=np.int64))]
            net.gen.loc[chosen, "vm_pu"] = voltages[chosen]
        net[table].loc[chosen, "p_mw"] = mw[chosen]
        net[table].loc[chosen, "scaling"] = 1.0


def _write_branches(net: Any, grid: Grid, results: Results) -> None:
    def flows(table: str, suffix: str = "") -> Floats:
        return _pick(grid.branches.name, results.flows_mw, [f"{table} {i}{suffix}" for i in net[table].index])

    for table, (start, end) in ENDS.items():
        net[f"res_{table}"][f"p_{start}_mw"] = flows(table)
        net[f"res_{table}"][f"p_{end}_mw"] = 0.0 - flows(table)
    for side in WINDINGS:
        net.res_trafo3w[f"p_{side}_mw"] = flows("trafo3w", f" {side}") * (1 if side == "hv" else -1)


def _pick(names: tuple[str, ...], values: Floats, wanted: list[str]) -> Floats:
    by_name = dict(zip(names, values.tolist(), strict=True))
    return np.array([by_name.get(name, math.nan) for name in wanted])
