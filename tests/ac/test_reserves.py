"""Reserves of a balanced AC feeder. pandapower runs each second operating point."""

from dataclasses import replace

import numpy as np
import pytest

import gridseam as gs
from gridseam.core.products import Reserve
from gridseam.core.setpoint import Award
from tests.ac.feeders import BUS, assert_delivers, boundary, stressed
from tests.support.rounds import received

RESERVES = (Reserve(name="up"), Reserve(name="down"), Reserve(name="slow", direction="up", minutes=30))


def test_each_award_is_within_the_units_ramps_and_can_be_called():
    net = stressed("case33bw", "feed-in")
    grid = gs.from_pandapower(net)
    rates = np.where(grid.units.infeed, np.inf, grid.units.max_mw)  # a sixth of each in ten minutes
    model = gs.FeederModel(replace(grid, units=replace(grid.units, ramp_mw_per_hour=rates)), power_flow="ac")
    own = boundary().model_copy(update={"reserve": RESERVES})
    offer = received(gs.project(model, own, gs.Effort(tolerance=0.02)), own).periods[0]
    assert [axis.product for axis in offer.coordinates] == [None, "up", "slow", "down"]
    vertices = offer.projection.vertices
    moves = np.column_stack([np.diff(vertices[:, :3]), vertices[:, 0] - vertices[:, 3]])
    assert (moves.max(axis=0) > 0.8 * rates[1:].sum() / 6).all()
    weights = np.random.default_rng(0).dirichlet(np.full(len(vertices), 0.02), 3)
    for share in [np.eye(len(vertices))[moves.min(axis=1).argmax()], *weights]:
        export, (up, slow, down) = share @ vertices[:, 0], share @ moves
        amounts = {"up": ("up", up), "slow": ("up", slow), "down": ("down", down)}
        awards = {
            name: Award(kind=kind, after="up" if name == "slow" else None, amounts={BUS: [mw]})
            for name, (kind, mw) in amounts.items()
        }
        plan = gs.dispatch(model, own, gs.Setpoint(exports_mw={BUS: [export]}, awards=awards))
        assert_delivers(net, plan, export)
        assert plan.cost <= share @ vertices[:, -1] + 1e-3 * np.ptp(vertices[:, -1])
        held = {name: np.array(table[0]) for name, table in plan.reserves_mw.items()}
        assert (np.maximum(held["up"], held["down"]) <= rates / 6 + 1e-6).all()
        for move, mw in ((held["up"], up), (held["up"] + held["slow"], up + slow), (-held["down"], -down)):
            # With the real outputs that it plans for the call, it finds reactive ones that deliver it.
            outputs = np.array(plan.generation_mw[0]) + move
            limits = {
                key: np.where(grid.units.infeed, getattr(grid.units, key), outputs + side * 1e-4)
                for key, side in (("min_mw", -1), ("max_mw", 1))
            }
            called = replace(model, grid=replace(grid, units=replace(grid.units, **limits)))
            assert_delivers(
                net,
                gs.dispatch(called, boundary(), gs.Setpoint(exports_mw={BUS: [export + mw]})),
                export + mw,
            )
    awards["up"] = Award(kind="up", amounts={BUS: [rates[1:].sum() / 5]})
    with pytest.raises(gs.InfeasibleError, match="with 'up' called"):
        gs.dispatch(model, own, gs.Setpoint(exports_mw={BUS: [export]}, awards=awards))
