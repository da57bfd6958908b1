import asyncio
import logging
from dataclasses import replace
from datetime import timedelta

import pytest

from tests.agent.site import export_range, feeder_text
from tests.agent.stub import BUS, HOUR, instruction
from tests.support.agent import until

MINUTE = timedelta(minutes=1)


def outputs(position):
    return position["dispatch"]["generation_mw"][position["period"]]


def test_a_setpoint_is_dispatched_at_least_cost(site, stub):
    assert site.start().get("/v1/dispatch")["mode"] == "waiting"
    assert stub.answer(instruction(1, [0.0, 2.0], stub.now() - 90 * MINUTE))
    now = site.get("/v1/dispatch")
    assert (now["mode"], now["round"], now["period"]) == ("setpoint", 1, 1)
    assert (now["exports_mw"], now["prices"]) == ({str(BUS): 2.0}, {str(BUS): 30.0})
    assert outputs(now) == pytest.approx([0, 3, 1])
    assert now["dispatch"]["cost"] == pytest.approx(20 + 80)


@pytest.mark.parametrize("export_mw", [5.001, -2.001])
def test_an_undeliverable_setpoint_is_rejected_and_the_fallback_holds(site, stub, export_mw):
    site.start()
    assert stub.answer(instruction(1, [1.0], stub.now() - MINUTE))
    assert not stub.answer(instruction(2, [export_mw], stub.now(), fallback_mw=-0.5))
    now = site.get("/v1/dispatch")
    assert (now["mode"], now["reason"], now["exports_mw"]) == ("fallback", "rejected", {str(BUS): -0.5})
    assert outputs(now) == pytest.approx([0, 1.5, 0])
    assert site.get("/v1/rounds/2")["setpoints"][0]["problem"]["kind"] == "infeasible"


def test_a_setpoint_is_checked_against_the_model_as_it_is_now(site, stub):
    site.start()
    starts_at = stub.call(1).starts_at
    assert export_range(stub.wait("submission", 1))[1] == pytest.approx(5)
    site.write_case(feeder_text(cheap_mw=1))
    assert not stub.answer(instruction(1, [4.0], starts_at))


def test_it_falls_back_at_expiry_without_the_coordinator(site, stub, caplog):
    caplog.set_level(logging.INFO, "gridseam_agent")
    site.start()
    assert stub.answer(instruction(1, [2.0], stub.now() - MINUTE, fallback_mw=0.5))
    until(lambda: "setpoint in force" in caplog.messages)
    stub.skew = HOUR
    stub.wake()
    until(lambda: site.get("/v1/status")["clock_offset_s"] > 3000)
    stub.close()
    until(lambda: "falling back" in caplog.messages)
    now = site.get("/v1/dispatch")
    assert (now["mode"], now["reason"], now["exports_mw"]) == ("fallback", "expired", {str(BUS): 0.5})
    assert outputs(now) == pytest.approx([0, 2.5, 0])
    assert "gridseam_agent_on_setpoint 0.0" in site.operator.get("/metrics").text


def test_a_fallback_out_of_reach_is_reported(site, stub):
    site.start()
    assert stub.answer(instruction(1, [1.0], stub.now() + HOUR, fallback_mw=7))
    now = site.get("/v1/dispatch")
    assert (now["reason"], now["dispatch"], now["problem"]["kind"]) == ("not-yet-valid", None, "infeasible")


def test_revisions_replace_and_withdraw_and_never_go_back(site, stub):
    site.start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [2.0], starts_at, revision=2))
    stub.instruct(instruction(1, [1.0], starts_at, revision=1))
    assert stub.answer(instruction(2, [0.0], starts_at + HOUR))
    assert site.get("/v1/dispatch")["exports_mw"] == {str(BUS): 2.0}
    assert stub.answer(instruction(1, None, starts_at, revision=3))
    assert site.get("/v1/dispatch")["reason"] == "withdrawn"
    assert [entry["instruction"]["revision"] for entry in site.get("/v1/rounds/1")["setpoints"]] == [2, 3]


def test_a_later_round_overlays_a_day_until_it_is_withdrawn(site, stub):
    site.start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [1.0] * 3, starts_at - HOUR))
    assert stub.answer(instruction(2, [2.0], starts_at))
    assert stub.answer(instruction(1, [1.5] * 3, starts_at - HOUR, revision=2))
    assert site.get("/v1/dispatch")["exports_mw"] == {str(BUS): 2.0}
    assert stub.answer(instruction(2, None, starts_at, revision=2))
    assert site.get("/v1/dispatch")["exports_mw"] == {str(BUS): 1.5}


