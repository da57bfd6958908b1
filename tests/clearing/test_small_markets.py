"""Clearings small enough to work out on paper."""

import numpy as np
import pytest

from gridseam import Area, InputError, Network, Offer, Tie, clear
from gridseam.clearing.check import check_offer
from gridseam.core.coordinates import Coordinate
from gridseam.offers.offer import PeriodOffer
from gridseam.projection.result import Projection

# Each area has 100 MW of load and 200 MW of supply.
CHEAP, DEAR = [[-100, 0], [100, 2000]], [[-100, 0], [100, 10000]]


def offer(vertices, halfspaces=None, bus=1):
    cuts = np.array(halfspaces or [], dtype=float).reshape(-1, 3)
    projection = Projection(np.array(vertices, dtype=float), cuts, halfspaces is None, None)
    return Offer((PeriodOffer((Coordinate("export", bus),), projection),))


def pair(limit_mw, fallback_mw=0.0, **terms):
    ends = {"from": {"area": "a", "bus": 1}, "to": {"area": "b", "bus": 1}}
    tie = Tie.model_validate(ends | {"name": "t", "reactance": 0.1, "limit_mw": limit_mw})
    return Network(areas=[Area(name="a"), Area(name="b", fallback_mw={1: fallback_mw})], ties=[tie], **terms)


def test_a_full_tie_keeps_the_rent_and_each_side_its_marginal_cost():
    clearing = clear(pair(30), {"a": offer([[-30, 700], [30, 1300]]), "b": offer([[-30, 3500], [30, 6500]])})
    assert clearing.flows_mw == {"t": [pytest.approx(30)]}
    assert clearing.costs == pytest.approx({"a": 1300, "b": 3500})
    assert [clearing.setpoints[name].prices[1][0] for name in "ab"] == pytest.approx([10, 50])
    assert clearing.lower_bound <= 4800
    assert clearing.gap < 1e-8


def test_costs_count_the_length_of_the_period_and_prices_do_not():
    clearing = clear(pair(30, period_minutes=15), {"a": offer(CHEAP), "b": offer(DEAR)})
    assert clearing.cost == pytest.approx(4800 / 4)
    assert clearing.setpoints["b"].prices[1] == [pytest.approx(50)]


@pytest.mark.parametrize(("limit_mw", "expected_mw"), [(80, 40), (25, 25)])
def test_a_held_area_stays_at_its_fallback_as_far_as_its_tie_allows(limit_mw, expected_mw):
    clearing = clear(pair(limit_mw, fallback_mw=-40), {"a": offer(CHEAP)}, held=["b"])
    assert clearing.setpoints["a"].exports_mw[1] == [pytest.approx(expected_mw)]
    assert clearing.costs == pytest.approx({"a": 1000 + 10 * expected_mw})


def test_a_shortfall_names_the_megawatts_and_the_tie():
    clearing = clear(pair(30), {"a": offer(CHEAP), "b": offer([[-100, 0], [-42, 2900]])})
    assert clearing.status == "infeasible"
    assert [(each.participant, each.mw) for each in clearing.shortfalls] == [("b", pytest.approx(12))]
    assert clearing.limiting_ties == ["t"]
    assert not clearing.setpoints


def test_the_gap_is_that_between_the_inner_and_the_outer_set():
    # The true curve of b passes under the chord: through (-30, 3000), where the chord has 3500.
    coarse = offer(DEAR, [[-3000 / 70, 1, 300000 / 70], [1, 0, -100], [-1, 0, -100]])
    clearing = clear(pair(30), {"a": offer(CHEAP), "b": coarse})
    assert (clearing.cost, clearing.lower_bound) == pytest.approx((4800, 4300))
    assert clearing.gap == pytest.approx(500 / 4800)


def test_inner_sets_that_miss_are_unresolved_while_the_outer_ones_meet():
    thin = offer([[-100, 0], [-42, 2900]], [[-50, 1, 5000], [1, 0, -100], [-1, 0, 10]])
    clearing = clear(pair(30), {"a": offer(CHEAP), "b": thin})
    assert (clearing.status, clearing.cost) == ("unresolved", None)
    assert clearing.lower_bound == pytest.approx(4800)
    assert clearing.focus["b"][0].exports_mw[1] == [pytest.approx(-30)]


@pytest.mark.parametrize(
    ("offers", "cause"),
    [
        ({"a": offer(CHEAP)}, "'b' needs exactly one"),
        ({"a": offer(CHEAP), "b": offer(DEAR), "c": offer(DEAR)}, "'c' is not in the network"),
        ({"a": offer(CHEAP), "b": offer(DEAR, bus=2)}, r"exports at buses \[2\]"),
    ],
)
def test_offers_must_fit_the_network(offers, cause):
    with pytest.raises(InputError, match=cause):
        clear(pair(30), offers)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (offer([[0, 0], [1, 1e13]]), "check the model's units"),
        (offer([[0, np.nan]]), "check the model's units"),
        (offer([[40, 0], [50, 1]]), "outside the -30 to 30 MW"),
        (offer(DEAR, [[0, 1, 1]]), "cuts off one of its own vertices"),
        (offer(DEAR, [[0, -1, -1e5]]), "caps the cost"),
    ],
)
def test_an_absurd_offer_is_refused(bad, cause):
    with pytest.raises(InputError, match=cause):
        check_offer(bad, pair(30).boundary("b"))
