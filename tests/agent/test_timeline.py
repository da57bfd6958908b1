"""A day in force, and what short rounds, measurements and outages do to it."""

import csv
import io
from datetime import timedelta

import pytest

from gridseam.protocol.timeline import Followed
from tests.agent.site import LOAD_BUS, export_range, feeder_text
from tests.agent.stub import BUS, HOUR, boundary, instruction
from tests.support.agent import until

STORE = {"bus": LOAD_BUS, "power_mw": 2, "energy_mwh": 3, "initial_mwh": 0}
NO_DEAR_UNIT = {"units": [{"unit": 3, "on": False}]}
QUARTER = HOUR / 4


def put(site, path, body):
    return site.operator.put(path, json=body).raise_for_status().json()


def verdict(site, number):
    return site.get(f"/v1/rounds/{number}")["setpoints"][-1]


@pytest.fixture
def stored(site):
    """A load of 2 MW, a unit of 3 MW and a store: to export more than 1 MW, it needs the store."""
    put(site.configure(model={"storage": [STORE]}).start(), "/v1/conditions", NO_DEAR_UNIT)
    return site


def test_the_rest_of_the_day_is_judged_from_what_a_short_round_leaves_in_the_store(stored, stub):
    day = stub.now() + HOUR
    assert stub.answer(instruction(1, [-4.0, 3.0], day, reads=["reoffer", "stays"]))
    assert stub.answer(instruction(2, [0.0], day, minutes=15)), "the unit charges 1 MW, where the day had 2"
    assert stub.wait("acknowledgement", 1, 2).json == {
        "version": 1,
        "revision": 1,
        "accepted": False,
        "reoffer": True,
        "stays": True,
    }
    stub.call(1, day, periods=2, stage=2, forms=["vertices"])
    stub.wait("submission", 1)
    assert not stub.answer(instruction(1, [-4.0, 2.8], day, revision=2, reads=["stays"]))
    assert stub.answer(instruction(1, [-4.0, 2.75], day, revision=3))
    levels = [each["stores"]["1"]["stored_mwh"] for each in stored.get("/v1/schedule") if each["stores"]]
    assert levels == pytest.approx([0.25, 1.75, 0], abs=1e-6)


def test_a_day_that_can_make_up_the_energy_stands_with_another_dispatch(stored, stub):
    day = stub.now() + HOUR
    assert stub.answer(instruction(1, [0.0, 0.0, 2.0], day))
    assert stub.answer(instruction(2, [1.0], day))
    until(lambda: verdict(stored, 1)["elapsed"])
    assert verdict(stored, 1)["outcome"] == "accepted"
    coming = [each for each in stored.get("/v1/schedule") if each["round"]]
    assert [each["round"] for each in coming] == [2, 1, 1]
    assert [each["stores"]["1"]["stored_mwh"] for each in coming] == pytest.approx([0, 1, 0], abs=1e-6)


def test_a_short_round_ends_the_store_at_the_days_level(stored, stub):
    day = stub.now() + HOUR
    assert stub.answer(instruction(1, [-4.0, 3.0], day))
    stub.call(2, day + HOUR, boundary=boundary(1, 15))
    stub.wait("submission", 2)
    assert stub.answer(instruction(2, [3.0], day + HOUR, minutes=15))
    assert verdict(stored, 2)["dispatch"]["stored_mwh"] == [pytest.approx([1.5])]
    stored.operator.put("/v1/conditions", json=NO_DEAR_UNIT)  # waits for the day to be checked
    assert len(stub.all("acknowledgement", 1)) == 1


def test_a_day_that_is_revised_under_a_short_round_keeps_its_stores_path(stored, stub):
    day = stub.now() - HOUR / 2
    put(stored, "/v1/state", {"stored_mwh": [1]})
    assert stub.answer(instruction(1, [0.0, 0.0], day))
    assert stub.answer(instruction(2, [-4.0], stub.now() - HOUR / 60, minutes=32)), (
        "the store must charge 2 MW"
    )
    first = stub.issued[1, 1].issued_at
    assert stub.answer(instruction(1, [0.0, 1.0], day, revision=2, first_issued_at=first))
    before, after = (level for [level] in verdict(stored, 1)["plan"]["levels_mwh"][:2])
    assert (before + after) / 2 == pytest.approx(1, abs=0.15), "halfway, it has what it has now"


