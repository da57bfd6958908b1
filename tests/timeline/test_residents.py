"""The coordinator's own grid, through a day and a short round."""

import pytest

import gridseam
from gridseam.scenario import ModelSpec
from gridseam_coordinator.solving.job import Residents
from tests.coordinator import market
from tests.timeline.desk import Desk, replays

CASE = """function mpc = own
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [2 3 100 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [2 0 0 0 0 1 100 1 40 0; 2 0 0 0 0 1 100 1 300 0];
mpc.branch = [];
mpc.gencost = [2 0 0 2 25 0; 2 0 0 2 90 0];
"""


def test_a_resident_s_loads_go_by_the_clock_and_its_store_follows_the_day(monkeypatch, tmp_path):
    """The store charges in the cheap first hour, and gives it all back in the dear second one."""
    (tmp_path / "own.m").write_text(CASE)
    store = {"bus": 2, "power_mw": 20, "energy_mwh": 20, "initial_mwh": 0, "efficiency": 1}
    spec = ModelSpec(case="own.m", load_scale=[0.8, 2.0], storage=[store])
    agreed = market.network().model_dump()
    agreed["areas"][1] = {"name": "south", "resident": True}
    desk = Desk(monkeypatch, gridseam.Network.model_validate(agreed), Residents({"south": spec}, tmp_path))
    day = desk.play(0, 2, market="day")
    assert desk.result(day).dispatches["south"]["storage_mw"] == [pytest.approx([-20]), pytest.approx([20])]
    desk.go(1.4)
    short = desk.play(1.5, 2, 5, market="balancing")
    own = desk.result(short).dispatches["south"]
    assert [mwh for (mwh,) in own["stored_mwh"]] == pytest.approx([10 - 20 / 12, 10 - 40 / 12])
    assert sum(own["generation_mw"][0]) == pytest.approx(200 - 70 - 20)
    assert replays(desk, short)
