"""Cars that an agent hears of as they come, through a day and the short rounds in it."""

import numpy as np
import pytest

from gridseam_agent.settings import load_settings
from tests.agent.site import LOAD_BUS, export_range
from tests.agent.stub import HOUR, boundary, instruction


def car(name, arrive, hours, energy_kwh):
    times = {"arrive": arrive.isoformat(), "depart": (arrive + hours * HOUR).isoformat()}
    return {"name": name, "bus": LOAD_BUS, "energy_kwh": energy_kwh, "max_kw": 1000, **times}


def tell(site, *cars):
    return site.operator.put("/v1/conditions", json={"charging": list(cars)})


def dispatch_of(site, number):
    return site.get(f"/v1/rounds/{number}")["setpoints"][-1]["dispatch"]


def test_short_rounds_go_on_from_what_each_car_has_received(site, stub):
    """The feeder has 2 MW of load, and 3 MW of cheap power."""
    day = stub.now() + HOUR
    bus = car("bus 1", day, 3, 1400)
    tell(site.configure(model={"pool": 0}).start(), bus).raise_for_status()
    assert stub.answer(instruction(1, [0.0, 0.6, 1.0], day))
    assert np.ravel(dispatch_of(site, 1)["charging_kw"]) == pytest.approx([1000, 400, 0], abs=1e-3)

    assert stub.answer(instruction(2, [0.6], day + 1.5 * HOUR, minutes=15))
    done = dispatch_of(site, 2)
    assert (done["device_start_kwh"][0], done["device_kwh"][0][0]) == pytest.approx((1200, 1300), abs=1e-3)

    tell(site, bus, car("van", day + 1.75 * HOUR, 0.25, 9000)).raise_for_status()
    assert stub.answer(instruction(3, [0.0], day + 1.75 * HOUR, minutes=15))
    done = dispatch_of(site, 3)
    assert done["charging_kw"][0] == pytest.approx([400, 1000], abs=1e-3)
    assert "van from" in done["warnings"][0]


def test_by_default_too_few_cars_are_offered_as_load(site, stub):
    day = stub.now() + HOUR
    tell(site.start(), car("bus 1", day, 2, 1000)).raise_for_status()
    stub.call(1, day, boundary=boundary(2))
    heard = stub.wait("submission", 1)
    assert [export_range(heard, t) for t in range(2)] == [pytest.approx((-2.5, 4.5))] * 2


def test_a_car_at_no_bus_is_refused(site, stub):
    refused = tell(site.start(), car("lost", stub.now(), 2, 10) | {"bus": 999})
    assert (refused.status_code, "999" in refused.text) == (422, True)


def test_a_config_pools_by_default_and_takes_the_key_in_either_place(site):
    keys = ({}, {"pool": 20}, {"model": {"pool": 0}})
    assert [load_settings(site.configure(**each).config).model.pool for each in keys] == [15, 20, 0]
