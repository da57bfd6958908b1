import math

import numpy as np
import pytest

from gridseam import InputError, read_case
from gridseam.core.text import MAX_FILE_BYTES
from gridseam.grids.catalogue import locate
from gridseam.grids.costs import Piecewise, Polynomial
from tests.grids.samples import SMALL, assert_same, changed, solve_whole
from tests.support.power_flow import tables

INF = math.inf


def test_conventions_are_resolved(read):
    grid = read(SMALL)
    assert grid.buses.number.tolist() == [10, 20, 7]
    assert grid.buses.name == ("North", "O'Hare; 50% ]", "Süd")
    assert grid.buses.shunt_mw.tolist() == [0, 0, 1.5]
    assert grid.units.min_mvar.tolist() == [-50, -INF]
    assert grid.units.ramp_mw_per_hour.tolist() == [INF, INF]
    assert grid.units.cost == (Polynomial((0.01, 10, 5)), Piecewise((20, 80), (600, 2400)))
    assert grid.branches.rating_mva.tolist() == [INF, 80, 70]
    assert grid.branches.tap.tolist() == [1, 1.05, 1]
    assert grid.branches.min_angle_deg.tolist() == [-INF, -30, -INF]
    assert grid.branches.max_angle_deg.tolist() == [INF, 20, INF]
    assert grid.notes == ()


def test_one_angle_limit_of_zero_is_a_limit(read):
    branches = read(changed("-30\t20;", "0\t20;")).branches
    assert (branches.min_angle_deg[1], branches.max_angle_deg[1]) == (0, 20)


AS_SAVED = {
    "byte-order mark": SMALL.encode("utf-8-sig"),
    "utf-16": SMALL.encode("utf-16"),
    "windows": SMALL.replace("\n", "\r\n").encode("cp1252"),
    "old mac": SMALL.replace("\n", "\r"),
    "blank lines": SMALL.replace("\n", "\n\n"),
    "no semicolons": SMALL.replace(";\n", "\n"),
    "commas": SMALL.replace("\n\t", "\n").replace("\t", ","),
    "commas and spaces": SMALL.replace("\n\t", "\n").replace("\t", ", "),
    "no-break spaces": SMALL.replace("\t", "\u00a0"),
    "typeset minus": SMALL.replace("\t-", "\t\u2212"),
    "tables on one line": SMALL.replace("\n\t", " ").replace(";\n]", "]"),
    "continued rows": SMALL.replace("\t230\t", "\t230 ... kV; it's ]\n\t"),
    "comments": SMALL.replace(";\n", "; % it's 50% [ok];\n").replace("[\n", "[ # a\n%\t1\t2;\n"),
    "block comments": SMALL + "%{\nmpc.baseMVA = 1;\n %{\n %}\nmpc.baseMVA = 2;\n%}\n",
    "script": SMALL.partition("\n")[2],
    "other struct": SMALL.replace("mpc", "grid"),
    "bracketed output": changed("function mpc = small", "function [mpc] = small()") + "end\n",
    "empty struct first": changed("mpc.version", "mpc = struct();\nmpc.version"),
    "empty table first": changed("mpc.version", "mpc = [];\nmpc.version"),
    "names between brackets": SMALL.replace("{", "[").replace("}", "]"),
    "return": SMALL + "return;\nmpc.baseMVA = 1;\n",
    "numeric version": changed("'2'", "2"),
    "no version": changed("mpc.version = '2';", ""),
    "number styles": changed("60.5\t20", "+6.05D1\t20."),
}


@pytest.mark.parametrize("how", AS_SAVED)
def test_a_file_reads_the_same_however_it_is_saved(read, how):
    assert_same(read(AS_SAVED[how]), read(SMALL))


@pytest.mark.parametrize(
    ("name", "mw", "mvar"),
    [("case33bw", 3.715, 2.3), ("case141", 11.9446, 7.4026), ("case69", 3.8021, 2.6947)],
)
def test_feeders_in_kilowatts_are_converted(name, mw, mvar):
    buses = read_case(f"matpower:{name}").buses
    assert (buses.load_mw.sum(), buses.load_mvar.sum()) == pytest.approx((mw, mvar), abs=5e-5)


