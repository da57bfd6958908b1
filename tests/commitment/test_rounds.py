"""Commitment beside the other features, within limits on work, and from one round to the next."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import gridseam as gs
from gridseam.core.errors import InputError
from gridseam.core.network import Security
from gridseam.lp.search import Search
from gridseam.models.component import Component
from gridseam.round.clear import clear_round
from tests.commitment.reference import Day, Unit, optimum, random_day
from tests.commitment.rounds import OWN, SHARED, areas, cost_of
from tests.support.rounds import play, received

EXACT = Search(gap=0)


def two_towns(units, prices, scales, hours=1.0):
    """Bus 1 has 100 MW of load and the first unit, and bus 2 the others. Prices are (per MWh, per hour)."""
    bus = np.array(
        [[i + 1, 3 - 2 * i, 100 - 100 * i, 0, 0, 0, i + 1, 1, 0, 230, 1, 1.1, 0.9] for i in (0, 1)]
    )
    gen = np.zeros((len(units), 21))
    gen[:, 0], gen[:, 5:8] = [1] + [2] * (len(units) - 1), [1, 100, 1]
    gen[:, [9, 8, 18]] = [(u.low, u.high, np.nan_to_num(u.ramp_mw_per_hour / 2, posinf=0)) for u in units]
    case = {
        "baseMVA": 100.0,
        "bus": bus,
        "gen": gen,
        "branch": np.array([[1, 2, 0, 0.1, 0, 500, 0, 0, 0, 0, 1, 0, 0]]),
        "gencost": np.array([[2, 0, 0, 3, 0.0, *each] for each in prices]),
    }
    return Day(case, units, np.array(scales), hours)


@pytest.fixture
def peak():
    """A cheap unit that cannot meet the peak, and a dear one that must then run for three hours."""
    dear = Unit(30, 80, min_up_h=3, initial_h=-5, start_costs=[(0, 500.0)])
    return two_towns([Unit(0, 100, listed=False), dear], [(10, 0), (40, 100)], [0.5, 1.2, 0.5, 0.5, 0.5])


def test_prices_are_those_of_the_fixed_commitment_and_both_sides_see_what_a_unit_loses(tmp_path, peak):
    _, network, models = areas(peak, tmp_path)
    played = play(network, models, SHARED)
    assert played.clearing.setpoints["area2"].prices[2] == pytest.approx([10] * 5)
    loss = 500 + 3 * (100 + 30 * (40 - 10))
    assert played.dispatches["area2"].unit_losses == pytest.approx([loss])
    assert played.clearing.unit_losses == pytest.approx({"area2": loss})
    assert gs.solve_jointly(network, models).unit_losses == pytest.approx({"area2": loss})


def test_a_load_below_every_least_output_is_told_in_mw(tmp_path):
    day = two_towns([Unit(0, 10, listed=False), Unit(60, 200)], [(10, 0), (20, 0)], [1.0, 0.25])
    _, network, models = areas(day, tmp_path)
    clearing = play(network, models, SHARED).clearing
    assert clearing.status == "infeasible"
    assert {each.period for each in clearing.shortfalls} == {1}
    assert sum(each.mw for each in clearing.shortfalls) == pytest.approx(15)


def test_own_commitments_that_leave_a_surplus_say_how_much(tmp_path):
    day = two_towns([Unit(0, 100, listed=False), Unit(60, 200)], [(30, 0), (20, 0)], [1.0, 0.25])
    _, network, models = areas(day, tmp_path)
    eager = gs.Setpoint(exports_mw={2: [100.0, 100.0]}, prices={2: [30.0, 30.0]})
    offer = gs.project(models["area2"], network.boundary("area2"), consent=OWN, focus=[eager])
    clearing = gs.clear(network, {"area2": offer}, resident={"area1": models["area1"]})
    assert clearing.status == "unresolved"
    assert "35 MW too much" in clearing.message


def test_own_commitment_that_leaves_a_neighbour_short_clears_once_it_has_heard_so(tmp_path, peak):
    split, network, models = areas(peak, tmp_path)
    cold = play(network, models, OWN).clearing
    assert cold.status == "unresolved"
    assert "20 MW short" in cold.message
    assert "in period 2" in cold.message
    assert '(--commit shared, or `commit = "shared"`)' in cold.message
    boundaries = network.boundaries()
    offers = {n: gs.project(m, boundaries[n], consent=OWN, focus=cold.focus[n]) for n, m in models.items()}
    setpoints = gs.clear(network, offers).setpoints
    dispatches = {name: gs.dispatch(models[name], boundaries[name], setpoints[name]) for name in models}
    assert cost_of(peak, split, dispatches) == pytest.approx(optimum(peak))


@pytest.mark.parametrize("seed", [1, 2, 4, 21])
def test_a_day_in_two_rounds_breaks_no_rule_between_them(tmp_path, seed):
    day = random_day(seed)
    day = replace(day, scales=np.r_[day.scales, day.scales[::-1]])
    half, parts, states = len(day.scales) // 2, [], {}
    for scales in np.split(day.scales, 2):
        split, network, models = areas(replace(day, scales=scales), tmp_path)
        models = {name: model.with_state(states.get(name, gs.State())) for name, model in models.items()}
        parts.append(play(network, models, SHARED).dispatches)
        states = {name: each.state(half - 1) for name, each in parts[-1].items()}
    joined = {
        name: first.model_copy(
            update={
                key: getattr(first, key) + getattr(parts[1][name], key)
                for key in ("generation_mw", "committed")
            }
        )
        for name, first in parts[0].items()
    }
    assert cost_of(day, split, joined) == pytest.approx(
        sum(each.cost for part in parts for each in part.values())
    )


def test_a_unit_that_is_taken_out_stops_whatever_its_least_up_time_and_its_output(tmp_path):
    slow = Unit(50, 200, 20, min_up_h=8, min_down_h=2, initial_h=1, initial_mw=150)
    day = two_towns([slow, Unit(0, 300, listed=False)], [(10, 0), (50, 0)], [1.5] * 5)
    _, network, models = areas(day, tmp_path)
    status = np.array([[np.nan], [0], [np.nan], [np.nan], [np.nan]])
    models["area1"] = replace(
        models["area1"], grid=gs.with_series(models["area1"].grid, units={"status": status})
    )
    dispatch = play(network, models, SHARED).dispatches["area1"]
    assert np.ravel(dispatch.generation_mw) == pytest.approx([130, 0, 0, 50, 70])


@pytest.fixture(scope="module")
def day9():
    split = gs.split_grid(gs.read_case("gridseam:day9"))
    models = {name: gs.AreaModel(grid, cost_segments=2) for name, grid in split.grids.items()}
    return split.network.model_copy(update={"periods": 8}), models


@pytest.mark.parametrize("secure", [False, True])
def test_switches_clear_beside_a_resident_a_store_a_feeder_as_vertices_and_outages(day9, secure):
    network, models = day9
    feeder = gs.Feeder(name="town", parent=gs.Terminal(area="area2", bus=5), limit_mw=20)
    network = network.model_copy(update={"feeders": [feeder], "security": Security() if secure else None})
    models = models | {"town": gs.FeederModel(gs.read_case("gridseam:feeder13"))}
    models["area3"] = replace(
        models["area3"], storage=[gs.Storage(bus=9, power_mw=50, energy_mwh=100, initial_mwh=50)]
    )
    boundaries, shared = network.boundaries(), SHARED.model_copy(update={"outage_factors": secure})
    consents = {"area2": shared, "area3": shared, "town": gs.Consent()}
    offers = {
        n: received(gs.project(models[n], boundaries[n], consent=c), boundaries[n])
        for n, c in consents.items()
    }
    clearing = gs.clear(network, offers, resident={"area1": models["area1"]}, search=EXACT)
    assert clearing.objective == pytest.approx(gs.solve_jointly(network, models, EXACT).objective, rel=1e-6)
    assert clearing.gap < 1e-6
    for name in offers:
        dispatch = gs.dispatch(models[name], boundaries[name], clearing.setpoints[name])
        assert dispatch.cost == pytest.approx(clearing.costs[name], rel=1e-6)


def test_a_limit_on_work_gives_a_schedule_with_its_true_gap_and_always_the_same(day9):
    network, models = day9
    network, steps = network.model_copy(update={"periods": 24}), []
    offers = {name: gs.project(models[name], network.boundary(name), consent=SHARED) for name in models}
    best = gs.clear(network, offers, search=EXACT)
    quick = gs.clear(network, offers, search=Search(gap=0, nodes=0, progress=steps.append))
    assert quick.lower_bound < best.lower_bound <= best.cost <= quick.cost * (1 + 1e-9)
    assert quick.gap == pytest.approx(1 - quick.lower_bound / quick.cost)
    assert steps[-1].cost == pytest.approx(quick.cost)
    assert gs.clear(network, offers, search=Search(gap=0, nodes=0)).setpoints == quick.setpoints
    late = gs.clear(network, offers, search=Search(deadline_s=0))
    assert (late.status, late.setpoints) == ("unresolved", {})


@dataclass(frozen=True, eq=False)
class Presses(Component):
    """Machines of a works, which run at full power or not at all, and must meet `totals` in every period."""

    sizes: np.ndarray  # [total, machine]
    totals: np.ndarray
    couples = has_switches = True

    def link_periods(self, builder, periods, own):
        on = builder.switches("a press", np.zeros((len(periods), self.sizes.shape[1])), 1.0, self.sizes[0])
        for each in on:
            builder.add(builder.rows("an order", self.totals, self.totals)[:, None], each, self.sizes)


def test_a_component_from_outside_may_have_switches_if_they_are_shared(tmp_path, peak):
    _, network, models = areas(peak, tmp_path)
    models["area1"] = models["area1"].adding(
        Presses(np.array([[3.0, 5.0, 7.0], [1, 1, 1]]), np.array([10, 2]))
    )
    played = play(network, models, SHARED)
    assert played.clearing.setpoints["area1"].switches == [[1, 0, 1]] * 5
    assert played.cost == pytest.approx(optimum(peak) + 5 * 10)
    with pytest.raises(InputError, match='commit = "shared"'):
        play(network, models, OWN)


@pytest.mark.slow
def test_an_offer_too_hard_to_solve_is_held_and_the_others_clear(tmp_path):
    """A market split problem of Cornuejols and Dawande, which branch and bound takes years to settle."""
    day = two_towns([Unit(20, 150), Unit(0, 50, listed=False)], [(10, 0), (5, 0)], [1.0])
    _, network, models = areas(day, tmp_path)
    sizes = np.random.default_rng(0).integers(0, 100, (8, 70)).astype(float)
    models["area2"] = models["area2"].adding(Presses(sizes, sizes.sum(axis=1) // 2))
    offers = {name: gs.project(models[name], network.boundary(name), consent=SHARED) for name in models}
    cleared = clear_round(network, offers, hold_faulty=True, search=Search())
    assert (cleared.clearing.status, list(cleared.offers)) == ("cleared", ["area1"])
    assert cleared.clearing.cost == pytest.approx(1000)
