"""What happens before any library reads a file."""

import subprocess
import sys

import pytest

from gridseam.core.errors import InputError
from gridseam.grids.ecosystems import from_pandapower, from_powsybl, from_pypsa
from gridseam.grids.ecosystems.numbering import derived_number, numbers_of
from gridseam.grids.read import read_case


@pytest.mark.parametrize(
    ("name", "package", "extra"),
    [
        ("net.json", "pandapower", "pandapower"),
        ("network.nc", "pypsa", "pypsa"),
        *((f"case.{suffix}", "pypowsybl", "powsybl") for suffix in ("RAW", "uct", "xml", "xiidm")),
    ],
)
def test_a_missing_extra_is_named(name, package, extra, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_text('{"version": "3", "bus": {"_class": "DataFrame"}}')
    with pytest.raises(InputError, match=rf"{name} needs {package}.*pip install 'gridseam\[{extra}\]'"):
        read_case(tmp_path / name)


@pytest.mark.parametrize("suffix", ["json", "nc", "raw", "uct", "zip", "xml", "xiidm", "sav"])
@pytest.mark.parametrize(
    "content", [b"", b"Dear colleague,\nhere is the grid.\n", bytes(range(256))], ids=len
)
def test_a_wrong_file_gets_a_clear_error(suffix, content, tmp_path):
    (tmp_path / f"case.{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=rf"case\.{suffix}.*: "):
        read_case(tmp_path / f"case.{suffix}")


@pytest.mark.parametrize("suffix", ["p", "pkl", "h5"])
def test_pickles_are_not_opened(suffix, tmp_path):
    (tmp_path / f"net.{suffix}").touch()
    with pytest.raises(InputError, match="can run any code"):
        read_case(tmp_path / f"net.{suffix}")


@pytest.mark.parametrize("convert", [from_pandapower, from_pypsa, from_powsybl])
def test_a_path_is_not_taken_for_a_live_object(convert):
    with pytest.raises(InputError, match="use read_case"):
        convert("grid.json")


def test_no_library_is_imported_until_it_is_needed():
    check = "assert not {'pandapower', 'pypsa', 'pypowsybl', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", f"import sys, gridseam.grids.ecosystems; {check}"], check=True)


def test_bus_numbers_follow_names():
    assert numbers_of(["Bus 7", "Bus 3"]) == [7, 3]
    assert numbers_of(["12", "north"]) == [12, derived_number("north")]
    # Users' ties hold these numbers, so the rule can never change.
    assert derived_number("north") == 514429244129
