"""The agent follows what the coordinator has on record, or says that it may not."""

import shutil
import sqlite3
from datetime import timedelta

import pytest

from gridseam.protocol.exchange import ACKNOWLEDGEMENT_KEYS
from gridseam_agent.database import StoreFile
from tests.agent.site import export_range, feeder_text
from tests.agent.stub import BUS, HOUR, NAME, instruction
from tests.support.agent import until

NO_DEAR_UNIT = {"units": [{"unit": 3, "on": False}]}
MINUTE = timedelta(minutes=1)


def with_deadline(stub, number, export_mw, starts_at, **fields):
    terms = {"ack_by": stub.now() + MINUTE, "reads": list(ACKNOWLEDGEMENT_KEYS)}
    return instruction(number, [export_mw], starts_at, **terms | fields)


def export(site):
    return site.get("/v1/dispatch")["exports_mw"].get(str(BUS))


def outputs(site):
    return site.get("/v1/dispatch")["dispatch"]["generation_mw"][0]


def test_under_a_deadline_it_moves_only_once_its_answer_is_confirmed(site, stub):
    site.start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [1.0], starts_at))
    stub.script = [503] * 1000
    stub.instruct(with_deadline(stub, 1, 2.0, starts_at, revision=2))
    assert stub.wait("acknowledgement", 1, 2).json["provisional"]
    until(lambda: stub.ailments == ["setpoint"])
    assert export(site) == 1.0
    assert len(site.get("/v1/setpoints")) == 1, "a control system hears nothing of it yet"
    stub.script = []
    until(lambda: export(site) == 2.0 and not stub.ailments)
    assert [verdict["acknowledged"] for verdict in site.get("/v1/setpoints")] == [True, True]


def test_an_answer_that_came_too_late_is_never_followed(site, stub):
    site.start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [1.0], starts_at))
    stub.script = ["too-late"]
    assert stub.answer(with_deadline(stub, 1, 2.0, starts_at, revision=2))
    assert stub.answer(with_deadline(stub, 2, 0.0, starts_at + HOUR))
    until(lambda: len(site.get("/v1/setpoints")) == 2)
    assert export(site) == 1.0


def test_the_inbox_confirms_an_answer_whose_reply_was_lost(site, stub):
    stub.answers, stub.script = {}, ["lose the reply"] + ["drop"] * 1000
    site.start()
    stub.instruct(with_deadline(stub, 1, 2.0, stub.now()))
    until(lambda: export(site) == 2.0 and not stub.ailments)


@pytest.mark.parametrize("tells_answers", [True, False])
@pytest.mark.parametrize("folder", ["empty", "older"])
def test_after_a_restart_it_fetches_what_is_in_force(site, stub, folder, tells_answers):
    stub.answers = {} if tells_answers else None
    state, starts_at = site.folder / f"{NAME}.state", stub.now()
    site.start()
    assert stub.answer(instruction(1, [1.0], starts_at))
    site.stop()
    shutil.copytree(state, site.folder / "older")
    (site.folder / "empty").mkdir()
    site.start()
    stub.show_round(1, "cleared", starts_at, revision=2)
    assert stub.answer(instruction(1, [2.0], starts_at, revision=2))
    site.stop()
    shutil.rmtree(state)
    (site.folder / folder).rename(state)
    assert export(site.start()) == 2.0, "as soon as it says that it is ready"


@pytest.mark.parametrize("tells_answers", [True, False])
def test_a_rejection_on_record_outlives_the_store(site, stub, tells_answers):
    given = instruction(1, [2.0], stub.now(), fallback_mw=0.5)
    stub.record(given, accepted=False)
    stub.show_round(1, "degraded", given.valid_from, revision=1)
    if not tells_answers:
        stub.answers, stub.script = None, ["already-rejected"]
    site.start()
    until(lambda: site.get("/v1/dispatch")["reason"] == "rejected")
    assert export(site) == 0.5


def test_with_an_empty_store_it_learns_its_fallback_from_a_round_that_has_ended(site, stub):
    given = stub.issued[1, 1] = instruction(1, [2.0], stub.now() - 2 * HOUR, fallback_mw=0.5)
    stub.show_round(1, "cleared", given.valid_from, revision=1)
    assert export(site.start()) == 0.5


