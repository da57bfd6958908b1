"""The IEEE feeders. `python -m benchmarks.opendss` runs the same at full size."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests.cli import scenarios
from tests.opendss import feeders
from tests.opendss.feeders import EXPECTED, assert_delivers, curve, dispatched, engine, load, load_voltages
from tests.opendss.replay import Feeder
from tests.support.soak import SOAK

pytestmark = pytest.mark.slow


def assert_holds(keys, count):
    model, judge = load(keys), Feeder(keys["case"], keys["ders"])
    exports = curve(model)[0]
    for export in np.linspace(exports[0], exports[-1], count):
        assert_delivers(judge, dispatched(model, export), export, keys["voltage_limits_pu"])
    return exports


@pytest.mark.parametrize("name", EXPECTED)
def test_an_offer_has_the_known_range_and_is_delivered(tmp_path, name):
    exports = assert_holds(feeders.public(name, tmp_path), 50 if SOAK else 2 if name == "9500" else 5)
    known = np.array([EXPECTED[name][f"{end}_export_mw"] for end in ("least", "greatest")], dtype=float)
    assert exports[[0, -1]] == pytest.approx(known, abs=0.005 * np.ptp(known))


@pytest.mark.parametrize("seed", range(20 if SOAK else 2))
def test_ders_anywhere_on_the_123(tmp_path, seed):
    assert_holds(feeders.placed_at_random(tmp_path, seed), 50 if SOAK else 4)


def test_a_day_of_the_123_clears_through_services_under_a_resident_grid(tmp_path):
    periods = 24 if SOAK else 4
    keys = feeders.day_of_the_123(tmp_path, periods)
    own = {key: list(value) if isinstance(value, tuple) else str(value) for key, value in keys.items()}
    scales = np.interp(np.arange(periods), [0, periods - 1], [0.5, 1.0]).tolist()
    scenario = scenarios.write(
        tmp_path,
        periods=periods,
        period_minutes=1440 / periods,
        area=[scenarios.area("grid", resident=True, load_scale=scales)],
        feeder=[scenarios.feeder("town", "grid", 3, limit_mw=10, **own)],
    )
    command = [sys.executable, "-m", "gridseam_cli", "run", scenario, "--json", "--dss", tmp_path / "out"]
    done = subprocess.run([*command, "--report", tmp_path / "report.html"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    town = json.loads(done.stdout)["participants"]["town"]
    power = {name: np.array(own["p_mw"]) for name, own in town["elements"].items()}
    assert power["pvsystem.pv48"][0] == pytest.approx(0, abs=1e-6)
    assert power["pvsystem.pv48"].max() > 0.5
    stores = np.array([own for name, own in power.items() if name.startswith("storage")])
    assert stores.sum(axis=0).min() < -0.1 < 0.1 < stores.sum(axis=0).max()
    changes = -np.where(stores > 0, stores / 0.9, stores * 0.9).cumsum(axis=1) * 24 / periods
    shares = 0.5 + changes / np.array([[3.6], [2.4], [4.4], [0.8], [1.2], [1.2]])
    assert 0.099 < shares.min() < shares.max() < 1.001
    dss, found = engine(keys["case"], keys["ders"]), []
    for line in (tmp_path / "out" / "town-dispatch.dss").read_text().splitlines():
        dss(line)
        if line == "Solve":
            found.append(dss.Circuit.TotalPower()[0] / 1e3)
            assert 0.9499 < load_voltages(dss).min() < load_voltages(dss).max() < 1.0501
    assert found == pytest.approx(town["exports_mw"]["3"], abs=1e-3)
    assert "Voltage by phase" in (tmp_path / "report.html").read_text(encoding="utf-8")
