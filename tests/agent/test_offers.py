from datetime import timedelta

import numpy as np
import pytest

import gridseam
from gridseam.core.setpoint import Setpoint
from gridseam.projection.effort import Effort
from gridseam_agent.offers import effort_for
from tests.agent.site import LOAD_BUS, ROOT_BUS, export_range, feeder_text
from tests.agent.stub import BUS, TOKEN, instruction
from tests.support.agent import until


@pytest.fixture
def projections(monkeypatch):
    """The arguments of each projection, which still runs."""
    seen, project = [], gridseam.project

    def spy(model, boundary, effort, **keywords):
        seen.append({"effort": effort} | keywords)
        return project(model, boundary, effort, **keywords)

    monkeypatch.setattr(gridseam, "project", spy)
    return seen


def delivered(site, number):
    return until(lambda: [o for o in site.get(f"/v1/rounds/{number}")["offers"] if o["delivered"]])


def test_offers_the_cost_curve_once(site, stub):
    site.start()
    stub.call(1)
    heard = stub.wait("submission", 1)
    vertices = heard.offer.periods[0].projection.vertices
    np.testing.assert_allclose(sorted(vertices.tolist()), [[-2, 0], [1, 30], [5, 230]], atol=1e-6)
    delivered(site, 1)
    stub.call(2)
    stub.wait("submission", 2)
    assert len(stub.all("submission", 1)) == 1
    assert site.operator.get("/v1/rounds/1/submission").content == heard.text


def test_a_lost_answer_or_a_busy_coordinator_gets_the_same_bytes_again(site, stub, projections):
    site.start()
    stub.script = ["drop", 503, 429]
    stub.call(1)
    stub.wait("submission", 1, 4)
    delivered(site, 1)
    assert len({heard.text for heard in stub.heard}) == len(projections) == 1


def test_a_restart_posts_the_stored_bytes_and_does_not_project_again(site, stub, projections):
    site.start()
    stub.script = [503] * 1000
    stub.call(1)
    first = stub.wait("submission", 1)
    site.stop()
    site.write_case(feeder_text(load_mw=1))
    stub.script = []
    site.start()
    delivered(site, 1)
    assert stub.heard[-1].text == first.text
    assert len(projections) == 1


def test_an_agent_that_lost_its_store_does_not_post_again(site, stub):
    stub.call(1, submitted="0" * 64)
    site.start()
    stub.call(2)
    stub.wait("submission", 2)
    assert not stub.all("submission", 1)


def test_a_refused_offer_frees_the_round_and_tells_the_operator(site, stub):
    site.start()
    stub.script = [422]
    stub.call(1)
    assert stub.wait("decline", 1).json["reason"] == "unavailable"
    assert "422: As scripted" in until(lambda: site.get("/v1/rounds")[0]["problem"])


def test_a_redirect_is_not_followed(site, stub):
    site.start()
    stub.script = [307]
    stub.call(1)
    stub.wait("submission", 1)
    assert "307" in until(lambda: site.get("/v1/rounds")[0]["problem"])
    assert len(stub.heard) == 1


def test_nothing_internal_leaves_even_when_things_fail(site, stub):
    site.start()
    starts_at = stub.call(1).starts_at
    stub.wait("submission", 1)
    assert not stub.answer(instruction(1, [9.0], starts_at))
    site.write_case(feeder_text(load_mw=80))
    stub.call(2)
    assert stub.wait("decline", 2).json == {"version": 1, "reason": "infeasible"}
    assert stub.all("acknowledgement", 1)[0].json == {"version": 1, "revision": 1, "accepted": False}
    until(lambda: all(" MW short" in entry["problem"] for entry in site.get("/v1/rounds")), "both causes")
    public = b"".join(heard.raw for heard in stub.heard).decode()
    public += "".join(site.stranger.get(path).text for path in ("/healthz", "/readyz", "/openapi.json"))
    public += (
        site.operator.get("/metrics").text.partition("gridseam_agent_offers_total")[2].split("_created")[0]
    )
    for secret in (
        f" {LOAD_BUS}",
        f":{LOAD_BUS}",
        f":{ROOT_BUS}",
        "MW short",
        "hidden_valley",
        str(site.folder),
    ):
        assert secret not in public


