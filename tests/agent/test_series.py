"""Conditions by period and by the clock, and changes in the middle of a round of many periods."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import gridseam
from gridseam.core.errors import InfeasibleError, InputError
from gridseam.core.setpoint import Setpoint
from gridseam.grids.series import with_series
from gridseam.grids.times import RoundTimes
from gridseam.lp import Builder, solve
from gridseam_agent.conditions import Conditions
from gridseam_agent.overlay import under
from tests.agent.site import LOAD_BUS, export_range, feeder_text
from tests.agent.stub import BUS, HOUR, boundary, instruction

NOON = datetime(2030, 1, 7, 12, tzinfo=UTC)
STORE = {"bus": LOAD_BUS, "power_mw": 2, "energy_mwh": 3, "initial_mwh": 1}
BY_HOUR = {"starts_at": NOON, "period_minutes": 60}


@pytest.fixture
def model(site):
    """Its load is 2 MW, and its cheap unit has a name."""
    grid = gridseam.read_case(site.folder / "hidden_valley.m")
    return gridseam.FeederModel(replace(grid, units=replace(grid.units, name=("grid", "wind", "diesel"))))


def at_no_exchange(model, periods, minutes=60, starts_at=NOON, **conditions):
    changed = under(model, Conditions(**conditions), RoundTimes(periods, minutes, starts_at, ()))
    return gridseam.dispatch(changed, boundary(periods, minutes), Setpoint(exports_mw={BUS: [0.0] * periods}))


def wind_mw(*arguments, **conditions):
    return pytest.approx([row[1] for row in at_no_exchange(*arguments, **conditions).generation_mw], abs=1e-6)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"max_mw": [0.5, 3, 1]}, [0.5, 2, 1]),
        ({"on": [True, False, True]}, [2, 0, 2]),
        ({"cost_per_mwh": [60, 0, 70], "min_mw": [0, 0, 0.25]}, [0, 2, 0.25]),
    ],
)
def test_a_unit_by_name_and_by_period(model, change, expected):
    assert wind_mw(model, 3, units=[{"unit": "wind"} | change]) == expected


def test_one_value_replaces_the_files_series_and_the_others_stay(model):
    grid = with_series(model.grid, units={"max_mw": [[10, 0.5, 4], [10, 1.5, 4]]})
    windy = replace(model, grid=grid)
    assert wind_mw(windy, 2, units=[{"unit": 3, "max_mw": 3}]) == [0.5, 1.5]
    assert wind_mw(windy, 2, units=[{"unit": 2, "max_mw": 1}]) == [1, 1]
    assert wind_mw(windy, 2, load_scale=0.5) == [0.5, 1]
    with pytest.raises(InputError, match="cover 2 periods"):
        under(windy, Conditions(load_scale=[1, 1, 1]))


def test_a_limit_of_0_is_an_outage_even_for_a_slow_unit_with_a_minimum(model):
    units = replace(model.grid.units, min_mw=np.array([0, 1.0, 0]), ramp_up_mw=np.array([9, 0.1, 9]))
    slow = replace(model, grid=replace(model.grid, units=units))
    assert wind_mw(slow, 3, units=[{"unit": 2, "max_mw": [3, 0, 3]}]) == [2, 0, 2]


def test_ratings_and_inflow_by_period(model):
    stored = replace(model, storage=[gridseam.Storage(**STORE)])
    assert at_no_exchange(stored, 2, stores=[{"store": 1, "inflow_mw": [1.5, 0]}]).cost == pytest.approx(25)
    narrow = under(model, Conditions(branches=[{"branch": 1, "rating_mva": [3, 1]}]))
    gridseam.dispatch(narrow, boundary(2), Setpoint(exports_mw={BUS: [2, 0.5]}))
    with pytest.raises(InfeasibleError):
        gridseam.dispatch(narrow, boundary(2), Setpoint(exports_mw={BUS: [0.5, 2]}))


@pytest.mark.parametrize(
    ("from_minute", "periods", "minutes", "expected"),
    [
        (0, 2, 60, [0.4, 0.8]),
        (-60, 5, 60, [2, 0.4, 0.8, 1.6, 2]),
        (105, 2, 15, [0.8, 1.6]),
        (45, 1, 60, [0.7]),
        (24 * 60, 1, 60, [2]),
    ],
)
def test_a_round_takes_its_own_hours_of_a_forecast(model, from_minute, periods, minutes, expected):
    forecast = BY_HOUR | {"units": [{"unit": "wind", "max_mw": [0.4, 0.8, 1.6]}]}
    assert (
        wind_mw(model, periods, minutes, NOON + timedelta(minutes=from_minute), forecast=forecast) == expected
    )


def test_what_is_said_of_all_times_lies_over_the_forecast(model):
    forecast = BY_HOUR | {"load_scale": [0.5, 1.25], "units": [{"unit": 2, "on": [True, True]}]}
    assert wind_mw(model, 2, forecast=forecast) == [1, 2.5]
    assert wind_mw(model, 2, forecast=forecast, units=[{"unit": 2, "on": False}]) == [0, 0]


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ({"units": [{"unit": "wnd", "on": False}]}, "did you mean 'wind'"),
        ({"units": [{"unit": "wind", "on": False}, {"unit": 2, "on": True}]}, "wind is listed 2 times"),
        ({"units": [{"unit": 2, "min_mw": [0, 4]}]}, "exceeds max_mw 3 in period 2"),
        ({"stores": [{"store": 1, "inflow_mw": 1}]}, "has no store 1"),
        ({"load_scale": [1] * 101}, "put longer lists in `forecast`"),
        ({"forecast": BY_HOUR | {"load_scale": 1}}, "forecast: it has no list"),
        (
            {"forecast": BY_HOUR | {"load_scale": [1], "loads": [{"bus": 3, "load_mw": [1, 2]}]}},
            "1 and 2 steps",
        ),
        ({"forecast": BY_HOUR | {"units": [{"unit": 2, "min_mw": [0, 4]}]}}, "forecast: unit wind: min_mw 4"),
        ({"forecast": BY_HOUR | {"load_scale": [1], "branches": [{"branch": 1, "on": False}]}}, "outside"),
    ],
)
def test_a_fault_is_named(model, conditions, words):
    with pytest.raises(InputError, match=words):
        under(model, Conditions(**conditions))


def test_a_forecast_for_the_next_round_leaves_the_setpoint_in_force_alone(site, stub):
    site.start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [4.0], starts_at))
    next_hours = {"starts_at": (starts_at + HOUR).isoformat(), "period_minutes": 60}
    forecast = next_hours | {"units": [{"unit": 2, "max_mw": [0.5, 1]}]}
    site.operator.put("/v1/conditions", json={"forecast": forecast}).raise_for_status()
    assert [verdict["outcome"] for verdict in site.get("/v1/setpoints")] == ["accepted"]
    site.stop()
    site.start()
    stub.call(2, starts_at + HOUR, periods=3)
    heard = stub.wait("submission", 2)
    assert [export_range(heard, period)[1] for period in range(3)] == pytest.approx([2.5, 3, 5])


def test_unit_limits_in_the_config_are_read_again_before_an_offer(site, stub):
    table = site.folder / "limits.csv"
    table.write_text("period,unit,max_mw\n1,2,3\n2,2,3\n")
    site.configure(model={"unit_limits": table.name}).start()
    table.write_text("period,unit,max_mw\n1,2,0.5\n2,2,1\n")
    stub.call(1, periods=2)
    assert [export_range(stub.wait("submission", 1), t)[1] for t in range(2)] == pytest.approx([2.5, 3])


def test_a_store_cannot_be_filled_in_hindsight(site, stub):
    site.configure(model={"storage": [STORE | {"initial_mwh": 0}]}).start()
    starts_at = stub.now() - 1.5 * HOUR
    site.operator.put("/v1/conditions", json={"units": [{"unit": 2, "cost_per_mwh": [90, 10]}]})
    assert stub.answer(instruction(1, [0.0, 2.0], starts_at))
    assert site.get("/v1/dispatch")["dispatch"]["stored_mwh"][0] == pytest.approx([0])
    # Had it known of the outage, it would have stored the 1 MWh that the cheap unit is short of.
    site.operator.put("/v1/conditions", json={"units": [{"unit": 3, "on": False}]}).raise_for_status()
    assert site.get("/v1/dispatch")["reason"] == "rejected"
    stub.call(1, starts_at, periods=2, stage=2)
    builder = Builder()
    export = stub.wait("submission", 1).offer.embed(builder).add_rest(builder)[1].columns
    program = builder.build()
    program.cost[:], program.cost[export] = 0.0, -1.0
    assert solve(program).values[export] == pytest.approx([1])
    assert not stub.answer(instruction(1, [0.0, 1.5], starts_at, revision=2))
    assert stub.answer(instruction(1, [0.0, 1.0], starts_at, revision=3))


def test_a_unit_ramps_from_the_output_that_it_really_had(site, stub):
    site.write_case(feeder_text(ramp_30_mw=0.25))
    site.start().operator.put("/v1/conditions", json={"units": [{"unit": 3, "on": False}]})
    starts_at = stub.now() - 1.5 * HOUR
    assert stub.answer(instruction(1, [-1.0, -1.0], starts_at))
    assert not stub.answer(instruction(1, [0.0, 0.0], starts_at, revision=2))
    assert stub.answer(instruction(1, [-2.0, -0.5], starts_at, revision=3))
