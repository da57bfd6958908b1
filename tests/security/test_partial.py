"""Rounds in which someone sends no outage factors, is held, or veils its prices."""

import numpy as np
import pytest

import gridseam
from gridseam import Consent
from gridseam.privacy.forgone import forgone_profit
from gridseam.security import as_offered, screening
from tests.security import reference
from tests.security.rounds import PRICE, SEEDS, SHARING, Parts, random_parts, row_of
from tests.support.soak import SOAK

DECLINING = Consent(form="factored")


def with_dc_ties(seed, folder):
    """The random case, with a dc line in place of each AC tie."""
    case = reference.random_case(seed)
    area, branch = case["bus"][:, 6], case["branch"]
    crossing = area[branch[:, 0].astype(int) - 1] != area[branch[:, 1].astype(int) - 1]
    lines = np.zeros((crossing.sum(), 17))
    lines[:, :2], lines[:, [2, 7, 8, 9, 10]] = branch[crossing, :2], [1, 1, 1, -600, 600]
    case |= {"branch": branch[~crossing], "dcline": np.vstack([case["dcline"], lines])}
    return case, Parts.of(reference.write(case, folder))


def rows_of(parts, *names):
    return [row for name in names for row in parts.split.branch_rows[name].tolist()]


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_own_outages_are_exact_behind_controllable_ties(seed, tmp_path):
    case, parts = with_dc_ties(seed, tmp_path)
    played = parts.play(DECLINING)
    assert played.objective == pytest.approx(reference.optimum(case, PRICE), rel=1e-7)
    assert played.stated_mw() == pytest.approx(played.found_mw(case), abs=1e-4)
    assert not played.uncovered("private")
    unseen = [
        each.branch.participant for each in played.clearing.security.uncovered if each.reason == "unseen"
    ]
    assert unseen == list(parts.models)


