"""Tables of sessions and heat pumps as people write them, and what a dispatch makes of them."""

import numpy as np
import pytest

import gridseam as gs
from gridseam.scenario import ModelSpec

CARS, PUMPS = "bus,arrive,depart,energy_kwh,max_kw", "bus,max_kw,cop,buffer_kwh"


@pytest.fixture
def dispatched(tmp_path):
    def run(periods=4, state=None, **keys):
        for key in {"charging", "heat_pumps"} & keys.keys():
            (tmp_path / f"{key}.csv").write_text(keys[key] + "\n")
            keys[key] = f"{key}.csv"
        model = ModelSpec(case="gridseam:feeder13", **keys).load(tmp_path, "feeder", periods=periods)
        model = model.with_state(state) if state else model
        tie = gs.Feeder(name="town", parent=gs.Terminal(area="grid", bus=3), limit_mw=5).connection()
        boundary = gs.Boundary(participant="town", ties=[tie], periods=periods)
        return gs.dispatch(model, boundary, gs.Setpoint(exports_mw={3: [-1.0, -2.0, -3.0, -2.5][:periods]}))

    return run


@pytest.mark.parametrize(
    ("times", "keys"),
    [
        ("0.5,2.25", {}),
        ("00:30,02:15", {}),
        ("18:30,20:15", {"first_period": "2030-01-07 18:00"}),
        ("18:30,20:15", {"first_period": 19}),
        ("23:30,01:15", {"first_period": "2030-01-07 23:00", "time_zone": "Europe/Berlin"}),
        ("2030-01-07 18:30,2030-01-07 20:15", {"first_period": "2030-01-07 18:00"}),
        (
            "2030-01-07T17:30Z,2030-01-07T19:15Z",
            {"first_period": "2030-01-07 18:00", "time_zone": "Europe/Berlin"},
        ),
    ],
)
def test_a_period_that_a_session_covers_in_part_has_that_share(dispatched, times, keys):
    done = dispatched(charging=f"{CARS}\n671,{times},14,8", **keys)
    assert np.ravel(done.charging_kw) == pytest.approx([4, 8, 2, 0])


def test_a_time_of_day_that_is_over_when_the_round_starts_is_the_next_days(dispatched):
    done = dispatched(charging=f"{CARS}\n671,00:00,01:00,8,8", first_period="2030-01-07 22:00")
    assert np.ravel(done.charging_kw) == pytest.approx([0, 0, 8, 0])


def test_a_table_that_a_spreadsheet_has_saved_again_has_the_same_sessions(dispatched):
    state = gs.State(device_kwh={"the car at bus 671 from 2030-01-13 17:00": 3.0})
    for row in ("671,2030-01-13 17:00,2030-01-13 22:00", "671.0,1/13/2030 5:00 PM,1/13/2030 10:00 PM"):
        done = dispatched(charging=f"{CARS}\n{row},16,10", state=state, first_period="2030-01-13 18:00")
        assert np.sum(done.charging_kw) == pytest.approx(13)


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        (
            "671,47490.75,47490.875,5,11",
            "row 2: arrive 47490.75 looks like a spreadsheet's number",
        ),
        ("671,2030-01-07 18:00,2030-01-07 20:00,n/a,11", "row 2: energy_kwh 'n/a' is not a number"),
    ],
)
def test_a_fault_of_the_table_is_not_blamed_on_the_rounds_date(dispatched, row, fault):
    with pytest.raises(gs.InputError, match=fault):
        dispatched(charging=f"{CARS}\n{row}", first_period="2030-01-07 18:00")


def test_a_result_calls_devices_by_name_and_takes_no_row_of_totals_for_one(tmp_path):
    (tmp_path / "cars.csv").write_text(f"name,{CARS}\nAl,1,0,1,5,11\nBo,2,1,2,6,11\nTotal,3,1,3,11,22\n")
    (tmp_path / "pumps.csv").write_text(f"name,{PUMPS},heat_kw\nMill,13,4,3,12,6\n")
    tables = {"charging": tmp_path / "cars.csv", "heat_pumps": tmp_path / "pumps.csv"}
    result = gs.run("gridseam:rts24", periods=2, window=1, cost_segments=1, **tables)
    assert result.tables.charging.sum().to_dict() == pytest.approx(
        {"Al at bus 1 from 0": 5, "Bo at bus 2 from 1": 6}
    )
    assert list(result.tables.heat_pumps) == ["Mill at bus 13"]


