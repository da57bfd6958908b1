"""MATPOWER files as MATPOWER's own extensions and PowerModels read them."""

import pytest

import gridseam
from gridseam.core.errors import InputError
from tests.grids.samples import solve_whole

# Power costs 20 at bus 1 and 60 at bus 2, which takes 100 MW. The line between them carries 30.
CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 100 0 0 0 2 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 300 0; 2 0 0 0 0 1 100 1 300 0];
mpc.branch = [1 2 0 0.1 0 30 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 20 0; 2 0 0 2 60 0];
"""
LINK = "mpc.dcline = [1 2 1 0 0 0 0 1 1 0 20 0 0 0 0 0 0];\nmpc.dclinecost = [2 0 0 2 3 0];\n"


@pytest.mark.parametrize(
    ("more", "cheap_mw", "tariff"),
    [
        (LINK + "mpc = toggle_dcline(mpc, 'on');", 50, 60),
        (LINK + "mpc = toggle_dcline(mpc, 'off');", 30, 0),
        (LINK + "mpc = toggle_dcline(mpc, 'off');\nmpc = toggle_dcline(mpc, 'ON');", 50, 60),
        ("mpc.reserves.req = 50;\nmpc = toggle_reserves(mpc, 'off');", 30, 0),
        ("mpc.reserves.req = 0;\nmpc = toggle_reserves(mpc, 'on');", 30, 0),
        ("mpc.if.map = [1 1];\nmpc.if.lims = [1 -5 5];\nmpc = toggle_iflims(mpc, 'off');", 30, 0),
        ("mpc.switch = [1 2 0 0 1 80 1];", 80, 0),
        ("mpc.switch = [1 2 0 0 1 0 1];", 100, 0),
        ("mpc.switch = [1 2 0 0 0 80 1; 2 1 0 0 1 80 0];", 30, 0),
    ],
)
def test_toggles_and_switches(read, more, cheap_mw, tariff):
    cost = solve_whole(read(CASE + more)).cost
    assert cost == pytest.approx(20 * cheap_mw + 60 * (100 - cheap_mw) + tariff)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("mpc = toggle_dcline(mpc, 'status');", "line 8: `toggle_dcline` takes the case, and 'on' or 'off'"),
        ("mpc.reserves.req = 50;\nmpc = toggle_reserves(mpc, 'on');", "zonal reserves are not modelled"),
        ("mpc.switch = [1 9 0 0 1 80 1];", "switch row 1: tbus 9 is not in the bus table"),
    ],
)
def test_faulty_ones_are_named(read, more, message):
    with pytest.raises(InputError, match=message):
        read(CASE + more)


def test_a_unit_on_outage_pays_no_cost_per_hour(tmp_path):
    (case := tmp_path / "two.m").write_text(CASE.replace("2 20 0", "2 20 500"))
    (limits := tmp_path / "out.csv").write_text("period,unit,max_mw\n1,1,300\n2,1,0\n")
    assert gridseam.run(case, unit_limits=limits).total_cost == pytest.approx(500 + 30 * 20 + 170 * 60)


def test_a_feeder_does_not_pass_over_a_dc_line(read):
    with pytest.raises(InputError, match="a feeder has no dc lines"):
        gridseam.FeederModel(read(CASE + LINK))