def test_own_outages_in_vertices(tmp_path):
    case = reference.random_case(3)
    case["bus"][:, 6] = 1 + (np.arange(len(case["bus"])) >= len(case["bus"]) // 2)
    case["dcline"] = np.array([[1, len(case["bus"]), 1, 0, 0, 0, 0, 1, 1, -80, 80, *[0] * 6]], dtype=float)
    played, optimum = (
        Parts.of(reference.write(case, tmp_path)).play(Consent()),
        reference.optimum(case, PRICE),
    )
    assert all(offer.form == "vertices" and offer.exact for offer in played.offers.values())
    assert played.objective == pytest.approx(optimum, rel=1e-7)
    assert played.stated_mw() == pytest.approx(played.found_mw(case), abs=1e-4)
    assert optimum > 1.01 * reference.optimum(case, PRICE, lost=[])


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_too_many_own_pairs_give_a_safe_offer_that_claims_no_bound(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(screening, "MOST_PAIRS", 1)
    case, parts = with_dc_ties(seed, tmp_path)
    played, optimum = parts.play(DECLINING), reference.optimum(case, PRICE)
    assert optimum - 1e-4 <= played.objective <= played.clearing.cost + 1e-4
    exact = all(offer.exact for offer in played.offers.values())
    assert exact == (seed == 4) or SOAK
    assert played.clearing.lower_bound == (pytest.approx(optimum, rel=1e-7) if exact else None)
    assert played.stated_mw() == pytest.approx(played.found_mw(case), abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_all_pairs_that_avoid_one_who_declines_are_still_exact(seed, tmp_path):
    case, parts = random_parts(seed, tmp_path)
    played = parts.play(area1=DECLINING)
    assert not len(played.offers["area1"].outages.shifts)
    assert played.clearing.setpoints["area1"].security is None
    assert played.clearing.setpoints["area2"].security is not None
    assert [branch.participant for branch in played.uncovered("private")] == ["area1"]
    others = np.setdiff1d(np.arange(len(case["branch"])), rows_of(parts, "area1"))
    assert played.stated_mw()[others] == pytest.approx(played.found_mw(case, lost=others)[others], abs=1e-4)

    consents = dict.fromkeys(parts.models, SHARING) | {"area1": DECLINING}
    models = {
        name: as_offered(model, parts.network.boundary(name), conducts=True, consent=consents[name])
        for name, model in parts.models.items()
    }
    joint = parts.deliver({}, gridseam.solve_jointly(parts.network, models))
    assert played.objective == pytest.approx(joint.objective, rel=1e-7)


def test_vertices_hide_how_an_area_conducts_and_the_report_says_so():
    played = Parts.of("pglib:case39_epri").play(area2=Consent())
    assert [branch.participant for branch in played.uncovered("equivalent")] == ["area2"]
    assert [branch.participant for branch in played.uncovered("private")] == ["area2"]
    assert played.report.security_cost is None
    shared = Parts.of("pglib:case39_epri").play()
    assert (shared.report.security_cost > 0, shared.uncovered("equivalent")) == (True, [])
    own_ties = {tie.name for tie in played.parts.network.boundary("area2").ties}
    assert not own_ties & {overload.branch.name for overload in played.report.overloads}


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_a_held_area_still_conducts(seed, tmp_path):
    case, parts = random_parts(seed, tmp_path)
    before = parts.play()
    offers = {name: offer for name, offer in before.offers.items() if name != "area1"}
    clearing = gridseam.clear(
        parts.network,
        offers,
        held=["area1"],
        equivalents={"area1": before.offers["area1"]},
        held_at={"area1": before.clearing.setpoints["area1"]},
    )
    played = parts.deliver(offers, clearing)
    played.dispatches["area1"] = before.dispatches["area1"]
    assert [branch.participant for branch in played.uncovered("held")] == ["area1"]
    assert not played.uncovered("equivalent")
    others = np.setdiff1d(np.arange(len(case["branch"])), rows_of(parts, "area1"))
    assert played.stated_mw()[others] == pytest.approx(played.found_mw(case, lost=others)[others], abs=1e-4)


def test_a_held_area_with_no_last_offer_is_named():
    parts = Parts.of("matpower:case30")
    offers = {name: parts.offer(name) for name in ("area1", "area2")}
    played = parts.deliver(offers, gridseam.clear(parts.network, offers, held=["area3"]))
    for reason in ("held", "equivalent"):
        assert [branch.participant for branch in played.uncovered(reason)] == ["area3"]


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_blur_keeps_the_overloads_true_and_the_certificate_a_bound(seed, tmp_path):
    case, parts = random_parts(seed, tmp_path)
    consent = SHARING.model_copy(update={"price_blur": 0.5})
    played, optimum = parts.play(consent), reference.optimum(case, PRICE)
    assert played.stated_mw() == pytest.approx(played.found_mw(case), abs=1e-4)
    forgone = sum(
        forgone_profit(model, parts.network.boundary(name), played.clearing.setpoints[name], consent)
        for name, model in parts.models.items()
    )
    assert played.objective - forgone <= optimum <= played.objective + 1e-3


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_whatever_the_areas_do_within_their_bounds_no_overload_grows(seed, tmp_path):
    case, _ = random_parts(seed, tmp_path)
    # Units that share a bus, or stand behind the same branches, can trade places unseen by the ties.
    case["gen"], case["gencost"] = np.tile(case["gen"], (3, 1)), np.tile(case["gencost"], (3, 1))
    case["gen"][:, 0] = np.r_[
        case["gen"][: len(case["gen"]) // 3, 0].tolist(),
        np.resize(case["bus"][:, 0], len(case["gen"]) * 2 // 3),
    ]
    offered = Parts.of(reference.write(case, tmp_path)).play()
    case["gencost"][:, 4] = np.random.default_rng(seed).permutation(case["gencost"][:, 4])
    played = Parts.of(reference.write(case, tmp_path)).deliver(offered.offers, offered.clearing)
    assert played.found_mw(case) == pytest.approx(offered.stated_mw(), abs=1e-3)


def test_a_setpoint_names_no_branch_of_another_area():
    played = Parts.of("pglib:case39_epri", 1000.0).play()
    assert {each.branch.name for each in played.clearing.security.overloads if each.branch.participant} == {
        ""
    }
    told = {name: setpoint.security.report.overloads for name, setpoint in played.clearing.setpoints.items()}
    assert sum(map(len, told.values())) == len(played.report.overloads) > 0
    for name, overloads in told.items():
        for overload in overloads:
            assert overload.branch.participant == name
            assert overload.outage.participant in (name, None) or overload.outage.is_whole
        own = {row_of(each.branch) for each in played.dispatches[name].security.overloads}
        assert own == set(np.flatnonzero(played.stated_mw())) & set(rows_of(played.parts, name))
