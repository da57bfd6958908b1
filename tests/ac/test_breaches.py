"""A balanced feeder that breaks its limits before any DER moves."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pytest

import gridseam as gs
from tests.ac.feeders import ac_model, assert_delivers, boundary, setpoint, stressed


def test_it_is_refused_or_else_takes_part_and_makes_nothing_worse():
    net = stressed("case33bw", "load")
    net.bus["min_vm_pu"], net.line.loc[17, "max_i_ka"] = 0.999, 0.01  # no DER is behind that line
    with pytest.raises(gs.InfeasibleError, match="tolerate_breaches"):
        gs.project(ac_model(net), boundary())
    model, idle = ac_model(net, tolerate_breaches=True), copy.deepcopy(net)
    idle.sgen["p_mw"] = 0.0
    pp.runpp(idle, numba=False)
    net.bus["min_vm_pu"] = np.minimum(0.999, idle.res_bus.vm_pu)
    net.line["max_loading_percent"] = np.maximum(100.0, idle.res_line.loading_percent)
    exports = gs.project(model, boundary(), gs.Effort(tolerance=0.01)).periods[0].projection.vertices[:, 0]
    assert np.ptp(exports) > 2
    for export in np.linspace(exports[0], exports[-1], 3):
        assert_delivers(net, plan := gs.dispatch(model, boundary(), setpoint(export)), export)
        assert "tolerated" in plan.warnings[0]
        assert gs.check_ac(model, plan).violations


def test_a_linear_feeder_does_so_by_its_own_equations():
    net = stressed("case33bw", "load")
    net.bus["min_vm_pu"], net.line.loc[17, "max_i_ka"] = 0.999, 0.01
    grid, idle = gs.from_pandapower(net), setpoint(-net.load.p_mw.sum())
    with pytest.raises(gs.InfeasibleError):
        gs.project(gs.FeederModel(grid), boundary())
    model = gs.FeederModel(grid, tolerate_breaches=True)
    exports = gs.project(model, boundary()).periods[0].projection.vertices[:, 0]
    assert np.ptp(exports) == pytest.approx(net.sgen.max_p_mw.sum())
    # With no DER and no limit, a dispatch has the voltages at rest.
    net.sgen["in_service"], net.line["max_i_ka"] = False, 10.0
    bare = gs.FeederModel(gs.from_pandapower(net), voltage_limits_pu=(0.5, 1.5))
    floor = np.minimum(0.999, gs.dispatch(bare, boundary(), idle).voltages_pu[0])
    for export in np.linspace(exports[0], exports[-1], 4):
        plan = gs.dispatch(model, boundary(), setpoint(export))
        assert (plan.voltages_pu[0] > floor - 2e-5).all()
        assert "tolerated" in plan.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("power_flow", ["linear", "ac"])
def test_a_simbench_grid_with_too_much_sun_takes_part(power_flow):
    with pytest.raises(gs.InfeasibleError):
        gs.project(gs.FeederModel(simbench(), power_flow=power_flow), boundary())
    model = gs.FeederModel(simbench(), power_flow=power_flow, tolerate_breaches=True)
    export = gs.project(model, boundary()).periods[0].projection.vertices[0, 0]
    assert "tolerated" in gs.dispatch(model, boundary(), setpoint(export)).warnings[0]


@cache
def simbench():
    return gs.read_case("simbench:1-LV-rural1--2-no_sw")