def test_a_session_that_cannot_be_served_is_named_and_gets_what_is_possible(dispatched):
    done = dispatched(charging=f"name,{CARS}\nBo,671,1,3,30,11\nAl,634,0,4,5,11")
    assert np.sum(done.charging_kw, axis=0) == pytest.approx([22, 5])
    assert done.warnings == [
        "1 session(s) cannot get just their energy in their time, and get what is possible: "
        "Bo at bus 671 from 1 is 8 kWh short"
    ]


def test_a_car_feeds_back_no_further_than_it_can_spare(dispatched):
    done = dispatched(charging=f"{CARS},min_kw,spare_kwh\n671,0,4,5,10,-10,3")
    assert (np.min(done.device_kwh), done.device_kwh[-1][0]) == pytest.approx((-3, 5))


def test_a_car_that_came_earlier_goes_on_from_what_it_has(dispatched):
    table = f"{CARS}\n671,-4,4,16,10"
    assert np.sum(dispatched(charging=table).charging_kw) == pytest.approx(8)
    state = gs.State(device_kwh={"the car at bus 671 from -4": 3.0})
    assert np.sum(dispatched(charging=table, state=state).charging_kw) == pytest.approx(13)


@pytest.mark.parametrize(
    "table",
    [
        f"{PUMPS},heat_kw\n671,4,3,12,6",
        f"{PUMPS},1,2,3,4\n671,4,3,12,6,6,6,6",
        f"period,name,{PUMPS},heat_kw\n1,a,671,4,3,12,6\n2,a,671,,,,6\n4,a,671,4,3,12,6\n3,a,671,,,,6",
    ],
)
def test_a_heat_pump_shifts_its_demand_within_its_buffer(dispatched, table):
    done = dispatched(heat_pumps=table)
    assert np.sum(done.heat_pump_kw) == pytest.approx(8)
    assert (done.heat_pump_kw[0][0], done.device_kwh[0][0], done.device_kwh[-1][0]) == pytest.approx(
        (0, 0, 6), abs=1e-5
    )


def test_a_heat_pump_that_is_too_small_says_so(dispatched):
    done = dispatched(heat_pumps=f"{PUMPS},heat_kw\n671,1,3,4,6")
    assert np.ravel(done.heat_pump_kw) == pytest.approx([1] * 4)
    assert "the heat pump at bus 671 is 10 kWh short" in done.warnings[0]


@pytest.mark.parametrize(
    ("key", "table", "words"),
    [
        ("charging", f"{CARS}\n671,18,7,10,11", "row 2.*departs before it arrives"),
        ("charging", f"{CARS}\n9,1,2,10,11", "bus '9' is not in"),
        ("charging", f"{CARS}\n671,1,2,-1,11", "energy_kwh is below 0"),
        ("charging", f"{CARS}\n671,1,2,1,inf", "max_kw must be above 0"),
        ("charging", f"{CARS}\n671,1,,1,11", "depart is blank"),
        ("charging", f"{CARS}\n671,18:00,25:99,1,11", "not a time"),
        ("charging", f"{CARS}\n671,18:00,2030-01-08 07:00,1,11", "some times have a date"),
        ("charging", f"{CARS}\n671,2030-01-07 18:00,2030-01-08 07:00,1,11", "the round has no date"),
        ("charging", "bus,arrive,depart,max_kw\n671,1,2,11", "add a column `energy_kwh`"),
        ("heat_pumps", f"{PUMPS},heat_kw\n671,4,300,12,6", "cop is the heat"),
        ("heat_pumps", f"{PUMPS},1,2,3\n671,4,3,12,6,6,6", "covers 3 period"),
        (
            "heat_pumps",
            f"period,{PUMPS},heat_kw\n1,671,4,3,12,6\n1,671,4,3,12,6",
            "2 heat demands in period 1",
        ),
        ("customers", ["roof"], "no unit or store 'roof'"),
    ],
)
def test_a_bad_table_is_refused(dispatched, key, table, words):
    with pytest.raises(gs.InputError, match=words):
        dispatched(**{key: table})
