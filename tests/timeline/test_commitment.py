"""Rounds with switches, in the coordinator."""

from dataclasses import replace

import pytest

import gridseam
from gridseam.lp.search import Search
from gridseam_coordinator.rounds import settlement
from gridseam_coordinator.solving import claims
from tests.simulation import grid
from tests.timeline.desk import DAY, NAMES, replays, ring

SHARED = gridseam.Consent(form="factored", commit="shared")


def committing(monkeypatch, **terms):
    return ring(monkeypatch, SHARED, lambda name: grid.model(name, "peak", commits=True), **terms)


def test_a_day_is_committed_at_the_joint_optimum_and_replays(monkeypatch):
    desk = committing(monkeypatch)
    day = desk.play(0, 3, mip_gap=0)
    network = grid.network(0).model_copy(update={"periods": 3})
    models = {name: grid.model(name, "peak", commits=True) for name in NAMES}
    joint, result = gridseam.solve_jointly(network, models, Search(gap=0)), desk.result(day)
    assert (result.cost, result.lower_bound) == pytest.approx((joint.cost, joint.cost))
    assert {on for each in result.setpoints.values() for row in each.switches for on in row} == {0, 1}
    assert replays(desk, day)


def test_an_outage_leaves_the_switches_of_the_other_hours(monkeypatch):
    desk = committing(monkeypatch)
    day = desk.play(0, 3)
    before = desk.result(day)
    desk.go(1.5)
    desk.outage("en", 2, 3)
    after = desk.result(day)
    assert (after.revision, after.flows_mw["en"][2]) == (2, pytest.approx(0))
    for name in NAMES:
        assert after.setpoints[name].switches[:2] == before.setpoints[name].switches[:2]
    assert replays(desk, day)


def test_the_search_has_the_round_s_limits_and_ends_by_its_gate(monkeypatch):
    desk = committing(monkeypatch)
    day = desk.open(0, 3, gate_s=600, mip_gap=0.02, mip_nodes=7)
    desk.later(100)
    for name in NAMES:
        desk.submit(day, name)
    search = desk.do(claims.gather, day)[0].search
    assert replace(search, deadline_s=None) == Search(0.02, 7)
    assert 250 < search.deadline_s < 500
    assert desk.do(claims.gather, day, 60)[0].search.deadline_s < 30


@pytest.mark.parametrize("agreed", [True, False])
def test_units_are_made_whole_once_and_only_where_the_network_says_so(monkeypatch, agreed):
    desk = committing(monkeypatch, make_whole=agreed)
    result = desk.result(desk.play(0, 3, market="day"))
    desk.play(1, 1, market="balancing")
    losses = {}
    for name, boundary in grid.network(0).model_copy(update={"periods": 3}).boundaries().items():
        own = gridseam.dispatch(grid.model(name, "peak", commits=True), boundary, result.setpoints[name])
        losses["day", name] = sum(own.unit_losses)
    assert sum(losses.values()) > 100
    lines = desk.do(settlement.of_day, DAY, "UTC", False).lines
    paid = {(line.market, line.name): line.amount for line in lines if line.kind == "make-whole"}
    assert paid == pytest.approx(losses if agreed else {}, abs=0.01)
    assert sum(line.amount for line in lines) == pytest.approx(0, abs=1e-6)
