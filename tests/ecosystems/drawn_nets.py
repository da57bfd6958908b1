"""pandapower nets in which each column that `rundcopp` reads is drawn at random.

Left out are the readings in which gridseam departs from rundcopp with a note: see docs/ecosystems.md.
"""

import copy
import functools

import numpy as np
import pandapower as pp
from pandapower import topology


@functools.cache
def _frame():
    """One of every element. Creating them takes far longer than solving, so a draw only fills them in."""
    net = pp.create_empty_network()
    pp.create_buses(net, 8, [220.0] * 3 + [110.0] * 4 + [20.0])
    starts, ends = [0, 1, 2, 0, 3, 4, 5, 6], [1, 2, 0, 1, 4, 5, 3, 3]
    pp.create_lines_from_parameters(net, starts, ends, 1, 0.05, 0.3, 9, 1, max_loading_percent=100.0)
    for hv, lv in ((0, 3), (1, 4)):
        pp.create_transformer_from_parameters(net, hv, lv, 100, 220, 110, 0.3, 10, 0, 0)
    pp.create_transformer3w_from_parameters(
        net, 2, 5, 7, 220, 110, 20, *[100.0] * 3, *[10.0] * 3, *[0.3] * 3, 0, 0
    )
    pp.create_impedance(net, 1, 2, 0.01, 0.1, 100.0)
    pp.create_switches(net, [5, 0, 1, 7], [6, 3, 1, 0], ["b", "l", "t", "t3"])
    pp.create_ext_grid(net, 0)
    pp.create_gens(net, [1, 4], 0.0)
    pp.create_sgens(net, range(8), 0.0)
    pp.create_sgens(net, [2, 6], 0.0)
    pp.create_loads(net, range(8), 0.0)
    pp.create_storages(net, [2, 3], 0.0, 10.0)
    pp.create_motor(net, 4, 3.0, 0.9)
    pp.create_shunt(net, 5, 4.0, max_step=3)
    pp.create_ward(net, 1, 1.0, 1.0, 1.0, 1.0)
    pp.create_xward(net, 4, 1.0, 1.0, 1.0, 1.0, 1.0, 5.0, 1.0)
    pp.create_dcline(net, 2, 4, 5.0, 0.0, 0.0, 1.0, 1.0)
    for table in ("ext_grid", "gen", "sgen", "dcline"):
        pp.create_poly_costs(net, net[table].index, table, 1.0)
    pp.create_poly_cost(net, 0, "load", -1.0)
    pp.create_poly_cost(net, 0, "storage", -1.0)
    return net