def test_the_projection_gets_the_focus_a_deadline_and_the_earlier_stage(site, stub, projections):
    site.start()
    focus = [Setpoint(exports_mw={BUS: [1.0]}, prices={BUS: [20.0]})]
    starts_at = stub.call(1, gate_s=100, focus=focus).starts_at
    first = stub.wait("submission", 1).offer
    stub.call(1, starts_at, stage=2)
    assert stub.wait("submission", 1, 2).json["stage"] == 2
    site.write_case(feeder_text(cheap_mw=1))
    stub.call(1, starts_at, stage=3)
    assert export_range(stub.wait("submission", 1, 3)) == pytest.approx((-2, 3))
    assert list(projections[0]["focus"]) == focus
    assert 0 < projections[0]["effort"].deadline_s < 100
    assert [seen["earlier"] is None for seen in projections] == [True, False, True]
    earlier = projections[1]["earlier"].periods[0].projection.vertices
    np.testing.assert_array_equal(earlier, first.periods[0].projection.vertices)


@pytest.mark.parametrize(
    ("own", "asked", "used"), [(None, None, None), (None, 0.0, 0.0), (0.01, 0.0, 0.01), (0.01, 0.1, 0.1)]
)
def test_a_coordinator_cannot_ask_for_more_detail_than_the_operator_allows(stub, own, asked, used):
    assert effort_for(Effort(tolerance=own), stub.call(1, tolerance=asked), 10).tolerance == used


def test_a_call_about_another_bus_is_declined(site, stub):
    site.configure(boundary_buses=[BUS + 1]).start()
    stub.call(1)
    stub.wait("decline", 1)
    assert "boundary_buses" in site.get("/v1/rounds")[0]["problem"]
    assert not stub.all("submission", 1)


def test_gates_go_by_the_coordinators_clock(site, stub):
    stub.skew = timedelta(hours=-2)
    site.start(probe="/healthz")
    stub.call(1, gate_s=-1)
    stub.call(2, gate_s=120)
    stub.wait("submission", 2)
    assert not stub.all("submission", 1)
    assert site.get("/v1/status")["clock_offset_s"] == pytest.approx(-7200, abs=60)
    assert stub.answer(instruction(2, [1.0], stub.now() - timedelta(minutes=5)))
    assert site.get("/v1/dispatch")["mode"] == "setpoint"
    until(lambda: stub.ailments == ["clock"])
    assert site.stranger.get("/readyz").status_code == 503


def test_a_rotated_token_is_taken_up_without_a_restart(site, stub):
    site.start()
    stub.token = TOKEN + "new"
    stub.wake()
    assert "refuses the token" in until(lambda: site.get("/v1/status")["link_problem"])
    assert site.stranger.get("/readyz").status_code == 503
    site.configure(token=stub.token)
    stub.call(1)
    stub.wait("submission", 1)
    assert site.stranger.get("/readyz").status_code == 200


def test_with_anothers_token_it_offers_nothing(site, stub):
    stub.name = "f2"
    stub.call(1)
    site.start(probe="/healthz")
    assert "'f2'" in until(lambda: site.get("/v1/status")["link_problem"])
    until(lambda: stub.polls > 2)
    assert not stub.heard


def test_old_rounds_are_forgotten_but_not_a_valid_setpoint(site, stub):
    site.configure(keep_rounds=2).start()
    assert stub.answer(instruction(1, [1.0], stub.now() - timedelta(minutes=30)))
    for number in range(2, 8):
        stub.calls.clear()
        stub.skew += timedelta(minutes=2)
        stub.call(number, gate_s=100)
        stub.wait("submission", number)
    assert [entry["round"] for entry in site.get("/v1/rounds")] == [7, 6, 5, 1]
    assert site.operator.get("/v1/rounds/2/submission").status_code == 404
