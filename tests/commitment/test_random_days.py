"""Seeded days against a textbook MIP. GRIDSEAM_COMMITMENT_SEEDS sets how many."""

import os

import pytest

import gridseam
from gridseam.clearing.certificate import tightened
from gridseam.core.errors import InfeasibleError
from gridseam.lp.search import Search
from gridseam.privacy.forgone import forgone_profit
from gridseam.round.judge import with_own_switches
from gridseam.round.offer import OfferTask, make_offer
from tests.commitment.reference import optimum, random_day
from tests.commitment.rounds import OWN, SHARED, areas, cost_of
from tests.support.rounds import received, upload

SEEDS = range(int(os.environ.get("GRIDSEAM_COMMITMENT_SEEDS", "12")))


def play(network, models, consents, search=None):
    """A participant without a consent is resident."""
    boundaries = network.boundaries()
    made = {
        name: make_offer(OfferTask(models[name], boundaries[name], gridseam.Effort(), consent=consent))
        for name, consent in consents.items()
    }
    offers = {name: received(each.offer, boundaries[name]) for name, each in made.items()}
    resident = {name: model for name, model in models.items() if name not in consents}
    clearing = gridseam.clear(network, offers, resident=resident, search=search)
    if clearing.status != "cleared":
        return offers, clearing, {}, {}
    setpoints = {name: with_own_switches(clearing.setpoints[name], made[name].switches) for name in offers}
    dispatches = {
        name: gridseam.dispatch(models[name], boundaries[name], at) for name, at in setpoints.items()
    }
    return offers, clearing, setpoints, dispatches | clearing.dispatches


@pytest.mark.parametrize("seed", SEEDS)
def test_shared_commitment_equals_the_merged_mip(tmp_path, seed):
    day = random_day(seed)
    best = optimum(day)
    split, network, models = areas(day, tmp_path)
    consents = dict.fromkeys(list(models)[seed % 4 == 3 :], SHARED)
    try:
        offers, clearing, _, dispatches = play(network, models, consents, Search(gap=0))
    except InfeasibleError:
        assert best is None
        return
    if best is None:
        assert clearing.status == "infeasible"
        return
    assert clearing.cost == pytest.approx(best, rel=1e-6)
    assert clearing.lower_bound <= best * (1 + 1e-7)
    assert clearing.gap < 1e-6
    assert cost_of(day, split, dispatches) == pytest.approx(best, rel=1e-6)
    assert sum(each.cost for each in dispatches.values()) == pytest.approx(best, rel=1e-6)

    resident = {name: model for name, model in models.items() if name not in consents}
    switches = {name: each.switches for name, each in clearing.setpoints.items()}
    again = gridseam.clear(network, offers, resident=resident, switches=switches)
    assert (again.setpoints, again.cost) == (clearing.setpoints, clearing.cost)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mix_of_own_shared_and_blurred_is_delivered_and_truly_bounded(tmp_path, seed):
    day = random_day(seed)
    best = optimum(day)
    split, network, models = areas(day, tmp_path)
    choices = [OWN, SHARED, SHARED.model_copy(update={"price_blur": 0.05}), gridseam.Consent(), None]
    consents = {name: c for i, name in enumerate(models) if (c := choices[(seed + 2 * i) % 5]) is not None}
    try:
        offers, clearing, setpoints, dispatches = play(network, models, consents)
    except InfeasibleError:
        assert best is None
        return
    for name, consent in consents.items():
        assert consent.commit == "shared" or not offers[name].switch_count
        assert consent.commit == "shared" or b"switches" not in upload(offers[name])
    if clearing.status != "cleared":
        assert best is None or clearing.status == "unresolved"
        return
    cost = cost_of(day, split, dispatches)
    assert cost == pytest.approx(sum(each.cost for each in dispatches.values()), rel=1e-6)
    assert cost >= best * (1 - 1e-6)
    assert clearing.lower_bound is None or clearing.lower_bound <= best * (1 + 1e-7)

    boundaries, blurred = network.boundaries(), any(offer.blurred for offer in offers.values())
    numbers = {
        name: forgone_profit(
            models[name], boundaries[name], setpoints[name], consents[name], offered_cost=clearing.costs[name]
        )
        for name, offer in offers.items()
        if offer.may_forgo_profit
    }
    if numbers:
        known = cost if blurred else clearing.cost
        bound = tightened(known, None, numbers, blurred=False, by_switches=clearing.forgone_by_switches)
        assert bound.lower_bound <= best * (1 + 1e-7)
