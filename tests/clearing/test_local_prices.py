"""Prices inside an area, and those that a tier passes down, against the joint solve's."""

import numpy as np
import pytest

import gridseam as gs
from gridseam.offers.tier import TierModel


@pytest.mark.parametrize(("load_scale", "bus"), [(0.65, 9), (1.0, 3)])
def test_prices_behind_a_setpoint_are_those_of_the_whole_grid(load_scale, bus):
    split, town = (
        gs.split_grid(gs.read_case("gridseam:rts24")),
        gs.FeederModel(gs.read_case("gridseam:feeder13")),
    )
    top = split.network
    feeder = gs.Feeder(name="town", parent=gs.Terminal(area="area1", bus=bus), limit_mw=5)
    whole = top.model_copy(update={"feeders": [feeder]})
    own = {name: gs.AreaModel(grid, load_scale=load_scale) for name, grid in split.grids.items()}
    joint = gs.solve_jointly(whole, own | {"town": town})

    tier = TierModel(own["area1"], [feeder], {"town": gs.project(town, whole.boundary("town"))})
    models = own | {"area1": tier}
    clearing = gs.clear(top, {name: gs.project(model, top.boundary(name)) for name, model in models.items()})
    local = {name: gs.dispatch(models[name], top.boundary(name), clearing.setpoints[name]) for name in models}

    expected = joint.setpoints["town"].prices[bus]
    assert local["area1"].setpoints["town"].prices[bus] == pytest.approx(expected, rel=1e-4)
    for name, dispatch in local.items():
        assert np.allclose(dispatch.bus_prices, joint.dispatches[name].bus_prices, rtol=1e-4)
