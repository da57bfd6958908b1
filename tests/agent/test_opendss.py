"""An agent whose model is an OpenDSS master."""

from datetime import UTC, datetime

import pytest

from gridseam.grids.times import RoundTimes
from gridseam.scenario import ModelSpec
from tests.agent.test_conditions import next_range
from tests.opendss.feeders import SMALL, load, small, write

DERS = """New PVSystem.pv bus1=b kV=4.16 Pmpp=500 kVA=500 kvarMax=0 kvarMaxAbs=0
New Storage.s bus1=b kV=4.16 kWRated=100 kVA=100 kWhRated=4000 %stored=50 kvarMax=0 kvarMaxAbs=0"""


def test_it_follows_the_files_that_its_master_redirects_to_and_its_conditions(site, stub):
    write(site.folder, "parts/loads.dss", "Edit Load.b kW=300")
    keys = small(site.folder, DERS, SMALL + r"Redirect Parts\Loads.dss", s=30)
    site.configure(model={key: path.name for key, path in keys.items()})
    site.start()
    assert next_range(stub) == pytest.approx((-0.45, 0.25), abs=3e-3)
    write(site.folder, "parts/loads.dss", "Edit Load.b kW=200.0")
    assert next_range(stub) == pytest.approx((-0.35, 0.35), abs=3e-3)
    conditions = {
        "loads": [{"bus": "c", "load_mw": 0.1}],
        "units": [{"unit": "PVSystem.pv", "max_mw": 0.2}, {"unit": "s", "on": False}],
    }
    site.operator.put("/v1/conditions", json=conditions).raise_for_status()
    assert next_range(stub) == pytest.approx((-0.3, -0.1), abs=3e-3)


def test_shapes_go_by_the_clock_and_repeat(tmp_path):
    shape = f"New LoadShape.day npts=24 interval=1 mult={list(range(1, 25))}\nEdit Load.c kW=1 daily=day"
    spec = ModelSpec(**small(tmp_path, shape), time_zone="Europe/Berlin")
    times = RoundTimes(3, 60, datetime(2026, 7, 1, 21, tzinfo=UTC), ())
    day = spec.load(tmp_path, "feeder", times=times).over(3, 60)
    assert [1e3 * day.at(period).buses.load_mw[2] for period in range(3)] == pytest.approx([24, 1, 2])
    model = load(small(tmp_path, shape), first_period="2026-07-01 06:00")
    assert model.over(1).buses.load_mw[2] == pytest.approx(0.007)
