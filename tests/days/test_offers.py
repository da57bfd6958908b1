"""One participant's offer: all of its inner set can be delivered, and its outer set holds the truth."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import gridseam
from gridseam import Effort, State, Storage
from gridseam.clearing.check import check_offer
from gridseam.core.errors import InfeasibleError, InputError
from gridseam.core.setpoint import Setpoint
from gridseam.lp import Builder, solve
from gridseam.models.component import Component
from gridseam.offers.offer import Linked, Offer
from gridseam.offers.tie_limits import build_within_reach
from gridseam.offers.tier import TierModel
from gridseam.offers.vertices.day.layout import Day
from gridseam.protocol.submission import Submission
from gridseam.scenario import read_scenario
from tests.days.random_day import write_day


def participant(folder, seed=100, name="a", **keys):
    keys = {"periods": 5, "units": 9, "feeders": 0, "coupling": "aggregate"} | keys
    scenario = read_scenario(write_day(folder, seed, **keys))
    return scenario.models[name], scenario.network.boundary(name)


def best_at(builder, periods, prices, program=None):
    """The least of cost less revenue, and the exports that give it."""
    program, columns = program or builder.build(), np.array([period.columns for period in periods])
    cost = program.cost.copy()
    cost[columns] -= prices
    solution = solve(replace(program, cost=cost))
    return solution.objective, solution.values[columns]


def offered_at(offer, prices, *, outer):
    builder = Builder()
    return best_at(builder, offer.embed(builder, outer=outer).add_rest(builder), prices)


def assert_sound(model, boundary, offer, trials=4):
    """Jagged prices drive each set to its corners, where a ramp or a store would break first."""
    check_offer(offer := Submission.decode(Submission.from_offer(offer).encode().body).to_offer(), boundary)
    rng, builder = np.random.default_rng(0), Builder()
    periods = model.build(builder, boundary)
    whole = build_within_reach(builder, boundary, periods)
    for _ in range(trials):
        prices = 30 + rng.choice([10, 300]) * rng.normal(size=(boundary.periods, len(boundary.buses)))
        truth = best_at(builder, periods, prices, whole)[0]
        assert offered_at(offer, prices, outer=True)[0] <= truth + 1e-7 * abs(truth)
        for inner in (offer, *(Offer(each.periods, each.links) for each in (offer, *offer.alternatives))):
            value, exports = offered_at(inner, prices, outer=False)
            setpoint = Setpoint(exports_mw=dict(zip(boundary.buses, exports.T.tolist(), strict=True)))
            cost = gridseam.dispatch(model, boundary, setpoint).cost / boundary.period_hours
            assert cost - (prices * exports).sum() <= value + 1e-7 * abs(value)
            assert not offer.exact or value == pytest.approx(truth, rel=1e-7)


@pytest.mark.parametrize(("seed", "units"), [(1, 2), (2, 5), (3, 9), (4, 30)])
def test_every_corner_of_an_offer_can_be_delivered(tmp_path, seed, units):
    model, boundary = participant(tmp_path, seed, units=units)
    assert_sound(model, boundary, gridseam.project(model, boundary))


def test_many_stores_share_coordinates(tmp_path):
    model, boundary = participant(tmp_path)
    stores = [
        Storage(bus=1 + i % 5, power_mw=3 + i, energy_mwh=40 - 3 * i, initial_mwh=i, efficiency=0.9)
        for i in range(10)
    ]
    offer = gridseam.project(model := replace(model, storage=stores), boundary)
    assert_sound(model, boundary, offer)
    assert max(len(period.coordinates) - len(period.at_boundary) for period in offer.periods) <= 9


@pytest.mark.parametrize("periods", [1, 2, 100])
def test_a_feeder_with_a_store_is_exact_and_its_links_grow_linearly(tmp_path, periods):
    model, boundary = participant(tmp_path, name="f0", feeders=1, periods=periods)
    offer = gridseam.project(model, boundary)
    assert offer.exact
    assert sum(len(link.terms) for link in offer.links) <= periods
    assert_sound(model, boundary, offer, trials=2)


def test_independent_periods_stay_exact_and_apart(tmp_path):
    model, boundary = participant(tmp_path, name="f0", feeders=1)
    offer = gridseam.project(model := replace(model, storage=()), boundary)
    assert offer.exact
    assert not offer.links
    assert_sound(model, boundary, offer, trials=2)


@pytest.mark.parametrize("periods", [1, 4])
def test_the_next_round_starts_from_the_state(tmp_path, periods):
    model, boundary = participant(tmp_path, periods=periods, units=14)
    store = Storage(bus=2, power_mw=20, energy_mwh=40, initial_mwh=10)
    units = model.grid.units
    before = units.min_mw + (units.max_mw - units.min_mw) * (np.arange(14) % 3) / 2
    model = replace(model, storage=[store], state=State(output_mw=before.tolist(), stored_mwh=[35.0]))
    offer = gridseam.project(model, boundary)
    assert_sound(model, boundary, offer)
    exports = offered_at(offer, np.full((periods, len(boundary.buses)), 500.0), outer=False)[1]
    setpoint = Setpoint(exports_mw=dict(zip(boundary.buses, exports.T.tolist(), strict=True)))
    done = gridseam.dispatch(model, boundary, setpoint)
    assert (
        np.abs(done.generation_mw[0] - before) <= units.ramp_mw_per_hour * boundary.period_hours + 1e-6
    ).all()
    assert done.stored_mwh[-1][0] >= 35 - 1e-6


@dataclass(frozen=True, eq=False)
class FuelLimit(Component):
    """Links that are neither ramps nor stores: a budget for the round, and a charge on the peak output."""

    mw: float
    couples = True

    def link_periods(self, builder, periods, own):
        first = np.array([period.supply.outputs[period.supply.segments.unit == 0] for period in periods])
        builder.add(builder.rows("fuel", 0.0, self.mw * len(periods)), first)
        peak, rows = (
            builder.columns("peak", 0.0, np.inf, 7.0),
            builder.rows("peak", np.zeros(len(first)), np.inf),
        )
        builder.add(rows, peak)
        builder.add(rows[:, None], first, -1.0)


def test_a_tier_declares_its_feeders_ramps_and_stores(tmp_path):
    scenario = read_scenario(write_day(tmp_path, 100, periods=4, units=5, feeders=2, coupling="aggregate"))
    network, feeder = scenario.network, scenario.models["f1"]
    ramps = np.where(np.arange(len(feeder.grid.units.on)) == 1, 0.1, np.inf)
    one_slow = replace(feeder.grid, units=replace(feeder.grid.units, ramp_mw_per_hour=ramps))
    models = {"f0": scenario.models["f0"], "f1": replace(feeder, grid=one_slow)}
    offers = {name: gridseam.project(model, network.boundary(name)) for name, model in models.items()}
    whole = network.boundary("a")
    upward = whole.model_copy(update={"ties": [tie for tie in whole.ties if tie.name not in offers]})
    own, tier = scenario.models["a"], TierModel(scenario.models["a"], network.feeders, offers)
    (own_ramps, own_stores, _), (ramps, stores, others) = (Day.of(m, upward).chains for m in (own, tier))
    assert (len(ramps), len(stores), len(others)) == (len(own_ramps) + 1, len(own_stores) + 2, 0)
    assert_sound(tier, upward, gridseam.project(tier, upward), trials=1)


def test_links_of_any_other_kind(tmp_path):
    area, boundary = participant(tmp_path)
    model = replace(area, cost_segments=3, components=[FuelLimit(0.5 * area.grid.units.max_mw[0])])
    assert_sound(model, boundary, gridseam.project(model, boundary))


@pytest.mark.parametrize("effort", [Effort(deadline_s=0), Effort(max_numbers=100), Effort(tolerance=0.1)])
@pytest.mark.parametrize("name", ["a", "f0"])
def test_little_effort_still_gives_a_sound_offer(tmp_path, effort, name):
    model, boundary = participant(tmp_path, name=name, feeders=name == "f0")
    assert_sound(model, boundary, gridseam.project(model, boundary, effort), trials=2)


@pytest.mark.parametrize(("name", "effort"), [("a", Effort()), ("f0", Effort(tolerance=0.1))])
def test_a_refined_offer_keeps_the_set_that_a_tier_relies_on(tmp_path, name, effort):
    model, boundary = participant(tmp_path, name=name, feeders=name == "f0")
    first = gridseam.project(model, boundary, effort)
    focus = [Setpoint(exports_mw={bus: [0.3] * 5 for bus in boundary.buses})]
    second = gridseam.project(model, boundary, effort, focus=focus, earlier=first)
    assert_sound(model, boundary, second, trials=2)
    assert second.links == first.links
    for old, new in zip(first.periods, second.periods, strict=True):
        distances = np.abs(old.projection.vertices[:, None] - new.projection.vertices).max(axis=2)
        assert distances.min(axis=1).max() < 1e-6
    assert second.vertex_count > sum(len(period.projection.vertices) for period in first.periods)


def test_an_area_without_ties_offers_its_cost_alone(tmp_path):
    model, boundary = participant(tmp_path)
    offer = gridseam.project(model, alone := boundary.model_copy(update={"ties": []}))
    cost = sum(period.projection.vertices.item() for period in offer.periods) * alone.period_hours
    assert offer.exact
    assert cost == pytest.approx(gridseam.dispatch(model, alone, Setpoint(exports_mw={})).cost)


def test_a_day_that_is_too_steep_names_the_ramps(tmp_path):
    model, boundary = participant(tmp_path, periods=2)
    slow = replace(model.grid, units=replace(model.grid.units, ramp_mw_per_hour=np.ones(9)))
    narrow = boundary.model_copy(
        update={"ties": [t.model_copy(update={"limit_mw": 1}) for t in boundary.ties]}
    )
    with pytest.raises(InfeasibleError, match=r"ramp of unit \d+ at bus \d into period 2"):
        gridseam.project(replace(model, grid=slow, storage=(), load_scale=[0.5, 0.9]), narrow)


def test_a_store_that_would_charge_and_discharge_at_once_is_reported(tmp_path):
    model, boundary = participant(tmp_path, name="f0", feeders=1, periods=2)
    full = Storage(bus=671, power_mw=1, energy_mwh=1, initial_mwh=1, efficiency=0.8)
    model, (bus,) = replace(model, storage=[full], load_scale=0.1), boundary.buses
    load_mw = 0.1 * model.grid.buses.load_mw.sum()
    assert gridseam.dispatch(model, boundary, Setpoint(exports_mw={bus: [0.0, 0.0]})).warnings == []
    # More comes in than the load takes, and the store is full: only its losses can take the rest.
    forced = gridseam.dispatch(model, boundary, Setpoint(exports_mw={bus: [-load_mw - 0.2, 0.0]}))
    (warning,) = forced.warnings
    assert "the store at bus 671 would charge" in warning
    assert "at once in period 1" in warning


def test_each_part_of_an_offer_is_checked_at_the_door(tmp_path):
    model, boundary = participant(tmp_path, periods=3)
    offer = gridseam.project(model, boundary)
    own, schedules = Linked(offer.periods, offer.links), offer.schedules
    impossible = replace(own.links[0], lower=1e6, upper=1e6)
    spoilt = {
        r"\(alternative 1\) has 2 periods": {"alternatives": (Linked(own.periods[:2]),)},
        r"\(relaxation\) has no coordinate": {
            "relaxation": Linked(own.periods, (replace(impossible, terms=((0, 99, 1.0),)),))
        },
        r"\(alternative 1\): no mix": {"alternatives": (Linked(own.periods, (impossible,)),)},
        "first link that is running": {"links": (replace(own.links[0], running=True),)},
        "one or more schedules of": {"schedules": replace(schedules, vertices=schedules.vertices[:, 1:])},
        "schedules: a half-space cuts off": {
            "schedules": replace(schedules, vertices=schedules.vertices / 2)
        },
    }
    for message, change in spoilt.items():
        with pytest.raises(InputError, match=message):
            check_offer(replace(offer, **change), boundary)
