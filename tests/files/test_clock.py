"""Side tables and series with time stamps, and the part of them that a round takes."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

import gridseam
from gridseam.core.errors import InputError
from gridseam.core.network import Boundary
from gridseam.core.setpoint import Setpoint
from gridseam.core.timeline import Span
from gridseam.grids.series import by_period, window, with_series
from gridseam.grids.times import RoundTimes
from gridseam.scenario import ModelSpec

MIDNIGHT, HOUR = datetime(2030, 1, 7, tzinfo=UTC), timedelta(hours=1)


def table(periods, values=None, heading="period,634"):
    values = values or range(1, len(periods) + 1)
    return "\n".join([heading, *(f"{period},{value}" for period, value in zip(periods, values, strict=True))])


def stamps(count, minutes=60, start=MIDNIGHT, form="%Y-%m-%d %H:%M"):
    return [(start + timedelta(minutes=minutes * step)).strftime(form) for step in range(count)]


@pytest.fixture
def load(write):
    def load(text=None, key="loads", *, periods=None, minutes=None, times=None, case=None, **keys):
        tables = {key: str(write("t.csv", text))} if text else {}
        spec = ModelSpec(case="gridseam:feeder13", **tables, **keys)
        model = spec.load(Path(), "feeder", periods=periods, period_minutes=minutes, times=times, case=case)
        return model.over(times.periods if times else model.own_periods)

    return load


def at_634(grid):
    return pytest.approx(by_period(grid, "buses", "load_mw")[:, grid.buses.number == 634].ravel().tolist())


@pytest.mark.parametrize(
    "form",
    [
        *(
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%d %H:%M:%S+00:00",
            "%Y/%m/%d %H:%M",
            "%d.%m.%Y %H:%M",
            "%d %b %Y %H:%M",
        ),
        *("%m/%d/%Y %I:%M %p", "%d/%m/%Y %H:%M", "%Y-%m-%d %H:%M:%S.000 UTC"),
    ],
)
def test_stamps_as_people_write_them(load, form):
    grid = load(table(stamps(48, form=form)), first_period="2030-01-08", periods=3)
    assert at_634(grid) == [25, 26, 27]
    assert grid.series.labels[0] == "2030-01-08 00:00"


def test_a_table_gives_the_round_its_length_and_periods_of_other_lengths_take_means(load):
    quarters = table(stamps(8, 15))
    assert (load(quarters).series.periods, load(quarters).series.minutes) == (8, 15)
    assert at_634(load(quarters, minutes=60)) == [2.5, 6.5]
    assert at_634(load(quarters, minutes=5, periods=4, first_period="2030-01-07 00:10")) == [1, 2, 2, 2]
    assert at_634(load(quarters, minutes=20, periods=1)) == [1.25]


def test_a_week_of_numbered_rows_is_entered_anywhere_and_cut_again(load):
    week = table(range(1, 169))
    assert at_634(load(week, first_period=25, periods=2, load_scale=[1] * 25 + [2] * 143)) == [25, 52]
    assert at_634(load(week, first_period="167")) == [167, 168]
    assert window(load(table(stamps(168))), 24, 48).series.start == MIDNIGHT + 48 * HOUR


def test_the_night_that_the_clocks_go_back(load):
    local = [f"2030-10-27 0{hour}:00" for hour in (1, 2, 2, 3)]
    grid = load(table(local), time_zone="Europe/Berlin")
    assert at_634(grid) == [1, 2, 3, 4]
    assert grid.series.labels[1:3] == ("2030-10-27 02:00+02:00", "2030-10-27 02:00+01:00")
    assert at_634(load(table(local), time_zone="Europe/Berlin", first_period="2030-10-27T01:00Z")) == [3, 4]
    with pytest.raises(InputError, match=r"second load in period 2030-10-27 02:00.*time_zone"):
        load(table(local))


def test_a_period_takes_the_lowest_rating_and_the_mean_price(load):
    rated = load(table(stamps(2, 30), [4, 3], "period,2"), "ratings", minutes=60)
    assert rated.branches.rating_mva[1] == 3
    prices = table([f"{stamp},2" for stamp in stamps(2, 30)], [10, 30], "time,unit,cost")
    assert load(prices, "unit_costs", minutes=60).units.cost[1].at(1.0) == 20


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (table([*stamps(2), "2030-01-07 03:00"]), {}, "2030-01-07 02:00 is missing"),
        (table(stamps(3, form="%d/%m/%Y %H:%M")), {}, "may have the day or the month first"),
        (table(["2030-02-30 00:00"]), {}, "row 2: period '2030-02-30 00:00' is not a time that exists"),
        (table([*stamps(1), "2"]), {}, "row 3: period '2' is not a time stamp"),
        (table(stamps(3)), {"periods": 4}, "runs from 2030-01-07 00:00 to 2030-01-07 03:00, and the round"),
        (table(range(1, 25)), {"periods": 12}, "say where to start with `first_period`"),
        (table(range(1, 25)), {"first_period": 25}, "leaves no whole period"),
        (table(range(1, 25)), {"first_period": "2030-01-07"}, "no table has time stamps"),
    ],
)
def test_a_table_that_does_not_fit_says_why(load, text, keys, words):
    with pytest.raises(InputError, match=words):
        load(text, **keys)


def short_round(hours, *around):
    return RoundTimes(3, 30, MIDNIGHT + hours * HOUR, around)


def test_in_operation_numbered_rows_are_the_periods_of_the_day(load):
    day, from_six = table(range(1, 25)), Span(MIDNIGHT + 6 * HOUR, 24, 60)
    assert at_634(load(day, times=short_round(10.5))) == [11, 12, 12]
    assert at_634(load(day, times=short_round(10.5), time_zone="Europe/Berlin")) == [12, 13, 13]
    assert at_634(load(day, times=short_round(10.5, from_six))) == [5, 6, 6]
    assert at_634(load(day, times=short_round(29, from_six))) == [24, 24, 1]
    assert at_634(load(day, times=RoundTimes(24, 5, MIDNIGHT + 7 * HOUR, (from_six,)))) == [2] * 12 + [3] * 12
    assert at_634(load(day, times=RoundTimes(24, 60, MIDNIGHT + 7 * HOUR, ()))) == list(range(1, 25))
    assert at_634(load(table(stamps(24, form="%H:%M")), times=short_round(10.5, from_six))) == [11, 12, 12]
    scaled = load(load_scale=list(range(96)), times=short_round(1))
    assert at_634(scaled) == [0.4 * 4.5, 0.4 * 6.5, 0.4 * 8.5]


def test_in_operation_the_series_of_a_case_go_with_the_day(load, feeder):
    case = with_series(feeder, buses={"load_mw": [[step] * 13 for step in range(72)]})
    times = short_round(10.5, Span(MIDNIGHT, 24, 60))
    assert at_634(load(case=case, first_period=25, times=times)) == [34, 35, 35]


def test_an_outage_of_a_feeders_branch_cuts_off_what_lies_behind_it(load, write):
    spec = ModelSpec(case="gridseam:feeder13", planned_outages=str(write("p.csv", "from,to,branch\n2,2,1\n")))
    alone = Boundary(participant="f", periods=3)
    found = gridseam.dispatch(spec.load(Path(), "feeder", periods=3), alone, Setpoint(exports_mw={}))
    assert [sum(row) > 1 for row in found.generation_mw] == [True, False, True]
    with pytest.raises(InputError, match="47508 looks like a spreadsheet's number for a date"):
        load("from,to,unit\n47508,47509,2\n", "planned_outages", periods=3)
