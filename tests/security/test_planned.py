"""Days whose topology varies, against one independent program for each period."""

import numpy as np
import pytest

import gridseam
from gridseam.core.errors import InputError
from gridseam.core.setpoint import Setpoint
from gridseam.scenario import ModelSpec
from tests.security import reference
from tests.security.reference import RATE_A, STATUS
from tests.support.soak import seeds

PERIODS, PRICE = 4, 300.0


def drawn(seed):
    """A case, and for each period its branches and units that are out. Each period has a solution."""
    case, random = reference.random_case(seed), np.random.default_rng(seed)
    case["branch"][:, RATE_A] *= 1.5
    while True:
        rows = [
            (
                kind,
                int(random.integers(len(case[kind]))),
                *sorted(random.integers(1, PERIODS + 1, 2).tolist()),
            )
            for kind in ("branch", "branch", "branch", "gen")
        ]
        periods = [_without(case, [row for row in rows if row[2] <= t + 1 <= row[3]]) for t in range(PERIODS)]
        try:
            return case, rows, periods, sum(reference.optimum(each, PRICE, lost=()) for each in periods)
        except AssertionError:
            continue


def _without(case, rows):
    branch = case["branch"].copy()
    branch[[row for kind, row, *_ in rows if kind == "branch"], STATUS] = 0
    kept = np.delete(np.arange(len(case["gen"])), [row for kind, row, *_ in rows if kind == "gen"])
    return case | {"branch": branch, "gen": case["gen"][kept], "gencost": case["gencost"][kept]}


def listed(rows):
    lines = [f"{a},{b},{row + 1}," if kind == "branch" else f"{a},{b},,{row + 1}" for kind, row, a, b in rows]
    return "\n".join(["from,to,branch,unit", *lines])


def run(case, rows, folder, **options):
    (table := folder / "planned.csv").write_text(listed(rows))
    return gridseam.run(reference.write(case, folder), periods=PERIODS, planned_outages=table, **options)


@pytest.mark.parametrize("seed", seeds(8, 200))
def test_a_day_with_outages_equals_the_joint_optimum(seed, tmp_path):
    case, rows, _, cost = drawn(seed)
    result = run(case, rows, tmp_path, form="factored")
    assert result.total_cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("seed", seeds(6, 200))
def test_under_n_1_each_period_is_secured_in_its_own_topology(seed, tmp_path):
    case, rows, periods, _ = drawn(seed)
    result = run(case, rows, tmp_path, form="factored", n_1=True, overload_cost=PRICE, verify=True)
    cost = sum(reference.optimum(each, PRICE) for each in periods)
    assert result.total_cost + result.overload_cost == pytest.approx(cost, rel=1e-6)
    assert result.outage_check.differences == []


@pytest.mark.parametrize("seed", seeds(3, 60))
def test_an_area_that_secures_its_own_outages_does_so_in_each_topology(seed, tmp_path):
    case, rows, periods, _ = drawn(seed)
    (table := tmp_path / "planned.csv").write_text(listed(rows))
    spec = ModelSpec(case=str(reference.write(case, tmp_path)), planned_outages=str(table))
    alone = gridseam.Boundary(participant="all", periods=PERIODS, security={"overload_cost": PRICE})
    found = gridseam.dispatch(spec.load(tmp_path, "area", periods=PERIODS), alone, Setpoint(exports_mw={}))
    cost = sum(reference.optimum(each, PRICE) for each in periods)
    assert found.cost + found.security.overload_cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("seed", [0, 2])
def test_the_same_as_vertices(seed, tmp_path):
    case = reference.random_case(seed)
    case["bus"][:, 6] = 1 + (np.arange(len(case["bus"])) == len(case["bus"]) - 1)
    case["branch"][:, RATE_A] *= 1.5
    rows = [("branch", row, 2, 3) for row in reference.outages(case)[3:4]]
    costs = [reference.optimum(each, PRICE, lost=()) for each in (case, _without(case, rows))]
    result = run(case, rows, tmp_path, form="vertices", tolerance=0)
    assert result.total_cost == pytest.approx(2 * sum(costs), rel=1e-6)


SCENARIO = """periods = 3
planned_outages = "planned.csv"
[[area]]
name = "grid"
case = "gridseam:rts24"
resident = true
first_period = "2030-01-07 09:00"
[[feeder]]
name = "town"
case = "gridseam:feeder13"
parent = { area = "grid", bus = 3 }
limit_mw = 5
"""


def test_a_scenario_takes_out_ties_and_units_by_the_clock(tmp_path):
    (path := tmp_path / "day.toml").write_text(SCENARIO)
    (table := tmp_path / "planned.csv").write_text(
        "from,to,area,unit,tie\n2030-01-07 10:30,2030-01-07 11:00,,,town\n2030-01-07 11:00,,grid,23,\n"
    )
    result = gridseam.run(path)
    (town,) = result.participants["town"].exports_mw.values()
    assert [abs(mw) > 1e-6 for mw in town] == [True, False, True]
    assert [row[22] for row in result.participants["grid"].generation_mw] == pytest.approx([400, 400, 0])
    table.write_text("from,to,branch\n1,2,twon\n3,2,town\n")
    with pytest.raises(InputError, match="row 3: it ends at 2, and starts only at 3"):
        gridseam.run(path)
    table.write_text("from,to,branch\n1,2,twon\n")
    with pytest.raises(InputError, match="'twon' is not a tie: name one of town"):
        gridseam.run(path)
