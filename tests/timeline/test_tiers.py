"""A middle tier holds its feeders at their baseline, and keeps to their outages."""

import pytest

import gridseam
from gridseam.core.network import Feeder
from gridseam.offers.tier import TierModel
from gridseam.protocol.submission import Submission
from tests.coordinator import market
from tests.simulation import grid


def test_a_held_feeder_keeps_its_baseline_and_an_open_substation_carries_nothing():
    parent = {"area": "north", "bus": 1}
    feeders = [
        Feeder(name="cheap", parent=parent, limit_mw=5, by_period={1: {"out": True}, 2: {"limit_mw": 2}}),
        Feeder(name="absent", parent=parent, limit_mw=5, by_period={2: {"out": True}}),
    ]
    offer = Submission.model_validate(market.offer("cheap", -5, 5, price=1, periods=3)).to_offer()
    held_at = {"absent": gridseam.Setpoint(exports_mw={1: [3, -4, 3]})}
    tier = TierModel(grid.model("north", "usual"), feeders, {"cheap": offer}, held_at=held_at)
    boundary = gridseam.Boundary(participant="north", periods=3)
    below = gridseam.dispatch(tier, boundary, gridseam.Setpoint(exports_mw={})).setpoints
    assert [below[name].exports_mw[1] for name in ("cheap", "absent")] == [
        pytest.approx([5, 0, 2]),
        pytest.approx([3, -4, 0]),
    ]
