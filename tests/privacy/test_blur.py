"""With blur, an upload depends on the bands alone, and the reader gets no further."""

from dataclasses import replace

import numpy as np
import pytest

import gridseam
from benchmarks.readers import over_rounds
from gridseam import Consent, Effort, Storage
from gridseam.core.consent import Bands
from gridseam.core.coordinates import Coordinate
from gridseam.grids.costs import Polynomial
from gridseam.offers.offer import Offer, PeriodOffer
from gridseam.privacy.disclosure import Truth, disclose, score
from gridseam.privacy.reader import read
from gridseam.projection.result import Projection
from tests.ac.feeders import ac_model, stressed
from tests.ac.feeders import boundary as substation
from tests.clearing.random_grid import grid_of, random_case
from tests.support.rounds import areas_of, upload
from tests.support.soak import seeds

FORMS = ("vertices", "factored")
SMALL = Effort(max_numbers=3000)


def within_bands(model, consent, seed):
    """The same model, with each price and constant anywhere else in its band."""
    bands, random = Bands.of(consent), np.random.default_rng(seed)

    def moved(cost):
        terms = bands.shown(np.array([0.0, *cost.coefficients][-2:]))
        return Polynomial(
            (terms[0] * (1 + bands.width) ** random.uniform(-0.49, 0.49), cost.coefficients[-1])
        )

    units = model.grid.units
    return replace(model, grid=replace(model.grid, units=replace(units, cost=tuple(map(moved, units.cost)))))


@pytest.mark.parametrize("periods", [1, 3])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", seeds(4, 60))
def test_costs_within_the_same_bands_give_the_same_bytes(seed, form, periods, tmp_path):
    split, models = areas_of(grid_of(random_case(seed), tmp_path))
    boundary = split.network.model_copy(update={"periods": periods}).boundary("area1")
    store = Storage(bus=boundary.buses[0], power_mw=10, energy_mwh=20, initial_mwh=5)
    model = replace(models["area1"], storage=[store] * (periods > 1))
    consent = Consent(form=form, price_blur=0.05, band_secret=f"secret {seed}")
    first, second = (within_bands(model, consent, each) for each in (1, 2))

    def sent(model, consent):
        return upload(gridseam.project(model, boundary, SMALL, consent=consent))

    assert sent(first, consent) == sent(second, consent)
    if first.segments.price.any():
        assert sent(first, Consent(form=form)) != sent(second, Consent(form=form))


@pytest.mark.parametrize(("form", "power_flow"), [(form, "linear") for form in FORMS] + [("vertices", "ac")])
def test_so_do_a_feeders(form, power_flow):
    model = replace(ac_model(stressed("case33bw", "feed-in")), power_flow=power_flow)
    consent = Consent(form=form, price_blur=0.1)
    offers = [
        gridseam.project(within_bands(model, consent, i), substation(), consent=consent) for i in (1, 2)
    ]
    assert upload(offers[0]) == upload(offers[1])


def with_parabolas(model, consent, shift):
    """Each curve's first and last chord lie `shift` band widths from the middles of their bands."""
    bands, units, steps = Bands.of(consent), model.grid.units, model.segments
    costs = list(units.cost)
    for unit in np.unique(steps.unit[steps.sag > 0]):
        ends = np.flatnonzero(steps.unit == unit)[[0, -1]]
        prices = bands.shown(steps.price[ends] * [1, 1.1]) * (1 + bands.width) ** shift
        rise, base = np.polyfit(steps.middle_mw[ends], prices, 1)
        # A chord from w to x meets the axis at c - a w x: this c leaves the model no constant.
        start, end = steps.start_mw[ends[0]], steps.upper_mw[ends[0]]
        costs[unit] = Polynomial((rise / 2, base, rise / 2 * start * end))
    return replace(model, grid=replace(model.grid, units=replace(units, cost=tuple(costs))))


@pytest.mark.parametrize("chords", [3, 10])
@pytest.mark.parametrize(("form", "power_flow"), [(form, None) for form in FORMS] + [("vertices", "ac")])
def test_parabolas_a_whole_band_apart_give_the_same_bytes(form, power_flow, chords, area):
    model, boundary = area
    if power_flow:
        model, boundary = ac_model(stressed("case33bw", "feed-in")), substation()
        units = model.grid.units
        costs = tuple(Polynomial((9.0 + i, 20.0 + 3 * i, 0.0)) for i in range(len(units.cost)))
        model = replace(model, grid=replace(model.grid, units=replace(units, cost=costs)))
    model, consent = replace(model, cost_segments=chords), Consent(form=form, price_blur=0.02)
    low, high = (with_parabolas(model, consent, shift) for shift in (-0.49, 0.49))

    curved = low.segments.sag > 0
    assert curved.sum() >= 3 * chords
    assert high.segments.price[curved] / low.segments.price[curved] == pytest.approx(1.02**0.98)
    first, second = (upload(gridseam.project(each, boundary, SMALL, consent=consent)) for each in (low, high))
    assert first == second


