"""Areas whose periods differ in length or in time."""

import pandas as pd
import pytest

import gridseam
from tests.ecosystems.test_pypsa import two_buses

pytestmark = pytest.mark.filterwarnings("ignore")
TIE = """[[tie]]
name = "t"
from = { area = "a", bus = "north" }
to = { area = "b", bus = "south" }
limit_mw = 0
controllable = true
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, network = tmp_path_factory.mktemp("alignment"), two_buses()
    for name, start, step, weight in (
        ("plain", "2030-01-01", "h", 1),
        ("later", "2030-01-01 02:00", "h", 1),
        ("coarse", "2030-01-01", "3h", 1),
        ("weighted", "2030-01-01", "h", 3),
        ("earlier year", "2016-07-01", "h", 1),
    ):
        network.set_snapshots(pd.date_range(start, periods=4, freq=step))
        network.snapshot_weightings.loc[:, :] = weight
        network.export_to_netcdf(folder / f"{name}.nc")
    return folder


def run(folder, other, keys=""):
    top, own = ("", keys) if keys.startswith("first") else (keys, "")
    areas = f'[[area]]\nname = "a"\ncase = "plain.nc"\n{own}\n[[area]]\nname = "b"\ncase = "{other}.nc"\n'
    (path := folder / "two.toml").write_text(f"periods = 2\n{top}\n{areas}{TIE}")
    return gridseam.run(path)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("weighted", "period 1 counts 1 h for costs in 'a', and 3 h in 'b'"),
        ("coarse", "the periods of 'a' are 60 minutes apart, and those of 'b' 180"),
        ("later", "'a' starts at 2030-01-01 00:00, and 'b' at 2030-01-01 02:00: give 'a' first_period"),
    ],
)
def test_they_are_refused_with_the_cause(folder, other, message):
    with pytest.raises(gridseam.InputError, match=message):
        run(folder, other)


@pytest.mark.parametrize(
    ("other", "keys", "hours"),
    [
        ("weighted", "period_minutes = 180", 6),
        ("later", 'first_period = "2030-01-01 02:00"', 2),
        ("earlier year", "", 2),
    ],
)
def test_the_remedy_aligns_them(folder, other, keys, hours):
    assert run(folder, other, keys).total_cost == pytest.approx(2 * 275 * hours)
