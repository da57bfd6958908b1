"""A day with commitment in PyPSA, at a given gap. Only its time compares: it has one price for each unit."""

import logging
import time
import warnings

import numpy as np

from gridseam import AreaModel, Boundary
from gridseam.grids.series import by_period


def seconds_in_pypsa(model: AreaModel, periods: int, gap: float, shortage_cost: float) -> float:
    """Of CPU, to build and solve. Each unit's cost is the line between the ends of its curve."""
    import pandas as pd
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    grid, network = model.horizon(Boundary(participant="all", periods=periods)).grid, pypsa.Network()
    network.set_snapshots(range(periods))
    buses, live, lines = grid.buses.number.astype(str), grid.live_branches(), grid.branches
    network.add("Bus", buses)
    loads = pd.DataFrame(by_period(grid, "buses", "load_mw"), network.snapshots, buses)
    network.add("Load", buses, bus=buses, p_set=loads)
    network.add("Generator", buses, suffix=" shed", bus=buses, p_nom=1e4, marginal_cost=shortage_cost)
    network.add(
        "Line",
        live.astype(str),
        bus0=lines.from_bus[live].astype(str),
        bus1=lines.to_bus[live].astype(str),
        x=(lines.reactance_pu * lines.tap)[live],
        s_nom=lines.rating_mva[live].clip(max=1e5),
    )
    for i, line in enumerate(grid.dc_lines):
        ends = {"bus0": str(line.from_bus), "bus1": str(line.to_bus)}
        network.add("Link", f"link {i}", **ends, p_nom=line.max_mw, p_min_pu=line.min_mw / line.max_mw)
    table, low, high = grid.units, *(by_period(grid, "units", key) for key in ("min_mw", "max_mw"))
    for row in grid.live_units().tolist():
        least, most, cost = low[0, row], high[:, row].max(), table.cost[row]
        if not most or cost is None:
            continue
        price = (cost.at(most) - cost.at(least)) / (most - least or 1.0)
        ramp = min(table.ramp_mw_per_hour[row] / most, 1.0)
        keys = {"p_min_pu": low[:, row] / most, "p_max_pu": high[:, row] / most, "marginal_cost": price}
        if table.committable[row]:
            keys |= {
                "committable": True,
                "stand_by_cost": cost.at(least) - price * least,
                "start_up_cost": table.start_cost[row],
                "shut_down_cost": table.stop_cost[row],
                "min_up_time": int(np.ceil(table.min_up_h[row])),
                "min_down_time": int(np.ceil(table.min_down_h[row])),
                "up_time_before": int(max(table.initial_h[row], 0)),
                "down_time_before": int(max(-table.initial_h[row], 0)),
                **dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), ramp),
                **dict.fromkeys(("ramp_limit_start_up", "ramp_limit_shut_down"), max(ramp, least / most)),
            }
        network.add("Generator", f"unit {row}", bus=str(table.bus[row]), p_nom=most, **keys)
    start = time.process_time()
    status, _ = network.optimize(threads=1, output_flag=False, progress=False, mip_rel_gap=gap)
    return time.process_time() - start if status == "ok" else np.inf
