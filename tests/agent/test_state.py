"""Output and state of charge, carried from one round into the next."""

from datetime import timedelta

import pytest

import gridseam
from gridseam_agent.course import state_at
from gridseam_agent.database import StoreFile
from gridseam_agent.store import Store
from tests.agent.site import LOAD_BUS, export_range, feeder_text
from tests.agent.stub import BUS, HOUR, NAME, instruction
from tests.support.agent import until

STORE = {"bus": LOAD_BUS, "power_mw": 2, "energy_mwh": 3, "initial_mwh": 1}
NO_DEAR_UNIT = {"units": [{"unit": 3, "on": False}]}


@pytest.fixture
def ramped(site):
    """Only the cheap unit runs, and it moves by 0.5 MW an hour."""
    site.write_case(feeder_text(ramp_30_mw=0.25))
    site.start().operator.put("/v1/conditions", json=NO_DEAR_UNIT).raise_for_status()
    return site


def test_the_next_round_ramps_from_this_rounds_output_across_a_restart(ramped, stub):
    starts_at = stub.now()
    assert stub.answer(instruction(1, [-1.0], starts_at))
    ramped.stop()
    ramped.start()
    stub.call(2, starts_at + HOUR)
    assert export_range(stub.wait("submission", 2)) == pytest.approx((-1.5, -0.5))
    assert stub.answer(instruction(2, [-0.5], starts_at + HOUR))
    assert stub.answer(instruction(2, [-1.5], starts_at + HOUR, revision=2)), "revisions start alike"
    assert not stub.answer(instruction(3, [-0.9], starts_at + 2 * HOUR))


def test_an_offer_waits_for_the_round_before_it(ramped, stub):
    starts_at = stub.now()
    stub.show_round(1, "clearing", starts_at)
    stub.call(2, starts_at + HOUR)
    until(lambda: ramped.get("/v1/status")["rounds"])
    stub.instructions[1] = instruction(1, [0.0], starts_at)
    stub.show_round(1, "cleared", starts_at)
    stub.wake()
    assert export_range(stub.wait("submission", 2)) == pytest.approx((-0.5, 0.5))


def test_a_measurement_replaces_the_schedule_until_the_next_setpoint(ramped, stub):
    starts_at = stub.now()
    assert stub.answer(instruction(1, [-1.0], starts_at))
    ramped.operator.put("/v1/state", json={"output_mw": [0, 2, 0]}).raise_for_status()
    stub.call(2, starts_at + HOUR)
    assert export_range(stub.wait("submission", 2)) == pytest.approx((-0.5, 0.5))
    assert stub.answer(instruction(2, [0.5], starts_at + HOUR))
    stub.call(3, starts_at + 2 * HOUR)
    assert export_range(stub.wait("submission", 3)) == pytest.approx((0, 1))
    refused = ramped.operator.put("/v1/state", json={"output_mw": [1], "stored_mwh": [1]})
    assert refused.status_code == 422
    assert "3 units" in refused.text
    assert "0 stores" in refused.text


def test_without_carry_state_each_round_starts_afresh(site, stub):
    site.write_case(feeder_text(ramp_30_mw=0.25))
    site.configure(carry_state=False).start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [-2.0], starts_at))
    stub.call(2, starts_at + HOUR)
    assert export_range(stub.wait("submission", 2)) == pytest.approx((-2, 5))


def test_a_full_store_cannot_take_more_in_the_next_round(site, stub):
    site.configure(model={"storage": [STORE]}).start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [-3.5], starts_at))  # the load takes 2 MW, so the store takes 1.5
    stub.call(2, starts_at + HOUR)
    stub.wait("submission", 2)
    assert not stub.answer(instruction(2, [-2.6], starts_at + HOUR))
    assert stub.answer(instruction(2, [-2.5], starts_at + HOUR, revision=2))
    assert site.get("/v1/rounds/2")["setpoints"][-1]["dispatch"]["stored_mwh"] == [pytest.approx([3])]


def test_a_days_offer_starts_from_the_carried_charge(site, stub):
    site.configure(model={"storage": [STORE]}).start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [-4.0], starts_at))  # fills the store
    call = stub.call(2, starts_at + HOUR, periods=2)
    offer = stub.wait("submission", 2).offer
    feeder = gridseam.Feeder(name=NAME, parent={"area": "tso", "bus": BUS}, limit_mw=50)
    network = gridseam.Network(areas=[{"name": "tso", "resident": True}], feeders=[feeder], periods=2)
    dear_then_cheap = gridseam.AreaModel(gridseam.read_case("gridseam:rts24"), load_scale=[1.15, 0.5])
    cleared = gridseam.clear(network, {NAME: offer}, resident={"tso": dear_then_cheap})
    assert stub.answer(instruction(2, cleared.setpoints[NAME].exports_mw[BUS], call.starts_at))
    dispatch = site.get("/v1/rounds/2")["setpoints"][0]["dispatch"]
    assert dispatch["stored_mwh"] == [pytest.approx([1]), pytest.approx([3])], (
        "from 1 MWh, it could give only 1"
    )


def test_the_state_at_any_moment_of_a_schedule(site, stub):
    site.configure(model={"storage": [STORE]}).start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [-4.0, 6.0], starts_at))  # charges 2 MWh, then needs at least 1 back
    site.stop()
    database = StoreFile(site.folder / f"{NAME}.state" / "agent.db")
    states = {
        hours: state_at(Store(database, NAME), starts_at + timedelta(hours=hours))
        for hours in (0, 0.25, 1, 1.5, 2, 9)
    }
    database.close()
    assert states.pop(0) is None
    assert [state.stored_mwh[0] for state in states.values()] == pytest.approx([1.5, 3, 2, 1, 1])
    assert states[1].output_mw == pytest.approx([0, 0, 0])
    assert states[2].output_mw == pytest.approx([0, 3, 3])
    assert states[9].output_mw == [], "after hours without a setpoint, the outputs are unknown"
