"""pandapower nets for tests."""

import numpy as np
import pandapower as pp


def two_buses():
    """A load of 10 MW, fed at 50 per MWh."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50.0)
    pp.create_line_from_parameters(net, 0, 1, 10.0, 0.1, 0.4, 10.0, 1.0, max_loading_percent=100.0)
    pp.create_load(net, 1, 10.0)
    return net


def with_market(net, seed=0):
    """Make every generator of a net without costs controllable, at a random price."""
    rng = np.random.default_rng(seed)
    pp.create_poly_costs(net, net.ext_grid.index, "ext_grid", 50.0 + np.arange(len(net.ext_grid)))
    net.ext_grid["controllable"] = net.load["controllable"] = net.storage["controllable"] = False
    for table in ("gen", "sgen"):
        units = net[table]
        units["controllable"], units["min_p_mw"], units["max_p_mw"] = True, 0.0, units.p_mw
        units["min_q_mvar"], units["max_q_mvar"] = -0.3 * units.p_mw, 0.3 * units.p_mw
        if len(units):
            pp.create_poly_costs(net, units.index, table, rng.uniform(10, 70, len(units)))
    return net


def random_net(seed):
    """A congested mesh with every kind of element that is modelled, and indices with gaps."""
    rng = np.random.default_rng(seed)
    draw = rng.uniform
    net = pp.create_empty_network(sn_mva=float(rng.choice([1, 37, 100])))
    numbers = rng.choice(900, 14, replace=False).tolist()
    high, low, (tertiary, spur, dead) = numbers[:6], numbers[6:11], numbers[11:]
    for buses, kv in ((high, 220.0), ([*low, spur, dead], 110.0), ([tertiary], 20.0)):
        pp.create_buses(net, len(buses), kv, index=buses)
    net.bus.loc[dead, "in_service"] = False

    def pick(buses, count=2):
        return rng.choice(buses, count, replace=False).tolist()

    def line(ends, **options):
        data = (draw(10, 60), 0.05, draw(0.2, 0.5), 9.0, draw(0.15, 0.4))
        rating = {
            "df": draw(0.8, 1),
            "parallel": int(rng.integers(1, 3)),
            "max_loading_percent": draw(70, 100),
        }
        return pp.create_line_from_parameters(net, *ends, *data, **rating, **options)

    for ring in (high, low):
        for ends in zip(ring, ring[1:] + ring[:1], strict=True):
            line(ends)
    line(pick(high), in_service=False)
    line((low[0], dead))
    pp.create_switch(net, high[0], line((high[0], high[3])), "l", closed=False)
    pp.create_switch(net, low[1], spur, "b", z_ohm=float(rng.choice([0, 0.5])))
    line((spur, low[3]))
    pp.create_switch(net, *pick(low), "b", closed=False)
    pp.create_impedance(net, *pick(high), 0.01, draw(0.05, 0.2), 100.0)
    for side in ("hv", "lv"):
        taps = {"tap_side": side, "tap_neutral": 0, "tap_pos": int(rng.integers(-5, 6))}
        taps |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio", "shift_degree": draw(-2, 2)}
        data = (draw(80, 160), draw(215, 230), draw(105, 115), 0.3, draw(8, 14), 40.0, 0.1)
        pp.create_transformer_from_parameters(
            net, *pick(high, 1), *pick(low, 1), *data, max_loading_percent=90.0, **taps
        )
    shifter = {
        "tap_side": "hv",
        "tap_neutral": 0,
        "tap_pos": int(rng.integers(-2, 3)),
        "tap_step_degree": 1.0,
    }
    pp.create_transformer_from_parameters(
        net, *high[:2], 200.0, 220.0, 220.0, 0.2, 12.0, 0.0, 0.0, tap_changer_type="Ideal", **shifter
    )
    windings = (225.0, 110.0, 21.0, 150.0, 120.0, 60.0, 11.0, 9.0, 13.0, 0.3, 0.3, 0.3, 30.0, 0.1)
    taps = {"tap_side": str(rng.choice(["hv", "mv", "lv"])), "tap_neutral": 0, "tap_pos": 2}
    taps |= {"tap_step_percent": 1.0, "tap_changer_type": "Ratio", "shift_lv_degree": 150.0}
    pp.create_transformer3w_from_parameters(
        net, high[4], low[4], tertiary, *windings, max_loading_percent=100.0, **taps
    )

    for bus in (high[0], high[3])[: rng.integers(1, 3)]:
        slack = pp.create_ext_grid(net, bus, va_degree=draw(-1, 1), min_p_mw=-100.0, max_p_mw=400.0)
        pp.create_poly_cost(net, slack, "ext_grid", draw(30, 50))
    for bus in numbers:
        pp.create_load(net, bus, draw(10, 40), scaling=draw(0.5, 1.2), controllable=False)
        limits = {"min_p_mw": draw(0, 3), "max_p_mw": draw(50, 150), "controllable": True}
        if rng.random() < 0.5 and bus not in (high[0], high[3], dead):
            table, unit = "gen", pp.create_gen(net, bus, 5.0, **limits)
        else:
            table, unit = "sgen", pp.create_sgen(net, bus, 5.0, min_q_mvar=0.0, max_q_mvar=0.0, **limits)
        if bus != dead:
            pp.create_poly_cost(net, unit, table, draw(10, 90), cp0_eur=draw(0, 50))
    flexible = {"controllable": True, "max_p_mw": 20.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    pp.create_poly_cost(
        net, pp.create_load(net, low[2], 5.0, min_p_mw=2.0, **flexible), "load", -draw(20, 70)
    )
    store = pp.create_storage(net, high[2], 1.0, 50.0, min_p_mw=-10.0, **flexible)
    pp.create_poly_cost(net, store, "storage", -draw(20, 70))
    pp.create_storage(net, low[0], draw(-3, 3), 10.0, controllable=False)
    pp.create_sgen(net, low[3], draw(0, 9), scaling=0.7, controllable=False)
    pp.create_load(net, low[3], 500.0, in_service=False, controllable=False)
    pp.create_shunt(net, low[2], 4.0, p_mw=draw(0, 1), vn_kv=100.0, step=2, max_step=3)
    pp.create_ward(net, high[1], draw(0, 5), 1.0, draw(0, 2), 1.0)
    pp.create_motor(net, tertiary, 3.0, 0.9, efficiency_percent=92.0, loading_percent=80.0)
    loss_mw = 0.2 * (net.sn_mva == 1)  # rundcopp takes it for a per-unit value
    link = pp.create_dcline(net, high[5], low[2], 5.0, draw(0, 3), loss_mw, 1.0, 1.0, max_p_mw=30.0)
    pp.create_poly_cost(net, link, "dcline", draw(0, 3))
    return net