def drawn_net(seed):
    """Also the columns that were drawn, by table."""
    rng, net, drawn = np.random.default_rng(seed), copy.deepcopy(_frame()), {}
    net.sn_mva = float(rng.choice([1, 37, 100]))

    def fill(table, **columns):
        """A pair is a range, a list a choice, and an array the values."""
        count = len(net[table])
        for key, given in columns.items():
            if isinstance(given, tuple):
                given = rng.uniform(*given, count)
            elif isinstance(given, list):
                given = [given[i] for i in rng.integers(len(given), size=count)]
            net[table][key] = given
        drawn.setdefault(table, set()).update(columns)

    mostly, rarely = [True] * 7 + [False], [False] * 3 + [True]
    rating = {"max_loading_percent": [60.0, 80.0, 100.0, np.nan], "in_service": mostly}
    parallel = {"df": (0.7, 1), "parallel": [1, 1, 2, 3]}
    taps = {"tap_neutral": [0.0, 1.0], "tap_pos": [-2.0, 0.0, 3.0], "tap_step_percent": (0.5, 2)}
    losses = {"pfe_kw": [0.0, 40.0], "i0_percent": [0.1, 0.5]}
    fill(
        "bus",
        in_service=np.r_[[True] * 6, rng.random(2) < 0.85],
        vn_kv=net.bus.vn_kv.to_numpy() * rng.uniform(0.95, 1.05),
    )
    fill("line", length_km=(10, 60), x_ohm_per_km=(0.2, 0.5), max_i_ka=(0.08, 0.4), **rating, **parallel)
    fill("trafo", sn_mva=(50, 160), vn_hv_kv=(215, 230), vn_lv_kv=(105, 115), vk_percent=(8, 14))
    fill("trafo", vkr_percent=(0, 1), shift_degree=(-1, 1), tap_side=["hv", "lv"], **taps, **losses)
    fill("trafo", tap_changer_type=["Ratio", "Symmetrical", None], tap_step_degree=[0.0, 0.0, 20.0])
    fill(
        "trafo",
        leakage_resistance_ratio_hv=(0.1, 0.9),
        leakage_reactance_ratio_hv=(0.1, 0.9),
        **rating,
        **parallel,
    )
    fill("trafo", **{key.replace("tap", "tap2"): each for key, each in taps.items()})
    fill("trafo", tap2_side=["hv", "lv"], tap2_changer_type=["Ratio", None], tap2_step_degree=[0.0, 10.0])
    for side, kv in (("hv", 220), ("mv", 110), ("lv", 20)):
        fill("trafo3w", **{f"sn_{side}_mva": (50, 150), f"vn_{side}_kv": (0.97 * kv, 1.05 * kv)})
        fill("trafo3w", **{f"vk_{side}_percent": (9, 13), f"vkr_{side}_percent": (0, 0.5)})
    fill(
        "trafo3w", shift_mv_degree=(-1, 1), shift_lv_degree=[0.0, 150.0], tap_side=["hv", "mv", "lv"], **taps
    )
    fill("trafo3w", tap_changer_type=["Ratio", None], tap_step_degree=[0.0, 10.0], tap_at_star_point=rarely)
    fill("trafo3w", **rating, **losses)
    fill("impedance", xft_pu=(0.02, 0.2), sn_mva=(40, 120), in_service=mostly)
    fill("switch", closed=[True, True, False], z_ohm=[0.0, 0.5])

    unit = {"p_mw": (0, 9), "min_p_mw": (0, 3), "in_service": mostly, "scaling": (0.5, 1.2)}
    reactive = {"min_q_mvar": [0.0], "max_q_mvar": [0.0]}
    fill("ext_grid", min_p_mw=(-100, 0), max_p_mw=(30, 300), in_service=[True])
    fill("gen", **unit, max_p_mw=(20, 90), controllable=mostly, slack=[False])
    fill(
        "sgen", **unit | {"in_service": np.r_[[True] * 8, rng.random(2) < 0.7]}, max_p_mw=(50, 90), **reactive
    )
    fill("sgen", controllable=np.r_[[True] * 8, rng.random(2) < 0.5])
    fill("load", **unit | {"p_mw": (10, 35)}, max_p_mw=(10, 30), **reactive)
    fill("load", controllable=np.r_[rng.random() < 0.5, [False] * 7])
    fill("storage", **unit | {"min_p_mw": (-9, 0)}, max_p_mw=(0, 9), **reactive)
    fill("storage", controllable=np.r_[rng.random() < 0.5, False])
    fill("motor", pn_mech_mw=(0, 4), loading_percent=(50, 100), efficiency_percent=(80, 99), scaling=(0.5, 1))
    fill("shunt", p_mw=(0, 1), vn_kv=(100, 115), step=[0, 1, 2])
    for table in ("motor", "shunt", "ward", "xward", "dcline"):
        fill(table, in_service=mostly)
    for table in ("ward", "xward"):
        fill(table, ps_mw=(-3, 5), pz_mw=(0, 2))
    fill(
        "dcline", p_mw=(1, 9), loss_percent=(0, 3), loss_mw=[0.0, 0.2 * (net.sn_mva == 1)], max_p_mw=(10, 40)
    )

    costs = net.poly_cost
    fill("poly_cost", cp1_eur_per_mw=costs.cp1_eur_per_mw.to_numpy() * rng.uniform(10, 90, len(costs)))
    costs.loc[costs.et == "dcline", "cp1_eur_per_mw"] /= 30
    makes = costs.et.isin(["gen", "sgen"]).to_numpy()
    fill("poly_cost", cp0_eur=makes * rng.uniform(0, 50, len(costs)), cp2_eur_per_mw2=np.zeros(len(costs)))
    dead = topology.unsupplied_buses(net, topology.create_nxgraph(net, include_dclines=False))
    dead |= set(net.bus.index[~net.bus.in_service])
    net.dcline["in_service"] &= not dead & {2, 4}  # else rundcopp lets it send power to nowhere
    # rundcopp gives the cost of an element that it does not dispatch to another.
    live = [
        (element := net[kind].loc[index]).in_service
        and element.get("controllable", True) | (kind in ("gen", "ext_grid"))
        and element.get("bus", 0) not in dead
        for kind, index in zip(costs.et, costs.element, strict=True)
    ]
    net.poly_cost = costs = costs[live].copy()
    if (kind := rng.random()) < 0.25:
        costs["cp2_eur_per_mw2"] = makes[live] * rng.uniform(0, 0.2, len(costs))
    elif kind < 0.5:
        net.poly_cost = costs.assign(cp0_eur=0.0).iloc[1:]
        pp.create_pwl_cost(
            net, 0, "ext_grid", [[-100, 20, rng.uniform(10, 40)], [20, 300, rng.uniform(40, 90)]]
        )
    drawn["pwl_cost"] = {"points", "power_type"}
    return net, drawn
