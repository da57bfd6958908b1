"""Small cases, and ways to compare and solve grids."""

import numpy as np

from gridseam import Area, AreaModel, Network, solve_jointly

SMALL = """\
function mpc = small
% Three buses in a ring.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t10\t3\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t20\t2\t60.5\t20\t0\t0\t1\t1\t0\t230\t2\t1.1\t0.9;
\t7\t1\t90\t-30\t1.5\t4\t2\t1\t0\t230\t2\t1.1\t0.9;
];
mpc.gen = [
\t10\t0\t0\t50\t-50\t1\t100\t1\t200\t0;
\t20\t0\t0\tInf\t-Inf\t1.02\t100\t1\t100\t10;
];
mpc.branch = [
\t10\t20\t0.01\t0.1\t0.02\t0\t0\t0\t0\t0\t1\t0\t0;
\t20\t7\t0.01\t0.2\t0\t80\t0\t0\t1.05\t2\t1\t-30\t20;
\t7\t10\t0.02\t0.1\t0\t70\t0\t0\t0\t0\t1\t-360\t360;
];
mpc.gencost = [
\t2\t0\t0\t3\t0.01\t10\t5\t0;
\t1\t0\t0\t2\t20\t600\t80\t2400;
];
mpc.bus_name = {
\t'North';
\t'O''Hare; 50% ]';
\t'Süd';
};
"""


def changed(old, new, text=SMALL):
    assert text.count(old) == 1, old
    return text.replace(old, new)


def assert_same(grid, expected, *, names=True):
    """Every number is the same to the last bit."""
    assert (grid.base_mva, grid.dc_lines) == (expected.base_mva, expected.dc_lines)
    for table in ("buses", "units", "branches"):
        for key, column in vars(getattr(expected, table)).items():
            found = getattr(getattr(grid, table), key)
            if not isinstance(column, tuple):
                np.testing.assert_array_equal(found, column, err_msg=f"{table}.{key}", strict=True)
            elif names or key != "name":
                assert found == column, f"{table}.{key}"


def solve_whole(grid, **options):
    return solve_jointly(Network(areas=[Area(name="all")]), {"all": AreaModel(grid, **options)})
