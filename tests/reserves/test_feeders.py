"""Feeders sell reserves to a resident grid, and through a middle tier."""

from dataclasses import replace

import numpy as np
import pytest

import gridseam as gs
from gridseam.core.products import STANDARD
from gridseam.grids.grid import Needs, ReserveOffer
from gridseam.offers.tier import TierModel
from tests.support.rounds import received
from tests.support.soak import SOAK


def system(count, periods=1, **settings):
    """The grid's own units ask so much for reserves that the feeders hold most."""
    feeders = [
        {"name": f"f{i}", "parent": {"area": "tso", "bus": (3, 8, 14, 19)[i % 4]}} for i in range(count)
    ]
    network = gs.Network(
        areas=[{"name": "tso"}], feeders=feeders, reserve=[*STANDARD.values()], periods=periods
    )
    grid, dear = gs.read_case("gridseam:rts24"), dict.fromkeys(STANDARD, ReserveOffer(25.0))
    needs = Needs(np.array([2.5, 2.0]) * count, ("up", "down"), ("", ""), source=("", ""))
    grid = replace(grid, needs=needs, units=replace(grid.units, reserve_offers=(dear,) * len(grid.units.on)))
    case = gs.read_case("gridseam:feeder13")
    models = {
        f"f{i}": gs.FeederModel(case, cost_scale=1 + 2 * i / count, cost_segments=2, **settings)
        for i in range(count)
    }
    return network, gs.AreaModel(grid, cost_segments=2), models


def offers_of(network, models, form):
    boundaries, consent = network.boundaries(), gs.Consent(form=form)
    return {
        n: received(gs.project(m, boundaries[n], consent=consent), boundaries[n]) for n, m in models.items()
    }


def assert_can_be_called(model, boundary, setpoint, dispatch):
    """Each second point is an ordinary setpoint, with the units fixed where the call puts them."""
    ((bus, (export,)),) = setpoint.exports_mw.items()
    for name, sign in (("up", 1), ("down", -1)):
        mw = np.add(dispatch.generation_mw[0], sign * np.array(dispatch.reserves_mw[name][0]))
        units, ders = model.grid.units, np.arange(len(mw)) > 0
        assert (mw <= units.max_mw + 1e-6)[ders].all()
        assert (mw >= units.min_mw - 1e-6)[ders].all()
        limits = {
            key: np.where(ders, mw + side, getattr(units, key))
            for key, side in (("min_mw", -1e-6), ("max_mw", 1e-6))
        }
        fixed = replace(model, grid=replace(model.grid, units=replace(units, **limits)))
        called = gs.Setpoint(exports_mw={bus: [export + sign * setpoint.awards[name].amounts[bus][0]]})
        gs.dispatch(fixed, boundary.trading(()), called)


@pytest.mark.parametrize("form", ["vertices", "factored"])
def test_feeders_sell_reserves_at_the_joint_optimum_and_each_award_can_be_called(form):
    network, grid, models = system(200 if SOAK else 4)
    clearing = gs.clear(network, offers_of(network, models, form), resident={"tso": grid})
    boundaries, cost, held = network.boundaries(), clearing.dispatches["tso"].cost, 0.0
    for name, model in models.items():
        dispatch = gs.dispatch(model, boundaries[name], clearing.setpoints[name])
        assert_can_be_called(model, boundaries[name], clearing.setpoints[name], dispatch)
        cost, held = cost + dispatch.cost, held + np.sum(dispatch.reserve_up_mw)
    assert held > len(models)
    assert cost == pytest.approx(gs.solve_jointly(network, models | {"tso": grid}).cost, rel=1e-7)


@pytest.mark.parametrize(
    ("below", "above"), [("vertices", "factored"), ("factored", "factored"), ("factored", "vertices")]
)
def test_a_tier_passes_reserves_up_and_awards_down(below, above):
    network, grid, models = system(2)
    tie = {
        "name": "up",
        "from": {"area": "tso", "bus": 1},
        "to": {"area": "far", "bus": 1},
        "controllable": True,
    }
    top = gs.Network(
        areas=[{"name": "tso"}, {"name": "far"}], ties=[tie | {"limit_mw": 3}], reserve=network.reserve
    )
    whole = top.model_copy(update={"feeders": network.feeders})
    own = replace(grid, grid=replace(grid.grid, needs=Needs()))
    tier = TierModel(own, network.feeders, offers_of(network, models, below))
    clearing = gs.clear(top, offers_of(top, {"tso": tier}, above), resident={"far": grid})
    done = gs.dispatch(tier, top.boundary("tso"), clearing.setpoints["tso"])
    cost = done.cost + clearing.costs["far"]
    for name, model in models.items():
        dispatch = gs.dispatch(model, network.boundary(name), done.setpoints[name])
        assert_can_be_called(model, network.boundary(name), done.setpoints[name], dispatch)
        cost += dispatch.cost
    assert sum(np.sum([*each.awards["up"].amounts.values()]) for each in done.setpoints.values()) > 0.1
    assert cost == pytest.approx(gs.solve_jointly(whole, models | {"tso": own, "far": grid}).cost, rel=1e-7)


@pytest.mark.parametrize("form", ["vertices", "factored"])
def test_a_day_with_a_store_is_delivered_and_bounded(form):
    store = gs.Storage(bus=671, power_mw=0.5, energy_mwh=0.6, initial_mwh=0.3, efficiency=0.9)
    network, grid, models = system(1, periods=3, storage=[store])
    grid = replace(grid, load_scale=[0.6, 1.0, 0.8])
    clearing = gs.clear(network, offers_of(network, models, form), resident={"tso": grid})
    done = gs.dispatch(models["f0"], network.boundary("f0"), clearing.setpoints["f0"])
    best = gs.solve_jointly(network, models | {"tso": grid}).cost
    assert clearing.lower_bound <= best * (1 + 1e-9)
    assert done.cost + clearing.costs["tso"] == pytest.approx(best, rel=1e-8 if form == "factored" else 1e-3)
    assert np.all(
        np.array(done.store_reserves_mw["up"]) / 0.9 <= np.array([[0.3], *done.stored_mwh[:-1]]) + 0.5 + 1e-6
    )
