"""Where the data of commitment come from: the table, gencost, pglib-uc and the built-in day."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import gridseam as gs
from gridseam.grids.catalogue import locate
from gridseam.grids.series import by_period
from gridseam.grids.split_files import write_split
from gridseam.grids.tables.commitment import with_commitment
from gridseam.scenario import ModelSpec

RTS_DAY = "pglib-uc:rts_gmlc/2020-07-06"


@pytest.fixture(scope="module")
def plain():
    """The built-in day's file, without its tables."""
    return gs.read_case(locate("gridseam:day9"))


@pytest.fixture
def committed(plain, tmp_path):
    def read(text):
        (tmp_path / "uc.csv").write_text(text)
        return with_commitment(plain, tmp_path / "uc.csv").units

    return read


def test_gencost_alone_commits_nothing(plain):
    assert plain.units.start_cost[:3].tolist() == [9000, 6000, 300]
    assert not plain.units.committable.any()


def test_a_table_lists_the_units_and_its_blanks_keep_the_cases_costs(committed):
    units = committed(
        "Name,Min Up Time (h),min_down_h,initial_h,start_cost,must_run,warm_after_h,warm_start_cost\n"
        "West coal 2,8,6,-2.5,,,4,$7000\nCity peaker,,,3,0,yes,,\n"
    )
    rows = np.flatnonzero(units.committable)
    assert rows.tolist() == [1, 5]
    assert (units.min_up_h[rows].tolist(), units.initial_h[rows].tolist()) == ([8, 0], [-2.5, 3])
    assert (units.start_cost[rows].tolist(), units.warm_start_cost[1]) == ([6000, 0], 7000)
    assert np.flatnonzero(units.status == 1).tolist() == [5]


@pytest.mark.parametrize("text", ["unit\n2\n6\n", "Units that stop\n\nName\nWest coal 2\nCity peaker\n"])
def test_a_table_may_only_list_the_units(committed, text):
    assert np.flatnonzero(committed(text).committable).tolist() == [1, 5]


def test_unknown_columns_of_words_are_named_and_remarks_are_not(plain, tmp_path):
    (tmp_path / "uc.csv").write_text("unit,always_on,initial_state,comment,#owner\n2,x,online,old,us\n")
    [note] = set(with_commitment(plain, tmp_path / "uc.csv").notes) - set(plain.notes)
    assert "not read: always_on, initial_state. " in note


def test_a_table_of_limits_may_allow_a_first_output_above_the_cases_maximum(tmp_path):
    (tmp_path / "uc.csv").write_text("unit,initial_h,initial_mw\n1,5,9000\n")
    (tmp_path / "max.csv").write_text("unit,max_mw\n1,9000\n")
    spec = ModelSpec(case="gridseam:rts24", commitment="uc.csv", unit_limits="max.csv")
    assert spec.grid(tmp_path).units.initial_mw[0] == 9000


def test_all_commits_the_units_that_cost_something_by_being_on():
    spec = ModelSpec(case=str(locate("gridseam:day9")), commitment="all")
    assert np.flatnonzero(~spec.grid(Path()).units.committable).tolist() == [7, 10]
    assert len(spec.files(Path())) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("unit,min_up_h\n12,1", "no unit with number 12"),
        ("unit,min_up_h\n1,1\n1,2", "row 3.* is in row 2"),
        ("unit,min_up_h\n1,-1", "min_up_h is below 0"),
        ("unit,start_cost\n1,-5", "start_cost is below 0"),
        ("unit,min_up_h\n1,soon", "min_up_h"),
        ("unit,min_upp\n1,4", "min_upp"),
        ("unit,initial_h\n1,0", "initial_h is 0"),
        ("unit,initial_h,initial_mw\n1,-3,150", "it is off"),
        ("unit,initial_h,initial_mw\n1,5,9000", "row 2: initial_mw is 9000, but .* only give 0 to"),
        ("unit,initial_h,initial_mw\n1,5,-20", "row 2: initial_mw is -20"),
        ("min_up_h\n3", "add a column `unit` or `name`"),
        ("2\n3", "has no header"),
        ("unit,must_run\n1,maybe", "write yes or no"),
        ("unit,cold_after_h\n1,8", "go together"),
        ("unit,cold_after_h,cold_start_cost\n1,8,100", "rise from hot to cold"),
        ("unit,start_max_mw\n1,100", "below its least output"),
    ],
)
def test_a_bad_table_is_refused_with_its_row(committed, text, words):
    with pytest.raises(gs.InputError, match=words):
        committed(text + "\n")


@pytest.mark.parametrize(("suffix", "areas"), [("", 3), ("#1", 1), ("#7", 7)])
def test_a_library_day_is_dealt_to_areas(suffix, areas):
    grid, day = gs.read_case(RTS_DAY + suffix), json.loads(locate(RTS_DAY).read_text())
    parts = gs.split_grid(grid).grids.values()
    assert len(parts) == areas
    assert sum(by_period(p, "buses", "load_mw").sum(axis=1) for p in parts) == pytest.approx(day["demand"])
    assert sum(part.units.committable.sum() for part in parts) == len(day["thermal_generators"])
    units, row = grid.units, grid.units.name.index("202_STEAM_4")
    assert (units.warm_after_h[row], units.cold_after_h[row], units.start_max_mw[row]) == (10, 12, 30)
    assert units.cost[row].at(76.0) == pytest.approx(1819.67)


@pytest.mark.parametrize(
    ("name", "words"), [(RTS_DAY + "#0", "use 1 to 73"), (RTS_DAY + "1", "did you mean")]
)
def test_a_wrong_library_name_is_refused(name, words):
    with pytest.raises(gs.InputError, match=words):
        gs.read_case(name)


@pytest.mark.parametrize("case", ["gridseam:day9", RTS_DAY])
def test_the_files_of_a_split_keep_commitment(case, tmp_path):
    split = gs.split_grid(gs.read_case(case))
    write_split(split, tmp_path)
    models = gs.read_scenario(tmp_path / "scenario.toml").models
    for name, part in split.grids.items():
        for column in fields(part.units):
            if "fill" in column.metadata and not column.name.startswith("reach"):
                written = getattr(models[name].grid.units, column.name)
                np.testing.assert_array_equal(written, getattr(part.units, column.name), column.name)