@pytest.mark.parametrize("seed", seeds(20, 500))
def test_a_shown_step_stays_near_its_price(seed):
    random = np.random.default_rng(seed)
    bands = Bands.of(Consent(price_blur=0.02, band_secret=str(seed)))
    units = np.repeat([4, 7, 9], random.integers(1, 8, 3))
    middles = random.uniform(1, 10, len(units)).cumsum()
    parabolas = random.choice([-300, 20]) + random.uniform(0.01, 1) * middles
    tables = parabolas * random.uniform(0.97, 1.03, len(units))
    for prices, widths in ((parabolas, 0.5), (tables, 1.5)):
        shown = bands.shown_steps(prices, units, middles)
        assert np.abs(np.log(shown / prices)).max() <= 1.001 * widths * np.log(1.02)


def test_a_curve_with_a_kink_or_without_end_keeps_its_own_bands():
    bands, units = Bands.of(Consent(price_blur=0.02)), np.zeros(3, dtype=int)
    for prices, middles in [
        ([10, 11, 40], [5, 15, 25]),
        ([10, 15, 20], [5, 15, np.inf]),
        ([10, 15, 20], [np.nan, 15, 25]),
        ([-10, 0, 10], [5, 15, 25]),
    ]:
        prices, middles = np.array(prices, dtype=float), np.array(middles, dtype=float)
        assert bands.shown_steps(prices, units, middles).tolist() == bands.shown(prices).tolist()


def test_a_fit_tells_something_new_only_if_each_step_shows_its_own_band(area, monkeypatch):
    consent = Consent(form="factored", price_blur=0.02)
    steep = with_parabolas(area[0], consent, 0.2), area[1]

    def errors():
        return disclose(*steep, gridseam.project(*steep, consent=consent), consent).parabolas

    fitted, shown = errors()
    assert fitted == pytest.approx(shown, abs=1e-6)
    monkeypatch.setattr(Bands, "shown_steps", lambda self, prices, *_: self.shown(prices))
    fitted, shown = errors()
    assert fitted != pytest.approx(shown, abs=1e-4)


def test_zero_stays_and_negative_prices_mirror():
    bands = Bands.of(Consent(price_blur=0.02))
    shown = bands.shown(np.array([0.0, 17.0, -17.0]))
    assert shown.tolist() == [0.0, pytest.approx(17, rel=0.01), -shown[1]]


def test_another_secret_moves_the_bands():
    prices = [Bands.of(Consent(price_blur=0.02, band_secret=key)).shown(np.array(17.0)) for key in "aab"]
    assert prices[0] == prices[1] != prices[2]


@pytest.fixture(scope="module")
def area():
    split, models = areas_of(gridseam.read_case("gridseam:rts24"), cost_segments=4)
    return models["area3"], split.network.boundary("area3")


@pytest.mark.parametrize("form", FORMS)
def test_the_reader_finds_plain_prices_and_no_blurred_one(area, form):
    def found(consent):
        return disclose(*area, gridseam.project(*area, SMALL, consent=consent), consent)

    plain, blurred = found(Consent(form=form)), found(Consent(form=form, price_blur=0.02))
    assert plain.exact_prices.read > 0
    assert blurred.price_bands.read > 0
    assert blurred.exact_prices.read == 0


@pytest.mark.parametrize("form", FORMS)
def test_many_rounds_show_no_price_more_closely(area, form):
    (model, boundary), consent = area, Consent(form=form, price_blur=0.02)
    scales = np.linspace(0.8, 1.0, 100 if form == "factored" else 10)
    offers = [
        gridseam.project(replace(model, load_scale=s), boundary, SMALL, consent=consent) for s in scales
    ]
    found = score(Truth.of(model, boundary), over_rounds([read(offer) for offer in offers]), consent)
    assert found.exact_prices.read == 0 < found.price_bands.read


def test_the_reader_finds_a_known_merit_order():
    # 30 MW at 10 and 50 MW at 25, exported over two ties of 0 to 60 MW each.
    corners = [(0, 0), (30, 0), (0, 30), (60, 0), (0, 60), (60, 20), (20, 60)]
    points = np.array([(a, b, 10 * (a + b) + 15 * max(a + b - 30, 0)) for a, b in corners], dtype=float)
    axes = Coordinate.export(1), Coordinate.export(2)
    steps = read(Offer((PeriodOffer(axes, Projection(points, np.empty((0, 4)), True, 0.0)),))).steps
    assert sorted(map(tuple, steps[:, :2].tolist())) == [(10, 30), (25, 50)]
