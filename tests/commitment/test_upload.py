"""What switches show, and what the door does with bad ones."""

import gzip
import json
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

import gridseam as gs
from gridseam.core.consent import Bands
from gridseam.core.errors import InputError
from gridseam.privacy.disclosure import disclose
from gridseam.protocol.submission import Submission
from gridseam.round.offer import OfferTask, make_offer
from tests.commitment.reference import random_day
from tests.commitment.rounds import OWN, SHARED, areas
from tests.support.rounds import received, upload

BLUR = {"price_blur": 0.05}


@pytest.fixture(scope="module")
def area():
    split = gs.split_grid(gs.read_case("gridseam:day9"))
    network = split.network.model_copy(update={"periods": 24})
    return gs.AreaModel(split.grids["area2"], cost_segments=2), network.boundary("area2")


def test_the_reader_finds_all_that_switches_show_and_under_blur_only_the_bands_of_costs(area):
    plain, blurred = (
        disclose(*area, gs.project(*area, consent=consent), consent).switches
        for consent in (SHARED, SHARED.model_copy(update=BLUR))
    )
    assert set(plain.values()) == {(4, 4)}
    assert blurred == plain | {"start_costs": (0, 4)}
    assert disclose(*area, gs.project(*area, consent=OWN), OWN).switches == {}


@pytest.mark.parametrize("consent", [SHARED, OWN], ids=["shared", "own"])
@pytest.mark.parametrize("seed", [1, 5])
def test_costs_of_starts_and_stops_within_their_bands_give_the_same_upload(tmp_path, consent, seed):
    _, network, models = areas(random_day(seed), tmp_path)
    consent, keys = (
        consent.model_copy(update=BLUR),
        ("start_cost", "warm_start_cost", "cold_start_cost", "stop_cost"),
    )
    for name, model in models.items():
        moved = {key: Bands.of(consent).shown(getattr(model.grid.units, key)) * 1.02 for key in keys}
        twin = replace(model, grid=replace(model.grid, units=replace(model.grid.units, **moved)))
        tasks = (
            OfferTask(each, network.boundary(name), gs.Effort(), consent=consent) for each in (model, twin)
        )
        first, second = map(make_offer, tasks)
        # Under `own` the starts are a part of the constant cost, which has its band as a whole.
        assert first.switches == second.switches
        assert first.switches or upload(first.offer) == upload(second.offer)


@pytest.mark.parametrize(
    ("consent", "reads"),
    [
        (gs.Consent(form="auto", price_blur=0.02), None),
        (gs.Consent(form="vertices", commit="shared"), None),
        (gs.Consent(form="factored", commit="shared", bundle=2, always_bundle=True), None),
        (SHARED, ["factored", "blurred"]),
    ],
    ids=["an earlier config", "vertices", "bundles", "an earlier coordinator"],
)
def test_no_switch_is_sent_without_consent_or_to_one_who_reads_none(area, consent, reads):
    model, boundary = area[0], area[1].model_copy(update={"periods": 3})
    made = make_offer(OfferTask(model, boundary, gs.Effort(), consent=consent, reads=reads))
    assert "switches" not in json.dumps(json.loads(gzip.decompress(upload(made.offer))))
    assert (made.offer.exact, np.shape(made.switches)) == (False, (3, 4))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: s[1:], "for each of the 24 periods"),
        (lambda s: s + 0.5, "whole numbers"),
        (lambda s: s + 1e6, "whole numbers"),
        (lambda s: -s, "whole numbers"),
        (lambda s: s * 0, "names a level twice"),
        (lambda s: np.resize(s, 24 * 5001), "1 to 5,000"),
    ],
)
def test_malformed_switches_are_refused_with_the_cause(area, change, words):
    offer = gs.project(*area, consent=SHARED)
    switches = change(offer.couplings.switches.ravel().astype(float))[None]
    with pytest.raises((InputError, ValidationError), match=words):
        Submission.decode(upload(replace(offer, couplings=replace(offer.couplings, switches=switches))))


def test_a_switch_that_could_be_a_half_or_a_million_is_refused(area):
    offer = gs.project(*area, consent=SHARED)
    for most in (0.5, 1e6):
        couplings = replace(
            offer.couplings, least=0 * offer.couplings.least, most=0 * offer.couplings.most + most
        )
        with pytest.raises(InputError, match="a limit other than 0 or 1"):
            received(replace(offer, couplings=couplings), area[1])