def test_ohms_and_arithmetic_in_public_cases():
    assert read_case("matpower:case33bw").branches.resistance_pu[0] == pytest.approx(0.005753, abs=5e-7)
    grid = read_case("matpower:case533mt_hi")
    assert (grid.base_mva, grid.units.min_mw[0], grid.units.max_mw[0]) == (50 / 3, -50 / 3, 50 / 3)
    assert grid.buses.base_kv[0] == 135 / math.sqrt(3)


def test_a_switched_off_block_does_not_run_and_a_switched_on_one_does(read):
    text = locate("matpower:case8387pegase").read_text()
    free = np.isinf(read(text).units.max_mw)
    assert free.sum() == 615
    units = read(changed("\nfixed = 0;", "\nfixed = 1;", text)).units
    assert np.array_equal(units.min_mw[free], units.max_mw[free])


@pytest.mark.parametrize("name", ["matpower:case300", "matpower:case1888rte", "pglib:case89_pegase__api"])
def test_plain_tables_match_an_independent_parser(name):
    grid, case = read_case(name), tables(name)
    assert np.array_equal(grid.buses.load_mw, case["bus"][:, 2])
    assert np.array_equal(grid.units.min_mw, case["gen"][:, 9])
    assert np.array_equal(grid.branches.reactance_pu, case["branch"][:, 3])


def test_version_1(read):
    folder = locate("matpower:case9").parent.parent / "lib" / "t"
    grid = read_case(folder / "t_case9_opf.m")
    assert grid.buses.load_mw.sum() == 315
    assert None not in grid.units.cost
    solved = (
        "function [base, b, g, br] = old\nbase = 10;\n"
        "b = [1 3 0 0 0 0 1 1 0 1 1 1.1 .9; 2 1 5 0 0 0 1 1 0 1 1 1.1 .9];\n"
        "g = [1 0 0 0 0 1 10 1 9 0];\nbr = [1 2 0 .1 0 0 0 0 0 0 1 5 1 -5 -1];\n"
    )
    assert read(solved).branches.min_angle_deg.tolist() == [-INF]  # column 12 is a flow here


def test_what_is_left_out_is_listed(read):
    text = changed("\t7\t1\t90", "\t7\t4\t90") + "mpc.reserves.req = 5;\nmpc.A = [1 2];\nmpc.empty = [];\n"
    isolated, fields = read(text).notes
    assert "90 MW" in isolated
    assert isolated.endswith(": 7")
    assert fields.endswith("reserves (reserve requirements), A (extra constraints)")
    assert "Windows-1252" in read(SMALL.encode("gbk")).notes[0]
    assert "reactive power costs" in read_case("matpower:case9Q").notes[0]
    assert "beyond the stated count" in read(changed("10\t5\t0;", "10\t5\t7;")).notes[0]


def test_dc_lines_and_their_costs(read):
    text = SMALL + "mpc.dcline = [10 7 1 0 0 0 0 1 1 -5 30 0 0 0 0 1 0.02];\n"
    (line,) = read(text + "mpc.dclinecost = [2 0 0 2 7.5 0];").dc_lines
    assert (line.min_mw, line.max_mw, line.loss_mw, line.loss_share, line.cost_per_mwh) == (
        -5,
        30,
        1,
        0.02,
        7.5,
    )
    with pytest.raises(InputError, match="dclinecost row 1: only a linear cost"):
        read(text + "mpc.dclinecost = [2 0 0 3 1 7.5 0];")


