import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

from gridseam.core.errors import InputError
from gridseam.lp import solve
from gridseam.lp.files import read_lp

LP = """\\ two units
minimize
 cost: 2 coal + 3 hydro + 7
subject to
 demand: coal + hydro >= 5
bounds
 coal <= 4
end
"""
MPS = """NAME plant
ROWS
 N cost
 G demand
COLUMNS
 coal cost 2 demand 1
 hydro cost 3 demand 1
RHS
 rhs demand 5 cost -7
BOUNDS
 UP bnd coal 4
ENDATA
"""
FIXED = """NAME          PLANT
ROWS
 N  COST
 G  MY LOAD
COLUMNS
    UNIT 1    COST               2.0   MY LOAD            1.0
    UNIT 2    COST               3.0   MY LOAD            1.0
RHS
    RHS       MY LOAD            5.0   COST              -7.0
BOUNDS
 UP BND       UNIT 1             4.0
ENDATA
"""
PROFIT = MPS.replace("cost 2", "cost -2").replace("cost 3", "cost -3").replace("-7", "7")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text", "first"),
    [
        ("m.lp", LP, "coal"),
        ("M.LP", LP.replace("\n", "\r\n"), "coal"),
        ("m.lp", LP.replace("coal + hydro", "coal\u00a0+ hydro\u200b"), "coal"),
        ("m.lp", LP.replace("coal", "p[1,a]").replace("hydro", "p(2,b)"), "p[1,a]"),
        ("m.lp", LP.replace("coal", "inflow").replace("hydro", "nanogrid"), "inflow"),
        (
            "m.lp",
            LP.replace("minimize", "maximize").replace("2 coal + 3 hydro + 7", "-2 coal - 3 hydro - 7"),
            "coal",
        ),
        ("m.mps", MPS, "coal"),
        ("m.mps", MPS.replace("ROWS", "OBJNAME\n cost\nROWS"), "coal"),
        ("m.mps", FIXED, "UNIT 1"),
        ("m.mps", PROFIT.replace("ROWS", "OBJSENSE\n    MAX\nROWS"), "coal"),
        ("m.mps", PROFIT.replace("ROWS", "OBJSENSE MAXIMIZE\nROWS"), "coal"),
        ("m.mps", "*SENSE:Maximize\n" + PROFIT, "coal"),
    ],
    ids=range(12),
)
def test_each_form_gives_the_same_optimum(write, name, text, first, encoding):
    own = read_lp(write(name, text, encoding))
    assert (own.variables[0], len(own.variables)) == (first, 2)
    assert solve(own.program).objective == pytest.approx(2 * 4 + 3 * 1 + 7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("end", "general\n coal\nend", r"variables \(coal\) are refused, because a projection is a convex"),
        ("end", "binary\n hydro\nend", r"\(hydro\) are refused"),
        ("end", "semi-continuous\n coal\nend", r"\(coal\) are refused"),
        ("end", "sos\n s: S1:: coal:1 hydro:2\nend", "SOS constraints are not supported"),
        ("+ 7", "+ [ coal^2 ]/2", "quadratic terms"),
        ("coal + hydro", "2 (coal + hydro)", r"'\(coal' would be read as the name"),
        ("coal + hydro", "coal/2 + hydro", "'coal/2' would be read as the name"),
        ("hydro + 7", "hydro;", "'hydro;' would be read as the name"),
        ("coal + hydro", "coal + hydro + 2", "line 5: a constant on the left"),
        ("coal + hydro", "coal hydro", "line 5"),
        (">= 5", ">= hydro", "line 5"),
        (">= 5", ">= 5,5", "line 5.*decimal point"),
        ("coal <= 4", "Coal <= 4", "'Coal' stands in no constraint: did you mean 'coal'"),
        ("3 hydro", "3 hydroo", "did you mean 'hydro'"),
        ("coal <= 4", "coal <= -4", "lower bound 0 above its upper bound -4"),
        ("end\n", "", "must finish with the keyword `end`"),
        ("minimize", "min:", "CPLEX LP format"),
    ],
)
def test_an_lp_file_is_refused_rather_than_misread(write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_lp(write("m.lp", LP.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (MPS, " coal cost", " m 'MARKER' 'INTORG'\n coal cost", r"\(coal, hydro\) are refused"),
        (MPS, "3 demand 1", "3 demand", "line 7: the line ends in 'demand'"),
        (MPS, "3 demand 1", "3 demnad 1", '"demnad" in COLUMNS section is not defined'),
        (MPS, " hydro", " name", "line 7: 'name' is a keyword"),
        (MPS, "cost 2", "cost 2,5", "decimal point"),
        (MPS, "ENDATA", " LO other hydro 1\nENDATA", "the sets 'bnd' and 'other'"),
        (MPS, "ENDATA", "ENDATA\n UP bnd hydro 1", "line 13: this stands after ENDATA"),
        (MPS, "ENDATA", "SOS\n S1 SOS s 1\nENDATA", "section SOS is not supported"),
        (MPS, "ENDATA", "QCMATRIX demand\n coal coal 1\nENDATA", "section QCMATRIX is not supported"),
        (MPS, "ENDATA", "QUADOBJ\n coal coal 1\nENDATA", "quadratic terms"),
        (MPS, "ENDATA\n", "", "BOUNDS section"),
        (MPS, "ROWS", "OBJSENSE\n PROFIT\nROWS", "line 3"),
        (MPS, "ROWS", "OBJNAME\n demand\nROWS", "OBJNAME is not supported"),
        (MPS, " G demand", " N demand", "second N row"),
        (MPS, "bnd coal", "bnd COAL", "did you mean 'coal'"),
        (FIXED, "2.0", "2,5", "decimal point"),
        (FIXED, "UP BND       UNIT 1             4.0", "BV BND       UNIT 1", r"\(UNIT 1\) are refused"),
    ],
    ids=range(17),
)
def test_an_mps_file_is_refused_rather_than_misread(write, text, old, new, message):
    with pytest.raises(InputError, match=message):
        read_lp(write("m.mps", text.replace(old, new)))


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("seed", range(10))
def test_what_a_solver_writes_reads_back(tmp_path, suffix, seed):
    draw = np.random.default_rng(seed)
    matrix = draw.integers(-9, 10, (5, 14)) * (draw.random((5, 14)) < 0.3) / 4
    cost, lower, upper = draw.integers(-3, 4, 14), -draw.integers(0, 3, 14), draw.integers(1, 9, 14)
    limits = draw.integers(1, 9, 5)
    highs = highspy.Highs()
    highs.silent()
    highs.addVars(14, lower, upper)
    highs.changeColsCost(14, np.arange(14), cost)
    for row, limit in zip(matrix, limits, strict=True):
        highs.addRow(-np.inf, limit, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
    highs.writeModel(str(tmp_path / f"m{suffix}"))
    expected = linprog(cost, matrix, limits, bounds=np.column_stack([lower, upper])).fun
    assert solve(read_lp(tmp_path / f"m{suffix}").program).objective == pytest.approx(expected)