def test_overlapping_rounds_go_by_their_first_revisions_even_if_those_were_never_seen(site, stub):
    site.start()
    starts_at = stub.now()
    assert stub.answer(instruction(2, [2.0], starts_at))
    assert stub.answer(instruction(1, [1.0], starts_at, revision=2, first_issued_at=starts_at - HOUR))
    assert export(site) == 2.0


def test_new_conditions_move_the_dispatch_at_once(site, stub):
    site.start()
    assert stub.answer(instruction(1, [1.0], stub.now()))
    site.operator.put(
        "/v1/conditions", json={"branches": [{"branch": 1, "rating_mva": 9}]}
    ).raise_for_status()
    assert len(site.get("/v1/setpoints")) == 1
    assert site.get("/v1/setpoints?after=1") == [], "the same dispatch is no news"
    site.operator.put("/v1/conditions", json={"units": [{"unit": 2, "on": False}]}).raise_for_status()
    assert outputs(site) == pytest.approx([0, 0, 3])
    assert len(site.get("/v1/setpoints?after=1")) == 1


def test_a_changed_file_rejects_the_setpoint_and_a_fresh_offer_follows(site, stub):
    site.start()
    starts_at = stub.call(1).starts_at
    stub.wait("submission", 1)
    assert stub.answer(with_deadline(stub, 1, 4.0, starts_at))
    site.write_case(feeder_text(cheap_mw=1))
    answer = stub.wait("acknowledgement", 1, 2).json
    assert (answer["accepted"], answer["reoffer"], export(site)) == (False, True, 0.0)
    stub.call(1, starts_at, stage=2)
    assert export_range(stub.wait("submission", 1, 2)) == pytest.approx((-2, 3))


def test_conditions_that_cannot_be_checked_leave_the_setpoint_and_say_so(site, stub):
    site.start()
    assert stub.answer(instruction(1, [1.0] * 3, stub.now()))
    site.operator.put("/v1/conditions", json={"load_scale": [1, 1]}).raise_for_status()
    assert export(site) == 1.0
    assert "round 1 cannot be checked" in site.get("/v1/status")["ailments"]["model"]
    site.operator.put("/v1/conditions", json={}).raise_for_status()
    assert site.get("/v1/status")["ailments"] == {}


def test_a_check_keeps_a_measurement_for_the_next_round_and_out_of_this_one(site, stub):
    site.write_case(feeder_text(ramp_30_mw=0.25))
    site.start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [-1.0], starts_at))
    site.operator.put("/v1/state", json={"output_mw": [0, 2.5, 0]}).raise_for_status()
    site.operator.put("/v1/conditions", json=NO_DEAR_UNIT | {"load_scale": 1.1}).raise_for_status()
    assert outputs(site) == pytest.approx([0, 1.2, 0])
    stub.call(2, starts_at + HOUR)
    assert export_range(stub.wait("submission", 2)) == pytest.approx((-0.2, 0.8))


def test_a_fallback_out_of_reach_is_an_ailment(site, stub):
    site.start()
    assert not stub.answer(instruction(1, [9.0], stub.now(), fallback_mw=7))
    until(lambda: stub.ailments == ["fallback"])
    assert stub.answer(instruction(2, [1.0], stub.now(), fallback_mw=7))
    until(lambda: stub.ailments == [])


def test_with_a_store_that_cannot_even_be_read_it_knows_what_holds(site, stub, monkeypatch):
    site.configure(carry_state=False).start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [1.0], starts_at, fallback_mw=0.5))

    def fail(database, size=0):
        raise database._failure(str(sqlite3.OperationalError("disk I/O error")))

    with monkeypatch.context() as patch:
        patch.setattr(StoreFile, "transaction", fail)
        stub.call(2)
        assert b"ailment=store" in stub.wait("decline", 2).raw
        assert stub.answer(instruction(1, [2.0], starts_at, revision=2, fallback_mw=0.5))
        assert export(site) == 2.0
        assert [verdict["sequence"] for verdict in site.get("/v1/setpoints")] == [1, 2]
        assert site.stranger.get("/readyz").status_code == 503
        assert 'gridseam_agent_ailing{ailment="store"} 1.0' in site.operator.get("/metrics").text
    until(lambda: site.stranger.get("/readyz").is_success)
    site.stop()
    stub.close()
    assert export(site.start(probe="/healthz")) == 2.0, "it was written once the store worked again"
