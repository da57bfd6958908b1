"""Named schedules side by side, in local time."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from gridseam.core.errors import InputError
from gridseam.protocol.schedule import Schedule
from gridseam_cli.admin.calendar import times
from gridseam_coordinator.registry import schedule
from tests.timeline.desk import at

BERLIN = ZoneInfo("Europe/Berlin")
AHEAD = Schedule(name="day", daily="12:00", zone="Europe/Berlin", period_minutes=60)


def utc(text):
    return datetime.fromisoformat(text).astimezone(UTC)


def test_two_markets_open_side_by_side(desk):
    desk.go(10.9)
    desk.do(schedule.replace, AHEAD)
    desk.do(schedule.replace, Schedule(name="balancing", every_minutes=5, periods=12))
    desk.go(11)
    opened = {each.market: (each.starts_at, each.periods, each.period_minutes) for each in desk.rounds()}
    assert opened == {"day": (at(23), 24, 60), "balancing": (at(11) + timedelta(minutes=5), 12, 5)}
    desk.do(schedule.end, "balancing")
    assert desk.do(schedule.listing) == [AHEAD]
    assert desk.do(schedule.next_opening) == at(35)


@pytest.mark.parametrize(("eve", "quarters"), [("2030-03-30", 92), ("2030-10-26", 100), ("2030-07-01", 96)])
def test_a_day_has_its_own_length_and_opens_late_rather_than_never(desk, eve, quarters):
    noon = datetime.fromisoformat(f"{eve}T12:00").replace(tzinfo=BERLIN).astimezone(UTC)
    desk.go(noon - timedelta(hours=1))
    desk.do(schedule.replace, AHEAD.model_copy(update={"period_minutes": 15}))
    desk.go(noon + timedelta(hours=3))
    [day] = desk.rounds()
    assert [f"{moment.astimezone(BERLIN):%H:%M}" for moment in (day.starts_at, day.ends_at)] == ["00:00"] * 2
    assert (day.periods, f"{desk.do(schedule.next_opening).astimezone(BERLIN):%H:%M}") == (quarters, "12:00")


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu"]
)
@pytest.mark.parametrize(
    "keys", [{"every_minutes": 30}, {"every_minutes": 120}, {"every_minutes": 360}, {"daily": "02:30"}]
)
def test_rounds_leave_no_gap_through_a_year_s_clock_changes(zone, keys):
    plan, moment, spans = Schedule(name="m", zone=zone, **keys), utc("2030-03-25T00:00Z"), []
    while moment < utc("2030-11-01T00:00Z"):
        slot = plan.slot(moment)
        assert slot.opens_at <= moment < slot.next_opens_at
        assert slot.opens_at < slot.starts_at
        periods, minutes = plan.terms(slot, 1)
        spans.append((slot.starts_at, slot.starts_at + timedelta(minutes=periods * minutes)))
        moment = slot.next_opens_at
    assert all(start < later <= end for (start, end), (later, _) in pairwise(spans))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either every_minutes or daily"),
        ({"daily": "24:00"}, "not a time of day"),
        ({"daily": "12:00", "zone": "Berlin"}, "not a time zone"),
        ({"daily": "12:00", "zone": "../x"}, "not a time zone"),
        ({"daily": "12:00", "period_minutes": 5}, "at most 100 periods"),
        ({"daily": "23:00", "gate_s": 3600}, "under 3600 s"),
    ],
)
def test_a_bad_schedule_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        Schedule(**keys)


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        ("10:00", "14:00", ("07T09:00", "07T13:00")),
        ("8:00", "9:30", ("08T07:00", "08T08:30")),
        ("22:00", "06:00", ("07T21:00", "08T05:00")),
        ("14:00", "13:00", ("07T13:00", "08T12:00")),
        ("11:55", None, ("07T10:55", None)),
        ("22:00", "24:00", ("07T21:00", "07T23:00")),
        ("2030-01-09 10:00", "14:00", ("09T09:00", "09T13:00")),
        ("2030-01-09T10:00Z", "2030-01-10", ("09T10:00", "09T23:00")),
        (None, "11:00", (None, "08T10:00")),
    ],
)
def test_the_times_of_an_outage_are_read_in_local_time(start, end, expected):
    found = times(start, end, BERLIN, utc("2030-01-07T11:00Z"))
    assert found == tuple(text and utc(f"2030-01-{text}Z") for text in expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2030-10-27T02:30", "comes twice"),
        ("2030-03-31T02:30", "is skipped"),
        ("10", "not a time"),
        ("00:30", "has passed today"),
        ("25:00", "not a"),
    ],
)
def test_a_time_that_is_not_one_moment_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        times(text, None, BERLIN, at(0))
