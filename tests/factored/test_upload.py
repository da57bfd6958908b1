"""What a factored upload holds, and what the door refuses."""

import gzip
import json
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

import gridseam
from gridseam import Consent, InputError
from gridseam.clearing.check import check_offer
from gridseam.grids.series import with_only
from gridseam.protocol.submission import Submission
from tests.clearing.random_grid import grid_of, random_case
from tests.support.rounds import FACTORED, areas_of, received, upload
from tests.support.soak import seeds

TABLES = ("site", "sizes", "prices", "constants", "lower", "upper", "least", "most")


def shuffled(grid, kept, random):
    """Every table in another order, and other numbers for all buses but the kept ones."""
    rows = {key: random.permutation(len(getattr(grid, key).on)) for key in ("buses", "units", "branches")}
    grid, old = with_only(grid, **rows), grid.buses.number
    new = dict(zip(old, np.where(np.isin(old, kept), old, 10**6 + random.permutation(len(old))), strict=True))
    number = np.vectorize(new.__getitem__, otypes=[np.int64])
    return replace(
        grid,
        buses=replace(grid.buses, number=number(grid.buses.number)),
        units=replace(grid.units, bus=number(grid.units.bus)),
        branches=replace(
            grid.branches, from_bus=number(grid.branches.from_bus), to_bus=number(grid.branches.to_bus)
        ),
    )


def assert_order_is_hidden(split, models, seed):
    for name, boundary in split.network.boundaries().items():
        other = replace(
            models[name], grid=shuffled(models[name].grid, boundary.buses, np.random.default_rng(seed))
        )
        first, second = (gridseam.project(each, boundary, consent=FACTORED) for each in (models[name], other))
        assert first.coordinates == second.coordinates
        (a,), (b,) = first.parts, second.parts
        np.testing.assert_allclose(a.matrix.toarray(), b.matrix.toarray(), atol=1e-7, rtol=1e-7)
        for key in TABLES:
            np.testing.assert_allclose(getattr(a, key), getattr(b, key), atol=1e-5, rtol=1e-7, err_msg=key)


@pytest.mark.parametrize("seed", seeds(30, 300))
def test_shuffling_a_random_grid_leaves_its_uploads(seed, tmp_path):
    assert_order_is_hidden(*areas_of(grid_of(random_case(seed), tmp_path)), seed)


@pytest.mark.parametrize(
    ("name", "by"),
    [
        ("pglib:case73_ieee_rts", "area"),
        ("pglib:case162_ieee_dtc", "zone"),
        ("pglib:case588_sdet", "area"),
        ("pglib:case793_goc", "zone"),
        ("matpower:case_ACTIVSg2000", "area"),
        ("pglib:case2383wp_k", "zone"),
        ("pglib:case2869_pegase", "zone"),
        ("pglib:case3022_goc", "zone"),
    ],
)
def test_shuffling_a_public_case_leaves_its_uploads(name, by):
    assert_order_is_hidden(*areas_of(gridseam.read_case(name), by, cost_segments=4), 0)


@pytest.fixture(scope="module")
def area():
    split, models = areas_of(gridseam.read_case("pglib:case73_ieee_rts"))
    boundary = split.network.boundary("area1")
    return models["area1"], boundary, gridseam.project(models["area1"], boundary, consent=FACTORED)


def test_it_is_sent_only_with_consent(area):
    model, boundary, _ = area
    assert gridseam.project(model, boundary, gridseam.Effort(max_numbers=500)).form == "vertices"
    assert gridseam.project(model, boundary, consent=Consent(form="auto")).form == "factored"


def test_it_arrives_to_the_last_bit_and_names_only_boundary_buses(area):
    _, boundary, offer = area
    (sent,), (got,) = offer.parts, received(offer, boundary).parts
    assert (sent.matrix != got.matrix).nnz == 0
    assert all(np.array_equal(getattr(sent, key), getattr(got, key)) for key in TABLES)
    body = json.loads(gzip.decompress(upload(offer)))["factored"]
    assert {axis["bus"] for axis in body["coordinates"]} == set(boundary.buses)
    assert set(body["parts"][0]) == {"periods", "sites", "rows", "matrix", *TABLES[1:]}


def test_a_limit_that_cannot_bind_is_not_sent(area):
    model, boundary, offer = area
    branches = replace(model.grid.branches, rating_mva=model.grid.branches.rating_mva * 20)
    branches.min_angle_deg[:], branches.max_angle_deg[:] = (
        branches.min_angle_deg * 20,
        branches.max_angle_deg * 20,
    )
    (roomy,) = gridseam.project(
        replace(model, grid=replace(model.grid, branches=branches)), boundary, consent=FACTORED
    ).parts
    assert roomy.is_equation.all()
    assert not offer.parts[0].is_equation.all()


@pytest.mark.parametrize(
    ("key", "change", "words"),
    [
        ("sizes", lambda table: -table, "size is negative"),
        ("prices", lambda table: table + 1e12, "a price is beyond"),
        ("matrix", lambda table: table * 1e13, "a factor is beyond"),
        ("lower", lambda table: table + 1e6, "cross"),
        ("sizes", lambda table: table * 1e-6, "no choice of its steps"),
        ("periods", lambda table: table + 1, "each period in exactly one part"),
    ],
)
def test_an_absurd_offer_is_refused(area, key, change, words):
    _, boundary, offer = area
    (part,) = offer.parts
    narrow = boundary.model_copy(
        update={"ties": [tie.model_copy(update={"limit_mw": 1.0}) for tie in boundary.ties]}
    )
    check_offer(offer, narrow)
    with pytest.raises(InputError, match=words):
        received(replace(offer, parts=(replace(part, **{key: change(getattr(part, key))}),)), narrow)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("sizes", "not base64!", "not base64"),
        ("sizes", "AAAAAAAA+H8=", "NaN"),
        ("prices", "AAAAAAAA8D8=", "has 1 numbers"),
        ("sites", "AAAAAAAA4D8=", "whole numbers"),
        ("rows", 10**9, "less than or equal"),
        ("matrix", {"runs": "", "values": "AAAAAAAA8D8="}, "must be pairs"),
    ],
)
def test_a_malformed_offer_is_refused(area, key, value, words):
    body = json.loads(gzip.decompress(upload(area[2])))
    body["factored"]["parts"][0][key] = value
    with pytest.raises(ValidationError, match=words):
        Submission.model_validate_json(json.dumps(body))