def test_a_store_that_is_measured_empty_is_not_told_to_discharge(stored, stub):
    put(stored, "/v1/state", {"stored_mwh": [2]})
    assert stub.answer(instruction(1, [3.0, -4.0], stub.now()))
    assert stored.get("/v1/dispatch")["stores"]["1"]["discharge_mw"] == pytest.approx(2)
    put(stored, "/v1/state", {"stored_mwh": [2.5]})
    assert stored.get("/v1/dispatch")["mode"] == "setpoint"
    put(stored, "/v1/state", {"stored_mwh": {f"bus {LOAD_BUS}": 0.1}})
    assert stored.get("/v1/dispatch")["reason"] == "rejected"


def test_a_setpoint_that_comes_late_has_not_filled_the_store_meanwhile(stored, stub):
    assert stub.answer(instruction(1, [-4.0, 3.0], stub.now() - HOUR / 2))
    assert not stub.wait("acknowledgement", 1, 2).json["accepted"]


@pytest.mark.parametrize("names", [({}, {}), ({"name": "small"}, {"name": "large"})])
def test_stores_keep_their_energy_when_the_model_lists_them_in_another_order(site, stub, names):
    small, large = STORE | names[0], STORE | {"energy_mwh": 9} | names[1]
    site.configure(model={"storage": [small, large]}).start()
    put(site, "/v1/state", {"stored_mwh": [1, 2.5]})
    starts_at = stub.now()
    assert stub.answer(instruction(1, [5.0], starts_at))
    site.configure(model={"storage": [large, small]})
    assert stub.answer(instruction(2, [5.0], starts_at + HOUR))
    assert verdict(site, 2)["initial_mwh"] == pytest.approx([2.5, 1])


def test_a_unit_that_is_measured_at_0_mw_is_off_until_it_is_measured_running(site, stub):
    site.write_case(feeder_text(ramp_30_mw=0.1).replace("10 1 3.0 0 ", "10 1 3.0 1.5 "))
    site.start()
    starts_at = stub.now()
    assert stub.answer(instruction(1, [0.0], starts_at))
    put(site, "/v1/state", {"output_mw": {"2": 0.01}})
    position = site.get("/v1/dispatch")
    assert [position["units"][name]["output_mw"] for name in "23"] == pytest.approx([0, 2])
    assert position["dispatch"]["warnings"] == ["unit 2 was measured at 0 MW, so it is off"]
    assert stub.answer(instruction(2, [0.0], starts_at + HOUR))
    stub.call(3, starts_at + 2 * HOUR)
    assert export_range(stub.wait("submission", 3)) == pytest.approx((-2, 2))
    put(site, "/v1/state", {"output_mw": {"2": 1.5}})
    stub.call(4, starts_at + HOUR)
    assert export_range(stub.wait("submission", 4)) == pytest.approx((-0.5, 3.7))


