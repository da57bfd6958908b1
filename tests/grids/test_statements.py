import pytest

from gridseam import InputError
from gridseam.grids.matpower.script import run_script
from tests.grids.samples import SMALL

NEXT_LINE = SMALL.count("\n") + 1


def result(code):
    return run_script(f"a = [1 2 3; 4 5 6]; v = [10 20 30];\n{code}\nmpc.x = x;", "test").fields["x"].tolist()


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [\n1 - 2 3\n4-1 5\n]", [[-1, 3], [3, 5]]),
        ("x = [1 -2/4 + 1 (3) 2 *3]", [[1, 0.5, 3, 6]]),
        ("x = [v (1)]", [[10, 20, 30, 1]]),
        ("x = [v(1) v(end -1)]", [[10, 20]]),
        ("x = -2^2", [[-4]]),
        ("x = 2^-1", [[0.5]]),
        ("x = 2^3^2", [[64]]),
        ("x = 8/2/2 - 1 - 1", [[0]]),
        ("x = 6./v(1:2)", [[0.6, 0.3]]),
        ("x = 1:2+1", [[1, 2, 3]]),
        ("x = 5:-2:0", [[5, 3, 1]]),
        ("x = a'", [[1, 4], [2, 5], [3, 6]]),
        ("x = a(end, end) + a(end)", [[12]]),
        ("x = a(2)", [[4]]),
        ("x = a(:)'", [[1, 4, 2, 5, 3, 6]]),
        ("x = a(:, [3 1])", [[3, 1], [6, 4]]),
        ("x = a(a > 2)", [[4], [5], [3], [6]]),
        ("x = v([1; 3])", [[10, 30]]),
        ("x = v([true false true])", [[10, 30]]),
        ("x = find(v >= 20 & ~(v == 30))", [[2]]),
        ("x = ones(2, 1) * [1 2]", [[1, 2], [1, 2]]),
        ("x = zeros(size(a)) + size(a, 2)", [[3, 3, 3], [3, 3, 3]]),
        ("x = [a; v]; x(1, :) = []", [[4, 5, 6], [10, 20, 30]]),
        ("x = v; x(end+1, 2) = 7", [[10, 20, 30], [0, 7, 0]]),
        ("x = a; x(:, [1 2]) = x(:, [2 1])", [[2, 1, 3], [5, 4, 6]]),
        ("x = a; x([2 3]) = [0 9]", [[1, 9, 3], [0, 5, 6]]),
        ("x = v; v(1) = 0", [[10, 20, 30]]),
        ("s.t = v; r = s; s.t(1) = 0; x = r.t", [[10, 20, 30]]),
        ("x = v > 10; x(1) = 2.5", [[2.5, 1, 1]]),
        ("if 0, x = 1; elseif v(1) == 10, x = 2; else, x = 3; end", [[2]]),
        ("if 0\n for i = v(end)\n y.end = 'end';\n end\nelse\n x = 3;\nend", [[3]]),
        ("x = 1; if [1 0], x = 2; end; if [], x = 3; end", [[1]]),
        ("if 1, if 0, x = 1; else, x = 2; end, else, x = 3; end", [[2]]),
        ("define_constants; x = [PD ANGMIN PF RAMP_30 MU_PMAX COST]", [[3, 12, 14, 19, 22, 5]]),
        ("[~, ~, x] = idx_brch();", [[3]]),
        ("fprintf('%d; x = 2', 1); x = 1", [[1]]),
    ],
)
def test_statements_mean_what_they_do_in_matlab(code, expected):
    assert result(code) == expected


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) .* rand(3, 1);",
        "mpc.bus(:, PD) = 0;",
        "for i = 1:3, mpc.bus(i, 3) = 0; end",
        "while 1, end",
        "eval('mpc.baseMVA = 1');",
        "disp(evalc('mpc.baseMVA = 1'));",
        "load other.mat",
        "clear mpc",
        "mpc.baseMVA += 1;",
        "mpc.('baseMVA') = 1;",
        "mpc.bus{1} = 1;",
        "mpc.bus(0, 3) = 1;",
        "mpc.bus(1.5, 3) = 1;",
        "mpc.bus(:, 3) = [1 2];",
        "mpc.bus(:, 3) = mpc.bus(:, 3) / mpc.bus(:, 4);",
        "mpc.baseMVA = sqrt(-1);",
        "mpc.baseMVA = (-8)^(1/3);",
        "mpc.baseMVA = 100 200;",
        "mpc.baseMVA = 2i;",
        "mpc.baseMVA = 'a' * 2;",
        "if unknown, end",
        "function y = sqrt(x)",
        "end, mpc.baseMVA = 1;",
        "x = 1:1e12;",
        "x = zeros(1e6);",
        "x = (1:1e5)' + (1:1e5);",
        "mpc.bus(1e9, 1) = 1;",
        "x = 1;" + "x = [x x];" * 60,
        "x.a = 1;" + "x.a = x; x.b = x;" * 60,
        "x = " + "(" * 5000 + "1" + ")" * 5000,
        "x = " + "[1|1&1<1+1*" * 5000,
        "x = " + "-" * 5000 + "1",
    ],
    ids=lambda statement: statement[:30],
)
def test_anything_else_is_refused_with_its_line(read, statement):
    with pytest.raises(InputError, match=rf"small\.m: line {NEXT_LINE}: "):
        read(SMALL + statement + "\n")


def test_a_file_cannot_run_a_command(read, tmp_path):
    marker = tmp_path / "ran"
    for statement in (f"system('touch {marker}');", f"!touch {marker}", f"x = open('{marker}', 'w');"):
        with pytest.raises(InputError):
            read(SMALL + statement)
    assert not marker.exists()


def test_a_row_that_has_moved_is_not_given_its_old_line(read):
    with pytest.raises(InputError, match=r"small\.m: branch row 1: rateA is -1"):
        read(SMALL + "mpc.branch(1, :) = []; mpc.branch(1, 6) = -1;")
