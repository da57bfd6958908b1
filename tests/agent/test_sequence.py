"""What is in force, taken as one sequence across the rounds, keeps each unit's least times and ramps."""

import pytest

from tests.agent.site import export_range, feeder_text
from tests.agent.stub import HOUR, boundary, instruction
from tests.agent.test_timeline import put, verdict
from tests.support.agent import until

MINUTE = HOUR / 60
approx = pytest.approx


def coming(site, unit):
    return [each["units"][unit]["output_mw"] for each in site.get("/v1/schedule") if each["round"]]


def fault(site):
    return site.get("/v1/status")["ailments"].get("schedule")


def committing(site, min_up_h):
    """The dear unit may stop, and gives 1 MW or more. It is needed for an export above 1 MW."""
    site.write_case(feeder_text().replace("10 1 4 0 ", "10 1 4 1 "))
    (site.folder / "units.csv").write_text(f"unit,min_up_h,initial_h,start_cost\n3,{min_up_h},-9,20\n")
    site.configure(model={"commitment": "units.csv"}).start()


def revised(stub, number, exports, starts_at, revision=2, **terms):
    first = stub.issued[number, 1].issued_at
    return instruction(number, exports, starts_at, revision=revision, first_issued_at=first, **terms)


def test_a_unit_that_the_revised_day_starts_stays_on_in_short_rounds_for_its_least_time(site, stub):
    committing(site, 4)
    day = stub.now() - 53 * MINUTE
    assert stub.answer(instruction(1, [0.0] * 6, day))
    assert stub.answer(instruction(2, [0.0] * 4, day + 55 * MINUTE, minutes=5))
    assert stub.answer(revised(stub, 1, [2.0] + [0.0] * 5, day))
    # It starts at 00:53, so it cannot stop at 04:00.
    until(lambda: coming(site, "3") == approx([1] * 9 + [0]))
    assert stub.answer(instruction(3, [0.0] * 4, day + 60 * MINUTE, minutes=5))
    assert coming(site, "3") == approx([1] * 10 + [0])
    until(lambda: not fault(site))


def test_a_short_round_that_leaves_no_room_for_the_days_unit_is_rejected(site, stub):
    committing(site, 4)
    day = stub.now() + HOUR
    assert stub.answer(instruction(1, [0.0] * 2, day))
    assert stub.answer(instruction(2, [-2.0], day + HOUR / 2, minutes=5, reads=["reoffer", "stays"]))
    assert stub.answer(revised(stub, 1, [2.0, 0.0], day))
    answer = stub.wait("acknowledgement", 2, 2).json
    assert (answer["accepted"], answer["reoffer"]) == (False, True)


def test_a_revision_cannot_take_back_a_start(site, stub):
    committing(site, 2)
    day = stub.now() - HOUR / 2
    assert stub.answer(instruction(1, [2.0, 0.0, 0.0], day))
    assert stub.answer(revised(stub, 1, [0.0] * 3, day))
    assert coming(site, "3") == approx([1, 1, 0])


def test_a_fast_unit_that_one_short_round_starts_stays_on_in_the_next_or_a_fault_stands(site, stub):
    committing(site, 1)
    day = stub.now() - HOUR / 2
    first = day + 35 * MINUTE
    assert stub.answer(instruction(1, [0.0] * 3, day))
    assert stub.answer(instruction(2, [0.0], first, minutes=5))
    assert stub.answer(instruction(3, [0.0], first + 5 * MINUTE, minutes=5))
    assert stub.answer(revised(stub, 2, [2.0], first, minutes=5))
    until(lambda: coming(site, "3")[:4] == approx([0, 1, 1, 0]))
    until(lambda: "in round 1, unit 3 would stop too soon" in (fault(site) or ""))
    until(lambda: "schedule" in stub.ailments)
    assert stub.answer(instruction(4, [0.0] * 12, first + 10 * MINUTE, minutes=5))
    until(lambda: not fault(site))


def test_an_outage_may_stop_a_unit_at_any_time(site, stub):
    committing(site, 4)
    day = stub.now() - 50 * MINUTE
    assert stub.answer(instruction(1, [2.0, 0.0], day))
    put(site, "/v1/outages", {"outages": [{"unit": 3, "starts_at": (day + HOUR).isoformat()}]})
    until(lambda: coming(site, "3") == approx([1, 0]))
    assert stub.answer(instruction(2, [0.0], day + HOUR, minutes=5))
    assert not fault(site)


@pytest.fixture
def ramped(site):
    """The cheap unit moves by 0.1 MW in five minutes."""
    site.write_case(feeder_text(ramp_30_mw=0.6))
    return site.start()


def test_a_measurement_binds_the_next_short_round_though_the_day_is_revised_after_it(ramped, stub):
    day = stub.now() - 53 * MINUTE
    assert stub.answer(instruction(1, [0.0, 0.0], day))
    put(ramped, "/v1/state", {"output_mw": {"2": 2.0}})
    assert stub.answer(revised(stub, 1, [1.0, 1.0], day))
    stub.call(2, day + 55 * MINUTE, boundary=boundary(1, 5))
    assert export_range(stub.wait("submission", 2)) == approx((-0.1, 4.1))
    assert stub.answer(instruction(2, [1.0] * 2, day + 55 * MINUTE, minutes=5))
    assert coming(ramped, "2") == approx([3, 2.1, 2.2, 3])
    until(lambda: "unit 2 cannot get from its measured output" in (fault(ramped) or ""))
    put(ramped, "/v1/state", {"output_mw": {"2": 3.0}})
    until(lambda: not fault(ramped))


def test_only_the_first_of_several_short_rounds_ramps_from_a_measurement(ramped, stub):
    day = stub.now() - HOUR / 2
    assert stub.answer(instruction(1, [1.0, 1.0], day))
    for number in (2, 3, 4):
        assert stub.answer(instruction(number, [1.0] * 2, day + (25 + 5 * number) * MINUTE, minutes=5))
    put(ramped, "/v1/state", {"output_mw": {"2": 2.5}})
    until(lambda: coming(ramped, "2")[1:5] == approx([2.6, 2.7, 2.8, 2.9]))
    assert verdict(ramped, 4)["outcome"] == "accepted"
