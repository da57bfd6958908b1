"""Test feeders as pandapower nets, and pandapower as the judge of what gridseam makes of them."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks

import gridseam as gs

CASES = ("case33bw", "case69", "case141", "cigre")
STRESSES = ("feed-in", "load")
BUS = 1  # of the parent


def boundary(periods=1, limit_mw=None, minutes=60):
    tie = gs.Feeder(name="f", parent=gs.Terminal(area="a", bus=BUS), limit_mw=limit_mw).connection()
    return gs.Boundary(participant="f", ties=[tie], periods=periods, period_minutes=minutes)


def setpoint(*exports_mw):
    return gs.Setpoint(exports_mw={BUS: [float(each) for each in exports_mw]})


def ac_model(net, **settings):
    return gs.FeederModel(gs.from_pandapower(net), power_flow="ac", **settings)


@cache
def _bare(case, meshed):
    if case == "cigre":
        net = pandapower.networks.create_cigre_network_mv()
        net.switch["closed"] |= meshed
    else:
        grid = gs.read_case(f"matpower:{case}")
        net, buses, branches = pp.create_empty_network(), grid.buses, grid.branches
        kv = buses.base_kv[0]
        pp.create_buses(net, len(buses.on), kv)
        pp.create_ext_grid(net, 0)
        pp.create_loads(net, net.bus.index, buses.load_mw, buses.load_mvar)
        ohms, ends = (
            kv**2 / grid.base_mva,
            (grid.positions(branches.from_bus), grid.positions(branches.to_bus)),
        )
        r, x = branches.resistance_pu * ohms, branches.reactance_pu * ohms
        amperes = 1.1 * np.hypot(buses.load_mw.sum(), buses.load_mvar.sum()) / kv / np.sqrt(3)
        pp.create_lines_from_parameters(net, *ends, 1.0, r, x, 0.0, amperes, in_service=branches.on | meshed)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    pp.runpp(net, numba=False)
    return net


def stressed(case, stress, seed=0, *, meshed=False):
    """With six DERs among its weakest buses: cheap ones at low load, or dear ones at high load."""
    net, draw = copy.deepcopy(_bare(case, meshed)), np.random.default_rng(seed)
    weakest = net.res_bus.vm_pu.nsmallest(max(6, len(net.bus) // 3)).index
    total = 8.0 if case == "cigre" else net.load.p_mw.sum()
    net.load[["p_mw", "q_mvar"]] *= 0.25 if stress == "feed-in" else 1.0
    shares, prices = ((0.2, 0.5), (2, 18)) if stress == "feed-in" else ((0.1, 0.2), (20, 60))
    for bus in draw.choice(weakest, 6, replace=False):
        mw = total * draw.uniform(*shares)
        limits = {"min_p_mw": 0.0, "max_p_mw": mw, "min_q_mvar": -0.3 * mw, "max_q_mvar": 0.3 * mw}
        der = pp.create_sgen(net, bus, 0.3 * mw, controllable=True, **limits)
        pp.create_poly_cost(net, der, "sgen", draw.uniform(*prices))
    return net


def assert_delivers(net, plan, export_mw, period=0):
    """Within 1 kW of the setpoint, 1e-4 p.u. of the voltage limits, and 0.1% of the current limits."""
    net, first = copy.deepcopy(net), len(net.ext_grid)
    net.sgen["p_mw"] = plan.generation_mw[period][first : first + len(net.sgen)]
    net.sgen["q_mvar"] = plan.generation_mvar[period][first : first + len(net.sgen)]
    for branch, position in (plan.tap_positions[period] if plan.tap_positions else {}).items():
        net.trafo.at[net.trafo.index[branch - 1 - len(net.line)], "tap_pos"] = position
    pp.runpp(net, numba=False, tolerance_mva=1e-7, max_iteration=30)
    assert abs(net.res_ext_grid.p_mw.sum() + export_mw) < 1e-3
    assert not (net.res_bus.vm_pu > net.bus.max_vm_pu + 1e-4).any()
    assert not (net.res_bus.vm_pu < net.bus.min_vm_pu - 1e-4).any()
    for table in ("line", "trafo"):
        assert not (net[f"res_{table}"].loading_percent > 1.001 * net[table].max_loading_percent).any()
    return net


def runopp(net, per_mw, per_mvar=0.0):
    """pandapower's own optimum, where the substation pays these prices for what it supplies."""
    net = copy.deepcopy(net)
    for row in net.ext_grid.index:
        pp.create_poly_cost(net, row, "ext_grid", per_mw, cq1_eur_per_mvar=per_mvar)
    tight = {f"PDIPM_{key}": 1e-8 for key in ("COSTTOL", "COMPTOL")}
    for init in ("pf", "flat"):
        try:
            pp.runopp(net, init=init, numba=False, calculate_voltage_angles=init == "pf", **tight)
        except pp.OPFNotConverged:
            continue
        return net
    return None