def test_a_coordinator_with_a_new_database_counts_from_one_again(site, stub):
    site.start()
    assert stub.answer(instruction(1, [1.0], stub.now() - MINUTE, revision=3))
    assert stub.answer(instruction(1, [2.0], stub.now(), id="setpoint_anew"))
    assert site.get("/v1/dispatch")["exports_mw"] == {str(BUS): 2.0}


def test_after_a_restart_it_repeats_its_verdict_and_applies_nothing_again(site, stub):
    site.start()
    given = instruction(1, [4.0], stub.now())
    assert stub.answer(given)
    [before] = site.get("/v1/setpoints")
    site.stop()
    site.start()
    assert stub.answer(given)
    [after] = site.get("/v1/setpoints")
    assert before | {"acknowledged": True} == after | {"acknowledged": True}
    assert site.get(f"/v1/setpoints?after={after['sequence']}") == []


def test_a_recheck_replaces_an_open_offer_only_if_the_model_changed(site, stub):
    site.start()
    stub.call(1)
    stub.wait("submission", 1)
    assert site.operator.post("/v1/rounds/1/recheck").status_code == 202
    site.operator.put("/v1/conditions", json={"units": [{"unit": 3, "on": False}]}).raise_for_status()
    standing = stub.calls[1].submitted
    assert site.operator.post("/v1/rounds/1/recheck").status_code == 202
    second = stub.wait("submission", 1, 2)
    assert (second.json["supersedes"], export_range(second)) == (standing, pytest.approx((-2, 1)))
    assert len(site.get("/v1/rounds/1")["offers"]) == 2, "the operator sees all that was sent"
    assert site.operator.post("/v1/rounds/2/recheck").status_code == 409


def test_a_rejection_after_an_outage_reaches_the_coordinator_across_a_restart(site, stub):
    site.start()
    starts_at = stub.now()
    stub.show_round(1, "cleared", starts_at)
    assert stub.answer(instruction(1, [4.0], starts_at))
    stub.script = [503] * 1000
    site.operator.put("/v1/conditions", json={"units": [{"unit": 3, "on": False}]}).raise_for_status()
    stub.wait("acknowledgement", 1, 2)
    site.stop()
    stub.script, stub.heard = [], []
    site.start()
    assert stub.wait("acknowledgement", 1).json["accepted"] is False
    assert site.get("/v1/dispatch")["reason"] == "rejected"


class Below:
    """A level below whose only effect is more load."""

    def __init__(self):
        self.load_scale, self.passed, self.changes, self.failures = 1.5, [], [], 1

    async def model_to_offer(self, own, call, seconds_left):
        return replace(own, load_scale=self.load_scale)

    async def model_to_dispatch(self, own, instruction):
        return replace(own, load_scale=self.load_scale)

    async def pass_down(self, instruction, dispatch):
        if self.failures:
            self.failures -= 1
            raise OSError("the level below is away")
        self.passed.append(dispatch and dispatch.generation_mw[0])

    async def abandon(self, state):
        self.passed.append(state.id)

    async def changed(self):
        while not self.changes:
            await asyncio.sleep(0.01)
        return self.changes.pop()


def test_a_tier_supplies_the_model_and_hears_of_each_verdict_before_the_coordinator(site, stub):
    below = Below()
    site.start(below)
    starts_at = stub.call(1).starts_at
    assert export_range(stub.wait("submission", 1)) == pytest.approx((-3, 4))
    assert stub.answer(instruction(1, [3.0], starts_at))
    assert below.passed == [pytest.approx([0, 3, 3])]
    below.load_scale = 2.5
    below.changes.append(1)
    assert stub.wait("acknowledgement", 1, 2).json["accepted"] is False
    assert below.passed[1:] == [None]
    for number, status in enumerate(("cancelled", "cleared", "clearing", "infeasible"), 1):
        stub.show_round(number, status, starts_at)
    stub.wake()
    assert set(until(lambda: below.passed[2:])) == {4}


def test_the_ac_check_reports_the_losses_that_the_linear_model_leaves_out(site, stub):
    site.configure(ac_check=True).start()
    assert stub.answer(instruction(1, [5.0], stub.now()))
    ac = site.get("/v1/rounds/1")["setpoints"][0]["ac"]
    assert ac["losses_mw"] == [pytest.approx(0.001 * 5**2 / 10, rel=0.3)]  # r P^2, and a little for Q
