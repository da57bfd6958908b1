"""A short round under a day's plan."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import gridseam
from gridseam.core.timeline import Span, Timeline
from gridseam.grids.series import window
from gridseam.models.base import State
from gridseam.round.handover import Remainder, handed_over, rest_of
from gridseam.round.plan import DayPlan
from tests.support.soak import seeds

MIDNIGHT = datetime(2030, 1, 7, tzinfo=UTC)


def solved(model, span):
    terms = {"periods": span.periods, "period_minutes": span.period_minutes}
    network = gridseam.Network(areas=[{"name": "all", "resident": True}], **terms)
    cleared = gridseam.clear(network, {}, resident={"all": model})
    return cleared.setpoints["all"], cleared.dispatches["all"]


def planned(model, span):
    setpoint, dispatch = solved(model, span)
    return Timeline().laid(span, DayPlan.of(model, span, setpoint, dispatch)), dispatch


def day_with_stores(seed):
    random, grid = np.random.default_rng(seed), gridseam.read_case("gridseam:rts24")
    stores = [
        gridseam.Storage(bus=bus, power_mw=150, energy_mwh=300, initial_mwh=100, efficiency=efficiency)
        for bus, efficiency in ((3, 1.0), (14, 0.9))
    ]
    scale = random.uniform(0.5, 1.1, 6)
    model = gridseam.AreaModel(grid, load_scale=scale.tolist(), storage=stores, cost_segments=2)
    return model, scale, *planned(model, Span(MIDNIGHT, 6, 60))


def quarters(model, scale, first):
    span = Span(MIDNIGHT + timedelta(minutes=15 * first), 4, 15)
    return replace(model, load_scale=np.repeat(scale, 4)[first : first + 4].tolist()), span


@pytest.mark.parametrize("seed", seeds(2, 40))
def test_with_nothing_changed_stores_do_as_in_the_day(seed):
    model, scale, plans, day = day_with_stores(seed)
    assert np.abs(day.storage_mw).max() > 100
    for first in range(0, 21, 3):
        short, span = quarters(model, scale, first)
        state = State(
            stored_mwh=plans.layers[0].value.level_at(plans.layers[0].span, span.starts_at).tolist()
        )
        _, dispatch = solved(handed_over(short.with_state(state), span, plans), span)
        assert dispatch.storage_mw == pytest.approx(
            np.repeat(day.storage_mw, 4, 0)[first : first + 4], abs=1e-5
        )


@pytest.mark.parametrize("share", [0.004, 0.3, 0.9])
def test_a_store_keeps_its_plan_however_little_is_left_of_the_period(share):
    span, store = Span(MIDNIGHT, 1, 60), gridseam.Storage(bus=3, power_mw=50, energy_mwh=100, initial_mwh=50)
    model = gridseam.AreaModel(gridseam.read_case("gridseam:rts24"), storage=[store], cost_segments=2)
    _, first = solved(model, span)
    plan = DayPlan(levels_mwh=[[50], [50]], short_cost=[[100]], surplus_value=[[0]])
    rest = Remainder(np.array([share]), np.zeros((1, 1)), np.array([50.0]), [], first, plan)
    boundary = gridseam.Boundary(participant="all", ties=[])
    _, again = solved(rest_of(model, boundary, span, rest, Timeline()), span)
    assert again.storage_mw[0] == pytest.approx([0], abs=1e-6)


def test_a_store_makes_up_what_it_lacks_and_leaves_the_plan_only_for_a_better_price():
    model, scale, plans, day = day_with_stores(1)
    low = int(np.argmin(scale))
    short, span = quarters(model, scale, 4 * low)
    start = plans.layers[0].value.level_at(plans.layers[0].span, span.starts_at)
    lacking = short.with_state(State(stored_mwh=(start + 20).tolist()))
    assert solved(handed_over(lacking, span, plans), span)[1].stored_mwh[-1] == pytest.approx(
        day.stored_mwh[low]
    )
    scarce = replace(short, load_scale=1.19).with_state(State(stored_mwh=start.tolist()))
    assert (
        sum(solved(handed_over(scarce, span, plans), span)[1].stored_mwh[-1]) < sum(day.stored_mwh[low]) - 50
    )


def test_a_short_round_keeps_the_commitment_and_starts_only_fast_units():
    grid = gridseam.read_case("gridseam:day9")
    count, span = len(grid.units.on), Span(MIDNIGHT, 24, 60)
    slow = np.arange(count) % 2 == 0
    units = replace(grid.units, min_up_h=np.where(slow, 8.0, 1.0), ramp_mw_per_hour=np.full(count, np.inf))
    model = gridseam.AreaModel(window(replace(grid, units=units), 2, 5))
    on = np.arange(count) < 4
    plans = Timeline().laid(span, DayPlan(committed=[on.astype(int).tolist()] * 24))
    hours_on = np.where(on, 5.0, -9.0)
    hours_on[:2] = -0.1  # they have tripped
    short = Span(MIDNIGHT + timedelta(hours=5), 2, 5)
    status = handed_over(model.with_state(State(hours_on=hours_on.tolist())), short, plans).grid.units.status
    expected = np.where(hours_on > 0, 1.0, np.where(slow, 0.0, np.nan))
    assert status[units.committable] == pytest.approx(expected[units.committable], nan_ok=True)