@pytest.mark.parametrize("key", ["loads", "load_scale", "conditions"])
def test_a_short_round_takes_its_part_of_a_days_series(site, stub, key):
    midnight = stub.now().replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(days=1)
    rows = "".join(f"{hour + 1},{hour / 10}\n" for hour in range(24))
    (site.folder / "loads.csv").write_text(f"period,{LOAD_BUS}\n{rows}")
    scale = [quarter // 4 / 20 for quarter in range(96)]
    site.configure(model={"loads": {"loads": "loads.csv"}, "load_scale": {key: scale}}.get(key)).start()
    put(site, "/v1/conditions", {"load_scale": scale} if key == "conditions" else {})
    stub.call(1, midnight + 10.75 * HOUR, boundary=boundary(2, 15))
    assert [export_range(stub.wait("submission", 1), t)[0] for t in (0, 1)] == pytest.approx([-1.0, -1.1])


def test_the_calendar_takes_out_a_unit_for_its_time_and_outlives_the_conditions(site, stub):
    site.start()
    day = stub.now() + HOUR
    assert stub.answer(instruction(1, [0.0, 0.0, 4.0], day))
    outage = {
        "unit": 2,
        "starts_at": (day + HOUR + QUARTER).isoformat(),
        "ends_at": (day + 2 * HOUR).isoformat(),
    }
    put(site, "/v1/outages", {"outages": [outage]})
    put(site, "/v1/conditions", {})
    site.stop()
    site.start()
    assert [row[1] for row in verdict(site, 1)["dispatch"]["generation_mw"]] == pytest.approx([2, 0, 3])
    for wrong, words in (({"unit": 9}, "has no unit 9"), ({"branch": 1}, "exactly one of")):
        refused = site.operator.put("/v1/outages", json={"outages": [outage | wrong]})
        assert (refused.status_code, words in refused.text) == (422, True)
    put(site, "/v1/outages", {"outages": [outage | {"ends_at": None}]})
    assert verdict(site, 1)["outcome"] == "rejected"


def test_the_fallback_goes_by_the_outages_of_the_present_period(site, stub):
    site.start()
    now = stub.now()
    stub.call(1, now - 6.5 * HOUR, periods=2)
    stub.wait("submission", 1)
    found = []
    for hours in (-4.5, 0.5, -0.5):
        times = {
            "starts_at": (now + hours * HOUR).isoformat(),
            "ends_at": (now + (hours + 1) * HOUR).isoformat(),
        }
        put(site, "/v1/outages", {"outages": [times | {"unit": unit} for unit in (2, 3)]})
        found.append(site.get("/v1/dispatch")["problem"] is None)
    assert found == [True, True, False]


def test_the_step_into_a_round_keeps_the_ramp_when_the_round_before_changes(site, stub):
    site.write_case(feeder_text(ramp_30_mw=0.1))
    site.start()
    starts_at = stub.now() + HOUR
    assert stub.answer(instruction(1, [0.0], starts_at))
    assert stub.answer(instruction(2, [0.0], starts_at + HOUR))
    assert stub.answer(instruction(1, [-1.0], starts_at, revision=2))
    until(lambda: verdict(site, 2)["first_applied_at"])
    assert verdict(site, 2)["dispatch"]["generation_mw"] == [pytest.approx([0, 1.2, 0.8])]


def test_a_change_that_only_the_past_could_not_have_borne_rejects_nothing(site, stub):
    site.start()
    assert stub.answer(instruction(1, [4.0, 0.0], stub.now() - 1.5 * HOUR))
    put(site, "/v1/conditions", NO_DEAR_UNIT | {"load_scale": 1.25})
    generation = site.get("/v1/dispatch")["dispatch"]["generation_mw"]
    assert generation == [pytest.approx([0, 3, 3]), pytest.approx([0, 2.5, 0])]


def test_each_poll_says_what_is_followed_and_a_rejection_leaves_the_day_in_force(site, stub):
    site.start()
    until(lambda: stub.follows == ["none"])
    day, short = instruction(1, [1.0, 2.0], stub.now()), instruction(2, [0.5], stub.now(), minutes=15)
    assert stub.answer(day)
    assert stub.answer(short)
    until(lambda: {Followed.parse(each).id for each in stub.follows if each != "none"} == {day.id, short.id})
    assert not stub.answer(instruction(2, [9.0], short.valid_from, minutes=15, revision=2, reads=["stays"]))
    until(lambda: [Followed.parse(each).id for each in stub.follows] == [day.id])
    site.stop()
    assert site.start().get("/v1/dispatch")["exports_mw"] == {str(BUS): 1.0}


def test_a_restored_coordinator_may_use_a_rounds_number_again(site, stub):
    site.start()
    now = stub.now()
    assert stub.answer(instruction(1, [1.0], now, revision=2, first_issued_at=now))
    assert stub.answer(instruction(1, [2.0], now, id="again", first_issued_at=stub.now()))
    assert site.get("/v1/dispatch")["exports_mw"] == {str(BUS): 2.0}


def test_a_control_system_speaks_csv_by_its_own_names(site, stub):
    site.configure(model={"storage": [STORE | {"name": "=Süd 1"}]}).start()

    def report(text):
        return site.operator.put("/v1/state", content=text.encode(), headers={"Content-Type": "text/csv"})

    assert report("Name;Output (MW);Stored (MWh)\r\n2;1,5;\r\n=Süd 1;;2,5\r\n").json()["state"] == {
        "output_mw": [0, 1.5, 0],
        "stored_mwh": [2.5],
    }
    for text, words in (
        ("name,stored_mwh\n=Sud 1,1", "did you mean '=Süd 1'"),
        ("name,stored_mwh\n1,3.5", "cannot hold 3.5 MWh"),
        ("name,output_mw\n2,one", "the body, row 2: output_mw 'one' is not a number"),
        ("", "has no header"),
    ):
        assert (report(text).status_code, words in report(text).json()["detail"]) == (422, True), report(
            text
        ).text
    assert stub.answer(instruction(1, [1.0], stub.now(), market="day"))
    for answer in (
        site.operator.get("/v1/dispatch?format=csv"),
        site.operator.get("/v1/schedule?hours=0.5", headers={"Accept": "text/csv"}),
    ):
        rows = {row["name"]: row for row in csv.DictReader(io.StringIO(answer.text))}
        assert {name: float(row["mw"]) for name, row in rows.items()} == {
            "5": 1,
            "1": 0,
            "2": 3,
            "3": 0,
            "'=Süd 1": 0,
        }
        assert (rows["5"]["market"], rows["5"]["price"], rows["'=Süd 1"]["stored_mwh"]) == (
            "day",
            "30.0",
            "2.5",
        )


@pytest.mark.parametrize(("min_up_h", "most_mw"), [(8, 1.0), (1, 5.0)])
def test_a_short_round_keeps_the_days_commitment_unless_a_unit_is_fast(site, stub, min_up_h, most_mw):
    site.write_case(feeder_text().replace("10 1 4 0 ", "10 1 4 1 "))
    (site.folder / "units.csv").write_text(f"unit,min_up_h,initial_h,start_cost\n3,{min_up_h},-9,20\n")
    site.configure(model={"commitment": "units.csv"}).start()
    day = stub.now() + HOUR
    assert stub.answer(instruction(1, [0.0, 0.0, 3.0], day))
    assert [each["units"]["3"]["on"] for each in site.get("/v1/schedule") if each["round"]] == [
        False,
        False,
        True,
    ]
    stub.call(2, day + 2 * HOUR, boundary=boundary(1, 15))
    assert export_range(stub.wait("submission", 2))[1] == pytest.approx(5)
    assert stub.answer(instruction(3, [most_mw], day, minutes=15))
    assert not stub.answer(instruction(3, [most_mw + 0.1], day, minutes=15, revision=2, reads=["stays"]))


@pytest.mark.parametrize(("told", "hours_off"), [({}, 3), ({"hours_on": {"2": -9}}, 1)])
def test_a_tripped_unit_keeps_its_least_down_time_in_a_round_that_began_before(site, stub, told, hours_off):
    site.write_case(feeder_text().replace("10 1 3.0 0 ", "10 1 3.0 1 "))
    (site.folder / "units.csv").write_text("unit,min_down_h,initial_h\n2,2,9\n")
    site.configure(model={"commitment": "units.csv"}).start()
    day = stub.now() - QUARTER

    def cheap_mw(number):
        return [row[1] for row in verdict(site, number)["dispatch"]["generation_mw"]]

    assert stub.answer(instruction(1, [0.0] * 5, day))
    put(site, "/v1/state", {"output_mw": {"2": 0}} | told)
    for revision in (1, 2):
        assert stub.answer(instruction(2, [0.0] * 5, day, revision=revision))
        assert cheap_mw(2) == pytest.approx([0] * hours_off + [2] * (5 - hours_off))
        put(site, "/v1/state", {"output_mw": {"2": 0}})


def test_shed_load_is_told_to_the_coordinator_by_one_word(site, stub):
    site.configure(model={"shortage_cost": 900}).start()
    assert stub.answer(instruction(1, [0.0, 6.0], stub.now()))
    until(lambda: stub.ailments == ["shortage"])
    assert "Round 1 sheds load from" in site.get("/v1/status")["ailments"]["shortage"]
    assert site.stranger.get("/readyz").is_success


@pytest.mark.slow
def test_an_ac_feeder_hands_its_store_over_too(site, stub):
    site.configure(model={"storage": [STORE], "power_flow": "ac"}).start()
    put(site, "/v1/conditions", NO_DEAR_UNIT)
    day = stub.now() + HOUR
    assert stub.answer(instruction(1, [-3.5, 0.0, 2.0], day))
    assert stub.answer(instruction(2, [-3.8], day))
    until(lambda: verdict(site, 1)["elapsed"], seconds=60)
    assert verdict(site, 1)["outcome"] == "accepted"
    assert verdict(site, 2)["dispatch"]["stored_mwh"][0] > verdict(site, 1)["plan"]["levels_mwh"][1]
    stub.call(1, day, periods=3, stage=2)
    assert len(stub.wait("submission", 1).offer.periods) == 3
