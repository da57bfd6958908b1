"""RAW, CGMES, UCTE and XIIDM grids against pypowsybl's DC load flow."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pypowsybl
import pytest
from pypowsybl import network as examples

from gridseam.core.errors import InputError
from gridseam.grids.ecosystems import from_powsybl
from gridseam.grids.read import read_case
from tests.ecosystems.solving import flows_at, notes, seeds
from tests.ecosystems.ucte import random_ucte

RAW = (Path(__file__).parent / "five-bus.raw").read_text()
SUFFIXES = {"PSS/E": "raw", "CGMES": "zip", "XIIDM": "xiidm"}
EXAMPLES = ["ieee14", "ieee300", "four_substations_node_breaker_network", "metrix_tutorial_six_buses_network"]
EXAMPLES += ["eurostag_tutorial_example1_with_tie_lines_and_areas"]


def assert_same_flows(grid, network, more_loss_mw=0.0, within_mw=1e-6):
    """The last unit makes up `more_loss_mw`."""
    assert {result.status.name for result in pypowsybl.loadflow.run_dc(network)} == {"CONVERGED"}
    output_mw = {key.strip(): -mw for key, mw in network.get_generators().p.dropna().items()}
    output_mw[max(output_mw)] += more_loss_mw
    expected = {**network.get_lines().p1, **network.get_2_windings_transformers().p1}
    expected |= network.get_boundary_lines().p.to_dict()
    for key, row in network.get_3_windings_transformers().iterrows():
        expected |= {f"{key.strip()} winding {side}": row[f"p{side}"] for side in (1, 2, 3)}
    expected = {key.strip(): np.nan_to_num(mw) for key, mw in expected.items()}
    flows = flows_at(grid, output_mw)
    assert max(expected.values()) > 1
    assert {key: flows[key] for key in expected} == pytest.approx(expected, abs=within_mw)


def assert_file_matches(path):
    assert_same_flows(read_case(path), examples.load(path))


def raw_with(folder, old="", new=""):
    assert old in RAW
    (folder / "case.raw").write_text(RAW.replace(old, new, 1))
    return folder / "case.raw"


@pytest.mark.parametrize("name", [*EXAMPLES, "micro_grid_be_network", "micro_grid_nl_network"])
def test_a_live_network_matches(name):
    network = getattr(examples, f"create_{name}")()
    network.per_unit = True
    grid = from_powsybl(network)
    assert network.per_unit
    network.per_unit = False
    assert_same_flows(grid, network)


def test_two_operators_with_unlike_nominal_voltages_match_when_merged():
    network = examples.create_micro_grid_be_network()
    network.merge(examples.create_micro_grid_nl_network())
    assert_same_flows(from_powsybl(network), network)


@pytest.mark.parametrize("kind", SUFFIXES)
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_saved_network_matches(name, kind, tmp_path):
    path = tmp_path / f"case.{SUFFIXES[kind]}"
    network = getattr(examples, f"create_{name}")()
    network.save(path, kind)
    if (name, kind) != ("four_substations_node_breaker_network", "PSS/E"):
        assert_file_matches(path)
        return
    # From a RAW file, pypowsybl derives a DC line's losses anew, 3.6 kW off those that it wrote.
    grid, again = read_case(path), examples.load(path)
    ours, theirs = (np.sort([line.loss_mw for line in each.dc_lines]) for each in (grid, from_powsybl(again)))
    assert ours == pytest.approx(theirs, abs=0.004)
    assert_same_flows(grid, again, (ours - theirs).sum(), within_mw=abs(ours - theirs).sum())
    pypowsybl.loadflow.run_dc(network)
    losses_mw = {line.name: line.loss_mw for line in grid.dc_lines}
    assert losses_mw["HVDC1"] == pytest.approx(network.get_vsc_converter_stations().p.sum(), abs=1e-6)
    # The file gives this line's converters no loss: 80 MW go through 1 ohm, and arrive at 400 kV.
    assert losses_mw["HVDC2"] == pytest.approx(((80 - losses_mw["HVDC2"]) / 400) ** 2, abs=1e-9)


@pytest.mark.parametrize("seed", seeds(5))
def test_a_random_ucte_grid_matches(seed, tmp_path):
    path = tmp_path / "case.uct"
    path.write_text(random_ucte(seed))
    assert_file_matches(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("'THREE       ',1", "'THREE       ',2"),  # the second winding is out of service
        ("1.02,0.0,0.0,", "1.02,410.0,4.0,"),  # a winding has its own voltage and a shift
        (
            "120.0, 20.0, 0.0, 0.0, 0.0, 0.0",
            "100.0, 20.0, 15.0, 0.0, 5.0, 0.0",
        ),  # load by current and admittance
        ("0, 100.00", "0, 250.00"),
    ],
)
def test_a_raw_grid_matches(old, new, tmp_path):
    assert_file_matches(raw_with(tmp_path, old, new))


def test_a_raw_grid_keeps_its_numbers_areas_and_limits(tmp_path):
    grid = read_case(raw_with(tmp_path, " 101, 102,'1 '", " 101,-102,'1 '"))
    rows = grid.positions(np.array([101, 102, 204, 205, 310]))
    assert grid.buses.area[rows].tolist() == [1, 1, 2, 2, 2]
    assert grid.buses.load_mw[rows].tolist() == [0, 120, 150, 0, 30]
    assert grid.buses.number[grid.buses.reference].tolist() == [101]
    assert (grid.units.min_mw.tolist(), grid.units.max_mw.tolist()) == ([20, 0], [400, 200])
    assert sorted(grid.branches.rating_mva) == pytest.approx([60, 140, 160, 180, 250, 260, 300])


@pytest.mark.parametrize(("status", "on"), [(1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])])
def test_three_windings_without_nominal_voltages_form_a_star(status, on, tmp_path):
    branches = read_case(raw_with(tmp_path, "'THREE       ',1", f"'THREE       ',{status}")).branches
    rows = [row for row, name in enumerate(branches.name) if "winding" in name]
    assert branches.on[rows].tolist() == on
    # From 0.04, 0.09 and 0.11 between the pairs.
    assert branches.reactance_pu[rows] == pytest.approx([0.03, 0.01, 0.08])
    assert branches.tap[rows] == pytest.approx([1.02, 0.98, 1.0])


def test_every_part_of_a_raw_load_counts(tmp_path):
    path = raw_with(tmp_path, "120.0, 20.0, 0.0, 0.0, 0.0, 0.0", "100.0, 20.0, 15.0, 0.0, 5.0, 0.0")
    assert read_case(path).buses.load_mw.sum() == pytest.approx(300)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (RAW[RAW.index(" 205, 204") :], "", "cut short"),
        (" 310,'1 ',1", " 311,'1 ',1", "line 12: the load is at bus 311"),
        (" 205, 204,'1 '", " 102, 101,'1 '", "line 21: an earlier branch there has the same identifier"),
        ("100.00, 33", "100.00, 30", "version 30"),
        ("0 / END OF FACTS", "'F',101,102,1\n0 / END OF FACTS", "series FACTS devices"),
    ],
    ids=["cut", "bus", "twice", "version", "facts"],
)
def test_a_raw_file_that_pypowsybl_would_misread_is_refused(old, new, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_case(raw_with(tmp_path, old, new))


def test_a_raw_bus_that_its_substation_splits_is_refused(tmp_path):
    examples.create_metrix_tutorial_six_buses_network().save(tmp_path / "case.raw", "PSS/E")
    head, mark, substations = (
        (tmp_path / "case.raw").read_text().partition("SUBSTATION SWITCHING DEVICE DATA")
    )
    opened, count = re.subn(r"(?m)^(\d+,\d+,'[^']*','[^']*',\d),1,", r"\1,0,", substations, count=4)
    assert count == 4
    (tmp_path / "case.raw").write_text(head + mark + opened)
    with pytest.raises(InputError, match="switches connect it otherwise"):
        read_case(tmp_path / "case.raw")


def test_cgmes_is_read_from_a_folder_and_from_zipped_zips(tmp_path):
    examples.create_ieee14().save(tmp_path / "case.zip", "CGMES")
    with zipfile.ZipFile(tmp_path / "case.zip") as archive:
        archive.extractall(tmp_path / "profiles")
    with zipfile.ZipFile(tmp_path / "outer.zip", "w") as archive:
        archive.write(tmp_path / "case.zip", "model/case.zip")
    for name in ("profiles", "outer.zip"):
        assert_same_flows(read_case(tmp_path / name), examples.load(tmp_path / "case.zip"))
    next((tmp_path / "profiles").glob("*SSH*")).unlink()
    with pytest.raises(InputError, match="SSH"):
        read_case(tmp_path / "profiles")


@pytest.mark.parametrize("name", ["case.xml", "case.xiidm"])
def test_xml_with_a_document_type_is_refused(name, tmp_path):
    (tmp_path / name).write_text('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "utf-16")
    with pytest.raises(InputError, match="DOCTYPE"):
        read_case(tmp_path / name)


def test_a_bus_keeps_its_number_when_the_file_changes(tmp_path):
    numbers = []
    for extra in ("", f"FAAAAA11 {'':12} 0 0 {'':6} 5.00000 0.00000 0.00000 0.00000\n"):
        (tmp_path / "case.uct").write_text(random_ucte(0).replace("##ZFR\n", "##ZFR\n" + extra))
        grid = read_case(tmp_path / "case.uct")
        numbers.append(dict(zip(grid.buses.name, grid.buses.number, strict=True)))
    assert numbers[0].items() < numbers[1].items()
    assert "no generator is connected" in notes(grid)


def test_what_is_left_out_is_listed_or_refused():
    listed = notes(from_powsybl(examples.create_four_substations_node_breaker_network()))
    assert "SVC: left out" in listed
    assert "HVDC1, HVDC2: the HVDC line is held at its setpoint" in listed
    with pytest.raises(InputError, match="detailed DC grids"):
        from_powsybl(examples.create_ac_dc_monopolar_network())


def test_the_temporary_limit_that_lasts_longest_holds_after_an_outage():
    network = pypowsybl.network.create_ieee14()
    per_ampere = 3**0.5 * network.get_voltage_levels().nominal_v["VL1"] / 1000
    limits = [
        *(("L1-2-1", "ONE", "CURRENT", *each) for each in ((-1, 500), (1200, 600), (60, 900), (0, 2000))),
        *(("L1-5-1", "ONE", "ACTIVE_POWER", *each) for each in ((-1, 70), (600, 90))),
        ("L1-5-1", "TWO", "ACTIVE_POWER", -1, 80),
        *(("L2-3-1", "ONE", "ACTIVE_POWER", *each) for each in ((-1, 70), (60, 1.7e308))),
    ]
    keys = ("element_id", "side", "type", "acceptable_duration", "value")
    columns = dict(zip(keys, map(list, zip(*limits, strict=True)), strict=True))
    network.create_loading_limits(name=list(map(str, columns["acceptable_duration"])), **columns)
    table = from_powsybl(network).branches
    rows = [table.name.index(name) for name in ("L1-2-1", "L1-5-1", "L2-3-1")]
    assert table.rating_mva[rows] == pytest.approx([500 * per_ampere, 70, 70])
    assert table.emergency_mva[rows] == pytest.approx([600 * per_ampere, 80, np.nan], nan_ok=True)
