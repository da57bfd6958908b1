"""Undivided cases against PYPOWER and PGLib's published optima. GRIDSEAM_SOAK=1 adds the larger ones."""

import re
import warnings

import numpy as np
import pytest
from pypower.api import ppoption, rundcopf

from gridseam import FeederModel, read_case
from gridseam.grids.catalogue import locate
from gridseam.grids.susceptance import with_powermodels_susceptance
from tests.grids.samples import solve_whole
from tests.support.power_flow import broken_limits, tables
from tests.support.soak import SOAK

SEGMENTS = 10
AGAINST_PYPOWER = [
    *(
        f"matpower:case{name}"
        for name in [
            "5",
            "6ww",
            "9",
            "14",
            "24_ieee_rts",
            "30",
            "30pwl",
            "39",
            "57",
            "89pegase",
            "118",
            "300",
        ]
    ),
    *(
        f"pglib:case{name}"
        for name in ["5_pjm", "14_ieee__api", "30_ieee", "39_epri__api", "73_ieee_rts__api"]
    ),
    *(f"pglib:case{name}" for name in ["24_ieee_rts__sad", "118_ieee", "179_goc", "300_ieee"]),
    "gridseam:rts24",
]
if SOAK:
    AGAINST_PYPOWER += ["matpower:case_ACTIVSg200", "matpower:case_ACTIVSg500", "matpower:case1354pegase"]


def with_chords(case):
    """The case with each curved cost as the piecewise one that the conventions prescribe."""
    rows = np.zeros((len(case["gen"]), max(case["gencost"].shape[1], 6 + 2 * SEGMENTS)))
    for row, gen, cost in zip(rows, case["gen"], case["gencost"], strict=False):
        row[: len(cost)] = cost
        if cost[0] == 2 and cost[3] == 3 and cost[4] and gen[8] > gen[9]:
            mw = np.linspace(gen[9], gen[8], SEGMENTS + 1)
            points = np.column_stack([mw, np.polyval(cost[4:7], mw)])
            row[: 4 + points.size] = [1, 0, 0, len(points), *points.ravel()]
    return case | {"gencost": rows}


def pypower_optimum(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for tolerance in (1e-9, 1e-7, 1e-6):  # its interior-point method can stall short of the first
            options = {f"PDIPM_{name}TOL": tolerance for name in ("GRAD", "COMP", "COST")}
            if (solved := rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0, **options)))["success"]:
                break
    assert solved["success"]
    return solved["f"], solved["bus"][:, 13]


@pytest.mark.parametrize("name", AGAINST_PYPOWER)
def test_cost_and_prices_match_pypower(name):
    grid = read_case(name)
    clearing = solve_whole(grid, cost_segments=SEGMENTS)
    cost, prices = pypower_optimum(with_chords(tables(name)))
    dispatch = clearing.dispatches["all"]
    assert clearing.cost == pytest.approx(cost, rel=1e-7)
    assert broken_limits(name, dispatch.generation_mw[0]) == []
    for row in np.flatnonzero(np.abs(dispatch.bus_prices[0] - prices) > 1e-4):
        # Prices may differ only at a kink of the optimum, where both lie between its two slopes.
        step = 1e-3 * (np.arange(len(prices)) == row)
        less, more = (solve_whole(grid, load_mw=[grid.buses.load_mw + s]).cost for s in (-step, step))
        low = -np.inf if less is None else (clearing.cost - less) / 1e-3
        high = np.inf if more is None else (more - clearing.cost) / 1e-3
        assert high - low > 1e-4
        assert all(low - 1e-4 <= price <= high + 1e-4 for price in (prices[row], dispatch.bus_prices[0][row]))


def baseline():
    text = (locate("pglib:case5_pjm").parent / "BASELINE.md").read_text()
    return [
        pytest.param(name, printed, id=name)
        for name, buses, printed in re.findall(r"\| pglib_opf_(\w+) \| (\d+) \| \d+ \| (\S+) \|", text)
        if int(buses) <= (2000 if SOAK else 300) and "__sad" not in name and "1803_snem" not in name
    ]


@pytest.mark.parametrize(("name", "printed"), baseline())
def test_cost_matches_the_published_dc_optimum(name, printed):
    grid, segments = with_powermodels_susceptance(read_case(f"pglib:{name}")), 200
    cost = solve_whole(grid, cost_segments=segments).cost
    # A chord of width w lies at most a * w^2 / 4 above its parabola.
    case = tables(f"pglib:{name}")
    widths = (case["gen"][:, 8] - case["gen"][:, 9]) * (case["gen"][:, 7] > 0) / segments
    chords = (case["gencost"][:, 4] * widths**2).sum() / 4
    rounding = 0.5e-4 * 10 ** int(printed.partition("e")[2])
    assert -rounding <= cost - float(printed) <= rounding + chords


def test_the_demo_grids_hold_the_published_figures():
    ours, published = (
        solve_whole(read_case(name)) for name in ("gridseam:rts24", "matpower:case24_ieee_rts")
    )
    assert ours.cost == published.cost
    feeder = read_case("gridseam:feeder13")
    totals = (feeder.buses.load_mw.sum(), feeder.buses.load_mvar.sum(), feeder.buses.shunt_mvar.sum())
    assert totals == pytest.approx((3.466, 2.102, 0.7))
    assert len(FeederModel(feeder).dispatchable_units()) == 6
