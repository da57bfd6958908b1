"""A balanced feeder that breaks its limits before any DER moves."""

import copy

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


def test_a_linear_feeder_cannot():
    with pytest.raises(gs.InputError, match=r'tolerate_breaches.*power_flow = "ac"'):
        gs.FeederModel(gs.read_case("gridseam:feeder13"), tolerate_breaches=True)