def test_all_faults_are_reported_at_once_with_their_lines(read):
    text = changed("\t20\t2\t60.5", "\t20\t2\tNaN")
    text = changed("1\t100\t10;", "1\t5\t10;", text)
    text = changed("\t7\t10\t0.02", "\t7\t11\t0.02", text)
    text = changed("\t0.02\t0\t0\t0\t0\t0\t1", "\t0.02\t0\t0\t0\t0\t1", text)
    text = changed("\t80\t2400", "\t15\t2400", text)
    with pytest.raises(InputError) as caught:
        read(text)
    faults = [line.partition("small.m: ")[2] for line in str(caught.value).splitlines()]
    assert [fault.split(": ")[:2] for fault in faults] == [
        ["line 15", "row 1 has 12 numbers where 2 other row(s) have 13"],
        ["line 7", "bus row 2"],
        ["line 12", "gen row 2"],
        ["line 17", "branch row 3"],
        ["line 21", "gencost row 2"],
    ]
    assert faults[2].endswith("Pmin 10 is above Pmax 5: swap or correct them")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t7\t1\t90", "\t20\t1\t90", "bus row 3: bus 20 is a duplicate"),
        ("\t7\t1\t90", "\t7.5\t1\t90", "number is 7.5"),
        ("\t7\t1\t90", "\t7\t5\t90", "type is 5"),
        ("\t80\t0\t0", "\t-80\t0\t0", "rateA is -80"),
        ("\t20\t7\t0.01", "\t7\t7\t0.01", "both ends are at bus 7"),
        ("-30\t20;", "30\t20;", "angmin 30 is above angmax 20"),
        ("baseMVA = 100", "baseMVA = 0", "baseMVA is not one positive number"),
        ("mpc.baseMVA", "mpc.basemva", "no `baseMVA`: rename `basemva`"),
        ("mpc.gencost", "mpc.genCost", "rename `genCost`"),
        ("'2'", "'3'", "version"),
        ("\t1\t0\t0\t2\t20\t600\t80\t2400;\n", "", "gencost has 1 row.* and gen has 2"),
        ("\t3\t0.01", "\t5\t0.01", "n is 5, and 4 number"),
        ("60.5", "60,5", "line 7: .* write decimals with a point"),
        ("baseMVA = 100", "baseMVA = 100,5", "line 4: .*write decimals with a point"),
        ("60.5", "60.5.1", "line 7"),
        ("60.5", "60.5MW", "line 7"),
        ("60.5", "n/a", "line 7: `n` is not a number"),
        ("0.9;\n];\nmpc.gen", "0.9;\nmpc.gen", "line 9: .*close the table above"),
        ("\n};", "", "line 23: the table that starts here has no `}`"),
        ("% Three", "%{\n", "line 2: this block comment never ends"),
    ],
)
def test_a_fault_is_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(changed(old, new))


def test_a_fault_in_every_row_gives_a_short_message(read):
    rows = "".join(f"{n} 9 0 0 0 0 1 1 0 1 1 1.1 0.9\n" for n in range(100, 5100))
    with pytest.raises(InputError, match="4990 more rows") as caught:
        read(changed("mpc.bus = [\n", f"mpc.bus = [\n{rows}"))
    assert len(str(caught.value).splitlines()) == 11


def test_costs_are_refused_only_for_dispatch(read):
    with pytest.raises(InputError, match="no cost: add a gencost table"):
        solve_whole(read_case("matpower:case4gs"))
    with pytest.raises(InputError, match="unit 1 at bus 10 \\(North\\): its cost is not convex"):
        solve_whole(read(changed("\t3\t0.01", "\t3\t-0.01")))
    assert solve_whole(read_case("matpower:case_RTS_GMLC")).status == "cleared"


def test_files_that_are_no_case(read, tmp_path):
    with (tmp_path / "huge.m").open("wb") as stream:
        stream.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_case(tmp_path / "huge.m")
    for content, name, message in [
        ("", "a.m", "is empty"),
        ("<html>Not found</html>", "a.m", "holds no MATPOWER case"),
        (b"\x89PNG\0\1\2", "a.m", "not a text file"),
        ("periods = 1", "a.toml", "is a scenario"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content, name)
    with pytest.raises(InputError, match=r"did you mean .*case30"):
        read_case("matpower:case3O")
    with pytest.raises(InputError, match="did you mean matpower:case30"):
        read_case("case30")
